"""The grid of ranks and lags on one sample, and the rule that recommends one cell of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Literal, get_args

import numpy as np

from bayes_cmar.classical.bootstrap import Scheme
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Ranks
from bayes_cmar.selection.rank_tests import Bootstrap, Null, RankTest, fit_above, likelihood_ratio
from bayes_cmar.support.progress import progress_bar

Tests = Literal["first", "steps", "trace"]
NONE, FIRST = (0, 0), (1, 1)
type Fits = dict[Ranks, Estimate]
type Verdicts = dict[tuple[Ranks, Ranks], RankTest]
# The replicates from which the charge is measured, to about 4%, and how many charges below the best a rival may score.
_CHANCES, _NEAR = 20, 3.0
# Scores this close are a tie, which goes to the fewer unknowns.
_TIE = 1.0


def rank_grid(largest: Ranks) -> list[Ranks]:
    """No cointegration and every pair of ranks up to `largest`, each after all that it nests."""
    return [NONE, *product(range(1, largest[0] + 1), range(1, largest[1] + 1))]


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


def corners(largest: Ranks) -> list[Ranks]:
    """The ranks against which no cointegration is tested: one relation, and as many as each side can have."""
    return list(dict.fromkeys(product((1, largest[0]), (1, largest[1]))))


def first_test(null: Null, largest: Ranks, bootstrap: Bootstrap, seed: int) -> RankTest:
    """The test of no cointegration."""
    rng = np.random.default_rng([seed, 1, get_args(Scheme).index(bootstrap.scheme)])
    return bootstrap.test(null, corners(largest), rng, f"Testing (0, 0) by the {bootstrap.scheme} bootstrap")


def second_opinion(null: Null, largest: Ranks, first: RankTest, bootstrap: Bootstrap, seed: int) -> RankTest:
    """The same test by the other bootstrap. It gets all the replicates only if the fewest disagree with `first`."""
    other = replace(bootstrap, scheme=other_scheme(bootstrap.scheme))
    test = first_test(null, largest, replace(other, limit=other.fewest), seed)
    return test if test.rejected == first.rejected else first_test(null, largest, other, seed)


def other_scheme(scheme: Scheme) -> Scheme:
    return "residual" if scheme == "wild" else "wild"


def further_tests(fits: Fits, which: Tests, bootstrap: Bootstrap, seed: int) -> Verdicts:
    """The tests that `which` names, of ranks that have some cointegration."""
    pairs = []
    if which == "steps":
        pairs = [(null, ranks) for ranks in fits for null in steps_down(ranks) if null != NONE]
    elif which == "trace":
        pairs = [(null, max(fits)) for null in fits if null not in (NONE, max(fits))]
    verdicts = {}
    for null, other in pairs:
        rng = np.random.default_rng([seed, 1, *null, *other])
        verdicts[null, other] = bootstrap.test(Null.of(fits[null]), [other], rng, f"Testing {null} against {other}")
    return verdicts


def chance_charge(null: Null, bootstrap: Bootstrap, seed: int) -> float:
    """What each of the unknowns of ranks (1, 1) adds to the likelihood ratio of panels without cointegration."""
    task, rngs = partial(null.chance_gain, [FIRST], bootstrap.scheme), np.random.default_rng([seed, 3]).spawn(_CHANCES)
    gains = np.ravel(replace(bootstrap.workers, progress=False).map(task, rngs, ""))
    gains = gains[np.isfinite(gains)]
    return float(gains.mean()) / replace(null.design.spec, ranks=FIRST).n_unknowns if gains.size else 0.0


@dataclass(frozen=True)
class Recommendation:
    """`ranks`, and the `candidate` that would be chosen if there were known to be some cointegration.

    `scores` are the likelihood ratios against (0, 0), less the `charge` for each unknown. `dropped` holds the ranks
    with a higher score than the candidate's, each with the smaller ranks that it failed to beat in a step test.
    """

    ranks: Ranks
    candidate: Ranks
    charge: float
    scores: dict[Ranks, float]
    dropped: list[tuple[Ranks, Ranks]]

    @property
    def rivals(self) -> list[Ranks]:
        """The other ranks whose score is so near the candidate's that chance could have reversed them, best first."""
        floor = self.scores[self.candidate] - _NEAR * self.charge
        near = [ranks for ranks, score in self.scores.items() if score > floor and ranks != self.candidate]
        return sorted(near, key=lambda ranks: -self.scores[ranks])


def recommend(fits: Fits, cointegrated: bool, chance: float, verdicts: Verdicts) -> Recommendation:
    """The ranks with the highest score, if the panel is `cointegrated`. The charge is at least Hannan and Quinn's."""
    charge = max(chance, 2 * float(np.log(np.log(fits[NONE].design.n))))
    scores = {
        ranks: likelihood_ratio(fits[NONE], fit) - charge * fit.design.spec.n_unknowns
        for ranks, fit in fits.items()
        if ranks != NONE
    }
    tied = [ranks for ranks, score in scores.items() if score > max(scores.values()) - _TIE]
    ranks, dropped = min(tied, key=lambda pair: fits[pair].design.spec.n_unknowns), []
    while unbeaten := [p for p in steps_down(ranks) if (p, ranks) in verdicts and not verdicts[p, ranks].rejected]:
        dropped.append((ranks, max(unbeaten, key=scores.__getitem__)))
        ranks = dropped[-1][1]
    return Recommendation(ranks if cointegrated else NONE, ranks, charge, scores, dropped)


@dataclass(frozen=True, eq=False)
class Decision:
    """The test of no cointegration by each bootstrap, any further tests, and the ranks that follow."""

    first: RankTest
    second: RankTest
    verdicts: Verdicts
    choice: Recommendation


def decide(fits: Fits, which: Tests, bootstrap: Bootstrap, seed: int) -> Decision:
    null = Null.of(fits[NONE])
    first = first_test(null, max(fits), bootstrap, seed)
    second = second_opinion(null, max(fits), first, bootstrap, seed)
    verdicts = further_tests(fits, which, bootstrap, seed)
    choice = recommend(fits, first.rejected, chance_charge(null, bootstrap, seed), verdicts)
    return Decision(first, second, verdicts, choice)
