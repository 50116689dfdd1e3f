"""Recursive residual and wild bootstraps."""

from functools import partial
from typing import Literal

import numpy as np

from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.normal import Linearisation
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify, unpack
from bayes_cmar.support.parallel import Workers

Scheme = Literal["residual", "wild"]


def resample(design: Design, state: Array, scheme: Scheme, rng: np.random.Generator) -> Design:
    """Data built by the model at `state` from the same first levels, with its residuals resampled.

    Both schemes move whole matrices, so they keep the real covariance. The wild one flips each date's
    sign, so it keeps the volatility too.
    """
    errors = design.residuals(state)
    if scheme == "wild":
        errors = errors * rng.choice([-1.0, 1.0], (design.n, 1, 1))
    else:
        errors = (errors - errors.mean(axis=0))[rng.integers(design.n, size=design.n)]
    return design.with_data(design.path(design.parameters(state), errors))


def _replicate(fitted: Estimate, scheme: Scheme, rng: np.random.Generator) -> Array:
    design = resample(fitted.design, fitted.state, scheme, rng)
    return estimate(design, fitted.method, seed=rng, extra=[fitted.state]).state


def bootstrap_law(
    linear: Linearisation, scheme: Scheme, count: int, rng: np.random.Generator, workers: Workers
) -> Array:
    """The estimate minus each replicate's error, as states. Every replicate gets the global search."""
    fitted, spec, chart = linear.estimate, linear.spec, linear.chart
    replicates = np.array(workers.map(partial(_replicate, fitted, scheme), rng.spawn(count), "Bootstrap"))
    errors = chart.coordinates(replicates)
    if scheme == "wild":
        # Flipping signs leaves the covariance's estimate almost unmoved, so its error comes from the sandwich.
        root = linear.root(True, chart.blocks["root"])[:, : errors.shape[1]]
        errors += rng.standard_normal((count, len(root))) @ root
    states = chart.states(-errors)
    # The constant is reflected about its best value given the rest, which absorbs their errors.
    moments = fitted.design.moments
    surprise = unpack(replicates - moments.with_free(replicates), spec).free
    states = moments.with_free(states)
    unpack(states, spec).free[...] -= surprise
    return identify(states, spec, fitted.state)
