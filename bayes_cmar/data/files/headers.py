"""The labels of value columns: one header row, two, or a grid spelled out in one."""

import itertools
import re
from collections.abc import Sequence

from bayes_cmar.data.files.sheets import Row
from bayes_cmar.data.files.tables import Table
from bayes_cmar.data.times import is_time_name
from bayes_cmar.errors import DataError

type Levels = list[list[str]]

_SEPARATORS = ("|", " - ", "__", ":", "/", "_", ".", ", ", " ", "-")
_SORT = re.compile(r"(?P<low>small|lo[a-z]+)|(?P<high>big|hi[a-z]+)|(?P<name>[a-z]+)(?P<rank>\d+)", re.IGNORECASE)


def header_levels(table: Table, columns: list[int]) -> Levels:
    """Return one or two lists of labels that tell `columns` apart, or none if the table has no header.

    Rows of units, of group names and of titles are passed over.
    """
    rows = [row for row in table.header_rows if any(row[j] for j in columns)][-3:]
    if not rows or (table.time is None and len(columns) > 1 and not any(any(row[1:]) for row in rows)):
        return []
    singles = [row for row in rows if _identify([[row[j] for j in columns]])]
    if singles:
        best = max(reversed(singles), key=lambda row: _likeness_to_names(row, table.time))
        names = [best[j] for j in columns]
        # One label written out over every column is a panel of one row.
        above = [row[j] for row in rows[: rows.index(best)][-1:] for j in columns]
        return [above, names] if len(above) > 1 and len(set(above)) == 1 and above[0] else [names]
    for upper, lower in itertools.combinations(rows, 2):
        # A merged cell is saved in its first column only.
        spread = [upper[columns[0]]]
        for j in columns[1:]:
            spread.append(upper[j] or spread[-1])
        if _identify(levels := [spread, [lower[j] for j in columns]]):
            return levels
    raise _unclear_header(table, rows[-1], columns)


def split_names(names: list[str]) -> tuple[Levels, bool] | None:
    """Split names like GDP_USA into two levels if they suggest a grid, and say if they clearly are one."""
    grids = []
    for separator, split in itertools.product(_SEPARATORS, (str.partition, str.rpartition)):
        pairs = [[part.strip() for part in split(name, separator)[::2]] for name in names]
        whole = [pair for pair in pairs if all(pair)]
        d1, d2 = (len({pair[side] for pair in whole}) for side in (0, 1))
        if min(d1, d2) > 1 and len(whole) >= max(4, d1 * d2 / 2):
            filled = len(whole) / (d1 * d2)
            levels = [
                [pair[side] if all(pair) else name for pair, name in zip(pairs, names, strict=True)] for side in (0, 1)
            ]
            grids.append((len(whole) == len(names) and filled > 0.75, filled, levels))
    if not grids:
        return None
    clear, _, levels = max(grids, key=lambda grid: grid[:2])
    return levels, clear


def french_grid(names: list[str]) -> Levels | None:
    """Read the two sorts from names like SMALL LoBM, ME1 BM2, ..., whose corners have no numbers."""
    pairs = [[_SORT.fullmatch(word) for word in name.split()] for name in names]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        return None
    sorts = [[match for pair in pairs if (match := pair[side])] for side in (0, 1)]
    prefixes = [{match["name"] for match in sort} - {None} for sort in sorts]
    if any(len(prefix) != 1 for prefix in prefixes) or all(match["rank"] for match in sorts[0]):
        return None
    largest = [max(int(match["rank"] or 0) for match in sort) for sort in sorts]
    # In a 2 × 3 sort the third column occurs only in corners, so its number is never written.
    for extra in ((0, 0), (0, 1), (1, 0), (1, 1)):
        sizes = [size + more for size, more in zip(largest, extra, strict=True)]
        levels = [
            [f"{name}{match['rank'] or (1 if match['low'] else size)}" for match in sort]
            for sort, (name,), size in zip(sorts, prefixes, sizes, strict=True)
        ]
        numbered_corner = any(
            all(match["rank"] in ("1", str(size)) for match, size in zip(pair, sizes, strict=True))
            for pair in zip(*sorts, strict=True)
        )
        if _identify(levels) and not numbered_corner:
            return levels
    return None


def _identify(levels: Sequence[Sequence[str]]) -> bool:
    keys = list(zip(*levels, strict=True))
    return all(map(all, keys)) and len(set(keys)) == len(keys)


def _likeness_to_names(row: Row, time: int | None) -> tuple[bool, int]:
    plain = sum(bool(cell) and cell[0] not in "([%" for cell in row)
    return time is not None and is_time_name(row[time]), plain


def _unclear_header(table: Table, row: Row, columns: list[int]) -> DataError:
    for j in columns:
        if not row[j]:
            line = int((table.cells[:, j] != "").argmax())
            return DataError(
                f"{table.cells[line, j]!r} ({table.place(line, j)}) is in a column without a name. Name the "
                "column, or check that line for an extra separator or an unquoted comma in a number."
            )
    names = [row[j] for j in columns]
    name = next(name for name in names if names.count(name) > 1)
    places = [str(j + 1) for j in columns if row[j] == name]
    return DataError(f"In {table.sheet.origin}, columns {' and '.join(places)} are all named {name!r}. Rename them.")
