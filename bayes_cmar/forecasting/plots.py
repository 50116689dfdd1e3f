"""Fan charts."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import tails
from bayes_cmar.display.panels import (
    KEY,
    band,
    covariance_note,
    draw_history,
    history_key,
    name_cells,
    panel_grid,
    time_ticks,
)
from bayes_cmar.display.style import METHODS, PALETTE, grid, plain
from bayes_cmar.display.wording import percent

_FREE = PALETTE[1]


def _probs(prob: float) -> list[float]:
    return [prob, *(inner for inner in (0.8, 0.5) if inner < prob - 0.05)]


def _fan(ax: Axes, time: Array, past: Array, paths: Array, prob: float) -> None:
    """`past` (draws, m) and the quantiles of `paths` (n, steps), over `time` (m + steps,)."""
    levels = [0.5, *(level for p in _probs(prob) for level in tails(p))]
    median, *limits = np.column_stack([np.quantile(part, levels, axis=0) for part in (past[:, -1], paths)])
    ahead = time[past.shape[1] - 1 :]
    for lower, upper in zip(limits[::2], limits[1::2], strict=True):
        band(ax, ahead, lower, upper, 0.2)
    draw_history(ax, time[: past.shape[1]], past, prob)
    ax.plot(ahead, median, color=PALETTE[0], linewidth=1.2)


def _frame(history: xr.DataArray, paths: xr.DataArray) -> tuple[Array, Array, Array]:
    """The dates, the latest of the history, and the paths (n, steps, ...)."""
    past = history[:, -max(3 * paths.sizes["time"], 24) :]
    time = np.concatenate([past["time"].to_numpy(), paths["time"].to_numpy()])
    return time, past.to_numpy(), paths.to_numpy().reshape(-1, *paths.shape[2:])


def _note(paths: xr.DataArray) -> str:
    return f"Uncertainty: {paths.attrs['uncertainty']}.{covariance_note(paths)}"


def _key(figure: Figure, past: Array, prob: float, scenario: bool) -> None:
    bands = ", ".join(percent(p) for p in reversed(_probs(prob)))
    lines = {"Median forecast": PALETTE[0]} | ({"Without the scenario": _FREE} if scenario else {})
    history_key(figure, past, prob, lines, {f"{bands} bands": PALETTE[0]})


def _free_median(ax: Axes, time: Array, past: Array, paths: Array) -> None:
    median = np.median(paths.reshape(-1, paths.shape[-1]), axis=0)
    ax.plot(time[past.shape[1] - 1 :], [np.median(past[:, -1]), *median], color=_FREE, linewidth=1)


def plot_cells(
    history: xr.DataArray, paths: xr.DataArray, free: xr.DataArray | None, prob: float, remark: str
) -> Figure:
    """A fan for each cell of `paths` (chain, draw, time, row, col), after the end of `history`.

    If those follow a scenario, `free` has the paths without it.
    """
    time, past, future = _frame(history, paths)
    figure, axes = panel_grid(
        past.shape[2],
        past.shape[3],
        "Forecasts of the levels" + (", given the scenario" if free is not None else ""),
        _note(paths) + remark,
        foot=KEY,
    )
    _key(figure, past, prob, free is not None)
    for (i, j), ax in np.ndenumerate(axes):
        _fan(ax, time, past[..., i, j], future[..., i, j], prob)
        if free is not None:
            _free_median(ax, time, past[..., i, j], free.to_numpy()[..., i, j])
    name_cells(axes, history)
    time_ticks(axes, time)
    return figure


def plot_relations(
    history: xr.DataArray,
    paths: xr.DataArray,
    free: xr.DataArray | None,
    weights: dict[str, tuple[Array, Array]],
    prob: float,
    remark: str,
) -> Figure:
    """A fan for each named gap, whose `weights` (d1, d2) come with its other terms at every date."""
    time, past, future = _frame(history, paths)
    cols = min(len(weights), max(math.isqrt(len(weights)), 2))
    note = f"{_note(paths)}\n{remark}"
    figure, axes = panel_grid(math.ceil(len(weights) / cols), cols, "Forecasts of the relations' gaps", note, foot=KEY)
    _key(figure, past, prob, free is not None)
    for ax, (name, (weight, terms)) in zip(axes.flat, weights.items(), strict=False):
        before, after = np.split(terms[-len(time) :], [past.shape[1]])
        gaps = np.tensordot(past, weight) + before
        _fan(ax, time, gaps, np.tensordot(future, weight) + after, prob)
        if free is not None:
            _free_median(ax, time, gaps, np.tensordot(free, weight) + after)
        ax.set_title(plain(name), size=8, y=1.0, pad=2)
    time_ticks(axes, time)
    for ax in axes.flat[len(weights) :]:
        ax.yaxis.set_visible(False)
        ax.spines["left"].set_visible(False)
    return figure


def plot_evaluation(table: pd.DataFrame, prob: float) -> Figure:
    """The columns of an evaluation's table, indexed by (horizon, forecaster), against the horizon."""
    figure, axes = grid(1, 3, 10.5, 3.6)
    looks = METHODS | {
        "no_cointegration": ("No cointegration", PALETTE[4]),
        "vector": ("Vector model", PALETTE[6]),
        "random_walk": ("Random walk", "black"),
        "random_walk_with_drift": ("Random walk with drift", PALETTE[3]),
    }
    titles = {
        "rmse_ratio": "RMSE over the random walk's",
        "crps_ratio": "CRPS over the random walk's",
        "coverage": f"Coverage of {percent(prob)} bands",
    }
    for ax, (column, title) in zip(axes[0], titles.items(), strict=True):
        for method, scores in table[column].dropna().groupby("forecaster", sort=False):
            name, colour = looks[method]
            ax.plot(scores.droplevel("forecaster"), ".-", color=colour, label=name, linewidth=1.2)
        ax.set_title(title, size=10)
        ax.set_xlabel("Horizon")
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes[0, 2].axhline(prob, color=PALETTE[6], linestyle=":", linewidth=1)
    figure.legend(handles=axes[0, 0].lines, loc="outside lower center", ncols=6, frameon=False)
    return figure
