"""Numbers as spreadsheets write them, in either convention for the decimal mark."""

import re
from collections.abc import Callable

import numpy as np

from bayes_cmar.errors import DataError

MISSING = frozenset(["", ".", "..", "...", "…", ":", "-", "–", "—", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a"])
_FLAGGED = re.compile(r"(:|[-+]?\d[\d.,]*) (?:[a-z]{1,4}|[a-z]{0,4}[@|][A-Z])")


class Stored(str):
    """The text of a value that its file stores as a number, so that its point is a decimal point."""


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_DIGITS_ONLY = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DRESS = str.maketrans("−–－．，", "---.,", "$€£¥%")


def is_number(text: str) -> bool:
    """Say whether `text` is a number under either decimal mark."""
    if _GRAMMAR["."].fullmatch(text):
        return True
    text = _undress(text)
    return any(grammar.fullmatch(text) for grammar in _GRAMMAR.values())


def is_missing(text: str) -> bool:
    """Say whether `text` is blank or a usual sign for a missing value."""
    return text.lower() in MISSING


def without_flag(text: str) -> str:
    """Drop the letters by which Eurostat marks a value: "3.7 b" is 3.7, and ": c" is missing."""
    flagged = " " in text and _FLAGGED.fullmatch(text)
    return flagged[1] if flagged else text


def parse_numbers(
    cells: np.ndarray, place: Callable[[int, int], str], decimal: str | None, delimiter: str | None
) -> np.ndarray:
    """Read a block of text as numbers, with NaN for whatever is not one.

    Parameters
    ----------
    cells : ndarray of str, shape (n, m)
    place : callable
        Says where a cell stands, for messages.
    decimal : {".", ","} or None
        The decimal mark. If None, the cells that can be read in only one way decide.
    delimiter : str or None
        What separates the file's fields.
    """
    stored = all(isinstance(cell, Stored) for cell in cells.flat)
    if stored or decimal == "." or (decimal is None and delimiter == ","):
        try:
            return cells.astype(float)
        except ValueError:
            pass
    texts = [cell if isinstance(cell, Stored) else _undress(cell) for cell in cells.flat]
    mark = decimal or _decimal_mark(texts, lambda k: place(*divmod(k, cells.shape[1])), delimiter)
    grammar, digits = _GRAMMAR[mark], _DIGITS_ONLY[mark]

    def value(text: str) -> float:
        if isinstance(text, Stored):
            return float(text)
        return float(text.translate(digits)) if grammar.fullmatch(text) else np.nan

    values = np.array([value(text) for text in texts])
    if decimal is None:
        _check_lone_groups(texts, values, mark, cells.shape[1], place)
    return values.reshape(cells.shape)


def _undress(text: str) -> str:
    """Remove currency and per cent signs, and move an accountant's minus to the front."""
    text = text.translate(_DRESS).strip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    return "-" + text[:-1] if text.endswith("-") else text


def _decimal_mark(texts: list[str], place: Callable[[int], str], delimiter: str | None) -> str:
    votes, unclear = {".": 0, ",": 0}, None
    for k, text in enumerate(texts):
        if isinstance(text, Stored) or not ("." in text or "," in text):
            continue
        fits = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(text)]
        if len(fits) == 1:
            votes[fits[0]] += 1
            if votes[fits[0]] == 1000:
                break
        elif fits and (unclear is None or "," in text):
            unclear = k
    if unclear is None or any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # Three decimals throughout are common; 987 beside 1.002, or semicolons, suggest thousands instead.
    hundreds = any(len(text) == 3 and text.isdigit() for text in texts)
    if "." in texts[unclear] and (delimiter == "," or (delimiter != ";" and not hundreds)):
        return "."
    raise DataError(
        f"{texts[unclear]!r} ({place(unclear)}) may have a decimal mark or a thousands separator, and no "
        'other number settles it. Give decimal="." or decimal=",".'
    )


def _check_lone_groups(
    texts: list[str], values: np.ndarray, mark: str, width: int, place: Callable[[int, int], str]
) -> None:
    """Refuse 1,234 among values near 1.2: it was more likely typed with the wrong decimal mark."""
    other = "," if mark == "." else "."
    grouped = [k for k, text in enumerate(texts) if other in text and not isinstance(text, Stored)]
    if len(grouped) > 5:
        return
    rest = np.nan_to_num(np.abs(values))
    rest[grouped] = 0
    for k in grouped:
        if _EITHER.fullmatch(texts[k]) and abs(values[k]) > 50 * rest[k % width :: width].max() > 0:
            raise DataError(
                f"{texts[k]!r} ({place(*divmod(k, width))}) would be {values[k]:.0f}, far from the rest of "
                f'its column. Correct its decimal mark, or give decimal="{mark}" if that is meant.'
            )
