"""Simulation-based calibration of the samplers: the truth's rank among posterior draws must be uniform.

Parameters come from the prior, with the units and the first k + 1 levels held fixed. Data sets are
discarded only by rules that look at the data alone, which leaves the ranks exactly uniform.

`--noise flexible` ranks the parameters of the errors too, and `--extras` those of restricted models, shifts and drift.
`--missing` hides a late start, a ragged end, holes and a whole date, and ranks the hidden values too.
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
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.prior.noise import PriorNoise, draw_noise_prior
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.run import Sampler, Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.core.design import Design, Units
from bayes_cmar.core.kronecker import kron
from bayes_cmar.core.likelihood import pointwise_log_likelihood
from bayes_cmar.core.missing import FirstLevels
from bayes_cmar.core.restrictions import standardised
from bayes_cmar.core.simulation import draw_errors
from bayes_cmar.core.spec import EXTRAS, Array, Deterministic, Spec
from bayes_cmar.core.state import drift_of, unpack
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
    missing: bool = False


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


def _hidden(shape: tuple[int, ...]) -> Array:
    """Three series start late, two end early, one date is absent, and one cell in twenty is a hole."""
    hidden = np.random.default_rng(0).random(shape) < 0.05
    hidden[:30, 0, 0] = hidden[:12, 1, 2] = hidden[:1, 3, 1] = True
    hidden[-10:, 2, 1] = hidden[-2:, 0, 1] = hidden[60] = True
    return hidden


def _with_first_levels(blank: Design, rng: np.random.Generator) -> Design:
    """The first levels come from their prior, which is fixed here and not set from the data."""
    prior = FirstLevels(*np.repeat([[1.0], [3.0], [0.2], [1.5]], blank.spec.n_cells, axis=1))
    X, parts = blank.X.copy(), [rng.normal(prior.mean, prior.sd), rng.normal(prior.drift, prior.change_sd)]
    X[:2] = np.cumsum(parts, axis=0).reshape(X[:2].shape)
    return replace(blank, X=X, first_levels=prior)


def _data_set(setup: Setup, spec: Spec, rng: np.random.Generator) -> tuple[Array, PriorNoise | None, Design, Estimate]:
    blank = _blank(setup, spec, rng)
    spec = blank.spec
    while True:
        blank = _with_first_levels(blank, rng) if setup.missing else blank
        truth, noise = draw_prior(PRIORS, spec, rng, blank.restrictions), None
        if setup.noise == KRONECKER:
            X = blank.path(blank.parameters(truth), draw_errors(blank.parameters(truth), blank.n, rng))
        else:
            noise = draw_noise_prior(truth, PRIORS, spec, setup.noise, blank.n, rng)
            truth = noise.state
            X = blank.path(blank.parameters(truth), noise.errors(rng).reshape(-1, *spec.dims))
        seen = np.where(_hidden(X.shape), np.nan, X) if setup.missing else X
        if not (np.isfinite(X).all() and np.nanmax(np.abs(seen)) < LARGEST_LEVEL):
            continue
        mle = estimate(blank.with_data(seen).roughly_filled, seed=rng)
        if setup.sampler != "nuts" or dominance(LocalPosterior(Target(mle.design, PRIORS), mle.state), mle).single:
            return truth, noise, blank.with_data(X), mle


def _missing_statistics(seen: Design, X: Array) -> dict[str, Array]:
    return {
        "a hidden first level": X[..., 0, 0, 0],
        "a hidden first change": X[..., 1, 1, 2] - X[..., 0, 1, 2],
        "the mean of a late start": X[..., :30, 0, 0].mean(axis=-1),
        "the roughness of a late start": np.diff(X[..., :30, 0, 0]).std(axis=-1),
        "a nowcast": X[..., -1, 2, 1],
        "a cell of the absent date": X[..., 60, 1, 1],
        "the mean of all hidden values": X.reshape(*X.shape[:-3], -1)[..., seen.missing].mean(axis=-1),
    }


def _replicate(setup: Setup, task: tuple[int, np.random.Generator]) -> dict[str, float]:
    index, rng = task
    options = get_args(Deterministic)
    truth, noise, whole, mle = _data_set(setup, Spec(setup.dims, setup.ranks, 1, options[index % len(options)]), rng)
    seen = whole.with_data(np.where(_hidden(whole.X.shape), np.nan, whole.X)) if setup.missing else whole
    settings = Settings(setup.sampler, setup.draws, setup.tune, setup.chains, max_extensions=0, cores=1)
    run = sample(Target(seen, setup.fitted_priors, setup.noise), mle, settings, rng)
    some = Errors.of_run(seen, run).thinned(KEPT_DRAWS)
    drawn, true = statistics(some.completed, some.states), statistics(whole, truth)
    if noise:
        latent = {name: values[some.places] for name, values in some.latent.items() if name != "imputed"}
        drawn |= noise_statistics(some.completed, some.states, some.scalars, latent)
        true |= noise_statistics(whole, truth, noise.scalars, {name: getattr(noise, name) for name in latent})
    if setup.missing:
        drawn, true = drawn | _missing_statistics(seen, some.completed.X), true | _missing_statistics(seen, whole.X)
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
    parser.add_argument("--missing", action="store_true")
    add_resume(parser)
    arguments = parser.parse_args()
    wrong = replace(PRIORS, adjustment_scale=PRIORS.adjustment_scale / 10)
    runs = {
        "Tempering": Setup("tempering"),
        "NUTS, on unimodal data sets": Setup("nuts"),
        "Tempering, `adjustment_scale` ten times too small": Setup("tempering", wrong, draws=100),
    }
    if arguments.missing:
        short = Setup("tempering", draws=600, tune=100, chains=1, missing=True)
        runs = {
            "Missing cells": short,
            "Missing cells, with flexible errors": replace(short, noise=FLEXIBLE),
            "Missing cells, `adjustment_scale` ten times too small": replace(
                short, fitted_priors=wrong, draws=100, tune=30
            ),
        }
    elif arguments.extras:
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
