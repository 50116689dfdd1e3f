"""The time of each line of a table: a date, or a number that counts observations."""

import re

import numpy as np
import pandas as pd

from bayes_cmar.data.files.tables import Table
from bayes_cmar.data.times import parts_of_year, read_times, with_parts
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data

# With at least this share of blanks, a column of keys is taken for merged cells.
MERGED_SHARE = 0.4


def last_filled(blank: np.ndarray) -> np.ndarray:
    """For each cell, the position of the latest one that is not `blank`."""
    return np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))


def key_cells(table: Table, column: int, what: str) -> np.ndarray:
    """Return a column of dates or labels. Blanks are an error, unless each key is written only once."""
    cells = table.cells[:, column]
    blank = cells == ""
    if not blank.any():
        return cells
    place = table.place(int(blank.argmax()), column)
    if blank[0] or blank.mean() < MERGED_SHARE:
        raise DataError(f"The {what} in {place} is missing. Fill it in, or delete the line.")
    warn_of_data(f"Blank {what}s, from {place} on, were read as merged cells that repeat the {what} above.")
    return cells[last_filled(blank)]


def line_times(table: Table, column: int, date_order: str | None) -> tuple[pd.Index, list[int]]:
    """Return the time of each line, and the columns that it was read from."""
    cells, used = key_cells(table, column, "date"), [column]
    if all(re.fullmatch(r"\d{4}", cell) for cell in pd.unique(cells)):
        named = {cell.casefold(): j for row in table.header_rows for j, cell in enumerate(row) if j != column}
        parts = parts_of_year(named)
        cells = with_parts(cells, parts, lambda part: key_cells(table, named[part], part))
        used += [named[part] for part in parts]
    name = next((row[column] for row in reversed(table.header_rows) if row[column]), "")
    return read_times(cells, name, table.sheet.origin, lambda line: table.place(line, column), date_order), used
