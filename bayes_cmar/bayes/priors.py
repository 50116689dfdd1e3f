"""The prior, which is stated for standardised data and never centred on an estimate."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp, multigammaln, softmax
from scipy.stats import norm, wishart

from bayes_cmar.bayes.density_kernels import FREEDOM, SCALE, extra_freedom, pair_prior
from bayes_cmar.core.arguments import suggest
from bayes_cmar.core.generators import haar
from bayes_cmar.core.moments import colour
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import kronecker_pairs, state_size, unpack
from bayes_cmar.errors import SpecificationError


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Scales of the prior, in units in which each series changes by about 1 a period.

    Each beta is uniform on its Stiefel manifold and has nothing to set.

    Parameters
    ----------
    adjustment_scale : the typical size of the response to one relation. Entries of alpha_j are
        normal with variance ``adjustment_scale / d_j``.
    lag_scale : the typical spectral radius of B_i2 ⊗ B_i1. Entries of B_ij are normal with variance
        ``lag_scale / d_j``.
    restricted_scale : the standard deviation of a restricted constant, or of a restricted trend's
        rise over ten periods.
    deterministic_scale : the standard deviation of the free constant and of the seasonal and
        exogenous coefficients, in multiples of the errors'.
    covariance_scale : Sigma_j is inverse Wishart with scale matrix ``sqrt(covariance_scale)·I``...
    covariance_df : ...and ``d_j + covariance_df`` degrees of freedom.
    """

    adjustment_scale: float = 0.5
    lag_scale: float = 0.5
    restricted_scale: float = 10.0
    deterministic_scale: float = 100.0
    covariance_scale: float = 0.1
    covariance_df: float = 2.0

    def __new__(cls, **settings: float) -> Self:
        known = [field.name for field in fields(cls)]
        for name in settings:
            if name not in known:
                raise SpecificationError(f"there is no prior named {name!r}. {suggest(name, known)}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise SpecificationError(f"the prior's {name} must be a positive number, not {value!r}")
            # NumPy's scalars cannot be saved.
            object.__setattr__(self, name, int(value) if isinstance(value, Integral) else float(value))


def check_priors(priors: object) -> Priors:
    """`priors` as a user gave them, or else the defaults."""
    if not isinstance(priors, Priors | None):
        raise SpecificationError(f"priors must be a Priors object, such as Priors(lag_scale=1), not {priors!r}")
    return priors or Priors()


def hyperparameters(priors: Priors, spec: Spec) -> Array:
    """A row for each side: the precisions of alpha, B and rho, then the Wishart's scale and freedom."""
    # A side that is a mere scale gives the product no heavy tails, so it is made twice as large instead.
    widths = [4.0 if extra_freedom(spec.sizes, j) else 1.0 for j in (0, 1)]
    return np.array(
        [
            [
                d / (width * priors.adjustment_scale),
                d / (width * priors.lag_scale),
                priors.restricted_scale**-2.0,
                math.sqrt(priors.covariance_scale),
                d + priors.covariance_df,
            ]
            for d, width in zip(spec.dims, widths, strict=True)
        ]
    )


def log_chart_constant(d: int, r: int) -> float:
    """The log of c in the density c |I + Z'Z|^(-d/2) that a uniform space span(beta + beta⊥ Z) gives Z."""
    return multigammaln(d / 2, r) - multigammaln(r / 2, r) - r * (d - r) / 2 * math.log(math.pi) if r else 0.0


def log_entry_constant(precision: Array, extra: Array | float) -> Array:
    """The log of c in an entry's density c |x|^extra exp(-(1 + extra) precision x² / 2), normal if extra is 0."""
    half = (1 + extra) / 2
    return half * np.log(half * precision) - gammaln(half)


def log_wishart_constant(d: int, scale: float, freedom: float) -> float:
    """The log of c in the density c Π L_ii^(freedom - i) exp(-scale ‖L‖² / 2) of a precision's root."""
    return d * math.log(2) + freedom * d / 2 * math.log(scale / 2) - multigammaln(freedom / 2, d)


def _split_grid(u: Array, v: Array, excess: float) -> tuple[Array, Array, Array]:
    """Points s (n, 161) that cover exp(excess·s - u e^{2s}/2 - v e^{-2s}/2), its logs there, and their step."""
    total = np.sqrt(excess**2 + 4 * u * v)
    larger = (abs(excess) + total) / 2
    top = 0.5 * np.log(larger / u if excess > 0 else v / larger)
    step = np.minimum(0.5 / np.sqrt(2 * total), 0.25)
    s = top[:, None] + step[:, None] * np.arange(-80, 81)
    return s, excess * s - (u[:, None] * np.exp(2 * s) + v[:, None] * np.exp(-2 * s)) / 2, step


def log_split_integral(u: Array, v: Array, excess: float) -> Array:
    """log ∫ exp(excess·s - u e^{2s}/2 - v e^{-2s}/2) ds, a Bessel function whose order can overflow kve."""
    _, logs, step = _split_grid(u, v, excess)
    return logsumexp(logs, axis=1) + np.log(step)


def log_prior_terms(states: Array, spec: Spec, priors: Priors) -> dict[str, Array]:
    """The stated priors' log-densities at `states` (n, size), by parameter. The betas' are constant.

    States have lost each Kronecker pair's split of scale (exp(s)·first, exp(-s)·second). The data say nothing
    of s, so a pair's term is its mean over the prior of s given the rest, which is all that power-scaling sees.
    """
    factors, hyper = unpack(states, spec), hyperparameters(priors, spec)
    pairs = kronecker_pairs(factors)
    names = (["alpha"] if spec.n_relations else []) + ["B"] * spec.diff_lags + ["Sigma"]
    terms = {name: np.zeros(len(states)) for name in names}
    log_roots = [np.log(np.abs(np.diagonal(side.root, axis1=1, axis2=2))).sum(axis=1) for side in factors.sides]
    for number, (name, pair) in enumerate(zip(names, pairs, strict=True)):
        precisions, freedoms = np.transpose([pair_prior(spec.sizes, hyper, j, number) for j in (0, 1)])
        u, v = (precision * (part**2).sum(axis=(1, 2)) for precision, part in zip(precisions, pair, strict=True))
        excess = freedoms[0] - freedoms[1]
        s, logs, _ = _split_grid(u, v, excess)
        weights = softmax(logs, axis=1)
        terms[name] += (weights * (logs - excess * s)).sum(axis=1)
        for j, (part, d, sign) in enumerate(zip(pair, spec.dims, (1, -1), strict=True)):
            log_scale = sign * (weights * s).sum(axis=1)
            extra, freedom = extra_freedom(spec.sizes, j), hyper[j, FREEDOM]
            if name == "Sigma":
                terms[name] += log_wishart_constant(d, hyper[j, SCALE], freedom) - d * math.log(2)
                terms[name] += (freedom + d + 1) * (log_roots[j] + d * log_scale)
            else:
                terms[name] += part[0].size * log_entry_constant(precisions[j] / (1 + extra), extra)
                if extra:
                    terms[name] += extra * (np.log(np.abs(part[:, 0, 0])) + log_scale)
    if spec.n_restricted:
        terms["rho"] = norm.logpdf(factors.rho, scale=priors.restricted_scale).sum(axis=(1, 2, 3))
    if spec.n_free:
        one, two = factors.sides
        white = one.root.mT[:, None] @ factors.free @ two.root[:, None]
        terms["free_terms"] = norm.logpdf(white, scale=priors.deterministic_scale).sum(axis=(1, 2, 3))
        terms["free_terms"] += spec.n_free * (spec.dims[1] * log_roots[0] + spec.dims[0] * log_roots[1])
    return terms


def draw_prior(priors: Priors, spec: Spec, rng: np.random.Generator) -> Array:
    """One state from the prior."""
    state = np.zeros(state_size(spec))
    sides, rho, free = unpack(state, spec)
    for j, (of_alpha, of_B, _, scale, freedom) in enumerate(hyperparameters(priors, spec)):
        side, d, r, degrees = sides[j], spec.dims[j], spec.ranks[j], 1 + extra_freedom(spec.sizes, j)
        side.beta[...] = haar(d, r, rng)
        for factor, precision in ((side.alpha, of_alpha), (side.B, of_B)):
            factor[...] = rng.normal(0, precision**-0.5, factor.shape)
            if degrees > 1:
                factor[...] = np.sign(factor) * np.sqrt(rng.chisquare(degrees, factor.shape) / (degrees * precision))
        side.root[...] = np.linalg.cholesky(np.atleast_2d(wishart.rvs(freedom, np.eye(d) / scale, random_state=rng)))
    rho[...] = rng.normal(0, priors.restricted_scale, rho.shape)
    free[...] = priors.deterministic_scale * colour(rng.standard_normal(free.shape), state, spec)
    return state
