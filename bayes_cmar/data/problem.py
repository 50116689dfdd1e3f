"""A labelled panel and a specification, checked against each other and ready to estimate."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import SIDE_WORDS, Array, Deterministic, Spec
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.data.seasons import season_numbers
from bayes_cmar.data.validate import check_panel, panel_warnings
from bayes_cmar.errors import CMARWarning, DataError, DataWarning, SpecificationError
from bayes_cmar.support.arguments import abridged, check_choice, suggest
from bayes_cmar.support.threads import single_threaded

SideName = Literal["row", "col"]
SIDES: tuple[SideName, SideName] = ("row", "col")
# The share of its size below which what is left of a combination counts as nothing.
_DEPENDENT = 1e-7


def side_index(side: SideName) -> int:
    check_choice("side", side, SideName)
    return SIDES.index(side)


@dataclass(frozen=True, eq=False)
class Problem:
    """A `Design` with the labels and dates of its data."""

    panel: xr.DataArray
    exog: xr.DataArray | None
    design: Design

    @property
    def spec(self) -> Spec:
        return self.design.spec

    @property
    def time(self) -> pd.Index:
        return self.panel.indexes["time"]

    @property
    def fitted_time(self) -> pd.Index:
        """The dates in the likelihood."""
        return self.time[self.spec.diff_lags + 1 :]

    @cached_property
    def warnings(self) -> list[CMARWarning]:
        """The doubts about the panel, which a model raises and its summaries repeat."""
        found, seasons = panel_warnings(self.panel), self.spec.seasons
        if seasons and (self.design.season != _from_first(season_numbers(self.calendar.local, seasons), seasons)).any():
            found.append(
                DataWarning(
                    "This saved fit counted its seasons by position, and some dates are absent, so the later seasons "
                    "are shifted. Fit it again."
                )
            )
        return found

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of_array(self.panel)

    @property
    def regressors(self) -> list[str]:
        return [] if self.exog is None else [str(name) for name in self.exog["regressor"].to_numpy()]

    @property
    def groups(self) -> dict[str, xr.Dataset]:
        """Copies of the data, as ArviZ's groups."""
        groups = {"observed_data": self.panel.copy().to_dataset(name="X")}
        return groups | ({} if self.exog is None else {"constant_data": self.exog.copy().to_dataset(name="exog")})

    def seasons_at(self, later: Calendar) -> Array:
        """The seasons of dates that follow the panel's, numbered as in its design."""
        seasons = self.spec.seasons
        if not seasons:
            return np.zeros(len(later.time), dtype=int)
        numbers = season_numbers(self.calendar.local, seasons, later.local)[len(self.time) - 1 :]
        return (_from_first(numbers, seasons)[1:] + self.design.season[-1]) % seasons

    def within(self, dates: slice) -> "Problem":
        """The same model on some of the dates, checked and standardised as if there were no others.

        A regressor that says nothing there, such as the dummy of a later event, is left out.
        """
        spec, exog = self.spec, None
        if self.exog is not None:
            used = self.design.exog[dates][spec.diff_lags + 1 :]
            kept = (used != (used[:1] if spec.has_free_constant else 0)).any(axis=0)
            exog = self.exog[dates, kept] if kept.any() else None
        return _checked(self.panel[dates], exog, spec, self.design.season[dates])

    def labels(self, j: int) -> list[str]:
        return [str(label) for label in self.panel[SIDES[j]].to_numpy()]

    def position(self, j: int, label: str) -> int:
        """Where `label` is among the rows (j = 0) or the columns."""
        labels = self.labels(j)
        if str(label) not in labels:
            raise SpecificationError(f"there is no {SIDE_WORDS[j]} {label!r}. {suggest(label, labels)}")
        return labels.index(str(label))

    @cached_property
    def _season_labels(self) -> Array:
        if not (seasons := self.spec.seasons):
            return np.arange(0)
        return (np.arange(seasons) + season_numbers(self.calendar.local, seasons)[0]) % seasons + 1

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of every dimension of an estimate. A name ending in ``_bis`` is a matrix's second axis."""
        spec = self.spec
        coords: dict[str, Any] = {
            "lag": np.arange(1, spec.diff_lags + 1),
            "season": self._season_labels,
            "regressor": self.regressors,
        }
        for j, side in enumerate(SIDES):
            coords[side] = coords[f"{side}_bis"] = self.labels(j)
            coords[f"relation{j + 1}"] = np.arange(1, spec.ranks[j] + 1)
        return coords

    def label(self, values: Array, dims: tuple[str, ...], name: str | None = None, **coords: Any) -> xr.DataArray:
        """`values` with `dims`. Those not in `coords` get the model's labels, or else are numbered from 0."""
        known = self.coords | coords
        found = {dim: known.get(dim, np.arange(n)) for dim, n in zip(dims, values.shape, strict=True)}
        return xr.DataArray(np.array(values), dims=dims, coords=found, name=name)


