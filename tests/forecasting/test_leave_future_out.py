import numpy as np
import pytest
from helpers import dense_log_likelihood, panel
from statsmodels.api import OLS

import bayes_cmar as bc
from bayes_cmar import errors
from bayes_cmar.forecasting.folds import sum_error

QUIET = {"seed": 0, "workers": 1, "progress": False}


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


@pytest.mark.slow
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
