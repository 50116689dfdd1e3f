"""Turning a sheet whose dates run across the top, so that they run down."""

import re
from dataclasses import dataclass

from bayes_cmar.data.files.numbers import without_flag
from bayes_cmar.data.files.sheets import Row, Sheet
from bayes_cmar.errors import DataError

# A corner such as unit,geo\TIME_PERIOD names the keys before the backslash, and what runs across after it.
_CORNER = re.compile(r"([^\\]+)\\[^\\]+")


@dataclass(frozen=True)
class Turned:
    """A turned sheet. Its rows are the `labels` columns before the dates, the `dates`, and any columns after them."""

    sheet: Sheet
    labels: int
    dates: int


def turn(sheet: Sheet, top: int, dates: range) -> Turned:
    """Turn the table whose header is row `top`, with `dates` among its columns."""
    header = sheet.rows[top]
    lines, sections = _series_lines(sheet, top, dates.start)
    rows = [sheet.rows[i] for i in (top, *lines)]
    turned = Sheet(sheet.origin, sheet.delimiter, across=[sheet.lines[i] for i in (top, *lines)])

    def column(j: int) -> Row:
        return [row[j] if j < len(row) else "" for row in rows]

    if len(set(sections)) > 1 and len({tuple(row[: dates.start]) for row in rows}) < len(rows):
        turned.add(1, ["section", *sections])
    corner = _CORNER.fullmatch(header[dates.start - 1])
    for j in range(dates.start):
        for key in _split_key(corner[1], column(j)[1:]) if corner and j == dates.start - 1 else [column(j)]:
            turned.add(j + 1, key)
    labels = len(turned.rows)
    for j in dates:
        # Only under such a corner is a letter after a number surely a flag. Elsewhere it may be a unit.
        turned.add(j + 1, list(map(without_flag, column(j))) if corner else column(j))
    count = len(turned.rows) - labels
    for j in range(dates.stop, max(map(len, rows))):
        turned.add(j + 1, column(j))
    return Turned(turned, labels, count)


def _series_lines(sheet: Sheet, top: int, labels: int) -> tuple[list[int], list[str]]:
    """Return the rows that are series, with or without values, and the title line above each."""
    header, below = sheet.rows[top], range(top + 1, len(sheet.rows))
    valued = [sheet.rows[i] for i in below if len(sheet.rows[i]) > labels]
    always = [j for j in range(labels) if all(row[j] for row in valued)]
    lines, sections = [], []
    section = sheet.rows[top - 1][0] if top and len(sheet.rows[top - 1]) == 1 else ""
    for i in below:
        row = sheet.rows[i]
        if len(row) == 1:
            section = row[0]
        elif row != header and all(j < len(row) and row[j] for j in always):
            if row[:labels] == header[:labels] and any(row[:labels]):
                raise DataError(f"{sheet.place(i)} starts a table with other dates. Put it in a sheet of its own.")
            lines.append(i)
            sections.append(section)
    return lines, sections


def _split_key(name: str, cells: Row) -> list[Row]:
    """Split a compound key, such as "A,MEUR,DE" under "freq,unit,geo", if every line has all its parts."""
    parts = [[part.strip() for part in cell.split(",")] for cell in (name, *cells)]
    if any(len(own) != len(parts[0]) for own in parts):
        return [[name, *cells]]
    return [list(key) for key in zip(*parts, strict=True)]
