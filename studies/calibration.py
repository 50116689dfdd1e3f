"""Simulation-based calibration of the samplers: the truth's rank among posterior draws must be uniform.

Parameters come from the prior, with the units and the first k + 1 levels held fixed. Data sets are
discarded only by rules that look at the data alone, which leaves the ranks exactly uniform.

`--noise flexible` ranks the parameters of the errors too, and `--extras` those of restricted models, shifts and drift.
"""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
from common import add_resume, record_file, resumable, study_parser
from scipy.stats import kstest

from bayes_cmar.bayes.dominance import dominance
from bayes_cmar.bayes.noise.choice import FLEXIBLE, KRONECKER, Noise
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.prior.noise import NoiseDraw, draw_noise_prior
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.sampling import Run, Sampler, Settings, sample
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.core.design import Design, Units
from bayes_cmar.core.kronecker import kron
from bayes_cmar.core.likelihood import pointwise_log_likelihood
from bayes_cmar.core.restrictions import standardised
from bayes_cmar.core.simulation import simulate_levels
from bayes_cmar.core.spec import EXTRAS, Array, Deterministic, Spec
from bayes_cmar.core.state import drift_of, unpack
from bayes_cmar.core.thinning import thinned
from bayes_cmar.support.parallel import Workers

# Narrow deterministic terms, so that drifts are of the errors' size, as in real data.
PRIORS = Priors(deterministic_scale=1.0, restricted_scale=1.0)
LEVEL, KEPT_DRAWS, LARGEST_LEVEL = 0.01, 99, 1e3


@dataclass(frozen=True)
class Setup:
    sampler: Sampler
    fitted_priors: Priors = PRIORS
    dims: tuple[int, int] = (4, 3)
    ranks: tuple[int, int] = (2, 1)
    T: int = 120
    draws: int = 250
    noise: Noise = KRONECKER
    tune: int = 150
    chains: int = 2
    extras: tuple[str, ...] = ()


def statistics(design: Design, states: Array) -> dict[str, Array]:
    """What is ranked. The last three are the splits of scale, which only the prior determines."""
    (one, two), _, _, roots = unpack(states, design.spec)
    size = partial(np.linalg.norm, axis=(-2, -1))
    parameters = design.parameters(states)
    found = {
        "projector1[0, 0]": (one.beta @ one.beta.mT)[..., 0, 0],
        "projector1[1, 2]": (one.beta @ one.beta.mT)[..., 1, -1],
        "projector2[0, 1]": (two.beta @ two.beta.mT)[..., 0, 1],
        "an entry of Pi": one.A[..., 0, 1] * two.A[..., 1, 0],
        "size of Pi": size(one.A) * size(two.A),
        "an entry of Gamma": one.B[..., 0, 2, 0] * two.B[..., 0, 0, 1],
        "size of Gamma": size(one.B[..., 0, :, :]) * size(two.B[..., 0, :, :]),
        "a variance": roots.Sigma(0)[..., -1, -1] * roots.Sigma(1)[..., 0, 0],
        "a covariance": roots.Sigma(0)[..., 0, 1] * roots.Sigma(1)[..., 1, 1],
        "log-likelihood": pointwise_log_likelihood(states, design.spec, design.rows).sum(axis=-1),
    }
    if design.spec.deterministic != "none":
        found["an entry of D"] = parameters.D[..., 1, 0]
    if design.spec.deterministic == "restricted_trend":
        found["an entry of the trend"] = parameters.trend[..., 1, 0]
    if design.spec.n_shifts:
        found |= {f"an effect of shift {i + 1}": parameters.exog[..., i, 1, 0] for i in range(design.spec.n_shifts)}
    if design.spec.drifting:
        drift = drift_of(states, design.spec)
        found |= {"a drift": drift[..., 0, 1], "size of the drift": size(drift), "a trend": parameters.trend[..., 1, 0]}
    splits = {"alpha": one.alpha, "B": one.B[..., 0, :, :], "the precision": roots.rows}
    return found | {f"split of {name}": size(factor) for name, factor in splits.items()}


