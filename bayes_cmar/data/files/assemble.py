"""From laid-out tables to one complete panel, over the chosen rows, columns and dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.alerts import warn_of_data
from bayes_cmar.core.arguments import listing
from bayes_cmar.data.dates import PERIODS, date_label, first_gap, month_step
from bayes_cmar.data.files.layout import HEADERS, MISSING_CODES, Axis, Piece
from bayes_cmar.data.files.numbers import is_missing
from bayes_cmar.data.files.options import Options, find_name
from bayes_cmar.data.files.window import in_window
from bayes_cmar.data.limits import check_panel_size
from bayes_cmar.data.validate import cell_name
from bayes_cmar.errors import DataError


@dataclass(frozen=True)
class Origins:
    """Traces a value back to its file. Values are numbered through the pieces, line by line."""

    pieces: list[Piece]

    def find(self, number: int) -> tuple[str, str]:
        """Return where a value stands, and its text."""
        for piece in self.pieces:
            if number < piece.values.size:
                break
            number -= piece.values.size
        line, column = divmod(int(number), piece.values.shape[1])
        text = piece.values[line, column] if piece.cells is None else piece.cells[line, column]
        return piece.place(line, column), str(text)


def assemble(pieces: list[Piece], options: Options) -> xr.DataArray:
    """Return the panel, or say which cell is missing or doubled, or where the dates have a gap."""
    row_axes, col_axes = zip(*_two_axes(pieces, options), strict=True)
    row, rows = _codes(pieces, row_axes, options.rows, "rows")
    col, cols = _codes(pieces, col_axes, options.cols, "cols")
    line_dates, calendar = _line_times(pieces).factorize(sort=True)
    date = np.repeat(line_dates, np.concatenate([np.full(len(p.values), p.values.shape[1]) for p in pieces]))
    values = np.concatenate([piece.values.ravel() for piece in pieces])

    wanted = (row >= 0) & (col >= 0) & in_window(calendar, options.start, options.end)[date]
    present = wanted & ~np.isnan(values) if options.gaps == "skip" else wanted
    has_date = np.bincount(date[present], minlength=len(calendar)) > 0
    if not has_date.any():
        raise DataError("The chosen rows, columns and dates have no values in common.")
    numbers = np.flatnonzero(wanted & has_date[date])
    shape = (int(has_date.sum()), len(rows), len(cols))
    check_panel_size(*shape)
    cells = np.ravel_multi_index(((np.cumsum(has_date) - 1)[date[numbers]], row[numbers], col[numbers]), shape)

    coords = [("time", calendar[has_date]), ("row", rows), ("col", cols)]
    panel, origins = xr.DataArray(np.full(shape, np.nan), coords=coords), Origins(pieces)
    kept = ~pd.Index(cells).duplicated("last" if options.duplicates == "last" else "first")
    if options.duplicates == "error" and not kept.all():
        raise _duplicate(panel, origins, numbers, cells, int(kept.argmin()))
    source = np.full(shape, -1)
    source.flat[cells[kept]] = numbers[kept]
    panel.data.flat[cells[kept]] = values[numbers[kept]]
    if options.gaps == "error":
        _check_gaps(panel.indexes["time"], origins, source)
    _check_complete(panel, origins, source)
    _warn_of_codes(panel, origins, source)
    return panel.assign_attrs(pieces[0].attrs if len(pieces) == 1 else {})


def _two_axes(pieces: list[Piece], options: Options) -> list[tuple[Axis, Axis]]:
    """Give each piece's axis of rows and of columns: those named, and then the others in order."""
    # The name of a lone value column labels nothing, unless nothing else does.
    all_lone = all(piece.values.shape[1] == 1 for piece in pieces)
    asked = {"rows_from": options.rows_from, "cols_from": options.cols_from}
    single = Axis("", np.array([["c1"]], dtype=object))
    pairs = []
    for piece in pieces:
        names = [axis.name for axis in piece.axes]
        lone = piece.values.shape[1] == 1 and len(names) > (1 if all_lone else 2)
        named = [None if name is None else find_name(name, names, option) for option, name in asked.items()]
        others = [k for k in range(len(names)) if k not in named and not (lone and names[k] in HEADERS)]
        if None in named and len(others) > named.count(None):
            raise DataError(
                f"The values in {piece.place(0, 0).partition(', line')[0]} differ by {listing(names)}, but a "
                "panel has two dimensions besides time. Name them with rows_from and cols_from, choose one "
                "column with value_column, or choose one sheet with table."
            )
        rest = (piece.axes[k] for k in others)
        first, second = (next(rest, single) if k is None else piece.axes[k] for k in named)
        pairs.append((Axis("", np.array([["r1"]], dtype=object)) if first is single else first, second))
    return pairs


