"""Time means the same however the data arrive: dates, zones, seasons, forecast dates and regressors."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from xarray.testing import assert_equal

import bayes_cmar as bc
from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.data.seasons import season_numbers
from bayes_cmar.errors import DataError, DataWarning

NO_WARNING = pytest.mark.filterwarnings("error::bayes_cmar.errors.DataWarning")


def dated(start, freq, **options):
    return lambda n: pd.date_range(start, periods=n, freq=freq, unit="us", **options)


# How a table may spell its times: the dates that are meant, and the columns that spell them.
SPELLINGS = {
    "years": (dated("1950", "YS"), lambda t: {"year": t.year}),
    "years under any name": (dated("1950", "YS"), lambda t: {"yr": t.year}),
    "years called time": (dated("1950", "YS"), lambda t: {"time": t.year}),
    "years as text": (dated("1950", "YS"), lambda t: {"period": t.year.astype(str)}),
    "years before 1678": (dated("1600", "YS"), lambda t: {"year": t.year}),
    "years before 1000": (dated("0990-01-01", "YS"), lambda t: {"year": t.year}),
    "year and quarter": (dated("1990-07", "QS"), lambda t: {"year": t.year, "quarter": t.quarter}),
    "month and year": (dated("1990-07", "MS"), lambda t: {"Month": t.month, "Year": t.year}),
    "fractions of a year": (dated("1990-07", "QS"), lambda t: {"time": t.year + (t.quarter - 1) / 4}),
    "quarters": (dated("1990-07", "QS"), lambda t: {"date": t.to_period("Q").astype(str)}),
    "yyyymm": (dated("1990-07", "MS"), lambda t: {"date": t.year * 100 + t.month}),
    "timestamps": (dated("2021-06-01", "B"), lambda t: {"when": t}),
    "early timestamps": (dated("1600-01-01", "MS"), lambda t: {"date": t}),
    "dates": (dated("2021-06-01", "W-FRI"), lambda t: {"date": t.date}),
    "days in a zone": (dated("2021-03-24", "D"), lambda t: {"date": t.tz_localize("Europe/Berlin")}),
    "hours as the clocks go back": (
        dated("2021-10-30 21:00", "h"),
        lambda t: {"timestamp": t.tz_localize("UTC").tz_convert("Europe/Berlin")},
    ),
}


def entries(table, keys, folder):
    """One table through every way in."""
    table.to_csv(folder / "a.csv", index=False)
    table.to_parquet(folder / "a.parquet")
    yield from (bc.read(folder / name) for name in ("a.csv", "a.parquet"))
    yield from map(as_panel, (table, table.set_index(keys), table.set_index(keys[0])))
    yield from map(as_panel, (pa.Table.from_pandas(table), pl.from_pandas(table)))


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=4)
@given(seed=st.integers(0, 999), shape=st.tuples(st.integers(8, 14), st.integers(2, 4), st.integers(2, 3)))
@NO_WARNING
def test_a_table_gives_the_same_panel_however_it_arrives(spelling, seed, shape):
    make, spell = SPELLINGS[spelling]
    time, rows, cols = make(shape[0]), list("dcba")[: shape[1]], ["US", "NA", "FR"][: shape[2]]
    values = np.random.default_rng(seed).normal(size=shape).round(3)
    truth = xr.DataArray(values, coords={"time": time, "row": rows, "col": cols})
    times = pd.DataFrame(spell(time))
    wide = times.join(pd.DataFrame(values[:, :, 0], columns=rows))
    cells = pd.MultiIndex.from_product([rows, cols], names=["what", "where"]).to_frame(index=False)
    long = times.merge(cells, how="cross").assign(value=values.ravel())
    with tempfile.TemporaryDirectory() as folder:
        for found in entries(long, [*times, "what", "where"], Path(folder)):
            assert_equal(found, truth)
        for found in entries(wide, list(times), Path(folder)):
            assert_equal(found, truth[:, :, :1].assign_coords(col=["c1"]))
    for form in (wide, wide.set_index(list(times)), pl.from_pandas(wide)):
        assert list(Regressors.of(form).calendar.time) == list(time)
    if times.shape[1] == 1:
        name, index = times.columns[0], pd.Index(times.iloc[:, 0])
        two_levels = pd.DataFrame(values.reshape(len(time), -1), index, pd.MultiIndex.from_frame(cells))
        assert_equal(as_panel(two_levels), truth)
        assert_equal(as_panel(xr.DataArray(values, coords=[(name, index), ("a", rows), ("b", cols)])), truth)


@NO_WARNING
def test_arrays_find_their_dates_in_any_dimension_or_coordinate(panel):
    assert_equal(as_panel(panel.rename(time="date", row="a", col="b").transpose("a", "b", "date")), panel)
    assert_equal(as_panel(panel.drop_vars("time").assign_coords(date=("time", panel.time.values))), panel)


@NO_WARNING
def test_a_frame_with_dates_across_the_top_is_turned(panel, wide):
    across = wide.to_period("Q").T.rename_axis(["indicator", "country"])
    assert_equal(as_panel(across), panel)
    assert_equal(as_panel(across.rename(columns=str).rename_axis(columns=None).reset_index()), panel)


@NO_WARNING
def test_observation_numbers_are_not_taken_for_years():
    X = bc.simulate(bc.random_parameters((2, 2), (1, 1), seed=0), 2100, seed=0)
    for part in (X[1000:1200], X[1900:2000]):
        assert list(as_panel(part).time) == list(range(len(part)))
    short = as_panel(X[:50])
    assert as_panel(short.assign_coords(time=short.time + 1950)).indexes["time"][0] == pd.Timestamp("1950")
    with pytest.warns(DataWarning, match="1000 to 1199.*count observations"):
        assert as_panel(pd.DataFrame(X.values[:, 0]).iloc[1000:1200]).time[0] == 0


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.Index(list("abcd")), "not dates"),
        (pd.Index([0, 1, 2, 5]), "jumps from 2 to 5"),
        (pd.Index([1, 2, 3, 4], name="year"), "count observations"),
        (pd.Index(np.array([1600, 1601, 1602, 1603])), "taken for years"),
    ],
)
def test_an_index_is_never_dropped_or_guessed_in_silence(index, message):
    with pytest.warns(DataWarning, match=message):
        as_panel(pd.DataFrame({"a": [1.5, 2, 4, 3]}, index))


def test_a_year_beside_the_date_is_no_series(flat):
    with pytest.warns(DataWarning, match="left out: 'year'"):
        assert as_panel(flat.assign(year=flat.index.year)).shape == (16, 6, 1)
    assert as_panel(flat.set_axis(["day", "week", "month", "quarter", "year", "long"], axis=1)).shape == (16, 6, 1)


def walk(index, push=0.0, seed=0):
    changes = np.random.default_rng(seed).normal(size=(len(index), 2)) + np.reshape(push, (-1, 1))
    return pd.DataFrame(changes.cumsum(axis=0), index, ["a", "b"])


def fitted(frame, **options):
    return bc.CMAR(frame, (0, 0), diff_lags=0, **options).fit_mle(seed=0, cores=1)


@NO_WARNING
def test_regressors_are_matched_by_year():
    z = pd.Series(np.random.default_rng(1).normal(size=101), pd.Index(np.arange(1920, 2021), name="year"), name="z")
    frame = walk(z.index[:100], 3 * z[:100])
    for data in (frame, frame.reset_index(), frame.rename_axis(None)):
        assert_allclose(fitted(data, exog=z[1:]).estimates["exog"], 3, atol=0.4)


@pytest.mark.parametrize(("freq", "start"), [("h", "2023-10-25"), ("D", "2023-01-01"), ("MS", "2000-01-01")])
@NO_WARNING
def test_the_same_instants_give_the_same_fit_in_any_zone(freq, start):
    time = pd.date_range(start, periods=200, freq=freq, tz="Europe/Berlin")
    z = pd.Series(np.random.default_rng(1).normal(size=200), time, name="z")
    frame = walk(time[20:180], 3 * z[20:180])
    effects = [
        fitted(frame, exog=z.tz_convert(zone)).estimates["exog"] for zone in ("Europe/Berlin", "UTC", "US/Eastern")
    ]
    assert_allclose(effects, 3, atol=0.3)
    assert_array_equal(effects[1:], [effects[0]] * 2)


@NO_WARNING
def test_days_match_days_across_zones_and_a_missing_zone_is_named():
    days = pd.date_range("2023-01-01", periods=150, freq="D")
    z = pd.Series(np.random.default_rng(1).normal(size=150), days, name="z")
    frame = walk(days.tz_localize("Asia/Tokyo"), 3 * z)
    for exog in (z, z.tz_localize("UTC")):
        assert_allclose(fitted(frame, exog=exog).estimates["exog"], 3, atol=0.3)
    z.index = pd.date_range("2023-01-01", periods=150, freq="h")
    with pytest.warns(DataWarning, match="both were taken to be in Asia/Tokyo"):
        fit = fitted(frame.set_axis(z.index.tz_localize("Asia/Tokyo")), exog=z)
    assert_allclose(fit.estimates["exog"], 3, atol=0.3)


@pytest.mark.parametrize(
    ("index", "seasons", "season"),
    [
        (pd.date_range("1980-07", periods=160, freq="QS"), 4, lambda t: t.quarter - 1),
        (pd.date_range("1980-03", periods=200, freq="ME"), 12, lambda t: t.month - 1),
        (pd.bdate_range("2020-01-01", periods=200), 5, lambda t: t.day_of_week),
        (pd.date_range("2020-01-01", periods=200), 7, lambda t: t.day_of_week),
        (pd.date_range("2020-01-01", periods=400, freq="bh"), 8, lambda t: t.hour - 9),
        (pd.date_range("2021-10-20 05:00", periods=600, freq="h", tz="Europe/Berlin"), 24, lambda t: t.hour),
    ],
)
def test_seasons_come_from_the_date_whatever_is_absent(index, seasons, season, tmp_path):
    past, ahead = index[:-3].delete([30, 80, 81]), index[-3:]
    frame = walk(past, 3 * np.cos(np.arange(seasons))[season(past)])
    fitted(frame, seasons=seasons).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    means = frame.diff().groupby(season(past)).mean()
    assert_allclose(fit.estimates["seasonal"].sortby("season")[..., 0], means - means.mean(), atol=1e-9)
    path = fit.forecast(3, shocks=False, law="plug-in")[0, 0, :, :, 0]
    assert_allclose(path, frame.iloc[-1] + means.loc[season(ahead)].cumsum(), atol=1e-9)
    design = fit._problem.design
    assert_allclose(design.path(fit.parameters, fit.residuals.to_numpy()), design.X, atol=1e-8)


def test_weeks_and_longer_steps_keep_their_seasons_across_a_gap():
    weeks = pd.date_range("2000-01-07", periods=1000, freq="W-FRI")
    assert set(season_numbers(weeks, 52)[(weeks.month == 1) & (weeks.day > 3) & (weeks.day < 8)]) == {0}
    for time, seasons in ((weeks, 4), (pd.date_range("2000", periods=60, freq="2D"), 3)):
        assert_array_equal(
            season_numbers(time.delete([5, 6]), seasons), np.delete(np.arange(len(time)), [5, 6]) % seasons
        )


def test_a_fit_that_was_saved_with_shifted_seasons_opens_and_says_so(tmp_path):
    time = pd.date_range("1980", periods=82, freq="QS")
    fitted(walk(time[:80]), seasons=4).save(tmp_path / "fit.nc")
    tree = xr.load_datatree(tmp_path / "fit.nc")
    tree["observed_data"] = xr.DataTree(tree["observed_data"].to_dataset().assign_coords(time=time.delete([40, 41])))
    tree.to_netcdf(tmp_path / "old.nc")
    assert any("counted its seasons by position" in str(warning) for warning in bc.load(tmp_path / "old.nc").warnings)


FREQUENCIES = ["bh", "SMS", "SME", "WOM-3FRI", "BQE", "2W-WED", pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri")]


@pytest.mark.parametrize("freq", FREQUENCIES, ids=str)
def test_forecast_dates_follow_the_frequency_whether_it_is_stated_or_not(freq):
    index = pd.date_range("2001-01-05", periods=110, freq=freq)
    for past in (index[:100], pd.DatetimeIndex(index[:100], freq=None)):
        assert list(fitted(walk(past)).forecast(10, draws=1).indexes["time"]) == list(index[100:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2023-08-07", periods=110, freq=pd.offsets.CustomBusinessDay(holidays=["2023-12-26"])),
        pd.date_range("2023-03-01", periods=110, freq=pd.offsets.BusinessHour(start="10:00", end="13:00")),
        pd.date_range("2023-10-09", periods=130, freq="bh", tz="Europe/Berlin"),
        pd.date_range("1600-01-01", periods=110, freq="YS", unit="us"),
        pd.date_range("0800-01-01", periods=110, freq="YS", unit="us"),
    ],
    ids=["holidays", "opening hours", "zone", "1600", "800"],
)
def test_a_calendar_survives_saving(index, tmp_path):
    post = bc.CMAR(walk(index[:100]), (1, 1)).sample(10, tune=10, chains=1, seed=0, progress=False)
    post.add_log_likelihood()
    post.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.data.identical(post.data)
    expected = index[100:] if index.tz is None else index[100:].tz_convert(None)
    assert list(loaded.forecast(len(expected)).indexes["time"]) == list(expected)
    assert loaded.plot_forecast(2).axes


def test_future_regressors_give_their_own_dates_over_a_holiday_but_not_over_a_gap():
    days = pd.bdate_range(end="2024-03-29", periods=300).drop("2023-12-25")
    z = pd.Series(np.random.default_rng(1).normal(size=len(days)), days, name="z")
    fit = fitted(walk(days[days < "2023-12-21"]), exog=z, seasons=5)
    found = fit.forecast(5, exog=z, shocks=False, law="plug-in")[0, 0]
    assert list(found.indexes["time"].day) == [21, 22, 26, 27, 28]
    e = fit.estimates
    after_holiday = e["D"] + e["seasonal"].sel(season=2) + z["2023-12-26"] * e["exog"][0]
    assert_allclose(found[2] - found[1], after_holiday)
    with pytest.raises(DataError, match="lack 5 of the dates"):
        fit.forecast(5, exog=z["2024-02":])


def test_regressors_may_be_missing_where_no_equation_uses_them():
    time = pd.date_range("1990", periods=80, freq="QS")
    frame, z = walk(time), pd.Series(np.random.default_rng(1).normal(size=80), time, name="oil").diff().shift()

    def draws(exog):
        return bc.CMAR(frame, (1, 1), exog=exog).sample(10, tune=10, chains=1, seed=0, progress=False).draws("exog")

    for other in (z.fillna(999), z.dropna()):
        assert_array_equal(draws(z), draws(other))
    evaluation = bc.CMAR(frame, (1, 1), exog=z).evaluate_forecasts(1, every=30, draws=100, workers=1, seed=0)
    assert np.isfinite(evaluation.table["crps_ratio"]).all()
    with pytest.raises(DataError, match="'oil' is missing or infinite at 1990-Q2"):
        bc.CMAR(frame, (1, 1), diff_lags=0, exog=z)


def test_an_event_is_left_out_of_the_windows_that_lack_it():
    time = pd.date_range("1994", periods=120, freq="QS")
    exog = pd.DataFrame({"event": time == "2020-04-01", "before": time < "2019"}, time)
    frame, quick = walk(time), {"seed": 0, "workers": 1, "progress": False, "draws": 100}
    plain, model = bc.CMAR(frame, (1, 1)), bc.CMAR(frame, (1, 1), exog=exog)
    without, found = (each.evaluate_forecasts(2, every=25, **quick) for each in (plain, model))
    assert_allclose(found.forecasts["forecast"][:, :2], without.forecasts["forecast"][:, :2])
    assert ["'event' is zero or constant in 2 of the 3 fits" in str(w) for w in found.warnings].count(True) == 1
    ranked = bc.leave_future_out({"with": model, "without": plain}, folds=2, **quick)
    assert_allclose(ranked.pointwise["with"], ranked.pointwise["without"])
    assert "'before' is zero or constant in 2 of the 2 fits of 'with'" in str(ranked.summary().warnings)


@NO_WARNING
def test_files_keep_their_zones_and_their_observation_numbers(tmp_path):
    frame = walk(pd.date_range("2021-10-30 12:00", periods=30, freq="h", tz="Europe/Berlin", name="time", unit="us"))
    frame["a"].to_csv(tmp_path / "a.csv")
    frame["b"].tz_convert("Asia/Tokyo").to_csv(tmp_path / "b.csv")
    assert_allclose(bc.read([tmp_path / "a.csv", tmp_path / "b.csv"])[..., 0], frame)
    as_panel(frame).to_netcdf(tmp_path / "zoned.nc")
    assert bc.read(tmp_path / "zoned.nc")["time"].identical(as_panel(frame)["time"])
    np.save(tmp_path / "long.npy", walk(range(2100)))
    assert list(bc.read(tmp_path / "long.npy", start=1900, end=1903).time) == [0, 1, 2, 3]
