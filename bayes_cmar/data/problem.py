"""A labelled panel and a specification, checked against each other and ready to estimate."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.design import Design
from bayes_cmar.core.missing import complete_stretch
from bayes_cmar.core.moments import Moments, Rows
from bayes_cmar.core.restrictions import standardised
from bayes_cmar.core.spec import SIDE_WORDS, Array, Deterministic, Spec
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.dates import span_in_words
from bayes_cmar.data.events import Dated, dummies
from bayes_cmar.data.missing import (
    Missing,
    check_enough,
    check_labels,
    check_terms,
    missing_warnings,
    needs_complete_data,
    with_absent_dates,
)
from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.data.seasons import season_numbers
from bayes_cmar.data.validate import check_panel, panel_warnings
from bayes_cmar.errors import (
    CMARWarning,
    DataError,
    DataWarning,
    MissingDataWarning,
    SpecificationError,
    TrendingRegressorWarning,
)
from bayes_cmar.support.arguments import abridged, as_list, check_choice, suggest
from bayes_cmar.support.threads import single_threaded

SideName = Literal["row", "col"]
SIDES: tuple[SideName, SideName] = ("row", "col")
# The share of its size below which what is left of a combination counts as nothing.
_DEPENDENT = 1e-7
# A regressor trends if n (1 - its autocorrelation) is below this, as for most random walks, on this many dates or more.
_TRENDING, _TREND_DATES = 10.0, 30
_SPARE_DATES = 20


def side_index(side: SideName) -> int:
    check_choice("side", side, SideName)
    return SIDES.index(side)


@dataclass(frozen=True, eq=False)
class Problem:
    """A `Design` with the labels and dates of its data.

    `exog` holds the user's regressors, then the dummies of the `events`, and then those of the shifts. `stated` holds
    any restrictions, as matrices in the data's units.
    """

    panel: xr.DataArray
    exog: xr.DataArray | None
    design: Design
    events: tuple[str, ...] = ()
    stated: Mapping[str, Array] = field(default_factory=dict)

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
        return found + _trend_warnings(self) + missing_warnings(self.panel)

    @property
    def incomplete(self) -> bool:
        return bool(self.design.missing.size)

    def need_complete(self, what: str, advice: str = "Use the posterior, or fit a complete stretch") -> None:
        needs_complete_data(self.panel, what, advice)

    @cached_property
    def stretch(self) -> "Problem | None":
        """The same model on the longest run of complete dates, if it can be fitted there with dates to spare."""
        dates = complete_stretch(self.design.X)
        if dates.stop - dates.start < self.spec.min_dates + _SPARE_DATES:
            return None
        try:
            return self.within(dates)
        except DataError:
            return None

    def need_stretch(self, what: str) -> None:
        """Refuse `what` if there is no `stretch` for it."""
        if self.stretch is None:
            needed = self.spec.min_dates + _SPARE_DATES
            self.need_complete(what, f"It takes a stretch of {needed} dates. Leave out the series that lack the most")

    def restricted(self, stated: Mapping[str, Array]) -> "Problem":
        """The same model under the restrictions that are `stated`, if any."""
        if not stated:
            return self
        rules, df = standardised(self.spec, self.design.units.scales, stated)
        unloaded = tuple(len(rule.alpha) - rule.alpha.shape[1] for rule in rules)
        spec = replace(self.spec, held=df, unloaded=(unloaded[0], unloaded[1]))
        return replace(self, design=replace(self.design, spec=spec, restrictions=rules), stated=stated)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of_array(self.panel)

    @property
    def regressors(self) -> list[str]:
        return [] if self.exog is None else [str(name) for name in self.exog["regressor"].to_numpy()]

    @property
    def shifts(self) -> list[str]:
        return self.regressors[self.spec.n_exog - self.spec.n_shifts :]

    @property
    def own_regressors(self) -> list[str]:
        """Those whose future values only the user can supply."""
        return [name for name in self.regressors if name not in (*self.events, *self.shifts)]

    def with_dummies(self, own: Array) -> Array:
        """All the regressors (..., dates, n) after the last date, given the values of the `own_regressors`."""
        known = np.repeat([0.0, 1.0], [len(self.events), self.spec.n_shifts])
        return np.concatenate([own, np.broadcast_to(known, (*own.shape[:-1], len(known)))], axis=-1)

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
        spec, exog, kept = replace(self.spec, held=0, unloaded=(0, 0)), None, np.zeros(0, dtype=bool)
        if self.exog is not None:
            used = self.design.exog[dates][spec.diff_lags + 1 :]
            kept = (used != (used[:1] if spec.has_free_constant else 0)).any(axis=0)
            # A shift before these dates is part of the constant, as is one whose event is their first date.
            for i in range(spec.n_exog - spec.n_shifts, spec.n_exog):
                earlier = np.hstack([np.ones((len(used), int(spec.deterministic != "none"))), used[:, :i][:, kept[:i]]])
                kept[i] &= not _dependent(np.column_stack([earlier, used[:, i]]), ["a term"] * (earlier.shape[1] + 1))
            exog = self.exog[dates, kept] if kept.any() else None
        names = list(compress(self.regressors, kept))
        spec = replace(spec, n_shifts=len(set(names) & set(self.shifts)))
        events = tuple(name for name in self.events if name in names)
        found = _checked(self.panel[dates], exog, spec, self.design.season[dates], events, self.incomplete)
        return found.restricted(self.stated)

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
    events: Dated = None,
    shifts: Dated = None,
    drift: Any = None,
    missing: Missing = "error",
) -> Problem:
    """Check what a user passed, and raise an error that names the cause if it cannot be fitted."""
    check_choice("missing", missing, Missing)
    panel = with_absent_dates(as_panel(X)) if missing == "impute" else as_panel(X)
    spec = Spec((panel.shape[1], panel.shape[2]), ranks, diff_lags, deterministic, seasons)
    calendar = Calendar.of_array(panel)
    if exog is not None:
        exog = Regressors.of(exog).on(calendar, unused=spec.diff_lags + 1)
    if added := dummies(calendar.time, events, shifts, spec.diff_lags):
        exog, spec = _with_dummies(exog, added, calendar), replace(spec, n_shifts=len(shifts or ()))
    if drift is not None:
        spec = _with_drift(spec, [str(label) for label in panel["row"].to_numpy()], drift)
    season = season_numbers(calendar.local, spec.seasons) if spec.seasons else np.zeros(len(panel), dtype=int)
    return _checked(panel, exog, spec, season, tuple(events or ()), missing == "impute")


def _with_dummies(exog: xr.DataArray | None, added: list[tuple[str, Array]], calendar: Calendar) -> xr.DataArray:
    if exog is not None:
        added = [*zip(map(str, exog["regressor"].to_numpy()), exog.to_numpy().T, strict=True), *added]
    names = [name for name, _ in added]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise SpecificationError(f"{twice[0]!r} names more than one of the regressors, events and shifts")
    coords = {"time": calendar.coordinate, "regressor": names}
    return xr.DataArray(np.column_stack([values for _, values in added]), dims=("time", "regressor"), coords=coords)


def _with_drift(spec: Spec, rows: list[str], drift: Any) -> Spec:
    if spec.deterministic not in ("constant", "restricted_constant"):
        raise SpecificationError(
            f"drift sets the deterministic terms itself, so it cannot go with deterministic={spec.deterministic!r}"
        )
    names = [str(name) for name in as_list(drift)]
    if unknown := [name for name in names if name not in rows]:
        raise SpecificationError(f"drift names rows, and there is no row {unknown[0]!r}. {suggest(unknown[0], rows)}")
    return replace(spec, deterministic="restricted_constant", drifting=tuple(sorted(set(map(rows.index, names)))))


def _trend_warnings(problem: Problem) -> list[CMARWarning]:
    found: list[CMARWarning] = []
    for name, values in zip(problem.own_regressors, problem.design.exog[problem.spec.diff_lags + 1 :].T, strict=False):
        if len(values) * (np.diff(values) ** 2).mean() < 2 * _TRENDING * values.var() and len(values) >= _TREND_DATES:
            found.append(
                TrendingRegressorWarning(
                    f"The regressor {name!r} trends or steps. It enters the changes, so its effect on the levels keeps "
                    "growing, and the tests and intervals do not allow for that. Use its changes, make it a series of "
                    "the panel, or use shifts= for a step."
                )
            )
    return found


def _from_first(numbers: Array, seasons: int) -> Array:
    return (numbers - numbers[0]) % seasons


def _checked(
    panel: xr.DataArray, exog: xr.DataArray | None, spec: Spec, season: Array, events: tuple[str, ...], incomplete: bool
) -> Problem:
    values = np.zeros((len(panel), 0)) if exog is None else exog.to_numpy()
    spec = replace(spec, n_exog=values.shape[1])
    dates = int(panel.notnull().any(("row", "col")).sum()) if incomplete else len(panel)
    if dates < spec.min_dates:
        raise DataError(
            f"a {spec.dims[0]} × {spec.dims[1]} model with ranks {spec.ranks} and {spec.diff_lags} lagged "
            f"difference(s) needs at least {spec.min_dates} dates, and the panel has {dates}"
        )
    if incomplete:
        check_labels(panel)
        check_enough(panel, spec.n_free + 2 * spec.diff_lags)
    with single_threaded():
        check_panel(panel, incomplete=incomplete)
        season = _from_first(season, spec.seasons or 1)
        problem = Problem(panel, exog, Design.of(panel.to_numpy(), spec, values, season), events)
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
    spec, moments = problem.spec, problem.design.roughly_filled.moments
    names = (["the constant"] if spec.has_free_constant else []) + ["the seasonal dummies"] * ((spec.seasons or 1) - 1)
    names += [f"regressor {name!r}" for name in problem.own_regressors] + [f"event {name!r}" for name in problem.events]
    free = list(names)
    if spec.n_restricted or spec.drifting:
        names += ["the " + spec.deterministic.replace("_", " ")] if spec.has_restricted_term else []
        names += [f"shift {name!r}" for name in problem.shifts]
    terms = np.hstack([moments.rows.free, moments.rows.restricted])[:, : len(names)]
    if found := _dependent(terms, names):
        raise DataError(f"these terms are constant or collinear, so their effects cannot be told apart: {found}")

    if problem.incomplete:
        check_terms(problem.panel, problem.design, free)
        # Only the dates that are complete can show that series add up.
        seen = np.isfinite(problem.design.rows.blocks[:, -1]).all(axis=(1, 2))
        if seen.sum() < spec.n_free + spec.n_cells + _SPARE_DATES:
            return
        kept = Rows(*(np.nan_to_num(part[seen]) for part in problem.design.rows))
        moments = Moments(spec, kept.compressed(), int(seen.sum()))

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


def stretch_warnings(problem: Problem, what: str) -> list[CMARWarning]:
    """Say that `what` saw only `Problem.stretch`, if that is less than the panel."""
    if not problem.incomplete or problem.stretch is None:
        return []
    time = problem.stretch.time
    return [
        MissingDataWarning(
            f"{what} needs complete data, so it used only {span_in_words(time)}: {len(time)} of the "
            f"{len(problem.time)} dates."
        )
    ]


def left_out_warnings(left_out: Sequence[Collection[str]], fits: str = "fits") -> list[CMARWarning]:
    """Say which regressors `Problem.within` left out, given their names for each of several fits."""
    return [
        DataWarning(
            f"the regressor {name!r} is zero or constant in {count} of the {len(left_out)} {fits}, so it was left "
            "out of them. Their forecasts take no account of it"
        )
        for name, count in Counter(name for names in left_out for name in names).items()
    ]
