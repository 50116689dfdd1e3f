"""Finding the tables in a sheet, among its titles, notes and footers."""

import itertools
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_cmar.data.date_text import looks_like_date
from bayes_cmar.data.files.numbers import is_missing, is_number
from bayes_cmar.data.files.options import find_name, matches
from bayes_cmar.data.files.sheets import Row, Sheet
from bayes_cmar.data.files.turning import turn
from bayes_cmar.data.times import is_time_name
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data

_SUMMARY = re.compile(r"(grand )?total|sum|summe|gesamt|mean|average|median|std|count", re.IGNORECASE)


@dataclass
class Table:
    """Rows of a sheet: the text above (`head`), and the lines of data (`body`).

    `time` is the column of dates, if there is one, and `skipped` holds the rows in or below the body that
    are not data but are worth a warning. In a turned sheet, `head` and `skipped` are the columns before and after
    the dates.
    """

    sheet: Sheet
    head: list[int]
    body: list[int]
    skipped: list[int]
    time: int | None = None

    @cached_property
    def cells(self) -> np.ndarray:
        """The body as a rectangle of text, as wide as it or the last row above it."""
        rows = [self.sheet.rows[i] for i in self.body]
        above = [len(self.sheet.rows[i]) for i in (self.head[-1:] if self.sheet.across is None else self.head)]
        width = max(itertools.chain(map(len, rows), above))
        return np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)

    @cached_property
    def header_rows(self) -> list[Row]:
        """The rows nearest above the body, which may name its columns."""
        width = self.cells.shape[1]
        return [(self.sheet.rows[i] + [""] * width)[:width] for i in self.head[-5:]]

    @property
    def title(self) -> str:
        """The last paragraph of one-cell lines above the body."""
        paragraph: list[int] = []
        for i in self.head:
            if len(self.sheet.rows[i]) == 1:
                follows = paragraph and self.sheet.lines[i] == self.sheet.lines[paragraph[-1]] + 1
                paragraph = [*paragraph, i] if follows else [i]
        return " ".join(self.sheet.rows[i][0] for i in paragraph)

    def place(self, line: int, column: int | None = None) -> str:
        """Say where a line of the body, or a cell in it, stands in the file."""
        return self.sheet.place(self.body[line], column)

    def names(self, column: int) -> list[str]:
        """Return the names above a column, the nearest first."""
        return [row[column] for row in reversed(self.header_rows) if row[column]] or [f"column {column + 1}"]

    def columns_named(self, name: str, option: str) -> list[int]:
        """Return the columns that have `name` above them."""
        pairs = [(own, j) for j in range(self.cells.shape[1]) for own in self.names(j)]
        known = [own for own, _ in pairs]
        find_name(name, list(dict.fromkeys(known)), option)
        return list(dict.fromkeys(pairs[k][1] for k in matches(name, known)))

    def column_named(self, name: str, option: str) -> int:
        """Return the one column that has `name` above it. Copies of a column count as one."""
        first, *others = self.columns_named(name, option)
        if any((self.cells[:, j] != self.cells[:, first]).any() for j in others):
            places = " and ".join(str(j + 1) for j in (first, *others))
            raise DataError(f"In {self.sheet.origin}, columns {places} are all named {name!r}. Rename them.")
        return first

    def of_lines(self, kept: np.ndarray) -> "Table":
        """The table with only the lines marked in `kept`."""
        table = replace(self, body=list(itertools.compress(self.body, kept)))
        table.cells = self.cells[kept]
        return table

    def periods(self) -> np.ndarray | None:
        """Name the kind of period in each line's date, if the table mixes kinds, as in 2001 and 2001-Q1."""
        if self.time is None:
            return None
        codes, dates = pd.factorize(self.cells[:, self.time])
        kinds = np.array([_period(date) for date in dates], dtype=object)
        return kinds[codes] if len(set(kinds) - {None}) > 1 else None


def find_tables(sheet: Sheet, time_column: str | None) -> list[Table]:
    """Return every run of lines with numbers, from top to bottom."""
    if across := _dates_across(sheet):
        turned = turn(sheet, *across)
        rows, stop = list(range(len(turned.sheet.rows))), turned.labels + turned.dates
        tables = [Table(turned.sheet, rows[: turned.labels], rows[turned.labels : stop], rows[stop:], time=0)]
    else:
        tables = _blocks(sheet)
        for table in tables:
            table.time = _time_column(table, time_column)
            _trim(table)
    return [table for table in tables if any(_numbers(table.sheet.rows[i], table.time) for i in table.body)]


def warn_skipped(table: Table) -> None:
    """Say which lines among or below the data were taken for notes or totals."""
    if table.skipped:
        first, more = table.skipped[0], len(table.skipped) - 1
        text = " ".join(table.sheet.rows[first]).strip()[:40]
        others = f", and so were {more} more" if more else ""
        warn_of_data(f"{table.sheet.place(first)} ({text!r}) is not a line of data and was left out{others}.")


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _numbers(row: Row, time: int | None) -> list[str]:
    return [cell for j, cell in enumerate(row) if j != time and is_number(cell)]


def _is_record(row: Row) -> bool:
    return any(is_number(cell) or looks_like_date(cell) for cell in row) or (
        len(row) > 1 and all(map(is_missing, row)) and row[-1] not in "-–—"
    )


def _period(date: str) -> str | None:
    if not date:
        return None
    if is_number(date.partition("[")[0].strip()):
        return "year"
    return "quarter" if re.search(r"q\d|\dq", date, re.IGNORECASE) else "month or day"


