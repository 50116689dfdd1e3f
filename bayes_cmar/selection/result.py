"""The choice of ranks and lags."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_cmar.bayes.evidence import Evidence
from bayes_cmar.bayes.prior.settings import Priors, check_priors
from bayes_cmar.classical.bootstrap import Scheme
from bayes_cmar.core.spec import Deterministic, Ranks
from bayes_cmar.data.problem import Problem, prepare
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.display.wording import describe_model
from bayes_cmar.errors import DataError, SeparabilityWarning, SpecificationError
from bayes_cmar.selection import findings
from bayes_cmar.selection.grid import (
    FIRST,
    NONE,
    Fits,
    Tests,
    Verdicts,
    choose_lags,
    fit_grid,
    recommend,
    run_tests,
    weigh_ranks,
)
from bayes_cmar.selection.rank_tests import Bootstrap
from bayes_cmar.support.alerts import warn, warn_of_unused
from bayes_cmar.support.arguments import as_list, check_choice, check_count, check_flag
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 8
_SCANS = 1000


class Selection(Summarised):
    """The result of `select_ranks`.

    Attributes
    ----------
    best : the recommended (r1, r2), where (0, 0) is no cointegration.
    diff_lags : the number of lagged differences that goes with it, and with `tests` and `evidence`.
    reason : why those ranks, in words.
    criteria : the log-likelihood, AIC, HQ and BIC at each (diff_lags, r1, r2), all on the same dates.
    tests : the bootstrap likelihood-ratio tests, by (r1, r2, against_r1, against_r2).
    evidence : None unless asked for. By (r1, r2): the log marginal likelihood, the posterior probability,
        and the probability with the prior's adjustment_scale halved and doubled, each with its error.
    warnings : the warnings that were raised.
    """

    def __init__(
        self,
        problem: Problem,
        grid: dict[int, Fits],
        bootstrap: Bootstrap,
        verdicts: Verdicts,
        evidence: dict[Ranks, Evidence] | None,
        seed: int,
    ) -> None:
        self.diff_lags, self.seed = choose_lags(grid), seed
        fits = grid[self.diff_lags]
        choice = recommend(fits, verdicts)
        self.best = choice.ranks
        self.reason = findings.reason(fits, verdicts, choice, bootstrap)
        self.criteria, self.tests = findings.criteria_table(grid), findings.tests_table(verdicts)
        self.evidence = None if evidence is None else findings.evidence_table(evidence)
        self.warnings = problem.warnings + findings.selection_warnings(fits, verdicts, choice, bootstrap.level)
        if self.evidence is not None:
            self.warnings += findings.evidence_warnings(self.evidence)
        self._model = describe_model(replace(problem, design=fits[self.best].design))
        self._largest, self._n, self._scheme = max(fits), problem.design.n, bootstrap.scheme

    @property
    def _caveat(self) -> str:
        rejected = any(isinstance(warning, SeparabilityWarning) for warning in self.warnings)
        return "the Kronecker covariance, which these data reject" if rejected else ""

    def _findings(self) -> list[str]:
        verdict = "no cointegration, ranks (0, 0)" if self.best == NONE else f"ranks {self.best}"
        lines = [f"Recommended: {verdict}. {self.reason}", self._model]
        lags = self.criteria.index.unique("diff_lags").tolist()
        if len(lags) > 1:
            more = " That is the most that was tried." if self.diff_lags == lags[-1] else ""
            lines.append(f"Of diff_lags {lags}, HQ at ranks {self._largest} is lowest at {self.diff_lags}.{more}")
        table = self.criteria.loc[self.diff_lags]
        picks = [f"{name.upper()} at {tuple(map(int, table[name].idxmin()))}" for name in findings.CRITERIA]
        lines.append(
            f"Ranks up to {self._largest} were compared on the same {self._n} dates. Taken at face value, "
            f"the criteria are lowest as follows: {', '.join(picks)}."
        )
        if self.evidence is not None:
            top = self.evidence["probability"].idxmax()
            row = self.evidence.loc[top]
            lines.append(
                f"The most probable ranks are {tuple(map(int, top))}, at {row['probability']:.2f} ± "
                f"{row['probability_error']:.2f}; that becomes {row['scale_halved']:.2f} and "
                f"{row['scale_doubled']:.2f} when the prior's adjustment_scale is halved and doubled."
                + (f" These probabilities assume {self._caveat}." if self._caveat else "")
            )
        return lines

    def summary(self) -> Summary:
        """The recommendation and its reason, with the leading rows of each table."""
        table, names = self.criteria.loc[self.diff_lags].copy(), list(findings.CRITERIA)
        table[names] -= table[names].min()
        table["log_likelihood"] -= table.loc[NONE, "log_likelihood"]
        leading = {NONE, self.best, *table[names].idxmin(), *table["bic"].nsmallest(_SHOWN).index}
        caption = "The leading ranks: log-likelihood above that of (0, 0), and each criterion above its lowest"
        tables = {caption: table.loc[sorted(leading)].round(1)}
        by_lags = self.criteria.xs(self._largest, level=("r1", "r2"))[names]
        if len(by_lags) > 1:
            caption = f"Lags at ranks {self._largest}: each criterion above its lowest"
            tables[caption] = (by_lags - by_lags.min()).round(1)
        tables[f"Likelihood-ratio tests by the {self._scheme} bootstrap"] = self.tests
        if self.evidence is not None:
            caption = "The most probable ranks, with half of the prior on (0, 0)"
            caption += f". They assume {self._caveat}" if self._caveat else ""
            shown = self.evidence.loc[sorted({NONE, *self.evidence["probability"].nlargest(_SHOWN).index})]
            shown = shown.drop(columns=["scale_halved_error", "scale_doubled_error", "round_trips"])
            shown["log_evidence"] -= shown.loc[NONE, "log_evidence"]
            tables[f"{caption}. The log evidence is above that of (0, 0)"] = shown.round(3)
        return Summary("Choice of ranks", self._findings(), tables, self.warnings)

    def plot(self) -> "Figure":
        """Heat maps of the criteria, and of the posterior probabilities if there are any."""
        from bayes_cmar.selection.plots import rank_maps

        p_value = self.tests.loc[(*NONE, *FIRST), "p_value"]
        title = (
            f"Recommended ranks {self.best}, outlined, at diff_lags = {self.diff_lags}. "
            f"The test of no cointegration has p = {p_value:.2g}"
        ) + (f"\nThe maps assume {self._caveat}" if self._caveat else "")
        criteria: pd.DataFrame = self.criteria.loc[self.diff_lags][list(findings.CRITERIA)]
        return rank_maps(criteria, None if self.evidence is None else self.evidence["probability"], self.best, title)

    def __repr__(self) -> str:
        return f"<Selection: ranks {self.best} at diff_lags = {self.diff_lags}. {self.reason}>"


def _lags(diff_lags: int | Iterable[int]) -> list[int]:
    given = as_list(diff_lags)
    if not given:
        raise SpecificationError("diff_lags must hold at least one number of lagged differences")
    return sorted({check_count("diff_lags", k, 0) for k in given})


def _largest_ranks(problem: Problem, max_ranks: Ranks | None) -> Ranks:
    """`max_ranks`, or else the largest ranks that the sample is long enough for."""
    spec, dates = problem.spec, len(problem.time)
    if max_ranks is None:
        pairs = [(min(r, spec.dims[0]), min(r, spec.dims[1])) for r in range(1, max(spec.dims) + 1)]
        return max(pair for pair in pairs if replace(spec, ranks=pair).min_dates <= dates)
    try:
        largest = replace(spec, ranks=max_ranks)
        check_count("each rank", min(largest.ranks), 1)
    except SpecificationError:
        raise SpecificationError(
            f"max_ranks must be a pair of whole numbers from (1, 1) to {spec.dims}, not {max_ranks!r}"
        ) from None
    if largest.min_dates > dates:
        raise DataError(f"max_ranks {largest.ranks} need {largest.min_dates} dates, and the panel has {dates}")
    return largest.ranks


def select_ranks(
    X: Any,
    *,
    diff_lags: int | Iterable[int] = 1,
    deterministic: Deterministic = "constant",
    seasons: int | None = None,
    exog: Any = None,
    max_ranks: tuple[int, int] | None = None,
    tests: Tests = "first",
    law: Scheme = "wild",
    replicates: int = 99,
    level: float = 0.05,
    evidence: bool = False,
    priors: Priors | None = None,
    draws: int = _SCANS,
    seed: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Selection:
    """Is the panel cointegrated, and at which ranks?

    A bootstrap test of (0, 0) against (1, 1) decides whether there is any cointegration. If there is, a
    penalised likelihood that allows for a misspecified covariance decides how much.

    Parameters
    ----------
    X, deterministic, seasons, exog : as in `CMAR`. X holds levels (T, d1, d2).
    diff_lags : k, or several, such as ``range(4)``, to choose from on the dates that the largest leaves.
    max_ranks : the largest (r1, r2) to try. By default, the largest that the panel's shape and length allow.
    tests : "first" tests only (0, 0) against (1, 1). "steps" tests every pair of ranks against those one
        step larger, and a step that fails is not recommended. "trace" tests every pair against the largest.
    law : "wild" flips the residuals' signs, which keeps their volatility; "residual" shuffles them.
    replicates, level : the most replicates for one test, and its size.
    evidence : whether to compute marginal likelihoods and posterior probabilities, which can take minutes.
        They do not affect the recommendation.
    priors, draws : the prior for those, and the scans of each of their four tempered chains.
    workers, scheduler : where bootstraps and marginal likelihoods run. Results depend on neither.
    """
    check_choice("tests", tests, Tests)
    check_flag("evidence", evidence)
    check_count("draws", draws, 20)
    priors = check_priors(priors)
    if not evidence and draws != _SCANS:
        warn_of_unused("draws", "without evidence. The bootstrap's size is set by replicates")
    if not evidence and priors != Priors():
        warn_of_unused("the prior", "without evidence, since the recommendation does not use it")
    bootstrap = Bootstrap(law, replicates, level, Workers(workers, scheduler, progress))
    lags, seed = _lags(diff_lags), recordable(seed)
    problem = prepare(X, FIRST, diff_lags=lags[-1], deterministic=deterministic, seasons=seasons, exog=exog)
    warn(problem.warnings)
    grid = fit_grid(problem.design.at_ranks(_largest_ranks(problem, max_ranks)), lags, seed, progress)
    fits = grid[choose_lags(grid)]
    verdicts = run_tests(fits, tests, bootstrap, seed)
    weighed = weigh_ranks(fits, priors, draws, seed, bootstrap.workers) if evidence else None
    result = Selection(problem, grid, bootstrap, verdicts, weighed, seed)
    warn(result.warnings, problem.warnings)
    return result
