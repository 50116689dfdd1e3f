"""How often 90% forecast bands hold the future, and 90% response bands the truth, in simulation.

With --real, the out-of-sample scores on two real panels under BAYES_CMAR_DATA instead.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import study_parser

import bayes_cmar as bc
from bayes_cmar.core.simulation import continue_path, draw_errors
from bayes_cmar.core.thinning import tails
from bayes_cmar.structural import propagation as responses

PROB, HORIZONS, FUTURES, PATHS = 0.9, np.array([1, 10, 50]), 200, 1000
# dims, ranks, T and the generator of the parameters.
CASES = {
    "4×3, (2,1), T = 250, root 0.8": ((4, 3), (2, 1), 250, bc.random_parameters),
    "4×3, (1,1), T = 100, root 0.8": ((4, 3), (1, 1), 100, bc.random_parameters),
    "5×5, (1,1), T = 500, the paper's design II": ((5, 5), (1, 1), 500, bc.paper_parameters),
    "4×3, (2,1), T = 250, not separable": ((4, 3), (2, 1), 250, partial(bc.random_parameters, setting="I")),
}


def covered(task: tuple[int, str, int]) -> dict[str, np.ndarray]:
    """For one data set, each method's share of cells and futures inside its bands, at each horizon."""
    seed, case, run = task
    dims, ranks, T, generate = CASES[case]
    rng, steps = np.random.default_rng([seed, list(CASES).index(case), run]), HORIZONS[-1]
    truth = generate(dims, ranks, seed=rng)
    X = bc.simulate(truth, T, seed=rng)
    errors = draw_errors(truth, FUTURES * steps, rng).reshape(FUTURES, steps, *dims)
    futures = continue_path(truth, X.to_numpy(), errors)[:, HORIZONS - 1]
    with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
        model = bc.CMAR(X, ranks)
        posterior = model.sample(250, tune=150, chains=2, seed=rng, cores=1, progress=False)
        mle = posterior.mle
        forecasts = {
            "Posterior": posterior.forecast,
            "MLE": mle.forecast,
            "MLE, plug-in": partial(mle.forecast, law="plug-in"),
            "Least squares": model.fit_lse(seed=rng).forecast,
            "Vector model": partial(model.fit_johansen().forecast, seed=rng),
        }
        shares = {}
        for name, forecast in forecasts.items():
            paths = forecast(steps, draws=PATHS).to_numpy()[0][:, HORIZONS - 1]
            lower, upper = np.quantile(paths, tails(PROB), axis=0)
            shares[name] = ((lower <= futures) & (futures <= upper)).mean(axis=(0, 2, 3))
        # The first cell's column of the true covariance, separable or not.
        shock = truth.covariance[:, 0].reshape(dims, order="F") / np.sqrt(truth.covariance[0, 0])
        effect = responses.response(truth, shock, steps)
        responders = {
            "Response: posterior": posterior.impulse_response,
            "Response: posterior, Kronecker": partial(posterior.impulse_response, covariance="kronecker"),
            "Response: MLE": mle.impulse_response,
        }
        for name, respond in responders.items():
            limits = respond(steps, row="r1", col="c1", prob=PROB)["interval"].to_numpy()
            inside = (limits[..., 0] <= effect) & (effect <= limits[..., 1])
            shares[name] = inside[HORIZONS].mean(axis=(1, 2))
    return shares


def real(seed: int, workers: int | None) -> None:
    folder = Path(os.environ["BAYES_CMAR_DATA"])
    daily = folder / "french" / "25_Portfolios_BEME_OP_5x5_daily.csv"
    panels = {
        "OECD, quarterly": (bc.read(folder / "macro" / "oecd_3x4_long.csv"), 4, {"every": 1}),
        "Portfolios, daily": (
            bc.read(daily, returns="percent", start="2014", end="2024"),
            10,
            {"window": 250, "every": 25},
        ),
    }
    print("| Panel | Steps | Forecaster | RMSE ratio | CRPS ratio | Coverage |\n" + "|---" * 6 + "|")
    for name, (X, steps, options) in panels.items():
        found = bc.CMAR(X, (1, 1)).evaluate_forecasts(steps, prob=PROB, seed=seed, workers=workers, **options)
        for (h, forecaster), line in found.table.loc[[1, steps]].iterrows():
            case = f"{name}, {line['origins']:.0f} origins | {h}" if forecaster == "mle" else " | "
            ratios = f"{line['rmse_ratio']:.2f} | {line['crps_ratio']:.2f} ({line['std_error']:.2f})"
            print(f"| {case} | `{forecaster}` | {ratios} | {100 * line['coverage']:.0f} |", flush=True)


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--runs", type=int, default=50, help="data sets for each case")
    parser.add_argument("--real", action="store_true", help="score forecasts of real panels")
    options = parser.parse_args()
    if options.real:
        real(options.seed, options.workers.count)
        return
    workers = options.workers
    print(f"| Case | Bands | {' | '.join(f'{h} step' + 's' * int(h > 1) for h in HORIZONS)} |")
    print("|---" * (2 + len(HORIZONS)) + "|")
    for case in CASES:
        runs = workers.map(covered, [(options.seed, case, run) for run in range(options.runs)], case)
        for line, name in enumerate(runs[0]):
            shares = 100 * np.array([run[name] for run in runs])
            errors = shares.std(axis=0, ddof=1) / np.sqrt(len(runs))
            cells = [f"{mean:.1f} ({error:.1f})" for mean, error in zip(shares.mean(axis=0), errors, strict=True)]
            print(f"| {case * (line == 0)} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
