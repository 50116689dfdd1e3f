"""The sampled densities against SciPy's, with Jacobians by numerical differentiation."""

import numpy as np
import pytest
from helpers import dense_log_likelihood, jacobian, panel, seeds, specs, target_of
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import multigammaln

import bayes_cmar as bc
from bayes_cmar.bayes import nuts_kernels
from bayes_cmar.bayes.target import LocalPosterior
from bayes_cmar.core.chart import complement
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import change_basis, unpack
from bayes_cmar.data import quantities
from bayes_cmar.errors import SpecificationError

PRIORS = bc.Priors(adjustment_scale=0.7, lag_scale=0.3, restricted_scale=2, deterministic_scale=3, covariance_df=3)


def build(spec, T=80):
    X = panel(spec.dims, spec.ranks, T)[1] * np.arange(1, spec.n_cells + 1).reshape(spec.dims)
    exog = np.random.default_rng(0).normal(1, 2, (T, spec.n_exog)) if spec.n_exog else None
    terms = {"diff_lags": spec.diff_lags, "deterministic": spec.deterministic, "seasons": spec.seasons}
    return bc.CMAR(X, spec.ranks, exog=exog, priors=PRIORS, **terms)


def log_grassmann_volume(d, r):
    def stiefel(n):
        return r * np.log(2) + n * r / 2 * np.log(np.pi) - multigammaln(n / 2, r)

    return stiefel(d) - stiefel(r) if r else 0.0


def log_joint(state, design):
    """The likelihood and the stated priors, as a density of spaces, alpha, B, Sigma, rho and free terms."""
    spec, (sides, rho, free, roots) = design.spec, unpack(state, design.spec)
    total = dense_log_likelihood(design.parameters(state), design.X, design.exog).sum()
    for j, (side, d, r) in enumerate(zip(sides, spec.dims, spec.ranks, strict=True)):
        for factor, variance in ((side.alpha, 0.7 / d), (side.B, 0.3 / d)):
            size = (
                stats.chi(100, scale=np.sqrt(4 * variance / 100)) if d == 1 else stats.halfnorm(scale=np.sqrt(variance))
            )
            total += (size.logpdf(np.abs(factor)) - np.log(2)).sum()
        total -= log_grassmann_volume(d, r)
        total += stats.invwishart(d + 3, np.sqrt(0.1) * np.eye(d)).logpdf(roots.Sigma(j))
    total += stats.norm(0, 2).logpdf(rho).sum()
    return total + sum(stats.matrix_normal(rowcov=9 * roots.Sigma(0), colcov=roots.Sigma(1)).logpdf(G) for G in free)


def log_volume(to_state, x, spec, with_free):
    """The log-Jacobian from `x` to the measure of `log_joint`, in geodesic coordinates for the spaces."""
    here = unpack(to_state(x), spec)

    def natural(x):
        factors, parts = unpack(to_state(x).copy(), spec), []
        for j, (side, fixed) in enumerate(zip(factors.sides, here.sides, strict=True)):
            if spec.n_relations:
                U, _, Vh = np.linalg.svd(side.beta.T @ fixed.beta)
                change_basis(factors, j, side.beta @ U @ Vh, (U @ Vh).T)
            parts += [
                complement(fixed.beta).T @ side.beta,
                side.alpha,
                side.B,
                factors.roots.Sigma(j)[np.tril_indices(spec.dims[j])],
            ]
        return np.concatenate([part.ravel() for part in [*parts, factors.rho, *[factors.free] * with_free]])

    return np.linalg.slogdet(jacobian(natural, x, 1e-5))[1]


def signs(spec):
    """A chart holds one of the two signs of each Kronecker pair."""
    return np.log(2) * (bool(spec.n_relations) + spec.diff_lags)


@settings(max_examples=15)
@given(specs(), seeds)
def test_the_compiled_density_is_likelihood_times_priors_with_its_jacobian(spec, seed):
    model = build(spec)
    target, design = target_of(model), model._problem.design
    local = LocalPosterior(target, model._fit("mle", 0, 10).estimate.state)
    x = 0.5 * np.random.default_rng(seed).normal(size=len(local.directions))
    state = target.moments.with_free(local.states(x))
    # The free terms are integrated out, so take away their conditional normal density at its centre.
    roots = unpack(state, spec).roots
    W = design.rows.free
    covariance = np.kron(np.linalg.inv(W.T @ W + np.eye(spec.n_free) / 9), np.kron(roots.Sigma(0), roots.Sigma(1)))
    expected = log_joint(state, design) + 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1] + signs(spec)
    assert local.log_density(x[None])[0] == pytest.approx(expected + log_volume(local.states, x, spec, False), abs=1e-4)

    slope, data = np.empty_like(x), nuts_kernels.pack(local.centre, local.directions, *local.arguments)
    nuts_kernels.whitened_log_density(x, data, slope)
    assert_allclose(slope, jacobian(lambda x: local.log_density(x[None])[0], x, 1e-5), atol=1e-4)


GRAPHS = [
    Spec(*arguments)
    for arguments in [
        ((4, 3), (2, 1), 2, "restricted_trend", 4, 1),
        ((2, 4), (2, 1), 0, "restricted_constant"),
        ((3, 1), (1, 1), 1, "none"),
        ((3, 2), (0, 0), 1, "constant"),
    ]
]


@pytest.mark.parametrize("spec", GRAPHS)
def test_the_pymc_density_is_likelihood_times_priors_and_reports_our_quantities(spec):
    model = build(spec)
    graph, design = model.to_pymc(), model._problem.design
    names = [variable.name for variable in graph.deterministics]
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    options = {"inputs": graph.value_vars, "on_unused_input": "ignore", "mode": "FAST_COMPILE"}
    values = graph.compile_fn(outputs, **options)
    just_state = graph.compile_fn(outputs[names.index("state")], **options)
    start = graph.initial_point()
    assert max(np.abs(value).max() for value in start.values()) < 1e-6

    def point(x):
        parts = np.split(x, np.cumsum([value.size for value in start.values()])[:-1])
        return {name: part.reshape(value.shape) for (name, value), part in zip(start.items(), parts, strict=True)}

    x = 0.5 * np.random.default_rng(0).normal(size=sum(value.size for value in start.values()))
    reported = dict(zip(names, values(point(x)), strict=True))
    expected = log_joint(reported["state"], design) + log_volume(lambda x: just_state(point(x)), x, spec, True)
    assert graph.compile_logp(mode="FAST_COMPILE")(point(x)) == pytest.approx(expected, abs=1e-4)
    for name, ours in quantities.arrays(design, reported["state"]).items():
        if ours.size:
            assert_allclose(reported[name], ours, atol=1e-8, err_msg=name)


def test_an_unknown_or_impossible_prior_is_named():
    with pytest.raises(SpecificationError, match=r"no prior named 'lag_scal'\. Did you mean 'lag_scale'"):
        bc.Priors(lag_scal=1)
    with pytest.raises(SpecificationError, match="lag_scale must be a positive number"):
        bc.Priors(lag_scale=0)
