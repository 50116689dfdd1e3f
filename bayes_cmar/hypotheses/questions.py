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
    """Test whether some rows or columns can be left out of the relations.

    Parameters
    ----------
    side : {"row", "col"}
        The side of the panel: its rows or its columns.
    labels : str or list of str
        The rows or columns to leave out, all together.

    Returns
    -------
    HypothesisTest
        The test. A small `p_value` says that the relations need them.
    """
    return _test_zeros(record, "beta", side, labels, "absent from the relations")


def test_exogeneity(record: Draws, side: SideName, labels: Any) -> HypothesisTest:
    """Test whether some rows or columns are weakly exogenous: they do not adjust to the relations.

    Parameters
    ----------
    side : {"row", "col"}
        The side of the panel: its rows or its columns.
    labels : str or list of str
        The rows or columns to test, all together.

    Returns
    -------
    HypothesisTest
        The test. A small `p_value` says that some of them adjust.
    """
    return _test_zeros(record, "alpha", side, labels, "weakly exogenous")


def test_vector(record: Draws, side: SideName, vector: Any) -> HypothesisTest:
    """Test whether a known vector is among the row or column relations.

    A restricted constant or trend stays free.

    Parameters
    ----------
    side : {"row", "col"}
        The side of the panel: its rows or its columns.
    vector : dict, list of dict or array_like
        Weights by label, such as ``{"USA": 1, "DEU": -1}``, or an array (d,), in the data's units. For several vectors,
        give a list of such weights or an array (d, n).

    Returns
    -------
    HypothesisTest
        The test. A small `p_value` says that the space does not contain the vector.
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
    """Test several linear restrictions on the relations and the loadings jointly.

    Give vectors as in `test_vector`, in the data's units. The names end in 1 for rows and 2 for columns.

    Parameters
    ----------
    beta1, beta2 : dict, list of dict or array_like, optional
        Vectors that every relation is a combination of. They form H (d_j, n) in beta_j = H phi, with r_j ≤ n.
    alpha1, alpha2 : dict, list of dict or array_like, optional
        The same for the loadings: H (d_j, n) in alpha_j = H psi, with r_j ≤ n.
    known1, known2 : dict, list of dict or array_like, optional
        At most r_j vectors, (d_j, n), that are among the relations.

    Returns
    -------
    HypothesisTest
        The joint test. Print it for a verdict in words.

    Examples
    --------
    Is the row relation the spread between r and lr, with only the USA adjusting? In these data it is not.

    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1).assign_coords(row=["y", "r", "lr"], col=["USA", "DEU"])
    >>> fit = bc.CMAR(X, (1, 1)).fit_mle(seed=0)
    >>> test = fit.test_restrictions(known1={"r": 1, "lr": -1}, alpha2={"USA": 1})
    >>> test.df
    3
    >>> test.p_value < 0.05
    True
    """
    given = {"beta1": beta1, "beta2": beta2, "alpha1": alpha1, "alpha2": alpha2, "known1": known1, "known2": known2}
    claims = [_claim(record, name, matrix) for name, matrix in matrices(record.problem, given).items()]
    if not claims:
        raise SpecificationError(f"give at least one restriction: {', '.join(given)}")
    return _test(record, ", and ".join(claims), given)
