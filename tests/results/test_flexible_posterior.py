"""A posterior with flexible errors, from the choice of its noise to everything that is computed from it."""

import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FIXTURES, panel
from scipy.signal import lfilter

import bayes_cmar as bc
from bayes_cmar.bayes.noise.automatic import called_for
from bayes_cmar.bayes.noise.choice import FLEXIBLE, KRONECKER
from bayes_cmar.errors import DataError, HeavyTailsWarning, SeparabilityWarning, SpecificationError

DIMS, RANKS, T = (4, 2), (2, 1), 400
SHORT = {"tune": 100, "chains": 2, "seed": 0, "progress": False}
QUIET = {"seed": 0, "workers": 1, "progress": False}
TIME = pd.date_range("1920-01-01", periods=T, freq="QS")
# A calm half, then a rough quarter at the end, and two wild dates.
VOLATILITY = np.interp(np.arange(2, T), [0, 280, 320, T], [0.7, 0.7, 3, 3])
WILD = [100, 200]


@pytest.fixture(scope="module")
def truth():
    return bc.random_parameters(DIMS, RANKS, largest_root=0.6, setting="I", seed=0)


@pytest.fixture(scope="module")
def X(truth):
    white = np.random.default_rng(1).standard_normal((T - 2, 8)) * VOLATILITY[:, None]
    white[np.subtract(WILD, 2)] *= 7
    errors = (white @ np.linalg.cholesky(truth.covariance).T).reshape(T - 2, 2, 4).mT
    return bc.simulate(truth, T, errors=errors).assign_coords(time=TIME)


@pytest.fixture(scope="module")
def post(X):
    return bc.CMAR(X, RANKS, noise="auto").sample(200, **SHORT)


@pytest.fixture(scope="module")
def papers(X):
    return bc.CMAR(X, RANKS).sample(200, **SHORT)


def test_auto_turns_on_what_the_checks_call_for_and_says_why(post):
    assert post.noise == FLEXIBLE
    assert "noise='auto' chose noise='flexible'" in post.notes[0]
    assert "reject a Kronecker covariance (p" in post.notes[0]
    assert not any(isinstance(warning, SeparabilityWarning) for warning in post.warnings)


@pytest.mark.parametrize(
    ("setting", "changes", "wanted"),
    [("II", {}, KRONECKER), ("I", {}, bc.Noise(covariance="full")), ("II", {"nu": 4}, bc.Noise(tails="student"))],
)
def test_auto_leaves_off_what_is_not_called_for(setting, changes, wanted):
    truth = replace(bc.random_parameters(DIMS, RANKS, setting=setting, seed=0), **changes)
    fits = (bc.CMAR(bc.simulate(truth, 400, seed=seed), RANKS).fit_mle(seed=0) for seed in range(20))
    assert sum(called_for(fit.__record__().estimate)[0] == wanted for fit in fits) >= 17


def test_auto_on_the_papers_errors_gives_the_papers_draws():
    X = panel(DIMS, RANKS, 200)[1]
    auto, default = (bc.CMAR(X, RANKS, **options).sample(20, **SHORT) for options in ({"noise": "auto"}, {}))
    xr.testing.assert_equal(auto.draws("beta1"), default.draws("beta1"))


@pytest.mark.parametrize("noise", ["student", None, {"tails": "student"}, True])
def test_an_unknown_noise_is_refused(X, noise):
    with pytest.raises(SpecificationError, match="noise must be 'kronecker', 'flexible', 'auto' or a Noise"):
        bc.CMAR(X, RANKS, noise=noise)


def test_dates_on_which_nothing_moves_get_no_stochastic_volatility(X):
    filled = X.copy()
    filled[30::30] = X[29:-1:30].to_numpy()
    with pytest.raises(DataError, match="almost no series moves on 1927-Q3, 1935-Q1, 1942-Q3 and 10 more"):
        bc.CMAR(filled, RANKS, noise="flexible")
    noise, why = called_for(bc.CMAR(filled, RANKS).fit_mle(seed=0).__record__().estimate)
    assert noise == replace(FLEXIBLE, volatility="constant") and "nothing moves on 13 dates" in why


