"""Intervals and tables from labelled draws."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core import subspaces
from bayes_cmar.core.thinning import tails
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.vectors import normalisation
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_choice, check_probability

Kind = Literal["equal-tailed", "hdi"]


def select(problem: Problem, dataset: xr.Dataset, name: str, c: Any = None) -> xr.DataArray:
    """One quantity of `dataset`. With `c`, a beta normalised so that c' beta = I."""
    quantities.check_name(name, problem.spec)
    if quantities.PRODUCTS.get(name, [name])[0] not in dataset:
        raise SpecificationError(f"{name} is empty at ranks {problem.spec.ranks} with {problem.spec.diff_lags} lags")
    if c is None:
        return quantities.product(dataset, name) if name in quantities.PRODUCTS else dataset[name]
    if name not in ("beta1", "beta2"):
        raise SpecificationError(f"a normalisation applies to beta1 or beta2, not to {name}")
    beta = dataset[name]
    return beta.copy(data=subspaces.normalise(beta.to_numpy(), normalisation(problem, int(name[-1]) - 1, c)))


def bounds(draws: xr.DataArray, prob: float, kind: Kind = "equal-tailed") -> xr.DataArray:
    """Intervals over (chain, draw), along a last dimension ``bound``."""
    check_probability("prob", prob)
    check_choice("kind", kind, Kind)
    draws = draws.transpose(..., "chain", "draw")
    values = draws.to_numpy().reshape(*draws.shape[:-2], -1)
    if kind == "hdi":
        from arviz_stats.base import array_stats

        limits = array_stats.hdi(values, prob, axis=-1)
    else:
        limits = np.moveaxis(np.quantile(values, tails(prob), axis=-1), 0, -1)
    shape = draws.isel(chain=0, draw=0, drop=True).expand_dims(bound=["lower", "upper"], axis=-1)
    return shape.copy(data=limits).assign_attrs(prob=prob, kind=kind)


def reduced(
    statistic: Callable[..., xr.DataArray], problem: Problem, name: str, c: Any, *datasets: xr.Dataset
) -> xr.DataArray:
    """`statistic` of the draws of one quantity, selected from each of `datasets`."""
    quantities.check_name(name, problem.spec)
    if name in quantities.PRODUCTS and c is None:
        # A row at a time, so that no (d1·d2)² matrix is held for every draw.
        rows = ([dataset.isel(row=[i]) for dataset in datasets] for i in range(problem.spec.dims[0]))
        return xr.concat([statistic(*(select(problem, part, name) for part in row)) for row in rows], "row")
    return statistic(*(select(problem, dataset, name, c) for dataset in datasets))


def interval(
    problem: Problem, dataset: xr.Dataset, name: str, prob: float, c: Any = None, kind: Kind = "equal-tailed"
) -> xr.DataArray:
    return reduced(partial(bounds, prob=prob, kind=kind), problem, name, c, dataset)


def entries(array: xr.DataArray) -> pd.Series:
    """An array's entries, indexed by text such as ``beta1[GDP]``. Axes of length one are left out."""
    series = array.to_series()
    shown = [i for i, size in enumerate(array.shape) if size > 1]
    keys = [key if isinstance(key, tuple) else (key,) for key in series.index]
    labels = [f"{array.name}[{', '.join(str(key[i]) for i in shown)}]" if shown else str(array.name) for key in keys]
    return pd.Series(series.to_numpy(), index=labels)


def describe_draws(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """Mean, standard deviation and equal-tailed interval of each entry."""
    limits = bounds(draws, prob)
    columns = {
        "mean": draws.mean(("chain", "draw")),
        "sd": draws.std(("chain", "draw"), ddof=1),
        "lower": limits.sel(bound="lower"),
        "upper": limits.sel(bound="upper"),
    }
    return pd.DataFrame({name: entries(array) for name, array in columns.items()})
