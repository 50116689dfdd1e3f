"""Marginal likelihoods against plain averaging over the prior, written here without the package."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp, softmax

import bayes_cmar as bc
from bayes_cmar.bayes.evidence import SCALES, marginal_likelihood, model_probabilities
from bayes_cmar.bayes.prior.density import log_adjustment_ratio
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import TREND_UNIT, Design, Units
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import unpack

# Tight enough for draws from the prior to cover the posterior of a few dates.
TIGHT = bc.Priors(
    adjustment_scale=0.15,
    lag_scale=0.2,
    restricted_scale=2,
    deterministic_scale=0.3,
    covariance_scale=1600,
    covariance_df=40,
)


def kron(second, first):
    product = np.einsum("nab,nij->naibj", second, first)
    return product.reshape(len(first), second.shape[1] * first.shape[1], second.shape[2] * first.shape[2])


def prior_average(X, spec, priors, rng, n=60_000):
    """The log of the dense likelihood of vec(X), averaged over the prior."""
    parts = []
    for d, r in zip(spec.dims, spec.ranks, strict=True):
        scale = np.sqrt(priors.covariance_scale) * np.eye(d)
        parts.append(
            (
                rng.normal(0, np.sqrt(priors.adjustment_scale / d), (n, d, r)),
                np.linalg.svd(rng.standard_normal((n, d, d))).Vh[..., :r],
                rng.normal(0, np.sqrt(priors.lag_scale / d), (n, d, d)),
                np.linalg.cholesky(stats.invwishart.rvs(d + priors.covariance_df, scale, n, rng)),
            )
        )
    alpha, beta, Gamma, lower = (kron(two, one) for one, two in zip(*parts, strict=True))
    x = X.mT.reshape(len(X), -1).T
    relations = beta.mT @ x[:, 1:-1]
    if spec.n_restricted:
        term = np.arange(2, len(X)) / TREND_UNIT if spec.deterministic == "restricted_trend" else 1
        relations += rng.normal(0, priors.restricted_scale, (n, spec.n_relations, 1)) * term
    white = np.linalg.solve(lower, np.diff(x)[:, 1:] - alpha @ relations - Gamma @ np.diff(x)[:, :-1])
    white -= spec.has_free_constant * rng.normal(0, priors.deterministic_scale, (n, len(x), 1))
    determinants = np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
    return logsumexp(stats.norm.logpdf(white).sum(axis=(1, 2)) - (len(X) - 2) * determinants) - np.log(n)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "deterministic"),
    [((0, 0), "constant"), ((2, 1), "none"), ((1, 2), "restricted_trend"), ((3, 1), "restricted_constant")],
)
def test_agrees_with_averaging_over_the_prior_at_each_scale(ranks, deterministic):
    rng, spec = np.random.default_rng(0), Spec((4, 2), ranks, 1, deterministic)
    X = rng.standard_normal((6, 4, 2)).cumsum(axis=0)
    target = Target(Design(X, np.zeros((6, 0)), np.zeros(6, dtype=int), spec, Units.unchanged(spec)), TIGHT)
    found = marginal_likelihood(target, draw_prior(TIGHT, spec, rng), 2000, rng)
    scaled = (replace(TIGHT, adjustment_scale=c * TIGHT.adjustment_scale) for c in SCALES)
    assert found.log_values == pytest.approx([prior_average(X, spec, p, rng) for p in scaled], abs=0.15)
    assert found.round_trips > 0


@pytest.fixture(scope="module")
def sharp():
    X = bc.simulate(bc.random_parameters((2, 3), (1, 2), diff_lags=0, largest_root=0.6, seed=0), 150, seed=1)
    design = Design.of(X.to_numpy(), Spec((2, 3), (1, 2), 0))
    return Target(design, bc.Priors()), estimate(design, seed=0).state


def test_agrees_with_importance_sampling_under_the_default_prior(sharp):
    rng, local = np.random.default_rng(0), LocalPosterior(*sharp)
    proposal = stats.multivariate_t(np.zeros(len(local.directions)), df=8, seed=rng)
    x = proposal.rvs(20_000)
    expected = logsumexp(local.log_density(x) - proposal.logpdf(x)) - np.log(len(x))
    found = marginal_likelihood(*sharp, 1000, rng)
    assert found.log_values[0] == pytest.approx(expected, abs=0.2)
    assert 0.01 < found.errors[0] < 0.15


def test_a_change_of_units_adds_only_its_jacobian(sharp):
    target, peak = sharp
    design, factors = target.design, np.outer([1e-6, 1.0], [1.0, 1e6, 3.0])
    rescaled = Target(Design.of(design.X * factors, design.spec), target.priors)
    first, second = (marginal_likelihood(t, peak, 100, np.random.default_rng(0)) for t in (target, rescaled))
    gap = second.log_values[0] + design.n * np.log(factors).sum() - first.log_values[0]
    assert abs(gap) < 3 * np.hypot(first.errors[0], second.errors[0]) < 2


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_prior_ratio_matches_quadrature_over_the_split_of_scale(factor):
    spec, rng = Spec((3, 4), (1, 2)), np.random.default_rng(1)
    target = Target(Design.of(rng.standard_normal((30, 3, 4)), spec), bc.Priors())
    state = draw_prior(target.priors, spec, rng)
    product = np.prod([np.linalg.norm(side.alpha) for side in unpack(state, spec).sides])

    def density(scale):
        one, two = stats.chi(3, scale=np.sqrt(scale / 3)), stats.chi(8, scale=np.sqrt(scale / 4))
        return integrate.quad(lambda u: one.pdf(u) * two.pdf(product / u) / u, 0, 20)[0]

    expected = np.log(density(0.5 * factor) / density(0.5))
    assert log_adjustment_ratio(state[None], spec, target.hyper, factor) == pytest.approx(expected, abs=1e-6)


def test_errors_of_probabilities_match_simulation():
    values, errors, prior = np.array([0.0, 1.0, -0.5]), np.array([0.05, 0.1, 0.02]), np.array([2.0, 1, 1])
    noisy = softmax(values + np.log(prior) + errors * np.random.default_rng(0).normal(size=(9999, 3)), axis=1)
    chances, spreads = model_probabilities(values, errors, prior)
    assert chances == pytest.approx(noisy.mean(axis=0), abs=0.002)
    assert spreads == pytest.approx(noisy.std(axis=0), rel=0.05)
