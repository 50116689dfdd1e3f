"""The rolling out-of-sample evaluation that `CMAR.evaluate_forecasts` returns."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtr

from bayes_cmar.bayes.noise.choice import KRONECKER, in_words
from bayes_cmar.classical.johansen import dates_needed
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.data.date_text import parse_bound
from bayes_cmar.data.dates import date_label, period_word
from bayes_cmar.data.problem import SIDES, Problem, SideName, left_out_warnings, side_index
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.display.wording import describe_model, percent
from bayes_cmar.errors import CMARWarning, DataWarning, OptimisationWarning, RHatWarning, SpecificationError
from bayes_cmar.forecasting.origins import BENCHMARKS, FIELDS, MAX_RHAT, Forecaster, Plan, ratio_error, score_origin
from bayes_cmar.support.arguments import (
    as_list,
    check_choice,
    check_count,
    check_probability,
    joined,
    p_in_words,
    plural,
)
from bayes_cmar.support.parallel import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_ORIGINS = 40
Score = Literal["crps", "squared_error"]


def with_benchmarks(methods: Forecaster | Sequence[Forecaster]) -> tuple[str, ...]:
    chosen = as_list(methods)
    if not chosen:
        raise SpecificationError("methods must name at least one of 'mle', 'lse' and 'posterior'")
    for method in chosen:
        check_choice("each of methods", method, Forecaster)
    return (*dict.fromkeys(chosen), *BENCHMARKS)


def _first_origin(problem: Problem, start: Any, window: int | None) -> int:
    time, least = problem.time, problem.spec.min_dates
    if start is None:
        # Half of the dates, or more if that lets the vector model take part.
        vector = dates_needed(problem.design.for_vector.moments)
        return (window or max(len(time) // 2, least, vector if vector <= 0.8 * len(time) else 0)) - 1
    dated = isinstance(time, pd.DatetimeIndex)
    first = int(time.searchsorted(parse_bound(start, "start").start_time if dated else check_count("start", start, 0)))
    if first < (window or least):
        raise SpecificationError(f"only {first} dates come before {start}, and the first fit needs {window or least}")
    return first - 1


def _origins(plan: Plan, start: Any, every: int | None) -> range:
    time = plan.problem.time
    if plan.window is not None:
        check_count("window", plan.window, plan.problem.spec.min_dates)
    first = _first_origin(plan.problem, start, plan.window)
    if (left := len(time) - 1 - first) < plan.steps:
        raise SpecificationError(
            f"the first fit leaves {max(left, 0)} of the {len(time)} dates to forecast, fewer than the "
            f"{plan.steps} steps. Use fewer steps, an earlier start or a shorter window"
        )
    stride = math.ceil(left / _USUAL_ORIGINS) if every is None else check_count("every", every, 1)
    return range(first, len(time) - 1, stride)


class Evaluation(Summarised):
    """Out-of-sample forecasts and their scores, from `CMAR.evaluate_forecasts`.

    An origin is the last date that a fit saw. The CRPS, or continuous ranked probability score, measures the error of a
    whole forecast distribution. Lower is better.

    Attributes
    ----------
    forecasts : xarray.Dataset
        The point ``forecast``, the band's ``lower`` and ``upper`` limits, the ``crps`` and the ``actual`` level, over
        (forecaster, origin, horizon, row, col). ``converged`` says whether each fit did. Horizons beyond the data hold
        NaN.
    seed : int
        The seed that repeats the evaluation.
    """

    def __init__(self, plan: Plan, start: Any, every: int | None, workers: Workers) -> None:
        check_count("steps", plan.steps, 1)
        check_count("draws", plan.draws, 100)
        check_probability("prob", plan.prob)
        problem, origins = plan.problem, _origins(plan, start, every)
        self._plan, self._every, self.seed = plan, origins.step, plan.seed
        outcomes = workers.map(partial(score_origin, plan), origins, "Forecasting from each origin")
        *parts, self._left_out = zip(*outcomes, strict=True)
        scores, converged = (np.stack(part, axis=1) for part in parts)

        horizon = np.arange(1, plan.steps + 1)
        coords: dict[str, Any] = {
            "forecaster": list(plan.methods),
            "origin": problem.time[origins].to_numpy(),
            "horizon": horizon,
        }
        dims = (*coords, "row", "col")
        padded = np.pad(problem.design.X, ((0, plan.steps), (0, 0), (0, 0)), constant_values=np.nan)
        self.forecasts = xr.Dataset(
            {name: problem.label(scores[:, :, i], dims, **coords) for i, name in enumerate(FIELDS)}
            | {"actual": problem.label(padded[np.add.outer(origins, horizon)], dims[1:], **coords)}
            | {"converged": problem.label(converged, dims[:2], **coords)},
            attrs={"prob": plan.prob},
        )

    @cached_property
    def _complete(self) -> xr.DataArray:
        """Whether each method has a forecast from every origin."""
        return self.forecasts["forecast"].isel(horizon=0, drop=True).notnull().all(("origin", "row", "col"))

    @cached_property
    def scores(self) -> xr.Dataset:
        """``rmse`` and ``crps`` in the data's units, and ``coverage``: (forecaster, horizon, row, col)."""
        found = self.forecasts
        inside = (found["lower"] <= found["actual"]) & (found["actual"] <= found["upper"])
        scores = {
            "rmse": ((found["forecast"] - found["actual"]) ** 2).mean("origin") ** 0.5,
            "crps": found["crps"].mean("origin"),
            "coverage": inside.where(found["crps"].notnull()).mean("origin"),
        }
        return xr.Dataset(scores).where(self._complete)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Means over the cells, by horizon and forecaster. Ratios are to the random walk's, so have no units.

        ``std_error`` is that of ``crps_ratio``, and is NaN where too few forecasts are free of overlap.
        """
        scores, losses, lines = self.scores, self.forecasts["crps"], {}
        ratios = (scores / scores.sel(forecaster="random_walk", drop=True)).mean(("row", "col"), skipna=False)
        coverage = scores["coverage"].mean(("row", "col"), skipna=False)
        for h in range(1, self._plan.steps + 1):
            scored = losses.sel(horizon=h).dropna("origin", how="all")
            flat = scored.to_numpy().reshape(*scored.shape[:2], -1)
            reference = flat[self._plan.methods.index("random_walk")]
            for m, method in enumerate(self._plan.methods):
                lines[h, method] = {
                    "rmse_ratio": float(ratios["rmse"].to_numpy()[m, h - 1]),
                    "crps_ratio": float(ratios["crps"].to_numpy()[m, h - 1]),
                    "std_error": ratio_error(flat[m], reference, (h - 1) // self._every),
                    "coverage": float(coverage.to_numpy()[m, h - 1]),
                    "origins": len(reference),
                }
        return pd.DataFrame.from_dict(lines, orient="index").rename_axis(["horizon", "forecaster"])

    def _losses(self, score: Score) -> xr.DataArray:
        check_choice("score", score, Score)
        return (
            self.forecasts["crps"] if score == "crps" else (self.forecasts["forecast"] - self.forecasts["actual"]) ** 2
        )

    def by(self, side: SideName) -> pd.DataFrame:
        """Break down the scores by row or by column.

        A mean over all the cells can hide a row that is forecast badly.

        Parameters
        ----------
        side : {"row", "col"}
            The side of the panel: its rows or its columns.

        Returns
        -------
        pandas.DataFrame
            The ratios and the coverage of `table`, by horizon, forecaster and label.
        """
        scores, other = self.scores, SIDES[1 - side_index(side)]
        ratios = (scores / scores.sel(forecaster="random_walk", drop=True))[["rmse", "crps"]]
        found = ratios.rename(rmse="rmse_ratio", crps="crps_ratio").assign(coverage=scores["coverage"])
        return found.mean(other, skipna=False).to_dataframe(["horizon", "forecaster", side])

    def diebold_mariano(
        self, against: str = "no_cointegration", *, score: Score = "crps", by: SideName | None = None
    ) -> pd.DataFrame:
        """Test whether each forecaster's loss differs from that of `against`, at each horizon.

        Between nested models the test is cautious: it rejects less often than its level says.

        Parameters
        ----------
        against : str, default "no_cointegration"
            The forecaster to compare with. It can be any method or benchmark.
        score : {"crps", "squared_error"}, default "crps"
            The loss.
        by : {"row", "col"}, optional
            Test within each row, or each column. By default the cells are pooled.

        Returns
        -------
        pandas.DataFrame
            The ``ratio`` of the losses, the ``statistic`` and its two-sided ``p_value``. The ratio is the mean over the
            cells, and is below 1 where the forecaster is better. The other two are NaN where too few forecasts are free
            of overlap.
        """
        check_choice("against", against, self._plan.methods)
        losses, lines = self._losses(score), {}
        groups: dict[tuple[str, ...], xr.DataArray] = {(): losses}
        if by is not None:
            groups = {(label,): losses.sel({by: [label]}) for label in self._plan.problem.labels(side_index(by))}
        for h, method, (label, part) in product(range(1, self._plan.steps + 1), self._plan.methods, groups.items()):
            if method != against:
                scored = part.sel(horizon=h).dropna("origin", how="all")
                own, other = (
                    scored.sel(forecaster=name).to_numpy().reshape(scored.sizes["origin"], -1)
                    for name in (method, against)
                )
                ratio, error = (
                    (own.mean(axis=0) / other.mean(axis=0)).mean(),
                    ratio_error(own, other, (h - 1) // self._every),
                )
                statistic = (ratio - 1) / error if error else np.nan
                lines[h, method, *label] = (ratio, statistic, 2 * stdtr(len(own) - 1, -abs(statistic)))
        index = pd.MultiIndex.from_tuples(list(lines), names=["horizon", "forecaster", *([by] if by else [])])
        return pd.DataFrame(list(lines.values()), index, ["ratio", "statistic", "p_value"])

    def _gain_from_relations(self) -> list[str]:
        """Whether the model beats itself without cointegration, at the first and the last horizon."""
        if not self._plan.problem.spec.n_relations:
            return []
        tests, period, parts = (
            self.diebold_mariano().xs(self._plan.leading_method, level="forecaster"),
            period_word(self._plan.problem.time),
            [],
        )
        for h in sorted({1, self._plan.steps}):
            ratio, _, p_value = tests.loc[h]
            test = "too few origins to test" if np.isnan(p_value) else f"Diebold-Mariano {p_in_words(p_value)}"
            parts.append(f"{ratio:.2f} at {h} {period}{plural(h)} ({test})")
        return [
            "The relations earn their place only if they beat the same model without them. The CRPS over that model's "
            f"is {joined(parts)}."
        ]

    @cached_property
    def warnings(self) -> list[CMARWarning]:
        """The warnings about the data, and those that the evaluation raised."""
        found = self._plan.problem.warnings + left_out_warnings(self._left_out)
        if not self._complete.sel(forecaster="vector"):
            needed = dates_needed(self._plan.problem.design.for_vector.moments)
            found.append(DataWarning(f"the vector model has no score: each of its fits needs {needed} dates"))
        for method, converged in zip(self._plan.methods, self.forecasts["converged"].to_numpy(), strict=True):
            if not converged.all():
                where = f"at {(~converged).sum()} of {len(converged)} origins, which are still scored"
                found.append(
                    RHatWarning(f"R-hat of {method!r} was above {MAX_RHAT} {where}. Raise draws")
                    if (self._plan.leading_method if method == "no_cointegration" else method) == "posterior"
                    else OptimisationWarning(f"the fit of {method!r} failed its gradient test {where}")
                )
        return found

    def summary(self) -> Summary:
        """Describe the evaluation in words and tables.

        Returns
        -------
        Summary
            The design, and `table` at the first, middle and last horizons.
        """
        plan, origins, time = self._plan, self.forecasts.indexes["origin"], self._plan.problem.time
        seen = "all the dates up to its origin" if plan.window is None else f"the last {plan.window} dates"
        findings = [
            describe_model(plan.problem),
            f"It was refitted at {len(origins)} origins, {self._every} apart, from "
            f"{date_label(origins[0], time)} to {date_label(origins[-1], time)}. Each fit saw {seen}.",
            *self._gain_from_relations(),
            "Ratios below 1 beat the random walk; one within two standard errors of 1 may be chance. If the "
            "ranks or lags were chosen on these same dates, the scores flatter the model.",
        ]
        if "posterior" in plan.methods and (noise := plan.model.noise) != KRONECKER:
            chosen = "were chosen by the checks at each origin" if noise == "auto" else f"have {in_words(noise)}"
            findings.append(f"The posterior's errors {chosen}.")
        if plan.problem.own_regressors:
            findings.append(
                "The regressors' actual future values were used, which the random walks do not see."
                if plan.exog_known
                else "The regressors' future values were drawn at random from each window's own."
            )
        shown = sorted({1, math.ceil(plan.steps / 2), plan.steps})
        caption = f"Ratios to the random walk, and coverage of {percent(plan.prob)} bands, averaged over cells"
        tables = {caption: self.table.loc[shown]}
        for j in (j for j in (0, 1) if plan.problem.spec.dims[j] > 1):
            ratios = self.by(SIDES[j])["rmse_ratio"].loc[plan.steps].unstack(sort=False)
            tables[f"RMSE over the random walk's in each {SIDE_WORDS[j]}, at horizon {plan.steps}"] = ratios.drop(
                "random_walk"
            ).T
        return Summary("Out-of-sample forecasts", findings, tables, self.warnings)

    def plot(self) -> "Figure":
        """Plot the scores against the horizon.

        Returns
        -------
        matplotlib.figure.Figure
            Both ratios of `table`, and the coverage.
        """
        from bayes_cmar.forecasting.plots import plot_evaluation

        return plot_evaluation(self.table, self._plan.prob)

    def __repr__(self) -> str:
        plan, origins = self._plan, self.forecasts.sizes["origin"]
        return f"<Evaluation of {', '.join(plan.methods)}: {origins} origins, {plan.steps} steps>"
