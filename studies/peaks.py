"""How reliably the default search and the default posterior handle real data with many peaks.

Needs BAYES_CMAR_DATA. `search` checks the MLE, `posterior` the sampler, and `flexible` the sampler of flexible errors.
"""

import argparse
import os
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from common import add_resume, record_file, resumable

import bayes_cmar as bc
from bayes_cmar.bayes.noise.choice import FLEXIBLE
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array, Ranks, Spec
from bayes_cmar.support.parallel import Workers

GRIDS = (
    "25_Portfolios_BEME_OP_5x5_daily.csv",
    "25_Portfolios_ME_OP_5x5_Daily.csv",
    "25_Portfolios_OP_INV_5x5_daily.csv",
)
OECD = {(1, 1): 3279.514, (1, 2): 3287.055, (2, 2): 3291.961}
GVAR = {"rows": ["y", "Dp", "r", "lr"], "cols": ["USA", "GERMANY", "FRANCE", "UNITED KINGDOM", "CANADA", "JAPAN"]}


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


def _flexible_fit(X: Array, ranks: Ranks, seed: int, cores: int | None) -> tuple[dict[str, Any], list[Array]]:
    """A default run's figures, and its draws of the two projectors and then of the noise's scalars."""
    design = Design.of(X, Spec((X.shape[1], X.shape[2]), ranks))
    mle, started = estimate(design, seed=seed), time.process_time()
    run = sample(Target(design, bc.Priors(), FLEXIBLE), mle, Settings(cores=cores), np.random.default_rng(seed))
    facts = {"rhat": run.convergence.rhat, "ess": run.convergence.ess, "seconds": time.process_time() - started}
    facts |= {"trips": int(run.stats["round_trips"].min()), "notes": run.notes}
    facts["medians"] = [float(np.median(run.noise[name])) for name in ("shrinkage", "nu", "phi", "sigma")]
    parameters = design.parameters(run.states)
    projectors = [beta @ beta.mT for beta in (parameters.beta1, parameters.beta2)]
    return facts, [*projectors, np.log(run.noise["shrinkage"]), *(run.noise[name] for name in ("nu", "phi", "sigma"))]


def _flexible_pair(cores: int | None, task: tuple[Array, Ranks]) -> dict[str, Any]:
    X, ranks = task
    first, drawn = _flexible_fit(X, ranks, 0, cores)
    second, (two, one, *scalars) = _flexible_fit(X.mT.copy(), (ranks[1], ranks[0]), 1, cores)
    gaps, errors = [], []
    for pair in zip(drawn, [one, two, *scalars], strict=True):
        if pair[0].std(axis=(0, 1)).max() > 1e-9:
            gaps.append(np.abs(np.subtract(*(d.mean(axis=(0, 1)) for d in pair))))
            errors.append(np.hypot(*(array_stats.mcse(d, chain_axis=0, draw_axis=1, method="mean") for d in pair)))
    largest = max(float(gap.max()) for gap in gaps[: -len(scalars)])
    standard = max(float(np.max(gap / error)) for gap, error in zip(gaps, errors, strict=True))
    return {"runs": [first, second], "gap": largest, "standard_gap": standard}


def flexible(folder: Path, cores: int | None, resume: Path | None) -> None:
    daily = bc.read(folder / "french" / GRIDS[0], returns="percent", start="2014")
    gvar = bc.read(folder / "macro/GVAR_Country_Data_1979Q2-2019Q4.xls", cols_from="sheet", **GVAR)
    panels = {"OECD": (bc.read(folder / "macro/oecd_3x4_long.csv"), (1, 1)), "GVAR": (gvar, (2, 6))}
    panels |= {str(year): (daily.sel(time=str(year)), (1, 1)) for year in range(2014, 2023)}
    tasks = [(X.to_numpy(), ranks) for X, ranks in panels.values()]
    table = resumable(partial(_flexible_pair, cores), tasks, Workers(1), record_file(resume, "peaks", cores))
    print("Pairs are for the panel, and for its transpose with another seed. Gaps are between their posterior means.\n")
    print("| Panel | R-hat | ESS | Round trips | Core-seconds | m, ν, φ, σ | Projectors' gap | Standardised gap |")
    print("|---|---|---|---|---|---|---|---|")
    formats = {"rhat": ".4f", "ess": ".0f", "trips": "d", "seconds": ".0f"}
    for name, row in zip(panels, table.itertuples(), strict=True):
        pairs = " | ".join(", ".join(format(run[key], form) for run in row.runs) for key, form in formats.items())
        medians = ", ".join(f"{value:.3g}" for value in row.runs[0]["medians"])
        print(f"| {name} | {pairs} | {medians} | {row.gap:.3f} | {row.standard_gap:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["search", "posterior", "flexible"])
    parser.add_argument("--cores", type=int, help="for `flexible`; all by default")
    add_resume(parser)
    arguments = parser.parse_args()
    noisy = partial(flexible, cores=arguments.cores, resume=arguments.resume)
    part = {"search": search, "posterior": posterior, "flexible": noisy}[arguments.part]
    if "BAYES_CMAR_DATA" not in os.environ:
        parser.error("set BAYES_CMAR_DATA to the folder of real data")
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    part(Path(os.environ["BAYES_CMAR_DATA"]))
