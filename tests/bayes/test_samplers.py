from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import TERMS, panel, standard_gaps, target_of
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_t

import bayes_cmar as bc
from bayes_cmar import errors
from bayes_cmar.bayes import sampling
from bayes_cmar.bayes.modes import find_modes
from bayes_cmar.bayes.target import LocalPosterior
from bayes_cmar.checks import doubts
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.laws import Laws
from bayes_cmar.core.blocks import state_size
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import unpack

QUIET = {"seed": 0, "progress": False}


@pytest.mark.parametrize("deterministic", TERMS)
@pytest.mark.parametrize("columns", [pytest.param(3, marks=pytest.mark.slow), 1])
def test_the_samplers_agree(deterministic, columns):
    X = panel((4, columns), constant=deterministic in ("constant", "restricted_trend"))[1]
    exog = np.random.default_rng(0).normal(size=400)
    model = bc.CMAR(X, (2, 1), deterministic=deterministic, seasons=2, exog=exog)
    fixed = {"beta2", "projector2"} if columns == 1 else set()
    nuts, tempered = (model.sample(sampler=name, **QUIET) for name in ("nuts", "tempering"))
    for name in set(nuts.idata["posterior"].data_vars) - fixed - ({"D"} if deterministic == "none" else set()):
        assert standard_gaps(nuts.draws(name), tempered.draws(name)).max() < 4.5, name
        spreads = [np.diff(post.interval(name, 0.8)) for post in (nuts, tempered)]
        assert_allclose(*spreads, rtol=0.15, err_msg=name)


@pytest.mark.slow
def test_where_nuts_misses_a_tail_it_warns_and_the_default_leaves_it():
    # A drift that a restricted constant cannot fit gives the spaces a tail beyond the chart's reach.
    exog = np.random.default_rng(0).normal(size=400)
    model = bc.CMAR(panel((4, 1))[1], (2, 1), deterministic="restricted_constant", seasons=2, exog=exog)
    with pytest.warns(errors.DivergenceWarning):
        model.sample(sampler="nuts", **QUIET)
    assert model.sample(**QUIET).sampler == "tempering"


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "tempering"])
def test_the_posterior_follows_transposition_permutation_and_units(sampler):
    X, rows, cols = panel()[1], [2, 0, 3, 1], [1, 2, 0]
    cells = np.outer([1e-6, 1, 1e6, 3], [1e6, 1e-6, 1])
    post = bc.CMAR(X, (2, 1)).sample(sampler=sampler, **QUIET)
    other = bc.CMAR((X[:, rows][:, :, cols] * cells).transpose(0, 2, 1), (1, 2)).sample(sampler=sampler, **QUIET)
    Pi = other.draws("Pi").to_numpy().transpose(0, 1, 3, 2, 5, 4) / cells[:, :, None, None] * cells
    assert standard_gaps(Pi, post.draws("Pi").to_numpy()[:, :, *np.ix_(rows, cols, rows, cols)]).max() < 4.5
    assert (
        standard_gaps(
            other.draws("D").to_numpy().mT / cells, post.draws("D").to_numpy()[:, :, *np.ix_(rows, cols)]
        ).max()
        < 4.5
    )
    assert other.credible_radius("col") == pytest.approx(post.credible_radius("row"), rel=0.08)
    assert not other.warnings


WIDE = bc.Priors(adjustment_scale=1e4, lag_scale=1e4, covariance_scale=1e-6, covariance_df=1e-3)


@pytest.mark.parametrize(("priors", "limit"), [(WIDE, 0.5), (bc.Priors(), 1.0)])
def test_e6_matches_the_published_posterior(data_dir, priors, limit):
    X = pd.read_csv(data_dir / "vector/e6.csv")[["R", "Dp"]]
    post = bc.CMAR(X, (1, 1), diff_lags=3, seasons=4, priors=priors).sample(**QUIET)
    gaps = (post.draws("Pi").mean(("chain", "draw")).squeeze() - [[-0.106, 0.382], [0.145, -0.557]]) / [
        [0.057, 0.190],
        [0.050, 0.200],
    ]
    assert np.abs(gaps).max() < limit, gaps.to_numpy()


@pytest.fixture(scope="module")
def bimodal():
    """Two cells revert, on a diagonal, so that one relation can describe either but not both."""
    X = np.zeros((300, 2, 2))
    shocks = np.random.default_rng(1).normal(size=X.shape)
    for t in range(1, len(X)):
        X[t] = X[t - 1] * [[0.6, 1], [1, 0.6]] + shocks[t]
    return bc.CMAR(X, (1, 1), diff_lags=0)


