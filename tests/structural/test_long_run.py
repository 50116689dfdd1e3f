from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import TERMS, quarterly
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import bayes_cmar as bc
from bayes_cmar.core.state import unpack
from bayes_cmar.errors import EstimationError, StabilityWarning
from bayes_cmar.structural import long_run


def johansens_C(p):
    alpha, beta = (null_space(np.kron(*pair).T) for pair in ((p.alpha1, p.alpha2), (p.beta1, p.beta2)))
    Gamma = np.eye(len(alpha)) - sum(np.kron(*pair) for pair in zip(p.B1, p.B2, strict=True))
    return beta @ np.linalg.solve(alpha.T @ Gamma @ beta, alpha.T)


def test_the_whole_matrix_is_johansens(fit):
    found = fit.long_run_impact()
    assert found["estimate"].dims == ("row", "col", "row_bis", "col_bis")
    assert_allclose(found["estimate"].to_numpy().reshape(12, 12), johansens_C(fit.parameters), atol=1e-9)


@pytest.mark.parametrize("kind", ["unit", "generalised", "orthogonalised"])
def test_it_is_the_limit_of_the_responses(posterior, kind):
    limit = posterior.impulse_response(2000, col="c2", kind=kind).isel(horizon=-1, drop=True)
    xr.testing.assert_allclose(posterior.long_run_impact(col="c2", kind=kind), limit, atol=1e-6)


def test_blocks_change_nothing(posterior, monkeypatch):
    whole = posterior.long_run_impact(), posterior.common_trends()
    monkeypatch.setattr(long_run, "_NUMBERS_IN_A_BLOCK", 300 * 12 * 11)
    xr.testing.assert_allclose(posterior.long_run_impact(), whole[0])
    xr.testing.assert_allclose(posterior.common_trends(), whole[1])


def test_draws_that_are_not_integrated_are_left_out(posterior):
    def holding(states):
        return bc.Posterior(replace(posterior._record, states=states))

    states = posterior._record.states.copy()
    kept = holding(posterior._record.states[:, 30:])
    alpha = unpack(states, posterior._problem.spec).sides[0].alpha
    alpha[:, :30] *= -1
    with pytest.warns(StabilityWarning, match="240 of 300"):
        found = holding(states).long_run_impact()
    assert found.share_i1 == 0.8
    xr.testing.assert_allclose(found, kept.long_run_impact())
    alpha[:, 30:] *= -1
    with pytest.raises(EstimationError, match="only 0 of 300"):
        holding(states).common_trends()


@pytest.mark.parametrize("deterministic", TERMS)
@pytest.mark.parametrize("lags", [0, 2])
def test_the_trend_is_the_long_forecast_less_its_growth(deterministic, lags):
    exog = np.random.default_rng(0).normal(2, 1, (200, 1))
    model = bc.CMAR(
        quarterly(constant=False), (2, 1), diff_lags=lags, deterministic=deterministic, seasons=4, exog=exog
    )
    fit, usual = model.fit_mle(seed=0), exog[lags + 1 :].mean()
    far = fit.forecast(400, exog=np.full(400, usual), law="plug-in", shocks=False).to_numpy()[0, 0]
    drift = (far[-1] - far[-5]) / 4
    trends = fit.common_trends(law="plug-in")["estimate"].to_numpy()
    assert_allclose(trends[-1], far[-4:].mean(axis=0) - 398.5 * drift, atol=1e-7)

    shocks = fit.residuals.to_numpy() + (exog[lags + 1 :, :, None] - usual) * fit.parameters.exog
    steps = (shocks.reshape(-1, 12) @ johansens_C(fit.parameters).T).reshape(shocks.shape)
    assert_allclose(np.diff(trends, axis=0), drift + steps, atol=1e-7)


def test_everything_follows_the_units(fit):
    scales = np.outer([1e-6, 1, 1e3, 1e6], [1e-3, 1, 1e3])
    other = bc.CMAR(fit.data * scales, (2, 1), diff_lags=2).fit_mle(seed=0)
    for method, options in (
        ("common_trends", {}),
        ("long_run_impact", {"row": "r2", "kind": "generalised"}),
        ("impulse_response", {"steps": 5, "col": "c2", "kind": "orthogonalised", "covariance": "unrestricted"}),
    ):
        mine, theirs = (getattr(f, method)(law="plug-in", **options)["estimate"] for f in (fit, other))
        assert_allclose(theirs / scales, mine, atol=1e-5)
    assert_allclose(other.forecast(5, draws=50) / scales, fit.forecast(5, draws=50), atol=1e-4)
    assert other.long_run_impact().share_i1 == fit.long_run_impact().share_i1


@pytest.mark.parametrize(("ranks", "lags", "count"), [((0, 0), 0, 12), ((0, 0), 1, 12), ((4, 1), 0, 8), ((4, 3), 1, 0)])
def test_the_number_of_trends_at_extreme_ranks(ranks, lags, count):
    fit = bc.CMAR(quarterly(ranks=ranks, diff_lags=lags), ranks, diff_lags=lags).fit_mle(seed=0)
    trends = fit.common_trends()
    steps = np.diff(trends["estimate"].to_numpy().reshape(-1, 12), n=2, axis=0)
    assert trends.n_trends == count == np.linalg.matrix_rank(steps, tol=1e-7)
    assert np.linalg.matrix_rank(fit.long_run_impact()["estimate"].to_numpy().reshape(12, 12), tol=1e-9) == count