def prepare(
    X: Any,
    ranks: tuple[int, int],
    *,
    diff_lags: int = 1,
    deterministic: Deterministic = "constant",
    seasons: int | None = None,
    exog: Any = None,
) -> Problem:
    """Check what a user passed, and raise an error that names the cause if it cannot be fitted."""
    panel = as_panel(X)
    spec = Spec((panel.shape[1], panel.shape[2]), ranks, diff_lags, deterministic, seasons)
    calendar = Calendar.of_array(panel)
    if exog is not None:
        exog = Regressors.of(exog).on(calendar, unused=spec.diff_lags + 1)
    season = season_numbers(calendar.local, spec.seasons) if spec.seasons else np.zeros(len(panel), dtype=int)
    return _checked(panel, exog, spec, season)


def _from_first(numbers: Array, seasons: int) -> Array:
    return (numbers - numbers[0]) % seasons


def _checked(panel: xr.DataArray, exog: xr.DataArray | None, spec: Spec, season: Array) -> Problem:
    values = np.zeros((len(panel), 0)) if exog is None else exog.to_numpy()
    spec = replace(spec, n_exog=values.shape[1])
    if len(panel) < spec.min_dates:
        raise DataError(
            f"a {spec.dims[0]} × {spec.dims[1]} model with ranks {spec.ranks} and {spec.diff_lags} lagged "
            f"difference(s) needs at least {spec.min_dates} dates, and the panel has {len(panel)}"
        )
    check_panel(panel)
    season = _from_first(season, spec.seasons or 1)
    problem = Problem(panel, exog, Design.of(panel.to_numpy(), spec, values, season))
    with single_threaded():
        _check_independence(problem)
    return problem


def _dependent(columns: Array, names: list[str], sizes: Array | None = None) -> str | None:
    """The names of columns that have a combination equal to zero, if there are any."""
    sizes = np.linalg.norm(columns, axis=0) if sizes is None else sizes
    if len(columns) < len(names) or not names:
        return None
    _, values, Vh = np.linalg.svd(columns / np.where(sizes > 0, sizes, 1), full_matrices=False)
    if values[-1] > _DEPENDENT:
        return None
    return abridged((name for name, weight in zip(names, Vh[-1], strict=True) if abs(weight) > 1e-4), 10)


def _check_independence(problem: Problem) -> None:
    spec, moments = problem.spec, problem.design.moments
    names = (["the constant"] if spec.has_free_constant else []) + ["the seasonal dummies"] * ((spec.seasons or 1) - 1)
    names += [f"regressor {name!r}" for name in problem.regressors]
    terms = moments.rows.free
    if spec.n_restricted:
        names.append("the " + spec.deterministic.replace("_", " "))
        terms = np.column_stack([terms, moments.rows.restricted])
    if found := _dependent(terms, names):
        raise DataError(f"these terms are constant or collinear, so their effects cannot be told apart: {found}")

    rows, cols = problem.labels(0), problem.labels(1)
    changes, whole = moments.partialled.blocks[:, -1], moments.rows.blocks[:, -1]
    views = (
        ("rows", rows, lambda block: block.mT),
        ("columns", cols, lambda block: block),
        ("cells", [f"({row}, {col})" for row in rows for col in cols], lambda block: block),
    )
    for kind, labels, turn in views:
        columns, sizes = (turn(block).reshape(-1, len(labels)) for block in (changes, whole))
        if found := _dependent(columns, labels, np.linalg.norm(sizes, axis=0)):
            raise DataError(
                f"a combination of these {kind} changes by deterministic and exogenous terms alone, with no "
                f"error: {found}. Drop one of them; a total beside its parts is the usual cause"
            )


def left_out_warnings(left_out: Sequence[Collection[str]], fits: str = "fits") -> list[CMARWarning]:
    """Say which regressors `Problem.within` left out, given their names for each of several fits."""
    return [
        DataWarning(
            f"the regressor {name!r} is zero or constant in {count} of the {len(left_out)} {fits}, so it was left "
            "out of them. Their forecasts take no account of it"
        )
        for name, count in Counter(name for names in left_out for name in names).items()
    ]
