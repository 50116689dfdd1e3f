"""The prior's density in NumPy: its constants, its terms, and what the samplers and the evidence ask of it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaln, logsumexp, multigammaln, softmax
from scipy.stats import norm

from bayes_cmar.bayes.prior.prior_kernels import Hyper, extra_freedom, pair_prior
from bayes_cmar.bayes.prior.settings import Priors, hyperparameters
from bayes_cmar.core.blocks import sizes_of, split
from bayes_cmar.core.covariance import FullRoot, Roots
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import kronecker_pairs, pair_names, unpack


def log_chart_constant(d: int, r: int) -> float:
    """The log of c in the density c |I + Z'Z|^(-d/2) that a uniform space span(beta + beta⊥ Z) gives Z."""
    return multigammaln(d / 2, r) - multigammaln(r / 2, r) - r * (d - r) / 2 * math.log(math.pi) if r else 0.0


def log_entry_constant(precision: Array | float, extra: Array | float) -> Array:
    """The log of c in an entry's density c |x|^extra exp(-(1 + extra) precision x² / 2), normal if extra is 0."""
    half = (1 + extra) / 2
    return half * np.log(half * precision) - gammaln(half)


def log_wishart_constant(d: int, scale: float, freedom: float) -> float:
    """The log of c in the density c Π L_ii^(freedom - i) exp(-scale ‖L‖² / 2) of a precision's root."""
    return d * math.log(2) + freedom * d / 2 * math.log(scale / 2) - multigammaln(freedom / 2, d)


def log_prior_constant(hyper: Hyper, spec: Spec) -> float:
    """The constant that the kernels leave out of the prior's density in a chart."""
    # A chart holds one of the two signs of each pair but the covariance's.
    total = np.log(2) * (len(pair_names(spec)) - 1)
    for j, (d, r) in enumerate(zip(spec.dims, spec.ranks, strict=True)):
        counts = np.array([d * r, spec.diff_lags * d * d, spec.n_restricted * spec.n_relations / 2])
        precisions, extra = np.array([hyper.alpha[j], hyper.lag[j], hyper.rho]), extra_freedom(sizes_of(spec), j)
        total += counts @ log_entry_constant(precisions, np.array([extra, extra, 0]))
        total += log_chart_constant(d, r) + log_wishart_constant(d, hyper.scale, hyper.freedom[j])
    return float(total)


class Split(NamedTuple):
    """The prior of s, for a Kronecker pair (exp(s)·first, exp(-s)·second), of which the data say nothing.

    Its density is proportional to exp(excess·s - u e^{2s}/2 - v e^{-2s}/2).
    """

    u: Array
    v: Array
    excess: float

    @property
    def likeliest(self) -> Array:
        larger = (abs(self.excess) + np.sqrt(self.excess**2 + 4 * self.u * self.v)) / 2
        return 0.5 * np.log(larger / self.u if self.excess > 0 else self.v / larger)

    def grid(self) -> tuple[Array, Array, Array]:
        """Points s (n, 161) that cover the density, its logs there, and their step."""
        u, v, excess = self
        step = np.minimum(0.5 / np.sqrt(2 * np.sqrt(excess**2 + 4 * u * v)), 0.25)
        s = self.likeliest[:, None] + step[:, None] * np.arange(-80, 81)
        return s, excess * s - (u[:, None] * np.exp(2 * s) + v[:, None] * np.exp(-2 * s)) / 2, step

    @property
    def log_integral(self) -> Array:
        """A Bessel function, whose order can overflow SciPy's."""
        _, logs, step = self.grid()
        return logsumexp(logs, axis=1) + np.log(step)


def splits(states: Array, spec: Spec, hyper: Hyper) -> list[Split]:
    """The prior of each Kronecker pair's split of scale, at `states` (n, size)."""
    found = []
    for number, pair in enumerate(kronecker_pairs(unpack(states, spec))):
        precisions, freedoms = zip(*(pair_prior(sizes_of(spec), hyper, j, number) for j in (0, 1)), strict=True)
        u, v = (precisions[j] * (pair[j] ** 2).sum(axis=(1, 2)) for j in (0, 1))
        found.append(Split(u, v, freedoms[0] - freedoms[1]))
    return found


def _log_roots(states: Array, spec: Spec) -> list[Array]:
    return [np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1) for root in unpack(states, spec).roots]


