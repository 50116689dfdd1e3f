"""Estimates with bands, from the posterior or from a fit's sampling law."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.classical.laws import DESCRIPTIONS
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import tails
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import Draws, source_in_words


def with_estimate(drawn: Draws, errors: Errors) -> Errors:
    """Some of `drawn`, headed by the fit's estimate if they are a sampling law's."""
    if drawn.source not in DESCRIPTIONS:
        return errors
    return replace(errors, states=np.vstack([drawn.estimate.state, errors.states]))


def bands_of(values: Array, law: str, prob: float, centre: Callable[..., Array] = np.median) -> Array:
    """The estimate and its two limits (3, ...) of `values` at the draws of `with_estimate`."""
    estimate, drawn = (values[0], values[1:]) if law in DESCRIPTIONS else (centre(values, axis=0), values)
    return np.stack([estimate, *np.quantile(drawn, tails(prob), axis=0)])


def labelled_bands(
    problem: Problem, bands: Array, dims: tuple[str, ...], law: str, prob: float, count: int, **coords: Any
) -> xr.Dataset:
    """The `bands_of` `count` draws as a Dataset. An estimate alone has no interval."""
    found = problem.label(bands[0], dims, "estimate", **coords).to_dataset().assign_attrs(law=law)
    if law == "plug-in":
        return found
    limits = np.moveaxis(bands[1:], 0, -1)
    found["interval"] = problem.label(limits, (*dims, "bound"), bound=["lower", "upper"], **coords)
    return found.assign_attrs(prob=prob, source=source_in_words(law), draws=count - 1 if law in DESCRIPTIONS else count)
