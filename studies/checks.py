"""How often each model check fires, on data that satisfy it and on data built to violate it."""

import argparse
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import study_parser

from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.checks.diagnosis import check_table
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.generators import haar, random_parameters
from bayes_cmar.core.kronecker import kron, unvec, vec
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import draw_errors
from bayes_cmar.core.spec import Array, Ranks, Spec

CASES = (
    "model holds",
    "MA errors",
    "t(5) errors",
    "t(5) in each cell",
    "GARCH",
    "GARCH in each cell",
    "not separable",
    "free lags",
    "free relations",
    "no cointegration",
    "I(2)",
)
# With 19 replicates a simulated p-value is exact at this level, and the study is quicker.
LEVEL, REPLICATES = 0.05, 19


def garch_scales(shocks: Array) -> Array:
    """GARCH(1, 1) standard deviations, with coefficients 0.1 and 0.85, driven by `shocks` (n, ...)."""
    variance = np.ones_like(shocks)
    for t in range(1, len(shocks)):
        variance[t] = 0.05 + (0.85 + 0.1 * shocks[t - 1] ** 2) * variance[t - 1]
    return np.sqrt(variance)


def errors_for(case: str, truth: Parameters, T: int, rng: np.random.Generator) -> Array:
    errors = draw_errors(truth, T, rng)
    if case == "MA errors":
        errors[2:] += 0.2 * errors[:-2]
    elif case.startswith("t(5)"):
        errors *= np.sqrt(3 / rng.chisquare(5, errors.shape if "cell" in case else (T, 1, 1)))
    elif case.startswith("GARCH"):
        white = rng.standard_normal(errors.shape)
        white *= garch_scales(white if "cell" in case else white[:, :1, :1])
        errors = np.linalg.cholesky(truth.Sigma1) @ white @ np.linalg.cholesky(truth.Sigma2).T
    return errors


def panel(case: str, dims: tuple[int, int], ranks: Ranks, T: int, rng: np.random.Generator) -> Array:
    """Levels from the vector model, which is the matrix model but for what `case` changes."""
    truth = random_parameters(dims, ranks, setting="I" if case == "not separable" else "II", seed=rng)
    if case == "no cointegration":
        truth = replace(truth, alpha1=0 * truth.alpha1)
    alpha, beta = kron(truth.alpha2, truth.alpha1), kron(truth.beta2, truth.beta1)
    Gamma = kron(truth.B2[0], truth.B1[0])
    if case == "free lags":
        Gamma = np.diag(rng.uniform(-0.4, 0.4, len(Gamma)))
    elif case == "free relations":
        beta = beta + 0.2 * haar(*beta.shape, rng)
    shocks, Pi = vec(errors_for(case, truth, T, rng) + truth.D), alpha @ beta.T
    x = np.zeros_like(shocks)
    for t in range(2, T):
        x[t] = x[t - 1] + Pi @ x[t - 1] + Gamma @ (x[t - 1] - x[t - 2]) + shocks[t]
    return unvec(x.cumsum(axis=0) if case == "I(2)" else x, dims)


def fired(options: argparse.Namespace, task: tuple[str, int]) -> pd.Series:
    case, run = task
    rng = np.random.default_rng([options.seed, CASES.index(case), run])
    X = panel(case, options.dims, options.ranks, options.T, rng)
    design = Design.of(X, Spec(options.dims, options.ranks))
    fitted = estimate(design, seed=rng, starts=10)
    errors = Errors(design, fitted.state[None])
    table = check_table(fitted, errors, errors.largest_roots(), rng, REPLICATES)
    fires = (table.p_value <= LEVEL).astype(float)
    fires[["stationarity", "roots"]] = table.passed[["stationarity", "roots"]].astype(float).rsub(1)
    return fires.where(table.passed.notna())


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--dims", type=int, nargs=2, default=(3, 4))
    parser.add_argument("--ranks", type=int, nargs=2, default=(1, 1))
    parser.add_argument("-T", type=int, default=400)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    workers = options.workers
    for case in options.cases:
        runs = workers.map(partial(fired, options), [(case, run) for run in range(options.runs)], case)
        rates = pd.DataFrame(runs).mean()
        if case == options.cases[0]:
            print(f"| Data | {' | '.join(rates.index)} |\n|---|{'--:|' * len(rates)}")
        print(f"| {case} | {' | '.join('not run' if np.isnan(r) else f'{100 * r:.1f}' for r in rates)} |", flush=True)


if __name__ == "__main__":
    main()
