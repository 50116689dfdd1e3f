"""Impulse responses and variance decompositions, iterated in matrix form."""

import numpy as np

from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import continue_path
from bayes_cmar.core.spec import Array
from bayes_cmar.structural.shocks import Grouping, Shocks


def _propagate(dynamics: Parameters, first: Array, count: int) -> Array:
    errors = np.zeros((*first.shape[:-2], count, *dynamics.dims))
    errors[..., 0, :, :] = first
    return continue_path(dynamics, np.zeros((dynamics.diff_lags + 1, *dynamics.dims)), errors)


def dynamics_of(parameters: Parameters) -> Parameters:
    """The same system with no deterministic terms."""
    p = parameters
    return Parameters(alpha1=p.alpha1, beta1=p.beta1, alpha2=p.alpha2, beta2=p.beta2, B1=p.B1, B2=p.B2)


def response(parameters: Parameters, errors: Array, steps: int) -> Array:
    """The effect (..., steps + 1, d1, d2) on the levels of `errors` at horizon 0."""
    return _propagate(dynamics_of(parameters), errors, steps + 1)


def sensitivities(parameters: Parameters, cell: tuple[int, int], steps: int) -> Array:
    """(..., steps, d1, d2), the effect on one `cell` of a unit error in each cell, 0, 1, ... dates earlier.

    That is a row of each moving-average matrix, which is a response of the transposed system.
    """
    p, unit = parameters, np.zeros(parameters.dims)
    unit[cell] = 1.0
    turned = Parameters(alpha1=p.beta1, beta1=p.alpha1, alpha2=p.beta2, beta2=p.alpha2, B1=p.B1.mT, B2=p.B2.mT)
    return _propagate(turned, unit, steps)


def variance_shares(parameters: Parameters, shocks: Shocks, cell: tuple[int, int], steps: int, by: Grouping) -> Array:
    """Shares of one cell's forecast-error variance, 1 to `steps` ahead: (n, steps, d1 and/or d2)."""
    total, parts = shocks.variances(sensitivities(parameters, cell, steps), by)
    shares = np.cumsum(parts, axis=1) / np.cumsum(total, axis=1)[..., None, None]
    return shares if by == "cell" else shares.sum(axis=-1 if by == "row" else -2)
