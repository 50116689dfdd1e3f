"""From laid-out tables to one panel, over the chosen rows, columns and dates."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.missing import complete_stretch, within_span
from bayes_cmar.data.calendars import on_one_clock
from bayes_cmar.data.dates import PERIODS, date_label, first_gap, jump_in_words, month_step
from bayes_cmar.data.files.keys import Sides, choose_sides, where_example
from bayes_cmar.data.files.lacking import check_strays, warn_of_holes
from bayes_cmar.data.files.numbers import is_missing
from bayes_cmar.data.files.options import ALIKE, Options, find_names, matches, split_names
from bayes_cmar.data.files.pieces import Key, Origins, Piece
from bayes_cmar.data.files.rivals import pick_values
from bayes_cmar.data.files.values import MISSING_CODES
from bayes_cmar.data.files.window import in_window
from bayes_cmar.data.labels import spelling
from bayes_cmar.data.limits import check_panel_size
from bayes_cmar.data.validate import KEEP_OFFER, cell_name
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.alerts import warn_of_data
from bayes_cmar.support.arguments import listing


def assemble(pieces: list[Piece], options: Options) -> xr.DataArray:
    """Return the panel, or say which cell is missing or doubled, or where the dates have a gap."""
    sides = choose_sides(pieces, options)
    row_keys, col_keys = [side.rows for side in sides], [side.cols for side in sides]
    rows, cols = _labels(pieces, row_keys, options.rows, "rows"), _labels(pieces, col_keys, options.cols, "cols")
    row, col = _codes(pieces, row_keys, rows), _codes(pieces, col_keys, cols)
    line_dates, calendar = _line_times(pieces).factorize(sort=True)
    date = np.repeat(line_dates, np.concatenate([np.full(len(p.values), p.values.shape[1]) for p in pieces]))
    values = np.concatenate([piece.values.ravel() for piece in pieces])
    unreadable = np.concatenate(
        [np.zeros(p.values.size, dtype=bool) if p.unreadable is None else p.unreadable.ravel() for p in pieces]
    )

    wanted = (row >= 0) & (col >= 0) & in_window(calendar, options.start, options.end)[date]
    present = wanted & (~np.isnan(values) | unreadable) if options.gaps == "skip" else wanted
    has_date = np.bincount(date[present], minlength=len(calendar)) > 0
    if options.keeps_missing:
        # Dates before the first value and after the last say nothing.
        used = np.bincount(date[wanted & (~np.isnan(values) | unreadable)], minlength=len(calendar)) > 0
        has_date &= within_span(used)
    if not has_date.any():
        raise DataError("The chosen rows, columns and dates have no values in common.")
    numbers = np.flatnonzero(wanted & has_date[date])
    shape = (int(has_date.sum()), len(rows), len(cols))
    check_panel_size(*shape)
    cells = np.ravel_multi_index(((np.cumsum(has_date) - 1)[date[numbers]], row[numbers], col[numbers]), shape)

    coords = [("time", calendar[has_date]), ("row", rows), ("col", cols)]
    panel, origins = xr.DataArray(np.full(shape, np.nan), coords=coords), Origins(pieces)
    kept = pick_values(panel, origins, numbers, cells, values[numbers], options.duplicates)
    source = np.full(shape, -1)
    source.flat[cells[kept]] = numbers[kept]
    panel.data.flat[cells[kept]] = values[numbers[kept]]
    _check_one_frequency(panel, origins, numbers[kept])
    alike = _alike(pieces, row_keys, rows, date) + _alike(pieces, col_keys, cols, date)
    hint = "".join(f"The labels {listing(group, 8)} differ {ALIKE}. " for group, _ in alike[:3])
    bad = ~np.isfinite(panel.to_numpy())
    if options.gaps == "error" and not (options.keeps_missing and isinstance(calendar, pd.DatetimeIndex)):
        _check_gaps(panel.indexes["time"], origins, source, hint)
    if options.keeps_missing:
        bad = np.isinf(panel.to_numpy())
        # Text is an error even where a second, blank line for its cell was kept.
        stray = unreadable[numbers] & np.isnan(panel.data.flat[cells])
        bad.flat[cells[stray]], source.flat[cells[stray]] = True, numbers[stray]
    _check_complete(panel, bad, origins, source, hint, skippable=not unreadable[numbers].any())
    if options.keeps_missing and panel.isnull().any():
        position = np.where(has_date, np.cumsum(has_date) - 1, -1)[date]
        for j, (keys, other) in enumerate(((row_keys, col), (col_keys, row))):
            known = _known(keys)
            labels = np.array(known)[_codes(pieces, keys, known)]
            check_strays(panel, origins, source, j, labels, np.where(np.isnan(values), -1, [position, other]))
        warn_of_holes(panel, origins, source)
    for group, apart in alike:
        if apart:
            warn_of_data(f"The labels {listing(group, 8)} differ {ALIKE}. If they are one series, spell them alike.")
    _warn_of_mixing(sides, origins, numbers[kept])
    _warn_of_codes(panel, origins, source)
    return panel.assign_attrs(pieces[0].attrs if len(pieces) == 1 else {})


def _known(keys: list[Key]) -> list[str]:
    return list(dict.fromkeys(label for key in keys for label in key.distinct()))


def _labels(pieces: list[Piece], keys: list[Key], chosen: list[str] | None, option: str) -> list[str]:
    """Return the labels of one side. If a chosen one belongs to another key, say so."""
    known = _known(keys)
    try:
        return known if chosen is None else [known[k] for k in find_names(chosen, known, option)]
    except SpecificationError:
        for key in pieces[0].keys:
            own = key.distinct()
            if all(matches(label, own) for label in split_names(chosen or [], own)) and key is not keys[0]:
                advice = f'It is a label of {key.name!r}, so give {option}_from="{key.name}".'
                known_here = f"The {option} now come from {keys[0].name!r} ({listing(known, 4)})"
                stray = split_names(chosen or [], own)[0]
                raise SpecificationError(f"{known_here}, which has no {stray!r}. {advice}") from None
        raise


def _codes(pieces: list[Piece], keys: list[Key], labels: list[str]) -> np.ndarray:
    """Return each value's position among `labels`, or -1 if its label is not one of them."""
    index = pd.Index(labels, dtype=object)
    codes = [
        np.broadcast_to(index.get_indexer(key.labels.ravel()).reshape(key.labels.shape), piece.values.shape)
        for piece, key in zip(pieces, keys, strict=True)
    ]
    return np.concatenate([code.ravel() for code in codes])


