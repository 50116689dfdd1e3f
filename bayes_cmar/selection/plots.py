"""Heat maps over the grid of ranks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bayes_cmar.display.style import PALETTE, grid


def _rank_map(ax: Axes, values: pd.Series, strength: pd.Series, digits: int, best: tuple[int, int]) -> None:
    """Write `values`, indexed by (r1, r2), on cells that darken as `strength` goes from 0 to 1."""
    shades = strength.unstack()
    ax.imshow(shades, cmap="Blues", vmin=0, vmax=1.1, aspect="auto")
    for (r1, r2), value in values.items() if max(shades.shape) <= 13 else ():
        colour = "white" if strength[r1, r2] > 0.65 else "black"
        size = 9 if max(shades.shape) <= 7 else 7
        ax.text(r2, r1, f"{value:.{digits}f}", ha="center", va="center", color=colour, size=size)
    corner = (best[1] - 0.5, best[0] - 0.5)
    ax.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor=PALETTE[1], linewidth=2.5, clip_on=False))
    ax.set(xticks=shades.columns, yticks=shades.index, xlabel="column rank", ylabel="row rank")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def rank_maps(criteria: pd.DataFrame, probability: pd.Series | None, best: tuple[int, int], title: str) -> Figure:
    """A map for each column of `criteria`, and one for `probability`, with the `best` ranks outlined."""
    count = criteria.shape[1] + (probability is not None)
    rows, cols = (2, 2) if count == 4 else (1, count)
    r1, r2 = criteria.index.max()
    width, height = np.clip(0.42 * r2 + 1.3, 3.0, 6.0), np.clip(0.32 * r1 + 1.5, 2.2, 6.0)
    figure, axes = grid(rows, cols, max(cols * width, 7.5), rows * height + 0.5)
    for ax, name in zip(axes.flat, criteria, strict=False):
        gaps = criteria[name] - criteria[name].min()
        _rank_map(ax, gaps, 1 / (1 + gaps / 10), 0, best)
        ax.set_title(f"{name.upper()} above its lowest", size=10)
    if probability is not None:
        _rank_map(axes.flat[-1], probability, probability**0.5, 2, best)
        axes.flat[-1].set_title("Posterior probability", size=10)
    figure.suptitle(title, size=10)
    return figure
