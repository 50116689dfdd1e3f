"""Plots that set the posterior beside the frequentist laws."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from bayes_cmar.core.spec import Array
from bayes_cmar.display.style import METHODS, grid, legend_below, short
from bayes_cmar.display.wording import percent
from bayes_cmar.relations.intervals import entries

MAX_ENTRIES, MAX_ROWS = 20, 40
_COLUMNS = 5


def _densities(ax: Axes, samples: dict[str, Array], within: tuple[float, float] = (-np.inf, np.inf)) -> None:
    """Smoothed histograms over one range, which far-out draws of a heavy-tailed law do not stretch."""
    ends = np.array([np.quantile(values, [0.005, 0.995]) for values in samples.values()])
    margin = 0.1 * np.ptp(ends) or 1e-9
    edges = np.linspace(max(ends.min() - margin, within[0]), min(ends.max() + margin, within[1]), 301)
    for method, values in samples.items():
        spread = np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.35
        width = max(spread * len(values) ** -0.2 / (edges[1] - edges[0]), 1.0)
        density = gaussian_filter1d(np.histogram(values, edges)[0] / len(values), width)
        ax.plot(
            (edges[1:] + edges[:-1]) / 2, density, label=METHODS[method][0], color=METHODS[method][1], linewidth=1.2
        )
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def _quantiles(ax: Axes, samples: dict[str, Array]) -> None:
    levels = np.linspace(0.01, 0.99, 50)
    x, y = (np.quantile(samples[method], levels) for method in ("mle", "posterior"))
    ax.axline((x[25], x[25]), slope=1, color="0.6", linewidth=0.8, label="Agreement")
    ax.plot(
        x, y, ".", color=METHODS["posterior"][1], markersize=3, label="Posterior (up) against the MLE's law (across)"
    )
    ax.locator_params(axis="y", nbins=3)


def plot_entries(draws: dict[str, xr.Dataset], kind: str) -> Figure:
    """A panel of overlaid "density" curves, or a "qq" plot, for each entry of the variables in `draws`."""
    panels = []
    for name, variable in draws["posterior"].items():
        flat = {method: dataset[name].to_numpy().reshape(-1, variable[0, 0].size) for method, dataset in draws.items()}
        for i, title in enumerate(entries(variable[0, 0]).index):
            panels.append((title, {method: values[:, i] for method, values in flat.items()}))
    note = f" (the first {MAX_ENTRIES} of {len(panels)})" if len(panels) > MAX_ENTRIES else ""
    panels = panels[:MAX_ENTRIES]
    rows = math.ceil(len(panels) / _COLUMNS)
    figure, axes = grid(rows, math.ceil(len(panels) / rows), 9.5, 0.8 + 1.6 * rows)
    for (title, samples), ax in zip(panels, axes.flat, strict=False):
        (_densities if kind == "density" else _quantiles)(ax, samples)
        ax.set_title(short(title, 26), size=8)
        ax.locator_params(axis="x", nbins=3)
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    legend_below(figure, axes[0, 0])
    figure.suptitle(("Densities" if kind == "density" else "Quantiles, from 1% to 99%") + note, size=11)
    return figure


def plot_forest(table: pd.DataFrame, names: list[str], prob: float) -> Figure:
    """Each method's estimate and interval for the entries of `names`, from a comparison's table."""
    parts = [table[table.index.str.split("[").str[0] == name].head(MAX_ROWS) for name in names]
    figure, axes = grid(1, len(parts), 9.5, 1.3 + 0.42 * max(map(len, parts)))
    for part, ax in zip(parts, axes.flat, strict=True):
        for offset, (method, (label, colour)) in enumerate(METHODS.items()):
            centre = "posterior_mean" if method == "posterior" else method
            y = np.arange(len(part)) + 0.18 * offset - 0.27
            if centre in part and part[centre].notna().any():
                ax.plot(part[centre], y, "x" if method == "johansen" else "o", color=colour, markersize=4, label=label)
            if f"{method}_lower" in part:
                ax.hlines(y, part[f"{method}_lower"], part[f"{method}_upper"], color=colour, linewidth=1.4)
        ax.set_yticks(range(len(part)), [short(label, 26) for label in part.index])
        ax.set_ylim(len(part) - 0.4, -0.6)
        ax.grid(axis="x", color="0.92")
    legend_below(figure, axes[0, 0])
    figure.suptitle(f"Estimates and {percent(prob)} equal-tailed intervals", size=11)
    return figure


def plot_angles(angles: dict[str, dict[str, Array]]) -> Figure:
    """For each side, the density under each method of the largest principal angle to the MLE's space."""
    figure, axes = grid(1, len(angles), 9.5, 2.9)
    for (word, samples), ax in zip(angles.items(), axes.flat, strict=True):
        _densities(ax, samples, within=(0, 90))
        ax.set_xlabel(f"Degrees from the MLE's {word} space", size=9)
    legend_below(figure, axes[0, 0])
    figure.suptitle("Largest principal angles, in standardised units", size=11)
    return figure
