"""What a time index shows by itself: its step, its labels, its continuation and its gaps."""

import numpy as np
import pandas as pd

# Markets close for holidays, and New York closed for a week in September 2001.
LONGEST_CLOSURE_DAYS = 14
# pandas' name for the period of so many months.
PERIODS = {1: "M", 3: "Q", 12: "Y"}
# The latest dates, this many, say how the next will follow.
RECENT = 60


def month_step(time: pd.Index) -> int | None:
    """Return the months between dates (12, 3, 1, ...), or None if the dates do not go by months."""
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 2:
        return None
    days = np.diff(time.values) / np.timedelta64(1, "D")
    # Dates four weeks apart can fall in distinct months for a year.
    if days.min() < 24 or (len(days) > 1 and (days == 28).all()):
        return None
    return int(np.diff(time.year * 12 + time.month).min()) or None


def date_label(value: object, time: pd.Index) -> str:
    """Write one date as briefly as the frequency of `time` allows: "1991-Q1", "2021-07-01"."""
    if not isinstance(time, pd.DatetimeIndex):
        return str(value)
    date = value if isinstance(value, pd.Timestamp) else pd.Timestamp(np.asarray(value)[()])
    step = month_step(time)
    if step is None:
        return f"{date:%Y-%m-%d}" if time.is_normalized else f"{date:%Y-%m-%d %H:%M:%S}"
    if step % 12 == 0:
        return str(date.year)
    return f"{date.year}-Q{date.quarter}" if step == 3 else f"{date:%Y-%m}"


def span_in_words(time: pd.Index, dates: slice = slice(None)) -> str:
    first, last = (date_label(date, time) for date in time[dates][[0, -1]])
    return first if first == last else f"{first} to {last}"


def jump_in_words(time: pd.Index, at: int) -> str:
    return f"The dates jump from {span_in_words(time, slice(at, at + 2))}"


def period_word(time: pd.Index) -> str:
    """What one step of `time` is called, such as "quarter"."""
    if not isinstance(time, pd.DatetimeIndex):
        return "period"
    if step := month_step(time):
        return {1: "month", 3: "quarter", 12: "year"}.get(step, "period")
    return {1: "day", 7: "week"}.get(usual_stride(time) / pd.Timedelta(days=1), "period")


def is_intraday(time: pd.Index) -> bool:
    """Whether some day has several times."""
    return isinstance(time, pd.DatetimeIndex) and time.tz_localize(None).normalize().has_duplicates


def future_dates(time: pd.Index, steps: int, frequency: pd.DateOffset | None = None) -> pd.Index:
    """Continue a time index.

    Parameters
    ----------
    time : pandas.Index
        Increasing dates or integers.
    steps : int
        How many dates to add.
    frequency : pandas.DateOffset, optional
        The step that the dates were made with. Without it, the step is worked out from the latest dates.

    Returns
    -------
    pandas.Index
        The next `steps` dates. Trading days continue on the days of the week seen in the last year;
        future holidays are skipped only if `frequency` knows them.
    """
    ahead = np.arange(1, steps + 1)
    if not isinstance(time, pd.DatetimeIndex):
        stride = time[-1] - time[-2] if len(time) > 1 else 1
        return pd.Index(time[-1] + stride * ahead, name=time.name)
    if (months := month_step(time)) and not _follows(time, frequency) and not _is_named_weekday(time):
        dates = _future_months(time, months * ahead)
    else:
        dates = pd.date_range(time[-1], periods=steps + 1, freq=_step(time, frequency))
        dates = dates[dates > time[-1]][:steps]
    return pd.DatetimeIndex(dates, name=time.name, freq=None).as_unit(time.unit)


def shown_frequency(time: pd.DatetimeIndex) -> pd.DateOffset | None:
    """The frequency that pandas can tell from the dates alone."""
    return pd.DatetimeIndex(pd.DatetimeIndex(time, freq=None), freq="infer").freq


def _follows(time: pd.DatetimeIndex, frequency: pd.DateOffset | str | None) -> bool:
    """Whether steps of `frequency` give exactly the latest dates."""
    recent = time[-RECENT:]
    return frequency is not None and pd.date_range(recent[0], periods=len(recent), freq=frequency).equals(recent)


def _is_named_weekday(time: pd.DatetimeIndex) -> bool:
    """Whether the dates are, say, the third Friday of each month."""
    return isinstance(shown_frequency(time[-RECENT:]), pd.offsets.WeekOfMonth)


def _step(time: pd.DatetimeIndex, frequency: pd.DateOffset | None) -> pd.DateOffset | pd.Timedelta | str:
    stride, week = usual_stride(time), _working_week(time)
    if _follows(time, frequency):
        return frequency
    if stride == pd.Timedelta(days=1):
        return week
    candidates = [shown_frequency(time[-RECENT:]), "SMS", "SME", week]
    return next((step for step in candidates if _follows(time, step)), stride)


def first_gap(time: pd.Index) -> int | None:
    """Return the position after which dates are first missing. Weekends and holidays are no gap."""
    if len(time) < 3:
        return None
    if not isinstance(time, pd.DatetimeIndex):
        strides = np.diff(time)
        wide = strides > 1.01 * strides.min()
    elif months := month_step(time):
        wide = np.diff(time.year * 12 + time.month) > months
    else:
        strides, usual = time[1:] - time[:-1], usual_stride(time)
        never_closes = (
            usual == pd.Timedelta(days=1) and np.bincount(time.day_of_week, minlength=7).min() > len(time) / 10
        )
        if usual <= pd.Timedelta(days=1) and not never_closes:
            wide = strides > pd.Timedelta(days=LONGEST_CLOSURE_DAYS)
        else:
            # A holiday moves a weekly date by a few days.
            wide = strides > 1.75 * usual
    return int(wide.argmax()) if wide.any() else None


def usual_stride(time: pd.DatetimeIndex) -> pd.Timedelta:
    """The most common time between two dates."""
    if len(time) < 2:
        return pd.Timedelta(days=1)
    return pd.Series(time[1:] - time[:-1]).mode().iloc[0]


def _working_week(time: pd.DatetimeIndex) -> pd.offsets.CustomBusinessDay:
    recent = time[time > time[-1] - pd.Timedelta(days=365)]
    return pd.offsets.CustomBusinessDay(
        weekmask=[day in recent.day_of_week or (day < 5 and len(recent) < 10) for day in range(7)]
    )


def _future_months(time: pd.DatetimeIndex, months: np.ndarray) -> list[pd.Timestamp]:
    """Step by months, keeping the day of the month, its end, or its first or last working day."""
    last, first = time[-1], time[-1].replace(day=1)
    anchor: pd.DateOffset
    if time.is_month_end.all():
        anchor = pd.offsets.MonthEnd(0)
    elif time.day.nunique() > 1 and time.day.min() >= 24 and (time.day_of_week < 5).all():
        anchor = pd.offsets.BMonthEnd(0)
    elif time.day.nunique() > 1 and time.day.max() <= 5 and (time.day_of_week < 5).all():
        anchor = pd.offsets.BMonthBegin(0)
    else:
        return [last + pd.DateOffset(months=int(n)) for n in months]
    return [first + pd.DateOffset(months=int(n)) + anchor for n in months]
