"""The draw of the missing cells, against a dense formula, statsmodels' smoother and NUTS."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import panel, random_design, seeds, specs, standard_gaps
from hypothesis import given, settings
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import bayes_cmar as bc
from bayes_cmar.bayes.noise.holes import missing_scales
from bayes_cmar.bayes.noise.ladders import NoisyLadders
from bayes_cmar.bayes.noise.mean_kernels import regression
from bayes_cmar.bayes.noise.missing_kernels import change_from, completed, conditional_law, effects_of
from bayes_cmar.bayes.noise.replica_kernels import replica_of
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.missing import FirstLevels
from bayes_cmar.core.simulation import deterministic_terms
from bayes_cmar.core.spec import Spec


def hide(X, rng):
    """A late start, a second level, a ragged end, holes and a whole date."""
    flat = X.reshape(len(X), -1).copy()
    flat[rng.random(flat.shape) < 0.1] = np.nan
    flat[:7, 0] = flat[1, -1] = flat[-3:, -1] = flat[12] = np.nan
    return flat.reshape(X.shape)


class Fixed:
    """Parameters, a full covariance and weights for the dates, in a replica whose missing cells are anywhere."""

    def __init__(self, spec, seed):
        rng, p = np.random.default_rng(seed), spec.n_cells
        whole = random_design(spec, rng, T=24)
        self.design = design = whole.with_data(hide(whole.X, rng))
        self.state = draw_prior(bc.Priors(deterministic_scale=1, restricted_scale=1), spec, rng)
        self.ladders = NoisyLadders(Target(design, bc.Priors()), self.state[None], np.ones(1), rng, 1)
        self.replica = replica = replica_of(self.ladders.states[0, 0], self.ladders.layout)
        replica.root[...] = np.linalg.cholesky(np.cov(rng.normal(size=(p, 3 * p + 5))).reshape(p, p))
        replica.weights[: design.n], replica.missing[...] = (
            rng.gamma(3, 1 / 3, design.n),
            rng.normal(size=len(design.missing)),
        )
        self.now = design.roughly_filled.X.flat[design.missing] + replica.missing * missing_scales(design)

    def errors(self, state):
        errors = self.design.completed(self.now).rows.residuals(state, self.design.spec)
        return np.pad(errors.reshape(len(errors), -1).T, ((0, 0), (0, self.design.spec.n_free))).copy("C")

    def ours(self, other=None, power=1.0):
        """The mean and covariance in the data's units. `other` is the anchor's state."""
        other, sizes, holes = self.state if other is None else other, sizes_of(self.design.spec), self.ladders.holes[0]
        holes = holes._replace(anchor=effects_of(self.ladders.surface.into_frame(other), sizes, holes))
        effects, scales = effects_of(self.replica.state, sizes, holes), missing_scales(self.design)
        law = conditional_law(self.replica, holes, effects, self.errors(self.state), self.errors(other), power)
        shocks = np.eye(len(scales) + 1, len(scales), -1)
        mean, *others = (scales * change_from(*(part.copy() for part in law), shock, holes) for shock in shocks)
        return self.now + mean, (others - mean).T @ (others - mean)

    def system(self, state):
        """The autoregression in levels, its intercepts and its errors' covariances, with the cells row by row."""
        design, p = self.design, self.design.parameters(state)
        cells, scales, t = design.spec.n_cells, design.units.cell_scales.ravel(), np.arange(p.diff_lags + 1, 24)
        Gammas = [-np.eye(cells) - np.kron(p.A1, p.A2), *map(np.kron, p.B1, p.B2), np.zeros((cells, cells))]
        Sigma = np.linalg.inv(self.replica.root @ self.replica.root.T) * np.outer(scales, scales)
        intercepts = deterministic_terms(p, t, design.exog[t], design.season[t]).reshape(len(t), -1)
        return np.diff(Gammas, axis=0), intercepts, Sigma / self.replica.weights[: design.n, None, None]

    def first(self):
        """The prior mean and covariance of the first levels, oldest first."""
        prior, count = FirstLevels.of(self.design.X), self.design.spec.diff_lags + 1
        t = np.arange(count)
        covariance = np.kron(np.ones((count, count)), np.diag(prior.sd**2))
        covariance += np.kron(np.minimum.outer(t, t), np.diag(prior.change_sd**2))
        return (prior.mean + t[:, None] * prior.drift).ravel(), covariance

    def dense(self, *shares):
        """From the precision of the whole panel, under a product of powers of likelihoods."""
        (mean, covariance), X, p = self.first(), self.design.X.ravel(), self.design.spec.n_cells
        precision, slope = np.zeros((X.size, X.size)), np.zeros(X.size)
        precision[: mean.size, : mean.size], slope[: mean.size] = (
            np.linalg.inv(covariance),
            np.linalg.solve(covariance, mean),
        )
        for state, power in shares:
            Phis, intercepts, Sigmas = self.system(state)
            row = np.hstack([*-Phis[::-1], np.eye(p)])
            for t, (intercept, Sigma) in enumerate(zip(intercepts, Sigmas, strict=True)):
                span, weighted = slice(t * p, t * p + row.shape[1]), power * np.linalg.solve(Sigma, row).T
                precision[span, span] += weighted @ row
                slope[span] += weighted @ intercept
        hidden = np.isnan(X)
        covariance = np.linalg.inv(precision[np.ix_(hidden, hidden)])
        return covariance @ (slope - precision @ np.nan_to_num(X))[hidden], covariance


