"""The three axes of a panel: its dates, row labels and column labels."""

import datetime
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_cmar.data.date_text import looks_like_date, parse_dates
from bayes_cmar.data.dates import date_label
from bayes_cmar.errors import DataError

_TIME_NAME = re.compile(
    r"(?:(?:obs|observation|ref|trade|trading)[ _]?)?"
    r"(?:dates?|datetime|timestamp|time(?:[ _]?period)?|periode?|période|year|quarter|month|week|day"
    r"|datum|zeit|jahr|quartal|monat|année|fecha|año|entry|yyyymm(?:dd)?|caldt)",
    re.IGNORECASE,
)


def is_time_name(name: object) -> bool:
    """Say whether a column's name announces dates."""
    return bool(_TIME_NAME.fullmatch(str(name)))


def as_dates(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the dates in an index, without a time zone, or None if it holds something else."""
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="start")
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    present = index.dropna()
    if present.empty or isinstance(index, pd.MultiIndex):
        return None
    if isinstance(present[0], datetime.date):
        return pd.DatetimeIndex(index).tz_localize(None)
    if pd.api.types.is_numeric_dtype(index):
        # The numbers 1990, 1991, ... may as well count observations, unless their name says otherwise.
        named = is_time_name(index.name) and index.name != "time"
        if not (named or present.min() > 99_999) or (present % 1 != 0).any():
            return None
        if not all(looks_like_date(str(value)) for value in present.unique()):
            return None
    elif not looks_like_date(str(present[0]).strip()):
        return None
    return parse_dates([str(value).strip() for value in index], lambda i: f"position {i}")


def time_axis(index: pd.Index) -> pd.Index:
    """Return increasing dates, or 0, ..., T - 1 if the index has no dates."""
    dates = as_dates(index)
    if dates is not None or pd.api.types.is_numeric_dtype(index):
        _check_order(index if dates is None else dates)
    if dates is None:
        return pd.Index(np.arange(len(index)), name="time")
    return pd.DatetimeIndex(dates.to_numpy(), name="time")


def label_axis(labels: Iterable[object] | None, size: int, prefix: str, what: str) -> list[str]:
    """Return unique strings: the labels, or `prefix` numbered from 1 if there are none."""
    if labels is None or (isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(size))):
        return [f"{prefix}{number}" for number in range(1, size + 1)]
    names = pd.Index([_label_text(label) for label in labels])
    if names.has_duplicates:
        raise DataError(f"The {what} label {names[names.duplicated()][0]!r} appears twice. Rename one.")
    return list(names)


def _label_text(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(map(_label_text, label))
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _check_order(time: pd.Index) -> None:
    if time.hasnans:
        raise DataError(f"The date at position {int(time.isna().argmax())} is missing.")
    calendar = time.unique().sort_values()
    if time.has_duplicates:
        raise DataError(f"The date {date_label(time[time.duplicated()][0], calendar)} appears twice.")
    if not time.is_monotonic_increasing:
        at = int(np.argmax(time[1:] < time[:-1]))
        raise DataError(
            f"The dates are not in order: {date_label(time[at + 1], calendar)} comes after "
            f"{date_label(time[at], calendar)}. Sort the data, oldest first."
        )