def noise_statistics(
    design: Design, states: Array, noise: dict[str, Array], latent: dict[str, Array]
) -> dict[str, Array]:
    """What is ranked of the noise. The last ones tie it to the mean and to the data."""
    found, spec = dict(noise), design.spec
    first, second = unpack(states, spec).roots
    centre = kron(first, second)
    root, path = latent.get("precision_root", centre), latent.get("log_volatility", np.zeros(design.n))
    if "precision_root" in latent:
        Sigma = np.linalg.inv(root @ root.mT)
        found |= {"a full variance": Sigma[..., 1, 1], "a full covariance": Sigma[..., 0, -1]}
        found["distance from the centre"] = np.linalg.norm(np.linalg.solve(centre, root), axis=(-2, -1))
    if "log_volatility" in latent:
        found |= {"first h": path[..., 0], "last h": path[..., -1], "spread of h": path.std(axis=-1)}
        found["roughness of h"] = np.diff(path).std(axis=-1)
    errors = design.rows.residuals(states, spec)
    squares = ((errors.reshape(*errors.shape[:-2], -1) @ root) ** 2).sum(axis=-1) * np.exp(-path)
    found["mean log square"] = np.log(squares).mean(axis=-1)
    return found | {"log determinant": np.linalg.slogdet(root)[1]}


def _blank(setup: Setup, spec: Spec, rng: np.random.Generator) -> Design:
    """A design without data. Its restrictions are of all three kinds, along random directions."""
    shifts, rules = np.zeros((setup.T, 0)), None
    if "shifts" in setup.extras:
        shifts, spec = (np.arange(setup.T)[:, None] > [40, 90]).astype(float), replace(spec, n_exog=2, n_shifts=2)
    if "drift" in setup.extras:
        spec = replace(spec, deterministic="restricted_constant", drifting=(0, 2))
    units = Units.unchanged(spec)
    if "restrictions" in setup.extras:
        (d1, d2), normal = spec.dims, rng.standard_normal
        given = {"known1": normal((d1, 1)), "alpha1": normal((d1, d1 - 1)), "beta2": normal((d2, d2 - 1))}
        rules, held = standardised(spec, units.scales, given)
        spec = replace(spec, held=held, unloaded=(1, 0))
    return Design(np.zeros((setup.T, *spec.dims)), shifts, np.zeros(setup.T, dtype=int), spec, units, rules)


def _data_set(setup: Setup, spec: Spec, rng: np.random.Generator) -> tuple[Array, NoiseDraw | None, Estimate]:
    blank = _blank(setup, spec, rng)
    spec = blank.spec
    while True:
        truth, noise = draw_prior(PRIORS, spec, rng, blank.restrictions), None
        if setup.noise == KRONECKER:
            X = simulate_levels(blank.parameters(truth), setup.T, rng, blank.exog)
        else:
            noise = draw_noise_prior(truth, PRIORS, spec, setup.noise, blank.n, rng)
            truth = noise.state
            X = blank.path(blank.parameters(truth), noise.errors(rng).reshape(-1, *spec.dims))
        if not np.abs(X).max() < LARGEST_LEVEL:
            continue
        mle = estimate(blank.with_data(X), seed=rng)
        if setup.sampler != "nuts" or dominance(LocalPosterior(Target(mle.design, PRIORS), mle.state), mle).single:
            return truth, noise, mle


