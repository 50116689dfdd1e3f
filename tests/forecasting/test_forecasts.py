import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import TERMS, moving_average, quarterly, vecm
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.errors import DataError, EstimationError, SeparabilityWarning, SpecificationError


def point(result, steps, **options):
    return result.forecast(steps, law="plug-in", shocks=False, **options).to_numpy()[0, 0]


@pytest.mark.parametrize("deterministic", TERMS)
@pytest.mark.parametrize(("lags", "seasons", "regressors"), [(0, None, 0), (1, 4, 0), (2, 4, 2)])
def test_one_column_equals_statsmodels(deterministic, lags, seasons, regressors):
    X = quarterly((4, 1), (2, 1), T=151)
    past, future = np.split(np.random.default_rng(0).normal(3, 2, (160, 2)), [151]) if regressors else (None, None)
    model = bc.CMAR(X, (2, 1), diff_lags=lags, deterministic=deterministic, seasons=seasons, exog=past)
    expected = vecm(X, 2, lags, deterministic, seasons=seasons or 0, exog=past).predict(9, exog_fc=future)
    for result in (model.fit_mle(seed=0), model.fit_johansen()):
        assert_allclose(point(result, 9, exog=future)[..., 0], expected, atol=1e-5)


def test_plug_in_bands_equal_statsmodels():
    X = quarterly((4, 1), (2, 1))
    _, lower, upper = vecm(X, 2, 1, "constant").predict(6, alpha=0.1)
    paths = bc.CMAR(X, (2, 1)).fit_mle(seed=0).forecast(6, law="plug-in", draws=40_000)
    limits = paths.quantile([0.05, 0.95], ("chain", "draw")).to_numpy()[..., 0]
    # A simulated limit has a standard error of 0.3% of the band's width.
    assert np.abs((limits - [lower, upper]) / (upper - lower)).max() < 0.013


@pytest.mark.parametrize("rank", [0, 3, 8])
def test_vector_model_of_a_matrix_equals_statsmodels(rank):
    X = quarterly((4, 2))
    expected = vecm(X, rank, 2, "constant").predict(5).reshape(5, 4, 2)
    assert_allclose(point(bc.CMAR(X, (2, 1), diff_lags=2).fit_johansen(rank), 5), expected, atol=1e-7)


def test_vector_model_at_full_rank_has_the_regression_prediction_variance():
    X = quarterly((4, 2), T=60)
    levels = X.to_numpy().reshape(60, -1)
    Z = np.hstack([np.ones((59, 1)), levels[1:], levels[:-1]])
    scatter = np.linalg.lstsq(Z[:-1], levels[2:])[1]
    expected = scatter / (58 - 17) * (Z[-1] @ np.linalg.solve(Z[:-1].T @ Z[:-1], Z[-1]))
    means = bc.CMAR(X, (2, 1)).fit_johansen(8).forecast(1, shocks=False, draws=8000, seed=0)
    assert_allclose(means.var(("chain", "draw")).to_numpy().ravel(), expected, rtol=0.06)


@pytest.mark.parametrize("deterministic", ["constant", "restricted_constant"])
def test_vector_models_law_agrees_with_the_mles_for_one_column(deterministic):
    model = bc.CMAR(quarterly((4, 1), (2, 1), T=600, constant=False), (2, 1), deterministic=deterministic)
    spreads = [
        result.forecast(10, shocks=False, seed=0).std(("chain", "draw"))
        for result in (model.fit_mle(seed=0), model.fit_johansen())
    ]
    assert_allclose(*spreads, rtol=0.08)


def test_plug_in_covariance_is_the_dense_one(fit):
    Psi, Sigma = moving_average(fit.parameters, 4), np.kron(fit.Sigma1, fit.Sigma2)
    expected = (Psi @ Sigma @ Psi.mT).sum(axis=0)
    paths = fit.forecast(4, law="plug-in", draws=20_000).to_numpy()[0, :, -1].reshape(-1, 12)
    scale = np.sqrt(np.diag(expected))
    assert np.abs((np.cov(paths.T) - expected) / np.outer(scale, scale)).max() < 0.04


