"""Conditional forecasts against dense Gaussian conditioning, and forecasts from newer data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import moving_average, quarterly
from scipy import stats

import bayes_cmar as bc
from bayes_cmar import errors
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.forecasting.scenarios import Scenario, conditioned_errors

STEPS = 4


def dense_law(fit):
    """The mean and covariance of all the future cells, by date and then row by row."""
    p, zero = fit.parameters, np.zeros((12, 12))
    Psi = moving_average(p, STEPS)
    effects = np.block([[Psi[t - s] if s <= t else zero for s in range(STEPS)] for t in range(STEPS)])
    mean = fit.forecast(STEPS, shocks=False, law="plug-in")[0, 0]
    return mean, effects @ np.kron(np.eye(STEPS), np.kron(p.Sigma1, p.Sigma2)) @ effects.T


def test_paths_follow_dense_gaussian_conditioning(fit):
    mean, V = dense_law(fit)
    given = xr.full_like(mean, np.nan)
    given[:2, 1, 2], given[3, 0], given[1, 3, 0] = mean[:2, 1, 2] + 3, mean[3, 0] - 2, mean[1, 3, 0]
    at, gap = given.notnull().to_numpy().ravel(), (given - mean).to_numpy().ravel()
    gain = V[:, at] @ np.linalg.inv(V[at][:, at])
    options = {"given": given, "law": "plug-in", "covariance": "kronecker"}
    centre = fit.forecast(STEPS, shocks=False, **options)
    np.testing.assert_allclose(centre.to_numpy().ravel(), mean.to_numpy().ravel() + gain @ gap[at], atol=1e-8)
    assert centre.attrs["scenario_p_value"] == pytest.approx(
        stats.chi2.sf(gap[at] @ np.linalg.solve(V[at][:, at], gap[at]), 6)
    )
    paths = fit.forecast(STEPS, draws=20_000, **options).to_numpy().reshape(20_000, -1)
    np.testing.assert_allclose(paths[:, at], np.tile(given.to_numpy().ravel()[at], (20_000, 1)), atol=1e-8)
    scale = np.sqrt(np.outer(np.diag(V), np.diag(V)))
    np.testing.assert_allclose(np.cov(paths.T) / scale, (V - gain @ V[at]) / scale, atol=0.04)


def test_under_heavy_tails_a_far_scenario_widens_the_other_cells(fit):
    """Given one entry, a multivariate t is t with one more degree of freedom and a larger scale."""
    record, count, nu, z = fit.__record__(), 20_000, 6.0, 3.0
    law = Errors(record.problem.design, record.flat.repeat(count, axis=0), scalars={"nu": np.full(count, nu)})
    Sigma, rng = law[:1].dense_covariance[0], np.random.default_rng(0)
    scenario = Scenario(*np.zeros((3, 1), dtype=int), np.array([z * Sigma[0, 0] ** 0.5]))
    drawn, chances = conditioned_errors(law, scenario, np.zeros((count, 1, 4, 3)), None, rng, rng)
    variance = (Sigma[5, 5] - Sigma[0, 5] ** 2 / Sigma[0, 0]) * (nu + z**2) / (nu - 1)
    assert drawn[:, 0, 1, 2].var() == pytest.approx(variance, rel=0.05)
    assert chances.mean() == pytest.approx(2 * stats.t.sf(z, nu), rel=0.05)


def test_every_way_of_giving_a_scenario_agrees_for_each_draw(posterior):
    levels = posterior.data[-1].sel(row="r2", col="c1").item() + np.array([np.nan, 1, 2])
    by_cell = posterior.forecast(STEPS, given={("r2", "c1"): levels})
    assert (
        by_cell.shape[:2] == (2, 150)
        and float(np.abs(by_cell.sel(row="r2", col="c1")[..., 1:3] - levels[1:]).max()) < 1e-9
    )
    labelled = xr.DataArray(levels[1:], {"time": pd.to_datetime(["2020-06-30", "2020-09-30"])}).assign_coords(
        row="r2", col="c1"
    )
    plain = np.full((3, 4, 3), np.nan)
    plain[:, 1, 0] = levels
    for given in (labelled, plain):
        xr.testing.assert_allclose(posterior.forecast(STEPS, given=given), by_cell)
    with pytest.warns(errors.ScenarioWarning, match="very unlikely"):
        posterior.forecast(STEPS, given={("r2", "c1"): levels + 100})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"r1": [1]}, "must be a cell"),
        ({("r1", "c9"): 1}, "no column 'c9'"),
        ({("r1", "c1"): np.ones(5)}, "has 4 steps"),
        ({("r1", "c1"): np.nan}, "at least one cell"),
        (np.ones((2, 3, 4)), "needs all 4"),
        ("high", "must be a DataArray"),
        (quarterly()[-2:], "outside the forecast, which runs from 2020-Q1 to 2020-Q4"),
    ],
)
def test_a_bad_scenario_is_named(fit, given, message):
    with pytest.raises(errors.CMARError, match=message):
        fit.forecast(STEPS, given=given, draws=5)


@pytest.mark.parametrize("dated", [True, False])
def test_newer_data_are_continued_with_the_same_parameters(dated):
    X, z = quarterly(T=210), np.random.default_rng(0).normal(size=210)
    X = X if dated else X.to_numpy()
    options = {"deterministic": "restricted_trend", "seasons": 4, "shifts": {"a": "1990" if dated else 80}}
    fit = bc.CMAR(X[:200], (2, 1), exog=z[:200], **options).fit_mle(seed=0)
    point = {"shocks": False, "law": "plug-in"}
    # A scenario that fixes every cell for seven dates is the same news.
    with pytest.warns(errors.ScenarioWarning):
        expected = fit.forecast(10, given=np.asarray(X[200:207]) + 9, exog=z[200:], **point).isel(time=slice(7, None))
    newer = X[:207] + 9 * (np.arange(207) >= 200)[:, None, None]
    for data in (newer, newer[200:, ::-1], newer[190:]) if dated else (newer,):
        xr.testing.assert_allclose(fit.forecast(3, data=data, exog=z[200:], **point), expected)


@pytest.mark.parametrize(
    ("part", "message"),
    [(np.s_[203:], "dates are absent"), (np.s_[:150], "ends before"), (np.s_[:, :3], "rows that were fitted")],
)
def test_data_that_do_not_continue_the_panel_are_refused(fit, part, message):
    with pytest.raises(errors.DataError, match=message):
        fit.forecast(2, data=quarterly(T=210)[part], draws=5)


@pytest.mark.slow
def test_newer_wild_dates_widen_a_forecast_with_stochastic_volatility():
    X = quarterly((3, 2), (1, 1), T=210)
    post = bc.CMAR(X[:200], (1, 1), noise="flexible", priors=bc.Priors(volatility_scale=3)).sample(
        100, tune=50, chains=2, seed=0, progress=False
    )
    wild = X[200:] + 20 * np.random.default_rng(0).normal(size=(10, 3, 2))
    calm, rough = (post.forecast(1, data=data) - post.forecast(1, data=data, shocks=False) for data in (X[200:], wild))
    assert float(rough.std() / calm.std()) > 1.2


def test_positions_beyond_an_undated_forecast_are_refused():
    fit = bc.CMAR(quarterly().to_numpy(), (2, 1)).fit_mle(seed=0)
    given = xr.DataArray([1.0, 2.0], {"time": [203, 204]}).assign_coords(row="r1", col="c1")
    with pytest.raises(errors.DataError, match="runs from 200 to 203"):
        fit.forecast(STEPS, given=given, draws=5)
