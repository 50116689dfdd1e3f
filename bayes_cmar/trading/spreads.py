"""The spread that a formation window gives, and the posterior behind it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.bayes.convergence import Convergence
from bayes_cmar.bayes.noise.choice import KRONECKER
from bayes_cmar.bayes.noise.errors import Errors, residual_pool
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.separability import separability_test
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.core.simulation import continue_path
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.core.subspaces import pivots_of
from bayes_cmar.data.dates import span_in_words
from bayes_cmar.data.problem import prepare
from bayes_cmar.draws import Model
from bayes_cmar.errors import DataError, EstimationError
from bayes_cmar.trading.prices import Period
from bayes_cmar.trading.rules import Rules

CHAINS = 2


@dataclass(frozen=True, eq=False)
class Spread:
    """A portfolio of `weights` (cells,) shares, with the mean and standard deviation of its past value."""

    weights: Array
    mean: float
    sd: float

    def score(self, prices: Array) -> Array:
        """How many standard deviations the spread is above its mean, at `prices` (..., cells)."""
        # A matrix product would round each day's sum by how many days follow it.
        return ((prices * self.weights).sum(axis=-1) - self.mean) / self.sd


@dataclass(frozen=True)
class Quality:
    """How far a fit can be trusted. `lead` is its log-likelihood less that of the best other peak."""

    lead: float
    settled: bool
    root: float
    separable: bool


class Formation:
    """The model at ranks (1, 1) on the prices `window`, each cell rebased to 100 at `base` if that is given.

    Its random numbers depend on `seed` and the window's last date alone, so every run that comes to the
    same window gets the same fit, whatever came before or comes after.
    """

    def __init__(self, window: xr.DataArray, base: Array | None, rules: Rules, seed: int) -> None:
        time = window.indexes["time"]
        date = 1000 * int(time.as_unit("us").asi8[-1]) if isinstance(time, pd.DatetimeIndex) else time[-1]
        self._rules, self._entropy = rules, (seed, int(date) % 2**64)
        self._scale = np.ones(window.shape[1:]) if base is None else 100 / base
        try:
            rebased = window * self._scale
            self._problem = prepare(rebased, (1, 1), diff_lags=rules.diff_lags, deterministic=rules.deterministic)
            self._design = self._problem.design
            self._mle = estimate(self._design, seed=self._rng(0), starts=rules.starts)
        except (DataError, EstimationError) as error:
            raise type(error)(f"In the formation window {span_in_words(time)}: {error}") from None

        peaks = self._mle.search.peaks if rules.peak == 1 else self._mle.peaks
        peak = peaks[min(rules.peak, len(peaks)) - 1]
        state = self._mle.complete(peak)
        fitted = self._design.parameters(state)
        beta = fitted.beta1 @ fitted.beta2.T
        # The pivots of the equations, so that a near tie between two weights cannot flip the sign between windows.
        (row,), (col,) = (pivots_of(side.beta) for side in unpack(state, self._design.spec).sides)
        weights = (beta * np.sign(beta[row, col]) * self._scale).ravel()
        values = window.to_numpy().reshape(len(window), -1) @ weights
        self.spread = Spread(weights, float(values.mean()), float(values.std(ddof=1)))
        self.quality = Quality(
            peak.value - max((other.value for other in peaks if other is not peak), default=-np.inf),
            self._mle.search.settled and peak.converged,
            float(fitted.largest_root),
            not separability_test(whitened_residuals(state, self._design.spec, self._design.rows)).rejected,
        )

    @classmethod
    def before(cls, period: Period, rules: Rules, seed: int, day: int) -> "Formation":
        """The fit with which to trade from `day`."""
        window = period.panel[period.window(day)]
        if not len(window):
            raise DataError(f"There are no prices in the {period.formation} months before {period.label(day)}.")
        base = {"window": window[0], "first": period.panel[0]}.get(rules.base)
        return cls(window, None if base is None else base.to_numpy(), rules, seed)

    def _rng(self, use: int) -> np.random.Generator:
        return np.random.default_rng([use, *self._entropy])

    @cached_property
    def posterior(self) -> tuple[Errors, Convergence]:
        """Draws from a short tempered run, since a backtest needs hundreds, and how well it converged."""
        draws = self._rules.draws
        settings = Settings("tempering", draws, 2 * draws // 5, CHAINS, max_extensions=0, cores=1)
        target = Model(self._problem, self._rules.priors, self._rules.noise).target(self._mle)
        run = sample(target, self._mle, settings, self._rng(1))
        pool = residual_pool(self._mle) if target.noise == KRONECKER and not self.quality.separable else None
        return replace(Errors.of_run(self._design, run), pool=pool), run.convergence

    def shocks(self, steps: int, since: Array) -> Array:
        """One path of errors (draws, steps, d1, d2) for each posterior draw, from the same random numbers every time.

        `since` (days, cells) holds the prices after the window, from which today's volatility is learned.
        """
        design = self._design
        X = np.concatenate([design.X, since.reshape(-1, *self._scale.shape) * self._scale])
        longer = replace(design, X=X, exog=np.zeros((len(X), 0)), season=np.zeros(len(X), dtype=int))
        return self.posterior[0].future(steps, self._rng(2), longer.rows.take(slice(design.n, None)))

    def futures(self, recent: Array, shocks: Array) -> Array:
        """Prices (draws, 1 + steps, cells): the last of `recent` (days, cells), then what `shocks` bring."""
        history = recent.reshape(-1, *self._scale.shape) * self._scale
        paths = (continue_path(self.posterior[0].parameters, history, shocks) / self._scale).reshape(
            *shocks.shape[:2], -1
        )
        return np.concatenate([np.broadcast_to(recent[-1], paths[:, :1].shape), paths], axis=1)
