from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
import scipy.stats
import xarray as xr
from helpers import TERMS, dense_log_likelihood, panel, seeds
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_cmar as bc
from bayes_cmar import errors
from bayes_cmar.bayes.modes import _group
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.search import Peak, Search
from bayes_cmar.core.blocks import state_size
from bayes_cmar.core.chart import Chart
from bayes_cmar.core.state import unpack
from bayes_cmar.data import quantities
from bayes_cmar.data.stated import hypothesis
from bayes_cmar.draws import Draws
from bayes_cmar.hypotheses.contours import breaches, contour_probability
from bayes_cmar.hypotheses.ratio import restricted_ratio


@pytest.fixture(scope="module")
def case():
    truth, X = panel(T=1000)
    return truth, bc.CMAR(X, (2, 1)).sample(500, tune=200, chains=2, seed=0, cores=1, progress=False)


def test_denmark_ratios_match_urca(data_dir):
    X = pd.read_csv(data_dir / "vector/denmark.csv")[["LRM", "LRY", "IBO", "IDE"]].to_numpy()[:, :, None]
    fit = bc.CMAR(X, (1, 1), deterministic="restricted_constant", seasons=4).fit_mle(seed=0)
    velocity = fit.test_restrictions(beta1=[{"r1": 1, "r2": -1}, {"r3": 1}, {"r4": 1}])
    only_money = fit.test_exogeneity("row", ["r2", "r3", "r4"])
    assert (velocity.df, only_money.df) == (1, 3)
    assert velocity.statistic == pytest.approx(0.0431709268, abs=1e-7)
    assert only_money.statistic == pytest.approx(6.660435821, abs=1e-7)


@pytest.mark.parametrize("deterministic", ["constant", "restricted_constant"])
def test_restricted_maximum_matches_a_generic_optimiser(deterministic):
    truth, X = panel(T=150, diff_lags=0, constant=False)
    known, G = truth.beta1[:, :1], np.column_stack([truth.alpha1, np.ones(4)])
    fit = bc.CMAR(X, (2, 1), diff_lags=0, deterministic=deterministic).fit_mle(seed=0)
    test, changes = fit.test_restrictions(known1=known, alpha1=G), np.diff(X, axis=0)

    def loss(x):
        psi, phi, alpha2, beta2, rho, *entries = np.split(x, [6, 10, 13, 16, 18, 28])
        gaps = np.column_stack([known, phi]).T @ X[:-1] @ beta2 + rho
        E = changes - (gaps @ (G @ psi.reshape(3, 2)).T)[..., None] * alpha2
        roots = [np.zeros((4, 4)), np.zeros((3, 3))]
        for root, values in zip(roots, entries, strict=True):
            root[np.tril_indices(len(root))] = values
        E = roots[0].T @ (E - E.mean(axis=0) * (deterministic == "constant")) @ roots[1]
        logs = sum(np.log(np.abs(np.diag(root))).mean() for root in roots)
        return (E**2).sum() / 2 - E.size * (logs - np.log(2 * np.pi) / 2)

    start = [np.eye(3, 2), truth.beta1[:, 1], truth.alpha2, truth.beta2, np.zeros(2)]
    start += [np.eye(d)[np.tril_indices(d)] / 2 for d in (4, 3)]
    best = scipy.optimize.minimize(loss, np.concatenate([np.ravel(part) for part in start]))
    assert test.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert test.statistic == pytest.approx(2 * (fit.log_likelihood + best.fun), abs=2e-3)


