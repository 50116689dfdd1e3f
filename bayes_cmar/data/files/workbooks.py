"""Excel workbooks, which calamine reads. Formulas give the values saved with them."""

import datetime
import functools
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

from bayes_cmar.data.files.sheets import Sheet, sheet_of_values
from bayes_cmar.data.limits import check_bytes, check_table_size

type Notes = dict[tuple[int, int], str]

_TAG = rb"<(?:\w+:)?"
# A cell that holds something: its column, its row, its type and its value, each if it has one.
_CELL = re.compile(
    _TAG + rb'c(?=[\s>])(?:(?=[^>]*\sr="([A-Z]+)(\d+)"))?(?:(?=[^>]*\st="(\w+)"))?[^>]*(?<!/)>\s*'
    rb"(?:" + _TAG + rb"f\b[^>]*(?:/>|>[^<]*</[^>]*>)\s*)?" + _TAG + rb"(?:v|is)\b[^>]*>([^<]*)"
)


def read_xls(content: bytes, origin: str) -> dict[str, Sheet]:
    """Return the sheets of a workbook in the format of Excel 97-2003, by name."""
    return {name: sheet_of_values(f"{origin}, sheet {name!r}", rows) for name, rows in _sheets(content, origin)}


def read_xlsx(content: bytes, origin: str) -> dict[str, Sheet]:
    """Return a workbook's sheets by name."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    paths, epoch = _index(archive)
    notes = _survey(archive, paths, origin)
    sheets = {}
    for name, rows in _sheets(content, origin):
        # calamine gives an error such as #DIV/0! as a blank, and a date before 1900 as midnight.
        for (i, j), text in notes.get(name, {}).items():
            if i >= len(rows) or j >= len(rows[i]):
                continue
            if text.startswith("#"):
                rows[i][j] = text
            elif isinstance(rows[i][j], datetime.time):
                rows[i][j] = epoch + datetime.timedelta(seconds=round(86_400 * float(text)))
        sheets[name] = sheet_of_values(f"{origin}, sheet {name!r}", rows)
    return sheets


def _sheets(content: bytes, origin: str) -> Iterator[tuple[str, list[list[Any]]]]:
    import python_calamine

    book, cells = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)), 0
    for about in book.sheets_metadata:
        if about.typ == python_calamine.SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (-1, -1)
            cells += (last_row + 1) * (last_column + 1)
            check_table_size(origin, last_row + 1, cells)
            yield about.name, sheet.to_python(skip_empty_area=False)


def _index(archive: zipfile.ZipFile) -> tuple[dict[str, str], datetime.datetime]:
    """Return each sheet's member of the archive, and the day from which the workbook counts its dates."""
    members = {PurePosixPath(name).name.lower(): name for name in archive.namelist()}
    book, links = (
        ElementTree.fromstring(archive.read(members[name])) for name in ("workbook.xml", "workbook.xml.rels")
    )
    targets = {link.get("Id"): PurePosixPath(link.get("Target", "")) for link in links}
    paths: dict[str, str] = {}
    for sheet in book.iterfind(".//{*}sheet"):
        target = targets[next(value for key, value in sheet.items() if key.endswith("}id"))]
        tail = "/".join(target.parts[-2:]).lower()
        paths |= {sheet.get("name", ""): name for name in archive.namelist() if name.lower().endswith(tail)}
    from_1904 = any(found.get("date1904") in ("1", "true") for found in book.iterfind("{*}workbookPr"))
    return paths, datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)


def _survey(archive: zipfile.ZipFile, paths: dict[str, str], origin: str) -> dict[str, Notes]:
    """Check the size that the sheets will have in memory, and note their errors and negative numbers.

    calamine makes room for the whole rectangle around a sheet's cells, and copies a shared text into each
    cell that uses it, so a small file can need gigabytes.
    """
    shared = b"".join(archive.read(name) for name in archive.namelist() if name.lower().endswith("sharedstrings.xml"))
    lengths = [len(re.sub(rb"<[^>]*>", b"", text)) for text in re.split(_TAG + rb"si\b[^>]*>", shared)[1:]]
    notes: dict[str, Notes] = {}
    cells = size = 0
    for name, path in paths.items():
        notes[name], height, width = {}, 0, 0
        for cell in _CELL.finditer(archive.read(path)):
            letters, digits, kind, value = cell.groups()
            if kind == b"s" and value:
                size += lengths[int(value)]
                check_bytes(size, origin, unzipped=True)
            if letters is None:
                continue
            row, column = int(digits), _column_number(letters)
            if row > height or column > width:
                height, width = max(height, row), max(width, column)
                check_table_size(
                    f"{origin}, up to cell {letters.decode()}{row} of {name!r},", 0, cells + height * width
                )
            if kind == b"e" or (kind in (None, b"n") and value.startswith(b"-")):
                notes[name][row - 1, column - 1] = value.decode()
        cells += height * width
    return notes


@functools.cache
def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
