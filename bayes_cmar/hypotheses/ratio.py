"""The likelihood ratio of a restricted fit to the free one, and its bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_cmar.classical.bootstrap import resample
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array
from bayes_cmar.support.parallel import Workers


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


def _replicate(design: Design, state: Array, restrictions: Restrictions, rng: np.random.Generator) -> float:
    free = estimate(resample(design, state, "wild", rng), seed=rng, extra=[state])
    return restricted_ratio(free, restrictions, rng, [state]).statistic


def bootstrap_ratios(
    design: Design, state: Array, restrictions: Restrictions, count: int, rng: np.random.Generator, workers: Workers
) -> Array:
    """The ratio in wild-bootstrap replicates of the restricted `state`, with both searches in each."""
    return np.array(workers.map(partial(_replicate, design, state, restrictions), rng.spawn(count), "Bootstrap"))
