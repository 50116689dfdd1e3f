import warnings
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from helpers import dense_log_likelihood, panel, standard_gaps
from numpy.testing import assert_allclose
from pymc.exceptions import ImplicitFreezeWarning
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph import graph_inputs
from pytensor.tensor.variable import TensorConstant

import bayes_cmar as bc
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.errors import SpecificationError

INTERPRETED = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def model():
    return bc.CMAR(panel((3, 2), (1, 1), T=300)[1] * [1, 30], (1, 1), diff_lags=0)


def test_prior_draws_have_uniform_spaces_and_simulate_paths():
    model = bc.CMAR(panel((4, 2), (2, 1), T=20)[1] * [1, 30], (2, 1))
    names = ["projector1_standardised", "projector2_standardised", "beta1", "state", "X"]
    with model.to_pymc():
        # Interpreted, since compiling would take far longer than these draws.
        drawn = pm.sample_prior_predictive(
            2000, var_names=names, random_seed=0, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    for name, d, r in (("projector1_standardised", 4, 2), ("projector2_standardised", 2, 1)):
        assert_allclose(drawn["prior"][name].mean(("chain", "draw")), r / d * np.eye(d), atol=0.03)
    assert drawn["prior"]["beta1"].dims == ("chain", "draw", "row", "relation1")
    # Under the parameters that made it, a simulated path's errors are standard normal.
    design, squares = model._problem.design, []
    for state, X in zip(
        drawn["prior"]["state"][0, :200].to_numpy(), drawn["prior_predictive"]["X"][0, :200].to_numpy(), strict=True
    ):
        squares.append(np.mean(whitened_residuals(state, design.spec, design.with_data(X).rows.take(slice(8))) ** 2))
    assert np.mean(squares) == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_an_extended_model_gives_our_posterior_with_the_term_applied(model):
    plain = model.sample(seed=0, progress=False)
    entry = plain.draws("projector1").isel(row=0, row_bis=1)
    centre, sd = float(entry.mean()), float(entry.std())
    with model.to_pymc() as graph:
        offset = pm.Normal("offset", 0, 0.6 * sd)
        pm.Normal("survey", graph["projector1"][0, 1] + offset, 0.8 * sd, observed=centre + 2 * sd)
    extended = model.sample(seed=0, progress=False, pymc_model=graph)
    # One normal observation as precise as the posterior moves its mean half way.
    moved = extended.draws("projector1").isel(row=0, row_bis=1)
    assert float(moved.mean() - centre) / sd == pytest.approx(1, abs=0.15)
    assert float(moved.std()) / sd == pytest.approx(0.5**0.5, abs=0.08)
    assert standard_gaps(plain.draws("Sigma2"), extended.draws("Sigma2")).max() < 6
    assert "offset" in extended.idata["posterior"]
    assert not extended.warnings

    with pytest.raises(SpecificationError, match="sampled by NUTS"):
        model.sample(sampler="tempering", pymc_model=graph)
    with pytest.raises(SpecificationError, match="own to_pymc"):
        bc.CMAR(model.data, (1, 1), diff_lags=0, priors=bc.Priors(adjustment_scale=2)).sample(pymc_model=graph)


@pytest.mark.slow
def test_pymc_samples_the_graph_itself(model):
    with model.to_pymc() as graph:
        trace = pm.sample(400, tune=400, chains=2, cores=1, random_seed=0, progressbar=False)
    ours = model.sample(seed=0, progress=False)
    for name in ("projector1", "D", "Sigma2"):
        assert standard_gaps(trace["posterior"][name], ours.draws(name)).max() < 4.5
    with graph, warnings.catch_warnings(action="error", category=ImplicitFreezeWarning):
        paths = pm.sample_posterior_predictive(
            trace.sel(draw=[0, 1]), random_seed=0, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    spread = paths["posterior_predictive"]["X"].diff("time").std(("chain", "draw", "time"))
    assert_allclose(spread, model.data.diff("time").std("time"), rtol=0.25)


@pytest.mark.parametrize("centre", [None, np.eye(4, 2)])
def test_the_stiefel_prior_is_uniform_and_orthonormal(centre):
    with pm.Model():
        drawn = pm.draw(bc.Stiefel("Q", 4, 2, centre=centre), 4000, random_seed=0, mode="FAST_COMPILE")
    assert_allclose(drawn.mT @ drawn, np.broadcast_to(np.eye(2), (4000, 2, 2)), atol=1e-5)
    projectors = drawn @ drawn.mT
    assert_allclose(projectors.mean(axis=0), np.eye(4) / 2, atol=0.02)
    assert projectors[:, 0, 0].var() == pytest.approx(1 / 12, abs=0.006)  # Beta(1, 1)


def test_pymc_can_copy_the_graph(model):
    graphs = [graph := model.to_pymc(), graph.copy(), freeze_dims_and_data(graph)]
    point = {name: value + 0.3 for name, value in graph.initial_point().items()}
    values = [each.compile_logp(mode="FAST_COMPILE")(point) for each in graphs]
    assert np.isfinite(values[0])
    assert_allclose(values, values[0])


@pytest.fixture(scope="module")
def rich():
    exog = np.random.default_rng(0).normal(1, 2, 60)
    X = panel((3, 2), (1, 1), T=60)[1] * [1, 30]
    model = bc.CMAR(X, (1, 1), diff_lags=2, deterministic="restricted_trend", seasons=4, exog=exog)
    graph = model.to_pymc()
    return model, graph, {name: value + 0.3 for name, value in graph.initial_point().items()}


def at(graph, point, name):
    (output,) = graph.replace_rvs_by_values([graph[name]])
    return graph.compile_fn(output, inputs=graph.value_vars, on_unused_input="ignore", **INTERPRETED)(point)


def test_observing_other_data_gives_their_density(rich):
    model, graph, point = rich
    design, other = model._problem.design, panel((3, 2), (1, 1), T=60, seed=5)[1] * [1, 30]
    parameters = design.parameters(at(graph, point, "state"))
    with_data = pm.observe(graph, {"X": pytensor.shared(other, shape=other.shape)})
    for changed, X in ((pm.observe(graph, {"X": other}), other), (with_data, other), (graph, design.X)):
        found = changed.compile_logp([changed["X"]], **INTERPRETED)(point)
        assert found == pytest.approx(dense_log_likelihood(parameters, X, design.exog).sum())
    with pytest.raises(SpecificationError, match="'X' in pymc_model no longer observes"):
        model.sample(pymc_model=pm.observe(graph, {"X": other}))
    with pytest.raises(SpecificationError, match="'X' in pymc_model no longer observes"):
        model.sample(pymc_model=pm.do(graph, {"X": other}))


def test_the_density_of_our_own_data_has_no_array_of_their_length(model):
    inputs = graph_inputs([model.to_pymc().logp()])
    assert not any({299, 300} & set(value.data.shape) for value in inputs if isinstance(value, TensorConstant))


@pytest.mark.parametrize("name", ["beta1", "A1", "D", "Sigma2", "state", "projector1_standardised"])
def test_setting_a_reported_quantity_is_refused_by_name(rich, name):
    model, graph, point = rich
    value, refusal = at(graph, point, name), f"'{name}' cannot be set by pm.do"
    for changed in (pm.do(graph, {name: value}), pm.observe(graph, {name: value})):
        with pytest.raises(SpecificationError, match=refusal):
            model.sample(pymc_model=changed)
    with pytest.raises(SpecificationError, match=refusal):
        pm.sample(model=pm.do(graph, {name: value}, make_interventions_shared=False))


@pytest.mark.filterwarnings("ignore:Intervention expression")
@pytest.mark.parametrize("options", [INTERPRETED, {}])
def test_simulating_under_an_intervention_that_x_cannot_see_is_refused(model, options):
    graph = model.to_pymc()
    with pytest.raises(SpecificationError, match="'D' cannot be set"):
        pm.draw(pm.do(graph, {"D": 2 * graph["D"]})["X"], **options)


def test_changed_numbers_are_refused(rich):
    model, graph, _ = rich
    with graph.copy() as changed:
        pm.set_data({"numbers": 2 * changed["numbers"].get_value()})
    with pytest.raises(SpecificationError, match="'numbers' and 'fingerprint' unchanged"):
        model.sample(pymc_model=changed)


@pytest.mark.slow
def test_a_fixed_free_variable_is_honoured_and_added_variables_are_saved(model, tmp_path):
    with model.to_pymc() as graph:
        graph.add_coord("source", ["survey", "χ/²"])
        # Without a trend in the model, that name is the user's.
        pm.Normal("trend", pm.Data("centre", 0.0), 0.1, dims="source")
        pm.set_data({"centre": 5.0})
    constant = at(graph, graph.initial_point(), "free_terms") + 0.05
    post = model.sample(
        100, tune=150, chains=2, seed=0, progress=False, pymc_model=pm.do(graph, {"free_terms": constant})
    )
    assert_allclose(post._record.states[..., -6:], np.broadcast_to(constant.ravel(), (2, 100, 6)))
    assert_allclose(post.idata["posterior"]["trend"].mean(), 5, atol=0.05)
    assert "log_prior" not in post.add_log_likelihood().children
    post.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").idata.equals(post.idata)


def test_pymc_refuses_to_predict_from_draws_without_its_free_variables(model, tmp_path):
    post, graph = model.sample(20, tune=20, seed=0, progress=False), model.to_pymc()
    post.save(tmp_path / "fit.nc")
    early = bc.load(Path(__file__).parents[1] / "fixtures" / "format-1-posterior.nc").idata
    traces = post.idata, post.idata.sel(draw=[0]), post.idata["posterior"], xr.load_datatree(tmp_path / "fit.nc"), early
    for trace in traces:
        for each in (graph, graph.copy()):
            with pytest.raises(SpecificationError, match=r"Call post.add_posterior_predictive\(\)"):
                pm.sample_posterior_predictive(trace, each)
