from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from helpers import jacobian, panel, random_design, seeds, specs
from hypothesis import given, settings
from scipy.stats import kstest, rankdata
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import adfuller

import bayes_cmar as bc
from bayes_cmar.checks.stationarity import _fitted_spreads, _table, unit_root_test
from bayes_cmar.classical.error_tests import kurtosis_test, volatility_test
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.mean_tests import OmittedRegressors
from bayes_cmar.classical.outcome import sequential_tail
from bayes_cmar.classical.unit_roots import dickey_fuller, regression
from bayes_cmar.core.chart import Chart
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.core.simulation import draw_errors
from bayes_cmar.core.spec import Spec

T = 1000


def diagnose(X, ranks=(2, 1), **options):
    return bc.CMAR(X, ranks, **options).fit_mle(seed=0, starts=10).diagnose()


def violating(check, rng):
    truth, X = panel(T=T, setting="I" if check == "separability" else "II")
    errors = draw_errors(truth, T - 2, rng)
    if check == "autocorrelation":
        errors[2:] += 0.3 * errors[:-2]
    elif check == "heavy tails":
        errors /= np.sqrt(rng.chisquare(5, (T - 2, 1, 1)))
    elif check == "volatility clustering":
        errors *= 1 + 0.3 * np.sin(np.arange(T - 2) / 10)[:, None, None]
    elif check == "Kronecker short run":
        errors[1:] += rng.uniform(-0.5, 0.5, (4, 3)) * errors[:-1]
    elif check == "Kronecker long run":
        X[:, 0, 0] += 0.2 * X[:, 1, 1]
        return X
    elif check == "stationarity":
        truth = replace(truth, alpha1=truth.alpha1 * [1, 0])
    X = bc.simulate(truth, T, errors=errors).to_numpy()
    return X.cumsum(axis=0) if check == "roots" else X


@pytest.fixture(scope="module")
def sound():
    return bc.CMAR(panel(T=T)[1], (2, 1)).sample(100, tune=100, chains=2, seed=0, cores=1, progress=False)


def test_a_true_model_passes_from_a_fit_and_a_posterior(sound, tmp_path):
    sound.save(tmp_path / "fit.nc")
    point, posterior = sound.mle.diagnose(), bc.load(tmp_path / "fit.nc").diagnose()
    assert point.passed.to_list() == posterior.passed.to_list() == [True] * 8
    assert posterior.equals(sound.diagnose())
    assert "posterior predictive" in posterior.test["heavy tails"]
    assert posterior.p_value["roots"] == sound.probability_i1


@pytest.mark.parametrize(
    "check",
    [
        "autocorrelation",
        "heavy tails",
        "volatility clustering",
        "separability",
        "Kronecker short run",
        "Kronecker long run",
        "stationarity",
        "roots",
    ],
)
def test_each_check_fires_on_data_that_violate_it(check):
    assert not diagnose(violating(check, np.random.default_rng(0))).passed[check]


def test_a_regressors_passing_effect_does_not_make_random_walks_look_stationary():
    rng, passes = np.random.default_rng(0), 0
    for _ in range(10):
        z = rng.normal(size=401)
        X = rng.normal(size=(400, 4, 3)).cumsum(axis=0) + 50 * z[1:, None, None] * rng.normal(size=(4, 3))
        design = Design.of(X, Spec((4, 3), (1, 1), n_exog=1), np.diff(z)[:, None])
        passes += unit_root_test(design, estimate(design, seed=0, starts=10).state, 19, rng).outcome.p_value <= 0.05
    assert passes <= 2


def test_units_do_not_matter(sound):
    scaled = diagnose(sound.data * np.outer([1e-6, 1, 1e3, 1e6], [1e-3, 1, 10]))
    assert scaled.statistic.to_numpy() == pytest.approx(sound.mle.diagnose().statistic.to_numpy(), rel=1e-3)


@pytest.mark.parametrize(
    ("dims", "ranks", "dates", "k", "skipped"),
    [
        ((4, 1), (2, 1), 200, 1, {"separability", "Kronecker short run", "Kronecker long run"}),
        ((4, 3), (0, 0), 200, 0, {"stationarity", "Kronecker short run", "Kronecker long run"}),
        ((4, 3), (4, 1), 200, 2, set()),
        ((7, 6), (1, 1), 40, 1, {"Kronecker long run"}),
    ],
)
def test_checks_that_cannot_run_say_why(dims, ranks, dates, k, skipped):
    table = diagnose(panel(dims, ranks, dates, diff_lags=k)[1], ranks, diff_lags=k)
    assert set(table.index[table.passed.isna()]) == skipped
    assert set(table.index[table.meaning.str.startswith("Not run")]) == skipped


@settings(max_examples=15)
@given(specs(), seeds)
def test_every_specification_is_checked(spec, seed):
    design = random_design(spec, np.random.default_rng(seed), T=80)
    options = {"diff_lags": spec.diff_lags, "deterministic": spec.deterministic, "seasons": spec.seasons}
    table = diagnose(design.X, spec.ranks, exog=design.exog if spec.n_exog else None, **options)
    ran = table[table.passed.notna()].drop("roots")
    assert ran.p_value.between(0, 1).all() and np.isfinite(ran.statistic).all() and len(ran) >= 3


