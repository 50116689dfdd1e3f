"""The season of each date, which is the same whichever other dates are absent."""

import numpy as np
import pandas as pd

from bayes_cmar.data.dates import is_intraday, month_step, usual_stride

_A_MONDAY = np.datetime64("1970-01-05")


def season_numbers(time: pd.Index, seasons: int, later: pd.Index | None = None) -> np.ndarray:
    """The seasons, from 0, of the local times `time` and then of those in `later`, which follow its calendar.

    If the seasons fill a year, a week or a day, the first is January's, Monday's or the day's first. Otherwise it
    is the first date's. Without dates, seasons go by position.
    """
    every = time if later is None else time.append(later)
    if not isinstance(time, pd.DatetimeIndex):
        return np.arange(len(every)) % seasons
    stride = usual_stride(time)
    time, every = time.tz_localize(None), every.tz_localize(None)
    if months := month_step(time):
        ticks = (every.year * 12 + every.month - 1).to_numpy() // months
        cycles = [12 / months]
    elif stride == pd.Timedelta(days=7) and seasons == 52:
        return np.minimum(every.isocalendar()["week"].to_numpy(dtype=int), 52) - 1
    elif stride >= pd.Timedelta(days=7):
        # A holiday moves a weekly date by a few days, and half-months differ in length.
        ticks, cycles = np.cumsum([0, *np.maximum(np.rint((every[1:] - every[:-1]) / stride), 1)]).astype(int), []
    else:
        ticks, cycles = _working_ticks(time, every, stride)
    return (ticks if seasons in cycles else ticks - ticks[0]) % seasons


def _working_ticks(time: pd.DatetimeIndex, every: pd.DatetimeIndex, stride: pd.Timedelta) -> tuple[np.ndarray, list]:
    """Count the usual times of day on the usual weekdays. Also return how many there are in a day and in a week."""
    counts = np.bincount(time.day_of_week, minlength=7)
    days = counts > counts.max() / 4
    ticks = np.busday_count(_A_MONDAY, every.to_numpy().astype("datetime64[D]"), weekmask=days.tolist())
    slots = 1
    if is_intraday(time):
        hours = np.unique(np.rint((time - time.normalize()) / stride * 12))
        slots = len(hours)
        ticks = ticks * slots + np.searchsorted(hours, np.rint((every - every.normalize()) / stride * 12))
    # Every other day, or every fifth hour, is one step of several ticks.
    step = int(pd.Series(np.diff(ticks[: len(time)])).mode().iloc[0])
    if step > 1:
        return np.rint((ticks - ticks[0]) / step).astype(int), []
    return ticks, [slots, slots * days.sum()]
