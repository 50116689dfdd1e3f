"""Rows and columns, and vectors over them, as users give them: by position or by label."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.data.problem import SIDES, Problem
from bayes_cmar.errors import SpecificationError

type Labels = str | Sequence[str] | None
_MOST_SHOWN = 10


def _by_label(problem: Problem, j: int, weights: Mapping) -> Array:
    vector = np.zeros(problem.spec.dims[j])
    for label, weight in weights.items():
        vector[problem.position(j, label)] = weight
    return vector


def _only_counts(index: pd.Index, labels: list[str]) -> bool:
    """Whether `index` is pandas' default one, and not the labels of a side that is numbered from 0."""
    return index.equals(pd.RangeIndex(len(index))) and not set(map(str, index)) <= set(labels)


def as_columns(problem: Problem, j: int, given: Any, name: str) -> Array:
    """Vectors (d, count) from a matrix, a vector, weights by label, or a list of such weights."""
    d, word = problem.spec.dims[j], SIDE_WORDS[j]
    if isinstance(given, xr.DataArray) and given.indexes:
        if SIDES[j] not in given.dims or given.ndim > 2:
            raise SpecificationError(f"{name} must have the dim {SIDES[j]!r} and at most one other, not {given.dims}")
        given = given.transpose(SIDES[j], ...).to_pandas()
    if isinstance(given, pd.Series | pd.DataFrame) and _only_counts(given.index, problem.labels(j)):
        given = given.to_numpy()
    if isinstance(given, pd.DataFrame):
        given = [column for _, column in given.items()]
    labelled = Mapping | pd.Series
    items = [given] if isinstance(given, labelled) else given
    try:
        if isinstance(items, list | tuple) and items and all(isinstance(item, labelled) for item in items):
            matrix = np.column_stack([_by_label(problem, j, item) for item in items])
        else:
            matrix = np.asarray(given, dtype=float)
    except SpecificationError:
        raise
    except (TypeError, ValueError):
        example = {problem.labels(j)[0]: 1, problem.labels(j)[-1]: -1}
        raise SpecificationError(f"{name} must hold numbers, as an array or by label like {example}") from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != d:
        raise SpecificationError(
            f"{name} needs a weight for each of the {d} {word}s, with a vector in each column: "
            f"shape ({d},) or ({d}, n), not {np.shape(given)}"
        )
    if not np.isfinite(matrix).all():
        raise SpecificationError(f"{name} has missing or infinite weights")
    return matrix


def normalisation(problem: Problem, j: int, c: Any, name: str = "c") -> Array:
    """The matrix c (d, r), from one given outright or from the r labels whose coefficients it fixes."""
    labels = np.atleast_1d(np.asarray(c, dtype=object)).tolist()
    if all(isinstance(label, str) for label in labels):
        if len(labels) != problem.spec.ranks[j]:
            raise SpecificationError(
                f"beta{j + 1} needs {problem.spec.ranks[j]} label(s) to normalise on, not {labels}"
            )
        return np.eye(problem.spec.dims[j])[:, [problem.position(j, label) for label in labels]]
    return as_columns(problem, j, c, name)


def positions(problem: Problem, j: int, labels: Labels) -> list[int]:
    """Where `labels` are on side j; all of it if None."""
    if labels is None:
        return list(range(problem.spec.dims[j]))
    found = [problem.position(j, label) for label in np.atleast_1d(np.asarray(labels, dtype=object))]
    if not found or len(set(found)) < len(found):
        raise SpecificationError(f"name at least one {SIDE_WORDS[j]}, and none twice, not {labels!r}")
    return found


def shown_cells(problem: Problem, rows: Labels, cols: Labels) -> tuple[dict[str, Any], str]:
    """The labels to plot on each side, and a remark if some had to be left out."""
    wanted = [[problem.labels(j)[i] for i in positions(problem, j, own)] for j, own in enumerate((rows, cols))]
    remark = f"\nAt most {_MOST_SHOWN} rows and columns are shown; choose them with rows= and cols=."
    block: dict[str, Any] = {side: labels[:_MOST_SHOWN] for side, labels in zip(SIDES, wanted, strict=True)}
    return block, remark if max(map(len, wanted)) > _MOST_SHOWN else ""
