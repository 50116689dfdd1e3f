"""Draws the pictures of ranks, and the tutorial's figure: python docs/figures/draw.py."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

HERE = Path(__file__).resolve().parent
ROWS, COLS = ["short rate", "long rate"], ["North", "South", "West"]
COLOURS, GREY = ["#0072b2", "#d55e00", "#009e73"], "#767676"
DATES = 200


def panel_with(relations, seed):
    """Random walks (dates, rows, cols), except that a fifth of each relation's gap closes in every period."""
    rng = np.random.default_rng(seed)
    levels = np.zeros((DATES, len(ROWS), len(COLS)))
    for t in range(1, DATES):
        pull = sum(0.2 * weights * (weights * levels[t - 1]).sum() / (weights**2).sum() for weights in relations)
        levels[t] = levels[t - 1] - pull + rng.standard_normal(levels[t].shape)
    return levels


def draw_weights(axes, relations, colours):
    for row, col in np.ndindex(len(ROWS), len(COLS)):
        used = [(w[row, col], colour) for w, colour in zip(relations, colours, strict=True) if w[row, col]]
        weight, colour = used[0] if used else (0, "#e6e6e6")
        axes.add_patch(plt.Rectangle((col - 0.45, row - 0.45), 0.9, 0.9, color=colour))
        label = f"{weight:+.0f}".replace("-", "−") if weight else "0"
        axes.text(col, row, label, ha="center", va="center", color="white" if weight else GREY, fontsize=16)
    axes.set(xlim=(-0.5, 2.5), ylim=(1.5, -0.5), aspect="equal", frame_on=False)
    axes.set_title("The weights")
    axes.set_xticks(range(len(COLS)), COLS)
    axes.set_yticks(range(len(ROWS)), [row.replace(" ", "\n") for row in ROWS])
    axes.tick_params(length=0)


def draw_ranks(name, relations, colours, title, seed):
    figure, (left, right) = plt.subplots(1, 2, figsize=(6.6, 3), width_ratios=(1, 1.4), layout="constrained")
    draw_weights(left, relations, colours)
    levels = panel_with(relations, seed)
    spreads = levels[:, 0] - levels[:, 1]
    if len(relations) == 1:
        right.plot(spreads[:, 0], color=GREY, linewidth=1, label="North")
        right.plot(spreads[:, 1], color=COLOURS[1], linewidth=1, label="South")
        right.plot(spreads[:, 0] - spreads[:, 1], color=colours[0], label="difference")
    else:
        for spread, label, colour in zip(spreads.T, COLS, COLOURS, strict=True):
            right.plot(spread, color=colour, linewidth=1, label=label)
    right.set(title=title, ylabel="short − long", xlabel="time", xticks=[], yticks=[0], ylim=(-32, 32))
    right.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower right", ncols=3, frameon=False, handlelength=1.2, columnspacing=1)
    figure.savefig(HERE / name, dpi=150)


def draw_tutorial():
    page = (HERE.parent / "tutorial.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {})
        shutil.copy("scenario.png", HERE)


if __name__ == "__main__":
    spread = [1.0, -1.0]
    with plt.rc_context({"font.size": 12.5, "axes.titlesize": 13.5}):
        draw_ranks("ranks-one.png", [np.outer(spread, [1, -1, 0])], COLOURS[:1], "Only the difference reverts", 3)
        each = [np.outer(spread, column) for column in np.eye(len(COLS))]
        draw_ranks("ranks-each.png", each, COLOURS, "Each spread reverts", 3)
        draw_ranks("ranks-none.png", [], [], "Nothing reverts", 3)
    draw_tutorial()
