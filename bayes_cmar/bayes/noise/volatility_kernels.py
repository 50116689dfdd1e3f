"""The steps for h, phi, sigma and nu, with tau integrated out.

They see the data only through each date's square e' Sigma⁻¹ e. Proposals for h treat the log of that square as h plus
a normal error, under which h's precision is tridiagonal. Here h is not centred: Sigma and K follow exp(mean h), and
their prior comes as a `ScalePrior` of that mean.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.noise.slice_kernels import narrowed, open_bracket, settled
from bayes_cmar.bayes.prior.noise_kernels import (
    NoiseHyper,
    ScalePrior,
    path_log_prior,
    path_precision,
    scale_log_prior,
    tails_log_prior,
    volatility_log_prior,
)
from bayes_cmar.core.matrix_kernels import assign
from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import kernel

_LONGEST_SPELL = 50


class Dates(NamedTuple):
    squares: Array
    cells: int
    nu: float  # Infinite for normal errors.


class Band(NamedTuple):
    """The lower root of a tridiagonal matrix: the reciprocals of its diagonal, and the entry left of each."""

    inverse: Array
    left: Array


@kernel
def _date_term(dates: Dates, t: int, h: float) -> tuple[float, float]:
    """Date t's log-density, up to a constant, and its slope in h."""
    square, cells, nu = dates.squares[t] * np.exp(-h), dates.cells, dates.nu
    if nu == np.inf:
        return -0.5 * (cells * h + square), 0.5 * (square - cells)
    value = -0.5 * (cells * h + (nu + cells) * np.log(1 + square / nu))
    return value, 0.5 * nu * (square - cells) / (nu + square)


@kernel
def log_likelihood(dates: Dates, path: Array, shift: float) -> float:
    """The log-density of the errors at h = path + shift, less n·log|root| for the root of Sigma's inverse."""
    half, nu = dates.cells / 2, dates.nu
    each = 0.0 if nu == np.inf else math.lgamma(nu / 2 + half) - math.lgamma(nu / 2) - half * np.log(nu / 2)
    total = path.size * (each - half * np.log(2 * np.pi))
    for t in range(path.size):
        total += _date_term(dates, t, path[t] + shift)[0]
    return total