def _alike(pieces: list[Piece], keys: list[Key], labels: list[str], date: np.ndarray) -> list[tuple[list[str], bool]]:
    """Group the files' labels that may be spellings of one of `labels`, and say if they never share a date."""
    groups: dict[str, list[str]] = {spelling(label): [] for label in labels}
    for label in _known(keys):
        groups.get(spelling(label), []).append(label)
    found = []
    for group in [group for group in groups.values() if len(group) > 1][:8]:
        code = _codes(pieces, keys, group)
        dates = [np.unique(date[code == k]) for k in range(len(group))]
        found.append((group, sum(map(len, dates)) == len(np.unique(date[code >= 0]))))
    return found


def _line_times(pieces: list[Piece]) -> pd.Index:
    times = [piece.time for piece in pieces]
    dated = [isinstance(time, pd.DatetimeIndex) for time in times]
    if any(dated) and not all(dated):
        raise DataError(f"{pieces[dated.index(False)].place(0, 0)} has no date, but the other tables have dates.")
    times = on_one_clock(times)
    steps = {month_step(time.unique().sort_values()) for time in times}
    step = steps.pop() if len(steps) == 1 else None
    joined = times[0].append(times[1:])
    if step in PERIODS and month_step(joined.unique().sort_values()) != step:
        # One file dates a quarter by its first day, another by its last.
        return joined.tz_localize(None).to_period(PERIODS[step]).to_timestamp()
    return joined


