"""Plots of spreads, trades and equity."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayes_cmar.core.spec import Array
from bayes_cmar.display.style import PALETTE, date_axis, grid, legend_below, plain
from bayes_cmar.trading.engine import Ledger
from bayes_cmar.trading.performance import drawdown
from bayes_cmar.trading.spreads import Spread

_GREY = PALETTE[6]
_SIDES = {1: ("Buy the spread", "^", PALETTE[2]), -1: ("Sell the spread", "v", PALETTE[1])}


def _bands(ax: Axes, mean: float, width: float, label: str) -> None:
    ax.axhline(mean, color=_GREY, lw=0.5)
    ax.axhline(mean + width, color=_GREY, lw=1, ls="--", label=label)
    ax.axhline(mean - width, color=_GREY, lw=1, ls="--")


def plot_formation(time: pd.Index, prices: Array, spread: Spread, threshold: float) -> Figure:
    """A spread on the `prices` (days, cells) that it was fitted to, with its bands."""
    figure, ((ax,),) = grid(1, 1, 9, 3.8)
    ax.plot(time, prices @ spread.weights, color=PALETTE[0], lw=1.1, label="Spread")
    _bands(ax, spread.mean, threshold * spread.sd, f"Mean ± {threshold:g} sd")
    ax.set_ylabel("β′ vec(X)")
    ax.set_title("The spread within the window that it was fitted to (in sample)", size=10)
    date_axis(ax, time)
    legend_below(figure, ax)
    return figure


def plot_spread(ledger: Ledger) -> Figure:
    """The spread in force on each trading day, in its own standard deviations, with the bands and trades."""
    period, rules = ledger.period, ledger.rules
    time, bayes = period.time, rules.rule == "bayes"
    figure, axes = grid(1 + bayes, 1, 9, 4 + 1.4 * bayes, sharex=True, height_ratios=[3, 1][: 1 + bayes])
    ax, size = axes[0, 0], 36 if len(ledger.trades) < 40 else 10
    for i, stretch in enumerate(ledger.stretches):
        days = slice(stretch.first, stretch.last + 1)
        label = None if i else "Spread (breaks at each refit)"
        ax.plot(time[days], stretch.spread.score(period.prices[days]), color=PALETTE[0], lw=1, label=label)
    _bands(ax, 0, rules.threshold, f"Mean ± {rules.threshold:g} sd")

    def mark(points: list[tuple[Spread, int]], label: str, marker: str, colour: str) -> None:
        if points:
            scores = [spread.score(period.prices[day]) for spread, day in points]
            ax.scatter(time[[day for _, day in points]], scores, size, colour, marker=marker, label=label, zorder=3)

    for side, style in _SIDES.items():
        mark([(trade.spread, trade.opened) for trade in ledger.trades if trade.side == side], *style)
    mark([(trade.spread, trade.closed) for trade in ledger.trades], "Close", "x", "black")
    for trade in ledger.trades:
        ax.axvspan(time[trade.opened], time[trade.closed], color=_SIDES[trade.side][2], alpha=0.1, lw=0)
    ax.set_ylabel("Standard deviations from the mean", size=9)
    if bayes:
        below = axes[1, 0]
        below.plot(period.trading_time, ledger.probability[period.first :], ".", color=PALETTE[0], ms=3)
        below.axhline(rules.prob, color=_GREY, lw=1, ls="--")
        below.set_ylim(-0.05, 1.05)
        below.set_ylabel("P(profit)", size=9)
    date_axis(axes[-1, 0], time)
    legend_below(figure, ax)
    return figure


def plot_equity(time: pd.Index, equity: Array, market: Array | None) -> Figure:
    """An equity curve and its drawdown, beside the market's."""
    figure, ((top,), (bottom,)) = grid(2, 1, 9, 5, sharex=True, height_ratios=[3, 1])
    for label, curve, colour in (("Strategy", equity, PALETTE[0]), ("Market", market, _GREY)):
        if curve is not None:
            top.plot(time, curve, color=colour, lw=1.1, label=label)
            bottom.plot(time, -drawdown(curve), color=colour, lw=0.9)
    top.axhline(1, color=_GREY, lw=0.5)
    top.set_ylabel("Equity", size=9)
    bottom.set_ylabel("Drawdown", size=9)
    bottom.yaxis.set_major_formatter(PercentFormatter(1))
    date_axis(bottom, time)
    legend_below(figure, top)
    return figure


def plot_backtest(periods: dict[str, list[Ledger]], markets: dict[str, Array | None]) -> Figure:
    """A panel for each period, with a colour for each threshold and a line style for each strategy."""
    cols = min(len(periods), 3)
    rows = -(-len(periods) // cols)
    figure, axes = grid(rows, cols, max(3.8 * cols, 8), 2.8 * rows + 1)
    for ax, (name, ledgers) in zip(axes.flat, periods.items(), strict=False):
        period = ledgers[0].period
        thresholds = list(dict.fromkeys(ledger.rules.threshold for ledger in ledgers))
        for ledger in ledgers:
            rules = ledger.rules
            ax.plot(
                period.trading_time,
                ledger.equity[period.first :],
                "-" if rules.strategy == "shares" else "--",
                color=PALETTE[thresholds.index(rules.threshold) % (len(PALETTE) - 1)],
                lw=1,
                label=f"{rules.strategy}, s = {rules.threshold:g}",
            )
        if markets[name] is not None:
            ax.plot(period.trading_time, markets[name], color=_GREY, lw=0.7, label="Market")
        ax.set_title(plain(name), size=10)
        date_axis(ax, period.time)
    for ax in np.ravel(axes)[len(periods) :]:
        ax.set_visible(False)
    figure.supylabel("Equity", size=9)
    legend_below(figure, axes[0, 0])
    return figure
