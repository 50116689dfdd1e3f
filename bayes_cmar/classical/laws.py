"""One way in to the sampling laws of an estimate."""

from functools import cached_property
from typing import Literal

import numpy as np

from bayes_cmar.classical.bootstrap import bootstrap_law
from bayes_cmar.classical.brownian import BrownianLaw
from bayes_cmar.classical.estimate import Estimate, Method
from bayes_cmar.classical.normal import Linearisation, NormalLaw
from bayes_cmar.core.spec import Array
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_choice, check_count
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded

Law = Literal["conditional", "sandwich", "limit", "residual", "wild"]
DESCRIPTIONS = {
    "conditional": "conditional mixed-normal law",
    "sandwich": "normal law with a sandwich covariance",
    "limit": "simulated limit law",
    "residual": "residual bootstrap",
    "wild": "wild bootstrap",
}
DEFAULT_DRAWS = {"conditional": 4000, "sandwich": 4000, "limit": 2000, "residual": 399, "wild": 399}
NORMAL_LAWS = ("conditional", "sandwich")


def choose_law(law: Law | None, method: Method) -> Law:
    """`law`, or the estimator's default."""
    if law is None:
        return "conditional" if method == "mle" else "limit"
    check_choice("law", law, Law)
    if method == "lse" and law in NORMAL_LAWS:
        raise SpecificationError(
            f"the least-squares estimate of the spaces is not mixed normal, so it has no {law!r} law. "
            "Use 'limit', 'residual' or 'wild'"
        )
    return law


def draw_law(linear: Linearisation, law: Law, count: int | None, rng: np.random.Generator, workers: Workers) -> Array:
    """Identified states (count, size): the estimate minus draws of its error, whose quantiles are intervals."""
    count = check_count("draws", DEFAULT_DRAWS[law] if count is None else count, 2)
    with single_threaded():
        if law == "residual" or law == "wild":
            return bootstrap_law(linear, law, count, rng, workers)
        if law == "limit":
            return BrownianLaw(linear).draw(count, rng)
        return NormalLaw(linear, law == "sandwich").draw(count, rng)


class Laws:
    """An estimate's sampling laws. Draws are kept, so that asking again costs nothing."""

    def __init__(self, estimate: Estimate, seed: int) -> None:
        self.estimate, self.seed = estimate, seed
        self._drawn: dict[tuple, Array] = {}

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation(self.estimate)

    def states(
        self, law: Law | None, draws: int | None = None, seed: Seed = None, workers: Workers | None = None
    ) -> Array:
        """One chain of draws, (1, draws, size)."""
        law, seed = choose_law(law, self.estimate.method), recordable(seed, self.seed)
        if (law, draws, seed) not in self._drawn:
            rng = np.random.default_rng([seed, list(DESCRIPTIONS).index(law)])
            self._drawn[law, draws, seed] = draw_law(self.linear, law, draws, rng, workers or Workers(progress=True))
        return self._drawn[law, draws, seed][None]
