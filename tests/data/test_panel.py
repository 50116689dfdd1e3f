import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.testing import assert_equal

from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.errors import DataError


def as_exog(exog, time):
    return Regressors.of(exog).on(Calendar.of(time))


def test_an_array_gets_default_labels_and_is_copied():
    X = np.arange(24.0).reshape(4, 3, 2)
    panel = as_panel(X)
    X[0] = -1
    assert panel.dims == ("time", "row", "col")
    assert [list(panel[dim].values) for dim in panel.dims] == [[0, 1, 2, 3], ["r1", "r2", "r3"], ["c1", "c2"]]
    assert panel.sel(time=0, row="r2", col="c1") == 2


def test_a_vector_series_has_one_column():
    panel = as_panel([[1, 2], [3, 4], [5, Decimal(6)]])
    assert (panel.shape, panel.dtype) == ((3, 2, 1), np.float64)


@pytest.mark.parametrize("order", list(itertools.permutations(["time", "row", "col"])))
def test_named_dimensions_go_to_their_places(panel, order):
    assert_equal(as_panel(panel.transpose(*order)), panel)


def test_other_dimensions_are_taken_in_order(panel):
    assert_equal(as_panel(panel.rename(time="t", row="a", col="b")), panel)
    assert_equal(as_panel(panel.rename(row="a", col="b").transpose("a", "b", "time")), panel)


def test_frames_of_every_form(panel, long, wide):
    forms = [
        long,
        long.set_index("date"),
        long.set_index(["indicator", "date", "country"])["value"],
        long.assign(date=long["date"].dt.to_period("Q").astype(str)),
        long.astype({"country": "category"}),
        wide,
        wide.to_period("Q"),
        wide.tz_localize("Asia/Tokyo"),
        wide.reset_index(),
        wide.stack(0),
        wide.stack(0).rename_axis(["date", "indicator"]).reset_index(),
    ]
    for form in forms:
        assert_equal(as_panel(form), panel)


def test_a_long_frame_may_have_numbers_for_labels_and_time():
    X = np.random.default_rng(0).normal(size=(5, 2, 3))
    frame = xr.DataArray(X, dims=("time", "row", "col")).to_dataframe("value").reset_index()
    np.testing.assert_array_equal(as_panel(frame), X)


def test_masked_and_absent_values_become_nan(long):
    assert np.isnan(as_panel(np.ma.masked_equal([[1, 2], [3, 9]], 9))[1, 1, 0])
    assert np.isnan(as_panel(pd.DataFrame({"a": [1, None]}, dtype="Int64"))[1, 0, 0])
    assert np.isnan(as_panel(long.drop(index=7))[1, 0, 1])


def test_only_attributes_that_netcdf_can_store_are_kept(panel):
    panel.attrs = {"levels": "log", "base": 100, "flag": True, "nested": {}}
    assert as_panel(panel).attrs == {"levels": "log", "base": 100}


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (np.ones(5), "shape"),
        (np.ones((0, 2, 2)), "empty"),
        (np.ones((3, 2)) * 1j, "complex"),
        ([["1", "2"], ["3", "4"]], "real numbers"),
        ([[1, 2], [3]], "rectangular"),
        (pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}), "column 'b'"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "label '1' appears twice"),
        (pd.DataFrame({"a": [1, 2]}, index=["2021-07-02", "2021-07-01"]), "2021-07-01 comes after 2021-07-02"),
        (pd.DataFrame({"a": [1, 2]}, index=[20210701, 20210701]), "2021-07-01 appears twice"),
        (pd.DataFrame({"a": [1, 2]}, index=pd.to_datetime(["2021", None])), "position 1 is missing"),
    ],
)
def test_bad_input_is_explained(X, message):
    with pytest.raises(DataError, match=message):
        as_panel(X)


def test_a_repeated_line_of_a_long_frame_is_named(long):
    with pytest.raises(DataError, match="'GDP', 'USA' has two values at 1991-Q1"):
        as_panel(pd.concat([long, long[:1]]))


def test_regressors_are_matched_by_period(panel):
    oil = pd.Series(np.arange(30.0), pd.date_range("1990-01-01", periods=30, freq="QE"), name="oil")
    for form in (oil, oil.to_frame(), oil.rename_axis("date").reset_index(), as_panel(oil)):
        exog = as_exog(form, panel.indexes["time"])
        assert exog.dims == ("time", "regressor")
        np.testing.assert_array_equal(exog.sel(regressor="oil"), np.arange(4, 20))


def test_regressors_without_dates_are_taken_in_order(panel):
    exog = as_exog(np.arange(32).reshape(16, 2), panel.indexes["time"])
    assert exog.sel(time="1991-04-01", regressor="x2") == 3


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (np.ones(15), "15 observations, but 16"),
        (np.ones((16, 2, 2)), "shape"),
        (np.r_[1, np.nan, np.ones(14)], "'x1' is missing or infinite at 1991-Q2"),
        (pd.Series(1.0, pd.period_range("1991Q2", periods=20, freq="Q")), "first 1991-Q1"),
        (pd.Series(1.0, pd.period_range("1991-01", periods=60, freq="M")), "another frequency"),
    ],
)
def test_bad_regressors_are_explained(panel, exog, message):
    with pytest.raises(DataError, match=message):
        as_exog(exog, panel.indexes["time"])
