"""One way in to the sampling laws of an estimate."""

from typing import Literal

import numpy as np

from bayes_cmar.classical.bootstrap import bootstrap_law
from bayes_cmar.classical.brownian import BrownianLaw
from bayes_cmar.classical.estimate import Method
from bayes_cmar.classical.normal import Linearisation, NormalLaw
from bayes_cmar.core.arguments import check_choice, check_count
from bayes_cmar.core.parallel import Workers
from bayes_cmar.core.spec import Array
from bayes_cmar.core.threads import single_threaded
from bayes_cmar.errors import SpecificationError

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
