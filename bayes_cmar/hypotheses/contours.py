"""How far the posterior lies from a restricted set of spaces.

The prior gives such a set no mass, so nothing here is the probability that a restriction holds.
"""

import numpy as np

from bayes_cmar.core.chart import complement
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import orthonormalise, unpack
from bayes_cmar.core.subspaces import mean_space

# The shape of a credible region needs this many draws for each restriction.
DRAWS_PER_RESTRICTION = 10


def _aligned(bases: Array) -> Array:
    """Orthonormal bases of the same spaces, turned to lie as close as they can to their mean."""
    bases = orthonormalise(bases)[0]
    U, _, Vh = np.linalg.svd(bases.mT @ mean_space(bases)[0])
    return bases @ U @ Vh


def angles_to(states: Array, spec: Spec, restrictions: Restrictions) -> Array:
    """The largest angle, in degrees, by which each state's spaces break any of the restrictions."""
    gaps = []
    for side, rule in zip(unpack(states, spec).sides, restrictions, strict=True):
        alpha, beta = (orthonormalise(basis)[0] for basis in (side.alpha, side.beta))
        gaps += [complement(rule.beta).T @ beta, complement(rule.alpha).T @ alpha]
        gaps.append(rule.known - beta @ (beta.mT @ rule.known))
    sines = np.max([np.linalg.svdvals(gap)[..., 0] for gap in gaps if gap.size], axis=0)
    return np.degrees(np.arcsin(np.minimum(sines, 1.0)))


def breaches(states: Array, spec: Spec, restrictions: Restrictions) -> Array:
    """Coordinates (n, degrees of freedom) of one mode's `states` that vanish where the restrictions hold."""
    parts = []
    for side, rule, r in zip(unpack(states, spec).sides, restrictions, spec.ranks, strict=True):
        parts += [complement(rule.beta).T @ _aligned(side.beta), complement(rule.alpha).T @ _aligned(side.alpha)]
        if rule.known.size and rule.beta.shape[1] > r:
            outside = np.linalg.qr(rule.beta.T @ side.beta, mode="complete").Q[..., r:]
            parts.append(_aligned(outside).mT @ rule.beta.T @ rule.known)
    return np.hstack([part.reshape(len(states), -1) for part in parts])


def contour_probability(states: Array, spec: Spec, restrictions: Restrictions) -> float:
    """The share of one mode's draws outside the smallest credible ellipsoid that reaches the restricted set.

    It is NaN if there are too few draws to shape the ellipsoid.
    """
    values = breaches(states, spec, restrictions)
    if len(values) < DRAWS_PER_RESTRICTION * max(values.shape[1], 2):
        return np.nan
    centre = values.mean(axis=0)
    Q, R = np.linalg.qr(values - centre)
    return float(((Q**2).sum(axis=1) >= (np.linalg.solve(R.T, centre) ** 2).sum()).mean())
