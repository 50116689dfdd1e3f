"""The evidence for each pair of ranks, under the model that the data call for."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_cmar.bayes.evidence import PILOT, Evidence, bayes_factor, marginal_likelihood
from bayes_cmar.bayes.noise.choice import Noise, in_words
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.error_tests import MIN_DATES
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.mean_tests import OmittedRegressors
from bayes_cmar.classical.separability import LEVEL
from bayes_cmar.core.spec import Array, Ranks
from bayes_cmar.draws import Model
from bayes_cmar.selection.grid import NONE, Fits
from bayes_cmar.support.parallel import Workers

# Ranks whose log odds are this far below the best, and two errors more, have no probability worth refining.
_NEGLIGIBLE, _ERRORS = 4.0, 2.0


@dataclass(frozen=True, eq=False)
class Weighing:
    """The evidence `by_ranks`, and the model behind it. Only the `contenders` had a full run."""

    by_ranks: dict[Ranks, Evidence]
    contenders: list[Ranks]
    noise: Noise
    lags: str

    @property
    def assumptions(self) -> str:
        return f"{self.lags}, {in_words(self.noise)}"


def prior_odds(grid: Collection[Ranks]) -> Array:
    """No cointegration has prior probability one half, so that it does not shrink as the grid grows."""
    return np.array([len(grid) - 1.0 if ranks == NONE else 1.0 for ranks in grid])


def _contenders(rough: dict[Ranks, Evidence]) -> list[Ranks]:
    odds = np.log(prior_odds(rough)) + [found.log_values[0] for found in rough.values()]
    doubt = _ERRORS * np.array([found.errors[0] for found in rough.values()])
    return [ranks for ranks, high in zip(rough, odds + doubt, strict=True) if high > (odds - doubt).max() - _NEGLIGIBLE]


def _lags_are_kronecker(fit: Estimate) -> bool:
    if fit.design.n < MIN_DATES or not fit.design.spec.diff_lags:
        return True
    return not OmittedRegressors(*fit.design.without_drift(fit.state)).short_run().p_value <= LEVEL


def _evidence(own_lags: bool, draws: int, seed: int, task: tuple[Target, Array]) -> Evidence:
    target, peak = task
    rng = np.random.default_rng([seed, 2, *target.spec.ranks])
    return (bayes_factor if own_lags else marginal_likelihood)(target, peak, draws, rng)


def weigh_ranks(fits: Fits, candidate: Ranks, model: Model, draws: int, seed: int, workers: Workers) -> Weighing:
    """A short run at all the ranks, and then one of `draws` scans at those that could matter.

    The fit at the `candidate` ranks decides what "auto" means, and whether the paper's lags will do.
    """
    target = model.target(fits[candidate])
    own_lags = not target.is_papers or not _lags_are_kronecker(fits[candidate])

    def weigh(chosen: list[Ranks], scans: int, description: str) -> dict[Ranks, Evidence]:
        tasks = [(Target(fits[ranks].design, model.priors, target.noise), fits[ranks].state) for ranks in chosen]
        return dict(
            zip(chosen, workers.map(partial(_evidence, own_lags, scans, seed), tasks, description), strict=True)
        )

    found = weigh(list(fits), min(draws, PILOT), "Evidence, roughly")
    contenders = _contenders(found)
    if draws > PILOT:
        found |= weigh(contenders, draws, "Evidence")
    lags = "each cell's own lags" if own_lags else "Kronecker lags"
    return Weighing(
        found, contenders, target.noise, lags if fits[candidate].design.spec.diff_lags else "no lagged changes"
    )
