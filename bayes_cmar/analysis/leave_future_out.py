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


@dataclass(frozen=True, eq=False)
class Fold:
    """A model to fit to the first `origin` dates of `design`, and to score on the dates up to `stop`."""

    design: Design
    priors: Priors
    origin: int
    stop: int
    draws: int
    seed: tuple[int, ...]


def score_fold(fold: Fold) -> tuple[Array, Array, float]:
    """Each later date's one-step log predictive density in the data's units, the draws that carry it, and R-hat."""
    X, exog, spec = fold.design.X, fold.design.exog, fold.design.spec
    # The prior is stated in standardised units, so these too must come from the past alone.
    past = Design.of(X[: fold.origin], spec, exog[: fold.origin])
    rng = np.random.default_rng(fold.seed)
    settings = Settings(draws=fold.draws, chains=2, max_extensions=0, cores=1)
    run = sample(Target(past, fold.priors), estimate(past, seed=rng), settings, rng)
    rows = replace(past, X=X[: fold.stop], exog=exog[: fold.stop]).rows.take(slice(past.n, None))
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
