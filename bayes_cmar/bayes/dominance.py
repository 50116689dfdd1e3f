"""Whether one mode holds the posterior's mass, judged from the data and the prior before any sampling."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc

from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.alternating_kernels import similarity
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.newton import polish
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack, with_ranks

# Laplace's approximation is too rough to dismiss a peak this near the top.
_NEAR = 10.0
_NEGLIGIBLE = np.log(1e-3)
_RIVALS_WEIGHED = 4


@dataclass(frozen=True)
class Dominance:
    """The verdict, its reason, and the log-likelihood that the relations add to a model without them."""

    single: bool
    reason: str
    gain: float


def without_relations(target: Target, state: Array) -> tuple[Target, Array]:
    """The model of rank (0, 0), and its peak nearest to `state`."""
    design = replace(target.design, spec=replace(target.spec, ranks=(0, 0)))
    start = with_ranks(state, target.spec, design.spec)
    return Target(design, target.priors), polish(start, design.moments, True).state


def _log_chance_of_no_adjustment(target: Target, state: Array) -> float:
    """The log prior probability that A is too small for the data to tell it from zero."""
    spec = target.spec
    levels = target.moments.partialled.blocks[:, -2].reshape(-1, spec.n_cells)
    spread = np.median(np.linalg.svdvals(levels))
    precision = np.prod([(side.root**2).sum() / len(side.root) for side in unpack(state, spec).sides])
    visible = 9 / (spread**2 * precision) * target.hyper[:, 0].prod()
    fewer, more = sorted(d * r for d, r in zip(spec.dims, spec.ranks, strict=True))
    return float(np.log(gammainc(fewer / 2, visible / (2 * more)) + 1e-300))


def dominance(local: LocalPosterior, mle: Estimate) -> Dominance:
    """Weigh the mode of `local` against the likelihood's other peaks, and against no adjustment at all."""
    target, spec = local.target, local.target.spec
    gain, null, null_state = 0.0, target, mle.state
    if spec.n_relations:
        null, null_state = without_relations(target, mle.state)
        gain = mle.log_likelihood - null.design.log_likelihood(null_state)
    top, *rivals = mle.search.peaks
    if rivals and top.value - rivals[0].value < _NEAR:
        near = sum(top.value - peak.value < _NEAR for peak in mle.peaks)
        if near > 1:
            return Dominance(
                False, f"{near} peaks lie within {_NEAR:.0f} log-likelihood units of the top", gain
            )
    if not local.concave:
        return Dominance(False, "the posterior has no clear mode at the likelihood's peak", gain)
    mass, penalty = local.log_mass, 0.0
    if spec.n_relations:
        null_mass = LocalPosterior(null, null_state).log_mass
        if null_mass + _log_chance_of_no_adjustment(target, mle.state) - mass > _NEGLIGIBLE:
            return Dominance(False, "adjustment is so weak that the spaces could lie almost anywhere", gain)
        # A rival can gain on the top at most the volume that the top gives up by being narrow.
        penalty = max(gain - (mass - null_mass), 0.0)
    for peak in rivals[:_RIVALS_WEIGHED]:
        if top.value - peak.value > penalty + 2 * _NEAR:
            break
        rival = LocalPosterior(target, peak.state)
        if rival.log_mass - mass > _NEGLIGIBLE and similarity(rival.mode, local.mode, spec.sizes) < 0.98:
            return Dominance(False, "a lower peak is wide enough to hold some of the mass", gain)
    return Dominance(True, "one mode holds the mass", gain)
