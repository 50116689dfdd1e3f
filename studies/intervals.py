"""Coverage and width of 95% intervals for the projectors, with flexible errors and with the paper's.

Needs BAYES_CMAR_DATA. Panels are 5 × 5 with ranks (1, 1) and 500 dates, each with its own `random_parameters`.
Realistic errors have the covariance of the daily portfolios from July 2021 to June 2022, t(8) tails, and volatility
with persistence 0.97 and standard deviation 0.2. Where the paper's model is true, every second panel has a drift.

Each fit is one short chain. `--untempered` is several times quicker, but its chains may stay in the MLE's mode.
"""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import add_resume, record_file, resumable, study_parser

from bayes_cmar.bayes.noise.choice import FLEXIBLE, KRONECKER
from bayes_cmar.bayes.noise.ladders import NoisyLadders
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.bayes.target import Target
from bayes_cmar.bayes.tempering import Ladders
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.core.design import Design
from bayes_cmar.core.generators import random_parameters
from bayes_cmar.core.kronecker import vec
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import simulate_levels
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.thinning import pooled, tails
from bayes_cmar.data.reader import read

SPEC, T = Spec((5, 5), (1, 1)), 500
NOISES = {"Kronecker": KRONECKER, "flexible": FLEXIBLE}


@dataclass(frozen=True)
class Chain:
    draws: int
    tempered: bool

    def states(self, target: Target, mle: Estimate, rng: np.random.Generator) -> Array:
        if self.tempered:
            settings = Settings("tempering", self.draws, tune=40, chains=1, max_extensions=0, cores=1)
            return pooled(sample(target, mle, settings, rng).states)
        ladder = (Ladders if target.noise == KRONECKER else NoisyLadders)(target, mle.state[None], np.ones(1), rng, 1)
        ladder.run(120)
        return pooled(ladder.run(self.draws, 2)[0])


@dataclass(frozen=True)
class Case:
    realistic: bool
    drifts: tuple[bool, ...]


CASES = {
    "Realistic errors, no drift": Case(True, (False,)),
    "Realistic errors, drift": Case(True, (True,)),
    "The paper's model": Case(False, (False, True)),
}


def daily_covariance(folder: Path) -> Array:
    X = read(folder / "french/25_Portfolios_BEME_OP_5x5_daily.csv", returns="percent", start="2021")
    return np.cov(vec(np.diff(X.sel(time=slice("2021-07", "2022-06")), axis=0)), rowvar=False)


def projector_entries(parameters: Parameters) -> Array:
    betas = (parameters.beta1, parameters.beta2)
    return np.concatenate([(beta @ beta.mT)[..., *np.triu_indices(beta.shape[-2])] for beta in betas], axis=-1)


def _replicate(case: Case, Sigma: Array, chain: Chain, task: tuple[int, np.random.Generator]) -> dict[str, float]:
    index, rng = task
    truth = random_parameters(SPEC.dims, SPEC.ranks, constant=case.drifts[index % len(case.drifts)], seed=rng)
    if case.realistic:
        truth = replace(truth, Sigma=Sigma, nu=8, volatility_persistence=0.97, volatility_sd=0.2)
    design = Design.of(simulate_levels(truth, T, rng), SPEC)
    mle, true, row = estimate(design, seed=rng), projector_entries(truth), {}
    for name, noise in NOISES.items():
        states = chain.states(Target(design, Priors(), noise), mle, rng)
        low, high = np.quantile(projector_entries(design.parameters(states)), tails(0.95), axis=0)
        row |= {f"{name} covers": float(np.mean((low <= true) & (true <= high))), f"{name} width": np.mean(high - low)}
    return row


def summary(runs: pd.DataFrame) -> list[str]:
    """Standard errors treat a panel, not an entry, as one observation."""
    covers = [f"{runs[f'{name} covers'].mean():.1%} ± {100 * runs[f'{name} covers'].sem():.1f}" for name in NOISES]
    old, new = (runs[f"{name} width"] for name in NOISES)
    ratios = f"{new.mean() / old.mean():.2f}", f"{(new / old).median():.2f}"
    return [*covers, f"{old.mean():.4f}", f"{new.mean():.4f}", *ratios]


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--draws", type=int, default=400, help="of the one chain that each fit gets")
    parser.add_argument("--untempered", action="store_true")
    add_resume(parser)
    arguments = parser.parse_args()
    if "BAYES_CMAR_DATA" not in os.environ:
        parser.error("set BAYES_CMAR_DATA to the folder of real data")
    Sigma = daily_covariance(Path(os.environ["BAYES_CMAR_DATA"]))
    chain = Chain(arguments.draws, not arguments.untempered)
    print("| Case | Kronecker covers | Flexible covers | Kronecker width | Flexible width | Ratio | Median ratio |")
    print("|---|---|---|---|---|---|---|")
    for number, (name, case) in enumerate(CASES.items()):
        tasks = list(enumerate(np.random.default_rng([arguments.seed, number]).spawn(arguments.replications)))
        file = record_file(arguments.resume, "coverage", case, chain, arguments.seed)
        runs = resumable(partial(_replicate, case, Sigma, chain), tasks, arguments.workers, file)
        print(f"| {' | '.join([name, *summary(runs)])} |", flush=True)


if __name__ == "__main__":
    main()
