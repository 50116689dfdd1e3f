"""The labels of a panel's rows and columns."""

import difflib
import unicodedata
from collections.abc import Iterable

import pandas as pd

from bayes_cmar.errors import DataError


def label_axis(labels: Iterable[object] | None, size: int, prefix: str, what: str) -> list[str]:
    """Return unique strings: the labels, or `prefix` numbered from 1 if there are none."""
    if labels is None or (isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(size))):
        return [f"{prefix}{number}" for number in range(1, size + 1)]
    names = pd.Index([_label_text(label) for label in labels])
    if names.has_duplicates:
        raise DataError(f"The {what} label {names[names.duplicated()][0]!r} appears twice. Rename one.")
    return list(names)


def _label_text(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(map(_label_text, label))
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def spelling(label: str) -> str:
    """What is left of a label without its case, spacing and punctuation."""
    folded = unicodedata.normalize("NFKC", label).casefold()
    return "".join(mark for mark in folded if unicodedata.category(mark)[0] not in "PZ")


def look_alike(first: str, second: str) -> bool:
    """Whether one label may be a slip for the other: a letter is wrong, lost or out of place."""
    a, b = spelling(first), spelling(second)
    one_wrong = len(a) == len(b) and sum(x != y for x, y in zip(a, b, strict=True)) <= 1
    return one_wrong or sorted(a) == sorted(b) or difflib.SequenceMatcher(None, a, b).ratio() >= 0.8
