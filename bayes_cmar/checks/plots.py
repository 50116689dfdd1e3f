"""Plots of the data, and of the errors' size over time."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from bayes_cmar.core.spec import Array
from bayes_cmar.data.dates import date_label
from bayes_cmar.display.panels import KEY, draw_history, history_key, name_cells, panel_grid, time_ticks
from bayes_cmar.display.style import PALETTE, date_axis, grid, legend_below, shade
from bayes_cmar.display.wording import percent

_MOST_NAMES = 8
# Names closer than this share of the sample would overlap.
_APART = 0.09


def plot_levels(levels: xr.DataArray, prob: float, remark: str) -> Figure:
    """`levels` are draws (draw, time, row, col)."""
    values, time = levels.to_numpy(), levels["time"].to_numpy()
    figure, axes = panel_grid(levels.shape[2], levels.shape[3], "The data", remark.strip(), foot=KEY)
    history_key(figure, values, prob, {}, {})
    for (i, j), ax in np.ndenumerate(axes):
        draw_history(ax, time, values[..., i, j], prob)
    name_cells(axes, levels)
    time_ticks(axes, time)
    return figure


def plot_sizes(sizes: pd.DataFrame, outlying: pd.DataFrame, band: Array | None, lacking: Array, prob: float) -> Figure:
    """`band` (2, dates) holds the limits of a stochastic volatility, and `lacking` marks the incomplete dates."""
    time, whole = sizes.index, sizes["size"] * sizes["volatility"]
    figure, ((ax,),) = grid(1, 1, 9.5, 3.8)
    ax.plot(time, whole, ".", color="0.6", markersize=3, label="Each date's errors")
    label = "Volatility, assumed constant" if band is None else f"Volatility, with a {percent(prob)} band"
    ax.plot(time, sizes["volatility"], color=PALETTE[0], linewidth=1.2, label=label)
    if band is not None:
        ax.fill_between(time, *band, color=PALETTE[0], alpha=0.25, linewidth=0)
    if len(outlying):
        ax.plot(outlying.index, whole[outlying.index], "o", color=PALETTE[1], markersize=4, label="Outlying dates")
    shade(ax, time.to_numpy(), lacking)
    named: list[int] = []
    for place in time.get_indexer(outlying.index):
        if len(named) < _MOST_NAMES and all(abs(place - other) > _APART * len(time) for other in named):
            named.append(place)
            at, name = (time[place], whole.iloc[place]), date_label(time[place], time)
            ax.annotate(name, at, xytext=(0, 5), textcoords="offset points", ha="center", size=8, color=PALETTE[1])
    ax.set_yscale("log", base=2)
    ax.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    ax.margins(y=0.1)
    ax.set_ylabel("Multiples of the usual size", size=9)
    ax.set_title("The size of the errors over time", size=11)
    date_axis(ax, time)
    legend_below(figure, ax)
    return figure