def test_bands_include_the_drifts_uncertainty():
    """For a random walk fitted to n changes, that multiplies the variance h steps on by 1 + h / n."""
    model = bc.CMAR(quarterly(ranks=(0, 0), T=101, diff_lags=0), (0, 0), diff_lags=0)
    posterior = model.sample(200, tune=100, chains=2, seed=0, cores=1, progress=False)
    plug_in = posterior.mle.forecast(50, law="plug-in")
    assert plug_in.uncertainty == "future shocks only"
    for result in (posterior, posterior.mle):
        paths = result.forecast(50, draws=4000)
        assert "parameters" in paths.uncertainty
        assert (paths[:, :, -1].var("draw") / plug_in[:, :, -1].var("draw")).mean() == pytest.approx(1.5, abs=0.08)


def test_each_path_belongs_to_its_draw(posterior):
    means = posterior.forecast(1, shocks=False)
    assert means.dims == ("chain", "draw", "time", "row", "col") and means.shape == (2, 150, 1, 4, 3)
    draw = {name: value.to_numpy()[1, 77] for name, value in posterior.idata["posterior"].items()}
    before, last = posterior.data.to_numpy()[-2:]
    change = draw["A1"] @ last @ draw["A2"].T + draw["B1"][0] @ (last - before) @ draw["B2"][0].T + draw["D"]
    assert_allclose(means[1, 77, 0], last + change)


def test_dates_seeds_and_saved_fits(posterior, tmp_path):
    paths = posterior.forecast(3, seed=4)
    assert list(paths.indexes["time"]) == list(pd.date_range("2020-01-01", periods=3, freq="QS"))
    assert not paths.equals(posterior.forecast(3, seed=5))
    posterior.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.forecast(3, seed=4), paths)
    xr.testing.assert_identical(loaded.mle.forecast(3), posterior.mle.forecast(3))
    xr.testing.assert_identical(loaded.long_run_impact(), posterior.long_run_impact())


def test_a_rejected_covariance_gives_way_to_the_residuals(inseparable):
    fit, truth = inseparable
    variances = np.diag(truth.covariance).reshape((4, 3), order="F")
    resampled = fit.forecast(1, draws=20_000)
    with pytest.warns(SeparabilityWarning):
        modelled = fit.forecast(1, draws=20_000, covariance="kronecker")
    assert (resampled.covariance, modelled.covariance) == ("unrestricted", "kronecker")
    misses = [np.abs(paths.var("draw")[0, 0] / variances - 1).max() for paths in (resampled, modelled)]
    assert misses[0] < 0.13 < misses[1]


def test_regressors_are_matched_by_name_and_date():
    dates = pd.date_range("1970-01-01", periods=210, freq="QS")
    exog = pd.DataFrame(np.random.default_rng(0).normal(size=(210, 2)), dates, ["oil", "rain"])
    fit = bc.CMAR(quarterly(), (2, 1), exog=exog).fit_mle(seed=0)
    expected = point(fit, 4, exog=exog.to_numpy()[200:204])
    assert_allclose(point(fit, 4, exog=exog[["rain", "oil"]]), expected)
    with pytest.raises(SpecificationError, match=r"oil, rain.*\(4, 2\)"):
        fit.forecast(4)
    with pytest.raises(DataError, match="snow"):
        fit.forecast(4, exog=exog.rename(columns={"rain": "snow"}))
    with pytest.raises(DataError, match="lack 2 of the dates"):
        fit.forecast(12, exog=exog)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "steps"),
        ({"steps": 10**6}, "GB"),
        ({"steps": 2, "draws": 0}, "draws"),
        ({"steps": 2, "law": "plugin"}, "plug-in"),
        ({"steps": 2, "covariance": "full"}, "unrestricted"),
        ({"steps": 2, "exog": [1, 2]}, "no exogenous"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(SpecificationError, match=message):
        fit.forecast(**options)


def test_the_vector_model_refuses_too_many_steps(fit):
    with pytest.raises(SpecificationError, match="GB"):
        bc.CMAR(fit.data, (2, 1)).fit_johansen().forecast(10**6)


def test_a_posterior_takes_no_law(posterior):
    with pytest.raises(SpecificationError, match=r"\.mle"):
        posterior.forecast(2, law="wild")


def test_overflow_is_an_error():
    growing = bc.Parameters(alpha1=[[0.1], [0]], beta1=[[1], [0]], alpha2=[[1]], beta2=[[1]])
    fit = bc.CMAR(bc.simulate(growing, 80, seed=0), (1, 1), diff_lags=0).fit_mle(seed=0)
    with pytest.raises(EstimationError, match="overflowed"):
        fit.forecast(10_000, law="plug-in", shocks=False)
    with pytest.raises(EstimationError, match=r"not I\(1\)"):
        fit.long_run_impact()
