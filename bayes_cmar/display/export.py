"""Tables as CSV and LaTeX, in which users' labels stay text."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_cmar.display.summary import format_number

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
    | {"²": "$^2$", "⊗": r"$\otimes$", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", '"': "''"}
)
# What pdflatex can set with no package loaded: these characters, these accents, and Greek as mathematics.
_TYPESET = "ßæÆøØłŁœŒ£€¥§°×±–—‘’“”"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENT_COMMANDS = dict(zip(_ACCENTS, "`'^~=u.\"rHvc", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_QUANTITIES = {
    "beta1": "Row weight",
    "beta2": "Column weight",
    "alpha1": "Row loading",
    "alpha2": "Column loading",
    "projector1": "Row projector",
    "projector2": "Column projector",
    "B1": "Row lag factor",
    "B2": "Column lag factor",
    "Sigma1": "Row covariance",
    "Sigma2": "Column covariance",
    "loadings": "Loading",
}
_WORDS = {"mle": "MLE", "lse": "LSE", "sd": "s.d.", "johansen": "Johansen", "nu": "degrees of freedom"}
_HEADINGS = {"p_value": "p-value", "relation1": "row relation", "relation2": "column relation", "col": "column"}


def _on_text(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """`table` with `change` applied to all its text: cells, labels and the names of its axes."""

    def each(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    return table.map(each).rename(index=each, columns=each).rename_axis(index=each, columns=each)


def to_csv(table: pd.DataFrame, index: bool = True) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    guarded = _on_text(table, lambda text: f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text)
    return guarded.to_csv(index=index, lineterminator="\n")


def csv_bytes(table: pd.DataFrame, index: bool = True) -> bytes:
    """The content of every CSV file that we write. Excel reads UTF-8 only after a byte-order mark."""
    return to_csv(table, index).encode("utf-8-sig")


def _character(character: str) -> str:
    if character.isascii() or character in _TYPESET:
        return character if character.isprintable() else " "
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if character.isupper() else name.lower()}$"
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if not base.isascii():
        return f"(U+{ord(character):04X})"
    accent = _ACCENT_COMMANDS.get(marks[0]) if marks else None
    return f"\\{accent}{{{base}}}" if accent else "".join(filter(str.isascii, [base, *marks])).translate(_LATEX)


def _escaped(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text).translate(_LATEX)))


def _heading(name: Any) -> Any:
    """One of our own names, such as ``half_life_lower``, in words."""
    if not isinstance(name, str):
        return name
    text = " ".join(_WORDS.get(word, word) for word in _HEADINGS.get(name, name).split("_"))
    return (text if name == "p_value" else text[:1].upper() + text[1:]).replace("alf life", "alf-life")


def _entry(label: Any) -> Any:
    """An entry's name, such as ``beta1[y, r]``, in words. A user's own label stays as it is."""
    found = re.fullmatch(r"(\w+)\[(.*)\]", label, re.DOTALL) if isinstance(label, str) else None
    return f"{_QUANTITIES.get(found[1], _heading(found[1]))}: {found[2]}" if found else label


def _cell(cell: Any) -> str:
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if not isinstance(cell, float):
        return str(cell)
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", format_number(cell))
    return "$" + text.replace("inf", r"\infty") + "$"


def to_latex(table: pd.DataFrame) -> str:
    """A tabular environment for pdflatex that needs only the booktabs package. The columns must have our names."""
    named = table.rename(index=_entry, columns=_heading).rename_axis(index=_heading)
    escaped = _on_text(named, _escaped)
    wordy = [escaped[name].map(lambda cell: isinstance(cell, str) and len(cell) > 40).any() for name in escaped]
    columns = "l" * table.index.nlevels + "".join("p{5cm}" if wide else "r" for wide in wordy)
    return escaped.style.format(_cell, na_rep="").to_latex(hrules=True, column_format=columns, sparse_index=False)
