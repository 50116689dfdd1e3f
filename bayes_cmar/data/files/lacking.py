"""Guards for a panel that keeps its missing cells, so that no slip in a file becomes missing data in silence."""

import difflib
import re

import numpy as np
import xarray as xr

from bayes_cmar.data.dates import date_label, month_step
from bayes_cmar.data.files.pieces import Origins
from bayes_cmar.data.labels import spelling
from bayes_cmar.data.validate import cell_name
from bayes_cmar.errors import DataError, MissingDataWarning
from bayes_cmar.support.alerts import warn

# Labels that are this alike, or have no more values than this, may be slips for the one whose gaps they fit.
_ALIKE, _FEW = 0.8, 3


def _warn(message: str) -> None:
    warn([MissingDataWarning(message)])


def check_strays(
    panel: xr.DataArray, origins: Origins, source: np.ndarray, j: int, labels: np.ndarray, places: np.ndarray
) -> None:
    """Look for a label of side j whose values all fall where another label has no line.

    `labels` holds every value's label, and `places` its date and its position on the other side, or -1 for neither.
    """
    absent, own = np.moveaxis(source < 0, 1 + j, 0), list(panel.indexes[panel.dims[1 + j]])
    numbers = np.flatnonzero((places >= 0).all(axis=0))
    names, codes = np.unique(labels[numbers].astype(str), return_inverse=True)
    counts = np.bincount(codes)
    for label, holes in zip(own, absent, strict=True):
        fits = np.bincount(codes, holes[tuple(places[:, numbers])]) == counts
        for code in np.flatnonzero(fits & (counts <= (~holes).sum())):
            name, place = str(names[code]), origins.find(numbers[codes == code][0])[0]
            message = f"The label {name!r} ({place}) has values only where {label!r} has none."
            if spelling(name) == spelling(label):
                raise DataError(f"{message} If they are one series, spell them alike.")
            if counts[code] <= _FEW or difflib.SequenceMatcher(None, spelling(name), spelling(label)).ratio() >= _ALIKE:
                _warn(f"{message} If it is mistyped, correct it: those values now count as missing.")


def warn_of_holes(panel: xr.DataArray, origins: Origins, source: np.ndarray) -> None:
    """Name what may be a slip among the missing cells: a line that is absent, an odd date, or an unseen error."""
    seen, time = panel.notnull().to_numpy(), panel.indexes["time"]
    inside = np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1]
    if (unwritten := inside & (source < 0)).any():
        _warn(
            f"No line or column holds {cell_name(panel, int(unwritten.argmax()))}, though that series has values "
            f"before and after. In all, {unwritten.sum():,} such values count as missing. Check that no label or date "
            "is mistyped."
        )
    written = (source >= 0).sum(axis=(1, 2))
    if (
        month_step(time) is None
        and (odd := np.flatnonzero(4 * written < np.median(written))).size
        and not unwritten.any()
    ):
        _warn(f"Few series have a line for {date_label(time[odd[0]], time)}. Check that this date is not mistyped.")
    old = [piece for piece in origins.pieces if re.search(r"\.xls\b.*, sheet ", piece.origin, re.IGNORECASE)]
    if old and (inside & ~seen & (source >= 0)).any():
        _warn(
            f"In {old[0].origin}, an error such as #REF! cannot be told from a blank, and counts as missing. Save the "
            "workbook as .xlsx to have such cells checked."
        )