def _noise_pair(design: Design, run: Run, truth: NoiseDraw) -> tuple[dict[str, Array], dict[str, Array]]:
    """The noise's statistics, drawn and true."""

    def some(values: Array) -> Array:
        flat = values.reshape(-1, *values.shape[2:])
        return flat[np.arange(KEPT_DRAWS) * len(flat) // KEPT_DRAWS]

    kept = np.s_[:, :: run.latent_step]
    noise, latent = {n: some(v[kept]) for n, v in run.noise.items()}, {n: some(v) for n, v in run.latent.items()}
    true = noise_statistics(design, truth.state, truth.scalars, {name: getattr(truth, name) for name in latent})
    return noise_statistics(design, some(run.states[kept]), noise, latent), true


def _replicate(setup: Setup, task: tuple[int, np.random.Generator]) -> dict[str, float]:
    index, rng = task
    options = get_args(Deterministic)
    truth, noise, mle = _data_set(setup, Spec(setup.dims, setup.ranks, 1, options[index % len(options)]), rng)
    settings = Settings(setup.sampler, setup.draws, setup.tune, setup.chains, max_extensions=0, cores=1)
    run = sample(Target(mle.design, setup.fitted_priors, setup.noise), mle, settings, rng)
    drawn, true = (statistics(mle.design, states) for states in (thinned(run.states, KEPT_DRAWS), truth))
    if noise:
        more = _noise_pair(mle.design, run, noise)
        drawn, true = drawn | more[0], true | more[1]
    return {name: (int((drawn[name] < true[name]).sum()) + rng.random()) / (KEPT_DRAWS + 1) for name in drawn}


def calibrate(setup: Setup, replications: int, seed: int, workers: Workers, folder: Path | None = None) -> pd.Series:
    """For each statistic, a Kolmogorov-Smirnov p-value, Bonferroni-adjusted over all the tests.

    Each is tested as it is, which finds bias, and folded about the middle, which finds a wrong width.
    """
    tasks = list(enumerate(np.random.default_rng(seed).spawn(replications)))
    ranks = resumable(partial(_replicate, setup), tasks, workers, record_file(folder, "calibration", setup, seed))

    def p_value(column: pd.Series) -> float:
        return min(kstest(u, "uniform").pvalue for u in (column.dropna(), np.abs(2 * column.dropna() - 1)))

    return (ranks.apply(p_value) * 2 * ranks.shape[1]).clip(upper=1)


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--replications", type=int, default=300)
    parser.add_argument("--noise", choices=["kronecker", "flexible"], default="kronecker")
    parser.add_argument("--extras", action="store_true")
    add_resume(parser)
    arguments = parser.parse_args()
    wrong = replace(PRIORS, adjustment_scale=PRIORS.adjustment_scale / 10)
    runs = {
        "Tempering": Setup("tempering"),
        "NUTS, on unimodal data sets": Setup("nuts"),
        "Tempering, `adjustment_scale` ten times too small": Setup("tempering", wrong, draws=100),
    }
    if arguments.extras:
        short = Setup("tempering", draws=400, tune=50, chains=1)
        runs = {
            "Restrictions": replace(short, extras=("restrictions",)),
            "Shifts and drift": replace(short, extras=("shifts", "drift")),
            "All three, with flexible errors": replace(short, extras=EXTRAS, noise=FLEXIBLE),
            "All three, `adjustment_scale` ten times too small": replace(
                short, extras=EXTRAS, fitted_priors=wrong, draws=100
            ),
        }
    elif arguments.noise == "flexible":
        right = Setup("tempering", draws=400, noise=FLEXIBLE, tune=100, chains=1)
        # Three priors of the noise at once: each parameter's own ranks must show it.
        rough = replace(PRIORS, shrinkage_scale=10.0, tails_scale=2.0, volatility_scale=0.1)
        runs = {
            "Flexible": right,
            "Flexible, `adjustment_scale` ten times too small": replace(right, fitted_priors=wrong, draws=100, tune=50),
            "Flexible, wrong priors of m, nu and sigma": replace(right, fitted_priors=rough, draws=100, tune=50),
        }
    print("| Run | Smallest adjusted p | Statistic | Among identified statistics | Verdict | Failing |")
    print("|---|---|---|---|---|---|")
    for name, setup in runs.items():
        p = calibrate(setup, arguments.replications, arguments.seed, arguments.workers, arguments.resume)
        identified = p[~p.index.str.startswith("split")].min()
        verdict = "passes" if p.min() > LEVEL else "fails"
        failing = ", ".join(p.index[p <= LEVEL])
        print(f"| {name} | {p.min():.2g} | {p.idxmin()} | {identified:.2g} | {verdict} | {failing} |", flush=True)


if __name__ == "__main__":
    main()
