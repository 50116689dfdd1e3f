"""Restrictions, events, shifts and drift, from the model to its saved results."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import dense_log_likelihood, quarterly, vecm

import bayes_cmar as bc
from bayes_cmar import errors
from bayes_cmar.classical.restricted_steps import SideUpdate

QUICK = {"seed": 0, "workers": 1, "progress": False}
SPREAD = bc.Restrictions(known1={"r2": -2, "r3": 3}, alpha2=[{"c1": 1}, {"c2": 1}])
EVERYTHING = {"restrictions": SPREAD, "events": {"crisis": "2008-Q4"}, "shifts": {"euro": "1999"}, "drift": ["r1"]}


@pytest.fixture(scope="module")
def X():
    levels = quarterly(constant=False)
    return levels + np.arange(200)[:, None, None] * np.outer([1, 0, 0, 0], [0.5, 1, -2])


@pytest.mark.parametrize("deterministic", ["none", "constant", "restricted_constant", "restricted_trend"])
def test_with_one_column_shifts_are_statsmodels_exog_coint(deterministic):
    X = quarterly((4, 1), (2, 1))
    steps = (np.arange(200)[:, None] >= [60, 141]).astype(float)
    model = bc.CMAR(
        X, (2, 1), deterministic=deterministic, shifts={"a": "1985", "b": "2005-Q2"}, events={"c": "1990-02"}
    )
    fit, other = model.fit_mle(seed=0), vecm(X, 2, 1, deterministic, exog_coint=steps, exog=np.eye(200)[:, [80]])
    found = fit.equations(row=["r1", "r2"], law="plug-in")
    assert [fit.log_likelihood, model.fit_johansen().log_likelihood] == pytest.approx([other.llf] * 2)
    np.testing.assert_allclose(found.terms.sel(term=["a", "b"])[..., 0], other.det_coef_coint[-2:], atol=1e-5)
    np.testing.assert_allclose(found.loadings[:, 0, :, 0], other.alpha, atol=1e-5)
    expected = other.predict(5, exog_fc=np.zeros((5, 1)), exog_coint_fc=np.ones((5, 2)))
    np.testing.assert_allclose(fit.forecast(5, shocks=False, law="plug-in")[0, 0, ..., 0], expected, atol=1e-4)


def test_shifts_do_not_depend_on_which_side_is_the_rows(X):
    shifts = {"a": "1985", "b": "2005"}
    one, two = (
        bc.CMAR(levels, ranks, deterministic="restricted_trend", shifts=shifts).fit_mle(seed=0)
        for levels, ranks in ((X, (3, 2)), (X.rename(row="col", col="row"), (2, 3)))
    )
    assert one.log_likelihood == pytest.approx(two.log_likelihood)
    np.testing.assert_allclose(one.standard_error("exog"), two.standard_error("exog").to_numpy().mT, rtol=1e-3)


def test_a_drift_is_the_one_that_best_suits_the_restricted_constant_model(X):
    fit, t = bc.CMAR(X, (2, 1), drift="r1").fit_mle(seed=0), np.arange(200)[:, None, None]

    def height(own):
        detrended = X - t * np.outer([1, 0, 0, 0], own)
        return bc.CMAR(detrended, (2, 1), deterministic="restricted_constant").fit_mle(seed=0, starts=3).log_likelihood

    drift = fit.estimates["drift"].to_numpy()
    assert not drift[1:].any() and fit.log_likelihood == pytest.approx(height(drift[0]), abs=1e-6)
    assert fit.log_likelihood == pytest.approx(dense_log_likelihood(fit.parameters, X.to_numpy()).sum())
    np.testing.assert_allclose(fit.granger().drift, drift, atol=1e-8)
    # One standard error along the covariance's column costs the profile likelihood a half, on either side.
    drawn = fit.draws(draws=20_000)["posterior"]["drift"].to_numpy()[..., 0, :].reshape(-1, 3)
    step = np.cov(drawn.T)[0] / drawn[:, 0].std()
    assert [fit.log_likelihood - height(drift[0] + h * step) for h in (0.1, -0.1)] == pytest.approx(
        [0.005] * 2, rel=0.1
    )


def test_a_restricted_fit_is_the_tests_own_and_its_law_keeps_the_restrictions(X):
    options = {name: value for name, value in EVERYTHING.items() if name != "restrictions"}
    fit = bc.CMAR(X, (2, 1), **EVERYTHING).fit_mle(seed=0)
    test = bc.CMAR(X, (2, 1), **options).fit_mle(seed=1).test_restrictions(**vars(SPREAD))
    assert fit.converged and fit.log_likelihood == pytest.approx(test.log_likelihood, abs=1e-5)
    for law in ("conditional", "sandwich", "wild"):
        assert_restricted(fit.draws(law, draws=4, **QUICK)["posterior"])


def assert_restricted(draws):
    known = xr.DataArray([0, -2, 3, 0], dims="row_bis")
    assert float(np.abs(xr.dot(draws["projector1"], known, dim="row_bis") - known.to_numpy()).max()) < 1e-8
    assert float(np.abs(draws["alpha2"].sel(col="c3")).max()) < 1e-10 < float(draws["alpha2"].sel(col="c1").std())


@pytest.mark.parametrize("noise", ["kronecker", pytest.param("flexible", marks=pytest.mark.slow)])
def test_a_posterior_with_everything_is_saved_and_shows_the_users_vector(X, noise, tmp_path):
    post = bc.CMAR(X, (2, 1), noise=noise, **EVERYTHING).sample(60, tune=20, chains=2, seed=0, progress=False)
    post.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert str(loaded.summary()) == str(post.summary())
    assert_restricted(loaded.idata["posterior"])
    assert loaded.equations().beta1.sel(relation1="r3").to_numpy().tolist() == [0, -2, 3, 0]
    text = " ".join(str(loaded.summary()).split())
    assert (
        "-2 r2 + 3 r3 in each column (imposed)" in text
        and "The effect of crisis" in text
        and "The drift in each quarter" in text
    )
    xr.testing.assert_equal(loaded.forecast(3), post.forecast(3))


def test_events_and_shifts_work_in_windows_that_lack_them(X):
    model = bc.CMAR(X, (2, 1), **EVERYTHING)
    # The windows end before the shift, hold it, hold both, and start after it.
    evaluation = model.evaluate_forecasts(2, window=70, every=41, draws=100, **QUICK)
    assert np.isfinite(evaluation.forecasts["crps"].sel(forecaster=["mle", "no_cointegration"])).all()
    assert not [warning for warning in evaluation.warnings if "left out" in str(warning)]


@pytest.mark.slow
def test_the_rank_test_allows_for_a_shift():
    gap = np.array([[1.0], [-1.0]])
    X = bc.simulate(bc.Parameters(alpha1=-0.25 * gap, beta1=gap, alpha2=[[1]], beta2=[[1]]), 200, seed=0)
    X[100:, 0] += 25
    options = {"replicates": 19, "deterministic": "restricted_constant"} | QUICK
    assert bc.select_ranks(X, **options).best == (0, 0)
    assert bc.select_ranks(X, shifts={"new": 100}, events={"jump": 100}, **options).best == (1, 1)


def test_a_trending_regressor_gets_a_warning_and_a_stationary_one_does_not(X):
    noise = np.random.default_rng(0).normal(size=200)
    with pytest.warns(errors.TrendingRegressorWarning) as caught:
        bc.CMAR(X, (2, 1), exog=pd.DataFrame({"change": noise, "oil": noise.cumsum()}), events={"crisis": "2008-Q4"})
    assert ["'oil'" in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": {"a": "2008"}}, "covers 4 dates"),
        ({"events": {"a": "2030-Q1"}}, "not among the panel's dates, 1970-Q1 to 2019-Q4"),
        ({"events": {"a": "1970-Q2"}}, "first 2 dates"),
        ({"events": ["2008-Q4"]}, "a date for each name"),
        ({"events": {"a": "2008-Q4", "b": "2008-10"}}, "event 'a', event 'b'"),
        ({"events": {"a": "2008-Q4"}, "shifts": {"a": "1999"}}, "names more than one"),
        ({"shifts": {"a": "2019-Q4"}}, "before and after"),
        ({"shifts": {"a": "1999", "b": "1999-Q1"}}, "shift 'a', shift 'b'"),
        ({"drift": "r9"}, "no row 'r9'"),
        ({"drift": "r1", "deterministic": "none"}, "cannot go with"),
        ({"restrictions": {"known1": {"r1": 1}}}, "must be a Restrictions"),
        ({"restrictions": bc.Restrictions(beta1=np.eye(4))}, "nothing to test or impose"),
    ],
)
def test_bad_terms_are_named(X, options, message):
    with pytest.raises(errors.CMARError, match=message):
        bc.CMAR(X, (2, 1), **options)


@pytest.mark.parametrize(
    ("option", "call"),
    [
        ("shifts", lambda model: model.to_pymc()),
        ("shifts", lambda model: model.sample(sampler="nuts")),
        ("shifts", lambda model: model.fit_mle(seed=0).limit_errors()),
        ("drift", lambda model: model.fit_lse()),
        ("drift", lambda model: model.fit_mle(seed=0).interval("D", law="limit")),
        ("restrictions", lambda model: model.fit_mle(seed=0).test_exclusion("row", "r1")),
    ],
)
def test_what_cannot_work_is_refused_by_name(X, option, call):
    with pytest.raises(errors.SpecificationError, match=f"not available for a model with {option}"):
        call(bc.CMAR(X, (2, 1), **{option: EVERYTHING[option]}))


def test_a_start_that_runs_off_does_not_stop_a_restricted_search(X, monkeypatch):
    model = bc.CMAR(X, (2, 1), restrictions=SPREAD)
    expected, update, calls = (
        model.fit_mle(seed=0).log_likelihood,
        SideUpdate.__call__,
        iter([True, False, False, True]),
    )

    def failing(self, states):
        if next(calls, False):
            raise np.linalg.LinAlgError
        return update(self, states)

    monkeypatch.setattr(SideUpdate, "__call__", failing)
    assert model.fit_mle(seed=0).log_likelihood == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_rounding_does_not_carry_a_long_run_out_of_its_restrictions():
    rng = np.random.default_rng(0)
    H, G = np.linalg.qr(rng.normal(size=(2, 5, 4))).Q
    model = bc.CMAR(rng.normal(size=(60, 5, 1)).cumsum(axis=0), (3, 1), restrictions=bc.Restrictions(beta1=H, alpha1=G))
    post = model.sample(1000, tune=50, chains=1, max_extensions=0, seed=0, progress=False)
    for name, span in (("beta1", H), ("alpha1", G)):
        assert np.abs((np.eye(5) - span @ span.T) @ post.draws(name).to_numpy()).max() < 1e-9


@pytest.mark.parametrize("deterministic", ["none", "constant", "restricted_constant"])
def test_a_window_drops_the_shifts_that_it_cannot_tell_from_its_other_terms(X, deterministic):
    terms = {"events": {"jump": "1999-Q1"}, "shifts": {"old": "1980", "euro": "1999", "new": "2010"}}
    window = bc.CMAR(X, (2, 1), deterministic=deterministic, **terms)._problem.within(slice(114, None))
    assert window.regressors == ["jump", *(["old"] if deterministic == "none" else []), "new"]


def test_a_spread_of_drifting_rows_is_tested_around_a_trend(X):
    fit = bc.CMAR(X, (0, 0), drift="r1").fit_mle(seed=0)
    drifting, other = (fit.test_stationarity(row={row: 1}).critical_value.iloc[-1] for row in ("r1", "r2"))
    assert drifting < other - 0.3
