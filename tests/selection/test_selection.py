"""The grid, the bootstrap tests and the recommendation."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import TERMS, quarterly, vecm
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.vector_ar.vecm import coint_johansen

import bayes_cmar as bc
from bayes_cmar import errors
from bayes_cmar.bayes.evidence import Evidence
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.simulation import path_from
from bayes_cmar.core.spec import Spec
from bayes_cmar.selection.findings import evidence_table, evidence_warnings, reason, selection_warnings
from bayes_cmar.selection.grid import FIRST, NONE, chance_charge, decide, fit_grid, recommend
from bayes_cmar.selection.rank_tests import Bootstrap, Null, RankTest, embedded, sequential_test
from bayes_cmar.support.parallel import Workers

pytestmark = pytest.mark.filterwarnings("ignore:Casting complex")
REJECTED = RankTest([FIRST], np.array([50.0]), np.zeros((99, 1)), 0.01, True)
ACCEPTED = RankTest([FIRST], np.array([5.0]), np.full((10, 1), 9.0), 1.0, False)
WILD = Bootstrap("wild", 19, 0.05, Workers(1))


panel = partial(quarterly, T=300, largest_root=0.7)


def select(X, **options):
    return bc.select_ranks(X, **{"replicates": 19, "seed": 0, "workers": 1, "progress": False} | options)


@pytest.fixture(scope="module")
def X():
    return panel((3, 4), (1, 2))


@pytest.fixture(scope="module")
def chosen(X):
    return select(X, diff_lags=range(3))


def test_finds_the_ranks_and_the_lags(chosen):
    assert (chosen.best, chosen.diff_lags) == ((1, 2), 1)
    assert chosen.tests.index.tolist() == [(0, 0, 1, 1), (0, 0, 1, 4), (0, 0, 3, 1), (0, 0, 3, 4)]
    assert chosen.p_value == 0.05
    assert chosen.evidence is None
    assert "ranks (1, 2)" in str(chosen.summary())
    assert "ranks (1, 2)" in chosen._repr_html_()


@pytest.mark.parametrize(("k", "ranks"), [(0, (2, 1)), (1, (0, 0)), (2, (1, 3))])
def test_cells_are_ordinary_fits_on_the_common_dates(X, chosen, k, ranks):
    fit = bc.CMAR(X[2 - k :], ranks, diff_lags=k).fit_mle(seed=1)
    expected = [fit.log_likelihood, fit.n_parameters, fit.aic, fit.hq, fit.bic]
    assert chosen.criteria.loc[(k, *ranks)].tolist() == pytest.approx(expected, abs=1e-5)


def test_one_column_gives_johansens_likelihoods_and_statistics():
    X = panel((4, 1), (2, 1))
    selection, y = select(X, tests="trace"), X.to_numpy()[..., 0]
    expected = [vecm(y, r, 1, "constant").llf for r in range(5)]
    assert selection.criteria["log_likelihood"].tolist() == pytest.approx(expected, abs=1e-6)
    trace = selection.tests.xs(4, level="against_r1")
    assert trace["statistic"].tolist() == pytest.approx(coint_johansen(y, 0, 1).lr1, abs=1e-5)
    assert trace["rejected"].tolist()[:2] == [True, True]
    assert selection.best == (2, 1)


@pytest.mark.slow
def test_replicates_follow_the_tabulated_law():
    """With no deterministic terms, the 95% point of the largest-eigenvalue statistic for 3 series is 17.8."""
    y = np.random.default_rng(0).standard_normal((400, 3, 1)).cumsum(axis=0)
    null = Null.of(fit_grid(Design.of(y, Spec((3, 1), FIRST, 0, "none")), [0], 0)[0][NONE])
    rngs = np.random.default_rng(1).spawn(300)
    ratios = np.array([null.chance_gain([FIRST], "wild", rng) for rng in rngs])
    assert (ratios > coint_johansen(y[..., 0], -1, 1).cvm[0, 1]).mean() == pytest.approx(0.05, abs=0.035)


@settings(max_examples=8)
@given(st.sampled_from(TERMS), st.sampled_from([(2, 4), (3, 2), (1, 3)]), st.booleans(), st.integers(0, 999))
def test_the_likelihood_never_falls_as_a_rank_or_the_lags_grow(deterministic, dims, extras, seed):
    rng = np.random.default_rng(seed)
    walks = rng.standard_t(4, (45, *dims)).cumsum(axis=0) * 10.0 ** rng.integers(-6, 7, (dims[0], 1))
    spec = Spec(dims, dims, 1, deterministic, 4 if extras else None, int(extras))
    grid = fit_grid(Design.of(walks, spec, rng.standard_normal((45, spec.n_exog))), [0, 1], seed)
    for ranks, fit in grid[1].items():
        below = [other for pair, other in grid[1].items() if np.less_equal(pair, ranks).all()] + [grid[0][ranks]]
        for other in below:
            assert fit.log_likelihood > other.log_likelihood - 1e-6
            start = embedded(other.state, other.design.spec, fit.design.spec)
            assert fit.design.log_likelihood(start) == pytest.approx(other.log_likelihood, abs=0.01)


@pytest.mark.parametrize("deterministic", TERMS)
def test_a_nested_fit_is_a_start_from_which_one_climb_goes_up(X, deterministic):
    fits = fit_grid(Design.of(X.to_numpy(), Spec((3, 4), (2, 2), 1, deterministic)), [1], 0)[1]
    for small, large in ((NONE, FIRST), (FIRST, (1, 2)), (FIRST, (2, 1))):
        start = embedded(fits[small].state, fits[small].design.spec, fits[large].design.spec)
        climbed = estimate(fits[large].design, starts=1, extra=[start])
        assert climbed.log_likelihood > fits[small].log_likelihood + 0.01


@given(st.integers(0, 10**6), st.sampled_from([(19, 0.05), (99, 0.05), (99, 0.2), (499, 0.05)]))
def test_stopping_early_never_changes_the_verdict(seed, setting):
    (limit, level), rng = setting, np.random.default_rng(seed)
    made, statistic = rng.random(limit), 1 - 3 * level * rng.random()
    test = sequential_test([FIRST], np.array([statistic]), made[:, None], limit, level)
    assert test.rejected == ((made >= statistic).sum() + 1 <= level * (limit + 1)) == (test.p_value <= level)


@pytest.mark.parametrize("scales", [[1], pytest.param([1, 10, 100], marks=pytest.mark.slow)])
def test_sequential_p_values_are_uniform_and_save_work(scales):
    draws = np.random.default_rng(0).chisquare(5, (1000, 100, len(scales))) * scales
    tests = [sequential_test([FIRST] * len(scales), row[-1], row[:-1], 99, 0.05) for row in draws]
    for level in (0.05, 0.2, 0.5):
        share = np.mean([test.p_value <= level for test in tests])
        assert share == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / 1000))
    assert np.mean([len(test.replicates) for test in tests]) < 40


def bursting(ranks, seed):
    """A 2 × 4 panel whose errors are eight times as large in its last dates."""
    model, shocks = (bc.random_parameters((2, 4), ranks, constant=False, seed=seed), np.random.default_rng(seed))
    noise = shocks.standard_normal((300, 2, 4)) * np.where(np.arange(300) > 270, 8, 1)[:, None, None]
    return path_from(model, np.zeros((2, 2, 4)), noise)


@pytest.mark.slow
def test_a_burst_of_volatility_fools_bic_but_not_the_recommendation():
    selections = [select(bursting(NONE, seed), max_ranks=FIRST) for seed in range(5)]
    assert sum(s.criteria["bic"].idxmin() != (1, 0, 0) for s in selections) >= 4
    assert sum(s.best != NONE for s in selections) <= 1


def test_the_charge_rises_with_untidy_errors_and_stops_spurious_higher_ranks():
    grids = [fit_grid(Design.of(bursting(FIRST, seed), Spec((2, 4), (2, 4))), [1], 0)[1] for seed in range(5)]
    plain = [recommend(fits, True, 0.0, {}) for fits in grids]
    choices = [recommend(fits, True, chance_charge(Null.of(fits[NONE]), WILD, 0), {}) for fits in grids]
    assert sum(choice.ranks != FIRST for choice in plain) >= 3
    assert sum(choice.ranks == FIRST for choice in choices) >= 4


def test_tests_can_veto_and_gaussian_errors_pay_hannan_and_quinns_charge(X):
    fits = fit_grid(Design.of(X.to_numpy(), Spec((3, 4), (2, 2))), [1], 0)[1]
    assert chance_charge(Null.of(fits[NONE]), WILD, 0) < 1.1 * 2 * np.log(np.log(298))
    assert recommend(fits, False, 0.0, {}).ranks == NONE
    assert recommend(fits, True, 0.0, {(FIRST, (1, 2)): REJECTED}).ranks == (1, 2)
    assert recommend(fits, True, 0.0, {(FIRST, (1, 2)): ACCEPTED}).ranks == FIRST


def test_the_scores_that_decide_follow_from_the_criteria_and_are_plotted(chosen):
    criteria, scores = chosen.criteria.loc[1], chosen.scores
    added = (criteria - criteria.loc[NONE]).drop(NONE)
    unknowns = added["n_parameters"] + [r1 * r2 for r1, r2 in added.index]
    assert scores["score"].tolist() == pytest.approx(
        (2 * added["log_likelihood"] - scores["charge"] * unknowns).tolist()
    )
    assert scores["score"][chosen.best] > scores["score"].max() - 1
    assert [text.get_text() for text in chosen.plot().axes[1].texts] == [f"{score:.0f}" for score in scores["score"]]


def test_it_says_when_the_bootstraps_disagree_and_names_a_rival_of_full_rank():
    fits = fit_grid(Design.of(panel((2, 3), (1, 2)).to_numpy(), Spec((2, 3), (2, 3))), [1], 0)[1]
    decision = decide(fits, "first", WILD, 0)
    assert "Ranks (1, 3) mean the same relation in every column" in reason(fits, decision, WILD)

    def depends(decision):
        return any("depends on the bootstrap" in str(warning) for warning in selection_warnings(fits, decision, WILD))

    poor = replace(decision.choice, scores=dict.fromkeys(decision.choice.scores, -1.0))
    assert "no ranks gain more than chance" in str(selection_warnings(fits, replace(decision, choice=poor), WILD))
    assert not depends(decision) and depends(replace(decision, second=ACCEPTED))


@pytest.mark.slow
def test_lags_that_are_not_kronecker_are_not_taken_for_cointegration():
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        changes, own = rng.normal(size=(116, 3, 4)) + 2 * rng.normal(size=(116, 3, 1)), rng.uniform(0, 0.8, (3, 4))
        for t in range(1, 116):
            changes[t] += own * changes[t - 1]
        found.append(select((changes + 1).cumsum(axis=0), max_ranks=FIRST).best != NONE)
    assert sum(found) <= 4


@pytest.mark.slow
def test_steps_and_evidence_agree_with_the_truth():
    X = panel((2, 2), (1, 2), diff_lags=0, largest_root=0.6)
    selection = select(X, diff_lags=0, tests="steps", law="residual", evidence=True, draws=200)
    assert selection.best == selection.evidence["probability"].idxmax() == (1, 2)
    assert selection.tests["rejected"][[(0, 0, 1, 1), (1, 1, 1, 2)]].all()
    assert len(selection.tests) == 8
    assert "The most probable ranks are (1, 2)" in " ".join(selection.summary().findings)
    assert [ax.get_title()[:3] for ax in selection.plot().axes] == ["Is ", "If ", "Pos"]


def test_results_depend_on_neither_workers_nor_units():
    X, options = panel((2, 3), NONE, T=80, diff_lags=0), {"diff_lags": 0, "replicates": 39}
    one = select(X, **options)
    pd.testing.assert_frame_equal(one.tests, select(X, **options, workers=2).tests, check_exact=True)
    pd.testing.assert_frame_equal(one.tests, select(X * np.array([1e-6, 1, 1e6]), **options).tests, atol=1e-4)


def test_warns_when_the_grid_is_too_small(X):
    with pytest.warns(errors.RankWarning, match=r"above \(2, 2\) were not tried"):
        select(X, max_ranks=(2, 2))


def test_a_short_panel_gets_the_ranks_that_it_can_bear():
    spec = Spec((2, 5), FIRST, 0, "none")
    X = np.random.default_rng(0).standard_normal((spec.min_dates, 2, 5)).cumsum(axis=0)
    _, *largest = select(X, diff_lags=0, deterministic="none").criteria.index.max()
    assert replace(spec, ranks=largest).min_dates <= len(X) < replace(spec, ranks=(2, 5)).min_dates
    with pytest.raises(errors.DataError, match="max_ranks"):
        select(X, diff_lags=0, deterministic="none", max_ranks=(2, 5))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *[("max_ranks", value) for value in ((0, 0), (4, 1), 2)],
        *[("diff_lags", value) for value in ([], [1, -1], 1.5)],
        *[("replicates", 10), ("level", 5), ("law", "limit"), ("tests", "all"), ("priors", {}), ("draws", 0)],
        ("noise", "wild"),
    ],
)
def test_a_bad_option_is_named(X, option, value):
    with pytest.raises(errors.SpecificationError, match=option):
        select(X, **{option: value})


def test_the_oecd_grid_has_the_known_optima(data_dir):
    table = select(bc.read(data_dir / "macro/oecd_3x4_long.csv"), max_ranks=(2, 2)).criteria.loc[1]
    found = table["log_likelihood"][[(1, 1), (1, 2), (2, 2)]]
    assert found.tolist() == pytest.approx([3279.514, 3287.055, 3291.961], abs=1e-3)


@pytest.mark.slow
def test_the_papers_window_passes_bic_but_shows_no_cointegration(data_dir):
    path = data_dir / "french/25_Portfolios_BEME_OP_5x5_daily.csv"
    X = bc.read(path, returns="percent", start="2021-07-01", end="2022-06-30")
    with pytest.warns(errors.SeparabilityWarning):
        selection = select(X, max_ranks=FIRST, replicates=99)
    assert (selection.best, selection.criteria["bic"].idxmin()) == (NONE, (1, 1, 1))
    assert selection.tests["replicates"].item() < 99


@pytest.mark.slow
def test_the_papers_window_has_no_evidence_of_a_relation_once_its_errors_are_modelled(data_dir):
    path = data_dir / "french/25_Portfolios_BEME_OP_5x5_daily.csv"
    X = bc.read(path, returns="percent", start="2021-07-01", end="2022-06-30")
    selection = select(X, max_ranks=FIRST, evidence=True, draws=100)
    assert selection.evidence["probability"][FIRST] < 0.9
    assert "own lags, a full covariance" in " ".join(selection.summary().findings)


def test_no_cointegration_has_half_of_the_prior_and_a_stuck_ladder_is_named():
    trips = {(0, 0): 5, (1, 1): 5, (1, 2): 0}
    table = evidence_table({ranks: Evidence(np.zeros(3), np.full(3, 0.1), n) for ranks, n in trips.items()})
    assert table["probability"].tolist() == pytest.approx([0.5, 0.25, 0.25])
    (warning,) = evidence_warnings(table, list(trips))
    assert isinstance(warning, bc.errors.EffectiveSampleSizeWarning)
    assert "ranks (1, 2)," in str(warning)
    assert not evidence_warnings(table, [NONE, FIRST])
