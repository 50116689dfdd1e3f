import numpy as np
import pytest
import xarray as xr
from helpers import quarterly
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm, ttest_rel

import bayes_cmar as bc
from bayes_cmar.errors import DataError, DataWarning, SpecificationError
from bayes_cmar.forecasting.origins import crps, ratio_error

QUICK = {"draws": 100, "seed": 0, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def evaluation():
    model = bc.CMAR(quarterly(T=300), (2, 1), seasons=4)
    return model.evaluate_forecasts(4, window=150, every=7, prob=0.9, **QUICK | {"draws": 400})


@given(st.lists(st.floats(-50, 50), min_size=2, max_size=12), st.floats(-50, 50))
def test_crps_is_the_mean_over_pairs(values, actual):
    x = np.array(values)
    expected = np.abs(x - actual).mean() - np.abs(x - x[:, None]).sum() / (2 * len(x) * (len(x) - 1))
    assert crps(x, np.array(actual)) == pytest.approx(expected, abs=1e-9)


def test_the_random_walk_has_the_gaussian_scores(evaluation):
    X, found = quarterly(T=300).to_numpy(), evaluation.forecasts.sel(forecaster="random_walk", horizon=3)
    origins = np.arange(149, 297, 7)
    spreads = np.array([np.sqrt(3 * (np.diff(X[t - 149 : t + 1], axis=0) ** 2).mean(axis=0)) for t in origins])
    errors = X[origins + 3] - X[origins]
    z = errors / spreads
    expected = spreads * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    scores = evaluation.scores.sel(forecaster="random_walk", horizon=3)
    assert_allclose(found["actual"], X[origins + 3])
    assert_allclose(scores["rmse"], np.sqrt((errors**2).mean(axis=0)))
    assert_allclose(scores["crps"], expected.mean(axis=0), rtol=0.04)
    assert scores["coverage"].mean() == pytest.approx((np.abs(z) < norm.ppf(0.95)).mean(), abs=0.02)


def test_each_forecast_is_that_of_a_fit_to_its_window(evaluation):
    window = quarterly(T=300)[7:157]
    model = bc.CMAR(window, (2, 1), seasons=4)
    for name, result in (("mle", model.fit_mle(seed=0)), ("vector", model.fit_johansen())):
        found = evaluation.forecasts.sel(forecaster=name, origin=window["time"][-1])
        expected = result.forecast(4, shocks=False, seed=0).median(("chain", "draw")).to_numpy()
        assert np.abs((found["forecast"] - expected) / (found["upper"] - found["lower"])).max() < 0.03


def test_the_true_model_beats_the_benchmarks(evaluation):
    table = evaluation.table.loc[1]
    assert list(table.index) == ["mle", "no_cointegration", "vector", "random_walk", "random_walk_with_drift"]
    assert table["crps_ratio"].idxmin() == table["rmse_ratio"].idxmin() == "mle"
    assert table.loc["mle", "coverage"] == pytest.approx(0.9, abs=0.06)
    assert list(evaluation.table.xs("mle", level="forecaster")["origins"]) == [22, 22, 22, 21]
    assert "22 origins" in evaluation._repr_html_()


def test_the_one_step_standard_error_is_the_jackknifes(evaluation):
    losses = evaluation.forecasts["crps"].sel(horizon=1, forecaster=["mle", "random_walk"]).to_numpy()
    own, reference = losses.sum(axis=1, keepdims=True) - losses
    ratios = (own / reference).mean(axis=(1, 2))
    expected = np.sqrt((len(ratios) - 1) * ratios.var())
    assert evaluation.table.loc[(1, "mle"), "std_error"] == pytest.approx(expected, rel=0.05)


def test_later_data_change_no_forecast():
    X, exog = quarterly((4, 2), T=120), np.random.default_rng(0).normal(size=(120, 1))
    changed, other = X.copy(), exog.copy()
    changed[100:] = changed[100:] * np.arange(1, 9).reshape(4, 2) * 50 + 1000
    other[100:] = 30 * other[100:] + 5
    options = QUICK | {"methods": ["posterior", "mle", "lse"], "start": "1995-Q1", "every": 50}

    def run(levels, regressors, **more):
        model = bc.CMAR(levels, (2, 1), deterministic="restricted_trend", exog=regressors)
        found = model.evaluate_forecasts(3, **options | more).forecasts
        assert found["origin"].to_numpy() == X["time"].to_numpy()[99]
        return found[["forecast", "lower", "upper"]]

    original = run(X, exog)
    xr.testing.assert_identical(run(changed[:110], other[:110]), original)
    known = [run(X, z, methods="mle", exog_known=True)["forecast"].sel(forecaster="mle") for z in (exog, other)]
    assert not np.allclose(*known)


def test_workers_change_nothing():
    model = bc.CMAR(quarterly((4, 2), T=90), (2, 1))
    one, two = (model.evaluate_forecasts(2, every=20, **QUICK | {"workers": n}).forecasts for n in (1, 2))
    xr.testing.assert_identical(one, two)


@pytest.mark.parametrize("overlap", [0, 3])
def test_the_standard_error_matches_the_spread_of_the_ratio(overlap):
    noise = np.random.default_rng(0).exponential(size=(2, 600, 80 + overlap, 3))
    losses, reference = np.lib.stride_tricks.sliding_window_view(noise, overlap + 1, axis=2).mean(axis=-1)
    ratios = (losses.mean(axis=1) / reference.mean(axis=1)).mean(axis=1)
    errors = [ratio_error(*pair, overlap) for pair in zip(losses, reference, strict=True)]
    assert np.mean(errors) == pytest.approx(ratios.std(), rel=0.15)


def test_a_vector_model_without_enough_dates_is_reported():
    with pytest.warns(DataWarning, match="needs 41 dates"):
        found = bc.CMAR(quarterly(T=60), (1, 1)).evaluate_forecasts(1, start="1979-01-01", every=12, **QUICK)
    assert found.table.loc[1].drop(columns=["std_error", "origins"]).isna().all(axis=1).to_dict() == {
        "mle": False,
        "no_cointegration": False,
        "vector": True,
        "random_walk": False,
        "random_walk_with_drift": False,
    }


def test_a_window_that_cannot_be_fitted_is_named():
    late, z = np.arange(200) > 180, np.random.default_rng(0).normal(size=200)
    # A regressor that is zero in a window is left out of it, but two that coincide there cannot be told apart.
    with pytest.warns(DataWarning, match="'x1' is zero or constant"):
        bc.CMAR(quarterly(), (2, 1), exog=late).evaluate_forecasts(1, every=50, **QUICK)
    model = bc.CMAR(quarterly(), (2, 1), exog=np.column_stack([z + late, z]))
    with pytest.raises(DataError, match=r"window that ends at 1994-Q4.*x[12]"):
        model.evaluate_forecasts(1, **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 150}, "leaves 100 of the 200 dates"),
        ({"start": "1971"}, "only 4 dates come before"),
        ({"start": "2030"}, "leaves 0"),
        ({"start": 100}, "start"),
        ({"start": "soon"}, "start"),
        ({"window": 3}, "window"),
        ({"every": 0}, "every"),
        ({"methods": "bayes"}, "posterior"),
        ({"methods": []}, "methods"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SpecificationError, match=message):
        bc.CMAR(quarterly(), (2, 1)).evaluate_forecasts(**QUICK | {"steps": 2} | options)


