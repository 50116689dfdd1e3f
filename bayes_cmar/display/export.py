"""Tables as CSV and LaTeX, in which users' labels stay text."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from bayes_cmar.display.summary import format_number

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "\n": " "}
    | {"α": r"$\alpha$", "β": r"$\beta$", "χ": r"$\chi$", "²": "$^2$", "Σ": r"$\Sigma$", "Δ": r"$\Delta$"}
    | {"⊗": r"$\otimes$", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$"}
)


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


def to_latex(table: pd.DataFrame) -> str:
    """A tabular environment that needs the booktabs package."""
    escaped = _on_text(table, lambda text: text.translate(_LATEX))
    wordy = [escaped[name].map(lambda cell: isinstance(cell, str) and len(cell) > 40).any() for name in escaped]
    columns = "l" * table.index.nlevels + "".join("p{5cm}" if wide else "r" for wide in wordy)
    styled = escaped.style.format(lambda cell: format_number(cell) if isinstance(cell, float) else str(cell), na_rep="")
    return styled.to_latex(hrules=True, column_format=columns, sparse_index=False)
