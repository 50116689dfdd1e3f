"""How well the posterior does when cells are hidden from it.

holes   simulated panels with 10% of their cells hidden: the coverage of 90% intervals for those cells
gvar    the same on the GVAR panel, beside linear interpolation and the last value (needs BAYES_CMAR_DATA)
late    a third of the series start 40% late: the spaces, beside those from the complete block, and the mixing
ranks   the size and power of select_ranks when no complete stretch is long enough (needs BAYES_CMAR_DATA)
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import add_resume, record_file, resumable, study_parser
from designs import drawn_panel, gvar, gvar_fit, like, null_panel

import bayes_cmar as bc
from bayes_cmar.core.spec import Array
from bayes_cmar.core.subspaces import principal_angles

HIDDEN, LATE = 0.1, 0.4
SHORT = {"draws": 400, "tune": 100, "chains": 2, "max_extensions": 0, "cores": 1, "progress": False}
DIMS, RANKS, T = (4, 3), (2, 1), 200


def _with_holes(X: Array, rng: np.random.Generator) -> Array:
    return np.where(rng.random(X.shape) < HIDDEN, np.nan, X)


def _hole_scores(X: Array, ranks: tuple, noise: str, rng: np.random.Generator) -> dict[str, float]:
    """The coverage, and each method's root mean squared error in standard deviations of a series' changes."""
    seen = _with_holes(X, rng)
    hidden, frame = np.isnan(seen), pd.DataFrame(seen.reshape(len(X), -1))
    drawn = bc.CMAR(seen, ranks, noise=noise, missing="impute").sample(seed=rng, **SHORT).imputed().to_numpy()
    lower, median, upper = np.quantile(drawn, [0.05, 0.5, 0.95], axis=(0, 1))
    guesses = {"posterior": median, "interpolation": frame.interpolate().bfill(), "last value": frame.ffill().bfill()}
    inside, scale = (np.clip(X, lower, upper) == X), np.diff(X, axis=0).std(axis=0)
    errors = {name: ((np.reshape(guess, X.shape) - X) / scale)[hidden] for name, guess in guesses.items()}
    found = {"coverage": inside[hidden].mean()}
    found |= {f"coverage of row {i + 1}": inside[:, i][hidden[:, i]].mean() for i in range(X.shape[1])}
    return found | {f"error of {name}": np.sqrt(np.mean(error**2)) for name, error in errors.items()}


def holes(design: str, rng: np.random.Generator) -> dict[str, float]:
    X = drawn_panel(DIMS, RANKS, 0.8, design == "harsh", T, rng)
    return _hole_scores(X, RANKS, "flexible" if design == "harsh" else "kronecker", rng)


def real_holes(noise: str, rng: np.random.Generator) -> dict[str, float]:
    return _hole_scores(gvar("y", "Dp", "r", "lr").to_numpy(), (2, 6), noise, rng)


def late(design: str, rng: np.random.Generator) -> dict[str, float]:
    """The paper's model with drift, or the fit to the GVAR panel with its own residuals and flexible errors."""
    if design == "GVAR":
        fit, noise = gvar_fit((2, 6), "Dp", "r", "lr"), "flexible"
        truth, ranks = fit.parameters, fit.ranks
        X = like(truth, fit.data.to_numpy(), fit.residuals.to_numpy(), rng)
    else:
        truth, ranks, noise = bc.random_parameters(DIMS, RANKS, largest_root=0.8, seed=rng), RANKS, "kronecker"
        X = bc.simulate(truth, T, seed=rng).to_numpy()
    seen, start, found = X.copy(), round(LATE * len(X)), {}
    seen.reshape(len(X), -1)[:start, rng.permutation(X[0].size)[: X[0].size // 3]] = np.nan
    for name, panel in (("imputed", seen), ("block", X[start:])):
        post = bc.CMAR(panel, ranks, noise=noise, missing="impute").sample(seed=rng, **SHORT)
        angles, inside = [], []
        for j, side in enumerate(("row", "col")):
            if ranks[j] < X.shape[1 + j]:
                beta, limits = getattr(truth, f"beta{j + 1}"), post.interval(f"projector{j + 1}").to_numpy()
                angles.append(np.degrees(principal_angles(post.mean_space(side).to_numpy(), beta)[0]))
                upper, projector = np.triu_indices(len(beta)), beta @ np.linalg.pinv(beta)
                inside += list(((limits[..., 0] <= projector) & (projector <= limits[..., 1]))[upper])
        found |= {f"angle, {name}": np.mean(angles), f"coverage, {name}": np.mean(inside)}
        found[f"ESS, {name}"] = post.convergence["ess"]
    return found | {"imputed is nearer": float(found["angle, imputed"] < found["angle, block"])}


def ranks(design: str, rng: np.random.Generator) -> dict[str, float]:
    X = drawn_panel((3, 4), (1, 1), 0.6, False, 116, rng) if design == "cointegrated" else null_panel(design, rng)
    options = {"replicates": 19, "seed": rng, "workers": 1, "progress": False, "max_ranks": (2, 2)}
    return {"found": float(bc.select_ranks(_with_holes(X, rng), missing="impute", **options).best != (0, 0))}


STUDIES = {
    "holes": (holes, ("Gaussian", "harsh")),
    "gvar": (real_holes, ("flexible", "kronecker")),
    "late": (late, ("Gaussian", "GVAR")),
    "ranks": (ranks, ("own-lags", "cointegrated")),
}


def _quietly(name: str, design: str, rng: np.random.Generator) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
        return {key: float(value) for key, value in STUDIES[name][0](design, rng).items()}


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--replications", type=int, default=100)
    add_resume(parser)
    arguments = parser.parse_args()
    for design in STUDIES[arguments.study][1]:
        rngs = np.random.default_rng(arguments.seed).spawn(arguments.replications)
        file = record_file(arguments.resume, "missing", arguments.study, design, arguments.seed)
        rows = resumable(partial(_quietly, arguments.study, design), rngs, arguments.workers, file)
        print(f"\n{design}, {len(rows)} runs\n{rows.agg(['mean', 'sem', 'median']).T.round(3)}", flush=True)


if __name__ == "__main__":
    main()
