"""An approximate Bartlett factor: the likelihood ratio's null mean over its degrees of freedom.

It follows Johansen (2000) for the vector model. Fitting m non-stationary coefficients in each of R relations
adds about ``R m (a + m + 1 + 2q) v / n`` to the mean of twice the maximised log-likelihood, where a counts
the free directions of each relation's loading, q is 1 with a free constant, and v / n is the loadings' mean
relative variance, which is large when adjustment is slow. His c is replaced by v, its limit under slow
adjustment, and m and a are the matrix model's counts divided by R.
"""

import numpy as np

from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.likelihood import Surface
from bayes_cmar.core.likelihood_kernels import side_moments
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack


def signal(fitted: Estimate, j: int) -> Array:
    """What side j's relations explain of the whitened changes, as a matrix whose singular values are like t ratios."""
    spec, surface = fitted.design.spec, Surface(fitted.design.moments, fitted.state)
    state, d = surface.into_frame(fitted.state), spec.dims[j]
    factors, lags = unpack(state, spec), spec.diff_lags * d
    levels = np.linalg.cholesky(side_moments(state, sizes_of(spec), surface.gram, j)[:-d, :-d])[lags:, lags:]
    vectors = np.vstack([factors.sides[j].beta, *(factors.rho if j else factors.rho.mT)])
    return levels.T @ vectors @ factors.sides[j].alpha.T @ factors.roots[j]


def _loading_noise(fitted: Estimate) -> float:
    """v / n, from each side's regression with the other held fixed, weighted by the size of its beta."""
    spec, noises, weights = fitted.design.spec, [], []
    for j in spec.open_sides:
        d, r = spec.dims[j], spec.ranks[j]
        noises.append(spec.ranks[1 - j] * np.mean(np.linalg.svdvals(signal(fitted, j))[:r] ** -2.0))
        weights.append(r * (d - r))
    return float(np.average(noises, weights=weights))


def bartlett_factor(fitted: Estimate, restrictions: Restrictions) -> float:
    """The factor at the unrestricted MLE. At the restricted one, a false hypothesis would inflate it."""
    spec, n = fitted.design.spec, fitted.design.n
    R, pairs = spec.n_relations, list(zip(restrictions, spec.ranks, strict=True))
    free = sum(r * (d - r) for d, r in zip(spec.dims, spec.ranks, strict=True))
    df = sum(rule.df(r) for rule, r in pairs)
    on_alpha = sum(r * (len(rule.alpha) - rule.alpha.shape[1]) for rule, r in pairs)

    def excess(of_beta: int, of_alpha: int) -> float:
        m = of_beta / R + spec.n_restricted
        return R * m * (of_alpha / R + m + 1 + (2 if spec.has_free_constant else 0))

    gap = excess(free, free) - excess(free - (df - on_alpha), free - on_alpha)
    return 1 + spec.n_parameters / (n * spec.n_cells) + gap * _loading_noise(fitted) / df
