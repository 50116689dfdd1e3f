from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import TERMS, dense_log_likelihood, panel, seeds, vecm
from hypothesis import given, settings
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.subspaces import principal_angles
from bayes_cmar.errors import DataError, MultimodalityWarning, NotLevelsWarning, OptimisationWarning, SpecificationError


@pytest.mark.parametrize("deterministic", TERMS)
@pytest.mark.parametrize("k", [0, 1, 3])
@pytest.mark.parametrize("extras", [False, True])
def test_a_single_column_equals_statsmodels(deterministic, k, extras):
    X = panel((4, 1), (2, 1), T=200)[1][:, :, 0]
    exog = np.random.default_rng(0).normal(size=(200, 2)) if extras else None
    model = bc.CMAR(X, (2, 1), diff_lags=k, deterministic=deterministic, seasons=4 if extras else None, exog=exog)
    fit = model.fit_mle(seed=0)
    peer = vecm(X, 2, k, deterministic, exog=exog, seasons=4 * extras)

    def close(ours, theirs):
        assert_allclose(np.asarray(ours).reshape(np.shape(theirs)), theirs, atol=1e-6, rtol=0)

    close(fit.log_likelihood, peer.llf)
    close(model.fit_johansen().log_likelihood, peer.llf)
    close(fit.estimate("beta1", c=np.eye(4, 2)), peer.beta)
    close(fit.estimate("Pi"), peer.alpha @ peer.beta.T)
    close(fit.estimate("Gamma").transpose("row", "lag", ...), peer.gamma)
    close(fit.Sigma1 * fit.Sigma2.item(), peer.sigma_u)
    close(fit.residuals, peer.resid)
    if deterministic != "none":
        close(fit.D, peer.alpha @ peer.const_coint.T if deterministic == "restricted_constant" else peer.const)
    if deterministic == "restricted_trend":
        close(fit.estimates["trend"], peer.alpha @ peer.lin_trend_coint.T)
    if extras:
        close(fit.estimates["exog"][..., 0].T, peer.exog_coefs)


def test_standard_errors_approach_statsmodels():
    X = panel((4, 1), (1, 1), T=3000)[1][:, :, 0]
    X = X[:, np.argsort(-np.abs(panel((4, 1), (1, 1))[0].beta1[:, 0]))]
    fit, peer = bc.CMAR(X, (1, 1)).fit_mle(seed=0), vecm(X, 1, 1, "constant")
    # statsmodels leaves out the covariance between beta and the rest, which vanishes as T grows.
    assert_allclose(fit.standard_error("beta1", c="r1")[1:], peer.stderr_beta[1:], rtol=0.03)
    assert_allclose(fit.standard_error("Gamma").squeeze(), peer.stderr_gamma, rtol=0.03)


def test_johansen_equals_statsmodels_on_a_matrix():
    X = panel((3, 2), (2, 1), T=300)[1]
    fit = bc.CMAR(X, (2, 1)).fit_johansen()
    peer = vecm(X, 2, 1, "constant")
    assert_allclose(fit.log_likelihood, peer.llf)
    Pi = fit.alpha.to_numpy().reshape(6, 2) @ fit.beta.to_numpy().reshape(6, 2).T
    assert_allclose(Pi, peer.alpha @ peer.beta.T, atol=1e-8)


def test_denmark_matches_urca(data_dir):
    X = pd.read_csv(data_dir / "vector/denmark.csv")[["LRM", "LRY", "IBO", "IDE"]]
    fit = bc.CMAR(X, (1, 1), deterministic="restricted_constant", seasons=4).fit_mle(seed=0)
    assert_allclose(fit.estimate("beta1", c="LRM")[:, 0], [1, -1.032948826, 5.206918662, -4.215879390], atol=1e-6)
    alpha = fit.estimate("Pi").sel(row_bis="LRM").squeeze()
    assert_allclose(alpha, [-0.212954944, 0.115022042, 0.023177240, 0.029411088], atol=1e-6)
    assert_allclose(fit.D.squeeze() / alpha, -6.059931700, atol=1e-6)
    assert_allclose(fit.estimates["rho"] / fit.beta1.sel(row="LRM") / fit.beta2, -6.059931700, atol=1e-6)


