"""One position from its opening to its close, on the real prices or on many simulated paths at once."""

from dataclasses import dataclass

import numpy as np

from bayes_cmar.core.spec import Array
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.spreads import Spread

# Of two reasons to close on the same day, the earlier one here is recorded.
REASONS = ("ruin", "stop-loss", "band", "horizon", "last day")


@dataclass(frozen=True, eq=False)
class Holding:
    """What becomes of an equity of 1 on each of n paths.

    `value` (n, days) is the equity at each close if the position were still open. It is closed after
    `days` (n,) for ``REASONS[reason]``, which leaves `final` (n,) after `fees` and `borrowing`.
    """

    shares: Array
    value: Array
    days: Array
    reason: Array
    fees: Array
    borrowing: Array
    final: Array


def can_open(spread: Spread, side: int, rules: Rules) -> bool:
    """Whether the spread has the legs that sizing a position needs. `side` is 1 to buy it, -1 to sell."""
    long, short = (side * spread.weights > 0).any(), (side * spread.weights < 0).any()
    return bool(long and short if rules.strategy == "equal_value" else long or rules.capital == "gross")


def _shares(weights: Array, prices: Array, rules: Rules) -> Array:
    """The shares (n, cells) that an equity of 1 buys, and sells short, at `prices` (n, cells)."""

    def worth(leg: Array) -> Array:
        return (leg * prices).sum(axis=-1, keepdims=True)

    long, short = np.maximum(weights, 0), np.maximum(-weights, 0)
    if rules.strategy == "equal_value":
        long, short = long / worth(long), short / worth(short)
    return (long - short) / worth(long + short if rules.capital == "gross" else long)


def hold(prices: Array, years: Array, spread: Spread, side: int, rules: Rules) -> Holding:
    """Open at the first of `prices` (n, days, cells), dated `years` (days,), and close by the last."""
    n, count, _ = prices.shape
    shares = _shares(side * spread.weights, prices[:, 0], rules)
    long, short = (np.einsum("ntc,nc->nt", prices, np.maximum(sign * shares, 0)) for sign in (1, -1))
    # A simulated leg can fall below zero, which must not turn a fee into income.
    fee = rules.cost * (np.abs(long) + np.abs(short))
    borrowing = np.zeros((n, count))
    borrowing[:, 1:] = rules.borrow_rate * np.cumsum(np.abs(short[:, :-1]) * np.diff(years), axis=1)
    value = 1 + (long - long[:, :1]) - (short - short[:, :1]) - fee[:, :1] - borrowing

    def first(signal: Array, lag: int) -> Array:
        return np.where(signal.any(axis=1), np.maximum(signal.argmax(axis=1) + lag, 1), count)

    floor = -np.inf if rules.stop_loss is None else 1 - rules.stop_loss
    exits = np.stack(
        [
            first(value <= 0, 0),
            first(value <= floor, rules.lag),
            first(side * spread.score(prices) >= rules.threshold, rules.lag),
            np.full(n, rules.horizon or count),
            np.full(n, count - 1),
        ]
    )
    days = exits.min(axis=0)
    at = (np.arange(n), days)
    return Holding(shares, value, days, exits.argmin(axis=0), fee[:, 0] + fee[at], borrowing[at], value[at] - fee[at])