@settings(max_examples=10)
@given(specs(), seeds)
def test_score_statistic_matches_dense_projection(spec, seed):
    rng = np.random.default_rng(seed)
    design = random_design(spec, rng)
    state, n, p = estimate(design, "lse", seed=0, starts=2).state, design.n, spec.n_cells
    chart, omitted = Chart(state, spec), OmittedRegressors(design, state)
    moves = chart.directions[chart.select("beta1", "beta2", "rho", "alpha", "B")]

    def errors(x):
        return omitted.partial(whitened_residuals(state + x @ moves, spec, design.rows)).ravel()

    J, z = jacobian(errors, np.zeros(len(moves))).reshape(-1, n * p).T, errors(np.zeros(len(moves)))
    x, Q = omitted.partial(rng.normal(size=(n, 3))), np.linalg.qr(J).Q
    dated = scipy.linalg.block_diag(*z.reshape(n, p, 1))
    parts = np.kron(x.T, np.eye(p)) @ (dated - Q @ Q.T @ dated)
    G = parts.T @ parts
    leverage = ((Q.T @ dated) ** 2).sum(axis=0) / (dated**2).sum(axis=0)
    leverage += np.diag(design.rows.free @ np.linalg.pinv(design.rows.free))
    null = G / np.sqrt(np.outer(*[np.maximum(1 - leverage, 0.1)] * 2))
    expected = (G.sum() - np.trace(null)) / np.sqrt(4 * (np.triu(null, 1) ** 2).sum())
    assert omitted.test(x, "").statistic == pytest.approx(expected, abs=1e-4)


def test_autocorrelation_p_values_are_uniform_under_changing_volatility():
    rng, truth, found = np.random.default_rng(0), panel(setting="I")[0], []
    scales = 1 + 3 * (np.arange(198) % 40 < 8)[:, None, None]
    for _ in range(60):
        X = bc.simulate(truth, 200, errors=scales * draw_errors(truth, 198, rng)).to_numpy()
        design = Design.of(X, Spec((4, 3), (2, 1)))
        found.append(OmittedRegressors(design, estimate(design, seed=0, starts=2).state).autocorrelation().p_value)
    assert kstest(found, "uniform").pvalue > 0.001


def test_kurtosis_p_values_are_uniform_for_any_covariance():
    rng = np.random.default_rng(0)
    mix = rng.normal(size=(12, 12))
    found = [kurtosis_test((rng.normal(size=(200, 12)) @ mix).reshape(-1, 4, 3)).p_value for _ in range(500)]
    assert kstest(found, "uniform").pvalue > 0.001


def test_volatility_and_unit_root_statistics_match_statsmodels():
    z = np.random.default_rng(0).normal(size=(300, 4, 3))
    expected = acorr_ljungbox(rankdata((z**2).sum(axis=(1, 2))), [10]).iloc[0].to_list()
    assert volatility_test(z)[:2] == pytest.approx(expected)
    y = z[:, 0, :1].cumsum(axis=0)
    assert dickey_fuller(regression(y, np.ones((299, 1)), 2, np.ones(299)), 1)[0] == pytest.approx(
        adfuller(y, 2, autolag=None, result_object=False)[0]
    )


def test_unit_root_law_matches_mackinnon_for_a_known_vector_and_is_stricter_for_a_search(monkeypatch):
    # The tables are for dates that count equally.
    monkeypatch.setattr("bayes_cmar.checks.stationarity.date_weights", lambda white: np.ones(len(white)))
    rng, points = np.random.default_rng(0), []
    for dims, count in (((1, 1), 4000), ((4, 1), 500), ((4, 3), 200)):
        design = Design.of(rng.normal(size=(600, *dims)).cumsum(axis=0), Spec(dims, (1, 1), 0, "restricted_constant"))
        state = estimate(design, seed=0, starts=2).state
        points.append(_table(design, state, _fitted_spreads(design, state), count, rng).critical_value.item())
    assert mackinnonp(points[0], "c", N=1) == pytest.approx(0.05, abs=0.015)
    assert mackinnonp(points[1], "c", N=4) < 0.06 and points[2] < points[1] - 0.5


def test_sequential_p_value_holds_its_level():
    rng = np.random.default_rng(0)
    found = np.array([sequential_tail(draws[0], draws[1:], 15)[0] for draws in rng.normal(size=(4000, 100))])
    assert [(found <= level).mean() for level in (0.05, 0.3)] == pytest.approx([0.05, 0.3], abs=0.02)


def test_at_full_rank_each_column_gets_its_own_verdict_however_the_panel_is_turned():
    rng = np.random.default_rng(0)
    common, gaps = rng.normal(size=(300, 4)).cumsum(axis=0), rng.normal(size=(300, 4))
    for t in range(1, 300):
        gaps[t] += [0.6, 0.6, 0.6, 1] * gaps[t - 1]
    X = np.stack([common + gaps, common / 10], axis=1)
    fit, turned = bc.CMAR(X, (1, 4)).fit_mle(seed=0), bc.CMAR(X.mT, (4, 1)).fit_mle(seed=0)
    tables = fit.test_stationarity(), fit.test_stationarity(row=[1, -10]), turned.test_stationarity(col=[1, -10])
    for table in tables:
        assert table.stationary.to_list() == [True, True, True, False, True] and table.index[-1] == "together"
    assert tables[1].statistic.to_numpy() == pytest.approx(tables[2].statistic.to_numpy(), abs=1e-3)
    assert not fit.test_stationarity(row=[1, 0]).stationary.iloc[-1]
    assert fit.test_stationarity(row=[1, -10], col={"c1": 1}).stationary.to_list() == [True]
    check = fit.diagnose().loc["stationarity"]
    assert check.passed and "4 columns, of which 3 pass" in check.test
    with pytest.raises(bc.errors.SpecificationError, match="one set of weights"):
        fit.test_stationarity(row=np.eye(2))
