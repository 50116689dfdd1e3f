"""A small version of studies/calibration.py."""

from dataclasses import replace

import calibration
import pytest

from bayes_cmar.support.parallel import Workers


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "scale", "passes"), [("tempering", 0.5, True), ("nuts", 0.5, True), ("tempering", 0.01, False)]
)
def test_quick_calibration(sampler, scale, passes):
    priors = replace(calibration.PRIORS, adjustment_scale=scale)
    setup = calibration.Setup(sampler, priors, dims=(3, 2), T=100, draws=100)
    p_values = calibration.calibrate(setup, 40, 0, Workers(1))
    assert (p_values.min() > calibration.LEVEL) == passes, p_values


@pytest.mark.slow
def test_short_chains_are_calibrated_with_restrictions_shifts_and_drift():
    setup = calibration.Setup("tempering", draws=200, tune=50, chains=1, extras=calibration.EXTRAS)
    p_values = calibration.calibrate(setup, 30, 0, Workers(1))
    assert p_values.min() > calibration.LEVEL, p_values
