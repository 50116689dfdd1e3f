"""Prices that can be traded, and the calendar of a trading period."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.spec import Array
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.files.window import in_window
from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.validate import cell_name, check_panel, panel_warnings, without_offers
from bayes_cmar.errors import CMARWarning, DataError

# Without dates, observations are taken for trading days.
_DAYS_A_YEAR = 252
# Data may start this long after a formation window does, as they do when it starts on a holiday.
_SLACK = pd.Timedelta(days=7)
_ADVICE = 'To build prices from a file of returns, read it with returns="percent" and levels="price".'


def check_prices(panel: xr.DataArray, name: str = "price") -> None:
    """Refuse log levels, and values that are not positive."""
    if panel.attrs.get("levels") == "log":
        raise DataError(f"Trading needs {name}s, and these are log levels. {_ADVICE}")
    values = panel.to_numpy()
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        cell = int(bad.argmax())
        place, value = cell_name(panel, cell), values.flat[cell]
        if not np.isfinite(value):
            raise DataError(f"The {name} of {place} is missing or infinite.")
        raise DataError(f"The {name} of {place} is {value:g}, but prices must be positive. {_ADVICE}")


def _clock(time: pd.Index) -> pd.Index:
    return time if isinstance(time, pd.DatetimeIndex) else pd.RangeIndex(len(time))


def _months_before(time: pd.Index, months: int) -> pd.Index:
    dated = isinstance(time, pd.DatetimeIndex)
    return time - (pd.DateOffset(months=months) if dated else months * _DAYS_A_YEAR // 12)


@dataclass(frozen=True, eq=False)
class Period:
    """Prices from the first formation window to the last trading day. Days are positions in `panel`."""

    panel: xr.DataArray
    first: int
    formation: int

    @classmethod
    def of(cls, panel: xr.DataArray, start: Any, end: Any, formation: int) -> "Period":
        """Cut out the dates that trading from `start` to `end` needs, and check those alone."""
        time = panel.indexes["time"]
        clock = _clock(time)
        opening = _months_before(clock, formation)
        days = np.flatnonzero(in_window(time, start, end))
        lenient = start is not None and isinstance(time, pd.DatetimeIndex)
        ready = opening >= (clock[0] - _SLACK if lenient else clock[0])
        if start is None and ready[days].any():
            days = days[ready[days]]
        if not ready[days[0]]:
            raise DataError(
                f"Trading from {date_label(time[days[0]], time)} needs the {formation} months before it "
                f"to form the spread, but the prices start at {date_label(time[0], time)}. Give earlier "
                "prices, a later start or a shorter formation."
            )
        if len(days) < 2:
            raise DataError(f"The period holds one trading day, {date_label(time[days[0]], time)}. A trade needs two.")
        origin = int(clock.searchsorted(opening[days[0]]))
        used = panel[origin : days[-1] + 1]
        check_prices(used)
        if used[0].size < 2:
            raise DataError("A spread needs at least two series, and the prices hold one.")
        with without_offers():
            check_panel(used)
        return cls(used, int(days[0]) - origin, formation)

    @property
    def last(self) -> int:
        return len(self.panel) - 1

    @property
    def time(self) -> pd.Index:
        return self.panel.indexes["time"]

    @property
    def trading_time(self) -> pd.Index:
        return self.time[self.first :]

    @cached_property
    def prices(self) -> Array:
        """(days, cells), row by row."""
        return self.panel.to_numpy().reshape(len(self.panel), -1)

    @cached_property
    def years(self) -> Array:
        """The time that has passed at each day."""
        if isinstance(self.time, pd.DatetimeIndex):
            return ((self.time - self.time[0]) / pd.Timedelta(days=365)).to_numpy()
        return np.arange(len(self.time)) / _DAYS_A_YEAR

    @cached_property
    def warnings(self) -> list[CMARWarning]:
        return panel_warnings(self.panel)

    def label(self, day: int) -> str:
        return date_label(self.time[day], self.time)

    def window(self, day: int) -> slice:
        """The formation window for trading from `day`, which it does not include."""
        clock = _clock(self.time)
        return slice(int(clock.searchsorted(_months_before(clock[[day]], self.formation)[0])), day)

    def market_equity(self, market: Any) -> Array:
        """The value on each trading day of 1 put into the index `market` at the first day's close."""
        if np.ndim(market) == 1 and not isinstance(market, pd.Series):
            market = xr.DataArray(market).expand_dims("series", -1)
        index, wanted = as_panel(market), self.trading_time
        if index[0].size != 1:
            raise DataError(f"market must be one series of prices, but it holds {index[0].size}.")
        if (absent := ~wanted.isin(index.indexes["time"])).any():
            raise DataError(
                f"The market lacks {absent.sum()} of the trading days, first "
                f"{date_label(wanted[absent][0], self.time)}. It needs the same dates as the prices."
            )
        index = index.sel(time=wanted)
        check_prices(index, "market price")
        values = index.to_numpy().ravel()
        return values / values[0]
