"""A panel's calendar: its times with their zone and frequency, the times that follow, and how others match them."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.dates import (
    PERIODS,
    RECENT,
    date_label,
    first_gap,
    future_dates,
    is_intraday,
    month_step,
    shown_frequency,
    usual_stride,
)
from bayes_cmar.data.times import as_dates
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data


@dataclass(frozen=True, eq=False)
class Calendar:
    """Increasing times. They carry no zone, since plots and netCDF files cannot hold one.

    Attributes
    ----------
    time : dates, or 0, ..., T - 1.
    time_zone : the zone in which `time` is stated, if one was given. It is UTC for several times a day, since a
        local clock repeats an hour each autumn.
    local_zone : the zone in which the times were given, whose days and hours are the seasons.
    frequency : the index's own, where the dates alone do not show it.
    """

    time: pd.Index
    time_zone: str | None = None
    local_zone: str | None = None
    frequency: pd.DateOffset | None = None

    @classmethod
    def of(cls, index: pd.Index, attrs: Mapping[Any, Any] | None = None) -> "Calendar":
        """The calendar of any index. `attrs` are those that `coordinate` gave it, if it came from there."""
        attrs = attrs or {}
        dates = dates_in(index, attrs)
        if dates is None:
            _report_lost_index(index)
            return cls(pd.Index(np.arange(len(index)), name="time"))
        _check_order(dates)
        frequency = _frequency_from(attrs["frequency"]) if "frequency" in attrs else _hidden_frequency(dates)
        if dates.tz is None:
            return cls(_bare(dates), attrs.get("time_zone"), attrs.get("local_zone"), frequency)
        zone = _zone_name(dates)
        if is_intraday(dates):
            return cls(_bare(dates.tz_convert("UTC")), "UTC", zone or "UTC", frequency)
        return cls(_bare(dates), zone, zone, frequency)

    @classmethod
    def of_array(cls, array: xr.DataArray) -> "Calendar":
        """The calendar of an array whose ``time`` is a `coordinate`."""
        time, attrs = array.indexes["time"], array["time"].attrs
        frequency = _frequency_from(attrs["frequency"]) if "frequency" in attrs else None
        return cls(time, attrs.get("time_zone"), attrs.get("local_zone"), frequency)

    @property
    def dated(self) -> bool:
        return isinstance(self.time, pd.DatetimeIndex)

    @property
    def coordinate(self) -> xr.Variable:
        """The times for an array, with all else in attributes, so that slicing and saving keep it."""
        attrs: dict[str, Any] = {"time_zone": self.time_zone, "local_zone": self.local_zone}
        if not self.dated:
            attrs["observations"] = int(self.time[-1]) + 1
        if self.frequency is not None:
            attrs["frequency"] = _frequency_text(self.frequency)
        return xr.Variable("time", self.time.to_numpy(), {name: value for name, value in attrs.items() if value})

    @property
    def local(self) -> pd.Index:
        """The times on the local clock, with their zone if they have one."""
        if not (self.dated and self.time_zone):
            return self.time
        standard = np.zeros(len(self.time), dtype=bool)
        instants = self.time.tz_localize(self.time_zone, ambiguous=standard, nonexistent="shift_forward")
        return instants.tz_convert(self.local_zone)

    def _at(self, times: pd.Index) -> "Calendar":
        """This calendar at other `times`, which are local if they have no zone."""
        if self.dated and self.time_zone:
            times = times.tz_localize(self.local_zone) if times.tz is None else times
            times = times.tz_convert(self.time_zone)
        return replace(self, time=_bare(times) if self.dated else times)

    def following(self, steps: int) -> "Calendar":
        """The next `steps` times."""
        local = self.local
        if self.dated and not is_intraday(local):
            # Days keep their hour on the local clock, whatever that does.
            local = local.tz_localize(None)
            if self.time_zone == self.local_zone:
                return replace(self, time=future_dates(local, steps, self.frequency))
        return self._at(future_dates(local, steps, self.frequency))

    def following_by(self, other: "Calendar", steps: int) -> "Calendar":
        """The next `steps` times: those expected, or else those of `other`, which may know of a holiday."""
        expected = self.following(steps)
        if not (self.dated and other.dated) or month_step(self.time) or (other.positions(expected) >= 0).all():
            return expected
        own, theirs = _comparable(self, other)
        later = theirs[theirs > own[-1]][:steps]
        joined = own[-RECENT:].append(later)
        fits = len(later) == steps and first_gap(joined) == first_gap(own[-RECENT:])
        if not fits or (joined[1:] - joined[:-1])[-steps:].min() < usual_stride(own) / 2:
            return expected
        return self._at(later)

    def positions(self, wanted: "Calendar") -> np.ndarray:
        """Where each of the `wanted` dates is among these, or -1. Months, quarters and years match anywhere in them."""
        if bool(self.time_zone) != bool(wanted.time_zone) and (is_intraday(self.time) or is_intraday(wanted.time)):
            zone = self.local_zone or wanted.local_zone
            warn_of_data(
                f"Only one of the data and the regressors has a time zone, so both were taken to be in {zone}."
            )
        needed, own = _comparable(wanted, self)
        step = month_step(needed)
        if step in PERIODS and month_step(own) == step:
            needed, own = (times.tz_localize(None).to_period(PERIODS[step]) for times in (needed, own))
        elif step is not None and len(own) > 1 and month_step(own) != step:
            raise DataError(
                "The exogenous regressors have another frequency than the data. Resample them, by the mean or "
                "the last value of each period, say."
            )
        if own.has_duplicates or needed.has_duplicates:
            raise DataError("A time is repeated when the clocks go back. Give the data and the regressors a time zone.")
        return own.get_indexer(needed)


def dates_in(index: pd.Index, attrs: Mapping[Any, Any]) -> pd.DatetimeIndex | None:
    """The dates in an array's index, if any. A slice of our own observation numbers may look like years."""
    counted = pd.api.types.is_numeric_dtype(index) and index.max() < attrs.get("observations", -np.inf)
    return None if counted else as_dates(index)