@kernel
def average(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / values.size


@kernel
def information(dates: Dates) -> float:
    """Fisher's information about h in one date."""
    return 0.5 * dates.cells / (1 + (dates.cells + 2) / dates.nu)


@kernel
def _band(dates: Dates, start: int, stop: int, phi: float, sigma: float) -> Band:
    """The root of the approximate precision of h[start:stop]."""
    band, each = Band(np.empty(stop - start), np.empty(stop - start)), information(dates)
    pivot, previous = np.inf, 0.0
    for i in range(stop - start):
        diagonal, beside = path_precision(start + i, dates.squares.size, phi, sigma)
        pivot = diagonal + each - beside * beside / pivot
        band.left[i] = beside * previous
        band.inverse[i] = previous = 1 / np.sqrt(pivot)
    return band


@kernel
def _forward(band: Band, values: Array) -> None:
    """Divide `values` by the root."""
    last = 0.0
    for i in range(values.size):
        values[i] = last = (values[i] - band.left[i] * last) * band.inverse[i]


@kernel
def _backward(band: Band, values: Array) -> None:
    """Divide `values` by the root's transpose."""
    carried = 0.0
    for i in range(values.size - 1, -1, -1):
        values[i] = (values[i] - carried) * band.inverse[i]
        carried = band.left[i] * values[i]


@kernel
def spell_density(dates: Dates, path: Array, start: int, stop: int, phi: float, sigma: float) -> tuple[float, Array]:
    """The log-density of h[start:stop] given the rest, up to a constant, and its slope."""
    total, slope, n = 0.0, np.empty(stop - start), path.size
    for t in range(start, stop):
        value, pull = _date_term(dates, t, path[t])
        diagonal, beside = path_precision(t, n, phi, sigma)
        before, after = path[t - 1] if t else 0.0, path[t + 1] if t + 1 < n else 0.0
        neighbours = before + after if t == stop - 1 else before
        total += value - path[t] * (0.5 * diagonal * path[t] + beside * neighbours)
        slope[t - start] = pull - diagonal * path[t] - beside * (before + after)
    return total, slope


@kernel
def draw_path(dates: Dates, path: Array, phi: float, sigma: float, scale: ScalePrior, rng: Generator) -> None:
    """Update h in spells of random length, each by a share of a scoring step plus the noise that suits it."""
    start, centre = 0, average(path)
    while start < path.size:
        stop = min(start + 1 + int(_LONGEST_SPELL * rng.random()), path.size)
        # Short steps get past the dates, such as outliers, at which the normal law is a poor guide.
        share = min(3 * rng.random() ** 2, 1.0)
        variance, band = share * (2 - share), _band(dates, start, stop, phi, sigma)
        before, white = spell_density(dates, path, start, stop, phi, sigma)
        _forward(band, white)
        ratio, old = -before, np.empty(stop - start)
        for i in range(white.size):
            shock = rng.standard_normal()
            white[i] = share * white[i] + np.sqrt(variance) * shock
            ratio += 0.5 * shock * shock
        step = white.copy()
        _backward(band, step)
        for i in range(step.size):
            old[i] = path[start + i]
            path[start + i] += step[i]
        after, back = spell_density(dates, path, start, stop, phi, sigma)
        _forward(band, back)
        for i in range(white.size):
            ratio -= 0.5 * (white[i] + share * back[i]) ** 2 / variance
        moved = centre + average(step) * step.size / path.size
        ratio += after + scale_log_prior(moved, scale) - scale_log_prior(centre, scale)
        if np.log(rng.random()) < ratio:
            centre = moved
        else:
            for i in range(step.size):
                path[start + i] = old[i]
        start = stop


@kernel
def _carried(
    dates: Dates,
    signal: Array,
    shocks: Array,
    phi: float,
    sigma: float,
    hyper: NoiseHyper,
    scale: ScalePrior,
    path: Array,
) -> float:
    """Write the path that has these `shocks` into `path`, and return the log-density of (phi, sigma, shocks)."""
    band = _band(dates, 0, path.size, phi, sigma)
    assign(path, signal)
    _forward(band, path)
    jacobian = 0.0
    for t in range(path.size):
        path[t] += shocks[t]
        jacobian += np.log(band.inverse[t])
    _backward(band, path)
    prior = path_log_prior(path, phi, sigma) + volatility_log_prior(phi, sigma, hyper)
    return log_likelihood(dates, path, 0.0) + prior + scale_log_prior(average(path), scale) + jacobian


@kernel
def draw_persistence(
    dates: Dates, path: Array, phi: float, sigma: float, hyper: NoiseHyper, scale: ScalePrior, rng: Generator
) -> tuple[float, float]:
    """Draw phi and sigma with h in tow, which nearly integrates it out, however small or large sigma is.

    What stays fixed is h's whitened distance from its mean under the normal approximation.
    """
    n, each, bias = path.size, information(dates), 1 / dates.nu - 1 / dates.cells
    signal, band = np.empty(n), _band(dates, 0, n, phi, sigma)
    for t in range(n):
        signal[t] = each * (np.log(dates.squares[t] / dates.cells + 0.01) - bias)
    shocks = signal.copy()
    _forward(band, shocks)
    for t in range(n):
        shocks[t] = path[t] / band.inverse[t] + (band.left[t + 1] * path[t + 1] if t + 1 < n else 0.0) - shocks[t]
    value = _carried(dates, signal, shocks, phi, sigma, hyper, scale, path)
    # Two directions in (artanh phi, log sigma). A more persistent path needs a smaller sigma.
    for along, across in ((0.0, 2.0), (1.0, -0.5)):
        bracket = open_bracket(value, 3.0, rng)
        while True:
            new_phi, new_sigma = np.tanh(np.arctanh(phi) + along * bracket.step), sigma * np.exp(across * bracket.step)
            value = _carried(dates, signal, shocks, new_phi, new_sigma, hyper, scale, path)
            if settled(bracket, value):
                break
            bracket = narrowed(bracket, rng)
        phi, sigma = new_phi, new_sigma
    return phi, sigma


@kernel
def draw_tails(dates: Dates, path: Array, hyper: NoiseHyper, rng: Generator) -> float:
    """Draw nu."""

    def density(step: float) -> float:
        nu = 2 + (dates.nu - 2) * np.exp(step)
        return log_likelihood(Dates(dates.squares, dates.cells, nu), path, 0.0) + tails_log_prior(nu, hyper)

    bracket = open_bracket(density(0.0), 1.5, rng)
    while not settled(bracket, density(bracket.step)):
        bracket = narrowed(bracket, rng)
    return 2 + (dates.nu - 2) * np.exp(bracket.step)


@kernel
def draw_log_scale(dates: Dates, path: Array, scale: ScalePrior, rng: Generator) -> float:
    """Draw the log of a multiple of Sigma and K. Given tau, their own steps can barely change their size."""
    centre = average(path)

    def density(step: float) -> float:
        return log_likelihood(dates, path, step) + scale_log_prior(centre + step, scale)

    bracket = open_bracket(density(0.0), 6 / np.sqrt(path.size * information(dates)), rng)
    while not settled(bracket, density(bracket.step)):
        bracket = narrowed(bracket, rng)
    return bracket.step


@kernel
def draw_weights(dates: Dates, path: Array, shift: float, weights: Array, rng: Generator) -> None:
    """Draw tau at h = path + shift, and write each date's 1 / (exp(path) tau) into `weights`."""
    shrink = np.exp(-shift)
    for t in range(path.size):
        weights[t] = np.exp(-path[t])
        if dates.nu < np.inf:
            rate = (dates.nu + dates.squares[t] * shrink * weights[t]) / 2
            weights[t] *= rng.standard_gamma((dates.nu + dates.cells) / 2) / rate