@settings(max_examples=8)
@given(seeds, st.sampled_from(TERMS), st.integers(0, 2), st.sampled_from([(2, 1), (2, 3), (3, 2)]))
def test_estimates_obey_the_restrictions_in_the_datas_units(seed, deterministic, k, ranks):
    rng, (truth, X) = np.random.default_rng(seed), panel(ranks=ranks, T=300, diff_lags=k, constant=False)
    units = 10.0 ** rng.uniform(-6, 6, (4, 1))
    H = np.column_stack([truth.beta1, rng.normal(size=4)])[:, :3]
    G = np.column_stack([truth.alpha1, rng.normal(size=4)])[:, :3]
    options = {"diff_lags": k, "deterministic": deterministic, "seasons": 4, "exog": rng.normal(size=(300, 1))}
    plain, scaled = (
        bc.CMAR(X * u, ranks, **options)
        .fit_mle(seed=0, starts=10)
        .test_restrictions(beta1=H / u, known1=H[:, :1] / u, alpha1=G * u)
        for u in (1.0, units)
    )
    assert scaled.statistic == pytest.approx(plain.statistic, abs=1e-4)
    beta, alpha = (plain.estimates[name].to_numpy() for name in ("beta1", "alpha1"))
    for inner, outer in ((beta, H), (H[:, :1], beta), (alpha, G)):
        assert scipy.linalg.subspace_angles(inner, outer).max() < 1e-7

    design, state = plain._problem.design, plain._ratio.null.state
    dense = dense_log_likelihood(design.parameters(state), X, options["exog"])
    assert plain.log_likelihood == pytest.approx(dense.sum())
    chart = Chart(state, design.spec)
    assert plain.df == len(chart.directions) - len(
        Chart(state, design.spec, restrictions=plain._restrictions).directions
    )
    assert breaches(state[None], design.spec, plain._restrictions)[0] == pytest.approx(
        np.zeros((1, plain.df)), abs=1e-7
    )


def test_bartlett_factor_predicts_the_mean_ratio_of_a_vector_model():
    # The factor is of first order in 1/n, so the sample must be long enough for the excess to be small.
    rng, known = np.random.default_rng(0), np.eye(4)[0]
    X = rng.normal(size=(6000, 401, 4))
    for t in range(1, 401):
        X[:, t] += X[:, t - 1] * [0.6, 1, 1, 1]
    levels, changes = (part - part.mean(axis=1, keepdims=True) for part in (X[:, :-1], np.diff(X, axis=1)))
    # The first column of each Q spans the known relation, so Johansen's ratio has a closed form.
    cosines = np.linalg.qr(levels).Q.mT @ np.linalg.qr(changes).Q
    best, stated = np.linalg.svdvals(cosines)[:, 0] ** 2, (cosines[:, 0] ** 2).sum(axis=1)
    ratios = 400 * np.log((1 - stated) / (1 - best))
    models = (bc.CMAR(x[..., None], (1, 1), diff_lags=0) for x in X[:30])
    tests = [model.fit_mle(seed=0, starts=2).test_vector("row", known) for model in models]
    assert [test.statistic for test in tests] == pytest.approx(ratios[:30], abs=1e-4)
    excess = np.mean([test.bartlett_factor for test in tests]) - 1
    assert excess == pytest.approx(ratios.mean() / 3 - 1, rel=0.3)
    plain, corrected = scipy.stats.chi2.sf(ratios[0] / np.array([1, tests[0].bartlett_factor]), 3)
    assert (tests[0].asymptotic_p_value, tests[0]._corrected_p_value) == pytest.approx((plain, corrected), abs=1e-4)


@pytest.mark.parametrize("deterministic", TERMS)
def test_bartlett_factor_ignores_units_and_which_side_is_the_rows(deterministic):
    X = panel(ranks=(3, 2), T=300, constant=False)[1]
    first, second = (
        bc.CMAR(levels, ranks, deterministic=deterministic).fit_mle(seed=0).test_exclusion(*excluded)
        for levels, ranks, excluded in ((X, (3, 2), ("row", "r1")), (X.mT * [1e-6, 1, 1e3, 1e6], (2, 3), ("col", "c1")))
    )
    assert first.bartlett_factor == pytest.approx(second.bartlett_factor, rel=1e-4)
    assert first.bartlett_factor > 1


def test_every_way_of_stating_a_vector_agrees(case):
    fit = case[1].mle
    by_label = fit.test_vector("col", {"c3": -1, "c1": 1})
    shuffled = pd.Series({"c3": -2.0, "c2": 0.0, "c1": 2.0}).rename_axis("col")
    assert by_label.hypothesis == "the column space contains c1 - c3"
    for other in ([1, 0, -1], shuffled, shuffled.to_frame(), shuffled.to_xarray()):
        assert fit.test_restrictions(beta2=other).statistic == pytest.approx(by_label.statistic, abs=1e-4)


