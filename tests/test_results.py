"""What a posterior computes, and what ArviZ makes of it."""

import pickle
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from support import dense_log_likelihood, panel

import bayes_cmar as bc
from bayes_cmar.errors import SpecificationError


@pytest.fixture(scope="module")
def post():
    coords = {"time": pd.date_range("1950-01-01", periods=300, freq="QS"), "row": list("abcd"), "col": list("xyz")}
    X = xr.DataArray(panel(T=300)[1] * [1, 10, 0.1], coords)
    return bc.CMAR(X, (2, 1)).sample(300, seed=0, progress=False)


def test_arviz_works_on_the_posterior(post):
    post.add_log_likelihood()
    table = az.summary(post.idata, var_names=["beta1", "A2"])
    assert "beta1[a, 1]" in table.index
    assert table["r_hat"].astype(float).max() < 1.03
    assert az.loo(post.idata).p == pytest.approx(post.mle.n_parameters, rel=0.15)
    assert az.plot_trace(post.idata, var_names=["beta2"]).viz["plot"]["beta2"].size == 3
    for trees in (post.compare_asymptotic().draws, {"a": post.idata, "b": post.mle.draws(like=post)}):
        lines = az.plot_forest(trees, var_names=["beta2"], combined=True).viz["figure"].item().axes[1].lines
        assert sum(np.isfinite(line.get_xydata()).all() for line in lines) >= 3 * len(trees)
    assert az.plot_dist(post.compare_asymptotic().draws, var_names=["beta2"]).data.sizes["model"] == 3


def test_a_draws_labelled_values_give_its_log_likelihood(post):
    draw = post.idata["posterior"].to_dataset().isel(chain=1, draw=7)
    names = ["alpha1", "beta1", "alpha2", "beta2", "B1", "B2", "D", "Sigma1", "Sigma2"]
    dense = dense_log_likelihood(bc.Parameters(**{name: draw[name] for name in names}), post.data.to_numpy())
    stored = post.add_log_likelihood()["log_likelihood"]["X"]
    assert_allclose(stored[1, 7], dense)
    assert stored["time"][0] == pd.Timestamp("1950-07-01")


def test_predictive_replicates_scatter_around_the_data(post):
    replicates = post.add_posterior_predictive(50, seed=0)["posterior_predictive"]["X"][:, :, 2:]
    z = (post.data[2:] - replicates.mean(("chain", "draw"))) / replicates.std(("chain", "draw"))
    assert_allclose(z.std("time"), 1, atol=0.15)


def test_a_results_methods_use_its_seed_unless_given_another(post):
    first, again, other = (
        post.add_posterior_predictive(2, seed=seed)["posterior_predictive"]["X"] for seed in (None, None, 5)
    )
    assert first.equals(again) and not first.equals(other)
    for call in (post.add_posterior_predictive, post.diagnose, post.compare_asymptotic, post.mle.limit_errors):
        with pytest.raises(SpecificationError, match="seed must be a whole number"):
            call(seed=-1)


def test_a_draws_relations_are_its_own_combinations(post):
    beta1, beta2 = (post.draws(name).to_numpy()[0, 0] for name in ("beta1", "beta2"))
    assert_allclose(post.relations(3)[0, 0], beta1.T @ post.data.to_numpy() @ beta2)


def test_intervals_normalisations_and_angles(post):
    fixed = post.interval("beta1", c=["b", "d"])
    assert fixed["bound"].values.tolist() == ["lower", "upper"]
    assert_allclose(fixed.sel(row=["b", "d"], bound="lower"), np.eye(2), atol=1e-12)
    assert (post.interval("A2", kind="hdi").diff("bound") <= 1.02 * post.interval("A2").diff("bound")).all()
    angles = post.angles("row", to=post.mean_space("row"))[..., 0]
    assert float((angles <= post.credible_radius("row", 0.9)).mean()) == pytest.approx(0.9, abs=0.002)
    assert_allclose(post.angles("col"), post.angles("col", to=post.mle.beta2), atol=1e-8)
    with pytest.raises(SpecificationError, match="Did you mean 'beta1'"):
        post.interval("bet1")
    with pytest.raises(SpecificationError, match="no row 'e'"):
        post.interval("beta1", c=["a", "e"])
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        post.interval("beta1", 95)
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        post.adjustment(95)


def test_adjustment_recovers_a_known_speed():
    truth, X = panel((3, 2), (1, 1), T=3000, diff_lags=0)
    post = bc.CMAR(X, (1, 1), diff_lags=0).sample(200, seed=0, progress=False)
    table = post.adjustment(0.99)
    assert table.loc["speed", "lower"] < 0.2 < table.loc["speed", "upper"]
    assert table.loc["half-life", "median"] == pytest.approx(
        np.log(0.5) / np.log(1 - table.loc["speed", "median"]), rel=0.01
    )
    assert post.probability_i1 == 1
    explosive = bc.Parameters(**(vars(truth) | {"alpha1": -0.1 * truth.alpha1}))
    with pytest.warns(bc.errors.StabilityWarning):
        assert (
            bc.CMAR(bc.simulate(explosive, 300, seed=0), (1, 1)).sample(50, seed=0, progress=False).probability_i1 < 0.1
        )


def test_plots_return_figures(post):
    comparison = post.compare_asymptotic()
    figures = [comparison.plot(kind) for kind in ("forest", "density", "qq", "angles")]
    for figure in [*figures, post.plot_modes(), post.plot_spaces(), post.plot_relations()]:
        assert isinstance(figure, Figure)
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_results_can_be_sent_to_other_processes(post):
    assert pickle.loads(pickle.dumps(post)).interval("D").equals(post.interval("D"))


def test_fitting_imports_neither_pymc_nor_matplotlib():
    code = (
        "import sys, bayes_cmar as bc; assert 'numpy' not in sys.modules;"
        "bc.CMAR(bc.simulate(bc.random_parameters((3, 2), (1, 1), seed=0), 200, seed=0), (1, 1)).fit_mle().summary();"
        "print(sorted({'pymc', 'pytensor', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
