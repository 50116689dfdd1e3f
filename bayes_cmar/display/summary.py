"""A summary that reads well in a terminal, a notebook and a report."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100


def format_number(value: float) -> str:
    """Four significant digits, with no exponent for ordinary sizes."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def as_sentence(message: object) -> str:
    text = str(message)
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."


def _fill(lines: list[str], mark: str = "") -> str:
    return "\n".join(textwrap.fill(line, _WIDTH, initial_indent=mark, subsequent_indent="  ") for line in lines)


def _alerts(warnings: Sequence[Warning]) -> list[str]:
    return [f"{type(warning).__name__}: {warning}" for warning in warnings]


def table_text(table: pd.DataFrame) -> str:
    """`table` as text, with long sentences in its cells wrapped."""
    if not any(isinstance(cell, str) and len(cell) > 40 for cell in table.to_numpy().ravel()):
        return table.to_string(float_format=format_number, na_rep="")
    lines = []
    for name, row in table.iterrows():
        cells = [
            f"{key}: {format_number(cell) if isinstance(cell, float) else cell}"
            for key, cell in row.items()
            if not pd.isna(cell) and cell != ""
        ]
        lines.append(textwrap.fill(f"{name} - {'; '.join(cells)}", _WIDTH, subsequent_indent="    "))
    return "\n".join(lines)


def table_html(table: pd.DataFrame) -> str:
    # The two classes stop MathJax from reading a label's dollar signs as mathematics.
    with pd.option_context("display.max_colwidth", None):
        return table.to_html(float_format=format_number, na_rep="", border=0, classes="tex2jax_ignore mathjax_ignore")


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A result in words and tables, from any `summary` method.

    It prints as text, and displays as HTML in Jupyter.

    Attributes
    ----------
    title : str
        The heading.
    findings : list of str
        The findings, in sentences.
    tables : dict of str to pandas.DataFrame
        The tables, by their captions.
    warnings : sequence of Warning
        What casts doubt on the result.
    """

    title: str
    findings: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: Sequence[Warning] = ()

    def __repr__(self) -> str:
        parts = [f"{self.title}\n{'=' * len(self.title)}", _fill(self.findings), _fill(_alerts(self.warnings), "! ")]
        parts += [f"{_fill([caption])}\n{table_text(table)}" for caption, table in self.tables.items()]
        return "\n\n".join(part for part in parts if part)

    def _repr_html_(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>", *(f"<p>{html.escape(line)}</p>" for line in self.findings)]
        style = "border-left:4px solid #c77700;padding-left:.6em"
        parts += [f'<p style="{style}">{html.escape(line)}</p>' for line in _alerts(self.warnings)]
        parts += [f"<p><b>{html.escape(name)}</b></p>{table_html(table)}" for name, table in self.tables.items()]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Summarised(ABC):
    """A result that shows its summary in Jupyter and, unless it has a shorter form, when it is printed."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass
class Chapter:
    """A heading with its paragraphs, and then its answers, figures and tables, each under its own words.

    The `folded` tables stay closed until the reader opens them.
    """

    heading: str
    paragraphs: list[str] = field(default_factory=list)
    figures: dict[str, "Figure"] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    folded: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: Sequence[Warning] = ()
    answers: dict[str, list[str]] = field(default_factory=dict)

    @property
    def in_words(self) -> str:
        """The text alone, for a terminal."""
        parts = [repr(Summary(self.heading, self.paragraphs, self.tables))]
        parts += [f"{question}\n{_fill(lines, '- ')}" for question, lines in self.answers.items()]
        return "\n\n".join(filter(None, [*parts, _fill(_alerts(self.warnings), "! ")]))