def assert_same_law(found, expected):
    sd = np.sqrt(np.diag(expected[1]))
    np.testing.assert_allclose(found[0] / sd, expected[0] / sd, atol=1e-6)
    np.testing.assert_allclose(found[1] / np.outer(sd, sd), expected[1] / np.outer(sd, sd), atol=1e-6)


@settings(max_examples=20)
@given(specs(), seeds)
def test_the_conditional_law_is_the_dense_one(spec, seed):
    fixed = Fixed(spec, seed)
    assert_same_law(fixed.ours(), fixed.dense((fixed.state, 1.0)))


def test_a_warm_rung_mixes_the_likelihoods_of_its_state_and_its_anchor():
    spec = Spec((4, 3), (2, 1), 2, "restricted_constant", drifting=(1,))
    fixed, other = Fixed(spec, 0), draw_prior(bc.Priors(restricted_scale=1), spec, np.random.default_rng(1))
    assert_same_law(fixed.ours(other, 0.3), fixed.dense((fixed.state, 0.3), (other, 0.7)))


@pytest.mark.parametrize("spec", [Spec((4, 3), (2, 1), 2, "restricted_trend", 4, 1), Spec((2, 4), (1, 2), 0)], ids=str)
def test_the_conditional_law_is_that_of_statsmodels_smoother(spec):
    fixed, p, count = Fixed(spec, 3), spec.n_cells, spec.diff_lags + 1
    (Phis, intercepts, Sigmas), X = fixed.system(fixed.state), fixed.design.X.reshape(24, p)
    # The state is the last k + 1 levels, oldest first. All are observed at the first date, and then the newest.
    endog, size = np.hstack([X[i : len(X) - count + 1 + i] for i in range(count)]), count * p
    endog[1:, :-p] = np.nan
    smoother = KalmanSmoother(size, size, p, design=np.eye(size), selection=np.eye(size)[:, -p:])
    smoother.bind(endog)
    smoother["transition"] = np.vstack([np.eye(size)[p:], np.hstack(Phis[::-1])])
    smoother["state_intercept"] = np.pad(intercepts.T, ((size - p, 0), (0, 1)))
    smoother["state_cov"] = np.concatenate([Sigmas, Sigmas[:1]]).transpose(1, 2, 0)
    smoother.initialize_known(*fixed.first())
    found, (mean, covariance) = smoother.smooth(), fixed.ours()
    dates, cells = np.divmod(fixed.design.missing, p)
    for t in range(len(endog)):
        if (own := (dates >= t) & (dates < t + count)).any():
            places = (dates[own] - t) * p + cells[own]
            theirs = found.smoothed_state[places, t], found.smoothed_state_cov[..., t][np.ix_(places, places)]
            assert_same_law((mean[own], covariance[np.ix_(own, own)]), theirs)


