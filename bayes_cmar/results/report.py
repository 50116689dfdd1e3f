"""What goes into a posterior's report, and the tables that are exported with it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_cmar.bayes.noise.choice import in_words
from bayes_cmar.bayes.prior.settings import settings_in_use
from bayes_cmar.checks import fitted_errors
from bayes_cmar.checks.diagnosis import diagnose
from bayes_cmar.checks.missing import imputed_table, plot_data
from bayes_cmar.checks.stationarity import test_stationarity
from bayes_cmar.classical.laws import DESCRIPTIONS, Law
from bayes_cmar.comparison.result import Comparison, compare_asymptotic
from bayes_cmar.data.dates import date_label, period_word
from bayes_cmar.data.missing import missing_in_words, missing_table
from bayes_cmar.display.export import csv_bytes, to_latex
from bayes_cmar.display.html import render
from bayes_cmar.display.summary import Chapter, Summary
from bayes_cmar.display.wording import describe_model, percent
from bayes_cmar.draws import Draws
from bayes_cmar.forecasting.forecasts import plot_forecast
from bayes_cmar.relations import spaces
from bayes_cmar.relations.adjustment import adjustment
from bayes_cmar.relations.equations import Equations
from bayes_cmar.relations.findings import effect_tables, findings
from bayes_cmar.relations.solving import forms
from bayes_cmar.results.summaries import equation_tables, fit_summary, posterior_summary, solved_modes
from bayes_cmar.support.alerts import collected
from bayes_cmar.support.arguments import p_in_words
from bayes_cmar.support.files import PathLike, atomic, check_free
from bayes_cmar.support.threads import single_threaded

_FORECAST_STEPS = 12
_NO_COMPARISON = Summary(
    "The posterior beside the frequentist fits",
    ["Maximum likelihood needs complete data, so it cannot serve as a check here."],
)


class Page:
    """A posterior's report. The summary `first`, if any, becomes the section after the finding.

    `answers` follow the adjustment, and `pivots` are the labels that the equations are solved for.
    """

    def __init__(
        self,
        record: Draws,
        warnings: Sequence[Warning],
        *,
        prob: float,
        law: Law | None,
        title: str = "",
        first: Summary | None = None,
        answers: Sequence[Chapter] = (),
        pivots: Mapping[str, Any] | None = None,
    ) -> None:
        self.record, self.prob, self.first, self.answers = record, prob, first, answers
        self.title = title or "Cointegrated matrix autoregression"
        with single_threaded():
            self.pivots = dict(pivots or {})
            self.solved = solved_modes(record, prob, **self.pivots)
            self.summary = posterior_summary(record, prob, warnings, self.solved)
            self.comparison = None if record.problem.incomplete else compare_asymptotic(record, prob, law=law)
            self.verdict = self.comparison.summary() if self.comparison else _NO_COMPARISON

    @cached_property
    def checks(self) -> pd.DataFrame:
        table = diagnose(self.record)
        # A meaning describes a failure, and would mislead beside a check that passed.
        return table.assign(meaning=table["meaning"].mask(table["passed"].eq(True).fillna(False), ""))

    @cached_property
    def _dissent(self) -> Equations | None:
        """The MLE's equations, solved as the posterior's are, if the two disagree."""
        record = self.record
        if not self.comparison or self.comparison.agree or not record.problem.spec.open_sides:
            return None
        form, drawn = forms(record, **self.pivots)[0], record.point.under(self.comparison.law)
        return Equations(form, drawn.flat, record.estimate.state, drawn.source, self.prob, [])

    def _finding(self) -> Chapter:
        record = self.record
        failed = [str(name) for name, passed in self.checks["passed"].dropna().items() if not passed]
        lines = [describe_model(record.problem), *missing_in_words(record.problem.panel)]
        if "stationarity" in failed:
            lines.append(
                "The stationarity test cannot confirm that every relation below holds "
                f"({p_in_words(self.checks['p_value']['stationarity'])}). The equations and speeds assume that they do."
            )
        lines += [*findings(record, self.solved, self.prob), self.verdict.findings[0]]
        if self._dissent:
            lines.append(f"Maximum likelihood gives these instead. {' '.join(self._dissent.lines)}")
        lines += self.first.findings[:1] if self.first else []
        lines.append(f"These model checks fail: {', '.join(failed)}." if failed else "No model check fails.")
        return Chapter("Finding", lines, warnings=self.summary.warnings)

    def _data(self) -> Chapter:
        problem = self.record.problem
        folded = {"The missing values": missing_table(problem.panel)} if problem.incomplete else {}
        return Chapter("Data", figures={"The series over time": plot_data(self.record, prob=self.prob)}, folded=folded)

    def _relations(self) -> list[Chapter]:
        record, prob, spec = self.record, self.prob, self.record.problem.spec
        if not spec.n_relations:
            return []
        found, level = self.solved[0], f"{percent(prob)} credible intervals"
        relations = Chapter(
            "Relations",
            [
                *found.lines,
                f"Brackets hold {level} for the weights. The series themselves wander, but the gap between the two "
                "sides of a true relation keeps coming back. In the table, a vector is the left side less the right, "
                "and a loading is a cell's change in the period after a gap of 1.",
            ],
            {"The weights of each relation": spaces.plot_spaces(record, prob, **self.pivots)}
            if spec.open_sides
            else {},
            folded=equation_tables(self.solved, level, whole=True),
        )
        if spec.open_sides and record.posterior_run.multimodal:
            relations.figures["The posterior's modes"] = spaces.plot_modes(record)
        spreads = Chapter(
            "Spreads",
            [
                "Each gap over the sample. The band shows doubt about the weights, not a range for future values. "
                "Estimated weights make a gap look stable even by chance, and the test below allows for that. It is "
                "cautious, so a gap that it does not show to be stationary may still be so."
            ],
            {"The gaps over time": spaces.plot_relations(record, prob, **self.pivots)},
        )
        if pd.notna(self.checks.loc["stationarity", "passed"]):
            with collected() as doubts:
                table = test_stationarity(record)
            spreads.tables["Does the slowest gap revert? A small p-value says that it does"] = table
            spreads.warnings = doubts
        periods = f"{period_word(record.problem.time)}s"
        where = ", in the main mode" if len(self.solved) > 1 else ""
        lines = [
            f"Who closes a gap, and how fast{where}. Brackets hold {level}. The shares are for the series in the "
            "equation, in the first period. The time to halve counts later periods and other series too.",
            *found.adjustment_lines,
        ]
        if self._dissent:
            lines.append("Maximum likelihood disagrees with the posterior, so its account follows.")
            lines += [f"By maximum likelihood: {line}" for line in self._dissent.adjustment_lines]
        caption = f"Speeds, and half-lives in {periods}. Where weak, quote at_least: the upper limit is the prior's"
        folded = {caption: found.speeds, "The whole system's roots": adjustment(record, prob)}
        return [relations, Chapter("Adjustment", lines, folded=folded), spreads]

    def _terms(self) -> list[Chapter]:
        tables = effect_tables(self.record, self.prob)
        return [Chapter("Events, regressors and drift", tables=tables)] if tables else []

    def _errors(self) -> Chapter:
        record, prob = self.record, self.prob
        lines = fitted_errors.findings(record, prob) or [f"The errors have {in_words(record.noise)}, as in the paper."]
        lines += record.posterior_run.notes[:1] if record.model.noise == "auto" else []
        figures = {"The size of the errors over time": fitted_errors.plot_volatility(record, prob)}
        return Chapter("Errors", lines, figures, folded=dict(self._error_tables.values()))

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

    def _comparison(self, comparison: Comparison) -> Chapter:
        kind = "angles" if self.record.problem.spec.open_sides else "forest"
        figures = {f"The posterior and the frequentist laws: {kind}": comparison.plot(kind)}
        legend = f"The MLE's intervals come from the {DESCRIPTIONS[comparison.law]}."
        return Chapter(
            "Posterior against asymptotics",
            [*self.verdict.findings, legend],
            figures,
            folded=self.verdict.tables,
        )

    def _checks(self) -> Chapter:
        checks = self.checks
        shown = checks[["p_value", "passed"] + (["meaning"] if checks["meaning"].str.len().any() else [])]
        shown = shown.assign(passed=shown["passed"].astype(object).fillna("not run"))
        details = {"The tests and their statistics": checks[["statistic", "test"]]}
        rules = "A test fails below 0.01, but stationarity passes below 0.05. Roots shows the probability of I(1)."
        return Chapter("Checks", [rules], tables={"Does the model describe the data?": shown}, folded=details)

    def _forecasts(self) -> Chapter:
        record = self.record
        if record.problem.own_regressors:
            return Chapter(
                "Forecasts", ["Forecasts need the regressors' future values: call forecast(steps, exog=...)."]
            )
        figure = plot_forecast(record, _FORECAST_STEPS, prob=self.prob)
        text = f"{_FORECAST_STEPS} periods ahead, with {percent(self.prob)} bands for parameters and shocks together."
        return Chapter("Forecasts", [text], {"Forecasts of each cell": figure})

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        record, first = self.record, self.first
        with atomic(path, overwrite=overwrite) as temporary, single_threaded():
            sections = [self._finding()]
            if first is not None:
                sections.append(Chapter(first.title, first.findings, folded=first.tables, warnings=first.warnings))
            sections += [
                self._data(),
                *self._relations(),
                *self.answers,
                self._forecasts(),
                *self._terms(),
                self._errors(),
            ]
            sections += [self._comparison(self.comparison)] if self.comparison else []
            used = settings_in_use(record.problem.spec, record.noise)
            priors = ", ".join(f"{name} = {getattr(record.model.priors, name):g}" for name in used)
            method = Chapter("Method", [self.summary.findings[-1], f"Priors: {priors}."])
            if self.comparison:
                mle = fit_summary(record.point, self.prob, self.comparison.law, ())
                method.paragraphs.append(" ".join(["The MLE:", *mle.findings[1:3]]))
                method.folded = {f"MLE. {name}": table for name, table in mle.tables.items()}
            sections += [self._checks(), method]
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