def _dates_across(sheet: Sheet) -> tuple[int, range] | None:
    """Find a header of labels, then dates, then perhaps notes. Return its row and the columns of its dates."""
    for i, (row, below) in enumerate(itertools.pairwise(sheet.rows[:30])):
        if any(is_number(cell) and not looks_like_date(cell) for cell in row):
            continue
        dated = [j for j, cell in enumerate(row) if looks_like_date(cell)]
        dates = [row[j] for j in dated]
        if len(set(dates)) < 4 or dated[0] == 0 or not _are_dates(dates, named=False):
            continue
        span = range(dated[0], dated[-1] + 1)
        if len(dates) < 0.8 * len(span):
            continue
        if any(map(looks_like_date, below[: span.start])) or _is_record(row[: span.start]):
            break
        return i, span
    return None


def _blocks(sheet: Sheet) -> list[Table]:
    """Split at each new header. A note or a repeated header does not end a table."""
    tables: list[Table] = []
    text: list[int] = []
    for is_record, group in itertools.groupby(range(len(sheet.rows)), lambda i: _is_record(sheet.rows[i])):
        if not is_record:
            text = list(group)
            continue
        between = [sheet.rows[i] for i in text]
        if tables and between == [sheet.rows[i] for i in tables[-1].head[-len(text) :]]:
            tables[-1].body += group
        elif tables and all(len(row) == 1 for row in between) and len(sheet.rows[text[-1] + 1]) > 1:
            tables[-1].body += group
            tables[-1].skipped += text
        else:
            tables.append(Table(sheet, text, list(group), []))
    return tables


def _time_column(table: Table, chosen: str | None) -> int | None:
    rows = table.sheet.rows
    top = [rows[i] for i in table.head[-4:] + table.body[:4]]
    if chosen is not None:
        return next((j for row in top for j, cell in enumerate(row) if cell.casefold() == chosen.casefold()), None)
    sample = [rows[i] for i in table.body[:: max(1, len(table.body) // 50)]]
    scores = {}
    for j in range(max(map(len, sample))):
        names = [_cell(row, j) for row in top]
        named = any(map(is_time_name, names))
        cells = [cell for row in sample if (cell := _cell(row, j))]
        # A few cells rule out most columns, and matching dates is slow.
        probes = cells[:: 1 + len(cells) // 10]
        if any(map(looks_like_date, probes)) and 2 * sum(map(looks_like_date, cells)) > len(cells):
            distinct = list({_cell(rows[i], j) for i in table.body})
            # Without a name, 1991.2 is a date only among others in order.
            dotted = [cell for cell in cells if re.fullmatch(r"\d{4}\.\d+", cell)]
            ordered = sorted(dotted) in (dotted, dotted[::-1])
            if _are_dates(distinct, named=named) and (named or ordered):
                written = not all(map(is_number, cells))
                scores[j] = (1 + (len(distinct) > 1), named or written, len(distinct))
        if j not in scores and cells and (named or ("t" in names and all(map(str.isdigit, cells)))):
            scores[j] = (0, True, 0)
    return max(scores, key=scores.__getitem__, default=None)


def _are_dates(cells: list[str], *, named: bool) -> bool:
    """Tell dates from numbers that merely look like years: years leave few out."""
    dates = [cell for cell in cells if looks_like_date(cell)]
    if named or not all(is_number(cell) and len(cell.partition(".")[0]) == 4 for cell in dates):
        return True
    years = {int(cell[:4]) for cell in dates}
    whole = len(dates) >= sum(map(is_number, cells)) - 1
    return whole and len(years) > 1 and max(years) - min(years) < 1.2 * len(years)


def _trim(table: Table) -> None:
    """Move numbered headers, and footers with numbers in them, out of the body."""
    rows, body = table.sheet.rows, table.body
    if table.time is None:
        labels = [cell for cell in rows[body[0]] if cell]
        counts = ([str(n + first) for n in range(len(labels))] for first in (0, 1))
        if len(labels) > 1 and labels in counts and not any(len(rows[i]) > 1 for i in table.head[-1:]):
            table.head.append(body.pop(0))
        return
    # Export details with a date in them can run straight into a header of numbers.
    for k, i in enumerate(body[:8]):
        if is_time_name(_cell(rows[i], table.time)) and all(len(rows[j]) < len(rows[i]) for j in body[:k]):
            table.head += body[: k + 1]
            del body[: k + 1]
            break
    passed = []
    while body and _is_header(rows[body[0]], table.time):
        above = rows[table.head[-1]] if table.head else []
        # Below a complete header, numbers are not labels.
        complete = is_time_name(_cell(above, table.time)) and len(set(above)) == len(above)
        if complete and len(above) >= len(rows[body[0]]) and _numbers(rows[body[0]], table.time):
            passed.append(body[0])
        else:
            table.head.append(body[0])
        body.pop(0)
    footer = []
    while body and _is_footer(rows[body[-1]], table.time):
        footer.append(body.pop())
    inside = [i for i in table.skipped if body and body[0] < i < body[-1]]
    table.head = sorted(table.head + [i for i in table.skipped if body and i < body[0]])
    table.skipped = passed + inside + [i for i in reversed(footer) if _numbers(rows[i], table.time)]


def _is_header(row: Row, time: int) -> bool:
    cell, numbers = _cell(row, time), _numbers(row, time)
    if is_time_name(cell):
        return True
    if any(map(str.isdigit, cell)):
        return not (numbers or looks_like_date(cell) or is_number(cell))
    # Whole numbers may label columns; measurements belong to a line that has lost its date.
    return all(map(str.isdigit, numbers))


def _is_footer(row: Row, time: int) -> bool:
    cell = _cell(row, time)
    if looks_like_date(cell) or is_number(cell):
        return False
    if not _numbers(row, time) or any(map(_SUMMARY.fullmatch, row)):
        return True
    return not (is_missing(cell) or any(map(str.isdigit, cell)))
