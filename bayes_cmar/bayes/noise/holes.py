"""A design's missing cells, laid out for the kernels."""

import numpy as np

from bayes_cmar.bayes.noise.missing_kernels import Holes
from bayes_cmar.core.design import Design
from bayes_cmar.core.missing import FirstLevels
from bayes_cmar.core.spec import Array


def missing_scales(design: Design) -> Array:
    """The data's units in one standardised unit of each missing cell."""
    return design.units.cell_scales.ravel()[design.missing % design.spec.n_cells]


def first_levels_prior(design: Design) -> tuple[Array, Array]:
    """`FirstLevels.linear` at the rough fill, with slopes in standardised units. It is empty if none is missing."""
    first = design.roughly_filled.X[: design.spec.diff_lags + 1]
    if not (places := design.missing[design.missing < first.size]).size:
        return np.zeros(0), np.zeros((0, 0))
    errors, slopes = (design.first_levels or FirstLevels.of(design.X)).linear(first, places)
    used = slopes.any(axis=1)
    return errors[used], slopes[used] * missing_scales(design)[: len(places)]


def holes_of(design: Design, frames: list[Array]) -> Holes:
    """They depart from the rough fill, and their anchor has yet to be set."""
    k, p = design.spec.diff_lags, design.spec.n_cells
    dates, places = np.divmod(design.missing, p)
    lacking, series = np.unique(places, return_inverse=True)
    starts = np.searchsorted(dates, dates - k - 1)
    offsets = np.cumsum(np.arange(len(dates)) + 1 - starts) - np.arange(len(dates)) - 1
    cells = np.eye(p)[lacking]
    levels = cells @ np.kron(*frames)
    variables = np.zeros((k + 2, len(cells), k + 2, p))
    variables[1, :, k] = levels
    for lag in range(k + 1):
        variables[lag, :, lag - 1] += cells
        variables[lag + 1, :, lag - 1] -= cells
    errors, slopes = first_levels_prior(design)
    prior, anchor = np.vstack([slopes.T @ slopes, -errors @ slopes]), np.zeros(((k + 2) * len(cells), p))
    return Holes(
        dates - k - 1, series, starts, offsets, cells, levels, variables.reshape(-1, (k + 2) * p), anchor, prior
    )
