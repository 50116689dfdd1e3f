"""The relations over time, and the adjustment to them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.granger import adjustment_roots, half_life
from bayes_cmar.core.kronecker import kron, unvec, vec
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import tails, thinned
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import Draws
from bayes_cmar.support.arguments import check_count


def relation_series(problem: Problem, states: Array, lead: tuple[str, ...]) -> xr.DataArray:
    """beta1' X_t beta2 at every date. `lead` names the leading axes of `states`."""
    parameters = problem.design.parameters(states)
    # One weight for each cell, so that no draw needs an array of the panel's size.
    values = unvec(vec(problem.design.X) @ kron(parameters.beta2, parameters.beta1), problem.spec.ranks)
    return problem.label(values, (*lead, "time", "relation1", "relation2"), "relations", time=problem.time)


def relations(record: Draws, draws: int = 500) -> xr.DataArray:
    """beta1' X_t beta2 at every date, for at most `draws` evenly spaced draws."""
    return relation_series(
        record.problem, thinned(record.states, check_count("draws", draws, 1))[None], ("chain", "draw")
    )


def adjustment(record: Draws, prob: float = 0.95) -> pd.DataFrame:
    """Medians and equal-tailed intervals of how fast the relations revert.

    A speed is an eigenvalue of -beta' alpha: the share of a gap that one period's correction closes.
    Its half-life, in periods, ignores the lagged differences; the largest root's does not.
    """
    direct, roots = adjustment_roots(record.problem.design.parameters(record.flat)), record.roots
    series = {}
    for i, root in enumerate(direct.T, start=1):
        number = f" {i}" if direct.shape[1] > 1 else ""
        series[f"speed{number}"], series[f"half-life{number}"] = 1 - root.real, half_life(root)
    series |= {"largest root": roots, "half-life of the largest root": half_life(roots)}
    levels = [0.5, *tails(prob)]
    rows = {name: np.quantile(values, levels, method="nearest") for name, values in series.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper"])
