"""Summaries of draws of the cointegration spaces and of the adjustment to them."""

import numpy as np
import pandas as pd

from bayes_cmar.core.design import Design
from bayes_cmar.core.draws import batches, pooled, tails, thinned
from bayes_cmar.core.granger import adjustment_roots, half_life, largest_root
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import orthonormalise, unpack
from bayes_cmar.core.subspaces import principal_angles


def bases(states: Array, spec: Spec, j: int) -> Array:
    """Side j's bases in standardised units."""
    return unpack(states, spec).sides[j].beta


def largest_angles(states: Array, spec: Spec, j: int, space: Array) -> Array:
    """The largest principal angle, in degrees and standardised units, from each state's space to `space`."""
    return np.degrees(principal_angles(bases(states, spec, j), space)[..., 0])


def in_data_units(design: Design, j: int, space: Array, reference: Array) -> Array:
    """An orthonormal basis, in the data's units, of a standardised `space`, turned like the `reference` state's."""
    U, _, Vh = np.linalg.svd(space.T @ bases(reference, design.spec, j))
    return orthonormalise(space @ U @ Vh / design.units.scales[j][:, None])[0]


def roots_budget(spec: Spec) -> int:
    """How many draws get an eigendecomposition of the whole system: 500 up to 10 × 10, and at least 50."""
    return int(np.clip(6e8 / (spec.n_relations + spec.diff_lags * spec.n_cells + 1) ** 3, 50, 500))


def largest_roots(design: Design, states: Array) -> Array:
    """The largest stable root of `roots_budget` of the states, computed a few at a time."""
    chosen = thinned(states, roots_budget(design.spec))
    parts = batches(len(chosen), (design.spec.diff_lags * design.spec.n_cells) ** 2)
    return np.concatenate([largest_root(design.parameters(chosen[part])) for part in parts])


def adjustment_table(design: Design, states: Array, roots: Array, prob: float) -> pd.DataFrame:
    """Medians and equal-tailed intervals of the speeds, the half-lives and the largest root."""
    direct = adjustment_roots(design.parameters(pooled(states)))
    series = {}
    for i, root in enumerate(direct.T, start=1):
        number = f" {i}" * (direct.shape[1] > 1)
        series[f"speed{number}"], series[f"half-life{number}"] = 1 - root.real, half_life(root)
    series |= {"largest root": roots, "half-life of the largest root": half_life(roots)}
    levels = [0.5, *tails(prob)]
    rows = {name: np.quantile(values, levels, method="nearest") for name, values in series.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper"])
