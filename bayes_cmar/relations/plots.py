"""Plots of the posterior's spaces, modes and relations."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_cmar.core.spec import Array
from bayes_cmar.display.style import PALETTE, date_axis, grid, heat_map, short
from bayes_cmar.display.wording import percent
from bayes_cmar.relations.intervals import bounds

# More panels than this are not legible on a page.
MAX_PANELS = 8


def _mode_name(number: int, probabilities: list[float]) -> str:
    return f"Mode {number + 1} ({probabilities[number]:.0%})" if len(probabilities) > 1 else ""


def _panels(relations: list[tuple[int, int]], probabilities: list[float]) -> tuple[list[tuple], str]:
    """(mode, relation1, relation2, title) for each panel, and a note if some are left out."""
    panels = []
    for number in range(len(probabilities)):
        for a, b in relations:
            parts = [_mode_name(number, probabilities), f"relation ({a + 1}, {b + 1})" if len(relations) > 1 else ""]
            panels.append((number, a, b, ", ".join(filter(None, parts))))
    return panels[:MAX_PANELS], f" (the first {MAX_PANELS} of {len(panels)})" if len(panels) > MAX_PANELS else ""


def _weights(ax: Axes, draws: xr.DataArray, prob: float, colour: str) -> None:
    limits, labels = bounds(draws, prob).to_numpy(), draws[draws.dims[-1]].to_numpy()
    positions = np.arange(len(labels))
    ax.axvline(0, color="0.8", linewidth=0.8)
    ax.hlines(positions, limits[:, 0], limits[:, 1], color=colour)
    ax.plot(draws.median(("chain", "draw")), positions, "o", color=colour, markersize=4)
    ax.set_yticks(positions, [short(label) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def plot_spaces(modes: list[xr.Dataset], probabilities: list[float], prob: float) -> Figure:
    """For each mode and relation: the row weights, the column weights, and their product over the cells."""
    sizes = modes[0].sizes
    panels, note = _panels(list(np.ndindex(sizes["relation1"], sizes["relation2"])), probabilities)
    height = 1.1 + 0.22 * max(sizes["row"], sizes["col"], 4)
    figure, axes = grid(len(panels), 3, 9.5, 0.4 + height * len(panels), width_ratios=[1, 1, 1.5])
    for (number, a, b, title), (left, middle, right) in zip(panels, axes, strict=True):
        first, second = modes[number]["beta1"][..., a], modes[number]["beta2"][..., b]
        for ax, draws, word in ((left, first, "Row"), (middle, second, "Column")):
            _weights(ax, draws, prob, PALETTE[number % len(PALETTE)])
            ax.set_title(f"{word} weights", size=9)
        cells = np.outer(first.median(("chain", "draw")), second.median(("chain", "draw")))
        heat_map(right, cells, first["row"].to_numpy(), second["col"].to_numpy())
        right.set_title("Weight on each cell", size=9)
        left.set_ylabel(title.replace(", r", "\nr"), size=9)
    figure.suptitle(f"The relations: posterior medians and {percent(prob)} credible intervals{note}", size=11)
    return figure


def plot_relations(modes: list[xr.DataArray], probabilities: list[float], prob: float) -> Figure:
    """Each relation over time, less its own mean, with a band for the uncertainty in its weights."""
    time = modes[0]["time"].to_numpy()
    panels, note = _panels(list(np.ndindex(*modes[0].shape[-2:])), probabilities)
    figure, axes = grid(len(panels), 1, 9.5, 0.7 + 1.7 * len(panels), sharex=True)
    for (number, a, b, title), ax in zip(panels, axes.flat, strict=True):
        draws = modes[number][..., a, b]
        draws, colour = draws - draws.mean("time"), PALETTE[number % len(PALETTE)]
        ax.fill_between(time, *bounds(draws, prob).to_numpy().T, color=colour, alpha=0.3, linewidth=0)
        ax.plot(time, draws.median(("chain", "draw")), color=colour, linewidth=0.8)
        ax.axhline(0, color="0.4", linewidth=0.6)
        ax.set_title(title, size=9, loc="left")
        date_axis(ax, time)
    figure.suptitle(f"β1' X β2 about its mean: posterior median and {percent(prob)} credible band{note}", size=11)
    return figure


def plot_modes(features: Array, members: list[Array], peaks: Array) -> Figure:
    """Draws of the projectors, `features` (n, ·), on their first two principal axes, with the `peaks`."""
    centre = features.mean(axis=0)
    directions = np.linalg.eigh(np.cov(features.T))[1][:, :-3:-1]
    figure, ((ax,),) = grid(1, 1, 7.5, 4.2)
    shares = [len(group) / len(features) for group in members]
    for number, group in enumerate(members):
        points = (features[group] - centre) @ directions
        ax.scatter(*points.T, s=4, alpha=0.35, linewidths=0, color=PALETTE[number % len(PALETTE)])
        ax.scatter([], [], color=PALETTE[number % len(PALETTE)], label=_mode_name(number, shares) or "Draws")
    tops = (peaks - centre) @ directions
    if len(tops) > 1:
        ax.scatter(*tops[1:].T, marker="x", color="black", s=25, linewidths=1, label="Lower peaks")
    ax.scatter(*tops[0], marker="*", color="black", s=110, label="MLE")
    ax.set(xlabel="First principal axis of the projectors", ylabel="Second axis")
    ax.set_title("Where the posterior puts the spaces", size=11)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure
