from dataclasses import replace

import limits
import numpy as np
import pytest
from helpers import jacobian, panel
from numpy.testing import assert_allclose
from scipy.stats import kstest

import bayes_cmar as bc
from bayes_cmar.classical.brownian import BrownianLaw
from bayes_cmar.classical.separability import separability_test
from bayes_cmar.errors import SeparabilityWarning, SpecificationError
from bayes_cmar.support.parallel import Workers


def theta_covariance(fit, weight, Sigma):
    """Ξ / T for vec(Π) and vec(Γ), from the paper's dense H⁻¹ E(W K⁻¹ Σ K⁻¹ W') H⁻¹ with its δ vectors."""
    p, X = fit.parameters, fit.data.to_numpy()
    names = ["alpha1", "alpha2", "B1", "B2"]
    sizes = [getattr(p, name).size for name in names]

    def products(theta):
        parts = np.split(theta, np.cumsum(sizes)[:-1])
        q = replace(p, **{n: part.reshape(getattr(p, n).shape) for n, part in zip(names, parts, strict=True)})
        return np.stack([np.kron(q.A1, q.A2), np.kron(q.B1[0], q.B2[0])])

    regressors = np.stack([X[1:-1], X[1:-1] - X[:-2]], axis=1).reshape(len(X) - 2, 2, -1)
    regressors -= regressors.mean(axis=0)
    theta = np.concatenate([getattr(p, name).ravel() for name in names])
    slopes = jacobian(products, theta)
    W = np.einsum("zbij,tbj->tzi", slopes, regressors) @ weight
    deltas = [theta * np.repeat(np.arange(4) == i, sizes) for i in (0, 2)]
    H = (W @ np.linalg.inv(weight) @ W.mT).sum(axis=0) + sum(np.outer(delta, delta) for delta in deltas)
    Xi = np.linalg.solve(H, np.linalg.solve(H, (W @ Sigma @ W.mT).sum(axis=0)).T)
    return np.sqrt(np.einsum("zbij,zy,ybij->bij", slopes, Xi, slopes))


@pytest.mark.parametrize(
    ("method", "law", "setting"), [("mle", "conditional", "II"), ("mle", "sandwich", "I"), ("lse", "limit", "I")]
)
def test_short_run_standard_errors_equal_the_papers_dense_formula(method, law, setting):
    truth = bc.random_parameters((4, 2), (2, 1), setting=setting, seed=0)
    if setting == "I":
        factor = np.random.default_rng(0).normal(size=8)
        truth = replace(truth, Sigma=truth.Sigma + 10 * np.outer(factor, factor))
    fit = getattr(bc.CMAR(bc.simulate(truth, 6000, seed=1), (2, 1)), f"fit_{method}")(seed=0)
    K = np.kron(fit.Sigma1, fit.Sigma2) if method == "mle" else np.eye(8)
    Sigma = K if law == "conditional" else np.cov(fit.residuals.to_numpy().reshape(-1, 8).T)
    expected = theta_covariance(fit, np.linalg.inv(K), Sigma)
    assert_allclose(fit.standard_error("Gamma", law=law).to_numpy().reshape(8, 8), expected[1], rtol=0.1)
    # Beta's own error, of order 1/T, shows only in the entries of Π that are nearly zero.
    large = expected[0] > np.median(expected[0])
    assert_allclose(fit.standard_error("Pi", law=law).to_numpy().reshape(8, 8)[large], expected[0][large], rtol=0.1)


@pytest.mark.parametrize(
    ("dims", "ranks", "count"), [((4, 3), (1, 1), 1), ((4, 3), (2, 1), 2), ((4, 3), (2, 2), 4), ((4, 1), (2, 1), 2)]
)
def test_a_trend_identifies_r1_r2_directions(dims, ranks, count):
    fit = bc.CMAR(panel(dims, ranks)[1], ranks).fit_mle(seed=0)
    assert fit.limit_errors(5).sizes["trend_direction"] == count
    flat = bc.CMAR(fit.data, ranks, deterministic="none").fit_mle(seed=0)
    assert len(BrownianLaw(flat._record.laws.linear).directions[1]) == 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "lse"])
def test_the_limit_law_matches_monte_carlo(method):
    truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    case = limits.Case(replace(truth, D=4 * truth.D), method)
    table = limits.compare(case, {500: 60, 2000: 150}, 0, Workers(1), draws=1500)
    assert table["KS p"].min() > 0.002
    assert_allclose(table["rate"], [-1, -1, -1.5], atol=0.3)


@pytest.mark.parametrize("law", ["sandwich", "limit", "residual", "wild"])
def test_every_law_agrees_with_the_conditional_one_on_easy_data(law):
    fit = bc.CMAR(panel((3, 2), (1, 1), T=800, largest_root=0.5)[1], (1, 1)).fit_mle(seed=0)
    tree = fit.draws(law, draws=150, workers=1, progress=False)
    assert tree["posterior"]["B1"].dims == ("chain", "draw", "lag", "row", "row_bis")
    for name in ("A2", "B2", "Sigma2"):
        assert_allclose(tree["posterior"][name].std(("chain", "draw")), fit.standard_error(name), rtol=0.3)
    ends = fit.interval("D", law=law, draws=150)
    assert ((ends.sel(bound="lower") < fit.D) & (ends.sel(bound="upper") > fit.D)).all()


def test_a_bootstrap_does_not_depend_on_the_workers():
    model = bc.CMAR(panel((3, 2), (1, 1), T=200)[1], (1, 1))
    serial, parallel = (model.fit_lse(seed=0).draws("wild", draws=6, workers=n, progress=False) for n in (1, 2))
    assert serial.equals(parallel)


def test_least_squares_refuses_the_mixed_normal_law():
    with pytest.raises(SpecificationError, match="not mixed normal"):
        bc.CMAR(panel()[1], (2, 1)).fit_lse(seed=0).interval("beta1", law="conditional")


def test_separability_has_its_size_under_heavy_tails_and_is_stated_when_rejected():
    rng = np.random.default_rng(0)
    p_values = [
        separability_test(rng.normal(size=(300, 4, 3)) / np.sqrt(rng.chisquare(4, (300, 1, 1)))).p_value
        for _ in range(300)
    ]
    assert kstest(p_values, "uniform").pvalue > 0.01
    model = bc.CMAR(panel(setting="I")[1], (2, 1))
    with pytest.warns(SeparabilityWarning):
        post = model.sample(200, seed=0, progress=False)
    for result in (post, post.mle, post.compare_asymptotic(), model.fit_lse(seed=0)):
        assert "SeparabilityWarning" in str(result.summary())


def test_a_sample_too_short_for_the_asymptotics_is_flagged():
    with pytest.warns(bc.errors.ShortSampleWarning, match="reversion times"):
        bc.CMAR(panel(T=100)[1], (2, 1)).fit_mle(seed=0)
    assert not bc.CMAR(panel(T=1000)[1], (2, 1)).fit_mle(seed=0).warnings


def test_an_explosive_estimate_warns_and_still_gives_finite_intervals():
    truth = bc.random_parameters((3, 2), (1, 1), diff_lags=0, seed=0)
    X = bc.simulate(replace(truth, alpha1=-0.1 * truth.alpha1), 300, seed=0)
    with pytest.warns(bc.errors.StabilityWarning):
        fit = bc.CMAR(X, (1, 1)).fit_lse(seed=0)
    assert np.isfinite(fit.interval("projector1", draws=50)).all()
