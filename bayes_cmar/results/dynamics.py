"""Forecasts and impulse responses, as methods of fits and posteriors."""

from bayes_cmar.results.forecasts import Forecasts
from bayes_cmar.results.long_run import LongRun


class Dynamics(Forecasts, LongRun):
    """Forecasts, responses to shocks, and the long run."""
