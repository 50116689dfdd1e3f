"""The choice of ranks and lags."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_cmar.bayes.noise.choice import NoiseOption, check_noise
from bayes_cmar.bayes.prior.settings import Priors, check_priors
from bayes_cmar.classical.bootstrap import Scheme
from bayes_cmar.core.spec import Deterministic, Ranks
from bayes_cmar.data.events import Dated
from bayes_cmar.data.missing import Missing
from bayes_cmar.data.problem import Problem, prepare
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.display.wording import describe_model
from bayes_cmar.draws import Model
from bayes_cmar.errors import CMARWarning, DataError, RankWarning, SpecificationError
from bayes_cmar.selection import findings
from bayes_cmar.selection.grid import FIRST, NONE, Decision, Fits, Tests, choose_lags, decide, fit_grid
from bayes_cmar.selection.incomplete import stand_ins
from bayes_cmar.selection.rank_tests import Bootstrap
from bayes_cmar.selection.weighing import Weighing, weigh_ranks
from bayes_cmar.support.alerts import warn, warn_of_unused
from bayes_cmar.support.arguments import as_list, check_choice, check_count, check_flag, joined
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 8
_SCANS = 1000


class Selection(Summarised):
    """The recommended ranks and the evidence for them, from `select_ranks`.

    Attributes
    ----------
    best : tuple of int
        The recommended (r1, r2), where (0, 0) is no cointegration.
    diff_lags : int
        The number of lagged differences that goes with `best`, `tests` and `evidence`.
    reason : str
        Why those ranks, in words.
    p_value : float
        That of the test of no cointegration, which decides whether `best` is (0, 0).
    scores : pandas.DataFrame
        What decides among the other ranks, by (r1, r2). It has the likelihood ratio against (0, 0), the number of
        unknowns and the charge for each. The score is the ratio less the charges.
    criteria : pandas.DataFrame
        The log-likelihood, AIC, HQ and BIC at each (diff_lags, r1, r2), all on the same dates.
    tests : pandas.DataFrame
        The bootstrap likelihood-ratio tests one by one, by (r1, r2, against_r1, against_r2). The ``statistic`` is the
        plain ratio. What is tested is the ``adjusted`` one, which allows for any lag dynamics.
    evidence : pandas.DataFrame or None
        The Bayesian comparison by (r1, r2), if it was asked for. It has the log evidence, the posterior probability,
        and the probability with the prior's adjustment_scale halved and doubled, each with its error. The log evidence
        is the log marginal likelihood for the paper's model, and the log Bayes factor against (0, 0) for any other.
    warnings : list of CMARWarning
        The warnings that were raised.
    seed : int
        The seed that repeats the selection.
    """

    def __init__(
        self,
        problem: Problem,
        grid: dict[int, Fits],
        bootstrap: Bootstrap,
        decision: Decision,
        weighing: Weighing | None,
        seed: int,
        doubts: list[CMARWarning],
    ) -> None:
        self.diff_lags, self.seed = choose_lags(grid), seed
        fits = grid[self.diff_lags]
        self.best, self.p_value = decision.choice.ranks, decision.first.p_value
        self.reason, self.scores = (
            findings.reason(fits, decision, bootstrap),
            findings.scores_table(fits, decision.choice),
        )
        self.criteria, self.tests = findings.criteria_table(grid), findings.tests_table(fits, decision, bootstrap.level)
        self.warnings = doubts + findings.selection_warnings(fits, decision, bootstrap)
        self.evidence: pd.DataFrame | None = None
        self._assumptions = ""
        if weighing is not None:
            self.evidence, self._assumptions = findings.evidence_table(weighing.by_ranks), weighing.assumptions
            self.warnings += findings.evidence_warnings(self.evidence, weighing.contenders)
            if weighing.noise.covariance == "kronecker" and fits[decision.choice.candidate].separability.rejected:
                self._assumptions += ", though these data reject that covariance"
        self._model = describe_model(replace(problem, design=fits[self.best].design))
        self._largest, self._n, self._scheme = max(fits), problem.design.n, bootstrap.scheme
        self._decision, self._time = decision, problem.time

    def __dates__(self) -> pd.Index:
        """The dates that were used, which are fewer than the panel's if it has missing cells."""
        return self._time

    @property
    def _verdict(self) -> str:
        return "Recommended: " + ("no cointegration, ranks (0, 0)" if self.best == NONE else f"ranks {self.best}")

    def _findings(self) -> list[str]:
        lines = [f"{self._verdict}. {self.reason}", self._model]
        lags = self.criteria.index.unique("diff_lags").tolist()
        if len(lags) > 1:
            more = " That is the most that was tried." if self.diff_lags == lags[-1] else ""
            lines.append(f"Of diff_lags {lags}, HQ at ranks {self._largest} is lowest at {self.diff_lags}.{more}")
        table = self.criteria.loc[self.diff_lags]
        picks = [f"{name.upper()} at {tuple(map(int, table[name].idxmin()))}" for name in findings.CRITERIA]
        lines.append(
            f"Ranks up to {self._largest} were compared on the same {self._n} dates. The usual criteria do not "
            f"decide. They are lowest as follows: {', '.join(picks)}."
        )
        if self.evidence is not None:
            top = self.evidence["probability"].idxmax()
            row = self.evidence.loc[top]
            lines.append(
                f"The most probable ranks are {tuple(map(int, top))}, at {row['probability']:.2f} ± "
                f"{row['probability_error']:.2f}; that becomes {row['scale_halved']:.2f} and "
                f"{row['scale_doubled']:.2f} when the prior's adjustment_scale is halved and doubled. "
                f"These probabilities assume {self._assumptions}."
            )
            if (self.evidence.loc[NONE, "probability"] > 0.5) != (self.best == NONE):
                lines.append("They disagree with the test, which assumes less. Treat the question as open.")
        return lines

    def summary(self) -> Summary:
        """Describe the choice in words and tables.

        Returns
        -------
        Summary
            The recommendation and its reason, with the leading rows of each table.
        """
        names, tables = list(findings.CRITERIA), {}
        caption = f"Tests by the {self._scheme} bootstrap, of the likelihood ratio adjusted for lag dynamics"
        tables[caption + (". Those of (0, 0) decide together" if len(self.scores) > 1 else "")] = self.tests
        if self.best != NONE and len(self.scores) > 1:
            leading = {self.best, *self.scores["score"].nlargest(_SHOWN).index}
            caption = "The highest scores: the likelihood ratio against (0, 0), less a charge for each unknown"
            tables[caption] = self.scores.loc[sorted(leading)].round(1)
        by_lags = self.criteria.xs(self._largest, level=("r1", "r2"))[names]
        if len(by_lags) > 1:
            caption = f"Lags at ranks {self._largest}: each criterion above its lowest"
            tables[caption] = (by_lags - by_lags.min()).round(1)
        if self.evidence is not None:
            caption = "The most probable ranks, with half of the prior on (0, 0)"
            shown = self.evidence.loc[sorted({NONE, *self.evidence["probability"].nlargest(_SHOWN).index})]
            shown = shown.drop(columns=["scale_halved_error", "scale_doubled_error", "round_trips"])
            shown["log_evidence"] -= shown.loc[NONE, "log_evidence"]
            tables[f"{caption}. The log evidence is above that of (0, 0)"] = shown.round(3)
        return Summary("Choice of ranks", self._findings(), tables, self.warnings)

    def plot(self) -> "Figure":
        """Plot the evidence for the recommended ranks.

        Returns
        -------
        matplotlib.figure.Figure
            The test of no cointegration, the scores that decide the ranks, and any posterior probabilities.
        """
        from bayes_cmar.selection.plots import plot_selection

        title = f"{self._verdict}, at diff_lags = {self.diff_lags}"
        if self.evidence is None:
            return plot_selection(self._decision, self.scores["score"], None, title)
        title += f"\nThe probabilities assume {self._assumptions}"
        return plot_selection(self._decision, self.scores["score"], self.evidence["probability"], title)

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
    events: Dated = None,
    shifts: Dated = None,
    drift: str | Sequence[str] | None = None,
    missing: Missing = "error",
    max_ranks: tuple[int, int] | None = None,
    tests: Tests = "first",
    law: Scheme = "wild",
    replicates: int = 99,
    level: float = 0.05,
    evidence: bool = False,
    noise: NoiseOption = "auto",
    priors: Priors | None = None,
    draws: int = _SCANS,
    seed: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Selection:
    """Find out whether the panel is cointegrated, and at which ranks.

    A bootstrap test decides whether there is any cointegration. If there is, the ranks with the highest score are
    recommended. A score is a likelihood ratio, less what its unknowns would gain by chance. Both steps allow for errors
    and lag dynamics that are not the model's.

    Parameters
    ----------
    X : array_like, xarray.DataArray or pandas.DataFrame
        The levels, with shape (T, d1, d2).
    diff_lags : int or iterable of int, default 1
        The number of lagged differences, or several to choose from, such as ``range(4)``. They are compared on the
        dates that the largest leaves.
    deterministic : {"none", "constant", "restricted_constant", "restricted_trend"}, default "constant"
        The constant and trend, as in `CMAR`.
    seasons : int, optional
        The number of seasons, as in `CMAR`.
    exog : array_like or pandas.DataFrame, optional
        Stationary regressors, as in `CMAR`.
    events, shifts : dict, optional
        One-off dates, and dates of lasting change, as in `CMAR`.
    drift : str or list of str, optional
        The rows that drift, as in `CMAR`.
    missing : {"error", "impute"}, default "error"
        Whether to refuse or accept missing cells. With "impute", the choice rests on the longest complete stretch. If
        that is short, it rests on draws of the missing cells from the model without cointegration. A warning says
        which.
    max_ranks : tuple of int, optional
        The largest (r1, r2) to try. The default is the largest that the panel's shape and length allow.
    tests : {"first", "steps", "trace"}, default "first"
        Which tests to run. "first" tests only (0, 0). "steps" also tests every pair of ranks against those one step
        larger, and a step that fails is not recommended. "trace" also tests every pair against the largest.
    law : {"wild", "residual"}, default "wild"
        The bootstrap. "wild" flips the residuals' signs, which keeps their volatility. "residual" shuffles them.
    replicates : int, default 99
        The most bootstrap replicates for one test.
    level : float, default 0.05
        The size of each test.
    evidence : bool, default False
        Whether to compute the ranks' posterior probabilities, which can take minutes. They do not affect the
        recommendation.
    noise : {"kronecker", "flexible", "auto"} or Noise, default "auto"
        The errors for the `evidence`, as in `CMAR`. Each cell gets its own lag coefficients too, unless the errors are
        the paper's and its lags pass their check.
    priors : Priors, optional
        The prior for the `evidence`.
    draws : int, default 1000
        The number of scans in each of the four chains behind the `evidence`.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. By default one is drawn, and recorded in the result.
    workers : int, optional
        The number of processes for bootstraps and marginal likelihoods. The default is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to run them on instead. Results depend on neither this nor `workers`.
    progress : bool, default True
        Whether to show progress.

    Returns
    -------
    Selection
        The recommended ranks, as `best`, with the tests and scores behind them.

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1)
    >>> selection = bc.select_ranks(X, seed=0, workers=1, progress=False)
    >>> selection.best
    (1, 1)
    >>> model = bc.CMAR(X, selection.best, diff_lags=selection.diff_lags)
    """
    check_choice("tests", tests, Tests)
    check_flag("evidence", evidence)
    check_count("draws", draws, 20)
    priors, rule = check_priors(priors), check_noise(noise)
    if not evidence and rule != "auto":
        warn_of_unused("noise", "without evidence. The bootstrap allows for any errors")
    if not evidence and draws != _SCANS:
        warn_of_unused("draws", "without evidence. The bootstrap's size is set by replicates")
    if not evidence and priors != Priors():
        warn_of_unused("the prior", "without evidence, since the recommendation does not use it")
    bootstrap = Bootstrap(law, replicates, level, Workers(workers, scheduler, progress))
    lags, seed = _lags(diff_lags), recordable(seed)
    problem = prepare(
        X,
        FIRST,
        diff_lags=lags[-1],
        deterministic=deterministic,
        seasons=seasons,
        exog=exog,
        events=events,
        shifts=shifts,
        drift=drift,
        missing=missing,
    )
    if evidence:
        problem.spec.refuse("evidence", ("drift",), "Weigh the ranks with a free constant instead")
    warn(problem.warnings)
    complete, doubts = stand_ins(problem, seed, progress)
    if evidence and len(complete) > 1:
        problem.need_complete("evidence", "That is too short to stand for the panel. Leave evidence out")
    outcomes = []
    for panel in complete:
        grid = fit_grid(panel.design.at_ranks(_largest_ranks(panel, max_ranks)), lags, seed, progress)
        with single_threaded():
            outcomes.append((decide(grid[choose_lags(grid)], tests, bootstrap, seed), grid, panel))
    decision, grid, panel = sorted(outcomes, key=lambda outcome: outcome[0].first.p_value)[len(outcomes) // 2]
    if len(picks := sorted({found.choice.ranks for found, *_ in outcomes})) > 1:
        doubts.append(
            RankWarning(f"the ranks depend on the missing values: draws of them gave {joined(list(map(str, picks)))}")
        )
    weighed = None
    if evidence:
        with single_threaded():
            fits, model = grid[choose_lags(grid)], Model(panel, priors, rule)
            weighed = weigh_ranks(fits, decision.choice.candidate, model, draws, seed, bootstrap.workers)
    result = Selection(panel, grid, bootstrap, decision, weighed, seed, problem.warnings + doubts)
    warn(result.warnings, problem.warnings)
    return result
