"""Evidence for ranks, by bridging the rungs of a ladder.

For the paper's model it runs from the prior to the posterior, and gives the marginal likelihood. For any other it runs
from no cointegration to the ranks, and gives the Bayes factor between them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bayes_cmar.bayes.noise.fading import FadingLadders
from bayes_cmar.bayes.prior.density import log_adjustment_ratio
from bayes_cmar.bayes.prior.draws import draw_prior
from bayes_cmar.bayes.target import Target
from bayes_cmar.bayes.tempering import Ladders, n_tempered
from bayes_cmar.core.likelihood import Surface
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import pooled
from bayes_cmar.support.threads import single_threaded

# Multiples of the prior's adjustment_scale at which the marginal likelihood is given.
SCALES = (1.0, 0.5, 2.0)
CHAINS, _BATCHES = 4, 5
# A run is repeated, up to this many times in all, until the chains have made enough round trips.
_MAX_RUNS, _ROUND_TRIPS = 4, 3 * CHAINS
_MAX_RUNGS = 400
# A run of this many scans only shows which ranks deserve a longer one, and is never repeated.
PILOT = 100
# Reweighting that leaves a smaller effective share of the draws has an error that cannot be trusted.
_MIN_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Evidence:
    """Log marginal likelihoods or Bayes factors, and their Monte Carlo errors, one for each of `SCALES`."""

    log_values: Array
    errors: Array
    round_trips: int


def _ladders(target: Target, peak: Array, rng: np.random.Generator) -> Ladders:
    """Half of the chains start at the peak and half from the prior, so that being stuck shows as an error."""
    spec = target.spec
    prior = np.array([draw_prior(target.priors, spec, rng) for _ in range(20)])
    hottest = 0.3 / max(float(np.median(np.abs(Surface(target.moments, peak).evaluate(prior)[0]))), 1.0)
    spread = math.sqrt(n_tempered(spec))
    rungs = min(math.ceil(-0.5 * spread * math.log(hottest)) + 2, _MAX_RUNGS)
    starts = np.vstack([np.tile(peak, (CHAINS // 2, 1)), prior[: CHAINS // 2]])
    return Ladders(target, starts, np.append(np.geomspace(1, hottest, rungs), 0.0), rng, 1)


def _log_mean(logs: Array) -> tuple[float, Array]:
    """Log mean exp of `logs` (chains, draws), and each draw's influence on it."""
    mean = float(logsumexp(logs)) - math.log(logs.size)
    return mean, np.exp(logs - mean)


def _log_ratio(values: Array, powers: Array) -> tuple[float, Array]:
    """The log of the coldest rung's constant over the hottest's, and each scan's influence on it.

    Neighbours are joined by Bennett's bridge, whose bounded weights the prior's heavy tails cannot upset.
    """
    hot, cold = -np.diff(powers) * values[..., 1:], -np.diff(powers) * values[..., :-1]
    ratios = (np.median(hot, axis=(0, 1)) + np.median(cold, axis=(0, 1))) / 2
    for _ in range(10):
        up, down = expit(hot - ratios), expit(ratios - cold)
        means = up.mean(axis=(0, 1)), down.mean(axis=(0, 1))
        ratios += np.log(means[0] / means[1])
    return float(ratios.sum()), (up / means[0] - down / means[1]).sum(axis=-1)


def _standard_error(influence: Array) -> float:
    """The larger of the errors from whole chains, which see slow mixing, and from steadier batches."""
    batches = np.array([part.mean(axis=1) for part in np.array_split(influence, _BATCHES, axis=1)])
    return max(float(means.std(ddof=1)) / math.sqrt(means.size) for means in (batches, batches.mean(axis=0)))


def _runs(ladders: Ladders, draws: int) -> tuple[Array, Array, int]:
    """Warm up, and return the cold states, the rungs' values and the round trips of runs of `draws` scans."""
    ladders.adapt(max(draws // 4, 100), _MAX_RUNGS)
    ladders.run(draws // 8 * 2)
    settled, runs = ladders.round_trips.sum(), [ladders.run(draws)]
    while draws > PILOT and len(runs) < _MAX_RUNS and ladders.round_trips.sum() - settled < _ROUND_TRIPS:
        runs.append(ladders.run(draws))
    states, values = (np.hstack(parts) for parts in zip(*runs, strict=True))
    return states, values, int(ladders.round_trips.sum() - settled)


def _bridge(target: Target, peak: Array, draws: int, rng: np.random.Generator) -> tuple[Evidence, Array]:
    """The evidence from one set of ladders, and the effective share of the draws at each of `SCALES`."""
    ladders = _ladders(target, peak, rng)
    states, values, trips = _runs(ladders, draws)
    ratios = [log_adjustment_ratio(pooled(states), target.spec, target.hyper, factor) for factor in SCALES]
    weights = np.stack(ratios, axis=-1).reshape(*states.shape[:2], -1)
    ratio, noise = _log_ratio(values, ladders.powers)
    changes = [_log_mean(weights[..., i]) for i in range(len(SCALES))]
    evidence = Evidence(
        np.array([target.log_offset + ratio + change for change, _ in changes]),
        np.array([_standard_error(noise + influence) for _, influence in changes]),
        trips,
    )
    return evidence, np.array([1 / np.mean(influence**2) for _, influence in changes])


def marginal_likelihood(target: Target, peak: Array, draws: int, rng: np.random.Generator) -> Evidence:
    """Estimate log p(data) from `draws` or more scans of each chain. `peak` is the likelihood's highest.

    Another scale reuses the posterior draws, unless a few of them would carry all the weight.
    """
    with single_threaded():
        found, shares = _bridge(target, peak, draws, rng)
        for i in np.flatnonzero(shares < _MIN_SHARE):
            priors = replace(target.priors, adjustment_scale=SCALES[i] * target.priors.adjustment_scale)
            own, _ = _bridge(Target(target.design, priors), peak, draws, rng)
            found.log_values[i], found.errors[i] = own.log_values[0], own.errors[0]
            found = replace(found, round_trips=min(found.round_trips, own.round_trips))
    return found


def bayes_factor(target: Target, peak: Array, draws: int, rng: np.random.Generator) -> Evidence:
    """Estimate the log Bayes factor of the target's ranks against (0, 0), where both give each cell its own lags."""
    if not target.spec.n_relations:
        return Evidence(np.zeros(len(SCALES)), np.zeros(len(SCALES)), _ROUND_TRIPS)
    with single_threaded():
        ladders = FadingLadders(target, peak, max(SCALES), CHAINS, rng)
        _, values, trips = _runs(ladders, draws)
    powers, found = ladders.powers, []
    for power in map(ladders.power_at, SCALES):
        # From the nearest rung with a wider prior, whose weights are bounded.
        rung = max(int(np.searchsorted(powers, power, side="right")) - 1, 0)
        ratio, noise = _log_ratio(values[..., rung:], powers[rung:])
        change, influence = _log_mean((power - powers[rung]) * values[..., rung])
        normalisers = ladders.loadings / 2 * math.log(power / powers[-1])
        found.append((ratio + change + normalisers, _standard_error(noise + influence)))
    return Evidence(np.array(found)[:, 0], np.array(found)[:, 1], trips)


def model_probabilities(log_values: Array, errors: Array, prior: Array) -> tuple[Array, Array]:
    """Posterior probabilities from independent estimates of evidence, and their errors to first order."""
    chances = softmax(log_values + np.log(prior))
    slopes = np.diag(chances) - np.outer(chances, chances)
    return chances, np.linalg.norm(slopes * errors, axis=1)
