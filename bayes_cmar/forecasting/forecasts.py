"""Forecasts and fan charts of fits and posteriors."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.errors import Covariance, Errors
from bayes_cmar.core.spec import Array
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.vectors import Labels, shown_cells
from bayes_cmar.draws import BandLaw, Draws, source_in_words
from bayes_cmar.errors import ScenarioWarning, SpecificationError
from bayes_cmar.forecasting.newer import continued
from bayes_cmar.forecasting.paths import future_of, future_paths, scenario_paths
from bayes_cmar.forecasting.scenarios import scenario_of
from bayes_cmar.relations.equations import each_mode
from bayes_cmar.relations.solving import forms
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import check_choice, check_count, check_flag, check_probability, p_in_words
from bayes_cmar.support.seeds import Seed, recordable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Subject = Literal["cells", "relations"]
DEFAULT_PATHS = 4000
_MOST_RELATIONS = 36
_UNLIKELY = 0.01


def forecast_rng(seed: Seed) -> np.random.Generator:
    """A stream apart from that of `simulate` with the same seed, whose errors a forecast must not repeat."""
    return np.random.default_rng([recordable(seed), 101])


def label_paths(problem: Problem, dates: Calendar, paths: Array, law: str, shocks: bool) -> xr.DataArray:
    """`paths` (chain, draw, steps, d1, d2) with their dates, and with what their spread includes."""
    parts = ["future shocks"] if shocks else []
    if law != "plug-in":
        parts.append(f"parameters, from {source_in_words(law)}")
    uncertainty = " and ".join(parts) if len(parts) == 2 else f"{parts[0]} only" if parts else "none"
    dims, time = ("chain", "draw", "time", "row", "col"), dates.coordinate
    return problem.label(paths, dims, "forecast", time=time).assign_attrs(law=law, uncertainty=uncertainty)


def forecast(
    record: Draws,
    steps: int,
    *,
    given: Any = None,
    data: Any = None,
    exog: Any = None,
    draws: int | None = None,
    shocks: bool = True,
    covariance: Covariance = "auto",
    law: BandLaw = None,
    seed: Seed = None,
) -> xr.DataArray:
    """Simulate future levels, freely or under a scenario.

    The spread of the paths includes both parameter uncertainty and future shocks.

    Parameters
    ----------
    steps : int
        The number of dates after the last.
    given : dict or xarray.DataArray, optional
        A scenario, through which every path goes. Give levels by cell from the first step on, such as
        ``{("r", "USA"): [0.01, 0.02]}``, or an array (time, row, col) that is NaN where the levels are free. The other
        cells move as they usually do with those. That is a forecast, not the effect of a policy.
    data : array_like, xarray.DataArray or pandas.DataFrame, optional
        A newer panel, to forecast from its end with the same parameters. It may overlap the fitted one, whose values it
        then revises.
    exog : array_like, optional
        The regressors at the future dates, (steps, n), if the model has any. With `data`, those at the newer dates come
        first. They are taken as known. Events and shifts need none.
    draws : int, optional
        The number of paths, in one chain. By default a posterior gives one for each of its draws, and a fit gives 4000.
        Where flexible errors were kept for only some draws, each of those serves several paths.
    shocks : bool, default True
        Whether to draw future errors. If not, they are zero, so each path is the mean given its parameters.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        Where future errors come from. "kronecker" draws them from the model, and "unrestricted" resamples whole
        residual matrices. "auto" takes the first, unless the model has the paper's errors and the data reject their
        covariance. A posterior with a full covariance always draws from that.
    law : str, optional
        For a fit, the sampling law that its parameters are drawn from, as in `Fit.interval`. "plug-in" holds them at
        the estimate. With ``shocks=False`` that is the point forecast, as one path.
    seed : int or numpy.random.Generator, optional
        The seed of the future errors. The default is the result's own.

    Returns
    -------
    xarray.DataArray
        The paths, with dims (chain, draw, time, row, col). ``attrs["uncertainty"]`` says what their spread includes.
        For a scenario, ``attrs["scenario_p_value"]`` is the model's chance of one so far from its forecast.

    Warns
    -----
    ScenarioWarning
        If that chance is below 0.01.

    Notes
    -----
    Explosive draws are kept, so summarise long horizons by quantiles and not by means. Stochastic volatility starts
    from its value at the last date.

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1).assign_coords(row=["y", "r", "lr"], col=["USA", "DEU"])
    >>> fit = bc.CMAR(X, (1, 1)).fit_mle(seed=0)
    >>> paths = fit.forecast(4, draws=500)
    >>> paths.quantile([0.025, 0.5, 0.975], ("chain", "draw")).shape
    (3, 4, 3, 2)

    In this scenario, r in the USA stays at its last value for two periods.

    >>> last = X.sel(row="r", col="USA")[-1].item()
    >>> paths = fit.forecast(4, given={("r", "USA"): [last, last]}, draws=500)
    >>> bool(abs(paths.sel(row="r", col="USA").isel(time=1) - last).max() < 1e-6)
    True
    """
    problem, steps = record.problem, check_count("steps", steps, 1)
    check_flag("shocks", shocks)
    count = None if draws is None else check_count("draws", draws, 1)
    drawn = record.under(law)
    if count is None and record.is_point and (shocks or drawn.source != "plug-in"):
        count = DEFAULT_PATHS
    latest, exog = (problem, exog) if data is None else continued(problem, data, exog, steps)
    dates, future = future_of(latest, steps, exog, count or len(drawn.flat))
    future, facts = future._replace(newer=latest.design), {}
    # Only future errors need the blocks that a large panel keeps for some of its draws.
    errors = (
        drawn.errors
        if shocks or given is not None or drawn.run is None or problem.incomplete
        else Errors.of_run(problem.design, drawn.run, every_draw=True)
    )
    errors = errors.spaced(count or len(drawn.flat)).as_chosen(covariance, record.estimate)
    rng = forecast_rng(recordable(seed, record.seed))
    if given is None:
        paths = future_paths(errors, future, rng if shocks else None)
    else:
        paths, chance = scenario_paths(errors, future, scenario_of(problem, given, dates), shocks, rng)
        facts["scenario_p_value"] = chance
        if chance < _UNLIKELY:
            message = f"the model finds this scenario very unlikely ({p_in_words(chance)}), so the other cells' paths"
            warn([ScenarioWarning(f"{message} rest on errors larger than it has seen. Check the scenario's units")])
    paths = paths.reshape(len(drawn.states) if count is None else 1, -1, *paths.shape[1:])
    return label_paths(problem, dates, paths, drawn.source, bool(shocks)).assign_attrs(
        covariance=errors.covariance_name, **facts
    )


def _inside(problem: Problem, dates: int) -> Array:
    """The regressors (dates, n) that a gap has beside the levels, from the first date of `problem` on."""
    spec, exog = problem.spec, problem.design.exog
    powers = (spec.deterministic != "none") + bool(spec.deterministic == "restricted_trend" or spec.drifting)
    shifts = exog[np.minimum(np.arange(dates) + 1, len(exog) - 1), spec.n_exog - spec.n_shifts :]
    return np.hstack([np.vander(np.arange(dates) / len(exog), powers), shifts])


def _gap_forms(record: Draws, dates: int) -> tuple[dict[str, tuple[Array, Array]], str]:
    """Each gap by name, as fixed weights (d1, d2) and the terms (dates,) that go with them, and a remark on those."""
    if not record.problem.spec.n_relations:
        raise SpecificationError("at ranks (0, 0) there are no relations to forecast")
    solved, weights = each_mode(record, 0.95, "plug-in" if record.is_point else None), {}
    levels, inside = record.levels(record.problem).to_numpy().mean(axis=0), _inside(record.problem, dates)
    for number, (form, found) in enumerate(zip(forms(record), solved, strict=True)):
        mode = f"Mode {number + 1} ({record.modes[number].probability:.0%}): " if len(solved) > 1 else ""
        gaps = found.gaps().to_numpy()
        for a, b in np.ndindex(record.problem.spec.ranks):
            weight = np.outer(found.beta1[:, a], found.beta2[:, b])
            # The terms' own medians need not suit the medians of the weights.
            terms = np.linalg.lstsq(inside[: len(gaps)], gaps[:, a, b] - np.tensordot(levels, weight))[0]
            weights[mode + form.relation_name(a, b)] = weight, inside @ terms
    remark = f"Weights are held at the {'estimate' if record.is_point else 'medians'} of the equations."
    remark += f" The first {_MOST_RELATIONS} are shown." if len(weights) > _MOST_RELATIONS else ""
    return dict(list(weights.items())[:_MOST_RELATIONS]), remark


def plot_forecast(
    record: Draws,
    steps: int,
    *,
    of: Subject = "cells",
    prob: float = 0.95,
    given: Any = None,
    data: Any = None,
    exog: Any = None,
    rows: Labels = None,
    cols: Labels = None,
    covariance: Covariance = "auto",
    law: BandLaw = None,
    seed: Seed = None,
) -> "Figure":
    """Plot fan charts of a `forecast`, from 2000 paths.

    Parameters
    ----------
    steps : int
        The number of dates after the last.
    of : {"cells", "relations"}, default "cells"
        What to plot. A relation is plotted as its gap, with fixed weights, so that it can be observed later. The
        weights are those of the `equations`, for each of a posterior's modes.
    prob : float, default 0.95
        The probability of the outermost band.
    given : dict or xarray.DataArray, optional
        A scenario, as in `forecast`. A second line then shows the median without it.
    data : array_like, xarray.DataArray or pandas.DataFrame, optional
        A newer panel, as in `forecast`.
    exog : array_like, optional
        The future regressors, as in `forecast`.
    rows, cols : str or list of str, optional
        The rows and columns to show. By default, as many as fit.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        Where future errors come from, as in `forecast`.
    law : str, optional
        For a fit, the sampling law of its parameters, as in `forecast`.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. The default is the result's own.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell or relation.
    """
    from bayes_cmar.forecasting import plots as forecast_plots

    check_choice("of", of, Subject)
    check_probability("prob", prob)
    if of == "relations" and (rows is not None or cols is not None):
        raise SpecificationError("rows and cols choose among the cells, so they need of='cells'")
    history = record.levels(record.problem if data is None else continued(record.problem, data, exog, steps)[0])
    simulated = partial(
        forecast, record, steps, data=data, exog=exog, draws=2000, covariance=covariance, law=law, seed=seed
    )
    paths, free = simulated(given=given), None if given is None else simulated()
    if of == "cells":
        block, remark = shown_cells(record.problem, rows, cols)
        free = None if free is None else free.sel(block)
        return forecast_plots.plot_cells(history.sel(block), paths.sel(block), free, prob, remark)
    weights, remark = _gap_forms(record, history.sizes["time"] + steps)
    return forecast_plots.plot_relations(history, paths, free, weights, prob, remark)
