import warnings

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.exceptions import ImplicitFreezeWarning
from pymc.model.transform.optimization import freeze_dims_and_data
from support import panel, standard_gaps

import bayes_cmar as bc
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.errors import SpecificationError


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
    design, squares = model._target.design, []
    for state, X in zip(
        drawn["prior"]["state"][0, :200].to_numpy(), drawn["prior_predictive"]["X"][0, :200].to_numpy(), strict=True
    ):
        squares.append(np.mean(whitened_residuals(state, design.spec, design.with_data(X).rows.take(slice(8))) ** 2))
    assert np.mean(squares) == pytest.approx(1, abs=0.05)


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
