"""Laying out a table with a line for each series and the dates across the top."""

import itertools
from dataclasses import replace

import numpy as np

from bayes_cmar.data.files.headers import grid_levels
from bayes_cmar.data.files.keys import (
    Filter,
    all_names,
    count_distinct,
    is_note_name,
    is_remark_name,
    keys_named,
    needed_keys,
)
from bayes_cmar.data.files.numbers import is_missing, is_number
from bayes_cmar.data.files.options import Options, find_name
from bayes_cmar.data.files.pieces import HEADERS, Key, Piece, level_keys
from bayes_cmar.data.files.tables import Table
from bayes_cmar.data.files.times import MERGED_SHARE, last_filled, line_times
from bayes_cmar.data.files.values import read_values, warn_of_unused_columns
from bayes_cmar.support.alerts import warn_of_data


def across_piece(table: Table, options: Options, where: Filter, room: int) -> Piece | None:
    """Lay out a turned table, or return None if `where` keeps none of it."""
    origin = table.sheet.origin
    before = _fill_merged([_key(table, i) for i in table.head], origin)
    after = [_key(table, i) for i in table.skipped]
    if options.time_column is not None:
        find_name(options.time_column, all_names(before), "time_column")
    kept = np.broadcast_to(where.keep(before + after, origin)[0], table.cells.shape[1] - 1)
    if options.value_column is not None:
        known = list(dict.fromkeys(label for key in before for label in key.distinct()))
        label = known[find_name(options.value_column, known, "value_column")]
        kept = kept & np.any([key.labels[0] == label for key in before], axis=0)
    if not kept.any():
        return None
    series = np.flatnonzero(kept)
    before, after = ([key.of_columns(series) for key in keys] for keys in (before, after))
    keys, columns = before + after, (series + 1).tolist()
    asked = keys_named(options.sides(all_names(keys)), keys, origin)
    # Numbers under "2001*" are a date that could not be read, not labels.
    strays = [key for key in before if any(map(str.isdigit, key.name)) and any(map(is_number, key.distinct()))]
    named = asked + keys_named(options.where, keys, origin)
    warn_of_unused_columns(table, [key.name for key in strays + after if key not in named])

    candidates = [key for key in before if key not in strays and any(key.distinct())]
    axes = None if asked or len(before) > 4 else _nearest(candidates)
    french = False
    if axes is None:
        labels = {key: key.labels[0] for key in candidates + asked}
        axes = needed_keys(np.zeros(len(series)), labels, asked, room) or candidates[-1:]
    else:
        plain = [list(key.labels[0]) for key in axes]
        levels, order, french = grid_levels(table, plain, options, room)
        columns = [columns[k] for k in order]
        moved = {key: key.of_columns(np.array(order)) for key in keys}
        keys, axes = list(moved.values()), [moved[key] for key in axes]
        axes = axes[-len(levels) :] if levels[-1] == plain[-1] else level_keys(HEADERS, levels)
    spare = [key for key in keys if key not in axes]
    if not asked:
        axes = [replace(key, aliases=(name,)) for key, name in zip(axes, HEADERS, strict=False)] + axes[len(HEADERS) :]

    table = _without_other_frequencies(table, columns)
    piece = read_values(table, line_times(table, 0, options.date_order)[0], columns, options, french=french)
    return replace(piece, axes=axes, spare=spare, across=True)


def _key(table: Table, row: int) -> Key:
    name, *labels = (table.sheet.rows[row] + [""] * table.sheet.width)[: table.cells.shape[1]]
    return Key(name or f"column {table.sheet.lines[row]}", np.array([labels], dtype=object))


def _fill_merged(keys: list[Key], origin: str) -> list[Key]:
    """Repeat the outer labels that are written only once. They stand before a key that every line has."""
    inner = next((k for k, key in enumerate(keys) if all(key.distinct()) and len(key.distinct()) > 1), 0)
    filled = []
    for key in keys[:inner]:
        blank = key.labels[0] == ""
        if blank[0] or is_remark_name(key.name):
            filled.append(key)
            continue
        if 0 < blank.mean() < MERGED_SHARE:
            warn_of_data(f"In {origin}, blank labels under {key.name!r} were read as repeating the label above.")
        filled.append(key.of_columns(last_filled(blank)))
    return filled + keys[inner:]


def _nearest(keys: list[Key]) -> list[Key] | None:
    """Of a few keys, return the one or two next to the values that identify each line, as in a header."""
    near = [key for key in keys[-3:] if all(key.distinct()) and not is_note_name(key.name)]
    near = [key for key in near if not all(label[0] in "([%" for label in key.distinct())] or near
    for k, key in reversed(list(enumerate(near))):
        if len(key.distinct()) == key.labels.size:
            one_row = k > 0 and key.labels.size > 1 and len(near[k - 1].distinct()) == 1
            return [near[k - 1], key] if one_row else [key]
    for pair in itertools.combinations(near, 2):
        if count_distinct([key.labels[0] for key in pair]) == pair[0].labels.size:
            return list(pair)
    return None


def _without_other_frequencies(table: Table, columns: list[int]) -> Table:
    """Where 2001 stands beside 2001-Q1, keep the kinds of period in which the chosen series have values."""
    periods = table.periods()
    if periods is None:
        return table
    filled = np.array([not all(map(is_missing, line)) for line in table.cells[:, columns]])
    return table.of_lines(np.isin(periods, periods[filled])) if filled.any() else table
