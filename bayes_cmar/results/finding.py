"""A posterior's finding in plain words, which opens the report and is what the command prints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayes_cmar import errors
from bayes_cmar.bayes.noise.choice import KRONECKER, in_words
from bayes_cmar.checks.diagnosis import mendable
from bayes_cmar.checks.doubts import sampler_warnings
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.data.dates import span_in_words
from bayes_cmar.data.missing import missing_in_words
from bayes_cmar.data.problem import SIDES, Problem
from bayes_cmar.display.summary import Chapter
from bayes_cmar.display.wording import describe_model, percent
from bayes_cmar.draws import Draws
from bayes_cmar.relations.equations import Equations
from bayes_cmar.relations.findings import equations_in_words
from bayes_cmar.support.arguments import abridged, joined, p_in_words, plural

if TYPE_CHECKING:
    from bayes_cmar.selection.result import Selection

# For each check: what its failure casts doubt on, and what to do.
_FAILURES = {
    "autocorrelation": (
        "Past errors predict later ones, so the speeds, forecasts and intervals are off",
        "Add a lagged difference or seasonal dummies, and fit again.",
    ),
    "heavy tails": (
        "Large errors are more common than the model allows, so outer forecast bands are too narrow",
        "Look for jumps in single series, and give their dates an event dummy.",
    ),
    "volatility clustering": (
        "Calm and rough spells remain in the errors, so intervals and bands can be too sure",
        "See whether the finding holds without the roughest series or dates.",
    ),
    "separability": ("The errors move together in ways that the model lacks, so the intervals are too narrow", ""),
    "Kronecker short run": (
        "The cells adjust in more varied ways than the model allows, so the speeds are approximate",
        "Compare with the unrestricted vector model, fit_johansen(), on a few columns.",
    ),
    "Kronecker long run": (
        "The relations differ among the cells more than the model allows, so the equations are approximate",
        "Compare with the unrestricted vector model, fit_johansen(), on a few columns.",
    ),
    "roots": (
        "Some deviation may never die out, as far as this sample can tell, so long forecasts are unreliable",
        "Do not rely on the slowest relation. If there are several, lower the ranks and see whether the others change.",
    ),
}
_FLEXIBLE_ADVICE = 'Fit again with flexible errors: noise="flexible", or --noise flexible.'


def title_of(problem: Problem) -> str:
    """A title for a report that was given none."""
    names = [joined(labels) if len(labels) <= 4 else abridged(labels, 3) for labels in map(problem.labels, (0, 1))]
    time, where = problem.time, f" across {names[1]}" if problem.spec.dims[1] > 1 else ""
    span = f", {span_in_words(time)}" if time.dtype.kind == "M" else ""
    return f"The long run of {names[0]}{where}{span}"


def evidence_of(name: str, check: pd.Series) -> str:
    """The figure by which a row of `diagnose` was judged."""
    if pd.isna(check["passed"]):
        return ""
    return f"largest root {check['statistic']:.3f}" if name == "roots" else p_in_words(check["p_value"])


@dataclass(frozen=True, eq=False)
class Finding:
    """`solved` has each mode's equations, and `dissent` the MLE's if it disagrees with the posterior.

    `stationarity` is the table of `test_stationarity`, if that test could be run.
    """

    record: Draws
    prob: float
    solved: list[Equations]
    checks: pd.DataFrame
    stationarity: pd.DataFrame | None
    dissent: Equations | None
    selection: "Selection | None"

    @property
    def _failed(self) -> list[str]:
        return [str(name) for name, passed in self.checks["passed"].dropna().items() if not passed]

    @property
    def _tested(self) -> bool:
        return bool(pd.notna(self.checks.loc["stationarity", "passed"]))

    @property
    def _alone(self) -> pd.Series:
        """Whether each column, or each row, passes the stationarity test alone. Empty if they share no relation."""
        return pd.Series(dtype=bool) if self.stationarity is None else self.stationarity["stationary"].iloc[:-1]

    @property
    def _confirmed(self) -> bool:
        return bool("stationarity" not in self._failed and self._tested and self._alone.all())

    def _existence(self) -> list[str]:
        problem, check, chosen = self.record.problem, self.checks.loc["stationarity"], self.selection
        spec, tested = problem.spec, ""
        if chosen is not None:
            where = f", on {span_in_words(chosen.__dates__())}" if problem.incomplete else ""
            tested = f"({p_in_words(chosen.p_value)}{where})"
        if not spec.n_relations:
            if chosen is None:
                return ["This fit assumes that there is none: each series wanders on its own. That was not tested."]
            return [
                f"None was found. A test does not reject that each series wanders on its own {tested}. That is a lack "
                "of evidence, not proof, since slow adjustment is hard to detect."
            ]
        gap, evidence = "its gap" if spec.n_relations == 1 else "the slowest gap", evidence_of("stationarity", check)
        passed = self._tested and "stationarity" not in self._failed
        if problem.incomplete and problem.stretch is not None:
            evidence += f", on the complete dates {span_in_words(problem.stretch.time)}"
        if self._confirmed:
            stable = f"The stationarity test finds that {gap} keeps coming back ({evidence})."
        elif passed:
            stable = f"The stationarity test finds that {gap} comes back in some cases ({evidence})."
        elif self._tested:
            stable = f"The stationarity test, which is cautious, cannot confirm that every relation holds ({evidence})."
        else:
            stable = f"The stationarity test was {str(check['meaning'])[:1].lower()}{str(check['meaning'])[1:]}"
        if len(alone := self._alone) and not self._confirmed:
            side = SIDE_WORDS[SIDES.index(str(alone.index.name))]
            stable += f" Taken alone, {alone.sum()} of the {len(alone)} {side}s pass{'es' * int(alone.sum() == 1)} it."
        if chosen is not None:
            return [
                f"Yes, at least one. A test rejects that each series wanders on its own {tested}, and ranks "
                f"{spec.ranks} were selected. {stable}"
            ]
        if self._confirmed:
            return [f"Yes, at the ranks that were given. {stable}"]
        verdict = "In part, at least." if passed else "It is not confirmed."
        return [f"{verdict} {stable} What follows assumes the ranks that were given."]

    def _equations(self) -> list[str]:
        lines = equations_in_words(self.record, self.solved, self.prob)
        if self.record.problem.spec.open_sides:
            lines[-1] += f" Brackets hold {percent(self.prob)} credible intervals for the weights."
        if len(self.solved) > 1:
            lines.insert(0, f"The data leave {len(self.solved)} distinct answers open, which are called modes.")
        return lines

    def _adjustment(self) -> list[str]:
        main = ["This is for mode 1. The report's tables have the others."] if len(self.solved) > 1 else []
        return [*self.solved[0].__brief__(), *main]

    def _gap_between_estimators(self) -> list[str]:
        record = self.record
        if self.dissent is None:
            return []
        if sampler_warnings(record.posterior_run):
            why = "Trust neither until the sampler has converged."
        elif len(self.solved) > 1:
            why = "It sees only the likelihood's highest peak. Go by the posterior, which weighs them all."
        elif record.noise != KRONECKER:
            why = "It assumes simpler errors, so wild dates and noisy series sway it more. Go by the posterior."
        else:
            why = "It has no prior, and needs a long sample. Go by the posterior, but check how much the prior matters."
        return [f"For comparison, maximum likelihood gives these. {' '.join(self.dissent.lines)} {why}"]

    def _trust(self) -> list[str]:
        record, run = self.record, self.record.posterior_run
        verdict = "did not settle, so no figure here is final" if sampler_warnings(run) else "converged"
        failed = f"{len(self._failed)} failed: {joined(self._failed)}" if self._failed else "none failed"
        ran = int(self.checks["passed"].notna().sum())
        lines = [
            f"The sampler {verdict} (R-hat {run.convergence.rhat:.3f}, {run.convergence.ess:.0f} effective draws). The "
            f"errors have {in_words(record.noise)}. Of {ran} model check{plural(ran)}, {failed}."
        ]
        lines += [
            f"{_FAILURES[name][0]} ({name}, {evidence_of(name, self.checks.loc[name])})."
            for name in self._failed
            if name in _FAILURES
        ]
        return lines + missing_in_words(record.problem.panel) + self._gap_between_estimators()

    def _next(self) -> list[str]:
        record, steps = self.record, []
        related = record.problem.spec.n_relations
        if sampler_warnings(record.posterior_run):
            remedy = 'Use sampler="tempering"' if record.posterior_run.sampler == "nuts" else "Ask for more draws"
            steps.append(f"{remedy}, and fit again.")
        if self.selection is None and not (related and self._confirmed):
            steps.append("Test for cointegration with select_ranks(), or bayes-cmar select.")
        if len(self.solved) > 1:
            steps.append("Report every mode, or add dates or a restriction that tells them apart.")
        for name in (name for name in self._failed if name in _FAILURES):
            steps.append(_FLEXIBLE_ADVICE if mendable(name, record.noise) else _FAILURES[name][1])
        if record.problem.incomplete and record.problem.stretch is None:
            steps.append("Leave out the series that lack the most dates, so that the classical tests can be run.")
        elif related:
            steps.append("Test a theory's weights with test_restrictions(), or in a specification file.")
        else:
            steps.append("If theory names a relation, test_stationarity() can test it with more power than a search.")
        return list(dict.fromkeys(steps))

    def chapter(self, warnings: Sequence[Warning]) -> Chapter:
        answers = {"Is there a long-run relation?": self._existence()}
        if self.solved:
            answers |= {"What is it?": self._equations(), "Who adjusts, and how fast?": self._adjustment()}
        answers |= {"How far can you trust this?": self._trust(), "What next?": self._next()}
        # The choice of ranks allows for the covariance, and the fit has its own warning if it needs one.
        chosen = self.selection.warnings if self.selection else ()
        doubts = [*warnings, *(doubt for doubt in chosen if not isinstance(doubt, errors.SeparabilityWarning))]
        once = list({str(doubt): doubt for doubt in doubts}.values())
        return Chapter("Finding", [describe_model(self.record.problem)], warnings=once, answers=answers)
