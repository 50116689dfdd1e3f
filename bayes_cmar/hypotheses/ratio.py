"""The likelihood ratio of a restricted fit to the free one, and its bootstrap."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_cmar.classical.bootstrap import resample
from bayes_cmar.classical.dynamics import Dynamics, stable_dynamics
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.restricted_search import restricted_maximum
from bayes_cmar.classical.search import Peak, Search, rough_maximum
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.errors import EstimationError
from bayes_cmar.hypotheses.bartlett import signal
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.threads import single_threaded

_CLIMBS = 16
# What each unknown of a spurious relation adds to the likelihood ratio, and the least share of a pull that is kept.
_CHANCE_GAIN, _LEAST_KEPT = 3.0, 0.1


@dataclass(frozen=True, eq=False)
class Ratio:
    """Twice the drop in log-likelihood to the `null` fit. `missed` is how much higher a free climb from it went."""

    statistic: float
    null: Estimate
    missed: float


def restricted_ratio(
    free: Estimate, restrictions: Restrictions, rng: np.random.Generator, extra: Sequence[Array] = ()
) -> Ratio:
    null = free.restricted(restrictions, rng, extra)
    climbed = estimate(free.design, starts=1, extra=[null.best.state], seed=0)
    top = max(fit.best.value for fit in (free, null, climbed))
    return Ratio(2 * (top - null.best.value), null, top - free.best.value)


def without_chance(null: Estimate) -> Array:
    """The state of `null`, with each relation's pull reduced by what a search finds by chance.

    A weak relation is fitted too strong. Replicates of that fit would pin down its weights better than the data do,
    and their ratios would be too small.
    """
    spec, state = null.design.spec, null.state.copy()
    j = max(spec.open_sides, key=lambda side: spec.ranks[side])
    alpha, root, r = unpack(state, spec).sides[j].alpha, unpack(state, spec).roots[j], spec.ranks[j]
    _, sizes, axes = np.linalg.svd(signal(null, j))
    chance = _CHANCE_GAIN * spec.n_unknowns / r
    kept = np.sqrt(np.maximum(1 - chance / sizes[:r] ** 2, _LEAST_KEPT**2))
    alpha[...] = np.linalg.solve(root.T, axes[:r].T * kept @ axes[:r] @ root.T @ alpha)
    state = null.design.moments.with_free(state)
    # Weaker loadings can leave lags explosive that the relations held in check.
    return state if null.design.parameters(state).is_i1 else null.state


def _replicate(null: Estimate, truth: Array, dynamics: Dynamics, rng: np.random.Generator) -> float:
    """The ratio in one replicate, by rough searches that start from the truth. A failure is against rejecting."""
    assert null.design.restrictions is not None
    try:
        moments = resample(null.design, truth, "wild", rng, dynamics).moments
        top, state = rough_maximum(moments, rng, _CLIMBS, [truth])
        free = Search([Peak(state, top)], _CLIMBS, True)
        held = restricted_maximum(moments, free, null.design.restrictions, rng, [truth], _CLIMBS).peaks[0]
        return 2 * max(rough_maximum(moments, rng, 2, [held.state])[0] - held.value, top - held.value, 0.0)
    except (EstimationError, np.linalg.LinAlgError):
        return math.inf


def bootstrap_ratios(null: Estimate, count: int, rng: np.random.Generator, workers: Workers) -> Iterator[float]:
    """The ratio in up to `count` wild-bootstrap replicates of the restricted fit, made as they are asked for."""
    with single_threaded():
        truth = without_chance(null)
        task = partial(_replicate, null, truth, stable_dynamics(null.design, truth))
    return workers.on_demand(task, rng.spawn(count), "Bootstrap")
