"""The directions in which the parameters can move the whitened mean, and least squares on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_cmar.core.chart import complement
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import unpack


class Term(NamedTuple):
    """The moves ``loading @ theta @ regressor[t]`` for every matrix theta, transposed if `side` is 1."""

    side: int
    loading: Array
    regressor: Array


class Tangent(NamedTuple):
    """A linear model for a matrix series, whose design matrix is never formed."""

    terms: list[Term]

    @classmethod
    def of(cls, state: Array, spec: Spec, rows: Rows) -> "Tangent":
        """The derivatives of the whitened mean in everything but the free coefficients."""
        (sides, _, _, roots), relations, terms = unpack(state, spec), rows.relations(state, spec), []
        for j in (0, 1):
            own, other = sides[j], sides[1 - j]
            blocks, gaps = (part.mT if j else part for part in (rows.blocks, relations))
            anywhere, along, across = np.eye(spec.dims[j]), roots[j].T @ own.alpha, other.alpha.T @ roots[1 - j]
            terms += [Term(j, anywhere, blocks[:, i] @ (B.T @ roots[1 - j])) for i, B in enumerate(other.B)]
            if spec.n_relations:
                terms.append(Term(j, anywhere, gaps @ across))
            if j in spec.open_sides:
                terms.append(Term(j, along, complement(own.beta).T @ blocks[:, -2] @ other.beta @ across))
            for regressor in rows.restricted.T[: spec.n_restricted] if j == 0 else ():
                terms.append(Term(j, along, regressor[:, None, None] * across))
        return cls(terms)

    def mapped(self, operator: Callable[[Array], Array]) -> "Tangent":
        """The same model after a linear `operator` on the time axis."""
        return Tangent([term._replace(regressor=operator(term.regressor)) for term in self.terms])

    def scores(self, errors: Array) -> Array:
        """Each date's inner product of `errors` (n, d1, d2) with every move, (n, moves)."""
        parts = [A.T @ (errors.mT if j else errors) @ U.mT for j, A, U in self.terms]
        return np.hstack([np.zeros((len(errors), 0)), *(part.reshape(len(errors), -1) for part in parts)])

    def information(self) -> Array:
        """The inner products of the moves. It is singular, since a Kronecker pair shares one scale."""
        if not self.terms:
            return np.zeros((0, 0))
        return np.block([[_inner(first, second) for second in self.terms] for first in self.terms])


def _inner(first: Term, second: Term) -> Array:
    (j, A, U), (i, C, V) = first, second
    if i == j:
        return np.kron(A.T @ C, np.tensordot(U, V, ([0, 2], [0, 2])))
    products = np.tensordot(U @ C, V @ A, (0, 0)).transpose(3, 0, 1, 2)
    return products.reshape(A.shape[1] * U.shape[1], -1)


def pseudo_inverse_root(gram: Array) -> Array:
    """W (m, rank) with ``W @ W.T`` a generalised inverse of `gram`, whatever the scales of its variables."""
    scale = 1 / np.sqrt(np.diag(gram) + np.finfo(float).tiny)
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    kept = values > 1e-11 * values.max(initial=0.0)
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def partialler(terms: Array) -> Callable[[Array], Array]:
    """A function that removes the regression on `terms` (n, q) from any series with time first."""
    Q = np.linalg.qr(terms).Q
    return lambda values: values - np.tensordot(Q, np.tensordot(Q.T, values, 1), 1)
