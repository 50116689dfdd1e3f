"""ArviZ's functions on our groups, against independent formulas."""

import arviz as az
import numpy as np
import pytest
from helpers import panel
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import bayes_cmar as bc


@pytest.fixture(scope="module")
def post():
    X = panel((3, 2), (1, 1), T=150)[1] * [1, 30]
    return bc.CMAR(X, (1, 1), diff_lags=0).sample(500, seed=0, progress=False)


def test_every_group_has_arvizs_attributes(post):
    post.add_log_likelihood()
    for tree in (post.add_posterior_predictive(2), post.by_cell(2)):
        for name, group in tree.children.items():
            assert group.attrs["sample_dims"] == ([] if name == "observed_data" else ["chain", "draw"])
            assert group.attrs["inference_library"] == "bayes_cmar"
            assert {"created_at", "inference_library_version", "creation_library"} <= set(group.attrs)


def test_loo_pit_is_each_cells_conditional_normal_probability(post):
    tree, X = post.by_cell(500), post.data.to_numpy()
    draws = {
        name: value.to_numpy().reshape(2000, *value.shape[2:]) for name, value in tree["posterior"].data_vars.items()
    }
    errors = np.diff(X, axis=0) - draws["A1"][:, None] @ X[:-1] @ draws["A2"].mT[:, None] - draws["D"][:, None]
    errors = errors.reshape(2000, -1, 6)
    Sigma = np.array([np.kron(*pair) for pair in zip(draws["Sigma1"], draws["Sigma2"], strict=True)])
    found, logs = az.loo_pit(tree)["X"].to_numpy().reshape(-1, 6), tree["log_likelihood"]["X"]
    for cell in range(6):
        precision = np.linalg.inv(Sigma[:, cell:, cell:])[:, 0]
        sd = precision[:, :1] ** -0.5
        z = np.einsum("ntc,nc->nt", errors[..., cell:], precision) * sd
        density = stats.norm.logpdf(z) - np.log(sd)
        assert_allclose(logs.to_numpy().reshape(2000, -1, 6)[..., cell], density, atol=1e-8)
        # 2000 replicates give a probability a standard error of up to 0.011.
        assert_allclose(found[:, cell], (softmax(-density, axis=0) * stats.norm.cdf(z)).sum(axis=0), atol=0.05)
    assert stats.kstest(found.ravel(), "uniform").pvalue > 0.01
    assert_allclose(logs.sum(("row", "col")), post.add_log_likelihood()["log_likelihood"]["X"])


def test_psense_finds_a_prior_that_fights_the_data_and_no_other(post):
    tight = bc.CMAR(post.data, (1, 1), diff_lags=0, priors=bc.Priors(adjustment_scale=0.002))
    loose, strict = (
        az.psense(each.add_log_likelihood(), var_names=["A2"], group_var_names=["alpha"])["A2"].max()
        for each in (post, tight.sample(500, seed=0, progress=False))
    )
    assert loose < 0.05 < strict
    assert np.isfinite(az.psense_summary(post.idata, var_names=["D"])[["prior", "likelihood"]]).all(axis=None)
