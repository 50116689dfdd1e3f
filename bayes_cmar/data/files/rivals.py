"""Values that compete for one cell of the panel: what tells them apart, and whether one may be picked."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.dates import month_step
from bayes_cmar.data.files.keys import where_example
from bayes_cmar.data.files.pieces import Origins, Piece
from bayes_cmar.data.validate import cell_name
from bayes_cmar.errors import DataError
from bayes_cmar.support.arguments import listing


def pick_values(
    panel: xr.DataArray, origins: Origins, numbers: np.ndarray, cells: np.ndarray, values: np.ndarray, duplicates: str
) -> np.ndarray:
    """Mark one value for each cell. `duplicates` may pick only among values that nothing tells apart.

    Parameters
    ----------
    numbers, cells, values : ndarray
        For each value in the selection: its number in `origins`, its cell of the flattened panel, and itself.
    """
    kept = ~pd.Index(cells).duplicated("last" if duplicates == "last" else "first")
    winners = np.flatnonzero(kept)[pd.Index(cells[kept]).get_indexer(cells[~kept])]
    losers = np.flatnonzero(~kept)
    unequal = (values[winners] != values[losers]) & ~(np.isnan(values[winners]) & np.isnan(values[losers]))
    if duplicates != "error":
        winners, losers = winners[unequal], losers[unequal]
    if not len(losers):
        return kept
    pairs = np.sort([numbers[winners], numbers[losers]], axis=0)
    found = _told_apart(origins, pairs)
    if found is None and duplicates != "error":
        return kept
    systematic = unequal.sum() > max(2, kept.sum() / 2)
    at, advice = found or (0, _untold_advice(origins, pairs[:, 0], systematic))
    both = " and ".join(f"{text!r} ({place})" for place, text in map(origins.find, pairs[:, at]))
    raise DataError(f"There are two values for {cell_name(panel, cells[losers[at]])}: {both}. {advice}")


def _told_apart(origins: Origins, pairs: np.ndarray) -> tuple[int, str] | None:
    """Return the first pair (2, k) of values that are not of one series, and what to do about it."""
    names = dict.fromkeys(key.name for piece in origins.pieces for key in piece.keys)
    telling = {}
    for name in names:
        first, second = (origins.labels(side, name) for side in pairs)
        if (differ := pd.notna(first) & pd.notna(second) & (first != second)).any():
            telling[name] = differ, pd.unique(np.r_[first[differ], second[differ]])
    if telling:
        name, *others = telling
        differ, labels = telling[name]
        more = f" Such values also differ in {listing(others, 5)}." if others else ""
        return int(differ.argmax()), (
            f"The column {name!r} tells them apart ({listing(labels, 8)}). Keep one of its labels, as in "
            f"{where_example(name, labels[0])}, or add it to rows_from or cols_from.{more}"
        )
    first, second = (origins.gather(side, _frequency) for side in pairs)
    if (differ := pd.notna(first) & pd.notna(second) & (first != second)).any():
        return int(differ.argmax()), (
            "They belong to periods of different lengths. Keep one frequency: choose a sheet with table, or "
            "delete the other lines."
        )
    first, second = (origins.gather(side, _header_line) for side in pairs)
    if (shared := pd.notna(first) & (first == second)).any():
        at = int(shared.argmax())
        piece, _, column = origins.locate(pairs[0, at])
        places = " and ".join(origins.find(number)[0].rpartition(" ")[2] for number in pairs[:, at])
        return at, (
            f"The columns {places} are all named {piece.axes[-1].labels[0, column]!r}. Rename them, or leave "
            "that name out of rows and cols."
        )
    return None


def _frequency(piece: Piece) -> object:
    if piece.periods is not None:
        return piece.periods[:, None]
    if not isinstance(piece.time, pd.DatetimeIndex) or piece.time.nunique() < 2:
        return None
    return month_step(piece.time.unique().sort_values()) or 0


def _header_line(piece: Piece) -> object:
    """Identify the lines under a header. Two values from one line have columns of the same name."""
    if piece.across or piece.cells is None:
        return None
    return np.array([[f"{id(piece)} {line}"] for line in range(len(piece.values))], dtype=object)


def _untold_advice(origins: Origins, pair: np.ndarray, systematic: bool) -> str:
    first, second = (origins.locate(number)[0] for number in pair)
    if first is not second:
        return (
            'They come from different tables. Choose one with table, or add "file" or "sheet" to rows_from or '
            "cols_from. Tables that continue one series must not overlap, unless you say which wins with duplicates."
        )
    if systematic:
        return "Most cells have several values, so the file seems to lack a column of labels, or part of its dates."
    return 'No column tells them apart. Delete one, or give duplicates="first" or duplicates="last".'
