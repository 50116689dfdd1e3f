"""A sheet of text cells: the one form to which CSV, Excel, Parquet and Stata files are brought."""

import datetime
import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from bayes_cmar.data.files.numbers import Stored
from bayes_cmar.data.limits import check_bytes, check_table_size

_INVISIBLE = re.compile("[\x00\x1a\u200b\u200e\u200f\ufeff]")

type Row = list[str]


@dataclass
class Sheet:
    """The rows that are not blank, trimmed, and where each stands in its file.

    Attributes
    ----------
    origin : str
        The file, and the sheet if it has a name, as messages give them.
    lines : list of int
        The line, from 1, of each row.
    lengths : dict
        The number of cells in each line, before it was trimmed.
    across : list of int or None
        For a sheet that was turned on its side, the line of each column; `lines` then holds columns.
    """

    origin: str
    delimiter: str | None = None
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    across: list[int] | None = None
    width: int = 0
    lengths: dict[int, int] = field(default_factory=dict)

    def add(self, line: int, row: Row) -> None:
        """Append a row unless it is blank."""
        self.lengths[line] = len(row)
        while row and not row[-1]:
            row.pop()
        if row:
            self.width = max(self.width, len(row))
            check_table_size(self.origin, len(self.rows) + 1, (len(self.rows) + 1) * self.width)
            self.rows.append(row)
            self.lines.append(line)

    def notes(self) -> list[str]:
        """Return the sentences near the top and at the bottom, which may say who published the file."""
        return [cell for row in self.rows[:30] + self.rows[-2:] for cell in row if " " in cell]

    def place(self, row: int, column: int | None = None) -> str:
        """Say where a row, or one of its cells, stands in the file."""
        if self.across is not None:
            line = "" if column is None else f"line {self.across[column]}, "
            return f"{self.origin}, {line}column {self.lines[row]}"
        return f"{self.origin}, line {self.lines[row]}" + ("" if column is None else f", column {column + 1}")


def clean(text: str) -> str:
    """Give text that looks the same one spelling: composed accents, single spaces, nothing invisible."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def sheet_of_values(origin: str, rows: Iterable[Sequence[object]]) -> Sheet:
    """Make a sheet from typed values. Numbers keep every digit."""
    sheet, size = Sheet(origin), 0
    # Labels repeat on every line, and are kept once.
    tidy = functools.cache(clean)
    for line, row in enumerate(rows, 1):
        cells = [tidy(value) if isinstance(value, str) else _text(value) for value in row]
        size += sum(map(len, cells))
        check_bytes(size, origin, unzipped=True)
        sheet.add(line, cells)
    return sheet


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        if not math.isfinite(value):
            return Stored(value)
        return Stored(int(value) if value.is_integer() and abs(value) < 1e15 else value)
    if isinstance(value, int):
        return Stored(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat() if value.tzinfo else value.isoformat(" ").removesuffix(" 00:00:00")
    return clean(str(value))
