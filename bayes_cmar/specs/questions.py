"""The questions that a specification can put to its fit, each of which becomes a chapter of the report."""

import math
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt, PositiveInt

from bayes_cmar.data.dates import date_label, period_word
from bayes_cmar.data.stated import Restrictions
from bayes_cmar.display.summary import Chapter, Summary
from bayes_cmar.display.wording import percent
from bayes_cmar.forecasting.origins import Forecaster
from bayes_cmar.model import CMAR
from bayes_cmar.relations.sentences import number, span
from bayes_cmar.results.posterior import Posterior
from bayes_cmar.specs.base import DateText, Section
from bayes_cmar.structural.shocks import ShockKind
from bayes_cmar.support.alerts import collected

_REPLICATES = 99
type Vectors = dict[str, float] | list[dict[str, float]] | None


def _chapter(title: str, summary: Summary) -> Chapter:
    return Chapter(title, summary.findings[1:], folded=summary.tables, warnings=summary.warnings)


class RestrictionsSection(Section):
    """The arguments of `Restrictions`, as weights by label."""

    known1: Vectors = None
    known2: Vectors = None
    beta1: Vectors = None
    beta2: Vectors = None
    alpha1: Vectors = None
    alpha2: Vectors = None

    @property
    def stated(self) -> dict[str, Any]:
        return self.model_dump(include=set(RestrictionsSection.model_fields), exclude_none=True)

    def build(self) -> Restrictions:
        return Restrictions(**self.stated)


class EquationsSection(Section):
    row: str | list[str] | None = None
    col: str | list[str] | None = None


class HypothesisSection(RestrictionsSection):
    name: str

    def answer(self, posterior: Posterior, prob: float) -> Chapter:
        with collected():
            test = posterior.test_restrictions(**self.stated)
            test = test if math.isnan(test.statistic) else test.bootstrap(_REPLICATES, progress=False)
        chapter = _chapter(f"Hypothesis: {self.name}", test.summary(prob))
        chapter.paragraphs.insert(0, f"The hypothesis is that {test.hypothesis}.")
        return chapter


class PathSection(Section):
    row: str
    col: str
    levels: list[float]


class ScenarioSection(Section):
    name: str
    steps: PositiveInt
    given: list[PathSection]

    def answer(self, posterior: Posterior, prob: float) -> Chapter:
        given = {(path.row, path.col): path.levels for path in self.given}
        with collected() as doubts:
            # Paths without shocks are means, so their difference has no noise.
            paths, free = (posterior.forecast(self.steps, given=held, shocks=False) for held in (given, None))
            figure = posterior.plot_forecast(self.steps, given=given, prob=prob)
        change, time = (paths - free).isel(time=-1).mean(("chain", "draw")), paths.indexes["time"]
        fixed = "; ".join(f"{row} in {col} at {', '.join(map(number, levels))}" for (row, col), levels in given.items())
        chance = paths.attrs["scenario_p_value"]
        lines = [
            f"From {date_label(time[0], time)} on, the scenario holds {fixed}.",
            f"The model's chance of a path so far from its own forecast is {chance:.2g}. The other series move as they "
            "usually do with these. That is a forecast, not the effect of a policy.",
        ]
        caption = f"The mean in {date_label(time[-1], time)}, less that of the forecast without the scenario"
        table = change.to_pandas().rename_axis(index=None, columns=None)
        return Chapter(f"Scenario: {self.name}", lines, {self.name: figure}, {caption: table}, warnings=doubts)


class SignSection(Section):
    row: str | None = None
    col: str | None = None
    sign: Literal["+", "-"]
    horizons: list[NonNegativeInt] = [0]  # noqa: RUF012  (pydantic copies it)


class ShockSection(Section):
    name: str
    steps: PositiveInt
    row: str | None = None
    col: str | None = None
    size: float | None = None
    kind: ShockKind = "generalised"
    order: dict[Literal["row", "col"], list[str]] | None = None
    signs: list[SignSection] | None = None

    def answer(self, posterior: Posterior, prob: float) -> Chapter:
        from bayes_cmar.structural.plots import plot_responses

        signs = {(rule.row, rule.col): (rule.sign, rule.horizons) for rule in self.signs or ()} or None
        with collected() as doubts:
            found = posterior.impulse_response(**self.model_dump(exclude={"name", "signs"}), signs=signs, prob=prob)
        last, period = found.isel(horizon=-1), period_word(posterior.data.indexes["time"])
        cells = zip(last["estimate"].to_numpy().ravel(), last["interval"].to_numpy().reshape(-1, 2), strict=True)
        shown = np.reshape([f"{number(value)} ({span(limits)})" for value, limits in cells], last["estimate"].shape)
        table = pd.DataFrame(shown, last["row"].to_numpy(), last["col"].to_numpy())
        lines = [f"The responses of the levels over {self.steps} {period}s, in the data's units."]
        if found.attrs["kind"] == "generalised":
            lines.append("The other series' errors move as they usually do with this one's, so this shows no cause.")
        caption = f"The response after {self.steps} {period}s, with {percent(prob)} credible intervals"
        figures = {self.name: plot_responses(found, "")}
        return Chapter(f"Shock: {self.name}", lines, figures, folded={caption: table.T}, warnings=doubts)


class EvaluationSection(Section):
    """The arguments of `CMAR.evaluate_forecasts`."""

    steps: PositiveInt
    methods: Forecaster | list[Forecaster] = "mle"
    start: NonNegativeInt | DateText | None = None
    window: PositiveInt | None = None
    every: PositiveInt | None = None
    draws: PositiveInt = 1000

    def answer(self, model: CMAR, prob: float, seed: int, progress: bool) -> Chapter:
        with collected():
            evaluation = model.evaluate_forecasts(**self.model_dump(), prob=prob, seed=seed, progress=progress)
        chapter = _chapter("Out-of-sample forecasts", evaluation.summary())
        chapter.figures["Scores against the horizon"] = evaluation.plot()
        return chapter
