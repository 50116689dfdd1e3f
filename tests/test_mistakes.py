"""Ordinary slips get the right answer, a named error or a named warning."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import quarterly
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.errors import CMARError, NotLevelsWarning, UnusedOptionWarning

QUICK = {"seed": 0, "workers": 1, "progress": False}
TRUTH = bc.random_parameters((3, 2), (1, 1), seed=0)


@pytest.fixture(scope="module")
def post():
    return bc.CMAR(quarterly((3, 2), (1, 1)), (1, 1)).sample(50, tune=50, chains=2, seed=0, progress=False)


def test_labelled_vectors_are_matched_by_label_and_others_by_position(post):
    fit, plain = post.mle, post.mle.beta1.to_numpy()[:, 0] + [0.01, 0, 0]
    shuffled = pd.Series(plain, ["r1", "r2", "r3"]).rename_axis("row").iloc[[2, 0, 1]]
    forms = (
        shuffled,
        shuffled.to_dict(),
        shuffled.to_frame(),
        shuffled.to_xarray(),
        pd.Series(plain),
        xr.DataArray(plain),
    )
    for use in (
        fit.wald_region("row").statistic,
        lambda vector: post.angles("row", to=vector),
        lambda vector: fit.estimate("beta1", c=vector),
        lambda vector: post.interval("beta1", c=vector),
    ):
        assert not np.allclose(use(shuffled.to_numpy()), use(plain))
        for form in forms:
            assert_allclose(use(form), use(plain))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda post: post.interval("beta1", c=[np.nan, 0, 1]), "c has missing"),
        (lambda post: post.angles("row", to=post.mle.beta2), "must have the dim 'row'"),
        (lambda post: post.interval("beta1", "hdi"), "prob must lie"),
        (lambda post: post.mle.summary("wild"), "prob must lie"),
        (lambda post: post.interval(["beta1", "beta2"]), "no quantity"),
        (lambda post: post.forecast(2, shocks="no"), "shocks must be"),
        (lambda post: post.mle.draws(like=post.idata), "like must be a Posterior"),
        (lambda post: post.mle.draws(like=post.mle), "like must be a Posterior, not a Fit"),
        (lambda post: post.historical_decomposition(horizons=range(4)), "they need signs"),
        (lambda post: bc.select_ranks(post.data, level=0.95), "size of each test"),
        (lambda post: bc.CMAR(post.data, (1, 1)).evaluate_forecasts(2, methods=None), "methods must be"),
        (lambda post: bc.simulate(post.mle, 100), r"fit\.parameters"),
        (lambda _: bc.simulate(TRUTH, 100, seed=-1), "seed must be"),
        (lambda _: bc.simulate(replace(TRUTH, Sigma1=np.tril(TRUTH.Sigma1)), 100), "Sigma1 .* symmetric"),
        (lambda _: bc.random_parameters((3, 2), (1, 1), constant="none"), "constant must be"),
        (lambda _: bc.CMAR("panel.csv", (1, 1)), r"read\('panel.csv'\)"),
        (lambda _: bc.read("panel.csv", time_column=0), "time_column must be a name"),
    ],
)
def test_a_slip_is_named(post, call, message):
    with pytest.raises(CMARError, match=message):
        call(post)


def test_a_path_of_the_wrong_kind_is_named(post, tmp_path):
    post.data.to_dataset("row").to_netcdf(path := tmp_path / "panel.nc")
    for call, message in (
        (lambda: post.save(tmp_path, overwrite=True), "is a folder"),
        (lambda: post.save(path / "fit.nc"), "is a file"),
        (lambda: post.save(path, overwrite="no"), "overwrite must be"),
        (lambda: bc.read(path, value_column="r1"), "Choose a variable with table"),
    ):
        with pytest.raises(CMARError, match=message):
            call()


def test_a_law_of_none_and_a_single_name_are_understood(post):
    comparison = post.compare_asymptotic(law=None)
    assert comparison.law == "conditional"
    assert len(comparison.plot("forest", "beta1").axes) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda X: bc.select_ranks(X, max_ranks=(1, 1), replicates=19, draws=999, **QUICK),
        lambda X: bc.select_ranks(X, max_ranks=(1, 1), replicates=19, priors=bc.Priors(lag_scale=1), **QUICK),
        lambda X: bc.CMAR(X, (1, 1)).sample(10, tune=10, sampler="tempering", target_accept=0.99, progress=False),
        lambda X: bc.CMAR(X, (1, 1)).evaluate_forecasts(1, every=100, exog_known=True, **QUICK),
        lambda X: bc.CMAR(X, (1, 2)).fit_mle(seed=0).limit_errors(2, c2=np.eye(2)),
    ],
)
def test_an_option_without_effect_is_named(post, call):
    with pytest.warns(UnusedOptionWarning):
        call(post.data)


def test_a_warning_about_the_panel_is_raised_once_and_stays_in_every_summary(post):
    returns = 100 + post.data.diff("time")
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = bc.CMAR(returns, (1, 1))
        results = [model.fit_mle(seed=0), model.sample(10, tune=10, seed=0, progress=False), model.fit_johansen()]
        results.append(model.evaluate_forecasts(1, every=100, **QUICK))
        results.append(bc.select_ranks(returns, max_ranks=(1, 1), replicates=19, **QUICK))
        results.append(bc.pairs_trade(returns, formation=480, threshold=50, seed=0))
    assert [item.filename for item in caught if item.category is NotLevelsWarning] == [__file__] * 3
    for result in results:
        assert str(result.summary()).count("NotLevelsWarning") == 1
