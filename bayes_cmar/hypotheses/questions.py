"""The hypotheses that fits and posteriors can test."""

from typing import Any

import numpy as np

from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.data.problem import SideName, side_index
from bayes_cmar.data.stated import all_but, matrices
from bayes_cmar.data.vectors import as_columns
from bayes_cmar.display.wording import combination
from bayes_cmar.draws import Draws
from bayes_cmar.errors import SpecificationError
from bayes_cmar.hypotheses.result import HypothesisTest
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import plural


def _test(record: Draws, words: str, given: dict[str, Any]) -> HypothesisTest:
    test = HypothesisTest(record, given, words)
    warn(test.warnings)
    return test


def _claim(record: Draws, name: str, matrix: Array) -> str:
    """What the restriction with this keyword says, in words."""
    j = int(name[-1]) - 1
    labels, word = np.array(record.problem.labels(j)), SIDE_WORDS[j]
    orders = ((v, [*np.flatnonzero(v > 0), *np.flatnonzero(v < 0)]) for v in matrix.T if v.any())
    listed = " and ".join(combination(v[order], list(labels[order]), ones=False) for v, order in orders)
    if name.startswith("known"):
        return f"the {word} space contains {listed}"
    return f"the {word} {'loadings' if name.startswith('alpha') else 'vectors'} are combinations of {listed}"


def _test_zeros(record: Draws, name: str, side: SideName, labels: Any, claim: str) -> HypothesisTest:
    j = side_index(side)
    H, names = all_but(record.problem, j, labels)
    subject = f"{SIDE_WORDS[j]}{plural(len(names))} {', '.join(names)} {'are' if len(names) > 1 else 'is'}"
    return _test(record, f"{subject} {claim}", {f"{name}{j + 1}": H})


def test_exclusion(record: Draws, side: SideName, labels: Any) -> HypothesisTest:
    """Can the "row" or "col" with this label, or all those in a list, be left out of the relations?"""
    return _test_zeros(record, "beta", side, labels, "absent from the relations")


def test_exogeneity(record: Draws, side: SideName, labels: Any) -> HypothesisTest:
    """Is the "row" or "col" with this label, or each in a list, weakly exogenous?"""
    return _test_zeros(record, "alpha", side, labels, "weakly exogenous")


def test_vector(record: Draws, side: SideName, vector: Any) -> HypothesisTest:
    """Does the "row" or "col" space contain a known `vector`, in the data's units?

    Give weights by label, such as ``{"USA": 1, "DEU": -1}``, or an array (d,). For several vectors,
    give a list of such weights or an array (d, n). A restricted constant or trend stays free.
    """
    j = side_index(side)
    name, known = f"known{j + 1}", as_columns(record.problem, j, vector, "vector")
    return _test(record, _claim(record, name, known), {name: known})


def test_restrictions(
    record: Draws,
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
    claims = [_claim(record, name, matrix) for name, matrix in matrices(record.problem, given).items()]
    if not claims:
        raise SpecificationError(f"give at least one restriction: {', '.join(given)}")
    return _test(record, ", and ".join(claims), given)
