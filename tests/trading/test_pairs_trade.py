"""The strategy with its fits, as users call it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import vecm
from numpy.testing import assert_allclose, assert_array_equal

import bayes_cmar as bc
from bayes_cmar.data.panel import as_panel
from bayes_cmar.display.style import png
from bayes_cmar.errors import DataError, RHatWarning, SpecificationError
from bayes_cmar.trading.engine import profit_probability, run
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.spreads import Formation

QUARTER = {"start": "2021-01", "end": "2021-03", "seed": 0}
FRICTIONS = {"lag": 1, "cost": 0.0002, "borrow_rate": 0.02, "stop_loss": 0.002, "horizon": 12}
BAYES = {"rule": "bayes", "draws": 40, "prob": 0.6} | FRICTIONS


@pytest.mark.parametrize(("diff_lags", "deterministic"), [(1, "constant"), (0, "none"), (2, "restricted_constant")])
def test_with_one_column_the_spread_is_johansens(prices, diff_lags, deterministic):
    column = prices[:, :, 0]
    result = bc.pairs_trade(column, diff_lags=diff_lags, deterministic=deterministic, **QUARTER)
    window = column.sel(time="2020").to_numpy()
    beta = vecm(window, 1, diff_lags, deterministic).beta[:, 0]
    first = result.trades.iloc[0]
    score = (column.sel(time=first.opened).to_numpy() - window.mean(axis=0)) @ beta / (window @ beta).std(ddof=1)
    assert abs(result.spread.sel(time=first.opened)) == pytest.approx(abs(score), rel=1e-4)
    shares = -np.sign(score) * beta / (np.abs(beta) @ column.sel(time=first.opened).to_numpy())
    assert_allclose(result.positions.sel(time=first.opened)[:, 0], shares, atol=1e-6)


@pytest.mark.parametrize("base", ["window", "first", "given"])
def test_a_refit_is_the_mle_on_the_twelve_months_before_the_close(prices, base):
    prices = prices * np.random.default_rng(0).uniform(0.8, 1.2, (4, 3))
    result = bc.pairs_trade(prices, base=base, threshold=0.3, **QUARTER)
    closed, opened = result.trades.closed[1], result.trades.opened[2]
    window = prices.sel(time=slice(closed - pd.DateOffset(years=1), closed - pd.Timedelta(days=1)))
    divisor = {"window": window[0].to_numpy(), "first": prices[0].to_numpy(), "given": 1}[base]
    fit = bc.CMAR(window / divisor, (1, 1)).fit_mle(seed=5)
    ratio = result.positions.sel(time=opened).to_numpy() / (np.outer(fit.beta1, fit.beta2) / divisor)
    assert_allclose(ratio, ratio[0, 0], rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"base": "first", "strategy": "equal_value"} | FRICTIONS, BAYES])
def test_changing_prices_after_a_date_changes_nothing_before_it(prices, options):
    original = bc.pairs_trade(prices, threshold=0.3, **QUARTER, **options)
    # A look at tomorrow would show on the day of a refit or of a signal.
    for date in {original.trades.closed[1], original.trades.signalled[2]}:
        changed = prices.copy()
        later = prices.time.to_numpy() > date
        changed[later] *= np.random.default_rng(0).uniform(0.99, 1.01, changed[later].shape)
        other = bc.pairs_trade(changed, threshold=0.3, **QUARTER, **options)
        for name in ("equity", "cash", "positions", "spread", "probability"):
            xr.testing.assert_identical(*(getattr(r, name).sel(time=slice(date)) for r in (original, other)))
        assert original.equity[-1] != other.equity[-1]


def test_neither_units_nor_unused_dates_matter(prices):
    expected = bc.pairs_trade(prices, start="2021-02", end="2021-03", seed=0).equity
    scaled = prices * np.geomspace(1e-6, 1e6, 12).reshape(4, 3)
    scaled[[0, -1]] = np.nan
    assert_allclose(bc.pairs_trade(scaled, start="2021-02", end="2021-03", seed=0).equity, expected, rtol=1e-7)
    assert expected.indexes["time"].equals(pd.bdate_range("2021-02-01", "2021-03-31"))


def test_trading_starts_when_a_window_is_full(prices):
    assert bc.pairs_trade(prices, threshold=50).equity.indexes["time"][0] == pd.Timestamp("2021-01-01")
    idle = bc.pairs_trade(prices.to_numpy(), formation=6, threshold=50)
    assert idle.equity.time[0] == 126 and (idle.equity == 1).all() and idle.trades.empty
    assert "0 trade(s)" in repr(idle) and png(idle.plot_spread())


def test_a_trade_from_band_to_band_pays(prices):
    trades = bc.pairs_trade(prices, base="given", seed=0).trades
    assert trades.profit[trades.reason == "band"].min() > 0


def test_a_lower_peak_is_another_spread():
    walks = 100 + np.random.default_rng(0).normal(size=(300, 4, 3)).cumsum(axis=0)
    best, second = (bc.pairs_trade(walks, threshold=50, peak=peak, seed=0) for peak in (1, 2))
    assert best.fits.lead.item() == pytest.approx(-second.fits.lead.item(), abs=0.05)
    assert best.fits.lead.item() > 0 and not np.allclose(best.spread, second.spread, atol=0.1)


@pytest.fixture(scope="module")
def formed(prices):
    period, rules = Period.of(as_panel(prices), "2021-01", "2021-03", 12), Rules(**BAYES)
    return period, rules, Formation.before(period, rules, 0, period.first)


def test_simulated_prices_follow_each_draw_from_the_latest_prices(formed):
    period, _, fit = formed
    day, shocks, draw = period.first + 9, fit.shocks(2, period.prices[:0]), fit.posterior[0].parameters[7]
    scale = 100 / period.prices[0]
    path = list(period.prices[day - 1 : day + 1] * scale)
    Pi, Gamma = np.kron(draw.A1, draw.A2), np.kron(draw.B1[0], draw.B2[0])
    for shock in shocks[7]:
        path.append(path[-1] + Pi @ path[-1] + Gamma @ (path[-1] - path[-2]) + (draw.D + shock).ravel())
    assert_allclose(fit.futures(period.prices[day - 1 : day + 1], shocks)[7], path[1:] / scale)


@pytest.mark.parametrize("days_left", [5, 40])
def test_the_probability_is_the_share_of_futures_in_which_the_real_rule_wins(formed, days_left):
    period, rules, fit = formed
    day = period.first + int(np.argmax(np.abs(fit.spread.score(period.prices[period.first :])) >= 1))
    side = -int(np.sign(fit.spread.score(period.prices[day])))
    panel, shocks, trades = period.panel[: day + days_left + 1], fit.shocks(days_left, period.prices[:0]), []
    for future in fit.futures(period.prices[day - 1 : day + 1], shocks):
        spliced = panel.copy()
        spliced[day:] = future.reshape(-1, 4, 3)
        trades.append(run(Period(spliced, day, 12), Rules(**FRICTIONS), lambda _: fit).trades[0])
    won = np.mean([trade.after > trade.before for trade in trades])
    assert 0 < won < 1 and len({trade.reason for trade in trades}) > 2
    assert profit_probability(fit, shocks[:, :13], Period(panel, day, 12), day, side, rules) == won


def test_the_bayesian_rule_takes_only_likely_trades_and_reports_its_chains(prices):
    with pytest.warns(RHatWarning, match="Raise draws"):
        result = bc.pairs_trade(prices, **QUARTER, **BAYES)
    passed = result.probability.to_series().loc[lambda p: p >= 0.6]
    assert len(passed) and passed.index.tolist() == result.trades.signalled.tolist()
    assert {"rhat", "ess"} <= set(result.fits) and "R-hat" in result._repr_html_()
    assert len(result.plot_spread().axes) == 2
    costly = bc.pairs_trade(prices, **QUARTER, **BAYES | {"cost": 0.02, "horizon": 60})
    assert costly.trades.empty and costly.probability.max() == 0


def test_a_backtest_equals_its_single_runs_on_any_number_of_workers(prices):
    market = prices[:, 0, 0].to_series()
    plan = {
        "periods": ["2021-01", ("2021-02", "2021-03")],
        "thresholds": [0.5, 1],
        "market": prices[:, 0, 0],
        "seed": 3,
    }
    one, two = (
        bc.backtest(prices, strategies=["shares", "equal_value"], cost=0.001, workers=n, **plan) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.equity, two.equity, check_exact=True)
    single = bc.pairs_trade(
        prices, start="2021-02", end="2021-03", threshold=0.5, strategy="equal_value", cost=0.001, seed=3
    )
    name = "2021-02-01 to 2021-03-31"
    assert_array_equal(one.runs[name, "equal_value", 0.5].equity, single.equity)
    row = one.table.loc[name, "equal_value"]
    assert row["s = 0.5"] == single.equity[-1] - 1
    assert row["market"] == pytest.approx(market["2021-03-31"] / market["2021-02-01"] - 1)
    assert one.performance.trades.sum() == len(one.trades)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.assign_attrs(levels="log"), {}, 'log levels.*levels="price"'),
        (lambda p: p.where(p.time != p.time[30], 0), {}, "row 'r1', column 'c1' at 2020-02-12 is 0.*levels=\"price\""),
        (lambda p: p.where(p.time != p.time[30]), {}, "2020-02-12 is missing"),
        (lambda p: p, {"start": "2020-06"}, "needs the 12 months before it"),
        (lambda p: p[:100], {}, "needs the 12 months before it"),
        (lambda p: p, {"start": "2021-03", "end": "2021-02"}, "no date lies within"),
        (lambda p: p, {"start": "2021-06-30"}, "one trading day"),
        (lambda p: p[:, :1, :1], {}, "two series"),
        (lambda p: p[::5], {"formation": 1}, "In the formation window 2020-01-08 to .* needs at least"),
        (lambda p: p, {"market": pd.Series([1.0, 2.0])}, "market lacks"),
        (lambda p: p, {"market": np.ones((5, 2))}, "one series"),
    ],
)
def test_unusable_prices_are_refused(prices, change, options, message):
    with pytest.raises(DataError, match=message):
        bc.pairs_trade(change(prices), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thresholds": [0]}, "threshold is .* above 0"),
        ({"thresholds": [1, 1.0]}, "none twice"),
        ({"threshold": 1}, "takes thresholds"),
        ({"periods": [("2021", "2021", "2021")]}, "a pair"),
        ({"periods": ("2021-01", "2021-03")}, "for one period"),
        ({"cost": 5}, "5 bp is 0.0005"),
        ({"borrow_rate": float("nan")}, "borrow_rate"),
        ({"stop_loss": "5%"}, "stop_loss"),
        ({"stoploss": 0.1}, "Did you mean 'stop_loss'"),
        ({"lag": -1}, "lag must"),
        ({"prob": 0.9}, 'needs rule="bayes"'),
        ({"rule": "bayes", "prob": 90}, "prob is a probability"),
        ({"deterministic": "restricted_trend"}, "deterministic must be one of"),
    ],
)
def test_bad_options_are_refused(prices, options, message):
    with pytest.raises(SpecificationError, match=message):
        bc.backtest(prices, **options)