def test_the_plot_shows_the_table(evaluation):
    for ax, column in zip(evaluation.plot().axes, ("rmse_ratio", "crps_ratio", "coverage"), strict=True):
        assert_allclose(ax.lines[0].get_ydata(), evaluation.table[column].xs("mle", level="forecaster"))


def test_the_benchmark_without_cointegration_is_the_same_model_at_rank_zero(evaluation):
    none = bc.CMAR(quarterly(T=300)[7:157], (0, 0), seasons=4).fit_mle(seed=0).forecast(1, shocks=False, law="plug-in")
    found = evaluation.forecasts["forecast"].sel(forecaster="no_cointegration", horizon=1).isel(origin=1)
    np.testing.assert_allclose(found, none[0, 0, 0], atol=0.15)


@pytest.mark.parametrize("side", ["row", "col"])
def test_the_scores_by_side_average_to_the_table(evaluation, side):
    means = evaluation.by(side).groupby(["horizon", "forecaster"], sort=False).mean()
    np.testing.assert_allclose(means, evaluation.table.loc[means.index, means.columns])


def test_diebold_mariano_is_the_paired_t_test_near_equal_losses():
    X = quarterly((1, 1), (0, 0), T=200, diff_lags=0, constant=False)
    found = bc.CMAR(X, (0, 0)).evaluate_forecasts(1, every=2, draws=100, seed=0, workers=1, progress=False)
    squares = ((found.forecasts["forecast"] - found.forecasts["actual"]) ** 2).squeeze()
    expected = ttest_rel(*(squares.sel(forecaster=name) for name in ("random_walk_with_drift", "random_walk")))
    test = found.diebold_mariano("random_walk", score="squared_error", by="row").loc[1, "random_walk_with_drift", "r1"]
    assert [test["statistic"], test["p_value"]] == pytest.approx([expected.statistic, expected.pvalue], rel=0.1)


def test_true_relations_beat_none(evaluation):
    test = evaluation.diebold_mariano().loc[1, "mle"]
    assert test["ratio"] < 1 and "Diebold-Mariano p = " in " ".join(evaluation.summary().findings)
