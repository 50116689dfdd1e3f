"""One-step predictive densities of later dates, from posteriors that have seen only earlier ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import Model


@dataclass(frozen=True, eq=False)
class Fold:
    """A model to fit to the dates of `past`, and to score on those that `whole` adds to them."""

    model: Model
    past: Design
    whole: Design
    draws: int
    seed: tuple[int, ...]

    @classmethod
    def of(cls, model: Model, past: Problem, stop: int, draws: int, seed: int) -> "Fold":
        """`past` is the model on its first dates. The prior is stated in its units, so the later dates keep them."""
        design, kept = model.problem.design, np.isin(model.problem.regressors, past.regressors)
        whole = replace(past.design, X=design.X[:stop], exog=design.exog[:stop, kept], season=design.season[:stop])
        return cls(model, past.design, whole, draws, (seed, len(past.time)))


def score_fold(fold: Fold) -> tuple[Array, Array, float]:
    """Each later date's one-step log predictive density in the data's units, the draws that carry it, and R-hat."""
    past, rng = fold.past, np.random.default_rng(fold.seed)
    settings = Settings(draws=fold.draws, chains=2, max_extensions=0, cores=1)
    mle = estimate(past, seed=rng)
    run = sample(fold.model.target(mle), mle, settings, rng)
    rows = fold.whole.rows.take(slice(past.n, None))
    errors = Errors.of_run(past, run)
    values = np.concatenate([part.log_densities(rows) for part in errors.batches(rows.blocks.size)])
    scores = logsumexp(values, axis=0) - np.log(len(errors))
    return scores, 1 / (softmax(values, axis=0) ** 2).sum(axis=0), run.convergence.rhat


def sum_error(values: Array) -> float:
    """Newey and West's standard error of the sum of `values`, which may be correlated over time."""
    n, centred = len(values), values - values.mean()
    width = int(4 * (n / 100) ** (2 / 9)) + 1
    # Squared moving sums weight the autocovariances by Bartlett's kernel.
    return float(np.sqrt((np.convolve(centred, np.ones(width)) ** 2).sum() / width))
