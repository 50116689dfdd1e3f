"""Fits of nested models, and bootstrap likelihood-ratio tests between them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from joblib import cpu_count

from bayes_cmar.classical.bootstrap import Scheme, resample
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.outcome import sequential_tail
from bayes_cmar.core.blocks import state_size
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array, Ranks, Spec
from bayes_cmar.core.state import unpack, with_ranks
from bayes_cmar.errors import EstimationError, SpecificationError
from bayes_cmar.support.arguments import check_choice, check_count, check_probability
from bayes_cmar.support.parallel import Workers

# A new factor of exactly zero would leave the other side's regression singular.
_TINY = 1e-6
# Stopping at this many larger replicates leaves a p-value with a relative error of about a third.
_EXCEEDANCES = 10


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


def replicate_ratio(
    design: Design, state: Array, alternative: Ranks, scheme: Scheme, rng: np.random.Generator
) -> float:
    """The likelihood ratio on data resampled from `state`, a fit of the null model `design`.

    A replicate that cannot be fitted counts as infinite, which is to say against rejecting.
    """
    try:
        data = resample(design, state, scheme, rng)
        null = estimate(data, seed=rng)
        return likelihood_ratio(null, fit_above(data.at_ranks(alternative), [null], rng))
    except (EstimationError, np.linalg.LinAlgError):
        return math.inf


@dataclass(frozen=True, eq=False)
class RankTest:
    """A likelihood ratio, the replicates that were made of it, and the verdict."""

    statistic: float
    replicates: Array
    p_value: float
    rejected: bool


def sequential_test(statistic: float, replicates: Iterable[float], limit: int, level: float) -> RankTest:
    """A Monte Carlo test that stops drawing the `limit` `replicates` once enough of them exceed `statistic`.

    The verdict is always the one that all of them would give, so stopping early changes neither size nor power.
    """
    p_value, drawn = sequential_tail(statistic, replicates, max(_EXCEEDANCES, math.ceil(level * (limit + 1))))
    return RankTest(statistic, drawn, p_value, p_value <= level + 1e-12)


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
        if self.limit < (fewest := math.ceil(1 / self.level - 1 - 1e-9)):
            raise SpecificationError(
                f"{self.limit} replicates can never reject at level {self.level}: it takes at least {fewest}"
            )

    def test(
        self, null: Estimate, alternative: Estimate, rng: np.random.Generator, advance: Callable[[int], None]
    ) -> RankTest:
        """Test `null` against `alternative`, on data built from the null fit and its own residuals."""
        task = partial(replicate_ratio, null.design, null.state, alternative.design.spec.ranks, self.scheme)
        rngs, batch = rng.spawn(self.limit), max(_EXCEEDANCES, self.workers.count or cpu_count())
        quiet = replace(self.workers, progress=False)

        def replicates() -> Iterator[float]:
            for first in range(0, self.limit, batch):
                for ratio in quiet.map(task, rngs[first : first + batch], ""):
                    advance(1)
                    yield ratio

        test = sequential_test(likelihood_ratio(null, alternative), replicates(), self.limit, self.level)
        advance(self.limit - len(test.replicates))
        return test
