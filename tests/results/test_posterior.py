"""What a posterior computes, and what ArviZ makes of it."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import dense_log_likelihood, lettered_posterior
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.errors import SpecificationError


@pytest.fixture(scope="module")
def post():
    return lettered_posterior()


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


def test_results_can_be_sent_to_other_processes(post):
    assert pickle.loads(pickle.dumps(post)).interval("D").equals(post.interval("D"))


@pytest.mark.parametrize("cls", [bc.Fit, bc.Posterior])
def test_a_result_has_a_single_line_of_ancestors(cls):
    """Otherwise the order of the bases could decide which method runs."""
    for ancestor in cls.__mro__:
        ours = [base for base in ancestor.__bases__ if base.__module__.startswith("bayes_cmar")]
        assert len(ours) <= 1, f"{ancestor.__name__} inherits from {ours}"
