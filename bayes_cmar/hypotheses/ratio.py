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
from bayes_cmar.errors import EstimationError
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.threads import single_threaded

_CLIMBS = 16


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


def _replicate(null: Estimate, dynamics: Dynamics, rng: np.random.Generator) -> float:
    """The ratio in one replicate, by rough searches that start from the truth. A failure is against rejecting."""
    assert null.design.restrictions is not None
    try:
        moments = resample(null.design, null.state, "wild", rng, dynamics).moments
        top, state = rough_maximum(moments, rng, _CLIMBS, [null.state])
        free = Search([Peak(state, top)], _CLIMBS, True)
        held = restricted_maximum(moments, free, null.design.restrictions, rng, [null.state], _CLIMBS).peaks[0]
        return 2 * max(rough_maximum(moments, rng, 2, [held.state])[0] - held.value, top - held.value, 0.0)
    except (EstimationError, np.linalg.LinAlgError):
        return math.inf


def bootstrap_ratios(null: Estimate, count: int, rng: np.random.Generator, workers: Workers) -> Iterator[float]:
    """The ratio in up to `count` wild-bootstrap replicates of the restricted fit, made as they are asked for."""
    with single_threaded():
        task = partial(_replicate, null, stable_dynamics(null.design, null.state))
    return workers.on_demand(task, rng.spawn(count), "Bootstrap")
