"""Impulse responses, variance decompositions and common trends, with a chart for each cell."""

import math
from itertools import cycle, product

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from bayes_cmar.core.spec import Array
from bayes_cmar.display.panels import KEY, band, covariance_note, name_cells, panel_grid, time_ticks
from bayes_cmar.display.style import PALETTE, key_below, plain, shade
from bayes_cmar.display.wording import percent
from bayes_cmar.support.arguments import plural

_UNSEEN = "\nShading marks the dates at which a series was not observed."


def _draw(found: xr.Dataset, title: str, remark: str, colours: list[str], foot: float = 0.0) -> tuple[Figure, Array]:
    """`found`'s estimate along its first dimension, with bands. A fourth dimension gives several lines."""
    estimate = found["estimate"]
    along, (length, rows, cols) = str(estimate.dims[0]), estimate.shape[:3]
    x, values = found[along].to_numpy(), estimate.to_numpy().reshape(length, rows, cols, -1)
    limits = found["interval"].to_numpy().reshape(*values.shape, 2) if "interval" in found else None
    note = "At the estimate." if limits is None else f"Pointwise {percent(found.prob)} bands from {found.source}."
    figure, axes = panel_grid(
        rows, cols, title, note + covariance_note(found) + remark, "Horizon" if along == "horizon" else "", foot
    )
    for (i, j), ax in np.ndenumerate(axes):
        styles = cycle(product(("-", "--", ":", "-."), colours))
        for line, (dashes, colour) in zip(range(values.shape[-1]), styles, strict=False):
            ax.plot(x, values[:, i, j, line], dashes, color=colour, linewidth=1.2)
            if limits is not None:
                lower, upper = limits[:, i, j, line].T
                band(ax, x, lower, upper, 0.25 if len(colours) == 1 else 0.12, colour)
    name_cells(axes, found)
    time_ticks(axes, x)
    return figure, axes


def _share_scales(axes: Array) -> None:
    """The panels of a row get one scale, since they are usually in one unit."""
    for row in axes:
        limits = np.array([ax.get_ylim() for ax in row])
        for ax in row:
            ax.set_ylim(limits.min(), limits.max())


def _legend_space(names: list[str]) -> tuple[int, float]:
    """How many entries of a legend fit abreast, and the inches that it needs."""
    abreast = min(len(names), max(80 // (max(map(len, names)) + 7), 1))
    return abreast, 0.1 + 0.2 * math.ceil(len(names) / abreast)


def plot_responses(found: xr.Dataset, remark: str) -> Figure:
    size = f" of {found.attrs['size']:g}" if "size" in found.attrs else ""
    title = (
        f"{found.kind.capitalize()} shock{size}{f' to {found.shock}' if found.shock else ''}: responses of the levels"
    )
    remark = (
        f" Of random shocks, {100 * found.accepted:.2g}% had the signs." if "accepted" in found.attrs else ""
    ) + remark
    figure, axes = _draw(found, title, remark, [PALETTE[0]], KEY)
    bands = {f"{percent(found.prob)} band": PALETTE[0]} if "interval" in found else {}
    key_below(figure, {"Response": PALETTE[0]}, bands)
    for ax in axes.flat:
        ax.axhline(0, color=PALETTE[6], linewidth=0.6)
    _share_scales(axes)
    return figure


def plot_history(parts: xr.DataArray, lacking: Array, remark: str) -> Figure:
    """`parts` (time, row, col, source), stacked above and below zero, and their sum."""
    names, time = [plain(label) for label in parts["source"].to_numpy()], parts["time"].to_numpy()
    abreast, foot = _legend_space(names)
    note = "The black line is the data less the path that they would have followed without shocks." + remark
    note += _UNSEEN * bool(lacking.any())
    figure, axes = panel_grid(parts.shape[1], parts.shape[2], "What each source of shocks contributed", note, "", foot)
    colours = list(PALETTE) if len(names) <= len(PALETTE) else colormaps["turbo"](np.linspace(0, 1, len(names)))
    for (i, j), ax in np.ndenumerate(axes):
        values = parts.to_numpy()[:, i, j].T
        ax.stackplot(time, np.minimum(values, 0), colors=colours, linewidth=0)
        areas = ax.stackplot(time, np.maximum(values, 0), colors=colours, linewidth=0)
        shade(ax, time, lacking[:, i, j])
        ax.plot(time, values.sum(axis=0), color="black", linewidth=0.7)
    name_cells(axes, parts)
    time_ticks(axes, time)
    _share_scales(axes)
    figure.legend(areas, names, loc="lower center", ncols=abreast, frameon=False, fontsize=8.5)
    return figure


def plot_shares(found: xr.Dataset, side: str, remark: str) -> Figure:
    names = [plain(label) for label in found[f"{side}_bis"].to_numpy()]
    title = f"{found.kind.capitalize()} shares of the forecast-error variance, by the shocks' "
    abreast, foot = _legend_space(names)
    figure, axes = _draw(found, title + ("row" if side == "row" else "column"), remark, list(PALETTE), foot)
    for ax in axes.flat:
        ax.set(ylim=(-0.02, 1.02), yticks=[0, 0.5, 1])
    figure.legend(axes[0, 0].lines, names, loc="lower center", ncols=abreast, frameon=False, fontsize=8.5)
    return figure


def plot_trends(found: xr.Dataset, data: xr.DataArray, remark: str) -> Figure:
    title = f"The data and their permanent components, made of {found.n_trends} common trend{plural(found.n_trends)}"
    figure, axes = _draw(found, title, remark + _UNSEEN * bool(data.isnull().any()), [PALETTE[0]], KEY)
    key_below(figure, {"Observed": "black", "Permanent component": PALETTE[0]}, {})
    for (i, j), ax in np.ndenumerate(axes):
        shade(ax, data["time"].to_numpy(), np.isnan(data.to_numpy()[:, i, j]))
        ax.plot(data["time"].to_numpy(), data.to_numpy()[:, i, j], color="black", linewidth=0.6)
    return figure
