"""Hypotheses as users state them, by label or as matrices in the data's units, checked and standardised."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_cmar.core.restrictions import Restriction, Restrictions
from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.core.state import orthonormalise
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.vectors import as_columns
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import as_list


@dataclass(frozen=True, eq=False)
class Hypothesis:
    restrictions: Restrictions
    df: int


def all_but(problem: Problem, j: int, labels: Any) -> tuple[Array, list[str]]:
    """The unit vectors of side j other than those of `labels`, and the labels as a list."""
    names = list(dict.fromkeys(str(label) for label in as_list(labels)))
    if not names:
        raise SpecificationError(f"name at least one {SIDE_WORDS[j]}")
    positions = [problem.position(j, name) for name in names]
    return np.delete(np.eye(problem.spec.dims[j]), positions, axis=1), names


def _basis(matrix: Array, scales: Array, name: str) -> Array:
    """An orthonormal basis of the columns of `matrix`, after its rows are multiplied by `scales`."""
    balanced = matrix * scales[:, None]
    # Rank must not depend on the units of a row or on the length of a vector.
    for axis in (0, 1, 0):
        balanced = balanced / (np.abs(balanced).max(axis=axis, keepdims=True, initial=0.0) + np.finfo(float).tiny)
    if matrix.size and np.linalg.matrix_rank(balanced, rtol=1e-10) < matrix.shape[1]:
        raise SpecificationError(f"the vectors of {name} are zero or linearly dependent")
    return orthonormalise(matrix * scales[:, None])[0]


def _restriction(problem: Problem, j: int, given: Mapping[str, Any]) -> Restriction:
    d, r, word = problem.spec.dims[j], problem.spec.ranks[j], SIDE_WORDS[j]
    scales, bases = problem.design.units.scales[j], {}
    for kind, units in (("beta", scales), ("known", scales), ("alpha", 1 / scales)):
        name = f"{kind}{j + 1}"
        if given.get(name) is None:
            bases[kind] = np.eye(d, 0 if kind == "known" else d)
            continue
        bases[kind] = _basis(as_columns(problem, j, given[name], name), units, name)
        count = bases[kind].shape[1]
        if kind == "known" and count > r:
            raise SpecificationError(f"a {word} space of rank {r} cannot contain {count} independent vectors")
        if kind != "known" and count < r:
            raise SpecificationError(
                f"this leaves {name} {count} direction(s), fewer than the {word} rank {r}, so it is a "
                "hypothesis about the rank. Restrict less, or fit a lower rank"
            )
    rule = Restriction(**bases)
    if np.abs(rule.known - rule.beta @ rule.beta.T @ rule.known).max(initial=0.0) > 1e-8:
        raise SpecificationError(f"the restrictions conflict: known{j + 1} is not in the span of beta{j + 1}")
    return rule


def hypothesis(problem: Problem, given: Mapping[str, Any]) -> Hypothesis:
    """The hypothesis that `given` states, with keys as the arguments of ``test_restrictions``."""
    spec = problem.spec
    if not spec.n_relations:
        raise SpecificationError("at ranks (0, 0) there is no alpha or beta to restrict")
    restrictions = _restriction(problem, 0, given), _restriction(problem, 1, given)
    df = sum(rule.df(r) for rule, r in zip(restrictions, spec.ranks, strict=True))
    if not df:
        raise SpecificationError(
            f"there is nothing to test: every {spec.dims[0]} × {spec.dims[1]} model of ranks {spec.ranks} "
            "meets this hypothesis. A side of full rank holds every vector, and a square H restricts nothing"
        )
    return Hypothesis(restrictions, df)
