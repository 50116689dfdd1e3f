"""The model with a drift, seen from the wider one with a free constant and a restricted trend.

Climbs hold the drift fixed, and the mean change is a poor guess at it when the series move far. The wider model needs
no such guess, so its peaks show where to look.
"""

from dataclasses import replace

import numpy as np

from bayes_cmar.core.blocks import blocks, join, split
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.core.moments import Moments, Rows
from bayes_cmar.core.spec import Array, Spec


def with_free_trend(moments: Moments) -> Moments:
    """The same data under the wider model."""
    free, restricted, data = moments.rows
    # The constant comes next after the free terms, so the rows stay triangular.
    rows = Rows(np.hstack([free, restricted[:, :1]]), restricted[:, 1:], data)
    return Moments(replace(moments.spec, drifting=(), deterministic="restricted_trend"), rows, moments.n)


def with_best_drift(state: Array, wider: Spec, moments: Moments) -> Array:
    """A `state` of the `wider` model as one for `moments`, with the drift and restricted terms that fit it best."""
    spec, zero = moments.spec, np.zeros(())
    state = join(split(state, wider) | {"rho": zero, "free": zero, "drift": zero}, spec)
    rho, drift = blocks(spec)["rho"], blocks(spec)["drift"]
    places = np.r_[rho.start : rho.stop, drift.start : drift.stop]
    # The errors are linear in those terms, so a unit step in each gives its regressor.
    steps = np.tile(state, (len(places), 1))
    steps[np.arange(len(places)), places] = 1.0
    errors, moved = (whitened_residuals(states, spec, moments.partialled) for states in (state, steps))
    state[places] = np.linalg.lstsq((errors - moved).reshape(len(places), -1).T, errors.ravel())[0]
    return state
