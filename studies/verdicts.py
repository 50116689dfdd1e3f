"""Tests, intervals and bands in short samples with slow adjustment, and on panels like GVAR's.

tests        how often true hypotheses are rejected: 2 × 4, T = 120, speed 0.1
gvar         the interval for lr's weight and the test of r - lr, where that relation is true
dummy        intervals for the effect of a one-date dummy
spread       the width of the MLE's forecast bands for a tight spread, over the true width
half-life    whether what is said of the half-life is true: 4 × 3, T = 120
stationary   how often the stationarity check passes at full column rank
"""

import argparse
import warnings
from dataclasses import replace
from functools import cache, partial
from typing import Any

import designs
import numpy as np
import xarray as xr
from common import add_resume, record_file, resumable, study_parser

import bayes_cmar as bc
from bayes_cmar.classical.bootstrap import resample
from bayes_cmar.classical.dynamics import stable_dynamics
from bayes_cmar.core.granger import half_life
from bayes_cmar.core.simulation import continue_path, draw_errors
from bayes_cmar.hypotheses.ratio import bootstrap_ratios
from bayes_cmar.support.parallel import Workers

LEVEL, REPLICATES = 0.05, 19
QUICK = {"draws": 300, "tune": 100, "chains": 2, "sampler": "tempering", "cores": 1, "progress": False}
TERM_SPREAD = {"r": 1, "lr": -1}


def at_speed(parameters: bc.Parameters, speed: float) -> bc.Parameters:
    """Parameters of ranks (1, 1), with their loadings scaled so that they close this share of a gap each period."""
    now = -(parameters.beta1.T @ parameters.alpha1 * parameters.beta2.T @ parameters.alpha2).item()
    return replace(parameters, alpha1=parameters.alpha1 * speed / now)


def bootstrap_rejects(test: bc.HypothesisTest, rng: np.random.Generator) -> bool:
    """The verdict of `REPLICATES` replicates, which the first larger one settles."""
    return all(ratio < test.statistic for ratio in bootstrap_ratios(test._ratio.null, REPLICATES, rng, Workers(1)))


def _intervals(fit: bc.Fit, name: str, c: Any = None) -> dict[str, xr.DataArray]:
    """95% intervals. The range of 39 replicates is one."""
    fit.draws("wild", draws=39, workers=1, progress=False)
    normal = {law: fit.interval(name, law=law, c=c, draws=1000) for law in ("conditional", "sandwich")}
    return normal | {"wild": fit.interval(name, 1 - 1e-9, law="wild", c=c, draws=39)}


def tests(case: str, rng: np.random.Generator) -> dict[str, Any]:
    while True:
        truth = bc.random_parameters((2, 4), (1, 1), seed=rng)
        truth.beta2[0], truth.alpha2[1] = 0.0, 0.0
        if (truth.beta2.T @ truth.alpha2).item() > 0.3 and (truth := at_speed(truth, 0.1)).largest_root < 0.97:
            break
    if case == "harsh":
        truth = replace(
            truth, Sigma=designs.harsh_covariance(8, rng), nu=5, volatility_persistence=0.9, volatility_sd=0.3
        )
    model, row = bc.CMAR(bc.simulate(truth, 120, seed=rng), (1, 1)), {}
    result = model.sample(seed=rng, **QUICK) if case == "contour" else model.fit_mle(seed=rng, cores=1)
    for name, test in (
        ("exclusion", result.test_exclusion("col", "c1")),
        ("exogeneity", result.test_exogeneity("col", "c2")),
    ):
        row[f"{name}, chi-squared"] = test._corrected_p_value <= LEVEL
        row[name] = test.contour_probability <= LEVEL if case == "contour" else bootstrap_rejects(test, rng)
    return row


@cache
def _with_term_spread() -> tuple:
    null = designs.gvar_fit((2, 6), "y", "Dp", "r", "lr").test_vector("row", TERM_SPREAD)._ratio.null
    return null, stable_dynamics(null.design, null.state)


def gvar(case: str, rng: np.random.Generator) -> dict[str, Any]:
    """The panels have the real residuals with random signs, and if `case` is "untidy", the leftover dynamics too."""
    null, dynamics = _with_term_spread()
    levels = resample(null.design, null.state, "wild", rng, dynamics if case == "untidy" else None).X
    fit = bc.CMAR(designs.gvar("y", "Dp", "r", "lr").copy(data=levels), (2, 6)).fit_mle(seed=rng, cores=1)
    row: dict[str, Any] = {"test rejects": bootstrap_rejects(fit.test_vector("row", TERM_SPREAD), rng)}
    for law, limits in _intervals(fit, "beta1", c=["r", "Dp"]).items():
        lower, upper = limits.sel(row="lr", relation1=1).to_numpy()
        row |= {f"{law} covers": bool(lower < -1 < upper), f"{law} width": upper - lower}
    return row


