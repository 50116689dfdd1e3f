"""Sizes beyond which input is refused before memory is spent on it."""

import math

from bayes_cmar.errors import DataError

MAX_FILE_BYTES = 256 * 2**20
MAX_UNZIPPED_BYTES = 512 * 2**20
MAX_VALUES = 50_000_000
# A line costs about as much memory as four cells.
MAX_LINES = MAX_VALUES // 4
ADVICE = "Save only the dates and series that you need."


def check_bytes(size: int, what: str, *, unzipped: bool = False) -> None:
    """Refuse a file that is too large, on disk or once unzipped."""
    limit = MAX_UNZIPPED_BYTES if unzipped else MAX_FILE_BYTES
    if size > limit:
        state = " once unpacked" if unzipped else ""
        raise DataError(f"{what} is larger than the limit of {limit / 2**20:,.0f} MiB{state}. {ADVICE}")


def check_table_size(what: str, lines: int, cells: int) -> None:
    """Refuse a table with too many cells or lines."""
    for count, limit, things in ((cells, MAX_VALUES, "cells"), (lines, MAX_LINES, "lines")):
        if count > limit:
            raise DataError(f"{what} has more {things} than the limit of {limit:,}. {ADVICE}")


def check_panel_size(*shape: int) -> None:
    """Refuse a panel or array with too many values."""
    if math.prod(shape) > MAX_VALUES:
        raise DataError(
            f"The data would hold {' × '.join(f'{size:,}' for size in shape)} values, more than the limit "
            f"of {MAX_VALUES:,}. Check which columns hold the labels, or keep fewer dates and series."
        )
