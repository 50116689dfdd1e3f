"""Future paths of a panel, one for each draw of the parameters."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.core.design import Design
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.simulation import check_finite, continue_path
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import check_size
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.forecasting.scenarios import Scenario, conditioned_errors
from bayes_cmar.support.threads import single_threaded


class Future(NamedTuple):
    """What is known of the dates to forecast: `season` (steps,), and `exog` (steps, n) or (paths, steps, n).

    They follow the `newer` data, if there are any, and otherwise those that were fitted.
    """

    season: Array
    exog: Array
    newer: Design | None = None

    def later(self, fitted: Errors) -> Rows | None:
        """The dates that have been seen since the `fitted` ones."""
        if self.newer is None or self.newer.n == fitted.design.n:
            return None
        return fitted.complete(self.newer).rows.take(slice(fitted.design.n, None))


def future_of(problem: Problem, steps: int, exog: Any, count: int) -> tuple[Calendar, Future]:
    """The next `steps` dates, and what is known of them. Regressors are matched by name where both sets have names."""
    check_size(count, steps, problem.spec.n_cells)  # Before the dates, which a calendar may not have so many of.
    names = problem.own_regressors
    if exog is None:
        if names:
            raise SpecificationError(
                f"the model has exogenous regressors ({', '.join(names)}), so a forecast needs their "
                f"values at the {steps} future dates: pass exog with shape {(steps, len(names))}"
            )
        calendar = problem.calendar.following(steps)
        return calendar, Future(problem.seasons_at(calendar), problem.with_dummies(np.zeros((steps, 0))))
    if not names:
        raise SpecificationError("exog was given, but the model has no exogenous regressors")
    given = Regressors.of(exog)
    calendar = problem.calendar.following_by(given.calendar, steps)
    return calendar, Future(problem.seasons_at(calendar), problem.with_dummies(in_order(given, calendar, names)))


def in_order(given: Regressors, calendar: Calendar, names: list[str]) -> Array:
    """The regressors at the dates of `calendar`, in the order of `names`."""
    values, unnamed = given.on(calendar), [f"x{i + 1}" for i in range(len(names))]
    if sorted(given.names) == sorted(names):
        values = values.sel(regressor=names)
    elif len(given.names) != len(names) or unnamed not in (given.names, names):
        raise DataError(f"exog holds the regressors {given.names}, but the model was fitted with {names}")
    return values.to_numpy()


def continue_batches(parts: Iterable[Errors], count: int, future: Future, rng: np.random.Generator | None) -> Array:
    """The levels (count, steps, d1, d2) after the last date, for draws that come in `parts`.

    Without `rng` there are no future errors, so each path is its parameters' conditional mean.
    """
    steps, start = len(future.season), 0
    exog = np.broadcast_to(future.exog, (count, *future.exog.shape[-2:]))
    with single_threaded():
        for part in parts:
            these = slice(start, start + len(part))
            if not start:
                check_size(count, steps, part.design.spec.n_cells)
                paths = np.empty((count, steps, *part.design.spec.dims))
            errors = 0.0 if rng is None else part.future(steps, rng, future.later(part))
            paths[these], start = _levels(part, future._replace(exog=exog[these]), errors), these.stop
    return check_finite(paths)


def _levels(part: Errors, future: Future, errors: Array | float) -> Array:
    exog = np.broadcast_to(future.exog, (len(part), *future.exog.shape[-2:]))
    shocks, history = (
        np.einsum("ntl,nlij->ntij", exog, part.parameters.exog) + errors,
        part.complete(future.newer or part.design).X,
    )
    return continue_path(part.parameters, history, shocks, np.zeros(exog.shape[1:]), future.season)


def future_paths(errors: Errors, future: Future, rng: np.random.Generator | None) -> Array:
    """One path (n, steps, d1, d2) for each draw of `errors`."""
    return continue_batches(errors.batches(len(future.season) * errors.design.spec.n_cells), len(errors), future, rng)


def scenario_paths(
    errors: Errors, future: Future, scenario: Scenario, shocks: bool, rng: np.random.Generator
) -> tuple[Array, float]:
    """One path through the `scenario` for each draw, and the model's chance of a scenario so far out."""
    cells, count, found = errors.design.spec.n_cells, len(scenario.values), []
    with single_threaded():
        for part in errors.batches(len(future.season) * count * (cells + count) + cells**2):
            means = check_finite(_levels(part, future, 0.0))
            moved, chances = conditioned_errors(part, scenario, means, future.later(part), rng if shocks else None, rng)
            found.append((_levels(part, future, moved), chances))
    paths, chances = (np.concatenate(part) for part in zip(*found, strict=True))
    return check_finite(paths), float(chances.mean())
