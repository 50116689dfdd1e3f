"""What each topic asks of the errors, against dense formulas, for all eight noises."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from helpers import panel
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import bayes_cmar as bc
from bayes_cmar.bayes.noise import sizes
from bayes_cmar.bayes.noise.choice import FLEXIBLE, noise_blocks
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.bayes.run import Run
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import unpack

DIMS, CELLS, T = (4, 2), 8, 60
NOISES = [
    bc.Noise(covariance=covariance, tails=tails, volatility=volatility)
    for covariance, tails, volatility in product(
        ("kronecker", "full"), ("normal", "student"), ("constant", "stochastic")
    )
]
every_noise = pytest.mark.parametrize("noise", NOISES, ids=lambda noise: "-".join(vars(noise).values()))


@pytest.fixture(scope="module")
def whole():
    X = panel(DIMS, (2, 1), T + 6)[1] * np.outer([1, 10, 0.1, 3], [1, 5])
    return Design.of(X, Spec(DIMS, (2, 1)))


@pytest.fixture(scope="module")
def mle(whole):
    return estimate(replace(whole, X=whole.X[:T], exog=whole.exog[:T], season=whole.season[:T]), seed=0)


def made_up_run(mle, noise, step=1, lead=(2, 5)):
    """A run whose draws all differ, as do the blocks of their noise."""
    rng, kept = np.random.default_rng(0), (lead[0], len(range(0, lead[1], step)))
    states = mle.state * rng.normal(1, 0.002, (*lead, mle.state.size))
    root = np.kron(*unpack(mle.state, mle.design.spec).roots)
    blocks = {
        "shrinkage": rng.uniform(2, 30, lead),
        "nu": rng.uniform(6, 12, lead),
        "phi": rng.uniform(0.7, 0.95, lead),
        "sigma": rng.uniform(0.1, 0.4, lead),
        "level": rng.normal(0, 0.3, lead),
        "precision_root": root @ np.linalg.cholesky(stats.wishart.rvs(20, np.eye(CELLS) / 20, kept, rng)),
        "log_volatility": rng.normal(0, 0.7, (*kept, mle.design.n)),
    }
    own = {name: blocks[name] for name in noise_blocks(noise)}
    latent = {name: own.pop(name) for name in ("precision_root", "log_volatility") if name in own}
    return Run(states, {}, "tempering", None, noise=own, latent=latent, latent_step=step)


def dense(mle, run, chain, draw):
    """A draw's Sigma in the data's units, row by row, and its h, nu and residuals."""
    design, state, place = mle.design, run.states[chain, draw], (chain, draw // run.latent_step)
    p, scales = design.parameters(state), design.units.cell_scales.ravel()
    Sigma = np.kron(p.Sigma1, p.Sigma2)
    if "precision_root" in run.latent:
        root = run.latent["precision_root"][place]
        Sigma = np.linalg.inv(root @ root.T) * np.outer(scales, scales)
    h = run.latent["log_volatility"][place] if "phi" in run.noise else np.zeros(design.n)
    nu = run.noise["nu"][chain, draw] if "nu" in run.noise else np.inf
    return Sigma, h, nu, design.residuals(state).reshape(design.n, CELLS)


@every_noise
def test_each_dates_density_is_scipys_and_its_cells_sum_to_it(mle, noise):
    run = made_up_run(mle, noise, step=2)
    errors = Errors.of_run(mle.design, run)
    assert len(errors) == 6 and errors.noise == noise
    Sigma, h, nu, residuals = dense(mle, run, 1, 2)
    laws = [stats.multivariate_t(shape=np.exp(size) * Sigma, df=nu) for size in h]
    wanted = [law.logpdf(error) for law, error in zip(laws, residuals, strict=True)]
    np.testing.assert_allclose(errors.log_densities()[4], wanted, rtol=1e-7)
    np.testing.assert_allclose(errors[np.array([4, 0])].log_densities()[0], wanted, rtol=1e-7)
    cells = errors.by_cell(np.random.default_rng(0))[0][4].reshape(-1, CELLS)
    np.testing.assert_allclose(cells.sum(axis=1), wanted, rtol=1e-7)
    last_three = stats.multivariate_t(shape=np.exp(h[0]) * Sigma[-3:, -3:], df=nu).logpdf(residuals[0, -3:])
    assert cells[0, -3:].sum() == pytest.approx(last_three)


@every_noise
def test_later_dates_are_predicted_as_by_a_filter_on_a_fine_grid(whole, mle, noise):
    run, later = made_up_run(mle, noise), whole.rows.take(slice(mle.design.n, None))
    Sigma, h, nu, _ = dense(mle, run, 0, 1)
    residuals = whole.residuals(run.states[0, 1])[mle.design.n :].reshape(-1, CELLS)
    law = stats.multivariate_t(shape=Sigma, df=nu)
    wanted = law.logpdf(residuals)
    if noise.volatility == "stochastic":
        phi, sigma, level = (run.noise[name][0, 1] for name in ("phi", "sigma", "level"))
        grid = np.linspace(-6, 6, 1201)
        moves = stats.norm.pdf(grid[:, None], level + phi * (grid - level), sigma) / 100
        chances = stats.norm.pdf(grid, level + phi * (h[-1] - level), sigma) / 100
        for t, error in enumerate(residuals):
            joint = chances * law.pdf(error * np.exp(-grid / 2)[:, None]) * np.exp(-CELLS * grid / 2)
            wanted[t], chances = np.log(joint.sum()), moves @ joint / joint.sum()
    np.testing.assert_allclose(Errors.of_run(mle.design, run).log_densities(later)[1], wanted, atol=0.02)


@given(st.floats(-12, 12), st.sampled_from([1, 12, 400]), st.sampled_from([None, 2.5, 30.0]), st.floats(0.02, 1))
def test_one_step_of_the_filter_survives_any_surprise(surprise, cells, nu, sigma):
    one, squares = np.ones(1), np.array([cells * np.exp(surprise)])
    nu = None if nu is None else nu * one
    after, found = sizes.Volatility(0.9 * one, sigma * one, 0 * one, 0 * one, 0 * one).observe(squares, cells, nu)
    grid, step = np.linspace(-16, 16, 64001, retstep=True)
    logs = stats.norm.logpdf(grid, 0, sigma) + sizes.log_kernel(squares * np.exp(-grid), cells, nu) - cells * grid / 2
    assert found[0] == pytest.approx(logsumexp(logs) + np.log(step), abs=2e-3)
    assert after.mean[0] == pytest.approx(np.exp(logs - logsumexp(logs)) @ grid, abs=2e-3)


@every_noise
def test_future_errors_start_from_the_last_volatility_and_return_to_its_level(mle, noise):
    run = made_up_run(mle, noise)
    Sigma, h, nu, _ = dense(mle, run, 0, 0)
    drawn = Errors.of_run(mle.design, run)[:1].spaced(20000).future(12, np.random.default_rng(0))
    white = drawn.reshape(20000, 12, CELLS) @ np.linalg.cholesky(np.linalg.inv(Sigma))
    for step in (1, 12):
        size = 1 / (1 - 2 / nu)
        if noise.volatility == "stochastic":
            phi, sigma, level = (run.noise[name][0, 0] for name in ("phi", "sigma", "level"))
            variance = sigma**2 * (1 - phi ** (2 * step)) / (1 - phi**2)
            size *= np.exp(level + phi**step * (h[-1] - level) + variance / 2)
        np.testing.assert_allclose(np.cov(white[:, step - 1].T) / size, np.eye(CELLS), atol=0.07)


def test_rough_days_since_the_fit_widen_future_errors(whole, mle):
    errors = Errors.of_run(mle.design, made_up_run(mle, FLEXIBLE)).spaced(500)
    calm = whole.rows.take(slice(mle.design.n, None))
    rough = calm._replace(blocks=calm.blocks * np.array([1, 1, 20])[:, None, None])
    before, after = (np.abs(errors.future(1, np.random.default_rng(0), later)).mean() for later in (calm, rough))
    assert after > 1.5 * before


@every_noise
def test_the_models_own_errors_are_standardised_to_normal_ones(mle, noise, monkeypatch):
    errors = Errors.of_run(mle.design, made_up_run(mle, noise)).spaced(100)
    own = errors.replicates(np.random.default_rng(0))
    monkeypatch.setattr(type(mle.design.rows), "residuals", lambda *_: own)
    white = errors.whitened()
    assert stats.kstest((white**2).sum(axis=(2, 3)).ravel(), "chi2", (CELLS,)).pvalue > 1e-3
    np.testing.assert_allclose(np.cov(white.reshape(-1, CELLS).T), np.eye(CELLS), atol=0.08)
    # A cell's replicate is as likely to lie above it as below, and has the same spread.
    gaps = errors.by_cell(np.random.default_rng(1))[1]
    observed, new = own * mle.design.units.cell_scales, own * mle.design.units.cell_scales + gaps
    assert stats.ks_2samp(observed[..., 0, 0].ravel(), new[..., 0, 0].ravel()).pvalue > 1e-3


def test_the_free_terms_prior_follows_the_full_covariance(mle):
    run, spec = made_up_run(mle, FLEXIBLE), mle.design.spec
    priors, errors = bc.Priors(deterministic_scale=2, tails_scale=4), Errors.of_run(mle.design, run)
    terms, root = errors.log_prior_terms(priors), run.latent["precision_root"][0, 0]
    Sigma = np.linalg.inv(root @ root.T)
    constant = unpack(run.states[0, 0], spec).free.ravel()
    assert terms["free_terms"][0] == pytest.approx(stats.multivariate_normal.logpdf(constant, cov=4 * Sigma))
    assert terms["nu"][0] == pytest.approx(stats.gamma.logpdf(run.noise["nu"][0, 0] - 2, 2, scale=4))
    wider = replace(priors, deterministic_scale=3, tails_scale=9)
    gain = sum(errors.log_prior_terms(wider).values()) - sum(terms.values())
    np.testing.assert_allclose(errors.log_prior(wider) - errors.log_prior(priors), gain)