def test_a_rival_peak_that_the_chains_did_not_seek_is_named(post):
    def rivals(record):
        return [found for found in bc.Posterior(record).warnings if "rival peak" in str(found)]

    # Two cells on a diagonal revert equally fast, since one is the other backwards. One relation cannot hold both.
    twins = np.random.default_rng(0).standard_normal((200, 2, 2)).cumsum(axis=0)
    twins[:, 0, 0] = lfilter([1], [1, -0.6], np.diff(twins[:, 0, 0], prepend=0))
    twins[:, 1, 1] = twins[::-1, 0, 0]
    record = bc.CMAR(twins, (1, 1), diff_lags=0, noise=bc.Noise(tails="student")).sample(20, **SHORT).__record__()
    assert rivals(replace(record, run=replace(record.run, multimodal=False)))
    assert not rivals(record) and not rivals(post.__record__())


def test_tails_with_barely_a_variance_are_named(post):
    walks = np.random.default_rng(0).standard_normal((200, 3, 2)) / np.random.default_rng(1).normal(size=(200, 1, 1))
    cauchy = bc.CMAR(walks.cumsum(axis=0), (0, 0), diff_lags=0, noise=bc.Noise(tails="student")).sample(50, **SHORT)
    found = [any(isinstance(warning, HeavyTailsWarning) for warning in result.warnings) for result in (cauchy, post)]
    assert found == [True, False]


def test_the_papers_model_says_which_noise_to_use(papers):
    (warning,) = (found for found in papers.warnings if isinstance(found, SeparabilityWarning))
    assert "CMAR(..., noise='auto')" in str(warning)
    checks = papers.diagnose().loc[["heavy tails", "volatility clustering", "separability"]]
    assert not checks["passed"].any() and checks["meaning"].str.contains("noise='auto'").all()
    for ask in (papers.volatility, lambda: papers.draws("Sigma"), lambda: papers.interval("nu")):
        with pytest.raises(SpecificationError, match="Fit the model with noise='flexible'"):
            ask()


def test_the_volatility_and_the_wild_dates_are_found(post):
    found = post.volatility()
    assert found.dims == ("chain", "draw", "time") and found.indexes["time"].equals(TIME[2:])
    gaps = np.log(found.median(("chain", "draw")) / VOLATILITY) + np.log(VOLATILITY).mean()
    assert np.abs(gaps).mean() < 0.12
    assert set(post.outlying_dates().index[:2]) == set(TIME[WILD])
    assert "1945-Q1" in " ".join(post.summary().findings)
    assert {"1945-Q1", "1970-Q1"} <= {text.get_text() for text in post.plot_volatility().axes[0].texts}


def test_the_full_covariance_is_found_in_the_datas_units(post, truth):
    wanted = truth.covariance.reshape(2, 4, 2, 4).transpose(1, 0, 3, 2) * np.exp(2 * np.log(VOLATILITY).mean())
    found = post.draws("Sigma").mean(("chain", "draw"))
    assert found.dims == ("row", "col", "row_bis", "col_bis")
    assert np.linalg.norm(found - wanted) < 0.25 * np.linalg.norm(wanted)
    assert {"Sigma1", "Sigma2", "nu", "shrinkage", "volatility_sd"} <= set(post.idata["posterior"])


def test_forecasts_start_from_todays_volatility(post, papers, truth):
    wanted = 3 * np.sqrt(np.diag(truth.covariance)).reshape(2, 4).T
    own, other = (result.forecast(1).std(("chain", "draw", "time")) / wanted for result in (post, papers))
    assert 0.8 < own.mean() < 1.3 and other.mean() < 0.7
    assert post.forecast(1).attrs["covariance"] == "full"
    with pytest.raises(SpecificationError, match="has a full covariance"):
        post.forecast(1, covariance="kronecker")


def test_a_shock_has_the_fitted_covariance_of_an_average_date(post):
    nu = post.draws("nu")
    Sigma = post.draws("Sigma") * (post.volatility() ** 2).mean("time") * nu / (nu - 2)
    column = Sigma.sel(row_bis="r2", col_bis="c1", drop=True)
    wanted = (column / np.sqrt(column.sel(row="r2", col="c1", drop=True))).median(("chain", "draw"))
    np.testing.assert_allclose(post.impulse_response(0, row="r2", col="c1")["estimate"][0], wanted)


def test_checks_fail_only_on_what_is_left(post, papers):
    checks, of_the_mle = post.diagnose(), ["Kronecker long run", "stationarity"]
    assert checks["passed"].drop(["separability", *of_the_mle]).all()
    assert checks["p_value"][of_the_mle].equals(papers.diagnose()["p_value"][of_the_mle])
    assert pd.isna(checks["passed"]["separability"]) and "full covariance" in checks["meaning"]["separability"]


def test_a_missing_lag_is_still_found(truth):
    two = replace(bc.random_parameters(DIMS, RANKS, diff_lags=2, seed=0), nu=5, Sigma=truth.Sigma)
    post = bc.CMAR(bc.simulate(two, T, seed=1), RANKS, diff_lags=0, noise="flexible").sample(50, **SHORT)
    assert not post.diagnose()["passed"]["autocorrelation"]


