"""Fits of nested models, and bootstrap likelihood-ratio tests between them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_cmar.classical.bootstrap import Scheme, resample
from bayes_cmar.classical.dynamics import Dynamics, leftover_dynamics, stable_dynamics, without_bias
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.search import rough_maximum
from bayes_cmar.core.blocks import split, state_size
from bayes_cmar.core.design import Design
from bayes_cmar.core.moments import Moments, Rows
from bayes_cmar.core.spec import Array, Ranks, Spec
from bayes_cmar.core.state import unpack, with_ranks
from bayes_cmar.errors import EstimationError, SpecificationError
from bayes_cmar.support.arguments import check_choice, check_count, check_probability
from bayes_cmar.support.parallel import Workers

# A new factor of exactly zero would leave the other side's regression singular.
_TINY = 1e-6
# Stopping at this many larger replicates leaves a p-value with a relative error of about a third.
_EXCEEDANCES = 10
# Replicates' ratios were measured to run about 1% low with 40 cells and 98 dates.
# The data's ratios are therefore reduced by this, times the cells over the dates.
_MARGIN = 0.03
# The climbs of a rough search, by the number of sides with a space to find.
_CLIMBS = (2, 4, 16)


def embedded(state: Array, spec: Spec, larger: Spec) -> Array:
    """A state of `larger`, which has more relations or lags, with all but the likelihood of `state`."""
    between = replace(larger, diff_lags=spec.diff_lags)
    old, new = unpack(with_ranks(state, spec, between), between), np.zeros(state_size(larger))
    factors = unpack(new, larger)
    for source, side, rank in zip(old.sides, factors.sides, spec.ranks, strict=True):
        side.alpha[...], side.beta[...] = source.alpha, source.beta
        side.alpha[:, rank:] = _TINY * side.beta[:, rank:]
        side.B[: spec.diff_lags], side.B[spec.diff_lags :] = source.B, _TINY * np.eye(len(side.beta))
    factors.rho[...] = old.rho
    split(new, larger)["drift"][...] = split(state, spec)["drift"]
    factors.roots.assign(old.roots)
    return new


def fit_above(design: Design, nested: Sequence[Estimate], rng: np.random.Generator) -> Estimate:
    """The global search, repeated from any of the `nested` fits that it ends below.

    They are not among its first starts, since their votes could make it settle before any random one.
    """
    found = estimate(design, seed=rng)
    higher = [fit for fit in nested if fit.log_likelihood > found.log_likelihood]
    starts = [embedded(fit.state, fit.design.spec, design.spec) for fit in higher]
    return estimate(design, seed=rng, extra=starts) if starts else found


def likelihood_ratio(null: Estimate, alternative: Estimate) -> float:
    return max(2 * (alternative.log_likelihood - null.log_likelihood), 0.0)


def _ratios(rows: Rows, n: int, null: Spec, others: Sequence[Ranks], rng: np.random.Generator) -> Array:
    """The likelihood ratios of the model `null` against each of the `others` ranks, by rough searches."""
    rows = rows.compressed()
    floor, state = rough_maximum(Moments(null, rows, n), rng, _climbs(null))
    heights = []
    for spec in (replace(null, ranks=ranks) for ranks in others):
        heights.append(rough_maximum(Moments(spec, rows, n), rng, _climbs(spec), [embedded(state, null, spec)])[0])
    return np.maximum(2 * (np.array(heights) - floor), 0.0)


def _climbs(spec: Spec) -> int:
    return _CLIMBS[len(spec.open_sides)]


def purged_ratios(design: Design, state: Array, others: Sequence[Ranks], rng: np.random.Generator) -> Array:
    """The test statistics: likelihood ratios once all that lagged changes predict, under the null `state`, is removed.

    The plain ratio also gains from lag dynamics that the model misses, by more than a bootstrap can reproduce.
    """
    design, state = design.without_drift(state)
    rows, spec = design.rows, design.spec
    one, two = unpack(state, spec).sides
    innovations = leftover_dynamics(design, state).innovations.reshape(design.n, *spec.dims)
    changes = innovations + one.alpha @ rows.relations(state, spec) @ two.alpha.T
    purged = rows._replace(blocks=np.stack([rows.blocks[:, -2], changes], axis=1))
    return _ratios(purged, design.n, replace(spec, diff_lags=0), others, rng)


@dataclass(frozen=True, eq=False)
class Null:
    """A fitted model from which replicates are built, with the lag dynamics that it leaves in its residuals."""

    design: Design
    state: Array
    dynamics: Dynamics

    @classmethod
    def of(cls, fit: Estimate) -> "Null":
        design, state = fit.design, fit.state
        found = without_bias(design, state, leftover_dynamics(design, state))
        return cls(design, state, stable_dynamics(design, state, found))

    def replicate(self, others: Sequence[Ranks], scheme: Scheme, rng: np.random.Generator) -> Array:
        """The `purged_ratios` of a replicate. If it cannot be fitted they are infinite, which is against rejecting."""
        try:
            data = resample(self.design, self.state, scheme, rng, self.dynamics, pinned=True)
            refitted = rough_maximum(data.moments, rng, _climbs(data.spec), [self.state])[1]
            return purged_ratios(data, data.moments.with_free(refitted), others, rng)
        except (EstimationError, np.linalg.LinAlgError):
            return np.full(len(others), np.inf)

    def chance_gain(self, others: Sequence[Ranks], scheme: Scheme, rng: np.random.Generator) -> Array:
        """The plain likelihood ratios of a replicate, or NaN."""
        try:
            data = resample(self.design, self.state, scheme, rng, self.dynamics, pinned=True)
            return _ratios(data.rows, data.n, data.spec, others, rng)
        except (EstimationError, np.linalg.LinAlgError):
            return np.full(len(others), np.nan)


def _highest_score(ratios: Array) -> Array:
    """For each row of `ratios`, the most standard deviations by which one of them is above its column's mean."""
    usable = ratios[np.isfinite(ratios).all(axis=1)]
    return ((ratios - usable.mean(axis=0)) / np.maximum(usable.std(axis=0), 1e-12)).max(axis=1)


