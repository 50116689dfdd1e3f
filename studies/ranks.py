"""How often the criteria and the recommendation find the ranks, and how often they invent cointegration.

python studies/ranks.py hits    whole runs of the default rule
python studies/ranks.py size    one bootstrap replicate for each data set with no cointegration
"""

import argparse
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from common import study_parser

from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.generators import haar, random_parameters
from bayes_cmar.core.kronecker import unvec
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import path_from
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.selection.findings import CRITERIA
from bayes_cmar.selection.grid import FIRST, NONE, fit_grid, recommend, run_tests
from bayes_cmar.selection.rank_tests import Bootstrap, likelihood_ratio, replicate_ratio
from bayes_cmar.support.parallel import Workers

DATES, LEVEL = 400, 0.05
PANELS = ((3, 4), (5, 5))
TRUTHS = ((1, 1), (1, 2), (2, 1), (2, 2), (2, 3))
ERRORS = ("Gaussian", "non-separable", "t(5)", "GARCH", "harsh")


class Case(NamedTuple):
    name: str
    root: float
    errors: str
    runs: int


CASES = (Case("strong", 0.8, "Gaussian", 100), Case("weak", 0.95, "Gaussian", 50), Case("harsh", 0.8, "harsh", 50))


def draw_model(dims: tuple, ranks: tuple, root: float, errors: str, rng: np.random.Generator) -> Parameters:
    setting = "I" if errors in ("non-separable", "harsh") else "II"
    model = random_parameters(dims, ranks, largest_root=root, setting=setting, seed=rng)
    if errors == "harsh":
        axes = haar(dims[0] * dims[1], dims[0] * dims[1], rng)
        model = replace(model, Sigma=axes * np.geomspace(0.3, 30, len(axes)) @ axes.T)
    return model


def draw_panel(model: Parameters, errors: str, rng: np.random.Generator) -> Array:
    """Harsh errors have a covariance far from separable, t(5) tails and GARCH(1, 1) volatility at once."""
    Sigma = model.covariance
    shocks = rng.standard_normal((DATES - 2, len(Sigma)))
    if errors in ("t(5)", "harsh"):
        shocks *= np.sqrt(3 / rng.chisquare(5, (len(shocks), 1)))
    if errors in ("GARCH", "harsh"):
        variance = np.ones(len(Sigma))
        for shock in shocks:
            shock *= np.sqrt(variance)
            variance = 0.05 + 0.1 * shock**2 + 0.85 * variance
    coloured = unvec(shocks @ np.linalg.cholesky(Sigma).T, model.dims)
    return path_from(model, np.zeros((2, *model.dims)), coloured)


def choices(fits: dict[tuple, Estimate]) -> list[tuple]:
    return [min(fits, key=lambda ranks: fits[ranks].criteria()[name]) for name in CRITERIA]


def one_run(dims: tuple, case: Case, replicates: int, seed: int, run: int) -> list[float]:
    """Whether each rule is right, whether the recommendation is too high or none, and the largest fall."""
    rng, truth = np.random.default_rng([seed, *dims, run]), TRUTHS[run % len(TRUTHS)]
    X = draw_panel(draw_model(dims, truth, case.root, case.errors, rng), case.errors, rng)
    fits = fit_grid(Design.of(X, Spec(dims, dims)), [1], run)[1]
    bootstrap = Bootstrap("wild", replicates, LEVEL, Workers(1))
    best = recommend(fits, run_tests(fits, "first", bootstrap, run)).ranks
    heights = np.reshape([fit.log_likelihood for fit in fits.values()][1:], dims)
    rises = [np.diff(heights, axis=0).min(), np.diff(heights).min(), heights[0, 0] - fits[NONE].log_likelihood]
    too_high = best[0] > truth[0] or best[1] > truth[1]
    return [*(ranks == truth for ranks in (*choices(fits), best)), too_high, best == NONE, min(rises)]


def hits(arguments: argparse.Namespace, workers: Workers) -> None:
    print("| Panel | Root | Errors | Runs | AIC | HQ | BIC | Recommendation | too high | none | Smallest rise |")
    print("|---" * 11 + "|")
    for case in (case for case in CASES if case.name in arguments.cases):
        for dims in PANELS:
            runs = range(arguments.runs or case.runs)
            task = partial(one_run, dims, case, arguments.replicates, arguments.seed)
            rows = np.array(workers.map(task, runs, case.name))
            shares = " | ".join(f"{share:.0%}" for share in rows[:, :-1].mean(axis=0))
            label = f"{dims[0]} × {dims[1]} | {case.root} | {case.errors} | {len(runs)}"
            print(f"| {label} | {shares} | {rows[:, -1].min():.1g} |", flush=True)


def one_null(model: Parameters, errors: str, seed: int, run: int) -> list[float]:
    """The likelihood ratio, one wild replicate of it, and whether each criterion prefers (1, 1) to none."""
    rng = np.random.default_rng([seed, *model.dims, ERRORS.index(errors), run])
    fits = fit_grid(Design.of(draw_panel(model, errors, rng), Spec(model.dims, FIRST)), [1], run)[1]
    null = fits[NONE]
    replicate = replicate_ratio(null.design, null.state, FIRST, "wild", rng)
    return [likelihood_ratio(null, fits[FIRST]), replicate, *(ranks != NONE for ranks in choices(fits))]


def size(arguments: argparse.Namespace, workers: Workers) -> None:
    """The recommendation is (0, 0) unless this test rejects, so the test's size is the rule's."""
    print("| Panel | Errors | 95% point | AIC | HQ | BIC | Recommendation |\n" + "|---" * 7 + "|")
    for dims in PANELS:
        for errors in ERRORS:
            # One model for a cell, since the warp-speed method pools the replicates.
            model = draw_model(dims, NONE, 0.8, errors, np.random.default_rng([arguments.seed, *dims]))
            task = partial(one_null, model, errors, arguments.seed)
            rows = np.array(workers.map(task, range(arguments.runs or 500), errors))
            critical = np.quantile(rows[:, 1], 1 - LEVEL)
            shares = [*rows[:, 2:].mean(axis=0), (rows[:, 0] > critical).mean()]
            cells = " | ".join(f"{share:.1%}" for share in shares)
            print(f"| {dims[0]} × {dims[1]} | {errors} | {critical:.0f} | {cells} |", flush=True)


def main() -> None:
    parser = study_parser(__doc__)
    names = [case.name for case in CASES]
    parser.add_argument("study", choices=("hits", "size"))
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    parser.add_argument("--runs", type=int, help="data sets in a cell (default: as in the docs)")
    parser.add_argument("--replicates", type=int, default=99, help="for each test in hits")
    arguments = parser.parse_args()
    {"hits": hits, "size": size}[arguments.study](arguments, arguments.workers)


if __name__ == "__main__":
    main()
