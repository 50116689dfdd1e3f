"""Exogenous regressors, matched to the dates of a panel or of its forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.frames import as_floats, as_pandas, with_time_index
from bayes_cmar.data.labels import label_axis
from bayes_cmar.data.panel import time_first
from bayes_cmar.errors import DataError

_WHAT = "The exogenous regressors"


@dataclass(frozen=True, eq=False)
class Regressors:
    """Regressors as a user gave them: `values` (n, m), with their names and their own calendar."""

    values: np.ndarray
    names: list[str]
    calendar: Calendar

    @classmethod
    def of(cls, exog: object) -> "Regressors":
        """From an array (T,) or (T, m), a series, a table or a DataArray. Unnamed ones are x1, x2, ..."""
        exog, attrs = as_pandas(exog), {}
        if not isinstance(exog, pd.Series | pd.DataFrame):
            array = time_first(exog if isinstance(exog, xr.DataArray) else xr.DataArray(as_floats(exog, _WHAT)))
            if array.ndim == 3 and array.shape[2] == 1:
                array = array[:, :, 0]
            if array.ndim not in (1, 2):
                raise DataError(f"{_WHAT} must have shape (T,) or (T, m), but have {array.shape}.")
            exog, attrs = array.to_pandas(), array[array.dims[0]].attrs
        frame = with_time_index(pd.DataFrame(exog))
        if frame.empty:
            raise DataError(f"{_WHAT} are empty: their shape is {frame.shape}.")
        names = label_axis(frame.columns, frame.shape[1], "x", "regressor")
        return cls(as_floats(frame, _WHAT), names, Calendar.of(frame.index, attrs))

    def on(self, calendar: Calendar, unused: int = 0) -> xr.DataArray:
        """The values (time, regressor) at the times of `calendar`, of which the first `unused` may be missing.

        They are matched by date if both sides have dates, and are otherwise taken in order.
        """
        time, own, values = calendar.time, self.calendar.time, self.values
        if calendar.dated and self.calendar.dated:
            positions = self.calendar.positions(calendar)
            if (absent := positions[unused:] < 0).any():
                raise DataError(
                    f"{_WHAT} lack {absent.sum()} of the dates needed, first "
                    f"{date_label(time[unused:][absent][0], time)}. They run from {date_label(own[0], own)} to "
                    f"{date_label(own[-1], own)}."
                )
            values = np.where(positions[:, None] < 0, np.nan, values[positions])
        elif len(values) != len(time):
            raise DataError(f"{_WHAT} have {len(values)} observations, but {len(time)} are needed.")
        for date, regressor in np.argwhere(~np.isfinite(values[unused:]))[:1]:
            raise DataError(
                f"The exogenous regressor {self.names[regressor]!r} is missing or infinite at "
                f"{date_label(time[unused + date], time)}."
            )
        coords = {"time": calendar.coordinate, "regressor": self.names}
        return xr.DataArray(values, dims=("time", "regressor"), coords=coords)
