"""A shock that is identified by the signs of its responses."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.spec import Array
from bayes_cmar.data.problem import Problem
from bayes_cmar.errors import EstimationError, ScenarioWarning, SpecificationError
from bayes_cmar.structural.propagation import sensitivities
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import as_list, check_count

type Signs = Mapping[tuple[str | None, str | None], Any] | None
_SIGNS = {"+": 1.0, "-": -1.0, 1: 1.0, -1: -1.0}
# Directions tried for each draw in a round, the most rounds, and the accepted shocks that are wanted and too few.
_TRIES, _ROUNDS, _WANTED, _FEW = 50, 100, 1000, 100


class Identified(NamedTuple):
    """Accepted shocks: the draw that each belongs to, its errors on impact (n, cells), and the share accepted."""

    draws: Array
    impacts: Array
    accepted: float


def _rules(problem: Problem, signs: Signs, horizons: Any) -> dict[tuple[int, int], list[tuple[float, int]]]:
    """For each cell, its signs with the horizon of each."""
    if not isinstance(signs, Mapping) or not signs:
        raise SpecificationError(f"signs must give a sign for each cell, such as {{('r', 'USA'): '+'}}, not {signs!r}")
    rules: dict[tuple[int, int], list[tuple[float, int]]] = {}
    for cell, rule in signs.items():
        sign, when = rule if isinstance(rule, tuple) and len(rule) == 2 else (rule, horizons)
        if not isinstance(cell, tuple) or len(cell) != 2 or not isinstance(sign, str | int) or sign not in _SIGNS:
            raise SpecificationError(f"each of signs must be like ('r', 'USA'): '+' or '-', not {cell!r}: {rule!r}")
        steps = [check_count("each of horizons", h, 0) for h in as_list(when)]
        if not steps:
            raise SpecificationError("horizons must hold at least one horizon")
        rows, cols = (
            range(problem.spec.dims[j]) if at is None else [problem.position(j, at)] for j, at in enumerate(cell)
        )
        for i in rows:
            for c in cols:
                rules.setdefault((i, c), []).extend((_SIGNS[sign], h) for h in steps)
    return rules


def identify_by_signs(
    problem: Problem, parameters: Parameters, Sigma: Array, signs: Signs, horizons: Any, rng: np.random.Generator
) -> Identified:
    """Shocks of one standard deviation, in uniformly random directions, whose responses have the `signs`.

    Every draw gets the same number of tries, so one that allows the signs more easily counts for more.
    """
    root, n, conditions = np.linalg.cholesky(Sigma), len(Sigma), []
    for cell, rules in _rules(problem, signs, horizons).items():
        effects = sensitivities(parameters, cell, max(h for _, h in rules) + 1).reshape(n, -1, Sigma.shape[-1])
        conditions += [sign * effects[:, h] for sign, h in rules]
    tests, draws, impacts, count, tries = np.stack(conditions, axis=1) @ root, [], [], 0, 0
    while tries < _ROUNDS * n * _TRIES and count < _WANTED:
        directions = rng.standard_normal((n, Sigma.shape[-1], _TRIES))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        found = np.sign(tests @ directions)
        # A shock whose responses are all the wrong way round is the right one with its sign changed.
        draw, tried = np.nonzero(np.abs(found.sum(axis=1)) == len(conditions))
        draws.append(draw)
        impacts.append((root @ directions)[draw, :, tried] * found[draw, 0, tried, None])
        count, tries = count + len(draw), tries + n * _TRIES
    if count < 2:
        raise EstimationError(f"{count} of {tries} random shocks had these signs. Impose fewer, or at fewer horizons")
    if count < _FEW:
        warn([ScenarioWarning(f"only {count} of {tries} random shocks had these signs, so the bands are rough")])
    kept = rng.permutation(count)[:_WANTED]
    return Identified(np.concatenate(draws)[kept], np.concatenate(impacts)[kept], count / tries)
