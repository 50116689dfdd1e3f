"""Marginal likelihoods across seeds, beside their stated errors and importance sampling at the mode."""

from functools import partial

import numpy as np
from common import study_parser
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from bayes_cmar.bayes.evidence import Evidence, marginal_likelihood
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.generators import random_parameters
from bayes_cmar.core.simulation import simulate_levels
from bayes_cmar.core.spec import Array, Spec

# Dimensions, dates, the true ranks, the largest root, the fitted ranks, and whether one mode holds the mass.
CASES = {
    "small": ((2, 3), 200, (1, 2), 0.6, (1, 2), True),
    "sharp": ((3, 4), 400, (1, 1), 0.6, (1, 1), True),
    "over-ranked": ((2, 3), 200, (1, 1), 0.6, (2, 2), False),
    "weak": ((2, 3), 200, (1, 1), 0.85, (1, 1), False),
    "large": ((5, 5), 400, (1, 1), 0.6, (1, 1), True),
}


def importance_estimate(target: Target, peak: Array, rng: np.random.Generator) -> float:
    local = LocalPosterior(target, peak)
    proposal = multivariate_t(np.zeros(len(local.directions)), df=10, seed=rng)
    x = proposal.rvs(50_000)
    return float(logsumexp(local.log_density(x) - proposal.logpdf(x)) - np.log(len(x)))


def one_run(target: Target, peak: Array, rng: np.random.Generator) -> Evidence:
    return marginal_likelihood(target, peak, 1000, rng)


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--runs", type=int, default=10)
    arguments = parser.parse_args()
    workers = arguments.workers
    print("| Case | Panel | True ranks | Fitted | Stated error | Sd | Largest miss | Gap |")
    print("|---" * 8 + "|")
    for name in arguments.cases:
        dims, dates, truth, root, ranks, single = CASES[name]
        rng = np.random.default_rng([arguments.seed, list(CASES).index(name)])
        X = simulate_levels(random_parameters(dims, truth, largest_root=root, seed=rng), dates, rng)
        target = Target(Design.of(X, Spec(dims, ranks)), Priors())
        peak = estimate(target.design, seed=rng).state
        runs = workers.map(partial(one_run, target, peak), rng.spawn(arguments.runs), name)
        values, errors = np.array([(run.log_values[0], run.errors[0]) for run in runs]).T
        gap = f"{values.mean() - importance_estimate(target, peak, rng):+.2f}" if single else ""
        miss = np.abs((values - values.mean()) / errors).max()
        label = f"{name} | {dims[0]} × {dims[1]}, T = {dates} | {truth} | {ranks}"
        stated = np.sqrt(np.mean(errors**2))
        print(f"| {label} | {stated:.2f} | {values.std(ddof=1):.2f} | {miss:.1f} | {gap} |", flush=True)


if __name__ == "__main__":
    main()
