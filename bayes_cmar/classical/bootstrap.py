"""Recursive residual and wild bootstraps."""

from functools import partial
from typing import Literal

import numpy as np
import scipy.linalg

from bayes_cmar.classical.dynamics import Dynamics, response
from bayes_cmar.classical.normal import Linearisation
from bayes_cmar.classical.tangent import partialler
from bayes_cmar.core.chart import Chart
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify, unpack
from bayes_cmar.support.parallel import Workers

Scheme = Literal["residual", "wild"]
_SPACES = ("beta1", "beta2", "rho")
# A sandwich covariance from fewer dates is too rough to studentise by.
_DATES_AN_UNKNOWN = 3
_STEP, _LEAST_RATIO = 1e-5, 1e-6


def _redrawn(errors: Array, design: Design, scheme: Scheme, rng: np.random.Generator) -> Array:
    """New errors (n, cells). Both schemes move whole dates, so they keep the real covariance.

    The wild one flips each date's sign, so it keeps the volatility too. A dummy makes its date's residual zero, so each
    date also borrows from another as much variance as the free terms took from it.
    """
    others = (errors - errors.mean(axis=0))[rng.integers(design.n, size=design.n)]
    if scheme == "residual":
        return others
    own, borrowed = rng.choice([-1.0, 1.0], (2, design.n, 1))
    return own * errors + borrowed * np.sqrt(design.rows.leverage)[:, None] * others


def resample(
    design: Design,
    state: Array,
    scheme: Scheme,
    rng: np.random.Generator,
    dynamics: Dynamics | None = None,
    pinned: bool = False,
) -> Design:
    """Data built by the model at `state`, and any leftover `dynamics`, from the same first levels and new errors.

    With `dynamics`, `pinned` errors say nothing new about the free terms. A replicate then has the data's own drift,
    rather than that drift's noise twice over.
    """
    if dynamics is None:
        errors = design.residuals(state)
        errors = _redrawn(errors.reshape(design.n, -1), design, scheme, rng).reshape(errors.shape)
        return design.with_data(design.path(design.parameters(state), errors))
    # The system is linear, so the new levels are the old ones plus the response to the change in the errors.
    errors = _redrawn(dynamics.innovations, design, scheme, rng)
    change = (partialler(design.rows.free)(errors) if pinned else errors) - dynamics.innovations
    moved = response(design, state, dynamics.coefficients, change).reshape(-1, *design.spec.dims)
    first = np.zeros((design.spec.diff_lags + 1, *design.spec.dims))
    return design.with_data(design.X + np.vstack([first, moved]) * design.units.cell_scales)


def _space_covariance(linear: Linearisation, chart: Chart) -> Array:
    """The sandwich covariance of an estimate's spaces and restricted term, in the coordinates of `chart`."""
    moves = _STEP * linear.root(True)[:, : len(chart.directions)]
    ahead, behind = (chart.coordinates(linear.chart.states(h * moves))[:, chart.select(*_SPACES)] for h in (1, -1))
    root = (ahead - behind) / (2 * _STEP)
    return root.T @ root


def _studentised(error: Array, own: Array, wanted: Array) -> Array:
    """An `error` of covariance `own`, stretched to the `wanted` one along the axes that the two have in common."""
    ratios, axes = scipy.linalg.eigh(own, wanted)
    return wanted @ axes @ (axes.T @ error / np.sqrt(np.maximum(ratios, _LEAST_RATIO)))


def _replicate(
    linear: Linearisation, scheme: Scheme, covariance: Array | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A replicate's estimate and its error. With the data's `covariance`, the error in the spaces is studentised."""
    fitted, chart = linear.estimate, linear.chart
    found = fitted.repeated(resample(fitted.design, fitted.state, scheme, rng), rng)
    error, spaces = chart.coordinates(found.state), chart.select(*_SPACES)
    if covariance is not None:
        error[spaces] = _studentised(error[spaces], _space_covariance(Linearisation(found), chart), covariance)
    return found.state, error


def bootstrap_law(
    linear: Linearisation, scheme: Scheme, count: int, rng: np.random.Generator, workers: Workers
) -> Array:
    """The estimate minus each replicate's error, as states. Every replicate gets the global search.

    Replicates wander off, so their wild dates fall at other levels than the data's, and they can say far more about
    the spaces than the data do. The wild law of the MLE therefore puts each error on the data's own scale.
    """
    fitted, spec, chart, covariance = linear.estimate, linear.spec, linear.chart, None
    unknowns = len(chart.select(*_SPACES))
    if scheme == "wild" and fitted.method == "mle" and 0 < unknowns <= fitted.design.n / _DATES_AN_UNKNOWN:
        covariance = _space_covariance(linear, chart)
    found = workers.map(partial(_replicate, linear, scheme, covariance), rng.spawn(count), "Bootstrap")
    replicates, errors = (np.array(part) for part in zip(*found, strict=True))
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
