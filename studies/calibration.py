"""Simulation-based calibration of the samplers: the truth's rank among posterior draws must be uniform.

Parameters come from the prior, with the units and the first k + 1 levels held fixed. Data sets are
discarded only by rules that look at the data alone, which leaves the ranks exactly uniform.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd
from common import study_parser
from scipy.stats import kstest

from bayes_cmar.bayes.dominance import dominance
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.sampling import Sampler, Settings, sample
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.core.design import Design, Units
from bayes_cmar.core.likelihood import pointwise_log_likelihood
from bayes_cmar.core.simulation import simulate_levels
from bayes_cmar.core.spec import Array, Deterministic, Spec
from bayes_cmar.core.state import unpack
from bayes_cmar.core.thinning import thinned
from bayes_cmar.support.parallel import Workers

# Narrow deterministic terms, so that drifts are of the errors' size, as in real data.
PRIORS = Priors(deterministic_scale=1.0, restricted_scale=1.0)
LEVEL, KEPT_DRAWS, LARGEST_LEVEL = 0.01, 99, 1e3


@dataclass(frozen=True)
class Setup:
    sampler: Sampler
    fitted_priors: Priors = PRIORS
    dims: tuple[int, int] = (4, 3)
    ranks: tuple[int, int] = (2, 1)
    T: int = 120
    draws: int = 250


def statistics(design: Design, states: Array) -> dict[str, Array]:
    """What is ranked. The last three are the splits of scale, which only the prior determines."""
    (one, two), _, _, roots = unpack(states, design.spec)
    size = partial(np.linalg.norm, axis=(-2, -1))
    parameters = design.parameters(states)
    found = {
        "projector1[0, 0]": (one.beta @ one.beta.mT)[..., 0, 0],
        "projector1[1, 2]": (one.beta @ one.beta.mT)[..., 1, -1],
        "projector2[0, 1]": (two.beta @ two.beta.mT)[..., 0, 1],
        "an entry of Pi": one.A[..., 0, 1] * two.A[..., 1, 0],
        "size of Pi": size(one.A) * size(two.A),
        "an entry of Gamma": one.B[..., 0, 2, 0] * two.B[..., 0, 0, 1],
        "size of Gamma": size(one.B[..., 0, :, :]) * size(two.B[..., 0, :, :]),
        "a variance": roots.Sigma(0)[..., -1, -1] * roots.Sigma(1)[..., 0, 0],
        "a covariance": roots.Sigma(0)[..., 0, 1] * roots.Sigma(1)[..., 1, 1],
        "log-likelihood": pointwise_log_likelihood(states, design.spec, design.rows).sum(axis=-1),
    }
    if design.spec.deterministic != "none":
        found["an entry of D"] = parameters.D[..., 1, 0]
    if design.spec.deterministic == "restricted_trend":
        found["an entry of the trend"] = parameters.trend[..., 1, 0]
    splits = {"alpha": one.alpha, "B": one.B[..., 0, :, :], "the precision": roots.rows}
    return found | {f"split of {name}": size(factor) for name, factor in splits.items()}


def _data_set(setup: Setup, spec: Spec, rng: np.random.Generator) -> tuple[Array, Estimate]:
    blank = Design(
        np.zeros((setup.T, *spec.dims)),
        np.zeros((setup.T, 0)),
        np.zeros(setup.T, dtype=int),
        spec,
        Units.unchanged(spec),
    )
    while True:
        truth = draw_prior(PRIORS, spec, rng)
        X = simulate_levels(blank.parameters(truth), setup.T, rng)
        if not np.abs(X).max() < LARGEST_LEVEL:
            continue
        mle = estimate(blank.with_data(X), seed=rng)
        if setup.sampler != "nuts" or dominance(LocalPosterior(Target(mle.design, PRIORS), mle.state), mle).single:
            return truth, mle


def _replicate(setup: Setup, task: tuple[int, np.random.Generator]) -> dict[str, float]:
    index, rng = task
    options = get_args(Deterministic)
    truth, mle = _data_set(setup, Spec(setup.dims, setup.ranks, 1, options[index % len(options)]), rng)
    settings = Settings(setup.sampler, setup.draws, tune=150, chains=2, max_extensions=0, cores=1)
    run = sample(Target(mle.design, setup.fitted_priors), mle, settings, rng)
    drawn, true = (statistics(mle.design, states) for states in (thinned(run.states, KEPT_DRAWS), truth))
    return {name: ((drawn[name] < true[name]).sum() + rng.random()) / (KEPT_DRAWS + 1) for name in drawn}


def calibrate(setup: Setup, replications: int, seed: int, workers: Workers) -> pd.Series:
    """For each statistic, a Kolmogorov-Smirnov p-value, Bonferroni-adjusted over all the tests.

    Each is tested as it is, which finds bias, and folded about the middle, which finds a wrong width.
    """
    tasks = list(enumerate(np.random.default_rng(seed).spawn(replications)))
    ranks = pd.DataFrame(workers.map(partial(_replicate, setup), tasks, "Calibration"))

    def p_value(column: pd.Series) -> float:
        return min(kstest(u, "uniform").pvalue for u in (column.dropna(), np.abs(2 * column.dropna() - 1)))

    return (ranks.apply(p_value) * 2 * ranks.shape[1]).clip(upper=1)


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--replications", type=int, default=300)
    arguments = parser.parse_args()
    wrong = replace(PRIORS, adjustment_scale=PRIORS.adjustment_scale / 10)
    runs = {
        "Tempering": Setup("tempering"),
        "NUTS, on unimodal data sets": Setup("nuts"),
        "Tempering, `adjustment_scale` ten times too small": Setup("tempering", wrong, draws=100),
    }
    print("| Run | Smallest adjusted p | Statistic | Among identified statistics | Verdict |\n|---|---|---|---|---|")
    for name, setup in runs.items():
        p = calibrate(setup, arguments.replications, arguments.seed, arguments.workers)
        identified = p[~p.index.str.startswith("split")].min()
        verdict = "passes" if p.min() > LEVEL else "fails"
        print(f"| {name} | {p.min():.2g} | {p.idxmin()} | {identified:.2g} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