def test_the_estimate_itself_is_not_rejected(case):
    fit = case[1].mle
    assert 0 <= fit.test_restrictions(known1=fit.beta1, alpha2=fit.alpha2).statistic < 1e-6


def test_least_squares_is_tested_by_the_likelihood(case):
    truth, post = case
    lse = bc.CMAR(post.data, (2, 1)).fit_lse(seed=0)
    first, second = (fit.test_vector("col", truth.beta2).statistic for fit in (lse, post.mle))
    assert first == pytest.approx(second, abs=1e-5)


def test_a_missed_peak_is_reported_and_used(case):
    truth, post = case
    fitted, stated = post._record.estimate, hypothesis(post._problem, {"beta2": truth.beta2})
    poor = post.mle.test_exclusion("col", "c1")._ratio.null.state
    value = fitted.design.log_likelihood(poor) - fitted.log_likelihood + fitted.best.value
    stuck = Estimate(fitted.design, "mle", Search([Peak(poor, value, converged=True)], 1, True))
    ratio = restricted_ratio(stuck, stated.restrictions, np.random.default_rng(0))
    with pytest.warns(errors.HigherLikelihoodWarning):
        test = bc.Fit(Draws.of_estimate(post._record.model, stuck, 0)).test_vector("col", truth.beta2)
    assert ratio.missed == pytest.approx(fitted.best.value - value, abs=1e-4)
    assert test.statistic == pytest.approx(post.mle.test_vector("col", truth.beta2).statistic, abs=1e-4)


@pytest.mark.slow
def test_contour_probability_matches_the_p_value_in_a_long_sample(case):
    truth, post = case
    for stated in ({"known1": truth.beta1[:, 0]}, {"beta2": truth.beta2}, {"alpha1": truth.alpha1}):
        test = post.test_restrictions(**stated)
        assert test.contour_probability == pytest.approx(test._corrected_p_value, abs=0.07)
    false = post.test_vector("col", [1, 1, 1])
    assert false.contour_probability == 0 and false.asymptotic_p_value < 1e-6 and false.p_value == 0.01
    assert false.angles.to_numpy() == pytest.approx(post.angles("col", np.ones(3)).to_numpy()[..., 0])
    assert "misses the hypothesis" in " ".join(repr(false).split()) and "<table" in false._repr_html_()


@pytest.mark.parametrize(("dims", "ranks"), [((2, 4), (1, 1)), ((6, 3), (5, 1)), ((6, 3), (3, 2))])
def test_an_almost_uniform_posterior_rules_nothing_out(dims, ranks):
    problem, rng = bc.CMAR(panel(dims, ranks, 100)[1], ranks)._problem, np.random.default_rng(0)
    states = rng.normal(size=(4000, state_size(problem.spec)))
    for side in unpack(states, problem.spec).sides:
        # The mean space then leans as far as it can towards the first row, which the hypotheses exclude.
        side.alpha[:, 0] *= 1.15
        side.beta[:, 0] *= 1.15
    without = np.eye(dims[0])[:, 1:]
    for stated in ({"beta1": without}, {"alpha1": without}, {"known1": without[:, 0]}, {"known2": np.eye(dims[1])[1]}):
        assert contour_probability(states, problem.spec, hypothesis(problem, stated).restrictions) > 0.5


def test_a_vague_relation_does_not_excuse_a_sharp_breach_by_another():
    problem, rng = bc.CMAR(panel((5, 3), (2, 1), 100)[1], (2, 1))._problem, np.random.default_rng(0)
    states = rng.normal(size=(4000, state_size(problem.spec)))
    beta = unpack(states, problem.spec).sides[0].beta
    beta[..., 0] = [0.1, 1, 0, 0, 0] + 0.005 * beta[..., 0]
    assert (
        contour_probability(states, problem.spec, hypothesis(problem, {"beta1": np.eye(5)[:, 1:]}).restrictions) < 0.01
    )


