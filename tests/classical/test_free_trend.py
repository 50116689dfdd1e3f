"""The search under a drift, where the mean change is a poor guess at it."""

import numpy as np
import pytest
from calibration import Setup, _data_set

import bayes_cmar as bc
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.free_trend import with_best_drift, with_free_trend
from bayes_cmar.classical.newton import polish
from bayes_cmar.classical.search import rough_maximum
from bayes_cmar.core.blocks import join, split
from bayes_cmar.core.likelihood import log_likelihood
from bayes_cmar.core.spec import Spec


# On each of these panels from the prior, climbs at the mean change all end over 30 below the truth's peak.
@pytest.mark.parametrize("panel", [20, 231, 343])
def test_the_search_is_not_held_back_by_its_first_guess_at_the_drift(panel):
    setup, rng = Setup("tempering", extras=("shifts", "drift")), np.random.default_rng(1).spawn(panel + 1)[-1]
    truth, _, design, mle = _data_set(setup, Spec(setup.dims, setup.ranks), rng)
    peak = polish(truth, design.moments, True).value
    assert peak > log_likelihood(truth, design.moments)
    assert mle.best.value > peak - 1e-3 and mle.best.converged
    assert rough_maximum(design.moments, rng, 2, [truth])[0] > peak - 1e-3
    assert estimate(design, seed=rng, starts=1, extra=[mle.state]).best.value > peak - 1e-3


@pytest.mark.parametrize(("ranks", "diff_lags"), [((2, 1), 1), ((1, 3), 0), ((0, 0), 2)])
def test_the_wider_model_is_the_restricted_trend_and_leads_back_to_the_drift(ranks, diff_lags):
    X = bc.simulate(bc.random_parameters((4, 3), (2, 1), constant=False, seed=0), 200, seed=1)
    X = X + np.arange(200)[:, None, None] * np.outer([1, 0, 0, 0], [0.5, 1, -2])
    options = {"diff_lags": diff_lags, "seasons": 4}
    drifting, trending = (
        bc.CMAR(X, ranks, **options, **terms).fit_mle(seed=0).__record__().estimate
        for terms in ({"drift": "r1"}, {"deterministic": "restricted_trend"})
    )
    moments = drifting.design.moments
    wider = with_free_trend(moments)
    assert polish(trending.state, wider, True).value == pytest.approx(trending.best.value, abs=1e-6)

    blank = dict.fromkeys(("rho", "free", "drift"), np.zeros(()))
    back = with_best_drift(join(split(drifting.state, moments.spec) | blank, wider.spec), wider.spec, moments)
    np.testing.assert_allclose(split(back, moments.spec)["drift"], split(drifting.state, moments.spec)["drift"], 1e-4)
