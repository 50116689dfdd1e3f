"""Bayes factors under flexible errors and own lags, against plain averaging over a prior that is written out here."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import bayes_cmar as bc
from bayes_cmar.bayes.evidence import SCALES, bayes_factor
from bayes_cmar.bayes.noise.choice import FLEXIBLE, KRONECKER
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.design import Design, Units
from bayes_cmar.core.spec import Spec

BATCHES = 30
# A small m allows near-exact fits of so few dates, whose rare and huge weights no plain average can handle.
PRIORS = bc.Priors(
    shrinkage_scale=30, restricted_scale=2, deterministic_scale=0.5, covariance_scale=400, covariance_df=20
)


def log_averages(X, spec, flexible, rng, n=50_000):
    """The log marginal likelihood without relations, and then at each of SCALES. Cells are taken row by row."""

    def kron(a, b):
        return np.einsum("nab,nij->naibj", a, b).reshape(n, a.shape[1] * b.shape[1], -1)

    def factor(d, columns, scale):
        if d == 1:  # A mere scale is held near twice its usual size.
            return rng.choice([-1, 1], (n, 1, 1)) * np.sqrt(4 * scale * rng.chisquare(100, (n, 1, 1)) / 100)
        return rng.normal(0, np.sqrt(scale / d), (n, d, columns))

    def wishart(d, freedom):
        lower = np.tril(rng.normal(size=(n, d, d)), -1)
        lower[:, range(d), range(d)] = np.sqrt(rng.chisquare(np.reshape(freedom, (-1, 1)) - np.arange(d), (n, d)))
        return lower

    sides, p, x = list(zip(spec.dims, spec.ranks, strict=True)), spec.n_cells, X.reshape(len(X), -1).T
    alpha, Gamma = kron(*(factor(d, r, 0.5) for d, r in sides)), kron(*(factor(d, d, 0.5) for d, _ in sides))
    beta = kron(*(np.linalg.svd(rng.normal(size=(n, d, d))).Vh[..., :r] for d, r in sides))
    root, dates = kron(*(wishart(d, d + 20) / np.sqrt(20) for d, _ in sides)), len(X) - 2
    sizes = np.ones((n, 1, dates))
    if flexible:
        m, nu = 30 * p * np.exp(2 * rng.normal(size=n)), 2 + rng.gamma(2, 10, (n, 1))
        root = root @ wishart(p, p + 1 + m) / np.sqrt(m)[:, None, None]
        phi, h = 2 * rng.beta(20, 1.5, n) - 1, np.abs(rng.normal(0, 0.3, (n, 1))) * rng.normal(size=(n, dates))
        h[:, 0] /= np.sqrt(1 - phi**2)
        for t in range(1, dates):
            h[:, t] += phi * h[:, t - 1]
        sizes = np.sqrt(np.exp(h - h.mean(axis=1, keepdims=True)) * nu / rng.chisquare(nu, (n, dates)))[:, None]
    lagged, gaps = np.diff(x)[:, :-1], beta.mT @ x[:, 1:-1]
    rest, pull, logs = root.mT @ (np.diff(x)[:, 1:] - Gamma @ lagged), root.mT @ alpha @ gaps, []
    constant = dates * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1) - p * np.log(sizes).sum(axis=(1, 2))
    # Own lags and constants are normal and enter linearly. Integrating them out exactly makes the average steadier.
    linear = [0.3 * root[:, g, :, None] * lagged[g] for g in range(p)]
    linear += [0.5 * np.eye(p)[:, [g]] for g in range(p * spec.has_free_constant)]
    for c in (0, *SCALES):
        inside = [c * PRIORS.restricted_scale * root.mT @ alpha] * spec.n_restricted
        effects = np.stack(
            [np.broadcast_to(each / sizes, rest.shape).reshape(n, -1) for each in linear + inside], axis=1
        )
        errors = ((rest - c * pull) / sizes).reshape(n, -1, 1)
        slope, precision = effects @ errors, np.eye(effects.shape[1]) + effects @ effects.mT
        squares = errors.mT @ errors - slope.mT @ np.linalg.solve(precision, slope)
        logs.append(constant - (squares[:, 0, 0] + np.linalg.slogdet(precision)[1]) / 2)
    return logsumexp(logs, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dims", "ranks", "deterministic", "noise"),
    [
        ((2, 2), (1, 2), "constant", FLEXIBLE),
        ((3, 1), (1, 1), "restricted_constant", FLEXIBLE),
        ((2, 3), (1, 1), "none", KRONECKER),
    ],
)
def test_agrees_with_averaging_over_the_prior_at_each_scale(dims, ranks, deterministic, noise):
    rng, spec = np.random.default_rng(0), Spec(dims, ranks, 1, deterministic)
    X = 4 * rng.standard_normal(dims) + rng.standard_normal((6, *dims)).cumsum(axis=0)
    target = Target(Design(X, np.zeros((6, 0)), np.zeros(6, dtype=int), spec, Units.unchanged(spec)), PRIORS, noise)
    found = bayes_factor(target, draw_prior(PRIORS, spec, rng), 1000, rng)
    batches = np.array([log_averages(X, spec, noise == FLEXIBLE, rng) for _ in range(BATCHES)])
    totals, shares = logsumexp(batches, axis=0), softmax(batches, axis=0)
    expected, doubt = totals[1:] - totals[0], np.linalg.norm(shares[:, 1:] - shares[:, :1], axis=0)
    allowed = 3 * np.hypot(found.errors, doubt)
    assert max(found.errors.max(), doubt.max()) < 0.15
    assert (np.abs(expected) > allowed).any(), "A Bayes factor of one would pass."
    assert (np.abs(found.log_values - expected) < allowed).all()