def dummy(case: str, rng: np.random.Generator) -> dict[str, Any]:
    truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=rng)
    if case == "heavy tails":
        truth = replace(truth, nu=5, volatility_persistence=0.9, volatility_sd=0.3)
    fit = bc.CMAR(bc.simulate(truth, 200, seed=rng), (1, 1), exog=np.arange(200) == 185).fit_mle(seed=rng, cores=1)
    return {law: float((limits.prod("bound") < 0).mean()) for law, limits in _intervals(fit, "exog").items()}


def spread(case: str, rng: np.random.Generator) -> dict[str, Any]:
    """Ranks (1, 3) on 2 × 3, with shocks to the spread 0.005 of the common ones. Each figure is a mean over columns."""
    gap, common, drawn = np.array([[1.0], [-1.0]]), np.ones((2, 1)), bc.random_parameters((2, 3), (1, 3), seed=rng)
    truth = bc.Parameters(
        alpha1=-0.15 * gap,
        beta1=gap,
        alpha2=np.eye(3),
        beta2=np.eye(3),
        Sigma1=common @ common.T + 0.005**2 * gap @ gap.T,
        Sigma2=drawn.Sigma2,
    )
    X, steps, turn = (
        bc.simulate(truth, 120, seed=rng).to_numpy(),
        8,
        np.matrix_transpose if case == "turned" else np.asarray,
    )
    fit = bc.CMAR(turn(X), (3, 1) if case == "turned" else (1, 3)).fit_mle(seed=rng, cores=1)
    true = np.array(
        [continue_path(truth, X, errors) for errors in draw_errors(truth, 2000 * steps, rng).reshape(-1, steps, 2, 3)]
    )
    paths = turn(fit.forecast(steps, draws=2000).to_numpy()[0])
    widths = [np.ptp(np.quantile(gap[:, 0] @ part, [0.025, 0.975], axis=0), axis=0) for part in (paths, true)]
    ratio = (widths[0] / widths[1]).mean(axis=1)
    return {"1 step": ratio[0], "8 steps": ratio[-1], "within 25%": bool(np.abs(ratio - 1).max() < 0.25)}


def half_lives(case: str, rng: np.random.Generator) -> dict[str, Any]:
    truth = at_speed(bc.random_parameters((4, 3), (1, 1), seed=rng), 1 - 0.5 ** (1 / float(case)))
    post = bc.CMAR(bc.simulate(truth, 120, seed=rng), (1, 1)).sample(seed=rng, **QUICK)
    life, true = post.adjustment().loc["half-life of the largest root"], half_life(truth.largest_root)
    covers = bool(life["lower"] < true < life["upper"])
    bounded = bool(life["bound"] < true)
    weak = bool(life["weak"])
    return {
        "true": min(float(true), 100),
        "median": life["median"],
        "covers": covers,
        "weak": weak,
        "right": bounded if weak else covers,
    }


def stationary(case: str, rng: np.random.Generator) -> dict[str, Any]:
    """Panels from a GVAR fit with its residuals, fitted at the ranks that `case` names after those of the truth."""
    (truth, ranks), rows = ([(int(pair[0]), int(pair[1])) for pair in case.split("-")], ("r", "lr"))
    rows = ("y", "Dp", "r", "lr") if ranks[0] == 2 else rows
    source, X = designs.gvar_fit(truth, *rows), designs.gvar(*rows)
    levels = designs.like(source.parameters, X.to_numpy(), source.residuals.to_numpy(), rng)
    table = bc.CMAR(X.copy(data=levels), ranks).fit_mle(seed=rng, cores=1).test_stationarity()
    return {"passes": bool(table["stationary"].iloc[-1]), "columns": float(table["stationary"].iloc[:-1].mean())}


STUDIES = {
    "tests": (tests, ("Gaussian", "harsh", "contour")),
    "gvar": (gvar, ("tidy", "untidy")),
    "dummy": (dummy, ("Gaussian", "heavy tails")),
    "spread": (spread, ("rows", "turned")),
    "half-life": (half_lives, ("1", "2", "4", "7", "14", "34")),
    "stationary": (stationary, ("16-16", "26-26", "00-16", "16-26", "00-11")),
}


def one_run(options: argparse.Namespace, case: str, run: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
        return STUDIES[options.study][0](case, np.random.default_rng([options.seed, 17, run]))


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("study", choices=list(STUDIES))
    parser.add_argument("--cases", nargs="+")
    parser.add_argument("--runs", type=int, default=200)
    add_resume(parser)
    options = parser.parse_args()
    for case in options.cases or STUDIES[options.study][1]:
        file = record_file(options.resume, f"{options.study}-{case}", options.seed)
        rows = resumable(partial(one_run, options, case), range(options.runs), options.workers, file)
        typical = {name: values.median() if "width" in name else values.mean() for name, values in rows.items()}
        means = ", ".join(f"{name} {value:.3g}" for name, value in typical.items())
        print(f"{case}, {len(rows)} runs: {means}", flush=True)


if __name__ == "__main__":
    main()
