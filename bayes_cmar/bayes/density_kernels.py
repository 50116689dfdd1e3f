"""The log-posterior and its gradient in a chart, compiled once for every shape of model."""

import numpy as np

from bayes_cmar.bayes.prior.prior_kernels import Hyper, add_log_prior
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.likelihood_kernels import Gram, gradient
from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import kernel


@kernel
def log_density(point: Array, sizes: Sizes, gram: Gram, hyper: Hyper, out: Array) -> float:
    """The log-posterior up to a constant. The gradient goes into `out`, which must start as zeros."""
    return add_log_prior(point, sizes, hyper, gradient(point, sizes, gram, out), out)


@kernel
def log_densities(points: Array, sizes: Sizes, gram: Gram, hyper: Hyper) -> tuple[Array, Array]:
    values, out = np.empty(points.shape[0]), np.zeros(points.shape)
    for i in range(points.shape[0]):
        values[i] = log_density(points[i], sizes, gram, hyper, out[i])
    return values, out
