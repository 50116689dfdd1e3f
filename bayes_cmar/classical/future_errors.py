"""Where a fitted model's future errors come from: its Kronecker covariance, or its own residuals."""

from collections.abc import Callable

import numpy as np

from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import draw_errors
from bayes_cmar.core.spec import Array

# Future errors (n, steps, d1, d2) for n sets of parameters.
type Errors = Callable[[Parameters, int, np.random.Generator], Array]


def residual_pool(fitted: Estimate) -> Array:
    """Centred residuals (n, d1, d2) in the data's units, enlarged for the coefficients that were fitted."""
    spec, residuals = fitted.design.spec, fitted.design.residuals(fitted.state)
    used = spec.n_parameters + 1 - sum(d * (d + 1) // 2 for d in spec.dims)
    return (residuals - residuals.mean(axis=0)) / np.sqrt(1 - used / residuals.size)


def errors_of(fitted: Estimate, kronecker: bool) -> Errors:
    """Gaussian errors with each draw's Kronecker covariance, or else whole residual matrices, resampled."""
    if kronecker:
        return draw_errors
    pool = residual_pool(fitted)
    return lambda parameters, steps, rng: pool[rng.integers(len(pool), size=(len(parameters.D), steps))]
