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

    The MLE at ranks (1, 1) on the months before a day gives a spread β1' X β2, with mean μ and standard deviation σ. It
    is sold at μ + sσ or bought at μ - sσ, and closed at the opposite band or on the last day. Each close is followed by
    a new fit, and all the equity is reinvested.

    Parameters
    ----------
    prices : array_like, xarray.DataArray or pandas.DataFrame
        Positive prices (T, d1, d2), such as ``read(..., returns="percent", levels="price")`` gives.
    start, end : str, int or date, optional
        The first and last trading day, as in `read`. The formation window lies before `start`. By default trading
        starts as soon as a window is full, and ends with the prices.
    threshold : float, default 1.0
        The distance s from the spread's mean to each band, in standard deviations.
    strategy : {"shares", "equal_value"}, default "shares"
        What to hold. "shares" holds β's numbers of shares. "equal_value" scales the two legs to the same value.
    rule : {"paper", "bayes"}, default "paper"
        Which signals to take. "paper" takes all. "bayes" takes those whose probability of a profit reaches `prob`.
    formation : int, default 12
        The length, in months, of the window that each fit uses. Without dates, a month is 21 observations.
    base : {"window", "first", "given"}, default "window"
        Where each series is rebased to 100 before fitting: at the start of each "window", at the start of the "first"
        one, or nowhere ("given"). β's Kronecker form makes the spread depend on this.
    capital : {"gross", "long"}, default "gross"
        What is worth the equity when a position opens: both legs together ("gross"), or the "long" one.
    lag : int, default 0
        The trading days from a signal to its fill. With 0, orders are filled at the signal's own close.
    cost : float, default 0.0
        The fraction of the value traded that is paid, on opening and again on closing.
    borrow_rate : float, default 0.0
        The fraction of the short leg's value that is paid in a year.
    stop_loss : float, optional
        Close once a position has lost this fraction of the equity. The next signal then counts only after the new
        spread has been between its bands.
    horizon : int, optional
        Close after this many trading days, and replace a fit that has led to no trade in as many. The default is no
        limit under the paper's rule, and 60 under the Bayesian one.
    prob : float, optional
        The probability of a profit that the Bayesian rule needs. The default is 0.7.
    draws : int, optional
        The Bayesian rule's draws in each of 2 tempered chains. The default is 250.
    priors : Priors, optional
        The Bayesian rule's prior.
    noise : {"kronecker", "flexible", "auto"} or Noise, optional
        The Bayesian rule's errors, as in `CMAR`. The default is "kronecker". A stochastic volatility follows the prices
        up to each signal.
    diff_lags : int, default 1
        The number of lagged differences, k.
    deterministic : {"none", "constant", "restricted_constant"}, default "constant"
        The constant, as in `CMAR`. There is no trend, which fixed bands cannot follow.
    starts : int, optional
        The number of starting points of each fit, as in `CMAR.fit_mle`.
    peak : int, default 1
        Which of the likelihood's peaks to trade, from 1 for the highest. With fewer, the lowest is used.
    market : array_like or xarray.DataArray, optional
        One series of prices on the same dates, to buy and hold as a benchmark.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default one is drawn, and recorded in the result.

    Returns
    -------
    TradingRun
        The equity, the trades and the performance.

    Notes
    -----
    The probability of a profit is the posterior predictive probability that the order, if placed today, closes with
    more equity than it opened with. Each posterior draw continues the latest prices with new shocks. That path is
    traded as the real one would be, with the same lag, exits and costs.

    Examples
    --------
    Of 300 days without dates, the first 12 × 21 form the spread and the rest are traded.

    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), constant=False, seed=0)
    >>> prices = 1000 + bc.simulate(truth, 300, seed=1)
    >>> run = bc.pairs_trade(prices, threshold=1.5, cost=0.001, seed=0)
    >>> run.equity.sizes["time"]
    48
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
    prices : array_like, xarray.DataArray or pandas.DataFrame
        Positive prices (T, d1, d2), as in `pairs_trade`.
    periods : list or dict, default ((None, None),)
        The periods to trade, or a mapping from names to them. Each is a pair (start, end), or one year, quarter or
        month such as "2020". The default is one period, as long as the prices allow.
    thresholds : sequence of float, default (1.0,)
        The values of `threshold` to try.
    strategies : sequence of {"shares", "equal_value"}, default ("shares",)
        The values of `strategy` to try.
    market : array_like or xarray.DataArray, optional
        One series of prices on the same dates, to buy and hold as a benchmark.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default one is drawn, and recorded in the result.
    workers : int, optional
        The number of processes. The default is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to run on instead.
    progress : bool, default True
        Whether to show progress.
    **options
        Any other options of `pairs_trade`.

    Returns
    -------
    Backtest
        Every run, with a table of their returns.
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
