"""Linear restrictions on a side's alpha and beta."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_cmar.core.spec import SIDE_WORDS, Array, Spec
from bayes_cmar.core.state import orthonormalise
from bayes_cmar.errors import SpecificationError


@dataclass(frozen=True, eq=False)
class Restriction:
    """span(known) ⊂ span(beta_j) ⊂ span(beta), and span(alpha_j) ⊂ span(alpha).

    Each is an orthonormal basis in standardised units: (d, 0) and (d, d) where nothing is restricted. `typed` holds
    the known vectors as the user gave them, in the data's units.
    """

    beta: Array
    known: Array
    alpha: Array
    typed: Array

    def df(self, rank: int) -> int:
        """The number of parameters that it removes from a side of this rank."""
        (d, h), s, g = self.beta.shape, self.known.shape[1], self.alpha.shape[1]
        return rank * (d - h) + s * (h - rank) + rank * (d - g)

    def turned(self, frame: Array) -> "Restriction":
        """The same restriction on ``frame.T @ beta``, as a `Surface` holds it."""
        return Restriction(frame.T @ self.beta, frame.T @ self.known, self.alpha, self.typed)


def unrestricted(d: int) -> Restriction:
    return Restriction(np.eye(d), np.eye(d, 0), np.eye(d), np.eye(d, 0))


type Restrictions = tuple[Restriction, Restriction]


def _basis(matrix: Array, scales: Array, name: str) -> Array:
    """An orthonormal basis of the columns of `matrix`, after its rows are multiplied by `scales`."""
    balanced = matrix * scales[:, None]
    # Rank must not depend on the units of a row or on the length of a vector.
    for axis in (0, 1, 0):
        balanced = balanced / (np.abs(balanced).max(axis=axis, keepdims=True, initial=0.0) + np.finfo(float).tiny)
    if matrix.size and np.linalg.matrix_rank(balanced, rtol=1e-10) < matrix.shape[1]:
        raise SpecificationError(f"the vectors of {name} are zero or linearly dependent")
    return orthonormalise(matrix * scales[:, None])[0]


def _restriction(spec: Spec, scales: Array, j: int, given: Mapping[str, Array]) -> Restriction:
    d, r, word = spec.dims[j], spec.ranks[j], SIDE_WORDS[j]
    bases = {}
    for kind, units in (("beta", scales), ("known", scales), ("alpha", 1 / scales)):
        name = f"{kind}{j + 1}"
        if given.get(name) is None:
            bases[kind] = np.eye(d, 0 if kind == "known" else d)
            continue
        bases[kind] = _basis(given[name], units, name)
        count = bases[kind].shape[1]
        if kind == "known" and count > r:
            raise SpecificationError(f"a {word} space of rank {r} cannot contain {count} independent vectors")
        if kind != "known" and count < r:
            raise SpecificationError(
                f"this leaves {name} {count} direction(s), fewer than the {word} rank {r}, so it is a "
                "hypothesis about the rank. Restrict less, or fit a lower rank"
            )
    rule = Restriction(**bases, typed=given.get(f"known{j + 1}", np.eye(d, 0)))
    if np.abs(rule.known - rule.beta @ rule.beta.T @ rule.known).max(initial=0.0) > 1e-8:
        raise SpecificationError(f"the restrictions conflict: known{j + 1} is not in the span of beta{j + 1}")
    return rule


def standardised(spec: Spec, scales: tuple[Array, Array], given: Mapping[str, Array]) -> tuple[Restrictions, int]:
    """The restrictions that the matrices `given` state in the data's units, and the parameters that they remove."""
    if not spec.n_relations:
        raise SpecificationError("at ranks (0, 0) there is no alpha or beta to restrict")
    found = _restriction(spec, scales[0], 0, given), _restriction(spec, scales[1], 1, given)
    df = sum(rule.df(r) for rule, r in zip(found, spec.ranks, strict=True))
    if not df:
        raise SpecificationError(
            f"there is nothing to test or impose: every {spec.dims[0]} × {spec.dims[1]} model of ranks {spec.ranks} "
            "meets this hypothesis. A side of full rank holds every vector, and a square H restricts nothing"
        )
    return found, df
