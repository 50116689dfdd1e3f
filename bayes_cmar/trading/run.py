"""The result of `pairs_trade`: one run."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.spec import Array
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.errors import CMARWarning
from bayes_cmar.trading.engine import Ledger
from bayes_cmar.trading.performance import drawdown, ledger_warnings, measures
from bayes_cmar.trading.wording import describe_posteriors, describe_rules

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRADES_SHOWN = 20


class TradingRun(Summarised):
    """One backtest of pairs trading, from `pairs_trade`.

    Money is in units of the first equity, and returns are fractions.

    Attributes
    ----------
    seed : int
        The seed that repeats the run.
    """

    def __init__(self, ledger: Ledger, market: Array | None, seed: int) -> None:
        self._ledger, self._period, self._market, self.seed = ledger, ledger.period, market, seed

    def _daily(self, values: Array, name: str) -> xr.DataArray:
        time = self._period.trading_time
        return xr.DataArray(values[-len(time) :].copy(), coords={"time": time}, dims="time", name=name)

    @property
    def equity(self) -> xr.DataArray:
        """The value at each trading day's close, after that day's trades and costs, of 1 at the start."""
        return self._daily(self._ledger.equity, "equity")

    @property
    def market(self) -> xr.DataArray | None:
        """The value of 1 put into the market at the first day's close, if a market was given."""
        return None if self._market is None else self._daily(self._market, "market")

    @property
    def drawdown(self) -> xr.DataArray:
        """The fraction lost since the highest equity so far."""
        return self._daily(drawdown(self._ledger.equity), "drawdown")

    @property
    def positions(self) -> xr.DataArray:
        """The shares (time, row, col) held after each close, at the prices as given. Negative is short."""
        panel = self._period.panel
        shares = np.zeros(self._period.prices.shape)
        for trade in self._ledger.trades:
            shares[trade.opened : trade.closed] = trade.shares
        held = xr.DataArray(shares.reshape(panel.shape), coords=panel.coords, name="positions")
        return held[self._period.first :]

    @property
    def cash(self) -> xr.DataArray:
        """The equity that is not in positions. It includes the proceeds of short sales."""
        return (self.equity - (self.positions * self._period.panel).sum(("row", "col"))).rename("cash")

    @property
    def spread(self) -> xr.DataArray:
        """The spread in standard deviations from its mean, under the fit in force after each close."""
        scores = np.full(len(self._period.prices), np.nan)
        for stretch in self._ledger.stretches:
            days = slice(stretch.first, stretch.last + 1)
            scores[days] = stretch.spread.score(self._period.prices[days])
        return self._daily(scores, "spread")

    @property
    def probability(self) -> xr.DataArray:
        """The Bayesian rule's probability of a profit on each day with a signal, and NaN on the others."""
        return self._daily(self._ledger.probability, "probability")

    @property
    def trades(self) -> pd.DataFrame:
        """A row for each round trip. ``long`` and ``short`` are the legs' opening values. ``profit`` is after costs."""
        trades, period = self._ledger.trades, self._period

        def column(name: str, dtype: type = float) -> Array:
            return np.array([getattr(trade, name) for trade in trades], dtype=dtype)

        shares = column("shares").reshape(len(trades), period.prices.shape[1])
        values = shares * period.prices[column("opened", int)]
        table = {name: period.time[column(name, int)] for name in ("signalled", "opened", "closed")} | {
            "side": np.where(column("side") > 0, "buy", "sell"),
            "reason": column("reason", str),
            "long": values.clip(min=0).sum(axis=1),
            "short": (-values).clip(min=0).sum(axis=1),
            "fees": column("fees"),
            "borrowing": column("borrowing"),
            "profit": column("after") - column("before"),
            "return": column("after") / column("before") - 1,
        }
        if self._ledger.rules.rule == "bayes":
            table["probability"] = self._ledger.probability[column("signalled", int)]
        return pd.DataFrame(table, index=pd.RangeIndex(1, len(trades) + 1, name="trade"))

    @property
    def fits(self) -> pd.DataFrame:
        """A row for each fit, by the day from which it was used.

        ``lead`` is its log-likelihood less the best other peak's, and ``settled`` says whether the search ended sure of
        it. ``root`` is its largest stable root. ``separable`` says whether the Kronecker covariance passed its test.
        ``rhat`` and ``ess`` are the worst of its posterior, if one was needed.
        """
        stretches = self._ledger.stretches
        rows = [
            {"mean": s.spread.mean, "sd": s.spread.sd, **asdict(s.quality)}
            | ({"rhat": s.convergence.rhat, "ess": s.convergence.ess} if s.convergence else {})
            for s in stretches
        ]
        return pd.DataFrame(rows, index=self._period.time[[s.first for s in stretches]])

    @property
    def performance(self) -> pd.DataFrame:
        """The total return, yearly volatility and Sharpe ratio, and largest drawdown, beside the market's."""
        first, trades = self._period.first, self._ledger.trades
        years = self._period.years[first:]
        rows = {
            "strategy": measures(self._ledger.equity[first:], years)
            | {"trades": len(trades), "won": sum(trade.after > trade.before for trade in trades)}
        }
        if self._market is not None:
            rows["market"] = measures(self._market, years)
        return pd.DataFrame(list(rows.values()), index=list(rows))

    @property
    def warnings(self) -> list[CMARWarning]:
        """What casts doubt on this run."""
        return ledger_warnings([self._ledger])

    def summary(self) -> Summary:
        """Describe the run in words and tables.

        Returns
        -------
        Summary
            The outcome, the assumptions, the warnings and the latest trades.
        """
        period, rules, performance, trades = self._period, self._ledger.rules, self.performance, self.trades
        own, years = performance.loc["strategy"], period.years[-1] - period.years[period.first]
        outcome = (
            f"From {period.label(period.first)} to {period.label(period.last)}, {len(trades)} trade(s) "
            f"of the {rules.strategy!r} strategy at {rules.threshold:g} standard deviation(s) returned "
            f"{own.total_return:+.2%}."
        )
        if np.isfinite(own.sharpe):
            outcome += f" The Sharpe ratio is {own.sharpe:.2f}, with a standard error of about {years**-0.5:.2f}."
        tables = {"Performance, with returns as fractions": performance}
        if len(trades):
            caption = "Trades" if len(trades) <= _TRADES_SHOWN else f"The last {_TRADES_SHOWN} trades"
            shown = trades.drop(columns=["signalled", "fees", "borrowing", "profit"])
            tables[caption] = shown.tail(_TRADES_SHOWN)
        findings = [outcome, *describe_rules(rules), *describe_posteriors([self._ledger])]
        return Summary("Pairs trading", findings, tables, self.warnings)

    def plot_spread(self) -> "Figure":
        """Plot the spread, to show when and why the strategy traded.

        Returns
        -------
        matplotlib.figure.Figure
            The spread with its bands and trades, and the Bayesian rule's probabilities.
        """
        from bayes_cmar.trading.plots import plot_spread

        return plot_spread(self._ledger)

    def plot_equity(self) -> "Figure":
        """Plot the equity over time.

        Returns
        -------
        matplotlib.figure.Figure
            The equity and its drawdown, beside the market's.
        """
        from bayes_cmar.trading.plots import plot_equity

        return plot_equity(self._period.trading_time, self.equity.to_numpy(), self._market)
