"""Ladders from the model with cointegration to the one without, for Bayes factors under any noise."""

import math

import numpy as np

from bayes_cmar.bayes.noise.fading_kernels import run_ladder
from bayes_cmar.bayes.noise.ladders import NoisyLadders
from bayes_cmar.bayes.prior.prior_kernels import extra_freedom
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.support.progress import Advance

# The prior standard deviation of a cell's own coefficient on its lagged change, beyond what B2 ⊗ B1 gives it.
OWN_LAG_SD = 0.3
# The last rung's relations typically move the whitened errors by this sum of squares, which the data cannot see.
_FAINT = 1e-3


def _faintest(target: Target, peak: Array) -> float:
    """The multiple of adjustment_scale at which the model is as good as one without relations."""
    spec, rows = target.spec, target.moments.partialled
    levels = (rows.blocks[:, -2] ** 2).sum() / spec.n_cells
    levels += spec.n_restricted * target.priors.restricted_scale**2 * (rows.restricted**2).sum()
    precision = np.prod([(root**2).sum() / len(root) for root in unpack(peak, spec).roots])
    return min(math.sqrt(_FAINT / (spec.n_relations * precision * levels)) / target.priors.adjustment_scale, 0.01)


class FadingLadders(NoisyLadders):
    """Rungs from `largest` times the prior's adjustment_scale down to almost none.

    Half of the `chains` start at the likelihood's `peak` and half with random relations, so that being stuck shows.
    """

    def __init__(self, target: Target, peak: Array, largest: float, chains: int, rng: np.random.Generator) -> None:
        spec, starts = target.spec, np.tile(peak, (chains, 1))
        faded = [j for j in (0, 1) if not extra_freedom(sizes_of(spec), j)]
        self.exponent, self.loadings = -2 / len(faded), sum(spec.dims[j] * spec.ranks[j] for j in faded)
        for j in faded:
            alpha, beta, _ = unpack(starts[chains // 2 :], spec).sides[j]
            beta[...] = np.linalg.qr(rng.standard_normal(beta.shape)).Q
            alpha *= 0.01
        ends = self.power_at(largest), self.power_at(_faintest(target, peak))
        rungs = math.ceil(math.sqrt(self.loadings / 2) * math.log(ends[1] / ends[0]) / 1.5) + 1
        super().__init__(target, starts, np.geomspace(*ends, rungs), rng, 1)
        self.states = np.pad(self.states, ((0, 0), (0, 0), (0, spec.diff_lags * spec.n_cells)))

    def power_at(self, multiple: float) -> float:
        """The power that gives A2 ⊗ A1 the prior of this `multiple` of adjustment_scale."""
        return multiple**self.exponent

    def advance_chain(self, chain: int, draws: Array, values: Array, thin: int) -> int:
        draws[...] = 0.0  # The bridge needs only the values.
        return run_ladder(
            self.states[chain],
            self.heading[chain],
            self.powers,
            sizes_of(self.target.spec),
            self.layout,
            self.series[chain],
            self.target.hyper,
            self.noise_hyper,
            OWN_LAG_SD**-2,
            self.rngs[chain],
            values,
            self.rejections[chain],
            self.scans,
        )

    def warm(self, scans: int, advance: Advance | None) -> None:
        self.run(scans, 1, advance)
