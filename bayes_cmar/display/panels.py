"""A grid of small charts, one for each cell, which stays quick and legible up to 10 × 10."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import tails
from bayes_cmar.display.style import PALETTE, UNOBSERVED, date_axis, grid, key_below, plain, short
from bayes_cmar.display.wording import percent

KEY = 0.25


def panel_grid(
    rows: int, cols: int, title: str, note: str, xlabel: str = "", foot: float = 0.0
) -> tuple[Figure, Array]:
    """Axes under a `title` and a `note`, and above `foot` spare inches. Fixed margins keep drawing quick."""
    head = 0.85 + 0.15 * note.count("\n")
    width, height = max(1.75 * cols + 1.0, 8.0), max(1.25 * rows, 2.8) + 0.55 + head + foot
    figure, axes = grid(1, 1, width, height)
    figure.clear()
    figure.set_layout_engine("none")
    margins = {
        "left": 0.85 / width,
        "right": 1 - 0.2 / width,
        "bottom": (0.55 + foot) / height,
        "top": 1 - head / height,
    }
    axes = figure.subplots(rows, cols, squeeze=False, gridspec_kw=margins | {"wspace": 0.36, "hspace": 0.25})
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=7, length=2, pad=2)
        ax.yaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2))
        ax.yaxis.get_offset_text().set_size(7)
        ax.ticklabel_format(axis="y", scilimits=(-3, 5))
        # Naming the labels' places spares Matplotlib from measuring every tick to find them.
        ax.set_title("", y=1.0)
        ax.xaxis.set_label_coords(0.5, -0.2)
        ax.yaxis.set_label_coords(-0.55 * cols / (width - 1.05) * (1 + 0.36 * (cols - 1) / cols), 0.5)
    figure.suptitle(plain(title), y=1 - 0.1 / height, size=12)
    figure.text(0.5, 1 - 0.38 / height, plain(note), ha="center", va="top", size=8.5, color=PALETTE[6])
    figure.text(0.5, (0.08 + foot) / height, xlabel, ha="center", va="bottom", size=9)
    return figure, axes


def covariance_note(found: xr.DataArray | xr.Dataset) -> str:
    """A line for the note, if the shocks behind `found` were not the model's own."""
    unrestricted = found.attrs.get("covariance") == "unrestricted"
    return "\nShocks have the residuals' unrestricted covariance, not the Kronecker one." if unrestricted else ""


def name_cells(axes: Array, cells: xr.DataArray | xr.Dataset) -> None:
    """Write the rows' labels down the left and the columns' along the top."""
    rows, cols = (list(cells[side].to_numpy()) for side in ("row", "col"))
    for ax, label in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel(short(label, 18), size=9)
    for ax, label in zip(axes[0], cols if cols != ["c1"] else (), strict=False):
        ax.set_title(short(label, 22), size=9, y=1.0, pad=12)
    for (i, j), ax in np.ndenumerate(axes):
        ax.set_label(short(rows[i]) + ("" if cols == ["c1"] else f", {short(cols[j])}"))


def time_ticks(axes: Array, time: Array) -> None:
    """The same limits on all `axes`, and a few ticks under the last row."""
    for ax in axes.flat:
        ax.set_xlim(time[0], time[-1])
    for ax in axes[:-1].flat:
        ax.set_xticks([])
    most = 4 if axes.shape[1] > 2 else 8
    for ax in axes[-1]:
        if time.dtype.kind == "M":
            date_axis(ax, time, most)
            ax.xaxis.get_offset_text().set_size(7)
        else:
            ax.xaxis.set_major_locator(MaxNLocator(most, integer=True))


def band(ax: Axes, x: Array, lower: Array, upper: Array, alpha: float, colour: str = PALETTE[0]) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0)


def draw_history(ax: Axes, time: Array, draws: Array, prob: float) -> None:
    """One series, whose `draws` (n, dates) differ only where it was not observed. There it gets a band."""
    seen, (median, lower, upper) = np.ptp(draws, axis=0) == 0, np.quantile(draws, [0.5, *tails(prob)], axis=0)
    if not seen.all():
        band(ax, time, lower, upper, 0.3, UNOBSERVED)
        ax.plot(time, np.where(np.convolve(~seen, [1, 1, 1], "same"), median, np.nan), color=UNOBSERVED, linewidth=0.9)
        alone = seen & (np.convolve(seen, [1, 1, 1], "same") == 1)
        ax.plot(time[alone], median[alone], ".", color="black", markersize=1.5)
    ax.plot(time, np.where(seen, median, np.nan), color="black", linewidth=0.8)


def history_key(figure: Figure, draws: Array, prob: float, lines: dict[str, str], bands: dict[str, str]) -> None:
    """The legend of `draw_history`, with further `lines` and `bands`. The figure needs a foot of `KEY` inches."""
    unseen = {f"Not observed: median and {percent(prob)} band": UNOBSERVED} if np.ptp(draws, axis=0).any() else {}
    key_below(figure, {"Observed": "black"} | lines, bands | unseen)