def test_finland_matches_urca(data_dir):
    model = bc.CMAR(pd.read_csv(data_dir / "vector/finland.csv"), (1, 1), seasons=4)
    beta = model.fit_mle(seed=0).estimate("beta1", c="lrm1")[:, 0]
    assert_allclose(beta, [1, -0.9763252348, -7.0910749487, -7.0191096687], atol=1e-6)
    assert_allclose(model.fit_johansen().trace_statistics, [76.134702, 37.645526, 11.003043, 3.110626], atol=1e-5)


@pytest.mark.parametrize(("ranks", "best"), [((1, 1), 3279.514), ((1, 2), 3287.055), ((2, 2), 3291.961)])
def test_oecd_optima(data_dir, ranks, best):
    with pytest.warns(MultimodalityWarning):
        fit = bc.CMAR(bc.read(data_dir / "macro/oecd_3x4_long.csv"), ranks).fit_mle(seed=0)
    assert fit.log_likelihood == pytest.approx(best, abs=0.01)
    assert fit.peaks["log_likelihood"][0] == pytest.approx(fit.log_likelihood)
    assert fit.peaks.sizes["peak"] > 5
    assert (np.diff(fit.peaks["gap"]) > 0).all()


def test_daily_optima(data_dir):
    X = bc.read(data_dir / "french/25_Portfolios_BEME_OP_5x5_daily.csv", returns="percent", start="2014")
    for row in pd.read_csv(data_dir / "optima.csv").itertuples():
        fit = bc.CMAR(X.sel(time=slice(row.start, row.end)), (1, 1)).fit_mle(seed=0)
        assert fit.log_likelihood == pytest.approx(row.log_likelihood, abs=0.01)


@pytest.mark.parametrize("deterministic", TERMS)
@pytest.mark.parametrize("method", ["mle", "lse"])
def test_no_small_change_improves_the_dense_objective(deterministic, method):
    X = panel(T=120)[1]
    fit = getattr(bc.CMAR(X, (2, 1), deterministic=deterministic), f"fit_{method}")(seed=0)
    assert fit.converged
    assert_allclose(dense_log_likelihood(fit.parameters, X).sum(), fit.log_likelihood)
    best = fit.parameters if method == "mle" else replace(fit.parameters, Sigma1=np.eye(4), Sigma2=np.eye(3))
    top, rng = dense_log_likelihood(best, X).sum(), np.random.default_rng(0)
    restricted = deterministic.startswith("restricted")
    for name in (
        ["beta1", "beta2", "B1", "B2"] + ["alpha1", "alpha2"] * (not restricted) + ["Sigma1"] * (method == "mle")
    ):
        change = 1e-5 * rng.normal(size=getattr(best, name).shape)
        change = change + change.T if name == "Sigma1" else change
        for sign in (1, -1):
            assert dense_log_likelihood(replace(best, **{name: getattr(best, name) + sign * change}), X).sum() < top


@settings(max_examples=8)
@given(seeds)
@pytest.mark.parametrize("deterministic", TERMS)
def test_the_mle_follows_transposition_permutation_and_units(deterministic, seed):
    rng, X = np.random.default_rng(seed), panel(ranks=(2, 1), constant=False)[1]
    fit = bc.CMAR(X, (2, 1), deterministic=deterministic).fit_mle(seed=0)
    rows, cols = rng.permutation(4), rng.permutation(3)
    s1, s2 = 10.0 ** rng.choice([-6, 0, 6], 4), 10.0 ** rng.choice([-6, 0, 6], 3)
    cells = np.outer(s1, s2)
    other = bc.CMAR((X[:, rows][:, :, cols] * cells).transpose(0, 2, 1), (1, 2), deterministic=deterministic).fit_mle(
        seed=1
    )
    assert other.log_likelihood + 398 * np.log(cells).sum() == pytest.approx(fit.log_likelihood, abs=1e-6)
    assert principal_angles(other.beta2.to_numpy() * s1[:, None], fit.beta1.to_numpy()[rows]).max() < 1e-6
    assert principal_angles(other.beta1.to_numpy() * s2[:, None], fit.beta2.to_numpy()[cols]).max() < 1e-6
    Pi = other.estimate("Pi").to_numpy().transpose(1, 0, 3, 2) / cells[:, :, None, None] * cells
    assert_allclose(Pi, fit.estimate("Pi").to_numpy()[np.ix_(rows, cols, rows, cols)], atol=1e-7)
    assert_allclose(other.D.to_numpy().T / cells, fit.D.to_numpy()[np.ix_(rows, cols)], atol=1e-6)