@settings(max_examples=10)
@given(specs(), seeds)
def test_a_replica_sees_the_panel_and_the_anchor_with_its_own_values(spec, seed):
    fixed = Fixed(spec, seed)
    own = completed(fixed.ladders.series[0], fixed.ladders.holes[0], fixed.replica)
    without_free = fixed.state.copy()
    without_free[fixed.ladders.layout.free :] = 0.0
    errors = regression(fixed.replica.state, sizes_of(spec), own.variables, 0)[2]
    np.testing.assert_allclose(errors, fixed.errors(without_free), atol=1e-8)
    anchor = fixed.errors(fixed.ladders.target.moments.with_free(fixed.state))
    np.testing.assert_allclose(own.anchor[:, : fixed.design.n], anchor[:, : fixed.design.n], atol=1e-8)


def test_the_band_grows_with_the_missing_values_and_not_with_the_dates():
    def size(T):
        design = random_design(Spec((4, 3), (2, 1)), np.random.default_rng(0), T)
        design.X[10:20, 0] = np.nan
        start = draw_prior(bc.Priors(), design.spec, np.random.default_rng(0))
        holes = NoisyLadders(
            Target(replace(design), bc.Priors()), start[None], np.ones(1), np.random.default_rng(0), 1
        ).holes[0]
        return holes.offsets[-1] + len(holes.offsets)

    assert size(40) == size(400) <= 30 * 9


@pytest.mark.slow
@pytest.mark.parametrize("noise", [bc.Noise(), bc.Noise(tails="student")], ids=["paper", "student"])
def test_tempering_agrees_with_nuts_on_the_graph(noise):
    X = hide(panel((3, 2), (1, 1), 120, largest_root=0.5)[1], np.random.default_rng(0))
    model = bc.CMAR(X, (1, 1), missing="impute", noise=noise)
    runs = [model.sample(500, sampler=sampler, seed=0, progress=False) for sampler in ("tempering", "nuts")]
    assert [post.sampler for post in runs] == ["tempering", "nuts"]
    values = [post.imputed().to_numpy()[..., np.isnan(X)] for post in runs]
    for pair in (values, *([post.draws(name) for post in runs] for name in ("projector1", "projector2", "Pi"))):
        assert standard_gaps(*pair).max() < 4.5
        np.testing.assert_allclose(*(np.std(np.asarray(drawn), axis=(0, 1)) for drawn in pair), rtol=0.2)


@pytest.mark.slow
def test_the_graph_has_the_missing_cells_as_a_variable():
    import pymc as pm

    X = hide(panel((3, 2), (1, 1), 120, largest_root=0.5)[1], np.random.default_rng(0))
    graph = bc.CMAR(X, (1, 1), missing="impute").to_pymc()
    assert graph["X_unobserved"] in graph.free_RVs and graph["X_observed"] in graph.observed_RVs
    fixed = pm.do(graph, {"X_unobserved": np.zeros(np.isnan(X).sum())})
    drawn = pm.draw(fixed["X_observed"], random_seed=0)
    assert drawn.shape == (np.isfinite(X).sum(),)
    np.testing.assert_allclose(drawn[:3], X[np.isfinite(X)][:3], atol=1e-12)


def test_a_steep_trend_does_not_trap_the_chains_at_the_rough_fills_peak():
    """The levels grow to thousands of errors, along a curve that a random walk fills badly."""
    rng, t = np.random.default_rng(0), np.arange(120)
    X = np.zeros((120, 2, 2))
    for i in t[1:]:
        X[i] = X[i - 1] + rng.standard_normal((2, 2))
        X[i, 0] += 0.06 * (X[i - 1, 0] - 2 * X[i - 1, 1]) + 1
    hidden = rng.random(X.shape) < 0.08
    hidden[[0, 1, -1]] = False
    model = bc.CMAR(np.where(hidden, np.nan, X), (1, 2), missing="impute")
    drawn = model.sample(100, tune=50, chains=2, seed=0, progress=False).imputed().to_numpy()[..., hidden]
    assert np.abs(X).max() > 1000 and np.sqrt(np.mean((drawn.mean(axis=(0, 1)) - X[hidden]) ** 2)) < 1.5
