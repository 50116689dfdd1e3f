"""Plots of the posterior's spaces, modes and relations."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import tails
from bayes_cmar.display.style import PALETTE, UNOBSERVED, date_axis, grid, key_below, plain, shade, short
from bayes_cmar.display.wording import percent
from bayes_cmar.relations.intervals import bounds

# More panels than this are not legible on a page.
MAX_PANELS = 12


def _mode_name(number: int, probabilities: list[float]) -> str:
    return f"Mode {number + 1} ({probabilities[number]:.0%})" if len(probabilities) > 1 else ""


def _weights(ax: Axes, draws: xr.DataArray, prob: float, colour: str) -> None:
    limits, labels = bounds(draws, prob).to_numpy(), draws[draws.dims[-1]].to_numpy()
    positions = np.arange(len(labels))
    ax.axvline(0, color="0.8", linewidth=0.8)
    ax.hlines(positions, limits[:, 0], limits[:, 1], color=colour)
    ax.plot(draws.median(("chain", "draw")), positions, "o", color=colour, markersize=4)
    ax.set_yticks(positions, [short(label) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def _note(count: int) -> str:
    return f" (the first {MAX_PANELS} of {count})" if count > MAX_PANELS else ""


def plot_spaces(modes: list[list[xr.DataArray]], probabilities: list[float], prob: float) -> Figure:
    """A panel for each vector of each mode. Each is a side's draws, (chain, draw, label, relation)."""
    panels = [
        (number, side[..., i]) for number, sides in enumerate(modes) for side in sides for i in range(side.shape[-1])
    ]
    shown = panels[:MAX_PANELS]
    cols = min(len(shown), 3)
    rows, height = -(-len(shown) // cols), 1.0 + 0.22 * max(max(draws.shape[-1] for _, draws in shown), 4)
    figure, axes = grid(rows, cols, max(3.2 * cols, 7.0), 0.65 + height * rows)
    for (number, draws), ax in zip(shown, axes.flat, strict=False):
        _weights(ax, draws, prob, PALETTE[number % len(PALETTE)])
        word, pivot = ("Row", draws["relation1"]) if "row" in draws.dims else ("Column", draws["relation2"])
        ax.set_title(
            f"{_mode_name(number, probabilities)} {word} weights, solved for {short(pivot.item())}".strip(), size=9
        )
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    figure.suptitle(f"The weights{_note(len(panels))}", size=11)
    key_below(figure, {f"Posterior median and {percent(prob)} credible interval": PALETTE[0]}, {}, marker="o")
    return figure


def plot_relations(
    modes: list[dict[str, tuple[Array, Array]]], time: Array, probabilities: list[float], prob: float
) -> Figure:
    """Each named gap (draws, dates) over time, with a band, and shading at the dates that are marked as incomplete."""
    panels = [(number, name, *gaps) for number, named in enumerate(modes) for name, gaps in named.items()]
    shown = panels[:MAX_PANELS]
    cols = 1 if len(shown) <= 4 else 2 if len(shown) % 3 else 3
    rows = -(-len(shown) // cols)
    figure, axes = grid(rows, cols, 9.5, 0.95 + 1.7 * rows, sharex=True)
    for (number, name, gaps, lacking), ax in zip(shown, axes.flat, strict=False):
        colour = PALETTE[number % len(PALETTE)]
        ax.fill_between(time, *np.quantile(gaps, tails(prob), axis=0), color=colour, alpha=0.3, linewidth=0)
        ax.plot(time, np.median(gaps, axis=0), color=colour, linewidth=0.8)
        shade(ax, time, lacking)
        ax.axhline(0, color="0.4", linewidth=0.6)
        ax.set_title(f"{_mode_name(number, probabilities)} {plain(name)}".strip(), size=9, loc="left")
        date_axis(ax, time)
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    for ax in axes.flat[len(shown) - cols : len(shown)]:
        ax.tick_params(labelbottom=True)
    unseen = {"Part of the gap was not observed": UNOBSERVED} if any(panel[3].any() for panel in shown) else {}
    figure.suptitle(f"Gaps from the long run{_note(len(panels))}", size=11)
    key_below(figure, {"Median": PALETTE[0]}, {f"{percent(prob)} credible band": PALETTE[0]} | unseen)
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
    if len(tops):
        ax.scatter(*tops[0], marker="*", color="black", s=110, label="MLE")
    ax.set(xlabel="First principal axis of the projectors", ylabel="Second axis")
    ax.set_title("Where the posterior puts the spaces", size=11)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure
