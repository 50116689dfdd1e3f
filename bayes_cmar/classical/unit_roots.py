"""Dickey-Fuller regressions on many series at once, and the search for the combination that looks most stationary."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayes_cmar.classical.tangent import partialler
from bayes_cmar.core.spec import Array

# With fewer starts the search among random walks is weaker than the estimator's, and too many relations pass.
_STARTS, _SWEEPS, _REFINEMENTS = 4, 6, 2
# The dates over which volatility is smoothed, and the cells that it takes for a date's own errors to count half.
_SPELL, _CELLS = 4.0, 10.0
# A small panel is smoothed over more dates, so that noise in the weights costs no power.
_NUMBERS = 48.0


def date_weights(white: Array) -> Array:
    """How much each date of whitened errors (n, d1, d2) should count, so that rough dates do not drown the rest."""
    own, share = (white**2).mean(axis=(1, 2)), white[0].size / (white[0].size + _CELLS)
    size = share * own + (1 - share) * gaussian_filter1d(own, max(_SPELL, _NUMBERS / white[0].size))
    return 1 / np.maximum(size, 0.05 * own.mean())


def regression(y: Array, terms: Array, lags: int, weights: Array) -> Array:
    """The lagged changes, the level and the change (dates, lags + 2, ...) of `y` (n + 1, ...).

    They are weighted, and `terms` (n, q) are partialled out. Both keep a combination of series a combination of these.
    """
    changes, scales = np.diff(y, axis=0), np.sqrt(weights[lags:])
    parts = np.stack([*(changes[lags - i : -i] for i in range(1, lags + 1)), y[lags:-1], changes[lags:]], axis=1)
    return partialler(terms[lags:] * scales[:, None])((parts.T * scales).T)


def dickey_fuller(parts: Array, terms: int) -> Array:
    """The level's t ratio for each series of a `regression` (dates, lags + 2, ...) that had this many `terms`."""
    R = np.linalg.qr(np.moveaxis(parts, (0, 1), (-2, -1)), mode="r")
    freedom = len(parts) - parts.shape[1] - terms + 1
    return np.sign(R[..., -2, -2]) * R[..., -2, -1] / np.abs(R[..., -1, -1]) * np.sqrt(freedom)


def _moments(parts: Array) -> tuple[Array, Array, Array]:
    """The levels' cross-products, their pull on the changes, and the changes' cross-products."""
    levels, changes = (np.ascontiguousarray(np.moveaxis(parts[:, i], 0, -2)) for i in (-2, -1))
    pull = -levels.mT @ changes
    return levels.mT @ levels, pull + pull.mT, changes.mT @ changes


def _axes(top: Array, bottom: Array) -> Array:
    root = np.linalg.inv(np.linalg.cholesky(bottom))
    return root.mT @ np.linalg.eigh(root @ top @ root.mT).eigenvectors


def slowest(parts: Array) -> Array:
    """The combination (m,) of a `regression` (dates, lags + 2, units, m) that reverts most slowly over all units."""
    gram, pull, _ = _moments(parts)
    return _axes(pull.sum(axis=0), gram.sum(axis=0))[:, 0]


def best_looking(parts: Array) -> Array:
    """For each of `count` regressions (dates, lags + 2, count, units, m), the combination (count, m, 1) that has
    about the lowest mean ratio over its units.
    """
    gram, pull, noise = _moments(parts)
    best = _axes(pull.sum(axis=1), gram.sum(axis=1))[..., -1:]
    for _ in range(_REFINEMENTS):
        # The ratio is -pull / sqrt(gram · noise). Each round holds those at their last sizes.
        g, p, s = (best.mT[:, None] @ part @ best[:, None] for part in (gram, pull, noise))
        weight = 1 / np.sqrt(g * s)
        best = _axes((weight * pull).sum(axis=1), (weight * np.abs(p) * (gram / g + noise / s)).sum(axis=1))[..., -1:]
    return best


def lowest_ratios(parts: Array, terms: int, sides: tuple[int, ...], rng: np.random.Generator) -> Array:
    """The lowest ratio that a search finds for b1' W_t b2, in each regression (dates, lags + 2, count, d1, d2).

    A side that is not among `sides` keeps its first entry.
    """
    count, *dims = parts.shape[2:]
    # Each replicate's dates are in one block, so that a product with a vector is one call to BLAS.
    flat = [np.moveaxis(parts.mT if j else parts, 2, 0).reshape(count, -1, dims[1 - j]) for j in (0, 1)]
    found = []

    def given(j: int, other: Array) -> Array:
        return np.moveaxis((flat[j] @ other).reshape(count, *parts.shape[:2], 1, dims[j]), 0, 2)

    for _ in range(_STARTS if len(sides) == 2 else 1):
        vectors = [rng.standard_normal((count, d, 1)) if j in sides else np.eye(d, 1) for j, d in enumerate(dims)]
        for j in sides * (_SWEEPS if len(sides) == 2 else 1):
            vectors[j] = best_looking(given(j, vectors[1 - j]))
        found.append(dickey_fuller((given(0, vectors[1]) @ vectors[0])[..., 0, 0], terms))
    return np.min(found, axis=0)
