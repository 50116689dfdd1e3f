"""The tables in docs/validation/trading.md. The first three need BAYES_CMAR_DATA.

python studies/trading.py paper | choices | long | calibration | oracle
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import study_parser

import bayes_cmar as bc
from bayes_cmar.bayes.noise.errors import Errors, residual_pool
from bayes_cmar.support.parallel import Workers
from bayes_cmar.trading import engine
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Rules
from bayes_cmar.trading.spreads import Formation

SPECIFICATION = Path(__file__).parents[1] / "models" / "trading.toml"
# Li and Xiao's returns in per cent at s = 1.5, 1 and 0.8: shares, equal values, then their S&P 500.
PUBLISHED = {
    "2022 Jul-Dec": ((3.041, 5.445, 0.897), (2.421, 3.926, 0.568), -7.477),
    "2022 Jan-Jun": ((1.913, 2.766, 2.806), (1.519, 0.028, 0.0), -20.869),
    "2018 Jan-Jun": ((1.815, 1.901, 3.532), (-0.431, -0.519, -1.698), 0.791),
    "2015 Jan-Jun": ((0.721, 2.193, 1.474), (-0.706, -0.308, 0.147), 0.437),
    "2020": ((7.970, 16.730, 16.719), (-2.352, 15.726, 15.056), 16.26),
}
COSTS = {"lag": 1, "cost": 0.0005, "borrow_rate": 0.005}
SIMULATED = {"rule": "bayes", "prob": 0.01, "horizon": 10, "base": "given", "draws": 100} | COSTS
CHOICES = {
    "The defaults": {},
    '`base="first"`': {"base": "first"},
    '`base="given"` (100 at the end of 1998)': {"base": "given"},
    '`capital="long"`': {"capital": "long"},
    "`lag=1`": {"lag": 1},
    "`peak=2`": {"peak": 2},
    "`peak=3`": {"peak": 3},
    "`starts=1`": {"starts": 1},
    "`seed=1`": {"seed": 1},
}
LONG_RUNS = {
    "The paper's rule": {},
    "The paper's rule, `horizon=60`": {"horizon": 60},
    "The Bayesian rule": {"rule": "bayes"},
    'The Bayesian rule, `noise="flexible"`': {"rule": "bayes", "noise": "flexible"},
}


def show(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def paper(seed: int, workers: Workers) -> None:
    table = 100 * bc.load_spec(SPECIFICATION).run(seed=seed, workers=workers.count).table
    rows = []
    for (period, strategy), ours in table.iterrows():
        shares, equal, index = PUBLISHED[period]
        theirs = (*shares, index) if strategy == "shares" else equal
        cells = [f"{own:.2f} ({other:.2f})" for own, other in zip(ours, theirs, strict=False)]
        rows.append([period, strategy, *cells, *[""] * (4 - len(cells))])
    show(["Period", "Strategy", *table.columns[:3], "Market (S&P 500)"], rows)


def choices(seed: int, workers: Workers) -> None:
    spec = bc.load_spec(SPECIFICATION)
    common = {"thresholds": [1.0], "strategies": ["shares"], "seed": seed, "workers": workers.count}
    rows = [["The paper", *(f"{shares[1]:.2f}" for shares, *_ in PUBLISHED.values())]]
    for name, options in CHOICES.items():
        rows.append([name, *(f"{100 * value:.2f}" for value in spec.run(**common | options).table["s = 1"])])
    show(["", *PUBLISHED], rows)


def _trade(prices: object, options: dict) -> bc.TradingRun:
    with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
        return bc.pairs_trade(prices, **options)


def long(seed: int, workers: Workers) -> None:
    spec = bc.load_spec(SPECIFICATION)
    common = {"start": "2000", "end": "2024", "market": spec.read_market(), "seed": seed} | COSTS
    tasks = [common | options for options in LONG_RUNS.values()]
    runs = workers.map(partial(_trade, spec.read()), tasks, "Runs")

    def measures(row: pd.Series) -> list[str]:
        return [f"{row.total_return:.1%}", f"{row.volatility:.1%}", f"{row.sharpe:.2f}", f"{row.max_drawdown:.1%}"]

    rows = []
    for name, run in zip(LONG_RUNS, runs, strict=True):
        trades, held = run.trades, run.trades.closed - run.trades.opened
        counts = [str(len(trades)), f"{(trades.profit > 0).mean():.0%}", str(held.max().days)]
        paid = f"{(trades.fees + trades.borrowing).sum():.3f}"
        rows.append([name, *measures(run.performance.loc["strategy"]), *counts, paid])
    rows.append(["The market", *measures(runs[0].performance.loc["market"]), *[""] * 4])
    header = ["", "Return", "Volatility", "Sharpe", "Drawdown", "Trades", "Won", "Longest (days)", "Costs paid"]
    show(header, rows)
    for run in runs[-2:]:
        _show_calibration(run.trades, [0.7, 0.8, 0.9, 1])
    for run in runs:
        print(run.summary(), end="\n\n")


def _show_calibration(trades: pd.DataFrame, edges: list[float]) -> None:
    bins = np.digitize(trades.probability, edges[1:-1])
    groups = [(f"{edges[i]:g} to {edges[i + 1]:g}", group) for i, group in trades.groupby(bins)]
    rows = []
    for name, group in [*groups, ("All", trades)]:
        p = group.probability
        error = np.sqrt((p * (1 - p)).sum()) / len(group)
        rows.append([name, str(len(group)), f"{p.mean():.0%} ± {error:.0%}", f"{(group.profit > 0).mean():.0%}"])
    show(["Probability of a profit", "Trades", "Expected to win", "Won"], rows)


def _simulated(seed: int, panel: int) -> tuple[bc.Parameters, xr.DataArray]:
    rng = np.random.default_rng([seed, panel])
    truth = bc.random_parameters((4, 3), (1, 1), largest_root=0.9, constant=False, seed=rng)
    truth = replace(truth, Sigma1=truth.Sigma1 / 100)
    prices = 100 + bc.simulate(truth, 500, seed=rng)
    return replace(truth, D=-truth.A1 @ np.full(truth.dims, 100) @ truth.A2.T), prices


def _posterior_trades(seed: int, panel: int) -> pd.DataFrame:
    return _trade(_simulated(seed, panel)[1], SIMULATED | {"seed": seed}).trades


@dataclass(frozen=True, eq=False, kw_only=True)
class _TrueErrors(Errors):
    """Every draw is `truth`, so the states only count the draws."""

    truth: bc.Parameters

    @property
    def parameters(self) -> bc.Parameters:
        return self.truth[None][np.zeros(len(self), dtype=int)]


def _oracle_trades(seed: int, panel: int) -> pd.DataFrame:
    truth, prices = _simulated(seed, panel)
    period, rules = Period.of(prices, None, None, 12), Rules(**SIMULATED)

    def fit_before(day: int) -> Formation:
        fit = Formation.before(period, rules, seed, day)
        pool = None if fit.quality.separable else residual_pool(fit._mle)
        fit.posterior = _TrueErrors(fit._design, np.zeros((2 * rules.draws, 0)), pool, truth=truth), None
        return fit

    return bc.TradingRun(engine.run(period, rules, fit_before), None, seed).trades


def calibration(seed: int, workers: Workers) -> None:
    """Where the model is true, and nearly every signal is taken, do the probabilities come true?"""
    trades = workers.map(partial(_posterior_trades, seed), range(30), "Panels")
    _show_calibration(pd.concat(trades, ignore_index=True), [0, 0.6, 0.7, 0.8, 1])


def oracle(seed: int, workers: Workers) -> None:
    """The same with the true parameters in place of the posterior, to check the simulation itself."""
    trades = workers.map(partial(_oracle_trades, seed), range(90), "Panels")
    _show_calibration(pd.concat(trades, ignore_index=True), [0, 0.6, 0.7, 0.8, 1])


if __name__ == "__main__":
    studies = {study.__name__: study for study in (paper, choices, long, calibration, oracle)}
    parser = study_parser(__doc__)
    parser.add_argument("study", choices=studies)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    studies[arguments.study](arguments.seed, arguments.workers)
