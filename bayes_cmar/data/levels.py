"""Turning returns into levels, and levels into logs."""

import numpy as np
import xarray as xr

from bayes_cmar.data.files.options import find_name, split_names
from bayes_cmar.data.validate import cell_name
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data


def cumulate(panel: xr.DataArray, returns: str, levels: str) -> xr.DataArray:
    """Turn simple returns, in "percent" or as a "fraction", into 100·Σ log(1 + r) or 100·Π(1 + r)."""
    r = panel.to_numpy() / (100 if returns == "percent" else 1)
    if (ruined := r <= -1).any():
        cell = int(ruined.argmax())
        advice = 'If the file holds per cents, give returns="percent".' if returns == "fraction" else ""
        raise DataError(
            f"The return of {cell_name(panel, cell)} is {100 * r.flat[cell]:g}%, which leaves nothing to "
            f"compound. {advice or 'Leave it out with start, end, rows or cols.'}"
        )
    if (typical := np.median(np.abs(r))) > 0.3:
        warn_of_data(f'The typical return is {typical:.0%}. Check that these are returns, and in "{returns}".')
    elif returns == "percent" and r.min() < 0 and r.std() < 0.001 and np.abs(r).max() < 0.005:
        warn_of_data(f'No return exceeds {np.abs(r).max():.2%}. If the file holds fractions, give returns="fraction".')
    growth = np.cumsum(np.log1p(r), axis=0)
    return panel.copy(data=100 * (growth if levels == "log" else np.exp(growth))).assign_attrs(levels=levels)


def take_logs(panel: xr.DataArray, names: list[str]) -> xr.DataArray:
    """Take natural logarithms of the named rows or columns, or of everything for ["all"]."""
    rows, cols = list(panel.indexes["row"]), list(panel.indexes["col"])
    if names == ["all"] and "all" not in rows:
        names = rows
    chosen = np.zeros(panel.shape, dtype=bool)
    for name in split_names(names, rows + cols):
        # A label that both sides have means the row.
        if (at := find_name(name, rows + cols, "log")) < len(rows):
            chosen[:, at] = True
        else:
            chosen[:, :, at - len(rows)] = True
    values = panel.to_numpy().copy()
    if (undefined := chosen & (values <= 0)).any():
        cell = int(undefined.argmax())
        raise DataError(
            f"The value of {cell_name(panel, cell)} is {values.flat[cell]:g}, which has no logarithm. "
            "Leave it out of log."
        )
    np.log(values, out=values, where=chosen)
    return panel.copy(data=values).assign_attrs(levels="log")
