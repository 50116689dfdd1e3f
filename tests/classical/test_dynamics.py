"""The lag dynamics that a fit leaves, and the bootstraps that use them."""

import numpy as np
import pytest
from helpers import panel, random_design, seeds, specs
from hypothesis import given, settings

import bayes_cmar as bc
from bayes_cmar.classical.bootstrap import resample
from bayes_cmar.classical.dynamics import leftover_dynamics, response, stable_dynamics
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.search import rough_maximum
from bayes_cmar.core.design import Design
from bayes_cmar.core.simulation import continue_path, draw_errors
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import unpack


def test_the_model_and_its_leftovers_add_up_to_the_true_dynamics():
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 0.1, (6, 6)) + np.diag(rng.uniform(0, 0.4, 6)), np.diag(rng.uniform(-0.3, 0.3, 6))
    changes = rng.normal(size=(8000, 6))
    for t in range(2, len(changes)):
        changes[t] += first @ changes[t - 1] + second @ changes[t - 2]
    design = Design.of(changes.cumsum(axis=0).reshape(-1, 2, 3), Spec((2, 3), (0, 0)))
    state, scales = estimate(design, seed=0).state, design.units.cell_scales.ravel()
    found, (one, two) = leftover_dynamics(design, state).coefficients, unpack(state, design.spec).sides
    found[0] += np.kron(one.B[0], two.B[0])
    expected = [first, second, *np.zeros((3, 6, 6))]
    np.testing.assert_allclose(found * scales[:, None] / scales, expected, atol=0.06)


@settings(max_examples=10)
@given(specs(), seeds)
def test_without_leftovers_a_replicate_is_the_models_own_path(spec, seed):
    design = random_design(spec, np.random.default_rng(seed))
    state = estimate(design, seed=0, starts=2).state
    none = leftover_dynamics(design, state).damped(0.0)
    own, other = (resample(design, state, "wild", np.random.default_rng(0), given).X for given in (None, none))
    np.testing.assert_allclose(other, own, rtol=1e-6, atol=1e-6 * np.abs(own).max())


def test_explosive_leftovers_are_damped():
    changes = np.random.default_rng(0).normal(size=(300, 2, 2))
    for t in range(2, 300):
        changes[t] += 1.06 * changes[t - 2]
    design = Design.of(changes.cumsum(axis=0), Spec((2, 2), (0, 0), 0))
    state, impulse = estimate(design, seed=0).state, np.eye(299, 4)
    raw, damped = (
        np.abs(response(design, state, f(design, state).coefficients, impulse)).max()
        for f in (leftover_dynamics, stable_dynamics)
    )
    assert damped < raw / 30


def test_a_rough_search_reaches_the_peak():
    design = Design.of(panel()[1], Spec((4, 3), (2, 1)))
    top = rough_maximum(design.moments, np.random.default_rng(0), 4)[0]
    assert top == pytest.approx(estimate(design, seed=0).best.value, abs=0.01)


@pytest.mark.parametrize("law", ["sandwich", "wild"])
def test_a_one_date_dummy_is_as_uncertain_as_one_error(law):
    fit = bc.CMAR(panel((3, 2), (1, 1), 200, largest_root=0.5)[1], (1, 1), exog=np.arange(200) == 185).fit_mle(seed=0)
    draws = fit.draws(law, draws=40, workers=1, progress=False)["posterior"]["exog"]
    assert float((draws.std(("chain", "draw")) / fit.residuals.std("time")).mean()) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("turn", [np.asarray, np.matrix_transpose])
def test_bands_for_a_tight_spread_have_their_true_width(turn):
    gap, rng = np.array([[1.0], [-1.0]]), np.random.default_rng(0)
    truth = bc.Parameters(
        alpha1=-0.15 * gap, beta1=gap, alpha2=np.eye(3), beta2=np.eye(3), Sigma1=1 + 0.005**2 * gap @ gap.T
    )
    X = bc.simulate(truth, 120, seed=1).to_numpy()
    fit = bc.CMAR(turn(X), turn(np.ones((1, 3))).shape).fit_mle(seed=0)
    true = continue_path(truth, X, draw_errors(truth, 4 * 2000, rng).reshape(-1, 4, 2, 3))
    widths = [(gap[:, 0] @ paths).std(axis=0).mean(axis=1) for paths in (turn(fit.forecast(4).to_numpy()[0]), true)]
    assert widths[0] == pytest.approx(widths[1], rel=0.25)


@pytest.mark.slow
def test_the_wild_interval_for_the_term_spread_agrees_with_its_test(data_dir):
    countries = ["USA", "GERMANY", "FRANCE", "UNITED KINGDOM", "CANADA", "JAPAN"]
    path = data_dir / "macro/GVAR_Country_Data_1979Q2-2019Q4.xls"
    fit = bc.CMAR(bc.read(path, cols_from="sheet", rows=["y", "Dp", "r", "lr"], cols=countries), (2, 6)).fit_mle(seed=0)
    lower, upper = fit.interval("beta1", law="wild", c=["r", "Dp"], draws=99).sel(row="lr", relation1=1)
    assert lower < -1 < upper and fit.test_vector("row", {"r": 1, "lr": -1}).p_value > 0.05


def test_a_panel_with_more_cells_than_dates_keeps_errors_to_resample():
    X = np.random.default_rng(0).normal(size=(50, 6, 8)).cumsum(axis=0)
    design = Design.of(X, Spec((6, 8), (0, 0), seasons=12))
    found = leftover_dynamics(design, estimate(design, seed=0, starts=2).state)
    assert found.innovations.std() > 0.8 * found.residuals.std()
