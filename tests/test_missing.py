"""Panels with missing cells, as users meet them."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import edited, public_members, quarterly, reloaded
from test_options import arguments, assert_usable

import bayes_cmar as bc
from bayes_cmar.core import design as design_module
from bayes_cmar.errors import DataError, MissingDataWarning, SpecificationError
from bayes_cmar.results.report import Page

QUICK = {"draws": 60, "tune": 30, "chains": 2, "seed": 0, "progress": False}
NEED_COMPLETE_DATA = {"add_log_likelihood", "angles", "by_cell", "compare_asymptotic", "mle"}


@pytest.fixture(scope="module")
def whole():
    return quarterly((3, 2), (1, 1), 160, largest_root=0.6) * xr.DataArray([1, 50], dims="col")


@pytest.fixture(scope="module")
def X(whole):
    X = whole.copy()
    X[:30, 0, 0] = X[-3:, 1, 1] = X[40, 2, 0] = X[45] = np.nan
    return X


@pytest.fixture(scope="module")
def post(X):
    return bc.CMAR(X, (1, 1), missing="impute").sample(**QUICK | {"draws": 200})


def test_the_default_refuses_and_offers_to_impute(X):
    with pytest.raises(DataError, match=r"row 'r1', column 'c1' at 1970-Q1 is missing.*missing=\"impute\""):
        bc.CMAR(X, (1, 1))
    with pytest.raises(SpecificationError, match="missing must be one of"):
        bc.CMAR(X, (1, 1), missing="keep")


@pytest.mark.parametrize("noise", ["kronecker", "flexible"])
def test_with_nothing_missing_the_option_changes_nothing(whole, noise):
    plain, allowed = (bc.CMAR(whole, (1, 1), noise=noise, missing=how).sample(**QUICK) for how in ("error", "impute"))
    xr.testing.assert_equal(plain.draws("Pi"), allowed.draws("Pi"))
    assert str(plain.summary()) == str(allowed.summary())
    with pytest.raises(SpecificationError, match="no cell of this panel is missing"):
        allowed.imputed()


def test_imputed_keeps_what_was_observed_and_brackets_the_rest(post, X, whole):
    drawn, hidden = post.imputed(), X.isnull().to_numpy()
    assert drawn.dims == ("chain", "draw", "time", "row", "col") and drawn.indexes["time"].equals(X.indexes["time"])
    assert (drawn.to_numpy()[..., ~hidden] == X.to_numpy()[~hidden]).all()
    scores = ((whole - drawn.mean(("chain", "draw"))) / drawn.std(("chain", "draw"))).to_numpy()[hidden]
    assert np.abs(scores).max() < 4 and scores.std() > 0.3
    xr.testing.assert_equal(post.data, X)


@pytest.mark.parametrize("noise", ["kronecker", pytest.param("flexible", marks=pytest.mark.slow)])
def test_every_member_works_or_is_refused_by_name(X, noise, tmp_path):
    post = bc.CMAR(X, (1, 1), missing="impute", noise=noise).sample(**QUICK)
    calls = arguments(post, tmp_path) | {"report": ((tmp_path / "report.html",), {})}
    skipped = {"data", "idata", "add_posterior_predictive", "outlying_dates", "settings"}
    for name in sorted(public_members(post) - skipped - ({"volatility"} if noise == "kronecker" else set())):

        def use(name=name):
            member, (given, keywords) = getattr(post, name), calls.get(name, ((), {}))
            return member(*given, **keywords) if callable(member) else member

        if name in NEED_COMPLETE_DATA:
            with pytest.raises(DataError, match=r"needs complete data.*X\[46:157\], 1981-Q3 to 2009-Q1"):
                use()
        elif (value := use()) is not None:
            assert_usable(value, name)
    assert np.isfinite(post.add_posterior_predictive(3)["posterior_predictive"]["X"]).all()
    page = (tmp_path / "report.html").read_text()
    assert (
        "40 (4.2%) are missing" in page
        and "missing at random" in page
        and not re.search(r"\bnan\b", re.sub("base64,[^>]*", "", page))
    )
    assert len(pd.read_csv(tmp_path / "imputed.csv")) == 40


@pytest.mark.parametrize("method", ["fit_mle", "fit_lse", "fit_johansen", "evaluate_forecasts"])
def test_what_needs_complete_data_is_refused_by_name(X, method):
    model = bc.CMAR(X, (1, 1), missing="impute")
    with pytest.raises(DataError, match=f"{method} needs complete data, and this panel lacks 40 values"):
        getattr(model, method)(*([2] if method == "evaluate_forecasts" else []))
    with pytest.raises(DataError, match="leave_future_out needs complete data"):
        bc.leave_future_out({"a": model, "b": model})


def test_no_result_needs_the_rough_fill(post, tmp_path):
    with mock.patch.object(design_module, "rough_fill", side_effect=AssertionError):
        again = reloaded(post, tmp_path)
        assert str(again.summary()) == str(post.summary())
        xr.testing.assert_identical(again.imputed(), post.imputed())
        xr.testing.assert_identical(again.forecast(2), post.forecast(2))
        pd.testing.assert_frame_equal(again.diagnose(), post.diagnose())


def test_the_posterior_does_not_depend_on_the_rough_fill(X, post):
    def shifted(levels, fill=design_module.rough_fill):
        filled, variances = fill(levels)
        return filled + 5 * np.isnan(levels) * np.nanstd(np.diff(levels, axis=0), axis=0), variances

    with mock.patch.object(design_module, "rough_fill", shifted):
        other = bc.CMAR(X, (1, 1), missing="impute").sample(**QUICK | {"draws": 400, "tune": 100})
    for ours, theirs in ((post.imputed(), other.imputed()), (post.draws("Pi"), other.draws("Pi"))):
        gap = abs(ours.mean(("chain", "draw")) - theirs.mean(("chain", "draw")))
        assert (gap <= 0.7 * ours.std(("chain", "draw")) + 1e-9).all()


def test_a_file_without_its_missing_cells_is_damaged(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    with pytest.raises(DataError, match="imputed"):
        bc.load(edited(tmp_path / "fit.nc", tmp_path, **{"sampler/latent": lambda group: group.drop_vars("imputed")}))


def test_a_forecast_starts_from_each_draws_own_nowcast(post):
    drawn, paths = post.imputed().to_numpy(), post.forecast(1, shocks=False).to_numpy()
    for chain, draw in ((0, 0), (1, 77)):
        p, (before, last) = post.idata["posterior"].isel(chain=chain, draw=draw), drawn[chain, draw, -2:]
        A1, A2, B1, B2, D = (p[name].to_numpy() for name in ("A1", "A2", "B1", "B2", "D"))
        expected = last + A1 @ last @ A2.T + B1[0] @ (last - before) @ B2[0].T + D
        np.testing.assert_allclose(paths[chain, draw, 0], expected, rtol=1e-9)


def test_newer_data_must_fill_the_ragged_end(post, X, whole):
    with pytest.raises(DataError, match=r"2009-Q3\. To forecast from a ragged end"):
        post.forecast(2, data=X)
    filled = post.forecast(1, data=whole[-5:], shocks=False)
    assert filled.std(("chain", "draw"))[0, 1, 1] < post.forecast(1, shocks=False).std(("chain", "draw"))[0, 1, 1]


def test_the_history_adds_up_to_what_was_observed(post, X):
    total = post.historical_decomposition()["estimate"].sum("source")
    np.testing.assert_allclose(total.where(X.notnull()), X[2:], atol=1e-6)


def test_classical_tests_use_the_complete_stretch_and_say_so(post, whole):
    fit = bc.CMAR(whole[46:157], (1, 1)).fit_mle(seed=0)
    with pytest.warns(MissingDataWarning, match="used only 1981-Q3 to 2009-Q1: 111 of the 160"):
        pd.testing.assert_frame_equal(post.test_stationarity(), fit.test_stationarity(), atol=1e-5)
    with pytest.warns(MissingDataWarning, match="The likelihood ratio needs complete data"):
        assert post.test_exclusion("row", "r1").statistic == pytest.approx(
            fit.test_exclusion("row", "r1").statistic, abs=1e-3
        )
    assert "complete dates 1981-Q3 to 2009-Q1" in post.diagnose().loc["stationarity", "test"]


@pytest.fixture(scope="module")
def riddled(whole):
    return whole.where(np.random.default_rng(0).random(whole.shape) > 0.1)


def test_without_a_stretch_the_posterior_still_answers(riddled):
    post = bc.CMAR(riddled, (1, 1), missing="impute").sample(**QUICK)
    test, checks = post.test_exclusion("row", "r1"), post.diagnose()
    assert 0 <= test.contour_probability <= 1 and "no likelihood ratio" in str(test)
    assert pd.isna(checks.loc["stationarity", "passed"]) and checks["passed"].notna().sum() == 7
    for refused in (lambda: test.p_value, lambda: test.asymptotic_p_value, test.bootstrap, post.test_stationarity):
        with pytest.raises(DataError, match="needs complete data"):
            refused()


def test_ranks_are_chosen_on_the_stretch_or_on_draws(X, whole, riddled):
    options = {"replicates": 19, "seed": 0, "workers": 1, "progress": False}
    with pytest.warns(MissingDataWarning, match="used only 1981-Q3 to 2009-Q1"):
        found = bc.select_ranks(X, missing="impute", **options)
    pd.testing.assert_frame_equal(found.scores, bc.select_ranks(whole[46:157], **options).scores)
    longer = quarterly((3, 2), (1, 1), 500, largest_root=0.6)
    longer = longer.where(np.random.default_rng(0).random(longer.shape) > 0.1)
    with pytest.warns(MissingDataWarning, match="drawn 3 times from the model without cointegration"):
        assert bc.select_ranks(longer, missing="impute", **options).best == (1, 1)
    with pytest.raises(DataError, match="evidence needs complete data"):
        bc.select_ranks(riddled, missing="impute", evidence=True, **options)


def test_completions_that_give_different_ranks_are_named(riddled, monkeypatch):
    panels = quarterly((3, 2), (1, 1), 500, largest_root=0.6), quarterly((3, 2), (0, 0), 500)
    completions = [bc.CMAR(X, (0, 0)).__record__().problem for X in panels]
    monkeypatch.setattr("bayes_cmar.selection.result.stand_ins", lambda *_: (completions, []))
    with pytest.warns(bc.errors.RankWarning, match=r"depend on the missing values: .* \(0, 0\) and \(1, 1\)"):
        bc.select_ranks(riddled, missing="impute", replicates=19, seed=0, workers=1, progress=False)


def test_an_absent_date_becomes_an_empty_one(X):
    with pytest.warns(MissingDataWarning, match="jump from 1981-Q1 to 1981-Q3"):
        model = bc.CMAR(X.dropna("time", how="all"), (1, 1), missing="impute")
    xr.testing.assert_equal(model.data, X)


@pytest.mark.parametrize("frequency", ["YS", "QE", "ME", "W-FRI", "D", "h"])
def test_absent_dates_follow_the_calendar(whole, frequency):
    dated = whole.assign_coords(time=pd.date_range("1850-01-01", periods=len(whole), freq=frequency))
    absent = np.arange(50, 53) if frequency != "h" else np.arange(0)
    model = bc.CMAR(dated.drop_isel(time=absent), (1, 1), missing="impute")
    assert model.data.indexes["time"].equals(dated.indexes["time"]) and model.data.isnull().sum() == 6 * len(absent)


def changed(X, where, value=np.nan):
    X = X.copy()
    X[where] = value
    return X


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda X: changed(X, np.s_[5:, 2, 1]), {}, "row 'r3', column 'c2' has only 5 values"),
        (lambda X: changed(X, np.s_[:, 2, 1]), {}, "row 'r3', column 'c2' has only 0 values"),
        (lambda X: changed(X, np.s_[50, 2, 1], np.inf), {}, "is infinite"),
        (lambda X: changed(X, np.s_[30:, 0, 0], 2.0), {}, "row 'r1', column 'c1' is constant"),
        (lambda X: changed(X, np.s_[:, 2, 1], 3 * X[:, 0, 0].to_numpy()), {}, "duplicates the one"),
        (lambda X: changed(X, np.s_[:, 2], X[:, :2].to_numpy().sum(axis=1)), {}, "a total beside its parts"),
        (lambda X: X, {"events": {"oil": "1973-Q4"}}, "row 'r1', column 'c1' is not observed .* event 'oil'"),
        (lambda X: changed(X, np.s_[np.arange(160) % 4 > 0, 2, 1]), {"seasons": 4}, "effect of the seasonal dummies"),
        (
            lambda X: changed(changed(X, np.s_[:80, :, 0]), np.s_[80:, :, 1]).assign_coords(col=["USA", "usa"]),
            {},
            "'USA' and 'usa' never share a value",
        ),
    ],
)
def test_what_cannot_be_identified_is_refused_by_name(X, change, options, message):
    with pytest.raises(DataError, match=message):
        bc.CMAR(change(X), (1, 1), missing="impute", **options)


def test_a_series_that_is_mostly_missing_gets_a_warning(X):
    with pytest.warns(MissingDataWarning, match=r"row 'r3', column 'c2' \(75%\)"):
        bc.CMAR(changed(X, np.s_[np.arange(160) % 4 > 0, 2, 1]), (1, 1), missing="impute")


def test_the_plots_mark_what_was_not_observed(post):
    axes = np.reshape(post.plot_data().axes, (3, 2))
    assert all(ax.collections for ax in axes.flat)
    assert (
        np.isnan(axes[0, 0].lines[-1].get_ydata()[:30]).all()
        and np.isfinite(axes[0, 1].lines[-1].get_ydata()[:30]).all()
    )
    assert len(post.plot_relations().axes[0].patches) == 4
    assert any("Not observed" in text.get_text() for text in post.plot_forecast(4).legends[0].texts)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"drift": "r1", "shifts": {"b": "1990"}, "restrictions": bc.Restrictions(known2=[1, -1])},
        {"deterministic": "restricted_trend", "diff_lags": 2, "seasons": 4, "noise": "auto"},
        {"deterministic": "none", "diff_lags": 0, "noise": bc.Noise(volatility="stochastic")},
        {"ranks": (0, 0), "noise": bc.Noise(covariance="full")},
    ],
    ids=["extras", "terms", "bare", "rank zero"],
)
def test_other_models_report_and_are_saved(X, options, tmp_path):
    post = bc.CMAR(X, missing="impute", **{"ranks": (1, 1)} | options).sample(**QUICK)
    post.report(tmp_path / "report.html")
    xr.testing.assert_identical(reloaded(post, tmp_path).forecast(3), post.forecast(3))
    assert np.isfinite(post.forecast(3)).all()


def test_residuals_of_imputed_cells_never_become_future_errors(post):
    with pytest.raises(SpecificationError, match="needs complete data"):
        post.forecast(2, covariance="unrestricted")


def test_no_check_rests_on_a_single_completion(post):
    assert "middle p-value of 3 panels" in post.diagnose().loc["autocorrelation", "test"]


def test_newer_data_cannot_follow_a_ragged_end_that_they_leave_open(post, whole):
    later = whole[-8:].assign_coords(time=whole.indexes["time"][-8:] + pd.DateOffset(years=2))
    with pytest.raises(DataError, match="ragged end"):
        post.forecast(2, data=later)


def test_a_long_frame_is_guarded_as_a_file_is(whole):
    long = whole.to_series().rename("value").reset_index()
    renamed = long.assign(col=long["col"].where((long["col"] != "c1") | (long["time"] < "1990"), "east"))
    with pytest.warns(MissingDataWarning, match="'c1' and 'east' never have a value at the same date"):
        bc.CMAR(renamed, (1, 1), missing="impute")
    weekly = whole.assign_coords(time=pd.bdate_range("2020-01-06", periods=161).delete(80))
    long = weekly.to_series().rename("value").reset_index()
    long.loc[0, "time"] = pd.Timestamp("2020-04-27")
    with pytest.warns(MissingDataWarning, match="Few series have 2020-04-27"):
        bc.CMAR(long, (1, 1), missing="impute")


def test_the_finding_gives_the_dates_of_each_test(X, post):
    selection = bc.select_ranks(X, missing="impute", max_ranks=(1, 1), replicates=19, seed=0, workers=1, progress=False)
    finding = Page(post.__record__(), [], prob=0.95, law=None, selection=selection).finding
    assert finding.answers["Is there a long-run relation?"][0].count("1981-Q3 to 2009-Q1") == 2