@pytest.mark.parametrize("ranks", [(1, 1), (2, 2)])
def test_a_strong_trend_does_not_slow_convergence(ranks):
    truth = bc.random_parameters((4, 3), ranks, seed=0)
    fit = bc.CMAR(bc.simulate(replace(truth, D=20 * truth.D), 4000, seed=0), ranks).fit_mle(seed=0)
    assert fit.converged
    assert fit.convergence["sweeps"] + fit.convergence["newton_steps"] < 100
    assert fit.convergence["starts"] < 60
    assert principal_angles(fit.beta1.to_numpy(), truth.beta1).max() < 0.01


def test_criteria_and_relations():
    X = panel()[1]
    fit = bc.CMAR(X, (2, 1)).fit_mle(seed=0)
    count = (12 + 5 - 1) + (16 + 9 - 1) + 12 + (10 + 6 - 1)
    penalties = np.array([2, np.log(398), 2 * np.log(np.log(398))])
    assert_allclose([fit.aic, fit.bic, fit.hq], -2 * fit.log_likelihood + count * penalties)
    assert_allclose(fit.relations(), fit.beta1.to_numpy().T @ X @ fit.beta2.to_numpy())


def test_too_few_starts_are_flagged():
    with pytest.warns(OptimisationWarning, match="2 starts were too few"):
        bc.CMAR(panel()[1], (2, 1)).fit_mle(seed=0, starts=2)


def changed(index, value):
    X = panel()[1].copy()
    X[index] = value(X) if callable(value) else value
    return X


@pytest.mark.parametrize(
    ("X", "options", "error", "message"),
    [
        (changed((5, 1, 2), np.nan), {}, DataError, r"r2.*c3"),
        (changed((5, 1, 2), np.inf), {}, DataError, r"r2.*c3"),
        (changed(np.s_[:, 0, 1], 2.0), {}, DataError, r"r1.*c2"),
        (changed(np.s_[:, 0, 1], lambda X: X[:, 3, 2]), {}, DataError, r"r4.*c3"),
        (changed(np.s_[:, 3], lambda X: X[:, 0] + X[:, 1]), {}, DataError, "these rows .*: r1, r2, r4"),
        (
            changed(np.s_[:, 0, 0], lambda X: X[:, 1, 1] - X[:, 2, 2]),
            {},
            DataError,
            r"\(r1, c1\), \(r2, c2\), \(r3, c3\)",
        ),
        (panel(T=8)[1], {}, DataError, r"at least 1\d dates, and the panel has 8"),
        (panel()[1], {"exog": np.ones(400)}, DataError, "constant or collinear"),
        (panel()[1], {"ranks": (5, 1)}, SpecificationError, "row rank can be at most 4"),
        (panel()[1], {"ranks": (0, 1)}, SpecificationError, r"Use \(0, 0\)"),
        (panel()[1], {"ranks": 1}, SpecificationError, "must be a pair"),
        (panel()[1], {"diff_lags": 1.5}, SpecificationError, "diff_lags must be a whole number"),
        (panel()[1], {"deterministic": "trend"}, SpecificationError, "'restricted_trend', not 'trend'"),
    ],
)
def test_bad_input_is_named(X, options, error, message):
    with pytest.raises(error, match=message):
        bc.CMAR(X, **({"ranks": (2, 1)} | options))


def test_returns_are_flagged():
    with pytest.warns(NotLevelsWarning):
        bc.CMAR(np.diff(panel()[1], axis=0), (1, 1))


def test_planned_starts_that_agree_do_not_end_the_search(data_dir):
    design = bc.CMAR(bc.read(data_dir / "macro/oecd_3x4_long.csv"), (1, 2))._problem.design
    for lower in estimate(design, seed=0).peaks[1:3]:
        assert estimate(design, seed=0, extra=[lower.state]).search.n_starts > 8


def test_the_search_does_not_depend_on_the_cores():
    model = bc.CMAR(np.random.default_rng(0).normal(size=(200, 4, 3)).cumsum(axis=0), (1, 1))
    one, three = (model.fit_mle(seed=0, cores=cores) for cores in (1, 3))
    assert one.peaks.sizes["peak"] > 1
    assert one.peaks.identical(three.peaks) and one.convergence.equals(three.convergence)