def test_mode_weights_match_importance_sampling(bimodal):
    with pytest.warns(errors.MultimodalityWarning, match="2 modes"):
        post = bimodal.sample(3000, **QUIET)
    assert post.sampler == "tempering"
    masses, first_rows = [], []
    for peak in post._record.estimate.peaks[:2]:
        local = LocalPosterior(target_of(bimodal), peak.state)
        proposal = multivariate_t(np.zeros(len(local.directions)), df=6, seed=0)
        x = proposal.rvs(40_000)
        masses.append(logsumexp(np.nan_to_num(local.log_density(x), nan=-np.inf) - proposal.logpdf(x)))
        first_rows.append(abs(unpack(peak.state, bimodal._problem.spec).sides[0].beta[0, 0]) > 0.7)
    weights = dict(zip(first_rows, np.exp(masses - logsumexp(masses)), strict=True))
    found = {abs(float(mode.beta1[0, 0])) > 0.7: mode.probability for mode in post.modes()}
    assert found == pytest.approx(weights, abs=0.025)
    assert "Mode 2 of 2" in str(post.summary())
    assert len(post.plot_spaces().axes) == 6
    with pytest.warns(errors.MultimodalityWarning, match="averages 2 modes"):
        post.mean_space("row")
    assert "2 modes" in post.compare_asymptotic().verdict


def test_forcing_nuts_on_several_modes_warns(bimodal):
    with pytest.warns(errors.MultimodalityWarning, match="NUTS stays in one mode"):
        bimodal.sample(sampler="nuts", **QUIET)


def test_an_mle_at_a_lower_peak_is_caught(bimodal):
    post = bimodal.sample(300, **QUIET)
    search = post._record.estimate.search
    lower = Estimate(post._record.estimate.design, "mle", replace(search, peaks=search.peaks[1:]))
    top = unpack(search.peaks[0].state, lower.design.spec).sides[0].beta
    flat = post._record.flat
    main = flat[np.abs(unpack(flat, lower.design.spec).sides[0].beta[..., 0] @ top[:, 0]) > 0.9]
    run, modes = replace(post._record.run, states=main[None]), find_modes(main, lower.design.spec, [main[0]])
    record = replace(post._record, states=run.states, laws=Laws(lower, 0), run=run, found_modes=modes)
    found = doubts.posterior_warnings(record)
    assert {errors.HigherLikelihoodWarning, errors.MLEOutsidePosteriorWarning} <= set(map(type, found))


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("pull", [0.0, 2.0])
def test_a_diffuse_cloud_is_one_mode(d, pull):
    spec, rng = Spec((d, 2), (1, 1), 0), np.random.default_rng(0)
    states = np.zeros((4000, state_size(spec)))
    for side in unpack(states, spec).sides:
        beta = rng.normal(size=side.beta.shape) + pull * np.eye(side.beta.shape[1], 1)
        side.beta[...] = beta / np.linalg.norm(beta, axis=1, keepdims=True)
    assert len(find_modes(states, spec, list(states[:6]))) == 1


@pytest.mark.slow
def test_auto_switches_when_nuts_diverges_and_forced_nuts_warns():
    model = bc.CMAR(panel()[1], (2, 1))
    post = model.sample(target_accept=0.01, **QUIET)
    assert post.sampler == "tempering"
    assert "parallel tempering took over" in " ".join(post.notes)
    with pytest.warns(errors.DivergenceWarning):
        model.sample(target_accept=0.01, sampler="nuts", **QUIET)


def test_a_short_run_warns_and_a_poor_one_is_extended(bimodal, monkeypatch):
    with pytest.warns(errors.CMARWarning) as caught:
        bimodal.sample(20, tune=10, **QUIET)
    assert {errors.RHatWarning, errors.EffectiveSampleSizeWarning, errors.RoundTripWarning} <= {
        w.category for w in caught
    }
    monkeypatch.setattr(sampling, "MIN_ROUND_TRIPS", 100)
    post = bimodal.sample(201, **QUIET)
    assert "times as long" in " ".join(post.notes)
    assert post.idata["sample_stats"]["round_trips"].min() >= 100
    assert post.idata["posterior"].sizes["draw"] == 201


@pytest.mark.parametrize("sampler", ["nuts", "tempering"])
def test_draws_depend_on_the_seed_and_not_on_the_cores(sampler):
    model = bc.CMAR(panel()[1], (2, 1))
    runs = [
        model.sample(30, tune=30, sampler=sampler, seed=s, cores=c, progress=False) for s, c in ((0, 1), (0, 2), (1, 1))
    ]
    assert runs[0].draws("D").equals(runs[1].draws("D"))
    assert not runs[0].draws("D").equals(runs[2].draws("D"))


@pytest.mark.slow
def test_a_rugged_daily_year_converges_and_is_not_too_sure(data_dir):
    X = bc.read(data_dir / "french/25_Portfolios_BEME_OP_5x5_daily.csv", returns="percent", start="2021", end="2021")
    with pytest.warns(errors.SeparabilityWarning):
        post = bc.CMAR(X, (1, 1)).sample(**QUIET)
    assert post._record.run.convergence.met
    assert len(post.modes()) > 1
    # Chains that stay in the highest mode give 0.95.
    assert post.mean_space("row").attrs["eigenvalues"][0] < 0.88
