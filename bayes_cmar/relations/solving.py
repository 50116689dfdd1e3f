"""The relations solved for chosen rows and columns, which makes their weights readable and comparable."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.core.state import orthonormalise, unpack
from bayes_cmar.core.subspaces import pivots_of
from bayes_cmar.data.problem import SIDES, Problem
from bayes_cmar.data.vectors import positions
from bayes_cmar.draws import Draws
from bayes_cmar.errors import SpecificationError

_SINGULAR = 1e-8


class Solved(NamedTuple):
    """The long run in the data's units. Leading axes index draws.

    The gaps are ``beta1' X beta2`` plus `inside` (regressors, r1, r2) times the restricted regressors, and the cells
    respond by ``alpha1 gaps alpha2'``.
    """

    beta1: Array
    beta2: Array
    alpha1: Array
    alpha2: Array
    inside: Array
    B1: Array
    B2: Array

    @property
    def loadings(self) -> Array:
        """(..., d1, d2, r1, r2)."""
        return self.alpha1[..., :, None, :, None] * self.alpha2[..., None, :, None, :]


@dataclass(frozen=True, eq=False)
class Form:
    """For each side, the label that each relation is solved for, and the known vectors by their place among those."""

    problem: Problem
    pivots: tuple[list[int], list[int]]
    typed: tuple[dict[int, Array], dict[int, Array]]

    @classmethod
    def of(cls, problem: Problem, spaces: list[Array], row: Any = None, col: Any = None) -> "Form":
        """The form for the standardised `spaces`, with the labels that a user chose, if any."""
        if not problem.spec.n_relations:
            raise SpecificationError("at ranks (0, 0) there are no relations to write as equations")
        one, two = (_side(problem, j, spaces[j], given) for j, given in enumerate((row, col)))
        return cls(problem, (one[0], two[0]), (one[1], two[1]))

    @property
    def coords(self) -> dict[str, list[str]]:
        return {f"relation{j + 1}": [self.problem.labels(j)[i] for i in self.pivots[j]] for j in (0, 1)}

    def _solved_side(self, j: int, beta: Array) -> tuple[Array, Array]:
        """The solved vectors, and the matrix that gives them from `beta`."""
        pivots, turn = self.pivots[j], np.linalg.inv(beta[..., self.pivots[j], :])
        for place, vector in self.typed[j].items():
            turn[..., place] = vector @ beta
        solved = beta @ turn
        solved[..., pivots, :] = np.eye(len(pivots))
        for rule in (self.problem.design.restrictions or ())[j : j + 1]:
            solved[..., np.linalg.norm(rule.beta, axis=1) < _SINGULAR, :] = 0.0
        for place, vector in self.typed[j].items():
            solved[..., place] = vector
        return solved, turn

    def solve(self, states: Array) -> Solved:
        design = self.problem.design
        p = design.parameters(states)
        (beta1, first), (beta2, second) = self._solved_side(0, p.beta1), self._solved_side(1, p.beta2)
        alphas = [p.alpha1 @ np.linalg.inv(first).mT, p.alpha2 @ np.linalg.inv(second).mT]
        for alpha, rule in zip(alphas, design.restrictions or (), strict=False):
            alpha[..., np.linalg.norm(rule.alpha, axis=1) < _SINGULAR, :] = 0.0
        inside = first.mT[..., None, :, :] @ design.inside(states) @ second[..., None, :, :]
        return Solved(beta1, beta2, alphas[0], alphas[1], inside, p.B1, p.B2)

    def relation_name(self, a: int, b: int) -> str:
        """Such as "r in GERMANY"."""
        names = [
            self.problem.labels(j)[self.pivots[j][i]] for j, i in enumerate((a, b)) if self.problem.spec.dims[j] > 1
        ]
        return " in ".join(names) or self.problem.labels(0)[0]


def _side(problem: Problem, j: int, space: Array, given: Any) -> tuple[list[int], dict[int, Array]]:
    (d, r), word, rules = space.shape, SIDE_WORDS[j], problem.design.restrictions
    known, typed = (rules[j].known, rules[j].typed) if rules else (np.eye(d, 0), np.eye(d, 0))
    scaled = problem.design.standardised(typed, j)
    if given is None:
        own = _own_pivots(scaled, list(range(d)))
        # What is left of the space once the known vectors' labels are cleared from it.
        rest = space - known @ np.linalg.solve(known[own], space[own])
        pivots = sorted(own + pivots_of(np.linalg.svd(rest).U[:, : r - len(own)]))
    else:
        pivots = positions(problem, j, given)
        if len(pivots) != r:
            raise SpecificationError(f"{SIDES[j]} must name {r} {word}(s), one for each relation, not {given!r}")
        if np.linalg.svdvals(orthonormalise(space)[0][pivots])[-1] < _SINGULAR:
            raise SpecificationError(f"the relations cannot be solved for {given!r}: one of them has no weight there")
        own = _own_pivots(scaled, pivots)
    return pivots, {pivots.index(label): vector for label, vector in zip(own, typed.T, strict=True)}


def _own_pivots(vectors: Array, among: list[int]) -> list[int]:
    """For each known vector, the first label that the earlier ones leave, with a positive weight if any."""
    left, chosen = vectors.copy(), []
    for i in range(left.shape[1]):
        sizes = np.abs(left[among, i])
        usable = sizes > 0.05 * sizes.max()
        positive = usable & (vectors[among, i] > 0)
        chosen.append(among[int(np.argmax(positive if positive.any() else usable))])
        left -= np.outer(left[:, i], left[chosen[-1]] / left[chosen[-1], i])
    return chosen


def spaces_of(state: Array, problem: Problem) -> list[Array]:
    return [side.beta for side in unpack(state, problem.spec).sides]


def forms(record: Draws, row: Any = None, col: Any = None) -> list[Form]:
    """The form of a fit's estimate, or of each of a posterior's modes."""
    spaces = [mode.spaces for mode in record.modes] or [spaces_of(record.estimate.state, record.problem)]
    return [Form.of(record.problem, pair, row, col) for pair in spaces]


def half_lives(solved: Solved, longest: int) -> Array:
    """The periods (n, r1, r2) in which each gap halves when it alone is open and nothing else is moving.

    The lagged changes and the other gaps play their part. It is infinite if that takes more than `longest`.
    """
    (count, r1), r2, k = solved.beta1.shape[::2], solved.beta2.shape[-1], solved.B1.shape[1]
    beta1, beta2, alpha1, alpha2, _, B1, B2 = (part[:, None] for part in solved)
    gaps = np.tile(np.eye(r1 * r2).reshape(-1, r1, r2), (count, 1, 1, 1))
    lives, before = np.full((count, r1 * r2), np.inf), np.ones((count, r1 * r2))
    changes: list[Array] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(longest):
            change = alpha1 @ gaps @ alpha2.mT
            change += sum(B1[:, :, i] @ past @ B2[:, :, i].mT for i, past in enumerate(changes))
            gaps, changes = gaps + beta1.mT @ change @ beta2, [change, *changes][:k]
            now = np.diagonal(gaps.reshape(count, r1 * r2, -1), axis1=1, axis2=2)
            crossed = np.isinf(lives) & (now <= 0.5)
            lives[crossed], before = step + (before - 0.5)[crossed] / (before - now)[crossed], now
            if np.isfinite(lives).all():
                break
    return lives.reshape(count, r1, r2)
