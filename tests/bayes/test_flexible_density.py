"""The kernels of flexible errors, against dense formulas and SciPy's densities."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import random_design
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz

from bayes_cmar.bayes.noise import covariance_kernels, ladder_kernels, mean_kernels, volatility_kernels
from bayes_cmar.bayes.noise.choice import FLEXIBLE, Noise
from bayes_cmar.bayes.noise.dense_kernels import facing
from bayes_cmar.bayes.noise.ladders import NoisyLadders
from bayes_cmar.bayes.noise.replica_kernels import LEVEL, NU, PHI, SHRINKAGE, SIGMA, replica_of
from bayes_cmar.bayes.noise.volatility_kernels import Dates
from bayes_cmar.bayes.prior import noise_kernels
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.prior.noise import noise_log_prior
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import unpack

NOISES = [
    Noise(covariance=c, tails=t, volatility=v)
    for c, t, v in product(("kronecker", "full"), ("normal", "student"), ("constant", "stochastic"))
]
SPEC = Spec((4, 3), (2, 1), 1, "restricted_trend", n_exog=1)
PRIORS = Priors(deterministic_scale=2.0, shrinkage_scale=3.0, tails_scale=5.0, volatility_scale=0.5)


class Point:
    """A replica of a ladder that has run a little, in dense terms too."""

    def __init__(self, noise=FLEXIBLE, scans=6, T=60):
        self.rng = np.random.default_rng(0)
        self.target = Target(random_design(SPEC, self.rng, T), PRIORS, noise)
        start = draw_prior(PRIORS, SPEC, self.rng)[None]
        self.ladders = ladders = NoisyLadders(self.target, start, np.ones(1), self.rng, 1)
        ladders.run(scans)
        self.replica, self.series = replica_of(ladders.states[0, 0], ladders.layout), ladders.series[0]
        self.sizes, self.n, self.p = sizes_of(SPEC), self.target.design.n, SPEC.n_cells
        self.Sigma = np.linalg.inv(self.replica.root @ self.replica.root.T)
        self.roots = unpack(self.replica.state, SPEC).roots
        self.free = unpack(self.replica.state, SPEC).free.reshape(SPEC.n_free, -1)

    def errors(self, state=None):
        state = self.ladders.surface.out_of_frame(self.replica.state if state is None else state)
        return self.target.design.rows.residuals(state, SPEC).reshape(self.n, -1)

    def marginal(self, state):
        """The log-likelihood given the weights, with the free terms integrated out."""
        state, Z = state.copy(), self.target.design.rows.free
        unpack(state, SPEC).free[...] = 0
        dates = np.diag(1 / self.replica.weights[: self.n]) + PRIORS.deterministic_scale**2 * Z @ Z.T
        return stats.matrix_normal(rowcov=dates, colcov=self.Sigma).logpdf(self.errors(state))

    def dates(self):
        nu = self.replica.scalars[NU] if self.ladders.layout.student else np.inf
        return Dates(((self.errors() @ self.replica.root) ** 2).sum(axis=1), self.p, nu)


def centre_density(roots, scale=1.0):
    """The prior of (Sigma1, Sigma2), as a density of the log of their common scale."""
    total = 0.0
    for j, d in enumerate(SPEC.dims):
        Sigma = roots.Sigma(j) * np.sqrt(scale)
        total += stats.invwishart(d + PRIORS.covariance_df, np.sqrt(PRIORS.covariance_scale) * np.eye(d)).logpdf(Sigma)
        total += d * (d + 1) / 4 * np.log(scale)
    return total


def autoregression(phi, sigma, n):
    return stats.multivariate_normal(cov=toeplitz(phi ** np.arange(n)) * sigma**2 / (1 - phi**2))


@pytest.mark.parametrize("noise", NOISES, ids=str)
def test_the_joint_density_is_scipys(noise):
    """Two replicas' noise, with the size of Sigma and K changed, as the steps with tau integrated out see them."""
    gaps, sizes = [], (1.0, 1.7)
    for scans, size in product((4, 9), sizes):
        at = Point(noise, scans)
        layout, hyper, (state, scalars, path, *_) = at.ladders.layout, at.ladders.noise_hyper, at.replica
        root = at.replica.root
        m, nu, phi, sigma, level = scalars[[SHRINKAGE, NU, PHI, SIGMA, LEVEL]]
        K = np.kron(at.roots.Sigma(0), at.roots.Sigma(1))
        assert np.allclose(K, at.Sigma) != layout.full
        assert path.any() == layout.stochastic

        law = stats.multivariate_t(shape=size * at.Sigma, df=nu) if layout.student else None
        law = law or stats.multivariate_normal(cov=size * at.Sigma)
        dense = (law.logpdf(at.errors() * np.exp(-path / 2)[:, None]) - at.p * path / 2).sum()
        own = volatility_kernels.log_likelihood(at.dates(), path, np.log(size)) + at.n * np.log(np.diag(root)).sum()
        assert own == pytest.approx(dense, abs=1e-7)

        def scale_density(size, at=at):
            free = stats.multivariate_normal(cov=PRIORS.deterministic_scale**2 * size * at.Sigma).logpdf(at.free)
            return centre_density(at.roots, size) + free.sum()

        squares = ((at.free @ root) ** 2).sum() / PRIORS.deterministic_scale**2
        prior = noise_kernels.scale_prior(state, at.sizes, at.target.hyper, squares, at.free.size, 0.3)
        own += noise_kernels.scale_log_prior(0.3 + np.log(size), prior) - noise_kernels.scale_log_prior(0.3, prior)
        dense += scale_density(size) - scale_density(1.0)
        if layout.full:
            own += noise_kernels.shrinkage_log_prior(m, hyper)
            dense += stats.norm(np.log(3.0 * at.p), 2).logpdf(np.log(m))
        if layout.student:
            own += noise_kernels.tails_log_prior(nu, hyper)
            dense += stats.gamma(2, scale=5.0).logpdf(nu - 2) + np.log(nu - 2)
        if layout.stochastic:
            own += noise_kernels.path_log_prior(path - level, phi, sigma)
            own += noise_kernels.volatility_log_prior(phi, sigma, hyper)
            dense += autoregression(phi, sigma, at.n).logpdf(path - level)
            dense += stats.beta(20, 1.5).logpdf((1 + phi) / 2) + np.log(1 - phi**2)
            dense += stats.halfnorm(scale=0.5).logpdf(sigma) + np.log(sigma)
        gaps.append(own - dense)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("T", [12, 60])
