"""Hypothesis tests and model checks, as methods of fits and posteriors."""

import numpy as np
import pandas as pd

from bayes_cmar.analysis.checks import check_table
from bayes_cmar.analysis.spaces import largest_roots
from bayes_cmar.core.generators import Seed
from bayes_cmar.core.threads import single_threaded
from bayes_cmar.results.base import Result, recordable


class Checks(Result):
    """Hypothesis tests and model checks."""

    def diagnose(self, *, seed: Seed = None) -> pd.DataFrame:
        """Check the model's assumptions. The seed, for two simulated p-values, defaults to the fit's own.

        Returns
        -------
        A row for each check, with its ``statistic``, ``p_value``, whether it ``passed``, the ``test`` used
        and the ``meaning`` of a failure. A check fails if its p-value is at most 0.01, but for "stationarity",
        which passes if a unit root is rejected at 0.05, and "roots". One that cannot be run has
        ``passed`` missing (``pd.NA``) and the reason as its meaning.
        """
        rng = np.random.default_rng(self.seed if seed is None else recordable(seed))
        with single_threaded():
            roots = largest_roots(self._problem.design, self._states)
            return check_table(self._estimate, self._states, roots, rng)
