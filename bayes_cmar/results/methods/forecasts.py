"""Forecasts, as methods of fits and posteriors."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from bayes_cmar.analysis import forecast
from bayes_cmar.analysis.shocks import Covariance
from bayes_cmar.classical.future_errors import errors_of
from bayes_cmar.core.arguments import check_choice, check_count, check_flag, check_probability
from bayes_cmar.core.draws import spaced
from bayes_cmar.core.seeds import Seed, recordable
from bayes_cmar.core.spec import Array
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.problem import Problem
from bayes_cmar.errors import SpecificationError
from bayes_cmar.results.methods.uncertainty import BandLaw, Labels, Uncertain, source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Subject = Literal["cells", "relations"]
DEFAULT_PATHS = 4000
_MOST_RELATIONS = 36


def forecast_rng(seed: Seed) -> np.random.Generator:
    """A stream apart from that of `simulate` with the same seed, whose errors a forecast must not repeat."""
    return np.random.default_rng([recordable(seed), 101])


def label_paths(problem: Problem, dates: Calendar, paths: Array, law: str, shocks: bool) -> xr.DataArray:
    """`paths` (chain, draw, steps, d1, d2) with their dates, and with what their spread includes."""
    parts = ["future shocks"] * shocks + [f"parameters, from {source(law)}"] * (law != "plug-in")
    uncertainty = " and ".join(parts) if len(parts) == 2 else f"{parts[0]} only" if parts else "none"
    dims, time = ("chain", "draw", "time", "row", "col"), dates.coordinate
    return problem.label(paths, dims, "forecast", time=time).assign_attrs(law=law, uncertainty=uncertainty)


class Forecasts(Uncertain):
    """Forecasts and fan charts."""

    def forecast(
        self,
        steps: int,
        *,
        exog: Any = None,
        draws: int | None = None,
        shocks: bool = True,
        covariance: Covariance = "auto",
        law: BandLaw = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """Simulated future levels, whose spread includes both parameter uncertainty and future shocks.

        Parameters
        ----------
        steps : the number of dates after the last.
        exog : (steps, n), the regressors at those dates, if the model has any. They are taken as known.
        draws : the number of paths, in one chain. By default a posterior gives one for each of its draws,
            and a fit gives 4000.
        shocks : if False, future errors are zero, so each path is the mean given its parameters.
        covariance : "kronecker" draws Gaussian errors from the model, and "unrestricted" resamples whole
            residual matrices. "auto" takes the first, unless the data reject the Kronecker covariance.
        law : for a fit, the sampling law that its parameters are drawn from, as in `interval`, or "plug-in"
            to hold them at the estimate. With ``shocks=False`` that is the point forecast, as one path.
        seed : for the future errors. It defaults to the result's own.

        Returns
        -------
        DataArray (chain, draw, time, row, col). ``attrs["uncertainty"]`` says what its spread includes.

        Notes
        -----
        Explosive draws are kept, so summarise long horizons by quantiles and not by means.
        """
        problem, steps = self._problem, check_count("steps", steps, 1)
        check_flag("shocks", shocks)
        dates, future = forecast.future_of(problem, steps, exog)
        count = None if draws is None else check_count("draws", draws, 1)
        states, name = self._band_states(law)
        if count is None and name != "posterior" and (shocks or name != "plug-in"):
            count = DEFAULT_PATHS
        if count is not None:
            states = spaced(states, count)[None]
        kronecker = self._is_kronecker(covariance)
        errors = errors_of(self._estimate, kronecker) if shocks else forecast.no_errors
        rng = forecast_rng(recordable(seed, self.seed))
        paths = forecast.future_paths(problem.design, np.concatenate(states), future, errors, rng)
        found = label_paths(problem, dates, paths.reshape(*states.shape[:2], *paths.shape[1:]), name, bool(shocks))
        return found.assign_attrs(covariance="kronecker" if kronecker else "unrestricted")

    def _held_spaces(self) -> tuple[list[tuple[str, Array, Array]], str]:
        """Each (name, beta1, beta2) at which to forecast the relations, and a remark. A posterior overrides this."""
        point = self._problem.design.parameters(self._estimate.state)
        return [("", point.beta1, point.beta2)], "Weights are held at the estimate."

    def _relation_weights(self) -> tuple[dict[str, Array], str]:
        """Each relation's fixed weights (d1, d2) by name, and a remark on where they come from."""
        spec = self._problem.spec
        if not spec.n_relations:
            raise SpecificationError("at ranks (0, 0) there are no relations to forecast")
        spaces, remark = self._held_spaces()
        weights = [
            (mode + f"Relation ({a + 1}, {b + 1})" * (spec.n_relations > 1), np.outer(one[:, a], two[:, b]))
            for mode, one, two in spaces
            for a, b in np.ndindex(spec.ranks)
        ]
        remark += f" The first {_MOST_RELATIONS} are shown." * (len(weights) > _MOST_RELATIONS)
        return dict(weights[:_MOST_RELATIONS]), remark

    def plot_forecast(
        self,
        steps: int,
        *,
        of: Subject = "cells",
        prob: float = 0.95,
        exog: Any = None,
        rows: Labels = None,
        cols: Labels = None,
        covariance: Covariance = "auto",
        law: BandLaw = None,
        seed: Seed = None,
    ) -> "Figure":
        """Fan charts of `forecast`, from 2000 paths, for the "cells" in `rows` and `cols` or the "relations".

        A relation is plotted with fixed weights, so that it can be observed later: a fit's estimate, or the
        mean spaces of each of a posterior's modes. `prob` is the outermost band's.
        """
        from bayes_cmar.report import forecast_plots

        check_choice("of", of, Subject)
        check_probability("prob", prob)
        if of == "relations" and (rows is not None or cols is not None):
            raise SpecificationError("rows and cols choose among the cells, so they need of='cells'")
        history = self._problem.panel
        paths = self.forecast(steps, exog=exog, draws=2000, covariance=covariance, law=law, seed=seed)
        if of == "cells":
            block, remark = self._shown(rows, cols)
            return forecast_plots.plot_cells(history.sel(block), paths.sel(block), prob, remark)
        weights, remark = self._relation_weights()
        return forecast_plots.plot_relations(history, paths, weights, prob, remark)