@pytest.mark.parametrize("noise", NOISES, ids=str)
def test_a_swap_sees_the_dense_likelihood_less_the_anchors(noise, T):
    at = Point(noise, T=T)
    value = ladder_kernels.update_mean(at.replica, at.sizes, at.series.rules, at.target.hyper, 0.6, True, at.rng)
    perfect = stats.matrix_normal(rowcov=np.diag(1 / at.replica.weights), colcov=at.Sigma)
    anchored = perfect.logpdf(at.series.anchor.T) - perfect.logpdf(0 * at.series.anchor.T)
    Z = at.target.design.rows.free
    dates = np.diag(1 / at.replica.weights[: at.n]) + PRIORS.deterministic_scale**2 * Z @ Z.T
    constant = stats.matrix_normal(rowcov=dates, colcov=at.Sigma).logpdf(np.zeros((at.n, at.p)))
    assert value == pytest.approx(at.marginal(at.replica.state) - constant - anchored, abs=1e-6)


def test_m_sees_the_density_with_sigma_integrated_out():
    at = Point()
    errors, W = at.errors(), np.kron(*at.roots)
    S, K = errors.T @ errors, np.linalg.inv(W @ W.T)
    for m, step in ((0.3, 0.5), (40.0, 0.0), (1e5, -0.2)):
        freedom, scale = at.p + 1 + m, m * np.exp(step) * K
        joint = stats.multivariate_normal(cov=at.Sigma).logpdf(errors).sum()
        joint += stats.invwishart(freedom, scale).logpdf(at.Sigma)
        dense = joint - stats.invwishart(freedom + at.n, scale + S).logpdf(at.Sigma)
        own = covariance_kernels.collapsed_log_likelihood(W.T @ S @ W, at.n, m, step)
        assert own + at.n * np.linalg.slogdet(W / np.sqrt(np.pi))[1] == pytest.approx(dense, abs=1e-5)


@pytest.mark.parametrize("j", [0, 1])
def test_the_coefficients_conditional_is_the_dense_quadratic(j):
    at, power = Point(), 0.7
    state, rows = at.replica.state, at.replica.rows
    C, R, errors = mean_kernels.regression(state, at.sizes, mean_kernels.turned(rows, at.sizes) if j else rows, j)
    Omega, prior = facing(np.linalg.inv(at.Sigma).copy(), SPEC.dims, j), np.arange(1.0, C.shape[1] + 1)
    law = mean_kernels.conditional(C, R, R @ R.T, Omega, Omega @ errors, prior, power)
    for change in at.rng.normal(0, 0.1, (3, *C.shape)):
        trial, new, d = state.copy(), C + change, SPEC.dims[j]
        side = unpack(trial, SPEC).sides[j]
        side.B[0], side.alpha[...] = new[:, :d], new[:, d:]
        dense = power * (at.marginal(trial) - at.marginal(state)) - 0.5 * ((new**2 - C**2) * prior).sum()
        step = change.ravel()
        assert law[-1] @ step - 0.5 * step @ law[:-1] @ step == pytest.approx(dense, abs=1e-6)


