"""Newer data at the end of a fitted panel, to forecast from without fitting again."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.dates import date_label, first_gap
from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.problem import SIDES, Problem
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.forecasting.paths import in_order


def _joined(problem: Problem, data: Any) -> tuple[Array, Calendar]:
    """The levels and the calendar of the fitted panel, revised and continued by `data`."""
    newer, old = as_panel(data), problem.time
    for j, side in enumerate(SIDES):
        labels = [str(label) for label in newer[side].to_numpy()]
        if sorted(labels) != sorted(problem.labels(j)):
            raise DataError(f"data must have the {SIDE_WORDS[j]}s that were fitted, {problem.labels(j)}, not {labels}")
        newer = newer.isel({side: [labels.index(label) for label in problem.labels(j)]})
    own, values = Calendar.of_array(newer), newer.to_numpy()
    if own.dated != problem.calendar.dated or (not own.dated and len(newer) < len(old)):
        raise DataError("data must have dates if the fitted panel has, and otherwise must start with that whole panel")
    places = problem.calendar.positions(own) if own.dated else old.get_indexer(own.time)
    added = (places < 0) & (own.time > old[-1])
    if not added.any() and len(old) - 1 not in places:
        raise DataError(f"data ends before the fitted panel does, at {date_label(old[-1], old)}")
    X, time = np.concatenate([problem.design.X, values[added]]), old.append(own.time[added])
    X[places[places >= 0]] = values[places >= 0]
    # The posterior's missing cells know nothing of the newer data, so the forecast must not start from any.
    unusable, start = ~np.isfinite(X), len(old) - problem.spec.diff_lags - 1
    unusable[:start] &= ~(np.isnan(X[:start]) & np.isnan(problem.design.X[:start]))
    for t in np.flatnonzero(unusable.any(axis=(1, 2)))[:1]:
        raise DataError(
            f"data has a missing or infinite value at {date_label(time[t], time)}. To forecast from a ragged end, "
            'fit the longer panel with missing="impute"'
        )
    if first_gap(old) is None and (gap := first_gap(time)) is not None:
        raise DataError(
            f"data does not follow on from the fitted panel: dates are absent near {date_label(time[gap], time)}"
        )
    return X, replace(problem.calendar, time=time)


def _regressors(problem: Problem, exog: Any, added: Calendar, steps: int) -> tuple[Array, Any]:
    """The user's regressors at the `added` dates, and what is left of `exog` for the forecast."""
    count, names = len(added.time), problem.own_regressors
    if not names or not count:
        return np.zeros((count, len(names))), exog
    if exog is None:
        raise SpecificationError(
            f"the model has regressors, so pass exog for the {count} newer dates and the {steps} to forecast"
        )
    given = Regressors.of(exog)
    if given.calendar.dated and added.dated:
        return in_order(given, added, names), exog
    if len(given.values) != count + steps:
        raise DataError(
            f"exog must cover the {count} newer dates and the {steps} to forecast, and it has {len(given.values)}"
        )
    seen, rest = (pd.DataFrame(part, columns=given.names) for part in np.split(given.values, [count]))
    return in_order(Regressors.of(seen), added, names), rest


def continued(problem: Problem, data: Any, exog: Any, steps: int) -> tuple[Problem, Any]:
    """`problem` with `data` at its end, in the same units, and what is left of `exog` for the forecast."""
    X, calendar = _joined(problem, data)
    added, design = replace(calendar, time=calendar.time[len(problem.time) :]), problem.design
    own, rest = _regressors(problem, exog, added, steps)
    season = np.append(design.season, problem.seasons_at(added)) if len(own) else design.season
    design = replace(design, X=X, exog=np.vstack([design.exog, problem.with_dummies(own)]), season=season)
    return replace(problem, panel=problem.label(X, ("time", *SIDES), time=calendar.coordinate), design=design), rest
