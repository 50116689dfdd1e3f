"""The book-keeping, with the spreads given rather than fitted."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bayes_cmar.data.panel import as_panel
from bayes_cmar.trading.engine import run
from bayes_cmar.trading.performance import measures
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.run import TradingRun
from bayes_cmar.trading.spreads import Quality, Spread

A = [50, 66, 68, 64, 60, 60, 62, 61]
B = [50, 62, 60, 64, 64, 68, 66, 66]
# A - B:  0   4   8   0  -4  -8  -4  -5


def trade(path, spread_from, time=None, **options):
    panel = as_panel(pd.DataFrame(np.transpose(path), index=time))
    quality = Quality(np.inf, True, 0.5, True)
    ledger = run(
        Period(panel, 0, 12), Rules(**options), lambda day: SimpleNamespace(spread=spread_from(day), quality=quality)
    )
    return TradingRun(ledger, None, 0)


def difference(day):
    """A - B, with bands at ±2 at first, and at -6 and -2 from day 4."""
    return Spread(np.array([1.0, -1.0]), 0.0 if day < 4 else -4.0, 2.0)


def story(result):
    return result.trades[["signalled", "opened", "closed", "side", "reason"]].to_numpy().tolist()


def test_a_path_worked_by_hand():
    result = trade([A, B], difference)
    assert story(result) == [[1, 1, 4, "sell", "band"], [5, 5, 7, "buy", "last day"]]
    # The two legs cost 128 at each opening, so the equity buys 1/128 of a share. 136/128 is reinvested.
    again = 136 / 128
    assert_array_equal(128 * result.positions[:, 0, 0], [0, -1, -1, -1, 0, again, again, 0])
    assert_array_equal(result.positions[:, 1, 0], -result.positions[:, 0, 0])
    assert_array_equal(128 * result.equity, [128, 128, 124, 132, 136, 136, 132 * again, 131 * again])
    assert_array_equal(128 * result.cash, [128, 132, 132, 132, 136, 136 * again, 136 * again, 131 * again])
    assert_array_equal(result.trades["return"], [8 / 128, 3 / 128])
    assert_array_equal(result.spread, [0, 2, 4, 0, 0, -2, 0, -0.5])
    assert result.fits.index.tolist() == [0, 4]


@pytest.mark.parametrize(
    ("options", "first_return"),
    [
        ({"capital": "long"}, 8 / 62),
        ({"strategy": "equal_value"}, (2 / 62 + 6 / 66) / 2),
        ({"strategy": "equal_value", "capital": "long"}, 2 / 62 + 6 / 66),
        ({"cost": 0.01}, (8 - 1.28 - 1.24) / 128),
        # The short leg is worth 66, 68 and 64 over a night, a weekend and a night.
        ({"borrow_rate": 0.365}, (8 - 0.001 * (66 + 3 * 68 + 64)) / 128),
        ({"lag": 1}, 16 / 128),
        ({"horizon": 2}, 4 / 128),
        ({"stop_loss": 0.03}, -4 / 128),
    ],
)
def test_each_option_by_hand(options, first_return):
    result = trade([A, B], difference, pd.bdate_range("2024-01-03", periods=8), **options)
    assert result.trades["return"].iloc[0] == pytest.approx(first_return, abs=1e-14)


def test_a_lag_delays_both_fills_and_leaves_no_order_for_the_last_day():
    assert story(trade([A, B], difference, lag=1)) == [[1, 2, 5, "sell", "band"], [5, 6, 7, "buy", "last day"]]
    assert story(trade([A, B], difference, lag=2)) == [[1, 3, 6, "sell", "band"]]
    assert story(trade([A, B], difference, lag=20)) == []


def test_a_stopped_trade_is_not_reopened_until_the_spread_has_come_back():
    result = trade([[66, 68, 70, 64, 66, 65], [62, 60, 60, 64, 62, 62]], lambda _: difference(0), stop_loss=0.03)
    assert story(result) == [[0, 0, 1, "sell", "stop-loss"], [4, 4, 5, "sell", "last day"]]


def test_an_idle_fit_is_replaced_after_the_horizon():
    assert trade([A, B], difference, threshold=9, horizon=3).fits.index.tolist() == [0, 3, 6]
    assert trade([A, B], difference, threshold=9).fits.index.tolist() == [0]


def test_ruin_ends_the_trading():
    result = trade([[66, 100, 200, 50, 66], [62, 62, 62, 62, 62]], difference, lag=0)
    assert story(result) == [[0, 0, 2, "sell", "ruin"]]
    assert_array_equal(128 * result.equity, [128, 94, -6, -6, -6])
    assert "wiped out" in str(result.warnings[0])


@pytest.mark.parametrize("options", [{"strategy": "equal_value"}, {"capital": "long"}])
def test_a_spread_without_the_leg_to_size_by_is_passed_over(options):
    result = trade([A, B], lambda _: Spread(np.ones(2), 100.0, 2.0), **options)
    assert story(result) == [] and "6 signals were passed over" in str(result.warnings[0])


@st.composite
def markets(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    path = 50 + rng.normal(size=(4, 80))
    weights = rng.uniform(0.5, 1.5, (80, 4)) * [1, -1, -1, 1]
    options = {
        "strategy": draw(st.sampled_from(["shares", "equal_value"])),
        "capital": draw(st.sampled_from(["gross", "long"])),
        "lag": draw(st.integers(0, 3)),
        "cost": draw(st.floats(0, 0.005)),
        "borrow_rate": draw(st.floats(0, 0.5)),
        "stop_loss": draw(st.none() | st.floats(0.001, 0.02)),
        "horizon": draw(st.none() | st.integers(1, 9)),
    }
    return path, lambda day: Spread(weights[day], 50 * weights[day].sum(), 2.0), options


@given(markets())
def test_the_cash_is_what_a_broker_would_count(market):
    path, spreads, options = market
    result = trade(path, spreads, **options)
    positions, cash, previous = result.positions.to_numpy()[..., 0], 1.0, np.zeros(4)
    closes, opens = set(result.trades.closed), set(result.trades.opened)
    assert closes
    for day, (price, held) in enumerate(zip(path.T, positions, strict=True)):
        cash -= options["borrow_rate"] / 252 * (-previous).clip(min=0) @ path[:, day - 1]
        for order in [-previous] * (day in closes) + [held] * (day in opens):
            cash -= order @ price + options["cost"] * np.abs(order) @ price
        assert cash + held @ price == pytest.approx(result.equity[day].item(), abs=1e-12)
        previous = held
    assert not previous.any()
    assert result.trades.profit.sum() == pytest.approx(cash - 1, abs=1e-12)


@given(markets(), st.integers(0, 2**32))
def test_the_sign_of_beta_changes_no_position(market, seed):
    path, spreads, options = market
    signs = np.random.default_rng(seed).choice([-1, 1], 80)

    def flipped(day):
        spread = spreads(day)
        return Spread(signs[day] * spread.weights, signs[day] * spread.mean, spread.sd)

    assert_array_equal(trade(path, flipped, **options).positions, trade(path, spreads, **options).positions)


def test_measures_by_hand():
    found = measures(np.array([0.9, 1.08, 0.81, 1.215]), np.arange(4) / 4)
    returns = np.array([-0.1, 0.2, -0.25, 0.5])
    expected = [0.215, 2 * returns.std(ddof=1), 2 * returns.mean() / returns.std(ddof=1), 0.25]
    assert_allclose(list(found.values()), expected)
    assert np.isnan(measures(np.ones(3), np.arange(3))["sharpe"])


def test_the_wait_after_a_stop_outlasts_a_refit():
    options = {"stop_loss": 0.03, "horizon": 2}
    away = [66, 68, 70, 70, 70, 70, 70], [62, 60, 60, 60, 60, 60, 60]
    assert story(trade(away, lambda _: difference(0), **options)) == [[0, 0, 1, "sell", "stop-loss"]]
    back = [66, 68, 60, 70, 70, 70, 70], away[1]
    assert story(trade(back, lambda _: difference(0), **options))[1] == [3, 3, 5, "sell", "horizon"]