def assert_standard_normal(white, bound):
    assert_allclose(white.mean(axis=0), 0, atol=bound)
    assert_allclose(np.cov(white.T), np.eye(white.shape[1]), atol=1.5 * bound)


@pytest.mark.parametrize("at_once", [100, 6, 18])
def test_rows_drawn_together_or_in_turn_have_that_law(at_once):
    at = Point()
    C, R, errors = mean_kernels.regression(at.replica.state, at.sizes, at.replica.rows, 0)
    Omega, prior = at.replica.root @ at.replica.root.T, np.ones(C.shape[1])
    law = mean_kernels.conditional(C, R, R @ R.T, Omega, Omega @ errors, prior, 0.7)
    mean, draws = C.ravel() + np.linalg.solve(law[:-1], law[-1]), []
    for _ in range(4000):
        mean_kernels.draw_coefficients(C, R, errors, Omega, prior, 0.7, at_once, at.rng)
        draws.append(C.flatten())
    assert_standard_normal((draws - mean) @ np.linalg.cholesky(law[:-1]), 5 / np.sqrt(4000))


def test_the_free_terms_have_their_conjugate_law():
    at = Point()
    at.free[...] = 0
    Z, weights = at.target.design.rows.free, at.replica.weights[: at.n]
    precision = Z.T * weights @ Z + np.eye(2) / PRIORS.deterministic_scale**2
    mean, draws = np.linalg.solve(precision, Z.T * weights @ at.errors()), []
    for _ in range(3000):
        errors = ladder_kernels.errors_with_free(at.replica, at.sizes, at.ladders.layout, at.series, 0.5, at.rng)
        draws.append((at.free - mean).ravel())
    assert_allclose(errors.T, np.vstack([at.errors(), -at.free]), atol=1e-9)
    assert_standard_normal(draws @ np.kron(np.linalg.cholesky(0.5 * precision), at.replica.root), 5 / np.sqrt(3000))


def test_a_spell_of_h_and_its_level_see_the_joint_density():
    at = Point()
    dates, path, phi, sigma = at.dates(), at.replica.path.copy(), 0.8, 0.3
    law = autoregression(phi, sigma, at.n)
    for start, stop in ((0, 5), (7, 8), (20, at.n), (0, at.n)):
        moved = path.copy()
        moved[start:stop] += at.rng.normal(0, 0.2, stop - start)
        own = [volatility_kernels.spell_density(dates, h, start, stop, phi, sigma)[0] for h in (path, moved)]
        dense = [volatility_kernels.log_likelihood(dates, h, 0.0) + law.logpdf(h) for h in (path, moved)]
        assert_allclose(np.diff(own), np.diff(dense), atol=1e-8)
    levels = np.array([-1.0, 0.2, 2.0])
    own = stats.norm(*noise_kernels.level_law(path, phi, sigma)).logpdf(levels)
    assert np.ptp(own - law.logpdf(path - levels[:, None])) < 1e-8


@pytest.mark.parametrize("m", [0.5, 30.0])
def test_the_steps_for_the_covariance_leave_its_prior_alone(m):
    """With no dates, each side's precision must stay Wishart, through both of its steps."""
    rng, spec, priors = np.random.default_rng(0), Spec((3, 2), (0, 0), 0), Priors(covariance_df=5)
    hyper = Target(random_design(spec, rng), priors).hyper
    pivots = []
    for _ in range(1500):
        state = draw_prior(priors, spec, rng)
        for _ in range(3):
            covariance_kernels.draw_covariance(state, sizes_of(spec), np.zeros((6, 6)), 0, m, True, hyper, rng)
        pivots.append(np.sqrt(hyper.scale) * unpack(state, spec).roots.rows[np.tril_indices(3)])
    laws = [stats.chi(8), stats.norm(), stats.chi(7), stats.norm(), stats.norm(), stats.chi(6)]
    assert (
        min(stats.kstest(drawn, law.cdf).pvalue for drawn, law in zip(np.transpose(pivots), laws, strict=True)) > 1e-3
    )


def test_the_numpy_prior_is_the_stated_one():
    values = {"shrinkage": np.array([7.0]), "nu": np.array([9.0]), "phi": np.array([0.9]), "sigma": np.array([0.2])}
    found = noise_log_prior(values | {"level": np.zeros(1)}, SPEC, PRIORS)
    stated = {
        "shrinkage": stats.norm(np.log(36), 2).logpdf(np.log(7)) - np.log(7),
        "nu": np.log(7 / 25) - 7 / 5,
        "phi": stats.beta(20, 1.5).logpdf(0.95) - np.log(2),
        "sigma": stats.norm(0, 0.5).logpdf(0.2) + np.log(2),
    }
    assert {name: value.item() for name, value in found.items()} == pytest.approx(stated)
    assert list(noise_log_prior({"nu": values["nu"]}, SPEC, replace(PRIORS, tails_scale=1))) == ["nu"]
