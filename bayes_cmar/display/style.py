"""What all plots share. Figures are made without pyplot, so none lingers or needs a display."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayes_cmar.core.missing import runs
from bayes_cmar.core.spec import Array

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
UNOBSERVED = PALETTE[4]
METHODS = {
    "posterior": ("Posterior", PALETTE[0]),
    "mle": ("MLE", PALETTE[1]),
    "lse": ("Least squares", PALETTE[2]),
    "johansen": ("Johansen", PALETTE[6]),
}


class _Figure(Figure):
    """A figure that Jupyter shows even if pyplot was never loaded."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def plain(label: object) -> str:
    """A user's label, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")


def short(label: object, length: int = 18) -> str:
    """`plain`, with the middle of a long label left out so that it cannot crowd out the plot."""
    text = str(label)
    return plain(text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}")


def grid(rows: int, cols: int, width: float, height: float, **options: object) -> tuple[Figure, Array]:
    """A figure of `width` × `height` inches, and its (rows, cols) axes in the house style."""
    figure = _Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, cols, squeeze=False, **options)  # type: ignore[call-overload]
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    return figure, axes


def legend_below(figure: Figure, ax: Axes) -> None:
    """The legend of `ax`, under the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    columns = 5 if len(labels) <= 5 else 4
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def key_below(figure: Figure, lines: dict[str, str], bands: dict[str, str], marker: str = "") -> None:
    """A legend for lines and bands that every panel repeats. Each maps a name to its colour."""
    look: dict[str, Any] = {"marker": marker, "markersize": 4, "linewidth": 1.2}
    handles = [
        *(Line2D([], [], color=colour, label=name, **look) for name, colour in lines.items()),
        *(Patch(color=colour, alpha=0.3, linewidth=0, label=name) for name, colour in bands.items()),
    ]
    place: Any = (
        "outside lower center" if isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine) else "lower center"
    )
    figure.legend(
        handles=handles, loc=place, ncols=len(handles) if len(handles) <= 4 else 3, frameon=False, fontsize=8.5
    )


def date_axis(ax: Axes, time: Iterable, most: int = 7) -> None:
    """Short, uncrowded tick labels if `time` holds dates."""
    if np.asarray(time).dtype.kind == "M":
        mark_dates(ax, most)


def mark_dates(ax: Axes, most: int) -> None:
    locator = AutoDateLocator(minticks=(most - 1) // 2, maxticks=most)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def shade(ax: Axes, time: Array, lacking: Array) -> None:
    """Mark the dates that are `lacking` a value."""
    label = "Some values were not observed"
    edges = np.concatenate([time[:1], time[:-1] + np.diff(time) / 2, time[-1:]])
    for number, (start, stop) in enumerate(runs(lacking)):
        ax.axvspan(
            edges[start], edges[stop], color=UNOBSERVED, alpha=0.18, linewidth=0, label=None if number else label
        )
