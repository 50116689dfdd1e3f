"""The picture of a choice of ranks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from bayes_cmar.display.style import PALETTE, grid
from bayes_cmar.selection.grid import Decision
from bayes_cmar.selection.rank_tests import RankTest


def _rank_map(ax: Axes, values: pd.Series, strength: pd.Series, digits: int, best: tuple[int, int]) -> None:
    """Write `values`, indexed by (r1, r2), on cells that darken as `strength` goes from 0 to 1."""
    shades = strength.unstack()
    edges = (shades.columns[0] - 0.5, shades.columns[-1] + 0.5, shades.index[-1] + 0.5, shades.index[0] - 0.5)
    ax.imshow(shades, cmap="Blues", vmin=0, vmax=1.1, aspect="auto", extent=edges)
    for (r1, r2), value in values.items() if max(shades.shape) <= 13 else ():
        colour = "white" if strength[r1, r2] > 0.65 else "black"
        size = 9 if max(shades.shape) <= 7 else 7
        ax.text(r2, r1, f"{value:.{digits}f}", ha="center", va="center", color=colour, size=size)
    if best in values.index:
        corner = (best[1] - 0.5, best[0] - 0.5)
        ax.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor=PALETTE[1], linewidth=2.5, clip_on=False))
    ax.set(xticks=shades.columns, yticks=shades.index, xlabel="column rank", ylabel="row rank")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def _first_test(ax: Axes, test: RankTest) -> None:
    own, replicates = test.scores[0], test.scores[1:]
    ax.hist(replicates[np.isfinite(replicates)], bins=15, color=PALETTE[0], alpha=0.6, label="without cointegration")
    ax.axvline(own, color=PALETTE[1], linewidth=2.5, label="this panel")
    ax.set(xlabel="highest standardised likelihood ratio", ylabel="bootstrap replicates")
    ax.set_title(f"Is there any cointegration? p = {test.p_value:.2g}", size=10)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(y=0.3)
    ax.legend(loc="upper center", fontsize=8, frameon=True)


def plot_selection(decision: Decision, scores: pd.Series, probability: pd.Series | None, title: str) -> Figure:
    """The two steps of the rule side by side, and then any `probability`. The recommended ranks are outlined."""
    choice, (r1, r2) = decision.choice, scores.index.max()
    width, height = np.clip(0.42 * r2 + 1.3, 3.8, 6.0), np.clip(0.32 * r1 + 1.5, 3.0, 6.0)
    count = 2 if probability is None else 3
    figure, axes = grid(1, count, count * width, height + 0.5)
    _first_test(axes.flat[0], decision.first)
    _rank_map(axes.flat[1], scores, 1 / (1 + (scores.max() - scores) / (2 * choice.charge)), 0, choice.ranks)
    axes.flat[1].set_title("If so, how much? The highest score wins", size=10)
    if probability is not None:
        _rank_map(axes.flat[2], probability, probability**0.5, 2, choice.ranks)
        axes.flat[2].set_title("Posterior probability", size=10)
    figure.suptitle(title, size=10)
    return figure
