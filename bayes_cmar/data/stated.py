"""Hypotheses as users state them, by label or as matrices in the data's units, checked and standardised."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_cmar.core.restrictions import Restriction, standardised
from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.vectors import as_columns
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import as_list


@dataclass(frozen=True, kw_only=True, eq=False)
class Restrictions:
    """A theory to impose on the relations, for ``CMAR(..., restrictions=...)``.

    Give each vector as weights by label, such as ``{"r": 1, "lr": -1}``, or as an array, in the data's units. For
    several vectors, give a list of such weights or an array (d, n). The names end in 1 for rows and 2 for columns. At
    least one is needed.

    Parameters
    ----------
    known1, known2 : dict, list of dict or array_like, optional
        Vectors that are among the relations. Equations show them as they were typed.
    beta1, beta2 : dict, list of dict or array_like, optional
        Vectors that every relation is a combination of. A label that none of them has is excluded.
    alpha1, alpha2 : dict, list of dict or array_like, optional
        The same for the loadings. A label that none of them has does not adjust.

    Examples
    --------
    Impose that the row relation is the spread between r and lr.

    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1).assign_coords(row=["y", "r", "lr"], col=["USA", "DEU"])
    >>> spread = bc.Restrictions(known1={"r": 1, "lr": -1})
    >>> fit = bc.CMAR(X, (1, 1), restrictions=spread).fit_mle(seed=0)
    >>> round(fit.equations().beta1.sel(row="lr").item(), 6)
    -1.0
    """

    known1: Any = None
    known2: Any = None
    beta1: Any = None
    beta2: Any = None
    alpha1: Any = None
    alpha2: Any = None

    def __post_init__(self) -> None:
        if all(value is None for value in vars(self).values()):
            raise SpecificationError(f"give at least one restriction: {', '.join(vars(self))}")


@dataclass(frozen=True, eq=False)
class Hypothesis:
    restrictions: tuple[Restriction, Restriction]
    df: int


def all_but(problem: Problem, j: int, labels: Any) -> tuple[Array, list[str]]:
    """The unit vectors of side j other than those of `labels`, and the labels as a list."""
    names = list(dict.fromkeys(str(label) for label in as_list(labels)))
    if not names:
        raise SpecificationError(f"name at least one {SIDE_WORDS[j]}")
    positions = [problem.position(j, name) for name in names]
    return np.delete(np.eye(problem.spec.dims[j]), positions, axis=1), names


def matrices(problem: Problem, given: Mapping[str, Any]) -> dict[str, Array]:
    """Each restriction that is `given`, by the name of its keyword, as a matrix in the data's units."""
    return {
        name: as_columns(problem, int(name[-1]) - 1, value, name) for name, value in given.items() if value is not None
    }


def hypothesis(problem: Problem, given: Mapping[str, Any]) -> Hypothesis:
    """The hypothesis that `given` states, with keys as the arguments of ``test_restrictions``."""
    problem.spec.refuse("a test of restrictions", ("restrictions",), "Test them all together on the unrestricted model")
    return Hypothesis(*standardised(problem.spec, problem.design.units.scales, matrices(problem, given)))
