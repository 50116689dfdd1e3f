"""The time of each line of a table: a date, or a number that counts observations."""

import re

import numpy as np
import pandas as pd

from bayes_cmar.core.alerts import warn_of_data
from bayes_cmar.data.date_text import looks_like_date, parse_dates
from bayes_cmar.data.files.tables import Table
from bayes_cmar.errors import DataError

# Excel's day numbers for 1908 to 2119. Smaller numbers count observations, or are years.
SERIALS = (3_000, 80_000)


def key_cells(table: Table, column: int, what: str) -> np.ndarray:
    """Return a column of dates or labels. Blanks are an error, unless each key is written only once."""
    cells = table.cells[:, column]
    blank = cells == ""
    if not blank.any():
        return cells
    place = table.place(int(blank.argmax()), column)
    if blank[0] or blank.mean() < 0.4:
        raise DataError(f"The {what} in {place} is missing. Fill it in, or delete the line.")
    warn_of_data(f"Blank {what}s, from {place} on, were read as merged cells that repeat the {what} above.")
    return cells[np.maximum.accumulate(np.where(blank, 0, np.arange(len(cells))))]


def line_times(table: Table, column: int, date_order: str | None) -> tuple[pd.Index, list[int]]:
    """Return the time of each line, and the columns that it was read from."""
    cells, used = key_cells(table, column, "date"), [column]
    distinct = pd.unique(cells)
    if all(re.fullmatch(r"\d{4}", cell) for cell in distinct):
        named = {cell.casefold(): j for row in table.header_rows for j, cell in enumerate(row) if j != column}
        for part in ("month", "day") if "month" in named else ("quarter",):
            if part in named:
                used.append(named[part])
                mark = "-Q" if part == "quarter" else "-"
                within = [mark + cell.lstrip("Qq") for cell in key_cells(table, named[part], part)]
                cells = cells + np.array(within, dtype=object)
    if len(used) == 1 and all(re.fullmatch(r"-?\d{1,9}(\.\d+)?", cell) for cell in distinct):
        time = _numeric_times(table, cells.astype(float), np.mean([looks_like_date(cell) for cell in distinct]))
        if time is not None:
            return time, used
    return parse_dates(list(cells), lambda line: table.place(line, column), date_order), used


def _numeric_times(table: Table, numbers: np.ndarray, share_of_dates: float) -> pd.Index | None:
    whole = (numbers % 1 == 0).all()
    years, quarters = divmod(numbers.astype(int), 10)
    # 19911 to 19914 are quarters: day numbers would not keep to those last digits.
    if whole and set(quarters) == {1, 2, 3, 4} and 1000 <= years.min() < years.max() < 2300:
        numbers, whole = years + (quarters - 1) / 4, False
    if SERIALS[0] <= numbers.min() and numbers.max() <= SERIALS[1]:
        dates = pd.DatetimeIndex(pd.Timestamp("1899-12-30") + pd.to_timedelta(numbers, unit="D").round("s"))
        warn_of_data(
            f"The dates in {table.sheet.origin} are plain numbers, and were read as Excel's day numbers: "
            f"{numbers[0]:.0f} is {dates[0]:%Y-%m-%d}. If that is wrong, save them as dates."
        )
        return dates.as_unit("us")
    if whole and (numbers.min() < 1000 or share_of_dates < 0.5):
        return pd.Index(numbers.astype(int))
    months = np.rint(12 * numbers).astype(int)
    # R writes the second quarter of 1991 as 1991.25.
    if not whole and np.allclose(12 * numbers, months, rtol=0, atol=0.07) and 1000 <= numbers.min() < 2300:
        return pd.DatetimeIndex((months - 12 * 1970).astype("datetime64[M]")).as_unit("us")
    return None
