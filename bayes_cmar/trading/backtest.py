"""The result of `backtest`: many runs of pairs trading."""

from typing import TYPE_CHECKING

import pandas as pd

from bayes_cmar.core.spec import Array
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.errors import CMARWarning
from bayes_cmar.trading.engine import Ledger
from bayes_cmar.trading.performance import ledger_warnings
from bayes_cmar.trading.run import TradingRun
from bayes_cmar.trading.wording import describe_posteriors, describe_rules

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ("period", "strategy", "threshold")


class Backtest(Summarised):
    """Many runs of pairs trading, from `backtest`.

    Attributes
    ----------
    runs : dict of tuple to TradingRun
        Each run, by (period, strategy, threshold).
    seed : int
        The seed that repeats the runs.
    """

    def __init__(
        self, ledgers: dict[tuple[str, str, float], Ledger], markets: dict[str, Array | None], seed: int
    ) -> None:
        self._by_key, self._ledgers, self._markets, self.seed = ledgers, list(ledgers.values()), markets, seed
        self.runs = {key: TradingRun(ledger, markets[key[0]], seed) for key, ledger in ledgers.items()}

    @property
    def performance(self) -> pd.DataFrame:
        """One row a run, with the columns of `TradingRun.performance`."""
        rows = [run.performance.loc["strategy"] for run in self.runs.values()]
        index = pd.MultiIndex.from_tuples(self.runs, names=_KEYS)
        return pd.DataFrame(rows, index=index).astype({"trades": int, "won": int})

    @property
    def table(self) -> pd.DataFrame:
        """Total returns as fractions: a row for each period and strategy, and a column for each threshold."""
        rows: dict[tuple[str, str], dict[str, float]] = {}
        for (period, strategy, threshold), ledger in self._by_key.items():
            rows.setdefault((period, strategy), {})[f"s = {threshold:g}"] = ledger.equity[-1] - 1
        for (period, _), row in rows.items():
            if (market := self._markets[period]) is not None:
                row["market"] = market[-1] - 1
        return pd.DataFrame(list(rows.values()), index=pd.MultiIndex.from_tuples(rows, names=_KEYS[:2]))

    @property
    def trades(self) -> pd.DataFrame:
        """Every run's trades."""
        return pd.concat({key: run.trades for key, run in self.runs.items()}, names=_KEYS)

    @property
    def equity(self) -> pd.DataFrame:
        """Every run's equity, and the market's, in long form."""
        curves = {
            key: pd.DataFrame({c.name: c.to_series() for c in (run.equity, run.market) if c is not None})
            for key, run in self.runs.items()
        }
        return pd.concat(curves, names=_KEYS)

    @property
    def warnings(self) -> list[CMARWarning]:
        """What casts doubt on these runs."""
        return ledger_warnings(self._ledgers)

    def summary(self) -> Summary:
        """Describe the runs in words and a table.

        Returns
        -------
        Summary
            The table of returns, the assumptions and the warnings.
        """
        findings = [*describe_rules(self._ledgers[0].rules), *describe_posteriors(self._ledgers)]
        if len(self.runs) > 1:
            findings.append(f"The best of these {len(self.runs)} runs owes part of its return to being picked.")
        tables = {"Total return, in per cent": (100 * self.table).map("{:.2f}".format)}
        return Summary("Pairs-trading backtest", findings, tables, self.warnings)

    def plot_equity(self) -> "Figure":
        """Plot every run's equity over time.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each period.
        """
        from bayes_cmar.trading.plots import plot_backtest

        periods: dict[str, list[Ledger]] = {}
        for (period, *_), ledger in self._by_key.items():
            periods.setdefault(period, []).append(ledger)
        return plot_backtest(periods, self._markets)
