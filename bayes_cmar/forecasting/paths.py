"""Future paths of a panel, one for each draw of the parameters."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.core.simulation import check_finite, continue_path
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import check_size
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.threads import single_threaded


class Future(NamedTuple):
    """What is known of the dates to forecast: `season` (steps,), and `exog` (steps, n) or (paths, steps, n)."""

    season: Array
    exog: Array


def future_of(problem: Problem, steps: int, exog: Any, count: int) -> tuple[Calendar, Future]:
    """The next `steps` dates, and what is known of them. Regressors are matched by name where both sets have names."""
    check_size(count, steps, problem.spec.n_cells)  # Before the dates, which a calendar may not have so many of.
    names = problem.regressors
    if exog is None:
        if names:
            raise SpecificationError(
                f"the model has exogenous regressors ({', '.join(names)}), so a forecast needs their "
                f"values at the {steps} future dates: pass exog with shape {(steps, len(names))}"
            )
        calendar = problem.calendar.following(steps)
        return calendar, Future(problem.seasons_at(calendar), np.zeros((steps, 0)))
    if not names:
        raise SpecificationError("exog was given, but the model has no exogenous regressors")
    given = Regressors.of(exog)
    calendar = problem.calendar.following_by(given.calendar, steps)
    values, unnamed = given.on(calendar), [f"x{i + 1}" for i in range(len(names))]
    if sorted(given.names) == sorted(names):
        values = values.sel(regressor=names)
    elif len(given.names) != len(names) or unnamed not in (given.names, names):
        raise DataError(f"exog holds the regressors {given.names}, but the model was fitted with {names}")
    return calendar, Future(problem.seasons_at(calendar), values.to_numpy())


def continue_batches(parts: Iterable[Errors], count: int, future: Future, rng: np.random.Generator | None) -> Array:
    """The levels (count, steps, d1, d2) after the last date, for draws that come in `parts`.

    Without `rng` there are no future errors, so each path is its parameters' conditional mean.
    """
    steps, start = len(future.season), 0
    exog = np.broadcast_to(future.exog, (count, *future.exog.shape[-2:]))
    with single_threaded():
        for part in parts:
            design, these = part.design, slice(start, start + len(part))
            if not start:
                check_size(count, steps, design.spec.n_cells)
                paths = np.empty((count, steps, *design.spec.dims))
            shocks = np.einsum("ntl,nlij->ntij", exog[these], part.parameters.exog)
            if rng is not None:
                shocks += part.future(steps, rng)
            paths[these] = continue_path(part.parameters, design.X, shocks, np.zeros(exog.shape[1:]), future.season)
            start = these.stop
    return check_finite(paths)


def future_paths(errors: Errors, future: Future, rng: np.random.Generator | None) -> Array:
    """One path (n, steps, d1, d2) for each draw of `errors`."""
    return continue_batches(errors.batches(len(future.season) * errors.design.spec.n_cells), len(errors), future, rng)
