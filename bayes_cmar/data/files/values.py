"""The numbers in a table's columns of values, whichever way the table runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_cmar.data.files.numbers import is_missing, parse_numbers
from bayes_cmar.data.files.options import Options
from bayes_cmar.data.files.pieces import Piece
from bayes_cmar.data.files.tables import Table
from bayes_cmar.support.alerts import warn_of_data
from bayes_cmar.support.arguments import listing

MISSING_CODES = (-99.99, -999.0)


def read_values(table: Table, time: pd.Index, columns: list[int], options: Options, *, french: bool) -> Piece:
    """Return a piece with the values of `columns`, and as yet no keys."""

    def place(line: int, k: int) -> str:
        return table.place(line, columns[k])

    cells = table.cells[:, columns]
    values = parse_numbers(cells, place, options.decimal, table.sheet.delimiter)
    unreadable = np.isnan(values)
    codes, texts = pd.factorize(cells[unreadable])
    unreadable[np.isnan(values)] = np.array([not is_missing(text) for text in texts], dtype=bool)[codes]
    declared = any("-99.99" in cell for cell in table.sheet.notes())
    if french or declared or options.holds_returns:
        values[np.isin(values, MISSING_CODES)] = np.nan
    origin = table.sheet.origin
    return Piece(origin, time, [], values, place, cells=cells, unreadable=unreadable, periods=table.periods())


def warn_of_unused_columns(table: Table, names: Sequence[str]) -> None:
    if names:
        warn_of_data(f"In {table.sheet.origin}, columns that the panel does not need were left out: {listing(names)}.")
