"""How far the posterior lies from a restricted set of spaces.

The prior gives such a set no mass, so nothing here is the probability that a restriction holds.
"""

import numpy as np

from bayes_cmar.core.chart import complement
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import orthonormalise, unpack
from bayes_cmar.core.subspaces import projector

# The shape of a credible region needs this many draws for each restriction.
DRAWS_PER_RESTRICTION = 10
# A smaller sum of squared sines is lost in rounding.
_SAME_SPACE = 1e-10


def angles_to(states: Array, spec: Spec, restrictions: Restrictions) -> Array:
    """The largest angle, in degrees, by which each state's spaces break any of the restrictions."""
    gaps = []
    for side, rule in zip(unpack(states, spec).sides, restrictions, strict=True):
        alpha, beta = (orthonormalise(basis)[0] for basis in (side.alpha, side.beta))
        gaps += [complement(rule.beta).T @ beta, complement(rule.alpha).T @ alpha]
        gaps.append(rule.known - beta @ (beta.mT @ rule.known))
    sines = np.max([np.linalg.svdvals(gap)[..., 0] for gap in gaps if gap.size], axis=0)
    return np.degrees(np.arcsin(np.minimum(sines, 1.0)))


def _breach(bases: Array, forbidden: Array) -> tuple[Array, Array]:
    """How far the spaces `bases` (n, d, r) reach into `forbidden` (d, m): m·r coordinates of each, and their centre.

    The coordinates are entries of the projectors, so no sign or rotation of a basis changes them. The centre counts
    only as far as the draws favour their mean space over the best one that is allowed. A uniform posterior has a mean
    space too, but it is an accident, and its centre is then zero.
    """
    r, allowed, projectors = bases.shape[-1], complement(forbidden), projector(bases)
    mean = projectors.mean(axis=0)
    values, vectors = np.linalg.eigh(mean)
    allowed_values, allowed_vectors = np.linalg.eigh(allowed.T @ mean @ allowed)
    space, nearest = vectors[:, -r:], allowed @ allowed_vectors[:, -r:]
    lost, apart = values[-r:].sum() - allowed_values[-r:].sum(), r - ((space.T @ nearest) ** 2).sum()
    share = np.clip(lost / apart, 0, 1) if apart > _SAME_SPACE else 1.0
    if r < len(mean):
        # One vague relation must not excuse another that is well known.
        share = np.maximum(share, (values[-r:] - values[-r - 1]) / (1 - values[-r - 1]))
    return (forbidden.T @ projectors @ space).reshape(len(bases), -1), (
        forbidden.T @ space * np.minimum(share, values[-r:])
    ).ravel()


def breaches(states: Array, spec: Spec, restrictions: Restrictions) -> tuple[Array, Array]:
    """Coordinates (n, degrees of freedom) of `states` that vanish where the restrictions hold, and their centre."""
    parts = []
    for side, rule, r in zip(unpack(states, spec).sides, restrictions, spec.ranks, strict=True):
        parts += [_breach(side.beta, complement(rule.beta)), _breach(side.alpha, complement(rule.alpha))]
        if rule.known.size and rule.beta.shape[1] > r:
            outside = np.linalg.qr(rule.beta.T @ side.beta, mode="complete").Q[..., r:]
            parts.append(_breach(outside, rule.beta.T @ rule.known))
    values, centre = (np.hstack(part) for part in zip(*parts, strict=True))
    return values, centre


def contour_probability(states: Array, spec: Spec, restrictions: Restrictions) -> float:
    """The share of one mode's draws outside the smallest credible ellipsoid that reaches the restricted set.

    It is NaN if there are too few draws to shape the ellipsoid.
    """
    values, centre = breaches(states, spec, restrictions)
    if len(values) < DRAWS_PER_RESTRICTION * max(values.shape[1], 2):
        return np.nan
    Q, R = np.linalg.qr(values - values.mean(axis=0))
    return float(((Q**2).sum(axis=1) >= (np.linalg.solve(R.T, centre) ** 2).sum()).mean())
