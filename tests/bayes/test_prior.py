"""The prior's density and draws, against independent formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import kv, softmax

import bayes_cmar as bc
from bayes_cmar.bayes.convergence import monitored
from bayes_cmar.bayes.prior.density import Split, log_prior, log_prior_terms
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import identify, unpack


@given(st.floats(-2, 6), st.floats(-2, 6), st.integers(-60, 60))
def test_split_integral_is_a_bessel_function(log_u, log_v, excess):
    u, v = np.exp([[log_u], [log_v]])
    expected = np.log(kv(excess / 2, np.sqrt(u * v))) + excess / 4 * np.log(v / u)
    assert Split(u, v, excess).log_integral == pytest.approx(expected, abs=1e-5)


def test_reweighted_prior_draws_match_direct_ones():
    spec, rng, old = Spec((4, 2), (2, 1), 1, "restricted_trend"), np.random.default_rng(0), bc.Priors()
    new = bc.Priors(
        adjustment_scale=0.4,
        lag_scale=0.43,
        restricted_scale=8,
        deterministic_scale=90,
        covariance_scale=0.08,
        covariance_df=2.3,
    )
    first, second = (identify(np.array([draw_prior(p, spec, rng) for _ in range(2500)]), spec) for p in (old, new))
    weights = softmax(log_prior(first, spec, new) - log_prior(first, spec, old))

    def features(states):
        _, rho, free, (one, two) = unpack(states, spec)
        sizes = [values for name, values in monitored(states, spec, first[0]).items() if "size" in name]
        parts = rho, one.mT @ free[:, 0] @ two, one[:, -1, -1] / one[:, 0, 0]
        return np.log([*sizes, *(np.linalg.norm(part.reshape(2500, -1), axis=1) for part in parts)])

    error = features(second).std(axis=1) * np.sqrt(weights @ weights + 1 / 2500)
    target = features(second).mean(axis=1)
    assert (np.abs(features(first) @ weights - target) < 3.5 * error).all()
    assert (np.abs(features(first).mean(axis=1) - target) > 3.5 * error)[:5].all()


@pytest.mark.parametrize("spec", [Spec((3, 2), (2, 1), 2, "restricted_trend", 2), Spec((3, 1), (1, 1), 1, "none")])
def test_the_log_prior_is_scipys_averaged_over_each_split_of_scale(spec):
    priors = bc.Priors(adjustment_scale=0.7, lag_scale=0.3, restricted_scale=2, deterministic_scale=3, covariance_df=3)
    state = identify(draw_prior(priors, spec, np.random.default_rng(0)), spec)
    (one, two), rho, free, roots = unpack(state, spec)
    grid = np.linspace(-5, 5, 1001)

    def entries(factor, variance):
        if len(factor) == 1:
            return stats.chi(100, scale=np.sqrt(4 * variance / 100)).logpdf(abs(factor.item())) - np.log(2)
        return stats.norm.logpdf(factor, scale=np.sqrt(variance / len(factor))).sum()

    def wishart(Sigma, scale):
        return stats.invwishart.logpdf(Sigma, len(Sigma) + 3, scale * np.eye(len(Sigma)))

    def averaged(density, first, second, setting, sizes):
        logs = np.array([density(np.exp(s) * first, setting) + density(np.exp(-s) * second, setting) for s in grid])
        return softmax(logs + (sizes[0] - sizes[1]) * grid) @ logs

    expected = {
        "alpha": averaged(entries, one.alpha, two.alpha, 0.7, (one.alpha.size, two.alpha.size)),
        "B": sum(averaged(entries, a, b, 0.3, (a.size, b.size)) for a, b in zip(one.B, two.B, strict=True)),
        "Sigma": averaged(wishart, roots.Sigma(0), roots.Sigma(1), 0.1**0.5, [d * (d + 1) / 2 for d in spec.dims]),
    }
    if spec.n_free:
        expected["rho"] = stats.norm(0, 2).logpdf(rho).sum()
        expected["free_terms"] = (
            stats.matrix_normal(rowcov=9 * roots.Sigma(0), colcov=roots.Sigma(1)).logpdf(free).sum()
        )
    found = {name: term.item() for name, term in log_prior_terms(state[None], spec, priors).items()}
    assert found == pytest.approx(expected, abs=1e-4)
