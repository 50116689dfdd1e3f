"""Future paths of a panel, one for each draw of the parameters."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bayes_cmar.classical.future_errors import Errors
from bayes_cmar.core.design import Design
from bayes_cmar.core.draws import batches
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import continue_path
from bayes_cmar.core.spec import Array
from bayes_cmar.core.threads import single_threaded
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.regressors import Regressors
from bayes_cmar.errors import DataError, EstimationError, SpecificationError

_MOST_NUMBERS = 500_000_000


def no_errors(parameters: Parameters, steps: int, rng: np.random.Generator) -> Array:
    """Zeros, which make each path its parameters' conditional mean."""
    return np.zeros((len(parameters.D), steps, *parameters.dims))


class Future(NamedTuple):
    """What is known of the dates to forecast: `season` (steps,), and `exog` (steps, n) or (paths, steps, n)."""

    season: Array
    exog: Array


def future_of(problem: Problem, steps: int, exog: Any) -> tuple[Calendar, Future]:
    """The next `steps` dates, and what is known of them. Regressors are matched by name where both sets have names."""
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


def check_size(count: int, steps: int, cells: int, fewer: str = "draws or steps") -> None:
    """Refuse paths that would not fit in an ordinary machine's memory."""
    if (numbers := count * steps * cells) > _MOST_NUMBERS:
        raise SpecificationError(
            f"{count} paths of {steps} steps for {cells} series would take {8e-9 * numbers:.0f} GB. "
            f"Ask for fewer {fewer}"
        )


def check_finite(paths: Array) -> Array:
    """Return `paths` (n, steps, d1, d2), unless explosive parameters made some overflow."""
    if not np.isfinite(paths[:, -1]).all():
        finite = np.isfinite(paths).all(axis=(2, 3))
        raise EstimationError(
            f"{(~finite[:, -1]).sum()} of {len(paths)} paths overflowed, the first at step "
            f"{finite.all(axis=0).argmin() + 1}, since their parameters are explosive. Ask for fewer steps"
        )
    return paths


def continue_batches(
    design: Design, parts: Iterable[Array], count: int, future: Future, errors: Errors, rng: np.random.Generator
) -> Array:
    """The levels (count, steps, d1, d2) after `design`'s last date, for states that come in `parts`."""
    steps, start = len(future.season), 0
    check_size(count, steps, design.spec.n_cells)
    paths = np.empty((count, steps, *design.spec.dims))
    exog = np.broadcast_to(future.exog, (count, *future.exog.shape[-2:]))
    with single_threaded():
        for states in parts:
            parameters, these = design.parameters(states), slice(start, start + len(states))
            shocks = errors(parameters, steps, rng) + np.einsum("ntl,nlij->ntij", exog[these], parameters.exog)
            paths[these] = continue_path(parameters, design.X, shocks, np.zeros(exog.shape[1:]), future.season)
            start = these.stop
    return check_finite(paths)


def future_paths(design: Design, states: Array, future: Future, errors: Errors, rng: np.random.Generator) -> Array:
    """One path (n, steps, d1, d2) for each of `states` (n, size)."""
    parts = (states[part] for part in batches(len(states), len(future.season) * design.spec.n_cells))
    return continue_batches(design, parts, len(states), future, errors, rng)
