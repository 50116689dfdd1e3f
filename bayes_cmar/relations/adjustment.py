"""The relations over time, and the adjustment to them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.design import Design
from bayes_cmar.core.granger import adjustment_roots, half_life
from bayes_cmar.core.kronecker import kron, unvec, vec
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import tails
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import Draws
from bayes_cmar.support.arguments import check_count

# The 5% point of n (1 - root) for a random walk, and what each weight that is searched over adds to it.
_CHANCE_SPANS = {"none": 8.1, "constant": 14.1, "restricted_constant": 14.1, "restricted_trend": 21.7}
_SPANS_A_WEIGHT = 3.0


def relation_series(problem: Problem, states: Array, lead: tuple[str, ...], X: Array | None = None) -> xr.DataArray:
    """beta1' X_t beta2 at every date. `lead` names the leading axes of `states`, which may each have their own `X`."""
    parameters, X = problem.design.parameters(states), problem.design.X if X is None else X
    # One weight for each cell, so that no draw needs an array of the panel's size.
    values = unvec(vec(X) @ kron(parameters.beta2, parameters.beta1), problem.spec.ranks)
    return problem.label(values, (*lead, "time", "relation1", "relation2"), "relations", time=problem.time)


def relations(record: Draws, draws: int = 500) -> xr.DataArray:
    """Compute draws of each relation's value, beta1' X_t beta2, at every date.

    Parameters
    ----------
    draws : int, default 500
        The most draws to use. They are evenly spaced.

    Returns
    -------
    xarray.DataArray
        The values, with dims (chain, draw, time, relation1, relation2), in one chain.
    """
    some = record.errors_among(np.arange(len(record.flat))).thinned(check_count("draws", draws, 1))
    return relation_series(record.problem, some.states[None], ("chain", "draw"), some.completed.X)


def is_weak(roots: Array, design: Design) -> bool:
    """Whether these draws of a root revert no faster than a search among random walks would make them seem to."""
    spec = design.spec
    searched = sum(d - r for d, r in zip(spec.dims, spec.ranks, strict=True))
    spans = design.n * (1 - design.missing.size / design.X.size) * (1 - np.median(np.real(roots)))
    return bool(spec.n_relations and spans < _CHANCE_SPANS[spec.deterministic] + _SPANS_A_WEIGHT * searched)


def adjustment(record: Draws, prob: float = 0.95) -> pd.DataFrame:
    """Report how fast the relations revert.

    A speed is the share of a gap that one period's correction closes. It is an eigenvalue of -beta' alpha. Its
    half-life, in periods, ignores the lagged differences. The half-life of the largest root allows for them.

    Parameters
    ----------
    prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each speed and half-life, and for the largest root. The columns are the ``median``, the equal-tailed
        limits ``lower`` and ``upper``, a one-sided ``bound``, and ``weak``.

    Notes
    -----
    Where ``weak`` is true, the sample is too short to show adjustment so slow. The median and the far end of the
    interval then come mostly from the prior, and the truth may be much slower. Quote ``bound`` instead. With
    probability `prob`, a half-life or a root is at least that, and a speed is at most that.
    """
    direct, roots = adjustment_roots(record.problem.design.parameters(record.flat)), record.roots
    levels, rows = [0.5, *tails(prob)], {}

    def add(name: str, values: Array, root: Array, bound: float) -> None:
        rows[name] = (*np.quantile(values, [*levels, bound], method="nearest"), is_weak(root, record.problem.design))

    for i, root in enumerate(direct.T, start=1):
        number = f" {i}" if direct.shape[1] > 1 else ""
        add(f"speed{number}", 1 - root.real, root, prob)
        add(f"half-life{number}", half_life(root), root, 1 - prob)
    add("largest root", roots, roots, 1 - prob)
    add("half-life of the largest root", half_life(roots), roots, 1 - prob)
    return pd.DataFrame(list(rows.values()), list(rows), ["median", "lower", "upper", "bound", "weak"])
