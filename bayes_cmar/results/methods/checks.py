"""Hypothesis tests and model checks, as methods of fits and posteriors."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_cmar.analysis.checks import check_table
from bayes_cmar.analysis.hypotheses import all_but, hypothesis
from bayes_cmar.analysis.spaces import largest_roots
from bayes_cmar.core.alerts import warn
from bayes_cmar.core.seeds import Seed, recordable
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.core.threads import single_threaded
from bayes_cmar.data.problem import SideName, side_index
from bayes_cmar.data.vectors import as_columns
from bayes_cmar.errors import SpecificationError
from bayes_cmar.report.wording import combination
from bayes_cmar.results.hypotheses import HypothesisTest
from bayes_cmar.results.methods.base import Result


class Checks(Result):
    """Hypothesis tests and model checks."""

    def diagnose(self, *, seed: Seed = None) -> pd.DataFrame:
        """Check the model's assumptions. The seed, for two simulated p-values, defaults to the fit's own.

        Returns
        -------
        A row for each check, with its ``statistic``, ``p_value``, whether it ``passed``, the ``test`` used
        and the ``meaning`` of a failure. A check fails if its p-value is at most 0.01. The exceptions are
        "stationarity", which passes if a unit root is rejected at 0.05, and "roots". One that cannot be
        run has ``passed`` missing (``pd.NA``) and the reason as its meaning.
        """
        rng = np.random.default_rng(recordable(seed, self.seed))
        with single_threaded():
            roots = largest_roots(self._problem.design, self._states)
            return check_table(self._estimate, self._states, roots, rng)

    def _test(self, words: str, given: dict[str, Any]) -> HypothesisTest:
        test = HypothesisTest(self, hypothesis(self._problem, given), words, self._modes)
        warn(test.warnings)
        return test

    def _test_zeros(self, name: str, side: SideName, labels: Any, claim: str) -> HypothesisTest:
        j = side_index(side)
        H, names = all_but(self._problem, j, labels)
        subject = f"{SIDE_WORDS[j]}{'s' * (len(names) > 1)} {', '.join(names)} {'are' if len(names) > 1 else 'is'}"
        return self._test(f"{subject} {claim}", {f"{name}{j + 1}": H})

    def test_exclusion(self, side: SideName, labels: Any) -> HypothesisTest:
        """Can the "row" or "col" with this label, or all those in a list, be left out of the relations?"""
        return self._test_zeros("beta", side, labels, "absent from the relations")

    def test_exogeneity(self, side: SideName, labels: Any) -> HypothesisTest:
        """Is the "row" or "col" with this label, or each in a list, weakly exogenous?"""
        return self._test_zeros("alpha", side, labels, "weakly exogenous")

    def test_vector(self, side: SideName, vector: Any) -> HypothesisTest:
        """Does the "row" or "col" space contain a known `vector`, in the data's units?

        Give weights by label, such as ``{"USA": 1, "DEU": -1}``, or an array (d,). For several vectors,
        give a list of such weights or an array (d, n). A restricted constant or trend stays free.
        """
        j = side_index(side)
        known, labels = as_columns(self._problem, j, vector, "vector"), np.array(self._problem.labels(j))
        listed = " and ".join(combination(v[v != 0], list(labels[v != 0])) for v in known.T if v.any())
        return self._test(f"the {SIDE_WORDS[j]} space contains {listed}", {f"known{j + 1}": known})

    def test_restrictions(
        self,
        *,
        beta1: Any = None,
        beta2: Any = None,
        alpha1: Any = None,
        alpha2: Any = None,
        known1: Any = None,
        known2: Any = None,
    ) -> HypothesisTest:
        """Test linear restrictions jointly. Each is given as in `test_vector`, in the data's units.

        Parameters
        ----------
        beta1, beta2 : H (d_j, n) for the hypothesis beta_j = H phi, with r_j ≤ n.
        alpha1, alpha2 : H (d_j, n) for the hypothesis alpha_j = H psi, with r_j ≤ n.
        known1, known2 : (d_j, n), at most r_j vectors that the space contains.
        """
        given = {"beta1": beta1, "beta2": beta2, "alpha1": alpha1, "alpha2": alpha2, "known1": known1, "known2": known2}
        claims = [
            f"beta{name[-1]} spans the known vectors" if name.startswith("known") else f"{name} lies in the given span"
            for name, value in given.items()
            if value is not None
        ]
        if not claims:
            raise SpecificationError(f"give at least one restriction: {', '.join(given)}")
        return self._test(", and ".join(claims), given)