def test_arviz_prefers_the_right_errors(post, papers):
    with warnings.catch_warnings(action="ignore"):
        own, other = (az.loo(result.add_log_likelihood()).elpd for result in (post, papers))
        assert "nu" in az.psense_summary(post.idata, var_names=["nu"]).index
    assert own > other + 300
    changes = post.add_posterior_predictive(20)["posterior_predictive"]["X"].std(("chain", "draw"))
    assert changes[-50:].mean() > 3 * changes[20:80].mean()


def test_later_dates_prefer_the_right_errors(X):
    models = {noise: bc.CMAR(X, RANKS, noise=noise) for noise in ("kronecker", "flexible")}
    found = bc.leave_future_out(models, holdout=130, folds=1, draws=50, **QUIET)
    assert found.best == "flexible" and found.table["difference"]["kronecker"] < -1000
    scores = {
        noise: model.evaluate_forecasts(1, methods="posterior", start="2000", every=16, draws=200, **QUIET)
        for noise, model in models.items()
    }
    widths = {noise: (found.forecasts["upper"] - found.forecasts["lower"])[0].mean() for noise, found in scores.items()}
    assert widths["flexible"] > 1.5 * widths["kronecker"]
    assert "stochastic volatility" in " ".join(scores["flexible"].summary().findings)


def test_sensitivity_covers_the_errors_prior(post):
    table = post.prior_sensitivity(1.3, progress=False)
    assert {"shrinkage_scale", "tails_scale", "volatility_scale"} <= set(table.index.get_level_values("prior"))
    assert table["angle1"].max() < 1
    assert (table.loc["tails_scale", "most_shifted"] == "nu").all()


@pytest.mark.slow
def test_the_comparison_uses_a_law_that_suits_the_errors(post, tmp_path):
    comparison = post.compare_asymptotic()
    assert comparison.law == "wild" and "need not agree" in comparison.verdict
    assert comparison.table["width_ratio"].median() < 0.8
    assert "law='wild' does" in post.compare_asymptotic(law="conditional").verdict
    post.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The size of the errors over time" in page and "1945-Q1" in page


def test_a_saved_posterior_keeps_its_errors(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert again.noise == FLEXIBLE and again.__record__().model.noise == "auto"
    xr.testing.assert_equal(again.forecast(3), post.forecast(3))
    xr.testing.assert_equal(again.volatility(), post.volatility())


@pytest.mark.parametrize(("group", "name"), [("noise", "shrinkage"), ("noise", "level"), ("latent", "log_volatility")])
def test_a_file_that_lacks_part_of_its_errors_is_refused(post, tmp_path, group, name):
    post.save(tmp_path / "fit.nc")
    tree = xr.load_datatree(tmp_path / "fit.nc", engine="h5netcdf")
    del tree[f"sampler/{group}"][name]
    tree.to_netcdf(tmp_path / "cut.nc", engine="h5netcdf")
    with pytest.raises(DataError, match="damaged: its error model is incomplete"):
        bc.load(tmp_path / "cut.nc")


def test_a_flexible_posterior_saved_in_format_2_opens_whole():
    post = bc.load(FIXTURES / "format-2-flexible.nc")
    stored = post.idata["log_likelihood"]["X"].copy()
    assert post.noise == FLEXIBLE
    np.testing.assert_allclose(post.add_log_likelihood()["log_likelihood"]["X"], stored)


def test_thinned_latent_draws_keep_their_numbers(post):
    record = post.__record__()
    latent = {name: values[:, ::7] for name, values in record.run.latent.items()}
    thin = bc.Posterior(replace(record, run=replace(record.run, latent=latent, latent_step=7)))
    kept = {"draw": np.arange(0, 200, 7)}
    xr.testing.assert_allclose(thin.volatility(), post.volatility().sel(kept))
    for group, name in (("log_likelihood", "X"), ("log_prior", "free_terms")):
        own, every = (result.add_log_likelihood()[group][name] for result in (thin, post))
        xr.testing.assert_allclose(own, every.sel(kept))
    assert thin.forecast(2).shape == post.forecast(2).shape
    xr.testing.assert_allclose(thin.forecast(2, shocks=False), post.forecast(2, shocks=False))
    cells = thin.by_cell(10)
    xr.testing.assert_allclose(cells["posterior"]["nu"], post.draws("nu").sel(draw=cells["posterior"]["draw"]))
