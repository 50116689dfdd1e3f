"""The calendar behind a time index: its labels, its continuation and its gaps."""

import numpy as np
import pandas as pd

# Markets close for holidays, and New York closed for a week in September 2001.
LONGEST_CLOSURE_DAYS = 14
# pandas' name for the period of so many months.
PERIODS = {1: "M", 3: "Q", 12: "Y"}


def month_step(time: pd.Index) -> int | None:
    """Return the months between dates (12, 3, 1, ...), or None if the dates do not go by months."""
    if not isinstance(time, pd.DatetimeIndex) or len(time) < 2:
        return None
    months = np.diff(time.year * 12 + time.month)
    days = np.diff(time.to_numpy()) / np.timedelta64(1, "D")
    # Dates four weeks apart can fall in distinct months for a year.
    if months.min() < 1 or days.min() < 24 or (len(days) > 1 and (days == 28).all()):
        return None
    return int(months.min())


def date_label(value: object, time: pd.Index) -> str:
    """Write one date as briefly as the frequency of `time` allows: "1991-Q1", "2021-07-01"."""
    if not isinstance(time, pd.DatetimeIndex):
        return str(value)
    date = pd.Timestamp(np.asarray(value)[()])
    step = month_step(time)
    if step is None:
        return f"{date:%Y-%m-%d}" if time.is_normalized else f"{date:%Y-%m-%d %H:%M:%S}"
    if step % 12 == 0:
        return str(date.year)
    return f"{date.year}-Q{date.quarter}" if step == 3 else f"{date:%Y-%m}"


def first_season(time: pd.Index, seasons: int) -> int:
    """Return the 0-based calendar season of the first date, or 0 if a year has not `seasons` dates."""
    step = month_step(time)
    if step is None or step * seasons != 12:
        return 0
    return int((time[0].month - 1) // step)


def future_dates(time: pd.Index, steps: int) -> pd.Index:
    """Continue a time index.

    Parameters
    ----------
    time : pandas.Index
        Increasing dates or integers.
    steps : int
        How many dates to add.

    Returns
    -------
    pandas.Index
        The next `steps` dates. Trading days continue on the days of the week seen in the last year;
        future holidays are not known, so none is skipped.
    """
    ahead = np.arange(1, steps + 1)
    if not isinstance(time, pd.DatetimeIndex):
        stride = time[-1] - time[-2] if len(time) > 1 else 1
        return pd.Index(time[-1] + stride * ahead, name=time.name)
    if months := month_step(time):
        dates = _future_months(time, months * ahead)
    elif (stride := _usual_stride(time)) == pd.Timedelta(days=1):
        dates = pd.date_range(time[-1] + stride, periods=steps, freq=_working_week(time))
    else:
        dates = pd.date_range(time[-1] + stride, periods=steps, freq=stride)
    return pd.DatetimeIndex(dates, name=time.name).as_unit(time.unit)


def first_gap(time: pd.Index) -> int | None:
    """Return the position after which dates are first missing. Weekends and holidays are no gap."""
    if len(time) < 3:
        return None
    if not isinstance(time, pd.DatetimeIndex):
        strides = np.diff(time)
        wide = strides > strides.min()
    elif months := month_step(time):
        wide = np.diff(time.year * 12 + time.month) > months
    else:
        strides, usual = np.diff(time.to_numpy()), _usual_stride(time)
        never_closes = (
            usual == pd.Timedelta(days=1) and np.bincount(time.day_of_week, minlength=7).min() > len(time) / 10
        )
        if usual <= pd.Timedelta(days=1) and not never_closes:
            wide = strides > pd.Timedelta(days=LONGEST_CLOSURE_DAYS)
        else:
            # A holiday moves a weekly date by a few days.
            wide = strides > 1.75 * usual
    return int(wide.argmax()) if wide.any() else None


def _usual_stride(time: pd.DatetimeIndex) -> pd.Timedelta:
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
