"""Pairs trading: the two ways in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from bayes_cmar.bayes.noise.choice import NoiseOption
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.data.panel import as_panel
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import as_list
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded
from bayes_cmar.trading.backtest import Backtest
from bayes_cmar.trading.engine import Ledger, run
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Base, Capital, Rule, Rules, Strategy, Terms
from bayes_cmar.trading.run import TradingRun
from bayes_cmar.trading.spreads import Formation

# A fit may hold posterior draws, so only so many are kept for the next strategy.
_FITS_KEPT = 64


def run_variants(seed: int, task: tuple[Period, Sequence[Rules]]) -> list[Ledger]:
    """Trade one period under rules that fit alike but trade differently, sharing the fits."""
    period, variants = task
    fit_before = lru_cache(_FITS_KEPT)(partial(Formation.before, period, variants[0], seed))
    with single_threaded():
        return [run(period, rules, fit_before) for rules in variants]


def pairs_trade(
    prices: Any,
    *,
    start: Any = None,
    end: Any = None,
    threshold: float = 1.0,
    strategy: Strategy = "shares",
    rule: Rule = "paper",
    formation: int = 12,
    base: Base = "window",
    capital: Capital = "gross",
    lag: int = 0,
    cost: float = 0.0,
    borrow_rate: float = 0.0,
    stop_loss: float | None = None,
    horizon: int | None = None,
    prob: float | None = None,
    draws: int | None = None,
    priors: Priors | None = None,
    noise: NoiseOption | None = None,
    diff_lags: int = 1,
    deterministic: Terms = "constant",
    starts: int | None = None,
    peak: int = 1,
    market: Any = None,
    seed: Seed = None,
) -> TradingRun:
    """Backtest Li and Xiao's pairs-trading strategy.

    The MLE at ranks (1, 1) on the months before a day gives a spread β1' X β2, with mean μ and standard
    deviation σ. It is sold at μ + sσ or bought at μ - sσ, and closed at the opposite band or on the last
    day. Each close is followed by a new fit, and all the equity is reinvested.

    Parameters
    ----------
    prices : positive prices (T, d1, d2), such as ``read(..., returns="percent", levels="price")`` gives.
    start, end : the first and last trading day, as in `read`. The formation window lies before `start`.
        By default trading starts as soon as a window is full, and ends with the prices.
    threshold : s.
    strategy : "shares" holds β's numbers of shares. "equal_value" scales the two legs to the same value.
    rule : "paper" takes every signal. "bayes" takes those whose probability of a profit reaches `prob`.
    formation : the window's length in months. Without dates, a month is 21 observations.
    base : where each series is rebased to 100 before fitting: at the start of each "window", at the start
        of the "first" one, or nowhere ("given"). β's Kronecker form makes the spread depend on this.
    capital : what is worth the equity when a position opens: both legs together ("gross"), or the "long" one.
    lag : the trading days from a signal to its fill. With 0, orders are filled at the signal's own close.
    cost : the fraction of the value traded that is paid, on opening and again on closing.
    borrow_rate : the fraction of the short leg's value that is paid in a year.
    stop_loss : close once a position has lost this fraction of the equity. The next signal then counts
        only after the new spread has been between its bands.
    horizon : close after this many trading days, and replace a fit that has led to no trade in as many.
        The default is no limit under the paper's rule, and 60 under the Bayesian one.
    prob, draws, priors : the Bayesian rule's level (0.7), draws in each of 2 tempered chains (250) and prior.
    noise : the Bayesian rule's errors, as in `CMAR`. A stochastic volatility follows the prices up to each signal.
    diff_lags, deterministic : as in `CMAR`, but with no trend, which fixed bands cannot follow.
    starts : as in `CMAR.fit_mle`.
    peak : which of the likelihood's peaks to trade, from 1 for the highest. With fewer, the lowest is used.
    market : one series of prices on the same dates, to buy and hold as a benchmark.

    Notes
    -----
    The probability of a profit is the posterior predictive probability that the order, if placed today,
    closes with more equity than it opened with. Each posterior draw continues the latest prices with new
    shocks, and that path is traded as the real one would be, with the same lag, exits and costs.
    """
    rules = Rules(
        threshold=threshold,
        strategy=strategy,
        rule=rule,
        formation=formation,
        base=base,
        capital=capital,
        lag=lag,
        cost=cost,
        borrow_rate=borrow_rate,
        stop_loss=stop_loss,
        horizon=horizon,
        prob=prob,
        draws=draws,
        priors=priors,
        noise=noise,
        diff_lags=diff_lags,
        deterministic=deterministic,
        starts=starts,
        peak=peak,
    )
    seed, period = recordable(seed), Period.of(as_panel(prices), start, end, formation)
    benchmark = None if market is None else period.market_equity(market)
    (ledger,) = run_variants(seed, (period, [rules]))
    result = TradingRun(ledger, benchmark, seed)
    warn(result.warnings)
    return result


def _distinct(name: str, values: Any) -> list:
    items = as_list(values)
    if not items or any(item in items[:i] for i, item in enumerate(items)):
        raise SpecificationError(f"{name} must hold at least one value and none twice, not {values!r}")
    return items


def _bounds(period: Any) -> tuple[Any, Any]:
    if not isinstance(period, list | tuple):
        return period, period
    if len(period) != 2:
        raise SpecificationError(f'a period is a pair (start, end), or one such as "2020", not {period!r}')
    return period[0], period[1]


def backtest(
    prices: Any,
    *,
    periods: Mapping[str, Any] | Sequence[Any] = ((None, None),),
    thresholds: Sequence[float] = (1.0,),
    strategies: Sequence[Strategy] = ("shares",),
    market: Any = None,
    seed: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Run `pairs_trade` for every period, threshold and strategy, in parallel.

    Each run equals the call of `pairs_trade` with the same seed, whatever the number of workers.

    Parameters
    ----------
    periods : a list of periods, or a mapping from names to them. Each is a pair (start, end), or one year,
        quarter or month such as "2020".
    thresholds, strategies : the values of `threshold` and `strategy`.
    workers, scheduler : the number of processes (all cores by default), or the address of a Dask cluster.
    options : any other options of `pairs_trade`.
    """
    plurals = {"start": "periods", "end": "periods", "threshold": "thresholds", "strategy": "strategies"}
    for name in sorted(plurals.keys() & options.keys()):
        raise SpecificationError(f"a backtest takes {plurals[name]}, a list, in place of {name}")
    if isinstance(periods, tuple) and len(periods) == 2 and not isinstance(periods[0], list | tuple):
        raise SpecificationError(
            f"periods={periods!r} is unclear: write [{periods!r}] for one period, or {list(periods)!r} for two"
        )
    rules, pool = Rules.of(options), Workers(workers, scheduler, progress)
    variants = [
        [replace(rules, threshold=s, strategy=strategy) for strategy in _distinct("strategies", strategies)]
        for s in _distinct("thresholds", thresholds)
    ]
    seed, panel = recordable(seed), as_panel(prices)
    names = _distinct("periods", periods)
    bounds = periods.values() if isinstance(periods, Mapping) else names
    cut = [Period.of(panel, *_bounds(period), rules.formation) for period in bounds]
    if not isinstance(periods, Mapping):
        spans = [f"{period.label(period.first)} to {period.label(period.last)}" for period in cut]
        names = _distinct("periods", spans)
    markets = {
        str(name): None if market is None else period.market_equity(market)
        for name, period in zip(names, cut, strict=True)
    }
    tasks = [(period, group) for period in cut for group in variants]
    if len(tasks) == 1 and not scheduler:
        pool = replace(pool, count=1)
    outcomes = iter(pool.map(partial(run_variants, seed), tasks, "Backtest"))
    ledgers: dict[tuple[str, str, float], Ledger] = {
        (name, ledger.rules.strategy, float(ledger.rules.threshold)): ledger
        for name in markets
        for _ in variants
        for ledger in next(outcomes)
    }
    result = Backtest(ledgers, markets, seed)
    warn(result.warnings)
    return result