@dataclass(frozen=True, eq=False)
class RankTest:
    """One null against the `others` ranks together: their `ratios`, the `replicates` of those, and the verdict."""

    others: list[Ranks]
    ratios: Array
    replicates: Array
    p_value: float
    rejected: bool

    @property
    def scores(self) -> Array:
        """The statistic that decides, for the data and then for each replicate."""
        return _highest_score(np.vstack([self.ratios, self.replicates]))


def sequential_test(
    others: Sequence[Ranks], ratios: Array, replicates: Iterable[Array], limit: int, level: float
) -> RankTest:
    """A Monte Carlo test of the highest standardised ratio, which stops once enough `replicates` have a higher one.

    The data count as one more replicate in the standardising, so that the test keeps its size.
    """
    rows, enough = [ratios], max(_EXCEEDANCES, math.ceil(level * (limit + 1)))
    for replicate in replicates:
        rows.append(replicate)
        scores = _highest_score(np.array(rows))
        larger = int((scores[1:] >= scores[0]).sum())
        if larger >= enough:
            break
    p_value = larger / (len(rows) - 1) if larger >= enough else (1 + larger) / len(rows)
    return RankTest(list(others), ratios, np.array(rows[1:]), p_value, p_value <= level + 1e-12)


@dataclass(frozen=True)
class Bootstrap:
    """How rank tests are run: at most `limit` replicates each, for a test of size `level`."""

    scheme: Scheme
    limit: int
    level: float
    workers: Workers

    def __post_init__(self) -> None:
        check_choice("law", self.scheme, Scheme)
        check_probability("level", self.level)
        if self.level >= 0.5:
            raise SpecificationError(f"level is the size of each test, such as 0.05, so it cannot be {self.level}")
        check_count("replicates", self.limit, 1)
        if self.limit < self.fewest:
            raise SpecificationError(
                f"{self.limit} replicates can never reject at level {self.level}: it takes at least {self.fewest}"
            )

    @property
    def fewest(self) -> int:
        """The fewest replicates with which a test can reject."""
        return math.ceil(1 / self.level - 1 - 1e-9)

    def test(self, null: Null, others: Sequence[Ranks], rng: np.random.Generator, description: str) -> RankTest:
        """Test `null` against the `others` ranks together."""
        margin = 1 + _MARGIN * null.design.spec.n_cells / null.design.n
        ratios = purged_ratios(null.design, null.state, others, rng) / margin
        task = partial(null.replicate, others, self.scheme)
        replicates = self.workers.on_demand(task, rng.spawn(self.limit), description)
        return sequential_test(others, ratios, replicates, self.limit, self.level)
