"""The prior of flexible errors in NumPy: its numbers, its density and draws from it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayes_cmar.bayes.noise.choice import SHOWN, Noise, noise_blocks
from bayes_cmar.bayes.prior.noise_kernels import NoiseHyper, covariance_freedom
from bayes_cmar.bayes.prior.settings import LOG_SHRINKAGE_SD, PERSISTENCE_BETA, TAILS_SHAPE, Priors
from bayes_cmar.core.simulation import draw_log_volatility, draw_tail_scales
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import unpack


def noise_hyperparameters(priors: Priors, spec: Spec) -> NoiseHyper:
    return NoiseHyper(
        log_shrinkage=(math.log(priors.shrinkage_scale * spec.n_cells), LOG_SHRINKAGE_SD),
        tails=(TAILS_SHAPE, float(priors.tails_scale)),
        persistence=PERSISTENCE_BETA,
        volatility=float(priors.volatility_scale),
    )


def _laws(priors: Priors, spec: Spec) -> dict[str, stats.rv_continuous]:
    (mean, sd), (shape, scale), persistence, volatility = noise_hyperparameters(priors, spec)
    return {
        "shrinkage": stats.lognorm(sd, scale=math.exp(mean)),
        "nu": stats.gamma(shape, loc=2, scale=scale),
        "phi": stats.beta(*persistence, loc=-1, scale=2),
        "sigma": stats.halfnorm(scale=volatility),
    }


def scalar_names(noise: Noise) -> list[str]:
    """The scalars that this noise has, but for h's level."""
    return [name for name in noise_blocks(noise) if name in SHOWN]


def noise_log_prior(noise_draws: dict[str, Array], spec: Spec, priors: Priors) -> dict[str, Array]:
    """The log-densities, with their constants, of those of m, nu, phi and sigma that are among `noise_draws`."""
    return {name: law.logpdf(noise_draws[name]) for name, law in _laws(priors, spec).items() if name in noise_draws}


def draw_scalars(priors: Priors, spec: Spec, rng: np.random.Generator) -> dict[str, float]:
    return {name: float(law.rvs(random_state=rng)) for name, law in _laws(priors, spec).items()}


class PriorNoise(NamedTuple):
    """A state and its noise, named and centred as in a `Run`."""

    state: Array
    scalars: dict[str, float]
    precision_root: Array
    log_volatility: Array
    tau: Array

    def errors(self, rng: np.random.Generator) -> Array:
        """(n, cells), from this noise."""
        white = rng.standard_normal((len(self.tau), len(self.precision_root)))
        return np.sqrt(np.exp(self.log_volatility) * self.tau)[:, None] * white @ np.linalg.inv(self.precision_root)


def draw_noise_prior(
    state: Array, priors: Priors, spec: Spec, noise: Noise, n: int, rng: np.random.Generator
) -> PriorNoise:
    """Complete a `state` from `draw_prior` with noise for n dates. Its free coefficients are redrawn to suit."""
    state, every = state.copy(), draw_scalars(priors, spec, rng)
    scalars = {name: every[name] for name in scalar_names(noise)}
    _, _, free, roots = unpack(state, spec)
    root, path, tau = np.kron(*roots), np.zeros(n), np.ones(n)
    if m := scalars.get("shrinkage"):
        white = stats.wishart.rvs(covariance_freedom(m, spec.n_cells), np.eye(spec.n_cells) / m, random_state=rng)
        root = root @ np.linalg.cholesky(np.atleast_2d(white))
    if "nu" in scalars:
        tau = draw_tail_scales(np.array(scalars["nu"]), n, rng)
    if "phi" in scalars:
        path = draw_log_volatility(np.array(scalars["phi"]), np.array(scalars["sigma"]), n, rng)
        scalars["level"] = -float(path.mean())
        path += scalars["level"]
    white = rng.standard_normal((spec.n_free, spec.n_cells))
    free[...] = (priors.deterministic_scale * white @ np.linalg.inv(root)).reshape(free.shape)
    return PriorNoise(state, scalars, root, path, tau)
