"""Draws from the prior."""

import numpy as np
from scipy.stats import wishart

from bayes_cmar.bayes.prior.prior_kernels import extra_freedom
from bayes_cmar.bayes.prior.settings import Priors, hyperparameters
from bayes_cmar.core.blocks import sizes_of, split, state_size
from bayes_cmar.core.chart import complement
from bayes_cmar.core.generators import haar
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import unpack


def draw_prior(priors: Priors, spec: Spec, rng: np.random.Generator, restrictions: Restrictions | None = None) -> Array:
    """One state from the prior."""
    state, hyper = np.zeros(state_size(spec)), hyperparameters(priors, spec)
    sides, rho, free, roots = unpack(state, spec)
    for j, side in enumerate(sides):
        d, degrees = spec.dims[j], 1 + extra_freedom(sizes_of(spec), j)
        side.beta[...] = haar(d, spec.ranks[j], rng)
        for factor, precision in ((side.alpha, hyper.alpha[j]), (side.B, hyper.lag[j])):
            factor[...] = rng.normal(0, precision**-0.5, factor.shape)
            if degrees > 1:
                factor[...] = np.sign(factor) * np.sqrt(rng.chisquare(degrees, factor.shape) / (degrees * precision))
        if restrictions is not None:
            rule = restrictions[j]
            others = rule.beta @ complement(rule.beta.T @ rule.known)
            unknown = others @ haar(others.shape[1], spec.ranks[j] - rule.known.shape[1], rng)
            side.beta[...], side.alpha[...] = np.hstack([rule.known, unknown]), rule.alpha @ rule.alpha.T @ side.alpha
        drawn = wishart.rvs(hyper.freedom[j], np.eye(d) / hyper.scale, random_state=rng)
        roots[j][...] = np.linalg.cholesky(np.atleast_2d(drawn))
    rho[...] = rng.normal(0, priors.restricted_scale, rho.shape)
    free[...] = priors.deterministic_scale * roots.colour(rng.standard_normal(free.shape))
    drift = split(state, spec)["drift"]
    drift[...] = rng.normal(0, priors.restricted_scale, drift.shape)
    return state
