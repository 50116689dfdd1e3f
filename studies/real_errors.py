"""What flexible errors do for forecasts of five real panels under BAYES_CMAR_DATA: see docs/validation/errors.md.

Each panel's forecasts are kept in --folder, so a run that was stopped goes on where it was. By default the paper's
posterior resamples its residuals where its covariance is rejected; --gaussian makes it draw the paper's errors.
"""

import os
import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import xarray as xr
from common import study_parser

import bayes_cmar as bc
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.forecasting.origins import ratio_error
from bayes_cmar.support.files import atomic

PROB = 0.9
# The score is unbiased with any number of paths, and flexible ones are dear.
DRAWS = {"kronecker": 1000, "gaussian": 400, "flexible": 400}
COUNTRIES = ["USA", "GERMANY", "FRANCE", "UNITED KINGDOM", "CANADA", "JAPAN"]


@dataclass(frozen=True)
class Case:
    file: str
    ranks: tuple[int, int]
    origins: dict
    reading: dict = field(default_factory=dict)
    steps: int = 4


CASES = {
    "gvar": Case(
        "macro/GVAR_Country_Data_1979Q2-2019Q4.xls",
        (2, 6),
        {"start": "2000", "every": 1},
        {"cols_from": "sheet", "rows": ["Dp", "r", "lr"], "cols": COUNTRIES},
    ),
    "oecd": Case("macro/oecd_3x4_long.csv", (1, 1), {"start": "2005", "every": 2}),
    "daily": Case(
        "french/25_Portfolios_BEME_OP_5x5_daily.csv",
        (1, 1),
        {"window": 250, "every": 90},
        {"returns": "percent", "start": "2013", "end": "2022"},
        steps=10,
    ),
    "fuel": Case("macro/eia_fuel_spot_weekly.csv", (2, 2), {"window": 260, "every": 20}, {"log": "all"}),
    "g7": Case("macro/pwt_g7_1950_2019.csv", (1, 1), {"start": "1990", "every": 2}, {"log": "all"}),
}


def forecasts(name: str, noise: str, folder: Path, seed: int, workers: int | None) -> xr.Dataset:
    case, path = CASES[name], folder / f"{name}-{noise}-{seed}.nc"
    if not path.exists():
        X = bc.read(Path(os.environ["BAYES_CMAR_DATA"], case.file), **case.reading)
        model = bc.CMAR(X, case.ranks, noise="flexible" if noise == "flexible" else "kronecker")
        options = {"prob": PROB, "draws": DRAWS[noise], "seed": seed, "workers": workers} | case.origins
        with ExitStack() as stack:
            if noise == "gaussian":
                stack.enter_context(mock.patch.object(Errors, "as_chosen", lambda errors, *_: errors))
                options["workers"] = 1  # Other processes would not see the patch.
            found = model.evaluate_forecasts(case.steps, methods="posterior", **options)
        with atomic(path, overwrite=False) as temporary:
            found.forecasts.to_netcdf(temporary, engine="h5netcdf")
    return xr.load_dataset(path, engine="h5netcdf")


def coverage(found: xr.Dataset) -> float:
    actual = found["actual"]
    return float(((found["lower"] <= actual) & (actual <= found["upper"])).sum() / actual.count())


def row(name: str, found: dict[str, xr.Dataset]) -> str:
    case, ratios, walks, inside = CASES[name], [], [], []
    own = {noise: whole.sel(forecaster="posterior") for noise, whole in found.items()}
    walk = next(iter(found.values())).sel(forecaster="random_walk_with_drift")
    for h in (1, case.steps):
        old, new, naive = (
            part["crps"].sel(horizon=h).dropna("origin").stack(cell=("row", "col")).to_numpy()
            for part in (*own.values(), walk)
        )
        error = ratio_error(new, old, (h - 1) // case.origins["every"])
        ratios.append(f"{(new.mean(0) / old.mean(0)).mean():.2f}" + (f" ± {error:.2f}" if error > 0 else ""))
        walks.append(" → ".join(f"{(losses.mean(0) / naive.mean(0)).mean():.2f}" for losses in (old, new)))
        inside.append(" → ".join(f"{coverage(part.sel(horizon=h)):.1%}" for part in own.values()))
    unsettled = " → ".join(str(int((~part["converged"]).sum())) for part in own.values())
    cells = [name, str(case.ranks), str(walk.sizes["origin"]), *ratios, *walks, *inside, unsettled]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = study_parser(__doc__)
    parser.add_argument("panels", nargs="*", choices=CASES, help="By default, all.")
    parser.add_argument("--folder", type=Path, default=Path("out/real-errors"))
    parser.add_argument("--gaussian", action="store_true")
    arguments = parser.parse_args()
    noises = ("gaussian" if arguments.gaussian else "kronecker", "flexible")
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    print("Arrows lead from the Kronecker posterior to the flexible one. Pairs are the first and the last step.")
    print("| Panel | Ranks | Origins | CRPS ratio | | Against a drifting walk | | Inside 90% bands | | R-hat > 1.05 |")
    for name in arguments.panels or CASES:
        options = (arguments.folder, arguments.seed, arguments.workers.count)
        print(row(name, {noise: forecasts(name, noise, *options) for noise in noises}), flush=True)
