"""Whether one mode holds the posterior's mass, judged from the data and the prior before any sampling."""

from dataclasses import dataclass

import numpy as np

from bayes_cmar.bayes.prior.density import log_chance_of_small_loadings
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.alternating_kernels import SAME_DIRECTION, climb_each, similarity
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.newton import polish
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import Surface
from bayes_cmar.core.spec import Array, Ranks, Spec
from bayes_cmar.core.state import identify, unpack, with_ranks

# Laplace's approximation is too rough to dismiss a peak this near the top.
_NEAR = 10.0
_NEGLIGIBLE = np.log(1e-3)
_RIVALS_WEIGHED = 4
# What each unknown of a spurious relation adds to the log-likelihood.
_CHANCE_GAIN = 1.5
# A relation that adds more is beyond doubt.
STRONG_GAIN = 100.0


@dataclass(frozen=True)
class Dominance:
    """The verdict and its reason.

    `gain` is the log-likelihood that the weakest relation adds, and `depth` how far below the top lies a
    peak that was found to hold mass.
    """

    single: bool
    reason: str
    gain: float
    depth: float = 0.0

    @property
    def strong(self) -> bool:
        """Whether one mode holds the mass, and its relations are beyond doubt."""
        return self.single and self.gain > STRONG_GAIN


def _smaller_ranks(spec: Spec) -> dict[Ranks, tuple[int, int]]:
    """The ranks that are left if the weakest relation vanishes.

    With each come the number of loadings that must be small for that, and of those on the other side.
    """
    (d1, d2), (r1, r2) = spec.dims, spec.ranks
    smaller = {}
    if 1 < r1 < d1:
        smaller[r1 - 1, r2] = (d1 - r1 + 1, d2 * r2)
    if 1 < r2 < d2:
        smaller[r1, r2 - 1] = (d2 - r2 + 1, d1 * r1)
    if r1:
        smaller[0, 0] = (min(d1 * r1, d2 * r2), max(d1 * r1, d2 * r2))
    return smaller


def _log_chance_of_vanishing(target: Target, state: Array, small: int, others: int) -> float:
    """The log prior probability that a relation's loadings are too small for the data to tell from zero."""
    spec = target.spec
    levels = target.moments.partialled.blocks[:, -2].reshape(-1, spec.n_cells)
    spread = np.median(np.linalg.svdvals(levels))
    precision = np.prod([(root**2).sum() / len(root) for root in unpack(state, spec).roots])
    return log_chance_of_small_loadings(target.hyper, 9 / (spread**2 * precision), small, others)


def _nested(design: Design, mle: Estimate) -> Array:
    """The best state near `mle` under `design`, which has lower ranks."""
    state = identify(with_ranks(mle.state, mle.design.spec, design.spec), design.spec)
    surface = Surface(design.moments, state)
    climbed = surface.into_frame(state[None])
    height = climb_each(climbed, 0, sizes_of(design.spec), surface.gram, True, np.zeros((0, 0)), np.zeros(0))[0, 0]
    state = identify(surface.out_of_frame(climbed[0]), design.spec) if np.isfinite(height) else state
    # A climb holds the drift fixed.
    return polish(state, design.moments, True, max_steps=8).state if design.spec.drifting else state


def _crowded(mle: Estimate, top: float, gain: float) -> Dominance | None:
    near = sum(top - peak.value < _NEAR for peak in mle.peaks)
    reason = f"{near} peaks lie within {_NEAR:.0f} log-likelihood units of the top"
    return Dominance(False, reason, gain) if near > 1 else None


def rough_dominance(mle: Estimate) -> Dominance:
    """A verdict from the likelihood alone, for the models that have no `LocalPosterior`."""
    spec, gains = mle.design.spec, []
    for ranks in _smaller_ranks(spec):
        design = mle.design.at_ranks(ranks)
        smaller = _nested(design, mle)
        gains.append((mle.log_likelihood - design.log_likelihood(smaller), spec.n_unknowns - design.spec.n_unknowns))
    gain = min((drop for drop, _ in gains), default=0.0)
    if crowded := _crowded(mle, mle.best.value, gain):
        return crowded
    if any(drop < _NEAR + _CHANCE_GAIN * unknowns for drop, unknowns in gains):
        return Dominance(False, "a relation is so weak that it could lie almost anywhere", gain)
    return Dominance(True, "one peak stands out", gain)


def dominance(local: LocalPosterior, mle: Estimate) -> Dominance:
    """Weigh the mode of `local` against the other peaks, and against the regions where a relation vanishes."""
    target, spec = local.target, local.target.spec
    nested = []
    for ranks, counts in _smaller_ranks(spec).items():
        design = target.design.at_ranks(ranks)
        state = _nested(design, mle)
        nested.append((Target(design, target.priors), state, counts, mle.log_likelihood - design.log_likelihood(state)))
    gain = min((drop for *_, drop in nested), default=0.0)
    top, *rivals = mle.search.peaks
    if rivals and top.value - rivals[0].value < _NEAR and (crowded := _crowded(mle, top.value, gain)):
        return crowded
    if not local.concave:
        return Dominance(False, "the posterior has no clear mode at the likelihood's peak", gain)
    mass, penalty = local.log_mass, 0.0
    for smaller, state, counts, drop in nested:
        share = LocalPosterior(smaller, state).log_mass - mass
        if share + _log_chance_of_vanishing(target, mle.state, *counts) > _NEGLIGIBLE:
            return Dominance(False, "a relation is so weak that it could lie almost anywhere", gain)
        # A rival can gain on the top at most the volume that the top gives up by being narrow.
        penalty = max(penalty, drop + share)
    for peak in rivals[:_RIVALS_WEIGHED]:
        depth = top.value - peak.value
        if depth > penalty + 2 * _NEAR:
            break
        rival = LocalPosterior(target, peak.state)
        if rival.log_mass - mass > _NEGLIGIBLE and similarity(rival.mode, local.mode, sizes_of(spec)) < SAME_DIRECTION:
            return Dominance(False, "a lower peak is wide enough to hold some of the mass", gain, depth)
    return Dominance(True, "one mode holds the mass", gain)