def _check_one_frequency(panel: xr.DataArray, origins: Origins, numbers: np.ndarray) -> None:
    """Refuse years among quarters, where closing the gaps or cutting them off would only hide the mix."""
    if all(piece.periods is None for piece in origins.pieces):
        return
    if first_gap(panel.indexes["time"]) is None and panel.notnull().all():
        return
    periods = origins.gather(numbers, lambda piece: None if piece.periods is None else piece.periods[:, None])
    numbers, periods = numbers[pd.notna(periods)], periods[pd.notna(periods)]
    if len(set(periods)) < 2:
        return
    other = int((periods != periods[0]).argmax())
    advice = "Delete the lines of one of them."
    for key in origins.locate(numbers[0])[0].keys:
        labels = origins.labels(numbers, key.name)
        if len(set(zip(labels, periods, strict=True))) == len(set(labels)) == len(set(periods)):
            advice = f"The column {key.name!r} tells them apart. Keep one, as in {where_example(key.name, labels[0])}."
    raise DataError(
        f"The dates mix frequencies: {origins.find(numbers[0])[0]} is for a {periods[0]}, and "
        f"{origins.find(numbers[other])[0]} for a {periods[other]}. {advice}"
    )


def _check_gaps(time: pd.Index, origins: Origins, source: np.ndarray, hint: str) -> None:
    if (at := first_gap(time)) is not None:
        offer = f" {KEEP_OFFER}" if isinstance(time, pd.DatetimeIndex) else ""
        raise DataError(
            f"{jump_in_words(time, at)} ({origins.find(source[at + 1].max())[0]}). {hint}Keep to one side of the "
            f'gap with start or end, or give gaps="skip" to treat the two as consecutive.{offer}'
        )


def _check_complete(
    panel: xr.DataArray, bad: np.ndarray, origins: Origins, source: np.ndarray, hint: str, *, skippable: bool
) -> None:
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
    remedies = _remedies(panel, bad, skippable) + (f" {KEEP_OFFER}" if skippable and not np.isinf(panel).any() else "")
    raise DataError(f"There is no value for {cell_name(panel, cell)}: {cause}.{count} {hint}{remedies}")


def _remedies(panel: xr.DataArray, bad: np.ndarray, skippable: bool) -> str:
    """Suggest the options that would leave a complete panel."""
    remedies, time = [], panel.indexes["time"]
    if (dates := complete_stretch(panel.to_numpy())).stop:
        start, end = date_label(time[dates.start], time), date_label(time[dates.stop - 1], time)
        remedies.append(f'keep the longest complete run with start="{start}", end="{end}"')
    for dim, axes in (("row", (0, 2)), ("col", (0, 1))):
        labels, incomplete = panel.indexes[dim], bad.any(axis=axes)
        if incomplete.mean() <= 0.5:
            remedies.append(f"choose {dim}s without {listing(labels[incomplete])}")
        elif not incomplete.all():
            remedies.append(f"choose {dim}s among {listing(labels[~incomplete])}")
    if skippable and (bad.all(axis=(1, 2)) == bad.any(axis=(1, 2))).all() and not bad.all():
        remedies.append('leave out the dates without any value with gaps="skip"')
    return f"Correct the file, or {', or '.join(remedies or ['choose other rows and cols'])}."


def _warn_of_mixing(sides: list[Sides], origins: Origins, numbers: np.ndarray) -> None:
    """Name a dimension of the file that neither side uses, if the panel holds more than one of its labels."""
    for name in dict.fromkeys(key.name for side in sides for key in side.unused):
        labels = [label for label in pd.unique(origins.labels(numbers, name)) if label is not None]
        if len(labels) > 1:
            warn_of_data(
                f"The panel mixes values that differ in {name!r} ({listing(labels, 8)}). If that is not meant, "
                f"keep one, as in {where_example(name, labels[0])}."
            )


def _warn_of_codes(panel: xr.DataArray, origins: Origins, source: np.ndarray) -> None:
    coded = np.isin(panel.to_numpy(), (*MISSING_CODES, -9999.0))
    if coded.any():
        place, text = origins.find(source.flat[coded.argmax()])
        warn_of_data(f"{place} holds {text}, which was read as a number. If it stands for a missing value, clear it.")
