import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_cmar.data.date_text import parse_bound, parse_dates
from bayes_cmar.data.dates import date_label, first_gap, future_dates
from bayes_cmar.data.seasons import season_numbers
from bayes_cmar.errors import DataError, SpecificationError

days = st.dates(pd.Timestamp("1930").date(), pd.Timestamp("2020").date())


@pytest.mark.parametrize(
    "freq", ["YS", "YE", "6MS", "QS", "QE", "MS", "ME", "BME", "BMS", "W-FRI", "28D", "D", "B", "h"]
)
@given(start=days)
def test_regular_calendars_continue_and_have_no_gap(freq, start):
    time = pd.DatetimeIndex(pd.date_range(start, periods=36, freq=freq).to_numpy())
    assert list(future_dates(time[:30], 6)) == list(time[30:])
    assert first_gap(time) is None
    if freq not in ("B", "h"):
        assert first_gap(time.delete(10)) == 9


def test_trading_days_continue_over_the_weekend():
    time = pd.bdate_range("2021-06-01", "2021-07-30").drop("2021-07-05")
    assert first_gap(time) is None
    assert first_gap(time.delete(range(10, 22))) == 9
    assert list(future_dates(time, 2)) == list(pd.to_datetime(["2021-08-02", "2021-08-03"]))


def test_integers_continue():
    assert list(future_dates(pd.RangeIndex(5), 2)) == [5, 6]
    assert (date_label(3, pd.RangeIndex(5)), season_numbers(pd.RangeIndex(5), 4)[0]) == ("3", 0)


@pytest.mark.parametrize(
    ("freq", "label", "seasons"),
    [("YE", "1991", (0, 0)), ("QE", "1991-Q3", (2, 0)), ("MS", "1991-08", (0, 7)), ("B", "1991-08-01", (0, 0))],
)
def test_labels_and_seasons_follow_the_frequency(freq, label, seasons):
    time = pd.date_range("1991-08-01", periods=9, freq=freq)
    assert date_label(time[0], time) == date_label(time.to_numpy()[0], time) == label
    assert (season_numbers(time, 4)[0], season_numbers(time, 12)[0]) == seasons


@pytest.mark.parametrize(
    ("texts", "first"),
    [
        *((text, "1991-04-01") for text in ["199104", "1991-Q2", "1991q2", "Q2 1991", "2Q91", "1991M04"]),
        *((text, "1991-04-01") for text in ["Apr-91", "April 1991", "04/1991", "01.04.1991", "1991-W14"]),
        *((text, "1991-03-31") for text in ["19910331", "31/03/91", "3/31/1991", "31. März 1991", "31mar1991"]),
        ("March 31, 1991", "1991-03-31"),
        ("1991 [YR1991]", "1991-01-01"),
        ("1991Q2 [YR1991Q2]", "1991-04-01"),
        ("3/31/1991 1:30 PM", "1991-03-31 13:30"),
        ("1991-03-31T00:00:00+05:30", "1991-03-31 00:00+05:30"),
        ("1991-03-31 00:00+01:00|1991-04-01 00:00+02:00", "1991-03-31"),
        ("2021-10-31 02:00+02:00|2021-10-31 02:00+01:00", "2021-10-31 00:00Z"),
        ("1991:02|1991:03|1991:04|1992:01", "1991-04-01"),
        ("1991:02|1991:05", "1991-02-01"),
        ("1991.1|1991.09", "1991-10-01"),
        ("01/04/1991|01/07/1991|01/10/1991|01/01/1992", "1991-04-01"),
    ],
)
def test_forms_of_dates(texts, first):
    assert parse_dates(texts.split("|"), str)[0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ("01/02/2024|01/03/2024|01/04/2024", "date_order"),
        ("13/02/2024|02/14/2024", "one way"),
        ("2021-02-28|2021-02-30", r"'2021-02-30' \(1\) is not a date of the calendar"),
        ("2021-12|2021-13", "not a date of the calendar"),
        ("1991:01|1991:02", "a month or a quarter"),
        ("2021-Q4|2021-Q5", "is not a date"),
    ],
)
def test_unclear_dates_are_refused(texts, message):
    with pytest.raises(DataError, match=message):
        parse_dates(texts.split("|"), str)


@pytest.mark.parametrize(
    ("bound", "last"),
    [
        (2021, "2021-12-31"),
        ("2021-06", "2021-06-30"),
        ("2021-Q1", "2021-03-31"),
        (pd.Timestamp("2021-06"), "2021-06-01"),
    ],
)
def test_a_bound_is_its_whole_period(bound, last):
    assert f"{parse_bound(bound, 'end').end_time:%Y-%m-%d %H}" == f"{last} 23"


def test_an_unclear_bound_is_refused():
    with pytest.raises(SpecificationError, match="start='01/02/2021'"):
        parse_bound("01/02/2021", "start")
