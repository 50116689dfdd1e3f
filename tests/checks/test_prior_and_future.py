import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import kv, softmax
from statsmodels.api import OLS
from support import dense_log_likelihood, panel

import bayes_cmar as bc
from bayes_cmar import errors
from bayes_cmar.analysis.leave_future_out import sum_error
from bayes_cmar.analysis.sensitivity import log_prior
from bayes_cmar.bayes.convergence import monitored
from bayes_cmar.bayes.priors import draw_prior, log_split_integral
from bayes_cmar.core.spec import Spec
from bayes_cmar.core.state import identify, unpack

QUIET = {"seed": 0, "workers": 1, "progress": False}


def sample(X, priors=None):
    return bc.CMAR(X, (2, 1), priors=priors).sample(300, tune=150, chains=2, seed=0, cores=1, progress=False)


@given(st.floats(-2, 6), st.floats(-2, 6), st.integers(-60, 60))
def test_split_integral_is_a_bessel_function(log_u, log_v, excess):
    u, v = np.exp([[log_u], [log_v]])
    expected = np.log(kv(excess / 2, np.sqrt(u * v))) + excess / 4 * np.log(v / u)
    assert log_split_integral(u, v, excess) == pytest.approx(expected, abs=1e-5)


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
        (one, two), rho, free = unpack(states, spec)
        sizes = [values for name, values in monitored(states, spec, first[0]).items() if "size" in name]
        parts = rho, one.root.mT @ free[:, 0] @ two.root, one.root[:, -1, -1] / one.root[:, 0, 0]
        return np.log([*sizes, *(np.linalg.norm(part.reshape(2500, -1), axis=1) for part in parts)])

    error = features(second).std(axis=1) * np.sqrt(weights @ weights + 1 / 2500)
    target = features(second).mean(axis=1)
    assert (np.abs(features(first) @ weights - target) < 3.5 * error).all()
    assert (np.abs(features(first).mean(axis=1) - target) > 3.5 * error)[:5].all()


def test_only_a_prior_that_matters_is_flagged():
    X = panel(T=1500)[1]
    loose = sample(X).prior_sensitivity()
    assert not loose.sensitive.any() and set(loose.method) == {"reweighted"}
    assert "restricted_scale" not in loose.index.get_level_values("prior")
    tight = sample(X, bc.Priors(lag_scale=0.01)).prior_sensitivity(progress=False)
    assert tight.sensitive["lag_scale"].all() and not tight.sensitive["deterministic_scale"].any()
    assert set(tight.method["lag_scale"]) == {"sampled"}
    assert set(tight.most_shifted["lag_scale"]) == {"the size of B (lag 1)"}
    with pytest.raises(errors.SpecificationError, match="above 1"):
        sample(X).prior_sensitivity(0.5)


def test_sum_error_matches_statsmodels():
    values = np.convolve(np.random.default_rng(0).normal(size=102), np.ones(3), "valid")
    fit = OLS(values, np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": 4, "use_correction": False})
    assert sum_error(values) == pytest.approx(100 * fit.bse[0])


def test_future_scores_are_near_the_true_density_and_rank_the_true_model_first():
    truth, X = panel(T=1200)
    exog = np.random.default_rng(0).normal(size=(1200, 1))
    models = {"none": bc.CMAR(1e3 * X, (0, 0), diff_lags=2), "true": bc.CMAR(1e3 * X, (2, 1), seasons=4, exog=exog)}
    result = bc.leave_future_out(models, holdout=400, folds=2, draws=100, **QUIET)
    oracle = dense_log_likelihood(truth, X)[-400:] - 12 * np.log(1e3)
    assert np.corrcoef(result.pointwise["true"], oracle)[0, 1] > 0.97
    assert -0.2 < (result.pointwise["true"] - oracle).mean() < 0.03
    assert result.best == "true" and result.table.difference["none"] < -3 * result.table.std_error["none"]
    assert "by more than two standard errors" in " ".join(repr(result).split())


def test_no_score_depends_on_a_later_date():
    X = panel((3, 2), (1, 1), T=300)[1]
    changed = X.copy()
    changed[-5:] += 10 * np.random.default_rng(0).normal(size=(5, 3, 2))

    def scores(levels):
        models = {k: bc.CMAR(levels, (1, 1), diff_lags=k) for k in (0, 1)}
        return bc.leave_future_out(models, holdout=20, folds=1, draws=20, **QUIET).pointwise

    before, after = scores(X), scores(changed)
    assert before.iloc[:-5].to_numpy() == pytest.approx(after.iloc[:-5].to_numpy(), abs=1e-10)
    assert (after.iloc[-5] < before.iloc[-5]).all()


def test_a_score_that_rests_on_a_few_draws_is_named():
    X = panel((3, 2), (1, 1), T=300)[1]
    shocked = X.copy()
    shocked[-1] += 30 * np.diff(X, axis=0).std()

    def compare(levels):
        models = {k: bc.CMAR(levels, (1, 1), diff_lags=k) for k in (1, 2)}
        return bc.leave_future_out(models, holdout=20, folds=1, draws=100, **QUIET)

    assert not compare(X).warnings
    with pytest.warns(errors.EffectiveSampleSizeWarning, match=r"on 1 date .* surprising is 299\)"):
        result = compare(shocked)
    assert "EffectiveSampleSizeWarning" in repr(result)


def test_bad_comparisons_are_named():
    X = panel(T=60)[1]
    model = bc.CMAR(X, (1, 1))
    for other, options, message in (
        (bc.CMAR(X[1:], (1, 1)), {}, "different panels"),
        ("CMAR", {}, "must be a CMAR or a Posterior"),
        (model, {"holdout": 1.5}, "share of the 60 dates"),
        (model, {"holdout": 3}, "leaves 3 dates"),
        (model, {"holdout": 55}, "Hold out fewer"),
    ):
        with pytest.raises(errors.CMARError, match=message):
            bc.leave_future_out({"a": model, "b": other}, **options)
    with pytest.raises(errors.SpecificationError, match="at least two"):
        bc.leave_future_out([model, model])
