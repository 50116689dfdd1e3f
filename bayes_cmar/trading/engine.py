"""The rolling strategy: fit, wait for a signal, hold, close, and fit again."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayes_cmar.bayes.convergence import Convergence
from bayes_cmar.core.spec import Array
from bayes_cmar.trading.holding import REASONS, can_open, hold
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.spreads import Formation, Quality, Spread


@dataclass(frozen=True, eq=False)
class Trade:
    """A round trip. Days are positions in the period, and money is in units of the first equity."""

    spread: Spread
    side: int
    signalled: int
    opened: int
    closed: int
    reason: str
    shares: Array
    before: float
    after: float
    fees: float
    borrowing: float


@dataclass(eq=False)
class Stretch:
    """A fit, and the days on which it was in force. `convergence` is set if its posterior was needed."""

    spread: Spread
    quality: Quality
    first: int
    last: int
    convergence: Convergence | None = None


@dataclass(eq=False)
class Ledger:
    """The record of a run. `equity` and `probability` cover every day of the period, formation included."""

    period: Period
    rules: Rules
    equity: Array
    probability: Array
    trades: list[Trade] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    one_legged: int = 0


def profit_probability(fit: Formation, shocks: Array, period: Period, day: int, side: int, rules: Rules) -> float:
    """The share of simulated futures in which the order placed on `day` ends with more than it began with.

    Each future is traded by the function that trades the real prices, so the exits and costs are the same.
    """
    steps = min(shocks.shape[1], period.last - day)
    paths = fit.futures(period.prices[day - rules.diff_lags : day + 1], shocks[:, :steps])
    years = period.years[day + rules.lag : day + steps + 1]
    return float((hold(paths[:, rules.lag :], years, fit.spread, side, rules).final > 1).mean())


def _find_signal(ledger: Ledger, fit: Formation, days: range, wait: bool) -> tuple[int, int] | None:
    """The first of `days` on which to place an order, and its side.

    With `wait`, the spread must first come back between the bands.
    """
    period, rules, steps = ledger.period, ledger.rules, None
    for day in days:
        score = float(fit.spread.score(period.prices[day]))
        outside = abs(score) >= rules.threshold
        wait = wait and outside
        if wait or not outside:
            continue
        side = -1 if score > 0 else 1
        if not can_open(fit.spread, side, rules):
            ledger.one_legged += 1
            continue
        if rules.rule == "paper":
            return day, side
        # One set of random numbers serves every day, or a marginal trade would pass by being simulated often enough.
        steps = steps or min(rules.lag + (rules.horizon or 0), period.last - day)
        shocks = fit.shocks(steps, period.prices[days.start : day + 1])
        ledger.stretches[-1].convergence = fit.posterior[1]
        ledger.probability[day] = profit_probability(fit, shocks, period, day, side, rules)
        if ledger.probability[day] >= rules.prob:
            return day, side
    return None


def _book(ledger: Ledger, spread: Spread, signalled: int, side: int) -> Trade:
    period, rules = ledger.period, ledger.rules
    opened = signalled + rules.lag
    held = hold(period.prices[None, opened:], period.years[opened:], spread, side, rules)
    before, days = float(ledger.equity[opened]), int(held.days[0])
    after, fees, borrowing = (before * float(part[0]) for part in (held.final, held.fees, held.borrowing))
    ledger.equity[opened : opened + days] = before * held.value[0, :days]
    ledger.equity[opened + days :] = after
    reason, shares = REASONS[held.reason[0]], before * held.shares[0]
    trade = Trade(spread, side, signalled, opened, opened + days, reason, shares, before, after, fees, borrowing)
    ledger.trades.append(trade)
    return trade


def run(period: Period, rules: Rules, fit_before: Callable[[int], Formation]) -> Ledger:
    """Trade through `period`. `fit_before` gives the fit to the window before a day."""
    ledger = Ledger(period, rules, np.ones(period.last + 1), np.full(period.last + 1, np.nan))
    # An order placed from this day on could be filled only when everything is being closed.
    too_late = period.last - rules.lag
    day, stopped = period.first, False
    while not ledger.stretches or (day < too_late and ledger.equity[day] > 0):
        fit = fit_before(day)
        stretch = Stretch(fit.spread, fit.quality, day, period.last)
        ledger.stretches.append(stretch)
        stale = min(day + (rules.horizon or period.last), too_late)
        if signal := _find_signal(ledger, fit, range(day, stale), stopped):
            trade = _book(ledger, fit.spread, *signal)
            day, stopped = trade.closed, trade.reason == "stop-loss"
        else:
            # The wait after a stop-loss outlasts a fit whose spread never came between its bands.
            outside = np.abs(fit.spread.score(period.prices[day:stale])) >= rules.threshold
            day, stopped = stale, stopped and bool(outside.all())
        if day < too_late:
            stretch.last = day
    return ledger
