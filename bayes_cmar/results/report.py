"""What goes into a posterior's report, and the tables that are exported with it."""

from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from bayes_cmar.bayes.noise.choice import in_words
from bayes_cmar.bayes.prior.settings import settings_in_use
from bayes_cmar.checks import fitted_errors
from bayes_cmar.checks.diagnosis import diagnose
from bayes_cmar.classical.laws import DESCRIPTIONS, Law
from bayes_cmar.comparison.result import compare_asymptotic
from bayes_cmar.data.dates import date_label
from bayes_cmar.display.export import csv_bytes, to_latex
from bayes_cmar.display.html import Section, render
from bayes_cmar.display.summary import Summary
from bayes_cmar.display.wording import describe_model, percent
from bayes_cmar.draws import Draws
from bayes_cmar.forecasting.forecasts import plot_forecast
from bayes_cmar.relations import spaces
from bayes_cmar.relations.adjustment import adjustment
from bayes_cmar.relations.findings import findings
from bayes_cmar.results.summaries import fit_summary, posterior_summary
from bayes_cmar.support.files import PathLike, atomic, check_free
from bayes_cmar.support.threads import single_threaded

_FORECAST_STEPS = 12


class Page:
    """A posterior's report. The summary `first`, if any, becomes the section after the finding."""

    def __init__(
        self,
        record: Draws,
        warnings: Sequence[Warning],
        *,
        prob: float,
        law: Law | None,
        title: str = "",
        first: Summary | None = None,
    ) -> None:
        self.record, self.prob, self.first = record, prob, first
        self.title = title or "Cointegrated matrix autoregression"
        with single_threaded():
            self.summary = posterior_summary(record, prob, warnings)
            self.comparison = compare_asymptotic(record, prob, law=law)

    @cached_property
    def checks(self) -> pd.DataFrame:
        table = diagnose(self.record)
        # A meaning describes a failure, and would mislead beside a check that passed.
        return table.assign(meaning=table["meaning"].mask(table["passed"].eq(True).fillna(False), ""))

    def _finding(self) -> Section:
        record = self.record
        failed = [str(name) for name, passed in self.checks["passed"].dropna().items() if not passed]
        lines = [describe_model(record.problem), *findings(record, self.prob), self.comparison.summary().findings[0]]
        lines.append(f"These model checks fail: {', '.join(failed)}." if failed else "No model check fails.")
        return Section("Finding", lines, warnings=self.summary.warnings)

    def _relations(self) -> list[Section]:
        record, prob, spec = self.record, self.prob, self.record.problem.spec
        if not spec.n_relations:
            return []
        *vectors, (caption, speeds) = self.summary.tables.items()
        relations = Section(
            "Relations",
            [
                "A relation weights each cell by its row's weight times its column's. That weighted sum stays "
                "near a level or a trend while the series themselves wander. Only proportions matter: each set of "
                "weights has unit length in the data's units, and its overall sign is arbitrary. Angles are "
                "measured after standardising each row and column."
            ],
            {"The weights of each relation": spaces.plot_spaces(record, prob)},
            folded=dict(vectors),
        )
        if spec.open_sides and record.posterior_run.multimodal:
            relations.figures["The posterior's modes"] = spaces.plot_modes(record)
        spreads = Section(
            "Spreads",
            [
                "Each relation over the sample. The band shows doubt about the weights, not a range for future "
                "values. The weights were chosen to make this series look stable, so it does even by chance."
            ],
            {"The relations over time": spaces.plot_relations(record, prob)},
        )
        speed = "The speed is the share of a gap that one period's correction closes, lagged differences apart."
        speed += " Where adjustment is weak, quote the one-sided bound: the truth may be far slower than the interval."
        return [relations, spreads, Section("Adjustment", [speed], tables={caption: speeds})]

    def _errors(self) -> Section:
        record, prob = self.record, self.prob
        lines = fitted_errors.findings(record, prob) or [f"The errors have {in_words(record.noise)}, as in the paper."]
        lines += record.posterior_run.notes[:1] if record.model.noise == "auto" else []
        figures = {"The size of the errors over time": fitted_errors.plot_volatility(record, prob)}
        return Section("Errors", lines, figures, folded=dict(self._error_tables.values()))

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

    def _comparison(self) -> Section:
        comparison = self.comparison
        kinds = ["forest", "density"] + (["angles"] if self.record.problem.spec.open_sides else [])
        figures = {f"The posterior and the frequentist laws: {kind}": comparison.plot(kind) for kind in kinds}
        legend = (
            f"The MLE's intervals come from the {DESCRIPTIONS[comparison.law]}, and least squares' from its limit law."
        )
        return Section(
            "Posterior against asymptotics",
            [*comparison.summary().findings, legend],
            figures,
            folded=comparison.summary().tables,
        )

    def _checks(self) -> Section:
        checks = self.checks
        shown = checks[["p_value", "passed"] + (["meaning"] if checks["meaning"].str.len().any() else [])]
        shown = shown.assign(passed=shown["passed"].astype(object).fillna("not run"))
        details = {"The tests and their statistics": checks[["statistic", "test"]]}
        return Section("Checks", tables={"Does the model describe the data?": shown}, folded=details)

    def _forecasts(self) -> Section:
        record = self.record
        if record.problem.spec.n_exog:
            return Section(
                "Forecasts", ["Forecasts need the regressors' future values: call forecast(steps, exog=...)."]
            )
        figure = plot_forecast(record, _FORECAST_STEPS, prob=self.prob)
        text = f"{_FORECAST_STEPS} periods ahead, with {percent(self.prob)} bands for parameters and shocks together."
        return Section("Forecasts", [text], {"Forecasts of each cell": figure})

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        record, first = self.record, self.first
        with atomic(path, overwrite=overwrite) as temporary, single_threaded():
            sections = [self._finding()]
            if first is not None:
                sections.append(Section(first.title, first.findings, tables=first.tables, warnings=first.warnings))
            sections += [*self._relations(), self._errors(), self._comparison(), self._checks(), self._forecasts()]
            mle = fit_summary(record.point, self.prob, self.comparison.law, ())
            used = settings_in_use(record.problem.spec, record.noise)
            priors = ", ".join(f"{name} = {getattr(record.model.priors, name):g}" for name in used)
            method = [self.summary.findings[-1], f"Priors: {priors}.", " ".join(["The MLE:", *mle.findings[1:3]])]
            sections.append(
                Section("Method", method, folded={f"MLE. {name}": table for name, table in mle.tables.items()})
            )
            footer = f"Made by bayes-cmar {version('bayes-cmar')} with seed {record.seed}."
            temporary.write_text(render(self.title, sections, footer), encoding="utf-8")

    def export_tables(self, folder: PathLike, overwrite: bool = False) -> None:
        record = self.record
        tables = {
            "comparison": self.comparison.table,
            "checks": self.checks,
            "adjustment": adjustment(record, self.prob),
        }
        tables |= {name: table for name, (_, table) in self._error_tables.items()}
        for number, table in enumerate(spaces.mode_tables(record, self.prob), start=1):
            tables["vectors" + (f"-mode-{number}" if len(record.modes) > 1 else "")] = table
        contents = {Path(folder, f"{name}.csv"): csv_bytes(table) for name, table in tables.items()}
        contents |= {Path(folder, f"{name}.tex"): to_latex(table).encode() for name, table in tables.items()}
        for path in contents:
            check_free(path, overwrite)
        for path, content in contents.items():
            with atomic(path, overwrite=overwrite) as temporary:
                temporary.write_bytes(content)