def on_one_clock(times: list[pd.Index]) -> list[pd.Index]:
    """Several tables' times, ready to join. If their zones differ, instants go to the first's and days lose theirs."""
    zones = [getattr(time, "tz", None) for time in times]
    if len(set(map(str, zones))) == 1:
        return times
    if None not in zones and not all(time.is_normalized for time in times):
        return [time.tz_convert(zones[0]) for time in times]
    if any(is_intraday(time.unique()) for time in times):
        raise DataError("Some of the tables give a time zone and some do not. Give it in all of them, or in none.")
    return [time.tz_localize(None) for time in times]


def _comparable(first: Calendar, second: Calendar) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Both sets of times on the first's clock: as instants if both have a zone, unless both are just dates."""
    one, two = first.local, second.local
    if one.tz is not None and two.tz is not None and not (one.is_normalized and two.is_normalized):
        return one, two.tz_convert(one.tz)
    return one.tz_localize(None), two.tz_localize(None)


def _bare(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.tz_localize(None).to_numpy(), name="time")


def _zone_name(dates: pd.DatetimeIndex) -> str | None:
    """A name from which pandas can make the zone again. dateutil's zones know only their file."""
    for name in (str(dates.tz), str(dates.tz).partition("zoneinfo/")[2].rstrip("')")):
        try:
            dates[:1].tz_convert(name)
        except (KeyError, ValueError):
            continue
        return name or None
    return None


def _hidden_frequency(dates: pd.DatetimeIndex) -> pd.DateOffset | None:
    shown = shown_frequency(dates) is not None and not getattr(dates.freq, "holidays", None)
    return None if shown else dates.freq


def _frequency_text(frequency: pd.DateOffset) -> str:
    """JSON, since pandas' short names leave out weekdays, holidays and opening hours."""
    settings = {name: value for name, value in frequency.kwds.items() if name != "calendar"}
    if isinstance(settings.get("offset"), datetime.timedelta):
        settings["offset"] = settings["offset"].total_seconds()

    def plain(value: Any) -> Any:
        return f"{value:%H:%M}" if isinstance(value, datetime.time) else str(value)

    return json.dumps({"kind": type(frequency).__name__, "n": frequency.n, **settings}, default=plain)


def _frequency_from(text: str) -> pd.DateOffset | None:
    """None for an attribute that is somebody else's, such as "monthly"."""
    try:
        settings = json.loads(text)
        if "offset" in settings:
            settings["offset"] = datetime.timedelta(seconds=settings["offset"])
        return getattr(pd.offsets, settings.pop("kind"))(**settings)
    except (ValueError, TypeError, KeyError, AttributeError):
        return None


def _report_lost_index(index: pd.Index) -> None:
    """Observations are about to be numbered from 0. Say so if the index told more than their order."""
    if isinstance(index, pd.TimedeltaIndex):
        index = index.total_seconds()
    if not pd.api.types.is_numeric_dtype(index):
        warn_of_data(f"The index holds labels such as {index[0]!r}, which are not dates. Observations count from 0.")
        return
    _check_order(index)
    if (at := first_gap(index)) is not None:
        warn_of_data(
            f"The index has no dates, and jumps from {index[at]:g} to {index[at + 1]:g}. The model treats the two as "
            "consecutive, and counts any seasons straight through."
        )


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
