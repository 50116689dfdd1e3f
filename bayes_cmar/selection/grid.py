"""The grid of ranks and lags on one sample, and the rule that recommends one cell of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Literal

import numpy as np

from bayes_cmar.bayes.evidence import Evidence, marginal_likelihood
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array, Ranks
from bayes_cmar.core.state import unpack
from bayes_cmar.selection.rank_tests import Bootstrap, RankTest, fit_above, likelihood_ratio
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.progress import progress_bar

Tests = Literal["first", "steps", "trace"]
NONE, FIRST = (0, 0), (1, 1)
type Fits = dict[Ranks, Estimate]
type Verdicts = dict[tuple[Ranks, Ranks], RankTest]


def rank_grid(largest: Ranks) -> list[Ranks]:
    """No cointegration and every pair of ranks up to `largest`, each after all that it nests."""
    return [NONE, *product(range(1, largest[0] + 1), range(1, largest[1] + 1))]


def nests(larger: Ranks, smaller: Ranks) -> bool:
    return larger != smaller and larger[0] >= smaller[0] and larger[1] >= smaller[1]


def steps_down(ranks: Ranks) -> list[Ranks]:
    """The ranks that are one step smaller."""
    r1, r2 = ranks
    return [NONE] if ranks == FIRST else [pair for pair in ((r1 - 1, r2), (r1, r2 - 1)) if min(pair) > 0]


def cell_design(design: Design, diff_lags: int, ranks: Ranks) -> Design:
    """A model with no more lags than `design`, whose likelihood covers the same dates in the same units."""
    drop = design.spec.diff_lags - diff_lags
    spec = replace(design.spec, ranks=ranks, diff_lags=diff_lags)
    units = replace(design.units, time_centre=design.units.time_centre - drop)
    return Design(design.X[drop:], design.exog[drop:], design.season[drop:], spec, units)


def fit_grid(design: Design, lags: Sequence[int], seed: int, progress: bool = False) -> dict[int, Fits]:
    """The MLE at each of the increasing `lags` and at every pair of ranks up to those of `design`."""
    grid, cells = {}, rank_grid(design.spec.ranks)
    shorter: Fits = {}
    with progress_bar("Fitting the ranks", len(lags) * len(cells), progress) as advance:
        for k in lags:
            fits: Fits = {}
            for ranks in cells:
                nested = [fits[pair] for pair in steps_down(ranks)] + ([shorter[ranks]] if shorter else [])
                rng = np.random.default_rng([seed, 0, k, *ranks])
                fits[ranks] = fit_above(cell_design(design, k, ranks), nested, rng)
                advance(1)
            grid[k] = shorter = fits
    return grid


def choose_lags(grid: dict[int, Fits]) -> int:
    """Hannan and Quinn's choice at the largest ranks, which presumes nothing about the true ones.

    BIC more often takes too few lags, and those, unlike too many, invalidate the rank tests.
    """
    return min(grid, key=lambda k: grid[k][max(grid[k])].criteria()["hq"])


def run_tests(fits: Fits, which: Tests, bootstrap: Bootstrap, seed: int) -> Verdicts:
    """The test of no cointegration against (1, 1), and the others that `which` names."""
    pairs = [(NONE, FIRST)]
    if which == "steps":
        pairs = [(null, ranks) for ranks in fits for null in steps_down(ranks)]
    elif which == "trace" and max(fits) != FIRST:
        pairs += [(null, max(fits)) for null in fits if null != max(fits)]
    verdicts = {}
    with progress_bar("Bootstrap", len(pairs) * bootstrap.limit, bootstrap.workers.progress) as advance:
        for null, alternative in pairs:
            rng = np.random.default_rng([seed, 1, *null, *alternative])
            verdicts[null, alternative] = bootstrap.test(fits[null], fits[alternative], rng, advance)
    return verdicts


def _evidence(priors: Priors, draws: int, seed: int, fit: tuple[Design, Array]) -> Evidence:
    design, peak = fit
    rng = np.random.default_rng([seed, 2, *design.spec.ranks])
    return marginal_likelihood(Target(design, priors), peak, draws, rng)


def weigh_ranks(fits: Fits, priors: Priors, draws: int, seed: int, workers: Workers) -> dict[Ranks, Evidence]:
    """The marginal likelihood at each of the ranks."""
    tasks = [(fit.design, fit.state) for fit in fits.values()]
    found = workers.map(partial(_evidence, priors, draws, seed), tasks, "Marginal likelihoods")
    return dict(zip(fits, found, strict=True))


def _size(fit: Estimate) -> int:
    """The number of parameters, with each relation counted as one more.

    A spurious relation gains from a unit root as well as from its parameters, and the last step to full
    rank adds one parameter but may add many relations.
    """
    return fit.design.spec.n_parameters + fit.design.spec.n_relations


def inflation(null: Estimate, alternative: Estimate) -> float:
    """The variance of the score for the extra relations over what the model says that it is, at least 1.

    Errors that are larger than the Kronecker covariance expects, in the direction or on the dates that those
    relations use, multiply a spurious likelihood ratio by this factor.
    """
    roots = unpack(alternative.state, alternative.design.spec).roots
    before, after = (roots.whiten(fit.design.rows.residuals(fit.state, fit.design.spec)) for fit in (null, alternative))
    shift = before - after
    actual, expected = ((shift * after).sum(axis=(1, 2)) ** 2).sum(), (shift**2).sum()
    return float(actual / expected) if actual > expected else 1.0


def _surplus(null: Estimate, alternative: Estimate) -> float:
    """The deflated likelihood ratio less HQ's penalty, which is near its usual critical values."""
    penalty = (_size(alternative) - _size(null)) * 2 * np.log(np.log(null.design.n))
    return float(likelihood_ratio(null, alternative) / inflation(null, alternative) - penalty)


@dataclass(frozen=True)
class Recommendation:
    """`ranks`, and the `candidate` that would be chosen if there were known to be some cointegration.

    `dropped` holds the ranks that the penalised likelihood preferred to it, each with the smaller ranks that
    it then failed to beat, and whether that was in a bootstrap test.
    """

    ranks: Ranks
    candidate: Ranks
    dropped: list[tuple[Ranks, Ranks, bool]]


def recommend(fits: Fits, verdicts: Verdicts) -> Recommendation:
    """Let the test against (1, 1) decide whether there is cointegration, and the likelihood how much.

    The best penalised ranks must beat every smaller pair after deflation, and pass any step test run.
    """
    some, weight = [ranks for ranks in fits if ranks != NONE], np.log(fits[NONE].design.n)
    ranks = min(some, key=lambda pair: _size(fits[pair]) * weight - 2 * fits[pair].log_likelihood)
    dropped: list[tuple[Ranks, Ranks, bool]] = []
    while True:
        surplus = {pair: _surplus(fits[pair], fits[ranks]) for pair in some if nests(ranks, pair)}
        tested = [pair for pair in steps_down(ranks) if pair != NONE and (pair, ranks) in verdicts]
        unbeaten = [pair for pair in surplus if surplus[pair] < 0]
        unbeaten = unbeaten or [pair for pair in tested if not verdicts[pair, ranks].rejected]
        if not unbeaten:
            return Recommendation(ranks if verdicts[NONE, FIRST].rejected else NONE, ranks, dropped)
        smaller = min(unbeaten, key=surplus.__getitem__)
        dropped.append((ranks, smaller, surplus[smaller] >= 0))
        ranks = smaller