def _deterministic_terms(
    states: Array, spec: Spec, priors: Priors, covariance: Roots | FullRoot | None
) -> dict[str, Array]:
    (_, rho, free, own), terms = unpack(states, spec), {}
    roots = covariance or own
    if spec.n_restricted:
        terms["rho"] = norm.logpdf(rho, scale=priors.restricted_scale).sum(axis=(1, 2, 3))
    if spec.drifting:
        terms["drift"] = norm.logpdf(split(states, spec)["drift"], scale=priors.restricted_scale).sum(axis=(1, 2))
    if spec.n_free:
        squares = (roots.whiten(free) ** 2).sum(axis=(1, 2, 3)) / priors.deterministic_scale**2
        each = roots.log_normaliser - spec.n_cells * math.log(priors.deterministic_scale)
        terms["free_terms"] = spec.n_free * each - 0.5 * squares
    return terms


def log_prior(states: Array, spec: Spec, priors: Priors, covariance: Roots | FullRoot | None = None) -> Array:
    """The log prior of identified `states` (n, size), up to a constant and to terms free of `priors`.

    Identified states have lost each Kronecker pair's split of scale, so it is integrated out. The free
    coefficients' prior follows the errors' `covariance`, which by default is the states' own.
    """
    hyper = hyperparameters(priors, spec)
    terms = [
        *_deterministic_terms(states, spec, priors, covariance).values(),
        *(s.log_integral for s in splits(states, spec, hyper)),
    ]
    return np.sum(terms, axis=0) + np.dot(hyper.freedom, _log_roots(states, spec))


def log_prior_terms(
    states: Array, spec: Spec, priors: Priors, covariance: Roots | FullRoot | None = None
) -> dict[str, Array]:
    """The stated priors' log-densities at `states` (n, size), by parameter. The betas' are constant.

    A Kronecker pair's term is its mean over the prior of its split, which is all that power-scaling sees.
    """
    hyper, log_roots = hyperparameters(priors, spec), _log_roots(states, spec)
    names = [*pair_names(spec)[:-1], "Sigma"]
    terms = {name: np.zeros(len(states)) for name in names}
    for name, pair, prior in zip(
        names, kronecker_pairs(unpack(states, spec)), splits(states, spec, hyper), strict=True
    ):
        s, logs, _ = prior.grid()
        weights = softmax(logs, axis=1)
        terms[name] += (weights * (logs - prior.excess * s)).sum(axis=1)
        for j, (part, d, sign) in enumerate(zip(pair, spec.dims, (1, -1), strict=True)):
            log_scale, extra = sign * (weights * s).sum(axis=1), extra_freedom(sizes_of(spec), j)
            if name == "Sigma":
                terms[name] += log_wishart_constant(d, hyper.scale, hyper.freedom[j]) - d * math.log(2)
                terms[name] += (hyper.freedom[j] + d + 1) * (log_roots[j] + d * log_scale)
            else:
                precision = hyper.alpha[j] if name == "alpha" else hyper.lag[j]
                count = part[0].size - (name == "alpha") * spec.unloaded[j] * spec.ranks[j]
                terms[name] += count * log_entry_constant(precision, extra)
                if extra:
                    terms[name] += extra * (np.log(np.abs(part[:, 0, 0])) + log_scale)
    return terms | _deterministic_terms(states, spec, priors, covariance)


def log_adjustment_ratio(states: Array, spec: Spec, hyper: Hyper, factor: float) -> Array:
    """What multiplying adjustment_scale by `factor` adds to the log prior density of A2 ⊗ A1, at `states` (n, size).

    With the split of scale integrated out, these weights are far steadier than those of the two normal densities.
    """
    if not spec.n_relations:
        return np.zeros(len(states))
    old = splits(states, spec, hyper)[0]
    new = Split(old.u / factor, old.v / factor, old.excess)
    freedom = sum(pair_prior(sizes_of(spec), hyper, j, 0)[1] for j in (0, 1))
    return new.log_integral - old.log_integral - freedom / 2 * math.log(factor)


def log_chance_of_small_loadings(hyper: Hyper, limit: float, small: int, others: int) -> float:
    """The log prior chance that `small` loadings, times the `others` of the other side, square to under `limit`."""
    return float(np.log(gammainc(small / 2, limit * math.prod(hyper.alpha) / (2 * others)) + 1e-300))
