"""Box plots of a study's errors."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayes_cmar.display.style import METHODS, grid, plain


def plot_errors(errors: pd.DataFrame, title: str) -> Figure:
    """A panel for each sample size, a group for each shape, and a box for each method."""
    sizes, shapes = errors["T"].unique(), errors["shape"].unique()
    methods = [name for name in reversed(METHODS) if name in errors and errors[name].notna().any()]
    figure, axes = grid(1, len(sizes), max(len(sizes) * (1 + 0.55 * len(shapes)), 6), 3.8, sharey=True)
    for ax, T in zip(axes.flat, sizes, strict=True):
        for (i, m), _ in np.ndenumerate(np.empty((len(shapes), len(methods)))):
            values = errors.loc[(errors["T"] == T) & (errors["shape"] == shapes[i]), methods[m]].dropna()
            if len(values):
                ax.boxplot(
                    values,
                    positions=[i + 0.2 * (m - (len(methods) - 1) / 2)],
                    widths=0.16,
                    patch_artist=True,
                    boxprops={"facecolor": METHODS[methods[m]][1], "linewidth": 0.5},
                    medianprops={"color": "white"},
                    flierprops={"markersize": 2, "markeredgewidth": 0.4},
                    whiskerprops={"linewidth": 0.6},
                    showcaps=False,
                )
        ax.set_xticks(range(len(shapes)), [shape.replace(" ", "\n") for shape in shapes])
        ax.set_xlim(-0.6, len(shapes) - 0.4)
        ax.set_title(f"T = {T}", size=10)
    axes[0, 0].set_ylabel("log squared error in the spaces")
    handles = [Patch(color=METHODS[name][1], label=METHODS[name][0]) for name in methods]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(methods), frameon=False)
    figure.suptitle(plain(title))
    return figure
