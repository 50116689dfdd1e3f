"""The tables, the reason and the warnings that go with a choice of ranks."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from bayes_cmar import errors
from bayes_cmar.bayes.evidence import Evidence, model_probabilities
from bayes_cmar.core.granger import is_integrated, largest_root
from bayes_cmar.core.spec import Ranks
from bayes_cmar.errors import CMARWarning
from bayes_cmar.selection.grid import FIRST, NONE, Fits, Recommendation, Verdicts, inflation, nests
from bayes_cmar.selection.rank_tests import Bootstrap, likelihood_ratio
from bayes_cmar.support.arguments import abridged

CRITERIA = ("aic", "hq", "bic")
# A probability with a larger Monte Carlo error is too rough to quote.
_MAX_ERROR = 0.1
_LISTED = 6


def criteria_table(grid: dict[int, Fits]) -> pd.DataFrame:
    rows = {
        (k, *ranks): {"log_likelihood": fit.log_likelihood, "n_parameters": fit.design.spec.n_parameters}
        | {name: fit.criteria()[name] for name in CRITERIA}
        for k, fits in grid.items()
        for ranks, fit in fits.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["diff_lags", "r1", "r2"])


def tests_table(verdicts: Verdicts) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples([(*null, *other) for null, other in verdicts])
    rows = [(t.statistic, np.median(t.replicates), len(t.replicates), t.p_value, t.rejected) for t in verdicts.values()]
    table = pd.DataFrame(rows, index, ["statistic", "null_median", "replicates", "p_value", "rejected"])
    return table.rename_axis(["r1", "r2", "against_r1", "against_r2"]).sort_index()


def evidence_table(evidence: dict[Ranks, Evidence]) -> pd.DataFrame:
    """No cointegration has prior probability one half, so that it does not shrink as the grid grows."""
    prior = np.array([len(evidence) - 1.0 if ranks == NONE else 1.0 for ranks in evidence])
    values = np.array([found.log_values for found in evidence.values()])
    spreads = np.array([found.errors for found in evidence.values()])
    columns = {"log_evidence": values[:, 0], "log_evidence_error": spreads[:, 0]}
    for i, name in enumerate(("probability", "scale_halved", "scale_doubled")):
        columns[name], columns[f"{name}_error"] = model_probabilities(values[:, i], spreads[:, i], prior)
    columns["round_trips"] = np.array([found.round_trips for found in evidence.values()])
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(list(evidence), names=["r1", "r2"]))


def reason(fits: Fits, verdicts: Verdicts, choice: Recommendation, bootstrap: Bootstrap) -> str:
    """Why `choice` was made, in a few sentences."""
    first = verdicts[NONE, FIRST]
    least = ", the least possible" if first.p_value == 1 / (bootstrap.limit + 1) else ""
    parts = [
        f"The {bootstrap.scheme} bootstrap {'rejects' if first.rejected else 'does not reject'} no "
        f"cointegration against ranks (1, 1) at the {100 * bootstrap.level:g}% level: the likelihood ratio "
        f"is {first.statistic:.1f}, where {len(first.replicates)} replicates without cointegration have a "
        f"median of {np.median(first.replicates):.1f} (p = {first.p_value:.2g}{least})."
    ]
    if not first.rejected:
        return f"{parts[0]} That is a lack of evidence, not proof: slow adjustment is hard to detect."
    if len(fits) > 2:
        top = choice.dropped[0][0] if choice.dropped else choice.ranks
        parts.append(f"With cointegration, BIC plus a charge for each relation is lowest at {top}.")
    for larger, smaller, tested in choice.dropped:
        if tested:
            how = f"in its bootstrap test (p = {verdicts[smaller, larger].p_value:.2g})"
        else:
            pair = fits[smaller], fits[larger]
            how = (
                f"once its likelihood ratio of {likelihood_ratio(*pair):.1f} is divided by "
                f"{inflation(*pair):.1f} for errors that are noisier than the model expects"
            )
        parts.append(f"But {larger} does not beat {smaller} {how}.")
    if choice.ranks == fits[NONE].design.spec.dims:
        parts.append("These are the full ranks: every series is stationary on its own.")
    return " ".join(parts)


def _doubts(fits: Fits, verdicts: Verdicts, choice: Recommendation, level: float) -> list[str]:
    doubts, first, dims = [], verdicts[NONE, FIRST], fits[NONE].design.spec.dims
    larger = int((first.replicates >= first.statistic).sum())
    if binomtest(larger, len(first.replicates), level).pvalue > 0.05:
        doubts.append(
            f"the test of no cointegration is a close call (p = {first.p_value:.2g} from "
            f"{len(first.replicates)} replicates), so another seed may reverse it. Use more replicates"
        )
    if any(r == most < d for r, most, d in zip(choice.ranks, max(fits), dims, strict=True)):
        doubts.append(f"ranks above {max(fits)} were not tried, and the recommendation is at that limit")
    beaten = [other for (null, other), test in verdicts.items() if null == choice.ranks and test.rejected]
    if beaten:
        doubts.append(
            f"the bootstrap rejects the recommended ranks against {abridged(beaten, _LISTED)}, so there may be more "
            "relations, too weak for the recommendation's stricter rule"
        )
    elif choice.ranks == NONE and nests(choice.candidate, FIRST) and (NONE, max(fits)) not in verdicts:
        doubts.append(
            f"the likelihood favours {choice.candidate} over (1, 1), and a test against (1, 1) can miss "
            "several weak relations. With tests='trace', or --tests trace, the largest ranks are tried too"
        )
    return doubts


def selection_warnings(fits: Fits, verdicts: Verdicts, choice: Recommendation, level: float) -> list[CMARWarning]:
    found: list[CMARWarning] = [errors.RankWarning(doubt) for doubt in _doubts(fits, verdicts, choice, level)]
    if unsure := [ranks for ranks, fit in fits.items() if not (fit.search.settled and fit.best.converged)]:
        message = f"the search did not settle on a maximum at ranks {abridged(unsure, _LISTED)}"
        found.append(errors.OptimisationWarning(f"{message}, so their likelihoods may be too low"))
    used = sorted({null for null, _ in verdicts} | {choice.ranks})
    roots = {ranks: largest_root(fits[ranks].design.parameters(fits[ranks].state)) for ranks in used}
    if unstable := [ranks for ranks, root in roots.items() if not is_integrated(root)]:
        message = f"the system fitted at ranks {abridged(unstable, _LISTED)} is not I(1)"
        found.append(errors.StabilityWarning(f"{message}, so neither it nor a test of those ranks is reliable"))
    if failed := sum(int(np.isinf(test.replicates).sum()) for test in verdicts.values()):
        message = f"{failed} bootstrap replicates could not be fitted"
        found.append(errors.OptimisationWarning(f"{message}, and were counted against rejecting"))
    test = fits[choice.candidate].separability
    if test.rejected:
        found.append(
            errors.SeparabilityWarning(
                f"the Kronecker covariance is rejected (χ² = {test.statistic:.0f} on {test.df} degrees of "
                "freedom), so the criteria and any posterior probabilities can favour relations that are not "
                "there. The bootstrap tests and the recommendation allow for that"
            )
        )
    return found


def evidence_warnings(table: pd.DataFrame) -> list[CMARWarning]:
    problems = []
    if stuck := table.index[table["round_trips"] == 0].tolist():
        problems.append(
            f"no chain went from the posterior to the prior and back at ranks {abridged(stuck, _LISTED)}, so their "
            "marginal likelihoods may be further out than their errors say"
        )
    if (worst := table["probability_error"].max()) > _MAX_ERROR:
        problems.append(f"the ranks' probabilities have Monte Carlo errors of up to {worst:.2f}")
    return [errors.EffectiveSampleSizeWarning(f"{problem}. Raise draws") for problem in problems]