def _codes(
    pieces: list[Piece], axes: tuple[Axis, ...], chosen: list[str] | None, option: str
) -> tuple[np.ndarray, list[str]]:
    """Return each value's position among the labels, or -1 if it is not chosen, and the labels."""
    labels = [str(label) for label in pd.unique(np.concatenate([axis.labels.ravel() for axis in axes]))]
    if chosen is not None:
        labels = list(dict.fromkeys(labels[find_name(name, labels, option)] for name in chosen))
    index = pd.Index(labels, dtype=object)
    codes = [
        np.broadcast_to(index.get_indexer(axis.labels.ravel()).reshape(axis.labels.shape), piece.values.shape)
        for piece, axis in zip(pieces, axes, strict=True)
    ]
    return np.concatenate([code.ravel() for code in codes]), labels


def _line_times(pieces: list[Piece]) -> pd.Index:
    times = [piece.time for piece in pieces]
    dated = [isinstance(time, pd.DatetimeIndex) for time in times]
    if any(dated) and not all(dated):
        raise DataError(f"{pieces[dated.index(False)].place(0, 0)} has no date, but the other tables have dates.")
    steps = {month_step(time.unique().sort_values()) for time in times}
    step = steps.pop() if len(steps) == 1 else None
    joined = times[0].append(times[1:])
    if step in PERIODS and month_step(joined.unique().sort_values()) != step:
        # One file dates a quarter by its first day, another by its last.
        return joined.to_period(PERIODS[step]).to_timestamp()
    return joined


def _duplicate(panel: xr.DataArray, origins: Origins, numbers: np.ndarray, cells: np.ndarray, at: int) -> DataError:
    both = [origins.find(number) for number in numbers[cells == cells[at]][:2]]
    return DataError(
        f"There are two values for {cell_name(panel, cells[at])}: "
        f"{' and '.join(f'{text!r} ({place})' for place, text in both)}. Delete one, or give "
        'duplicates="first" or duplicates="last". If another column tells them apart, name it with rows_from '
        "or cols_from."
    )


def _check_gaps(time: pd.Index, origins: Origins, source: np.ndarray) -> None:
    if (at := first_gap(time)) is not None:
        raise DataError(
            f"The dates jump from {date_label(time[at], time)} to {date_label(time[at + 1], time)} "
            f"({origins.find(source[at + 1].max())[0]}). Keep to one side of the gap with start or end, or "
            'give gaps="skip" to treat the two as consecutive.'
        )


def _check_complete(panel: xr.DataArray, origins: Origins, source: np.ndarray) -> None:
    bad = ~np.isfinite(panel.to_numpy())
    if not bad.any():
        return
    cell = int(bad.argmax())
    cause = "no line or column holds it"
    if source.flat[cell] >= 0:
        place, text = origins.find(source.flat[cell])
        cause = f"{place} holds {text!r}" if text else f"{place} is blank"
        if not is_missing(text):
            cause += ", which is a code for a missing value" if "-99" in text else ", which is not a finite number"
    count = f" In all, {bad.sum():,} values are missing." if bad.sum() > 1 else ""
    raise DataError(f"There is no value for {cell_name(panel, cell)}: {cause}.{count} {_remedies(panel, bad)}")


def _remedies(panel: xr.DataArray, bad: np.ndarray) -> str:
    """Suggest the options that would leave a complete panel."""
    remedies, time = [], panel.indexes["time"]
    edges = np.flatnonzero(np.diff(np.r_[True, bad.any(axis=(1, 2)), True])).reshape(-1, 2)
    if len(edges):
        first, stop = max(edges, key=lambda run: run[1] - run[0])
        start, end = date_label(time[first], time), date_label(time[stop - 1], time)
        remedies.append(f'keep the longest complete run with start="{start}", end="{end}"')
    hint = ""
    for dim, axes in (("row", (0, 2)), ("col", (0, 1))):
        labels, incomplete = panel.indexes[dim], bad.any(axis=axes)
        if incomplete.mean() <= 0.5:
            remedies.append(f"choose {dim}s without {listing(labels[incomplete])}")
        elif not incomplete.all():
            remedies.append(f"choose {dim}s among {listing(labels[~incomplete])}")
        spelling = labels.str.normalize("NFKC").str.casefold().str.replace(r"[\s.,;]", "", regex=True)
        if spelling.has_duplicates:
            hint = f"The labels {listing(labels[spelling.duplicated(keep=False)], 8)} may be spellings of one. "
    if (bad.all(axis=(1, 2)) == bad.any(axis=(1, 2))).all() and not bad.all():
        remedies.append('leave out the dates without any value with gaps="skip"')
    return f"{hint}Correct the file, or {', or '.join(remedies or ['choose other rows and cols'])}."


def _warn_of_codes(panel: xr.DataArray, origins: Origins, source: np.ndarray) -> None:
    coded = np.isin(panel.to_numpy(), (*MISSING_CODES, -9999.0))
    if coded.any():
        place, text = origins.find(source.flat[coded.argmax()])
        warn_of_data(f"{place} holds {text}, which was read as a number. If it stands for a missing value, clear it.")
