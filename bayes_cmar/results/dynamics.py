"""Forecasts and impulse responses, as methods of fits and posteriors."""

from bayes_cmar.results.base import Result


class Dynamics(Result):
    """Forecasts and impulse responses."""
