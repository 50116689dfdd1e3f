"""The missing cells as a free variable of the PyMC graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cmar.bayes.graph.tensors import Given, Tensor, random_array
from bayes_cmar.bayes.graph.transforms import Whitened
from bayes_cmar.bayes.noise.holes import first_levels_prior, missing_scales
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack

UNOBSERVED, OBSERVED = "X_unobserved", "X_observed"


def observed_values(design: Design) -> Array:
    """What the graph observes: the panel, or a vector of its cells that are not missing."""
    return np.delete(design.X, design.missing) if design.missing.size else design.X


def _coordinates(design: Design, state: Array) -> tuple[Array, Array]:
    """The missing cells' conditional mean under `state`, and moves that would make them standard normal."""
    scales, rough = missing_scales(design), design.roughly_filled.X.flat[design.missing]

    def errors(values: Array) -> Array:
        white = unpack(state, design.spec).roots.whiten(design.completed(values).rows.residuals(state, design.spec))
        return white.ravel()

    base, (first, first_slopes) = errors(rough), first_levels_prior(design)
    slopes = np.column_stack([errors(rough + step) - base for step in np.diag(scales)])
    slopes = np.vstack([slopes, np.pad(first_slopes, ((0, 0), (0, len(scales) - first_slopes.shape[1])))])
    moves = np.linalg.inv(np.linalg.cholesky(slopes.T @ slopes))
    return rough - scales * (moves.T @ moves @ slopes.T @ np.concatenate([base, first])), moves * scales


def add_unobserved(design: Design, state: Array, given: Given) -> Tensor:
    """The missing levels in the data's units, in the order of the flattened panel.

    Their own density is only the prior of any first levels. The rest comes with that of the observed cells.
    """
    (first, slopes), (centre, moves) = first_levels_prior(design), _coordinates(design, state)
    count, rough = slopes.shape[1], design.roughly_filled.X.flat[design.missing]
    slopes = slopes / missing_scales(design)[:count]

    def log_density(value: Tensor) -> Tensor:
        return -0.5 * ((first + pt.dot(slopes, value[:count] - rough[:count])) ** 2).sum() if count else 0 * value.sum()

    def draw() -> Tensor:
        return pm.Flat.dist(size=len(centre))

    return random_array(given, UNOBSERVED, "Levels", draw, log_density, centre, Whitened(centre, moves, given))
