"""Delimited text: its encoding and its separator."""

import codecs
import csv
import re
from collections.abc import Iterable
from typing import Any

from bayes_cmar.data.date_text import looks_like_date
from bayes_cmar.data.files.numbers import is_number, without_flag
from bayes_cmar.data.files.sheets import Sheet, clean
from bayes_cmar.data.limits import check_table_size
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.alerts import warn_of_data

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A tie goes to the earlier one: commas and spaces also occur inside numbers.
_DELIMITERS = "\t;|, "


def read_text(content: bytes, origin: str, encoding: str | None) -> Sheet:
    """Split a CSV, TSV or space-separated file into cells."""
    text = _decode(content, origin, encoding).replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        middle = text[len(text) // 2 :][:50_000].split("\n")[1:-1]
        top = text[:50_000].split("\n")[:60]
        delimiter = max(_DELIMITERS, key=lambda mark: _merit(top + middle[:40], mark))
        # One name above lines like 3,5 is one column with decimal commas.
        if re.fullmatch(r"[^,\n]+(\n-?\d+(,\d+)?)+", "\n".join(top).strip()):
            delimiter = ";"
    check_table_size(origin, text.count("\n"), _count_cells(text, delimiter))
    plain = text.isascii() and not any(mark in text for mark in '"\x00\x1a')
    tidy = str.strip if plain else clean
    sheet = Sheet(origin, delimiter)
    reader, line = _split((line[0] for line in re.finditer(r".*\n|.+", text)), delimiter), 1
    try:
        for row in reader:
            if reader.line_num > line + 5:
                raise csv.Error("a quotation mark is not closed")
            sheet.add(line, list(map(tidy, row)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{origin}, line {line} cannot be split into fields: {error}.") from error
    return sheet


def _count_cells(text: str, delimiter: str) -> int:
    """Count the cells without making them."""
    if delimiter != " ":
        return text.count(delimiter) + text.count("\n")
    # A run of spaces is one separator.
    step = 2**20
    return sum(len(text[at : at + step].split()) for at in range(0, len(text), step))


def _split(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _merit(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """Count the digits that end up in numbers and dates, and say whether any such line is split at all.

    The second decides for 2001,5, which is also one number with a decimal comma.
    """
    rows = [[without_flag(clean(cell)) for cell in next(_split([line], delimiter))] for line in lines]
    digits = [sum(sum(map(str.isdigit, c)) for c in row if is_number(c) or looks_like_date(c)) for row in rows]
    return sum(digits), any(count and len(row) > 1 for count, row in zip(digits, rows, strict=True))


def _decode(content: bytes, origin: str, encoding: str | None) -> str:
    known = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    head = content[:2000]
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if known is None and head[offset::2].count(0) > len(head) / 3 and not head[1 - offset :: 2].count(0):
            known = name
    if known is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 5:
        raise DataError(f"{origin} is not text, Excel, Parquet, Stata, netCDF, .npy or zip. Save it as CSV.")
    try:
        return content.decode(known or "utf-8")
    except LookupError as error:
        raise SpecificationError(f'encoding={encoding!r} is not known. Try "cp1252" or "utf-8".') from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if known is not None:
            raise DataError(f"{origin}, line {line} is not valid {known}. Check the encoding.") from error
    warn_of_data(
        f"{origin}, line {line} is not UTF-8, so the file was read as Western European (cp1252). The numbers "
        'are not affected. If labels look wrong, name the code page, as in encoding="cp1251".'
    )
    # Only the offending bytes are read that way, in case the rest is UTF-8.
    return re.sub(
        "[\udc80-\udcff]+",
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", errors="backslashreplace"),
        content.decode(errors="surrogateescape"),
    )
