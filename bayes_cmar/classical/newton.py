"""Joint Newton steps that finish a climb, and stop on the gradient."""

from dataclasses import dataclass

import numpy as np

from bayes_cmar.classical.alternating_kernels import sweep
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.chart import MEAN_BLOCKS, Chart, whitening
from bayes_cmar.core.likelihood import Surface, log_likelihood
from bayes_cmar.core.moments import Moments
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify

GRADIENT_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Polished:
    """A local maximum. `gradient_norm` is sqrt(g' H⁻¹ g): the last step's length in standard errors."""

    state: Array
    value: float
    steps: int
    gradient_norm: float
    converged: bool


def polish(state: Array, moments: Moments, weighted: bool, max_steps: int = 60) -> Polished:
    """Maximise from `state` over all parameters at once. Unless `weighted`, the covariance stays fixed."""
    spec = moments.spec
    state = identify(state, spec)
    value, norm, steps, converged = log_likelihood(state, moments), np.inf, 0, False
    while steps < max_steps and not converged:
        steps += 1
        chart, surface = Chart(state, spec), Surface(moments, state)
        directions = chart.directions if weighted else chart.directions[chart.select(*MEAN_BLOCKS)]
        if not len(directions):
            return Polished(state, value, 0, 0.0, True)
        W, concave = whitening(surface.information(state, directions))
        slope = W @ (directions @ surface.evaluate(state[None])[1][0])
        norm = float(np.linalg.norm(slope))
        converged = concave and norm < GRADIENT_TOLERANCE
        step = slope @ W @ directions
        if not concave and norm < 1:
            step /= max(norm, 1e-12)  # A saddle has little slope, but is left by a step of ordinary length.
        for length in 0.25 ** np.arange(10):
            trial = state + length * step
            near = Surface(moments, trial) if spec.drifting else surface
            trial = near.into_frame(trial)
            if norm > 0.01 or not concave:
                sweep(trial, sizes_of(spec), near.gram, 0, weighted)
            trial = near.out_of_frame(trial)
            new = log_likelihood(trial, moments)
            if new > value - 1e-13 * moments.n * spec.n_cells:
                state, value = identify(trial, spec), new
                break
        else:
            break
    return Polished(state, value, steps, norm, converged)
