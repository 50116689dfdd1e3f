"""How reliably the default search and the default posterior handle real data with many peaks.

Needs BAYES_CMAR_DATA. `search` checks the MLE, and `posterior` the sampler.
"""

import argparse
import os
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import bayes_cmar as bc

GRIDS = (
    "25_Portfolios_BEME_OP_5x5_daily.csv",
    "25_Portfolios_ME_OP_5x5_Daily.csv",
    "25_Portfolios_OP_INV_5x5_daily.csv",
)
OECD = {(1, 1): 3279.514, (1, 2): 3287.055, (2, 2): 3291.961}


def reaches(model: bc.CMAR, best: float, seed: int) -> bool:
    return model.fit_mle(seed=seed).log_likelihood > best - 0.01


def search(folder: Path) -> None:
    grids = [bc.read(folder / "french" / name, returns="percent", start="1990") for name in GRIDS]
    known = [
        (bc.CMAR(grids[0].sel(time=slice(row.start, row.end)), (1, 1)), row.log_likelihood)
        for row in pd.read_csv(folder / "optima.csv").itertuples()
    ]
    known += [(bc.CMAR(bc.read(folder / "macro/oecd_3x4_long.csv"), ranks), best) for ranks, best in OECD.items()]
    hits = [sum(reaches(model, best, seed) for seed in range(20)) for model, best in known]
    print(f"Seeds out of 20 that reach each of the {len(known)} known optima: {hits}", flush=True)

    ranks, missed = [(1, 1), (1, 1), (2, 1), (1, 1), (2, 2)], []
    for i, year in enumerate(range(1994, 2024)):
        # July to June, and 2021-22 on another grid, so that none is a window above.
        model = bc.CMAR(grids[(i + 1) % 3].sel(time=slice(f"{year}-07", f"{year + 1}-06")), ranks[i % 5])
        if not reaches(model, model.fit_mle(seed=1, starts=2000).log_likelihood, 0):
            missed.append((year, ranks[i % 5]))
    print(f"Other windows where the default matches 2,000 starts: {30 - len(missed)} of 30; missed {missed}")


def posterior(folder: Path) -> None:
    X = bc.read(folder / "french" / GRIDS[0], returns="percent", start="2014")
    print("| Year | Sampler | R-hat | ESS | Modes | Largest gap | Gap over its limit |\n|---|---|---|---|---|---|---|")
    for year in range(2014, 2023):
        panel = X.sel(time=str(year))
        first = bc.CMAR(panel, (1, 1)).sample(seed=0, progress=False)
        second = bc.CMAR(panel.rename(row="col", col="row"), (1, 1)).sample(seed=1, progress=False)
        gaps, limits = [], []
        for a, b in (("projector1", "projector2"), ("projector2", "projector1")):
            pair = first.draws(a), second.draws(b)
            gaps.append(np.abs(np.subtract(*(d.mean(("chain", "draw")).to_numpy() for d in pair))))
            limits.append(np.maximum(0.05, 4 * np.hypot(*(az.mcse(d).to_numpy() for d in pair))))
        projectors = xr.Dataset({name: first.draws(name) for name in ("projector1", "projector2")})
        rhat = max(float(value.max()) for value in az.rhat(projectors).values())
        ess = min(float(value.min()) for value in az.ess(projectors).values())
        modes = ", ".join(f"{mode.probability:.0%}" for mode in first.modes())
        ratio = np.max(np.array(gaps) / limits)
        print(
            f"| {year} | {first.sampler} | {rhat:.3f} | {ess:.0f} | {modes} | {np.max(gaps):.3f} | {ratio:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["search", "posterior"])
    part = {"search": search, "posterior": posterior}[parser.parse_args().part]
    if "BAYES_CMAR_DATA" not in os.environ:
        parser.error("set BAYES_CMAR_DATA to the folder of real data")
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    part(Path(os.environ["BAYES_CMAR_DATA"]))
