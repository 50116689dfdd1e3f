"""The tables, the reason and the warnings that go with a choice of ranks."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from bayes_cmar import errors
from bayes_cmar.bayes.evidence import Evidence, model_probabilities
from bayes_cmar.classical.outcome import simulated_tail
from bayes_cmar.core.granger import is_integrated, largest_root
from bayes_cmar.core.spec import SIDE_WORDS, Ranks
from bayes_cmar.errors import CMARWarning
from bayes_cmar.selection.grid import NONE, Decision, Fits, Recommendation, other_scheme
from bayes_cmar.selection.rank_tests import Bootstrap, likelihood_ratio
from bayes_cmar.selection.weighing import prior_odds
from bayes_cmar.support.arguments import abridged, plural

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


def tests_table(fits: Fits, decision: Decision, level: float) -> pd.DataFrame:
    """A row for each pair of models. One of several that were tested together has the p-value that it would alone."""
    rows = {}
    for null, test in [(NONE, decision.first), *((pair[0], test) for pair, test in decision.verdicts.items())]:
        for other, ratio, replicates in zip(test.others, test.ratios, test.replicates.T, strict=True):
            p_value = test.p_value if len(test.others) == 1 else simulated_tail(ratio, replicates)
            plain, rejected = likelihood_ratio(fits[null], fits[other]), p_value <= level + 1e-12
            rows[*null, *other] = (plain, ratio, np.median(replicates), len(replicates), p_value, rejected)
    columns = ["statistic", "adjusted", "null_median", "replicates", "p_value", "rejected"]
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows)), columns)
    return table.rename_axis(["r1", "r2", "against_r1", "against_r2"]).sort_index()


def scores_table(fits: Fits, choice: Recommendation) -> pd.DataFrame:
    rows = [
        (likelihood_ratio(fits[NONE], fits[ranks]), fits[ranks].design.spec.n_unknowns, choice.charge, score)
        for ranks, score in choice.scores.items()
    ]
    index = pd.MultiIndex.from_tuples(list(choice.scores), names=["r1", "r2"])
    return pd.DataFrame(rows, index, ["likelihood_ratio", "unknowns", "charge", "score"])


def evidence_table(evidence: dict[Ranks, Evidence]) -> pd.DataFrame:
    prior = prior_odds(evidence)
    values = np.array([found.log_values for found in evidence.values()])
    spreads = np.array([found.errors for found in evidence.values()])
    columns = {"log_evidence": values[:, 0], "log_evidence_error": spreads[:, 0]}
    for i, name in enumerate(("probability", "scale_halved", "scale_doubled")):
        columns[name], columns[f"{name}_error"] = model_probabilities(values[:, i], spreads[:, i], prior)
    columns["round_trips"] = np.array([found.round_trips for found in evidence.values()])
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(list(evidence), names=["r1", "r2"]))


def _meaning(ranks: Ranks, dims: Ranks) -> str:
    """What a side of full rank says, in words."""
    if ranks == dims:
        return "that every series is stationary on its own"
    for j, word in enumerate(SIDE_WORDS):
        if ranks[j] == dims[j] > 1:
            return f"the same relation{plural(ranks[1 - j])} in every {word}"
    return ""


def reason(fits: Fits, decision: Decision, bootstrap: Bootstrap) -> str:
    """Why the ranks were chosen, in a few sentences."""
    first, choice, dims = decision.first, decision.choice, fits[NONE].design.spec.dims
    least = ", the least possible" if first.p_value == 1 / (bootstrap.limit + 1) else ""
    early = ", which were enough to decide" if len(first.replicates) < bootstrap.limit else ""
    parts = [
        f"The {bootstrap.scheme} bootstrap {'rejects' if first.rejected else 'does not reject'} no cointegration at "
        f"the {100 * bootstrap.level:g}% level (p = {first.p_value:.2g}{least}, from "
        f"{len(first.replicates)} replicates{early})."
    ]
    if not first.rejected:
        return f"{parts[0]} That is a lack of evidence, not proof: slow adjustment is hard to detect."
    if len(fits) > 2:
        top = choice.dropped[0][0] if choice.dropped else choice.ranks
        tie = "" if choice.scores[top] == max(choice.scores.values()) else ", in a tie that goes to the fewer unknowns"
        parts.append(f"The likelihood ratio, less {choice.charge:.1f} for each unknown, is highest at {top}{tie}.")
    for larger, smaller in choice.dropped:
        p_value = decision.verdicts[smaller, larger].p_value
        parts.append(f"But {larger} does not beat {smaller} in its bootstrap test (p = {p_value:.2g}).")
    if meaning := _meaning(choice.ranks, dims):
        parts.append(f"That means {meaning}.")
    if rivals := choice.rivals:
        parts.append(f"The data can hardly tell these ranks from {abridged(rivals, _LISTED)}.")
        if not meaning and (full := next((pair for pair in rivals if pair != dims and _meaning(pair, dims)), None)):
            parts.append(f"Ranks {full} mean {_meaning(full, dims)}. Prefer them only if theory expects that.")
    return " ".join(parts)


def _doubts(fits: Fits, decision: Decision, bootstrap: Bootstrap) -> list[str]:
    doubts, first, choice, dims = [], decision.first, decision.choice, fits[NONE].design.spec.dims
    larger = int((first.scores[1:] >= first.scores[0]).sum())
    if binomtest(larger, len(first.replicates), bootstrap.level).pvalue > 0.05:
        doubts.append(
            f"the test of no cointegration is a close call (p = {first.p_value:.2g} from "
            f"{len(first.replicates)} replicates), so another seed may reverse it. Use more replicates"
        )
    if decision.second.rejected != first.rejected:
        doubts.append(
            f"the verdict depends on the bootstrap: no cointegration has p = {first.p_value:.2g} by the "
            f"{bootstrap.scheme} one, and {decision.second.p_value:.2g} by the {other_scheme(bootstrap.scheme)} one. "
            "Only the wild one allows for changing volatility. Report both"
        )
    if first.rejected and choice.scores[choice.ranks] < 0:
        doubts.append(
            "the test finds some cointegration, but no ranks gain more than chance would give them, so the recommended "
            "ones may be wrong. Check the fitted relation with test_stationarity() before you use it"
        )
    if any(r == most < d for r, most, d in zip(choice.ranks, max(fits), dims, strict=True)):
        doubts.append(f"ranks above {max(fits)} were not tried, and the recommendation is at that limit")
    if beaten := [other for (null, other), test in decision.verdicts.items() if null == choice.ranks and test.rejected]:
        doubts.append(
            f"the bootstrap rejects the recommended ranks against {abridged(beaten, _LISTED)}, so there may be more "
            "relations, too weak to pay the charge for their unknowns"
        )
    return doubts


def selection_warnings(fits: Fits, decision: Decision, bootstrap: Bootstrap) -> list[CMARWarning]:
    verdicts, choice = decision.verdicts, decision.choice
    found: list[CMARWarning] = [errors.RankWarning(doubt) for doubt in _doubts(fits, decision, bootstrap)]
    if unsure := [ranks for ranks, fit in fits.items() if not (fit.search.settled and fit.best.converged)]:
        message = f"the search did not settle on a maximum at ranks {abridged(unsure, _LISTED)}"
        found.append(errors.OptimisationWarning(f"{message}, so their likelihoods may be too low"))
    used = sorted({null for null, _ in verdicts} | {NONE, choice.ranks})
    roots = {ranks: largest_root(fits[ranks].design.parameters(fits[ranks].state)) for ranks in used}
    if unstable := [ranks for ranks, root in roots.items() if not is_integrated(root)]:
        message = f"the system fitted at ranks {abridged(unstable, _LISTED)} is not I(1)"
        found.append(errors.StabilityWarning(f"{message}, so neither it nor a test of those ranks is reliable"))
    if failed := sum(int(np.isinf(test.replicates[:, 0]).sum()) for test in (decision.first, *verdicts.values())):
        message = f"{failed} bootstrap replicates could not be fitted"
        found.append(errors.OptimisationWarning(f"{message}, and were counted against rejecting"))
    test = fits[choice.candidate].separability
    if test.rejected:
        found.append(
            errors.SeparabilityWarning(
                f"the Kronecker covariance is rejected (χ² = {test.statistic:.0f} on {test.df} degrees of "
                "freedom), so AIC, HQ, BIC and whatever else assumes it can favour relations that are not "
                "there. The bootstrap tests and the recommendation allow for that"
            )
        )
    return found


def evidence_warnings(table: pd.DataFrame, contenders: list[Ranks]) -> list[CMARWarning]:
    problems = []
    if stuck := [ranks for ranks in contenders if not table["round_trips"][ranks]]:
        problems.append(
            f"no chain went along its whole ladder and back at ranks {abridged(stuck, _LISTED)}, so their "
            "evidence may be further out than its error says"
        )
    if (worst := table["probability_error"].max()) > _MAX_ERROR:
        problems.append(f"the ranks' probabilities have Monte Carlo errors of up to {worst:.2f}")
    return [errors.EffectiveSampleSizeWarning(f"{problem}. Raise draws") for problem in problems]