def test_each_mode_is_judged_on_its_own(case):
    truth, post = case
    spec, states = post._problem.spec, post._record.states.copy()
    unpack(states[1], spec).sides[1].beta[...] = np.roll(unpack(states[1], spec).sides[1].beta, 1, axis=1)
    run, modes = (
        replace(post._record.run, states=states),
        _group(states.reshape(1000, -1), spec, np.repeat([0, 1], 500)),
    )
    split = bc.Posterior(replace(post._record, states=states, run=run, found_modes=modes))
    with pytest.warns(errors.MultimodalityWarning):
        test = split.test_vector("col", truth.beta2)
    (table,) = test.summary().tables.values()
    assert table.contour_probability.to_list() == pytest.approx([test._corrected_p_value, 0], abs=0.1)
    assert test.contour_probability == pytest.approx(table.contour_probability.mean())


def test_the_p_value_is_the_bootstraps_whatever_the_workers():
    truth, X = panel((3, 2), (1, 1), T=600, setting="I")
    with pytest.warns(errors.SeparabilityWarning, match="Use p_value"):
        test = bc.CMAR(X, (1, 1)).fit_mle(seed=0).test_restrictions(beta1=truth.beta1, beta2=truth.beta2)
    one, two = (test.bootstrap(19, workers=count, progress=False) for count in (1, 2))
    assert one.replicates == pytest.approx(two.replicates)
    assert one.p_value == (1 + (one.replicates >= test.statistic).sum()) / 20
    assert 1 < one.replicates.mean() < 8
    assert test.p_value == pytest.approx((test.replicates >= test.statistic).mean(), abs=0.011)
    assert "wild-bootstrap p" in " ".join(repr(one).split())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.test_exclusion("row", "r11"), "Did you mean 'r1'"),
        (lambda fit: fit.test_exclusion("rows", "r1"), "side must be one of"),
        (lambda fit: fit.test_exclusion("row", []), "at least one row"),
        (lambda fit: fit.test_exogeneity("row", ["r1", "r2", "r3"]), "hypothesis about the rank"),
        (lambda fit: fit.test_vector("col", np.eye(3, 2)), "cannot contain 2"),
        (lambda fit: fit.test_vector("col", [1, -1]), "each of the 3 columns"),
        (lambda fit: fit.test_vector("col", [0, 0, 0]), "zero or linearly dependent"),
        (lambda fit: fit.test_vector("col", [1, np.nan, 0]), "missing"),
        (lambda fit: fit.test_vector("col", "c1"), "must hold numbers"),
        (lambda fit: fit.test_restrictions(), "at least one restriction"),
        (lambda fit: fit.test_restrictions(beta1=np.eye(4)), "nothing to test"),
        (lambda fit: fit.test_restrictions(beta1=np.ones((4, 2))), "linearly dependent"),
        (lambda fit: fit.test_restrictions(beta1=np.eye(4, 3), known1=np.ones(4)), "conflict"),
        (lambda fit: fit.test_vector("col", fit.beta2).contour_probability, "needs a posterior"),
        (lambda fit: bc.CMAR(fit.data, (0, 0)).fit_mle(seed=0).test_exclusion("row", "r1"), r"ranks \(0, 0\)"),
    ],
)
def test_bad_hypotheses_are_named(case, call, message):
    with pytest.raises(errors.SpecificationError, match=message):
        call(case[1].mle)


def test_excluded_weights_are_exactly_zero():
    fit = bc.CMAR(panel(T=200)[1], (2, 1)).fit_mle(seed=0)
    estimates = fit.test_restrictions(beta1=np.eye(4)[:, 1:], alpha2=np.eye(3)[:, ::2]).estimates
    assert not estimates.beta1.sel(row="r1").any() and not estimates.alpha2.sel(col="c2").any()


def test_a_design_with_restrictions_is_estimated_under_them(case):
    truth, post = case
    given = {"beta1": np.eye(4)[:, 1:], "alpha2": truth.alpha2}
    test, problem = post.mle.test_restrictions(**given), post._problem
    found = estimate(replace(problem.design, restrictions=hypothesis(problem, given).restrictions), seed=1)
    assert found.log_likelihood == pytest.approx(test.log_likelihood, abs=1e-6)
    assert found.log_likelihood < post.mle.log_likelihood - 1
    xr.testing.assert_allclose(quantities.labelled(problem, found.state), test.estimates, atol=1e-4)
