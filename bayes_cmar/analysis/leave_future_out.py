"""One-step predictive densities of later dates, from posteriors that have seen only earlier ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_cmar.bayes.priors import Priors
from bayes_cmar.bayes.sampling import Settings, sample
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.draws import batches, pooled
from bayes_cmar.core.likelihood import pointwise_log_likelihood
from bayes_cmar.core.spec import Array
from bayes_cmar.data.problem import Problem


@dataclass(frozen=True, eq=False)
class Fold:
    """A model to fit to the dates of `past`, and to score on those that `whole` adds to them."""

    past: Design
    whole: Design
    priors: Priors
    draws: int
    seed: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem, past: Problem, stop: int, priors: Priors, draws: int, seed: int) -> "Fold":
        """`past` is `problem` on its first dates. The prior is stated in its units, so the later dates keep them."""
        design, kept = problem.design, np.isin(problem.regressors, past.regressors)
        whole = replace(past.design, X=design.X[:stop], exog=design.exog[:stop, kept], season=design.season[:stop])
        return cls(past.design, whole, priors, draws, (seed, len(past.time)))


def score_fold(fold: Fold) -> tuple[Array, Array, float]:
    """Each later date's one-step log predictive density in the data's units, the draws that carry it, and R-hat."""
    past, spec = fold.past, fold.past.spec
    rng = np.random.default_rng(fold.seed)
    settings = Settings(draws=fold.draws, chains=2, max_extensions=0, cores=1)
    run = sample(Target(past, fold.priors), estimate(past, seed=rng), settings, rng)
    rows = fold.whole.rows.take(slice(past.n, None))
    states = pooled(run.states)
    parts = batches(len(states), rows.blocks.size)
    values = np.concatenate([pointwise_log_likelihood(states[part], spec, rows) for part in parts])
    scores = logsumexp(values, axis=0) - np.log(len(states)) + past.log_jacobian
    return scores, 1 / (softmax(values, axis=0) ** 2).sum(axis=0), run.convergence.rhat


def sum_error(values: Array) -> float:
    """Newey and West's standard error of the sum of `values`, which may be correlated over time."""
    n, centred = len(values), values - values.mean()
    width = int(4 * (n / 100) ** (2 / 9)) + 1
    # Squared moving sums weight the autocovariances by Bartlett's kernel.
    return float(np.sqrt((np.convolve(centred, np.ones(width)) ** 2).sum() / width))
