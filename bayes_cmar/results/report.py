"""What goes into a posterior's report, and the tables that are exported with it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_cmar.bayes.noise.choice import in_words
from bayes_cmar.bayes.prior.settings import settings_in_use
from bayes_cmar.checks import fitted_errors
from bayes_cmar.checks.diagnosis import checked
from bayes_cmar.checks.missing import imputed_table, plot_data
from bayes_cmar.classical.laws import DESCRIPTIONS, Law
from bayes_cmar.comparison.result import compare_asymptotic
from bayes_cmar.data.dates import date_label, period_word
from bayes_cmar.data.missing import missing_table
from bayes_cmar.data.problem import stretch_warnings
from bayes_cmar.display.export import csv_bytes, to_latex
from bayes_cmar.display.html import render
from bayes_cmar.display.summary import Chapter, as_sentence
from bayes_cmar.display.wording import percent
from bayes_cmar.draws import Draws
from bayes_cmar.forecasting.forecasts import plot_forecast
from bayes_cmar.relations import spaces
from bayes_cmar.relations.adjustment import adjustment
from bayes_cmar.relations.equations import Equations
from bayes_cmar.relations.findings import effect_tables, findings
from bayes_cmar.relations.solving import forms
from bayes_cmar.results.finding import Finding, evidence_of, title_of
from bayes_cmar.results.summaries import equation_tables, fit_summary, method_in_words, solved_modes
from bayes_cmar.support.files import PathLike, atomic, check_free
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from bayes_cmar.selection.result import Selection

_FORECAST_STEPS = 12


class Page:
    """A posterior's report.

    `selection` chose the ranks, `answers` follow the forecasts, and `pivots` are the labels to solve the equations for.
    """

    def __init__(
        self,
        record: Draws,
        warnings: Sequence[Warning],
        *,
        prob: float,
        law: Law | None,
        title: str = "",
        selection: "Selection | None" = None,
        answers: Sequence[Chapter] = (),
        pivots: Mapping[str, Any] | None = None,
    ) -> None:
        self.record, self.warnings, self.prob, self.selection, self.answers = record, warnings, prob, selection, answers
        self.title, self.pivots = title or title_of(record.problem), dict(pivots or {})
        with single_threaded():
            self.solved = solved_modes(record, prob, **self.pivots)
            self.comparison = None if record.problem.incomplete else compare_asymptotic(record, prob, law=law)
        checks, self._stationarity = checked(record, record.seed)
        # A meaning describes a failure, and would mislead beside a check that passed.
        self.checks = checks.assign(meaning=checks["meaning"].mask(checks["passed"].eq(True).fillna(False), ""))

    @cached_property
    def _dissent(self) -> Equations | None:
        """The MLE's equations, solved as the posterior's are, if the two disagree."""
        record = self.record
        if not self.comparison or self.comparison.agree or not record.problem.spec.open_sides:
            return None
        form, drawn = forms(record, **self.pivots)[0], record.point.under(self.comparison.law)
        return Equations(form, drawn.flat, record.estimate.state, drawn.source, self.prob, [])

    @cached_property
    def finding(self) -> Chapter:
        record, dissent = self.record, None
        with single_threaded():
            if self._dissent:
                # Without intervals, to keep the opening short.
                form, point = forms(record, **self.pivots)[0], record.estimate.state
                dissent = Equations(form, point[None], point, "plug-in", self.prob, [])
            found = Finding(record, self.prob, self.solved, self.checks, self._stationarity, dissent, self.selection)
            return found.chapter(self.warnings)

    def _data(self) -> Chapter:
        problem = self.record.problem
        folded = {"The missing values": missing_table(problem.panel)} if problem.incomplete else {}
        return Chapter("Data", figures={"The series over time": plot_data(self.record, prob=self.prob)}, folded=folded)

    def _spreads(self) -> list[Chapter]:
        record = self.record
        if not self.solved:
            return []
        text = (
            "A spread, or gap, is the left side of an equation less the right. The series themselves wander, but the "
            "gap of a true relation keeps coming back. The band shows doubt about the weights, not a range for "
            "future values."
        )
        figures = {"The gaps over time": spaces.plot_relations(record, self.prob, **self.pivots)}
        spreads = Chapter("Spreads", [text], figures)
        if (table := self._stationarity) is not None:
            spreads.paragraphs.append(
                "Estimated weights make a gap look stable even by chance, and the stationarity test allows for that. "
                "It is cautious, so a gap that it does not show to be stationary may still be so."
            )
            spreads.folded["The stationarity test. A small p-value says that the gap reverts"] = table
            spreads.warnings = stretch_warnings(record.problem, "The stationarity test")
        return [spreads]

    def _relations(self) -> list[Chapter]:
        record, prob, spec = self.record, self.prob, self.record.problem.spec
        if not self.solved:
            return []
        found, level = self.solved[0], f"{percent(prob)} credible intervals"
        text = (
            f"The weights of each equation, with {level}. Here every term is moved to the left side, "
            "which reverses its sign. A loading is a cell's change in the period after a gap of 1."
        )
        relations = Chapter("Weights", [text], folded=equation_tables(self.solved, level, whole=True))
        if spec.open_sides:
            relations.figures["The weights of each relation"] = spaces.plot_spaces(record, prob, **self.pivots)
        if spec.open_sides and len(self.solved) > 1:
            relations.paragraphs.append("In the second figure a dot is a draw. Separate clouds are separate answers.")
            relations.figures["The posterior's modes"] = spaces.plot_modes(record)
        where = ", in mode 1" if len(self.solved) > 1 else ""
        lines = [
            f"Who closes each gap, and how fast{where}. Brackets hold {level}. The shares are for the first period. "
            "The time to halve counts later periods and other series too.",
            findings(record, self.solved, prob)[-1],
        ]
        folded = {"Each gap in words": pd.DataFrame({"meaning": found.adjustment_lines}).rename(lambda i: i + 1)}
        if self._dissent:
            told = pd.DataFrame({"meaning": self._dissent.adjustment_lines})
            folded["The same by maximum likelihood, which disagrees"] = told.rename(lambda i: i + 1)
        caption = f"Speeds, and half-lives in {period_word(record.problem.time)}s"
        for number, mode in enumerate(self.solved, start=1):
            which = f", in mode {number}" if where else ""
            folded[f"{caption}{which}. Where weak, quote at_least: the upper limit is the prior's"] = mode.speeds
        folded["The whole system's roots"] = adjustment(record, prob)
        return [relations, Chapter("Adjustment", lines, folded=folded)]

    @cached_property
    def terms(self) -> list[Chapter]:
        tables = effect_tables(self.record, self.prob)
        return [Chapter("Events, regressors and drift", tables=tables)] if tables else []

    def _errors(self) -> Chapter:
        record, prob = self.record, self.prob
        lines = fitted_errors.findings(record, prob) or [f"The errors have {in_words(record.noise)}, as in the paper."]
        figures = {"The size of the errors over time": fitted_errors.plot_volatility(record, prob)}
        return Chapter("Volatility", lines, figures, folded=dict(self._error_tables.values()))

    @cached_property
    def _error_tables(self) -> dict[str, tuple[str, pd.DataFrame]]:
        """Those that have any rows, with their captions, by the names of their files."""
        dates, time = fitted_errors.outlying_dates(self.record), self.record.problem.time
        found = {
            "errors": (
                f"The errors' parameters, with {percent(self.prob)} credible intervals",
                fitted_errors.noise_table(self.record, self.prob),
            ),
            "outlying-dates": (
                "Outlying dates, their size for their time, and the cell that moved most",
                dates.rename(index=lambda date: date_label(date, time)),
            ),
        }
        return {name: (caption, table) for name, (caption, table) in found.items() if len(table)}

    def _comparison(self) -> Chapter:
        title, comparison = "Other estimators", self.comparison
        if comparison is None:
            return Chapter(title, ["Maximum likelihood needs complete data, so it cannot serve as a check here."])
        kind = "angles" if self.record.problem.spec.open_sides else "forest"
        verdict = comparison.__summary__(**self.pivots)
        opening = (
            "The maximum likelihood estimate, or MLE, is the classical fit of the same relations, and serves as a "
            f"check. Its intervals come from the {DESCRIPTIONS[comparison.law]}. A space is the set of relations on "
            "one side."
        )
        mle = fit_summary(self.record.point, self.prob, comparison.law, (), **self.pivots)
        return Chapter(
            title,
            [opening, *verdict.findings, " ".join(["The MLE:", *mle.findings[1:3]])],
            {f"The posterior and the frequentist laws: {kind}": comparison.plot(kind)},
            folded=verdict.tables | {f"MLE. {name}": table for name, table in mle.tables.items()},
        )

    def _checks(self) -> Chapter:
        checks = self.checks
        result = checks["passed"].astype(object).map({True: "passed", False: "failed"}).fillna("not run")
        shown = pd.DataFrame({"result": result, "evidence": [evidence_of(str(n), row) for n, row in checks.iterrows()]})
        shown = shown.rename_axis(None)
        lines = [
            "A check fails at a p-value of 0.01 or less. Stationarity is the exception: it passes at 0.05 or less."
        ]
        lines += [f"{as_sentence(name)} {meaning}" for name, meaning in checks["meaning"].items() if meaning]
        details = {"The tests and their statistics": checks[["statistic", "test"]]}
        return Chapter("Checks", lines, tables={"Does the model describe the data?": shown}, folded=details)

    def _method(self) -> list[Chapter]:
        record = self.record
        used = settings_in_use(record.problem.spec, record.noise)
        priors = ", ".join(f"{name} = {getattr(record.model.priors, name):g}" for name in used)
        method = Chapter("Method", [method_in_words(record), f"Priors: {priors}."])
        if self.selection is None:
            return [method]
        why = self.selection.summary()
        return [Chapter(why.title, why.findings, folded=why.tables, warnings=why.warnings), method]

    def _forecasts(self) -> Chapter:
        record = self.record
        if record.problem.own_regressors:
            return Chapter(
                "Forecasts", ["Forecasts need the regressors' future values: call forecast(steps, exog=...)."]
            )
        figure = plot_forecast(record, _FORECAST_STEPS, prob=self.prob)
        periods = f"{period_word(record.problem.time)}s"
        text = f"{_FORECAST_STEPS} {periods} ahead, with {percent(self.prob)} bands for parameters and shocks together."
        return Chapter("Forecasts", [text], {"Forecasts of each cell": figure})

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        record = self.record
        with atomic(path, overwrite=overwrite) as temporary, single_threaded():
            sections = [self.finding, self._data(), *self._spreads(), self._errors(), self._forecasts(), *self.answers]
            sections += [*self._relations(), *self.terms, self._checks(), self._comparison(), *self._method()]
            footer = f"Made by bayes-cmar {version('bayes-cmar')} with seed {record.seed}."
            temporary.write_text(render(self.title, sections, footer), encoding="utf-8")

    def export_tables(self, folder: PathLike, overwrite: bool = False) -> None:
        record = self.record
        tables = {"checks": self.checks, "adjustment": adjustment(record, self.prob)}
        if self.comparison:
            tables["comparison"] = self.comparison.table
        else:
            tables["imputed"] = imputed_table(record, self.prob)
        tables |= {name: table for name, (_, table) in self._error_tables.items()}
        raw = spaces.mode_tables(record, self.prob)
        for number, found in enumerate(self.solved, start=1):
            mode = f"-mode-{number}" if len(self.solved) > 1 else ""
            tables |= {
                f"equations{mode}": found.table,
                f"speeds{mode}": found.speeds,
                f"vectors{mode}": raw[number - 1],
            }
        contents = {Path(folder, f"{name}.csv"): csv_bytes(table) for name, table in tables.items()}
        contents |= {Path(folder, f"{name}.tex"): to_latex(table).encode() for name, table in tables.items()}
        for path in contents:
            check_free(path, overwrite)
        for path, content in contents.items():
            with atomic(path, overwrite=overwrite) as temporary:
                temporary.write_bytes(content)
