"""What a column of times means. Files, tables, arrays and regressors all ask here, so that they agree."""

import datetime
import re
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from bayes_cmar.data.date_text import Place, looks_like_date, parse_dates
from bayes_cmar.support.alerts import warn_of_data

# Excel's day numbers for 1908 to 2119. Smaller numbers count observations, or are years.
SERIALS = (3_000, 80_000)
# Whole numbers in this range are years even without a name that says so.
_USUAL_YEARS = (1800, 2100)
_YEAR_NAME = "year|jahr|année|año"
_TIME_NAME = re.compile(
    r"(?:(?:obs|observation|ref|trade|trading)[ _]?)?"
    r"(?:dates?|datetime|timestamp|time(?:[ _]?period)?|periode?|période|quarter|month|week|day"
    rf"|datum|zeit|quartal|monat|fecha|entry|yyyymm(?:dd)?|caldt|{_YEAR_NAME})",
    re.IGNORECASE,
)


def is_time_name(name: object) -> bool:
    """Say whether a column's name announces dates."""
    return bool(_TIME_NAME.fullmatch(str(name)))


def parts_of_year(names: Collection[str]) -> list[str]:
    """Which of these lower-case column names complete a column of years."""
    if "month" in names:
        return [part for part in ("month", "day") if part in names]
    return [part for part in ("quarter", "week") if part in names][:1]


def with_parts(years: np.ndarray, parts: list[str], column: Callable[[str], np.ndarray]) -> np.ndarray:
    """Join the text of `years` and of each of the `parts` into dates such as 1991-Q2."""
    for part in parts:
        mark = {"quarter": "-Q", "week": "-W"}.get(part, "-")
        numbers = [re.sub(r"^[qwm](?=\d)", "", cell, flags=re.IGNORECASE) for cell in column(part)]
        years = years + np.array([mark + cell.zfill(2 if part == "week" else 1) for cell in numbers], dtype=object)
    return years


def read_times(cells: np.ndarray, name: str, source: str, place: Place, date_order: str | None = None) -> pd.Index:
    """Read text that is known to give the time of each line: dates, or else whole numbers that count observations.

    `name` is the column's, and `source` and `place` say where the text and each cell of it stand.
    """
    distinct = pd.unique(cells)
    if not all(re.fullmatch(r"-?\d{1,9}(\.\d+)?", cell) for cell in distinct):
        return parse_dates(list(cells), place, date_order)
    numbers = cells.astype(float)
    whole = (numbers % 1 == 0).all()
    if _are_quarters(numbers):
        numbers, whole = numbers // 10 + (numbers % 10 - 1) / 4, False
    if SERIALS[0] <= numbers.min() and numbers.max() <= SERIALS[1]:
        return _excel_dates(numbers, source)
    if whole and re.fullmatch(_YEAR_NAME, name, re.IGNORECASE) and numbers.min() < 1000:
        if numbers.min() > 1:
            return _from_months(12 * numbers)
        warn_of_data(f"The years in {source} start at {numbers.min():.0f}, so they were taken to count observations.")
    if whole and (numbers.min() < 1000 or np.mean([looks_like_date(cell) for cell in distinct]) < 0.5):
        return pd.Index(numbers.astype(int))
    if not whole and _are_fractions_of_years(numbers):
        return _from_months(12 * numbers)
    return parse_dates(list(cells), place, date_order)


def as_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the dates in an index or column, with their time zone, or None if it holds something else."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="start")
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.MultiIndex | pd.TimedeltaIndex) or (present := index.dropna()).empty:
        return None
    if pd.api.types.is_numeric_dtype(index):
        if not _numbers_may_be_dates(present):
            return None
    elif not (isinstance(present[0], datetime.date) or looks_like_date(as_text(present[:1])[0])):
        return None
    source = "the index" if index.name is None else repr(index.name)
    times = read_times(as_text(index), str(index.name), source, lambda i: f"position {i}")
    return times if isinstance(times, pd.DatetimeIndex) else None


def as_text(values: pd.Index | pd.Series) -> np.ndarray:
    """Times as a file would hold them."""
    codes, distinct = values.factorize(use_na_sentinel=False)
    return np.array([re.sub(r"^(-?\d+)\.0$", r"\1", str(value).strip()) for value in distinct], dtype=object)[codes]


def _numbers_may_be_dates(index: pd.Index) -> bool:
    """Numbers in memory often just count lines, and a slice of them can look like years."""
    numbers = index.unique().to_numpy(dtype=float)
    whole, first, last = (numbers % 1 == 0).all(), numbers.min(), numbers.max()
    # Arrays call their first dimension "time" whatever it holds.
    if is_time_name(index.name) and index.name != "time" and whole:
        return bool(last < 1e9)
    if first < 1000:
        return False
    if _are_quarters(numbers) or (not whole and _are_fractions_of_years(numbers)):
        return True
    if not all(map(looks_like_date, as_text(index.unique()))):
        return False
    if not whole or first > 99_999 or (_USUAL_YEARS[0] <= first and last <= _USUAL_YEARS[1]):
        return True
    found = f"The index holds the numbers {first:.0f} to {last:.0f}, which were taken"
    if isinstance(index, pd.RangeIndex):
        warn_of_data(f'{found} to count observations. If they are years, name the index "year".')
        return False
    warn_of_data(f'{found} for years. Name the index "year" to confirm that, or drop it if it counts observations.')
    return True


def _are_quarters(numbers: np.ndarray) -> bool:
    """19911 to 19914 are quarters: day numbers would not keep to those last digits."""
    return set(numbers % 10) == {1, 2, 3, 4} and 1000 <= numbers.min() // 10 < numbers.max() // 10 < 2300


def _are_fractions_of_years(numbers: np.ndarray) -> bool:
    """R writes the second quarter of 1991 as 1991.25."""
    return np.allclose(12 * numbers, np.rint(12 * numbers), rtol=0, atol=0.07) and 1000 <= numbers.min() < 2300


def _from_months(months: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((np.rint(months).astype(int) - 12 * 1970).astype("datetime64[M]")).as_unit("us")


def _excel_dates(numbers: np.ndarray, source: str) -> pd.DatetimeIndex:
    dates = pd.DatetimeIndex(pd.Timestamp("1899-12-30") + pd.to_timedelta(numbers, unit="D").round("s"))
    warn_of_data(
        f"The dates in {source} are plain numbers, and were read as Excel's day numbers: "
        f"{numbers[0]:.0f} is {dates[0]:%Y-%m-%d}. If that is wrong, save them as dates."
    )
    return dates.as_unit("us")
