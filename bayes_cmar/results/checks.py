"""Hypothesis tests and model checks, as methods of fits and posteriors."""

from bayes_cmar.results.base import Result


class Checks(Result):
    """Hypothesis tests and model checks."""
