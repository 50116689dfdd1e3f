"""Turning returns into levels, and levels into logs."""

import numpy as np
import xarray as xr

from bayes_cmar.core.missing import within_span
from bayes_cmar.data.files.options import find_name, split_names
from bayes_cmar.data.validate import cell_name
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data


def cumulate(panel: xr.DataArray, returns: str, levels: str) -> xr.DataArray:
    """Turn simple returns, in "percent" or as a "fraction", into 100·Σ log(1 + r) or 100·Π(1 + r)."""
    r = panel.to_numpy() / (100 if returns == "percent" else 1)
    seen = ~np.isnan(r)
    if (lost := ~seen & within_span(seen)).any():
        raise DataError(
            f"The return of {cell_name(panel, int(lost.argmax()))} is missing, so its later levels are unknown. "
            "Returns may start late or end early, but a series with holes must be given as levels."
        )
    if (ruined := r <= -1).any():
        cell = int(ruined.argmax())
        advice = 'If the file holds per cents, give returns="percent".' if returns == "fraction" else ""
        raise DataError(
            f"The return of {cell_name(panel, cell)} is {100 * r.flat[cell]:g}%, which leaves nothing to "
            f"compound. {advice or 'Leave it out with start, end, rows or cols.'}"
        )
    if (typical := np.median(np.abs(r[seen]))) > 0.3:
        warn_of_data(f'The typical return is {typical:.0%}. Check that these are returns, and in "{returns}".')
    elif returns == "percent" and r[seen].min() < 0 and r[seen].std() < 0.001 and np.abs(r[seen]).max() < 0.005:
        warn_of_data(
            f'No return exceeds {np.abs(r[seen]).max():.2%}. If the file holds fractions, give returns="fraction".'
        )
    growth = np.where(seen, np.nancumsum(np.log1p(r), axis=0), np.nan)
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
