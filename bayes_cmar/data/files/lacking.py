"""Guards for a panel that keeps its missing cells, so that no slip in a file becomes missing data in silence."""

import re
from collections import Counter

import numpy as np
import xarray as xr

from bayes_cmar.core.missing import within_span
from bayes_cmar.data.files.pieces import Origins
from bayes_cmar.data.files.sheets import Sheet
from bayes_cmar.data.labels import look_alike, spelling
from bayes_cmar.data.missing import sparse_dates
from bayes_cmar.data.validate import cell_name
from bayes_cmar.errors import DataError, MissingDataWarning
from bayes_cmar.support.alerts import warn

# A label with no more dates or lines than this may be a slip.
_FEW = 3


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
            if len(np.unique(places[0, numbers[codes == code]])) <= _FEW or look_alike(name, label):
                _warn(f"{message} If it is mistyped, correct it: those values now count as missing.")


def warn_of_short_lines(sheet: Sheet, lines: list[int]) -> None:
    """Name one of these lines that has fewer cells than others: a lost separator moves the values after it."""
    lengths = {line: sheet.lengths[line] for line in lines}
    usual = max(lengths.values())
    if sheet.delimiter and (short := [line for line, length in lengths.items() if length < usual]):
        _warn(
            f"{sheet.origin}, line {short[0]} has {lengths[short[0]]} cells, where others have {usual}. Its last cells "
            "count as missing. If a cell was lost before those, the later values are in the wrong columns."
        )


def warn_of_dropped_labels(name: str, kept: list[str], counts: Counter[str]) -> None:
    """Name a rare label that `where` leaves out, if it looks like one that is `kept`."""
    for stray in (label for label, count in counts.items() if count <= _FEW and label not in kept):
        for label in kept:
            if counts[label] > 2 * _FEW and look_alike(stray, label):
                _warn(f"where leaves out {stray!r} under {name!r}. If it is a slip for {label!r}, correct it.")


def warn_of_holes(panel: xr.DataArray, origins: Origins, source: np.ndarray) -> None:
    """Name what may be a slip among the missing cells: a line that is absent, an odd date, or an unseen error."""
    seen, time = panel.notnull().to_numpy(), panel.indexes["time"]
    inside = within_span(seen)
    if (unwritten := inside & (source < 0)).any():
        _warn(
            f"No line or column holds {cell_name(panel, int(unwritten.argmax()))}, though that series has values "
            f"before and after. In all, {unwritten.sum():,} such values count as missing. Check that no label or date "
            "is mistyped."
        )
    if not unwritten.any():
        warn(sparse_dates(time, (source >= 0).sum(axis=(1, 2))))
    old = [piece for piece in origins.pieces if re.search(r"\.xls\b.*, sheet ", piece.origin, re.IGNORECASE)]
    if old and (inside & ~seen & (source >= 0)).any():
        _warn(
            f"In {old[0].origin}, an error such as #REF! cannot be told from a blank, and counts as missing. Save the "
            "workbook as .xlsx to have such cells checked."
        )
