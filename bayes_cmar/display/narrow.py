"""Rearranging a finished figure for a phone, where shrinking it would make its text too small to read."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from bayes_cmar.display.style import mark_dates

# In inches, of which a page shows a hundred pixels each.
WIDTH, _LINE = 3.6, 0.16


def _wrap(text: Text, size: float, inches: float) -> int:
    """Break `text` into lines that fit, and return their number."""
    lines = textwrap.wrap(text.get_text(), int(125 * inches / size))
    text.set(text="\n".join(lines), fontsize=size)
    return len(lines)


def _legend_below(figure: Figure) -> float:
    """Put any legend at the foot, with an entry to a line, and return its height."""
    if not figure.legends:
        return 0.0
    old = figure.legends.pop()
    names = [text.get_text() for text in old.get_texts()]
    figure.legend([h for h in old.legend_handles if h], names, loc="lower left", frameon=False, fontsize=8)
    return 0.15 + 0.17 * len(names)


def _own_ticks(ax: Axes, last: Axes, most: int) -> None:
    """Few ticks under every panel, since the `last` one is no longer in sight."""
    ax.tick_params(labelbottom=True, labelsize=7.5)
    locator = last.xaxis.get_major_locator()
    if isinstance(locator, AutoDateLocator):
        mark_dates(ax, most)
        ax.xaxis.get_offset_text().set_fontsize(7)
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(most, integer=ax.get_xlim()[1] - ax.get_xlim()[0] > most))


def reflow(figure: Figure) -> Figure:
    """Change `figure` into one or two columns of panels. Those that have a label are cells, and get it as a title."""
    axes = [ax for ax in figure.axes if ax.get_visible() and ax.has_data()]
    across = 2 if len(axes) > 2 and axes[0].get_label() else 1
    named_ticks = max((len(text.get_text()) for text in axes[0].get_yticklabels()), default=0) if across == 1 else 0
    left = max(0.45, 0.15 + 0.07 * named_ticks) + (0.2 if across == 1 and axes[0].get_ylabel() else 0)
    height = 0.85 if across == 2 else max(axes[0].get_position().height * figure.get_figheight() * 0.8, 1.2)
    pitch = height + (0.62 if across == 2 else 0.85)
    figure.set_layout_engine("none")
    texts = [(text, _wrap(text, 8 if i else 10, WIDTH)) for i, text in enumerate(figure.texts) if text.get_text()]
    head = 0.1 + sum(_LINE * lines + 0.05 for _, lines in texts)
    total = head + pitch * math.ceil(len(axes) / across) + _legend_below(figure)
    figure.set_size_inches(WIDTH, total)
    top = 0.08
    for text, lines in texts:
        text.set(position=(0.5, 1 - top / total), va="top")
        top += _LINE * lines + 0.05
    for i, ax in enumerate(axes):
        row, col = divmod(i, across)
        width, bottom = WIDTH / across - left - 0.12, total - head - pitch * row - 0.36 - height
        ax.set_position(((col * WIDTH / across + left) / WIDTH, bottom / total, width / WIDTH, height / total))
        _own_ticks(ax, axes[-1], 6 - across)
        title = str(ax.get_label()) or ax.get_title() or ax.get_title("left")
        if ax.get_label():
            ax.set_ylabel("")
        ax.set_title("", loc="left")
        _wrap(ax.set_title(title, y=1.0, pad=10 if across == 2 else 5), 8.5, width + 0.4)
        ax.xaxis.label.set_fontsize(8)
    return figure
