"""The specification of a pairs-trading backtest."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.data.files.window import in_window
from bayes_cmar.data.validate import without_offers
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.specs.base import DataSection, DateText, Section
from bayes_cmar.specs.noise import noise_from
from bayes_cmar.support.threads import single_threaded
from bayes_cmar.trading.backtest import Backtest
from bayes_cmar.trading.prices import check_prices
from bayes_cmar.trading.rules import Rules, Strategy
from bayes_cmar.trading.spreads import Formation
from bayes_cmar.trading.strategies import backtest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PeriodSection(Section):
    name: str | None = None
    start: DateText | None = None
    end: DateText | None = None


class BacktestSection(Section):
    periods: list[PeriodSection] = Field(default=[PeriodSection()], min_length=1)
    thresholds: list[PositiveFloat] = Field(default=[1.0], min_length=1)
    strategies: list[Strategy] = Field(default=["shares"], min_length=1)
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _all_named_or_none(self) -> Self:
        names = {period.name for period in self.periods}
        if names != {None} and len(names - {None}) < len(self.periods):
            raise ValueError("give every period a name of its own, or name none")
        return self


class FigureSection(Section):
    """A window whose own spread is drawn, in sample."""

    start: DateText
    end: DateText
    threshold: PositiveFloat = 1.0


def _read_prices(section: DataSection) -> xr.DataArray:
    """Returns become prices unless the section asks otherwise, since nothing else can be traded."""
    with without_offers():
        return section.read(levels=section.levels or "price") if section.returns else section.read()


class TradingSpec(Section):
    """The specification of a pairs-trading backtest, from `load_spec`.

    Each attribute holds the key or the section of the file that has its name.

    Attributes
    ----------
    title : str
        The title of the backtest.
    data : DataSection
        The prices' file, and the options of `read`.
    market : DataSection or None
        The market's file, for a benchmark.
    backtest : BacktestSection
        The runs to make: their periods, thresholds, strategies and seed.
    rules : dict
        Any other options of `pairs_trade`.
    priors : dict of str to float
        The arguments of `Priors`, for the Bayesian rule.
    figure : FigureSection or None
        The window that `plot_figure` draws.
    """

    title: str = ""
    data: DataSection
    market: DataSection | None = None
    backtest: BacktestSection = BacktestSection()
    rules: dict[str, Any] = Field(default_factory=dict)
    priors: dict[str, float] = Field(default_factory=dict)
    figure: FigureSection | None = None

    @model_validator(mode="after")
    def _valid_rules(self) -> Self:
        Rules.of(self._options)
        return self

    @property
    def _options(self) -> dict[str, Any]:
        noise = {"noise": noise_from(self.rules["noise"])} if "noise" in self.rules else {}
        return self.rules | noise | ({"priors": Priors(**self.priors)} if self.priors else {})

    def read(self) -> xr.DataArray:
        """Read the prices.

        Returns
        -------
        xarray.DataArray
            The prices, with dims (time, row, col). Returns become prices unless the file asks otherwise.
        """
        return _read_prices(self.data)

    def read_market(self) -> xr.DataArray | None:
        """Read the market's prices.

        Several rows of returns, such as Mkt-RF and RF, are added up first.

        Returns
        -------
        xarray.DataArray or None
            The prices, or None if there is no ``[market]`` section.
        """
        if self.market is None:
            return None
        try:
            parts = _read_prices(self.market)
        except DataError as error:
            raise DataError(f"In the market, whose options go under [market] in a specification: {error}") from None
        if not self.market.returns:
            return parts
        if parts[0].size > 1 and self.market.rows is None:
            raise SpecificationError(
                f"the market's file holds {', '.join(parts.indexes['row'])}. Name the rows whose "
                "returns add up to the market's, with rows under [market] or with --market-rows"
            )
        check_prices(parts, "market price")
        returns = (parts / parts.shift(time=1, fill_value=100) - 1).sum("row", keepdims=True)
        return returns.copy(data=np.cumprod(1 + returns.to_numpy(), axis=0))

    def run(self, **changes: Any) -> Backtest:
        """Run the backtest.

        Parameters
        ----------
        **changes
            Arguments of `bayes_cmar.backtest`, which replace the file's.

        Returns
        -------
        Backtest
            Every run, with a table of their returns.
        """
        plan = self.backtest
        periods: Any = [(period.start, period.end) for period in plan.periods]
        if plan.periods[0].name is not None:
            periods = {period.name: bounds for period, bounds in zip(plan.periods, periods, strict=True)}
        arguments: dict[str, Any] = plan.model_dump() | {"periods": periods, "market": self.read_market()}
        return backtest(self.read(), **(arguments | self._options | changes))

    def plot_figure(self) -> "Figure":
        """Plot the spread that is fitted to the window under ``[figure]``, on that same window.

        Returns
        -------
        matplotlib.figure.Figure
            The spread with its bands.
        """
        from bayes_cmar.trading.plots import plot_formation

        if self.figure is None:
            raise SpecificationError("the specification has no [figure] section")
        prices, rules = self.read(), Rules.of(self._options)
        window = prices[in_window(prices.indexes["time"], self.figure.start, self.figure.end)]
        check_prices(window)
        values = window.to_numpy()
        with single_threaded():
            fit = Formation(window, None if rules.base == "given" else values[0], rules, self.backtest.seed)
        return plot_formation(
            window.indexes["time"], values.reshape(len(values), -1), fit.spread, self.figure.threshold
        )
