"""Forecasts and impulse responses, as methods of fits and posteriors."""

from bayes_cmar.results.forecasts import Forecasts


class Dynamics(Forecasts):
    """Forecasts and impulse responses."""
