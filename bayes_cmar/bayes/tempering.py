"""Parallel tempering: independent ladders of Gibbs samplers that share one adapted set of temperatures."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayes_cmar.bayes.gibbs_kernels import run_ladder
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.blocks import sizes_of, state_size
from bayes_cmar.core.likelihood import Surface
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.errors import EstimationError
from bayes_cmar.support.progress import Advance
from bayes_cmar.support.threads import Threads

_MAX_RUNGS, _COOLING_STEPS = 40, 20
# Round trips per unit of work peak where half of the swaps are rejected (Syed et al., 2022), and hardly fall by here.
_REJECTION = 0.6
# The time between returns to Python, where Ctrl-C is heard and progress is shown. No draw depends on it.
_SECONDS_PER_CALL = 0.2
_LOST_PRECISION = (
    "the sampler lost all precision: the levels are too large beside their changes. "
    "Check the series' units and the deterministic terms"
)


@dataclass(frozen=True, eq=False)
class Record:
    """Cold draws, as in a `Run`. `watched` holds further quantities that must converge."""

    states: Array
    noise: dict[str, Array] = field(default_factory=dict)
    latent: dict[str, Array] = field(default_factory=dict)
    watched: dict[str, Array] = field(default_factory=dict)
    latent_step: int = 1

    def halved(self, first: int) -> "Record":
        """Half of the draws, rounded down: every second one from the `first`."""
        count, step = self.states.shape[1] // 2, self.latent_step

        def some(arrays: dict[str, Array], kept: int) -> dict[str, Array]:
            return {name: values[:, first::2][:, :kept] for name, values in arrays.items()}

        states, latent = self.states[:, first::2][:, :count], some(self.latent, math.ceil(count / step))
        return Record(states, some(self.noise, count), latent, some(self.watched, count), step)

    @staticmethod
    def joined(parts: Sequence["Record"]) -> "Record":
        noise, latent, watched = (
            {name: np.hstack([arrays[name] for arrays in group]) for name in group[0]}
            for group in zip(*((part.noise, part.latent, part.watched) for part in parts), strict=True)
        )
        return Record(np.hstack([part.states for part in parts]), noise, latent, watched, parts[0].latent_step)


class Ladders:
    """One ladder for each of `starts` (chains, size), with every rung starting from that state.

    The chains share no state, so those that start at different peaks agree only if they cross between them.
    """

    def __init__(self, target: Target, starts: Array, powers: Array, rng: np.random.Generator, cores: int) -> None:
        self.target, self.powers, self.cores = target, powers, cores
        self.surface = Surface(target.moments, starts[0])
        self.rngs = rng.spawn(len(starts))
        self.states = np.repeat(self.surface.into_frame(starts)[:, None], len(powers), axis=1)
        self._scans_per_call = 1
        self.reset_counts()

    def reset_counts(self) -> None:
        chains, rungs, _ = self.states.shape
        self.heading = np.zeros((chains, rungs), dtype=np.int64)
        self.rejections = np.zeros((chains, rungs - 1))
        self.round_trips = np.zeros(chains, dtype=np.int64)
        self.scans = 0

    @property
    def rejection_rates(self) -> Array:
        return self.rejections.mean(axis=0) / self.scans

    @property
    def recorded(self) -> int:
        """How many of a replica's first numbers make a draw."""
        return state_size(self.target.spec)

    def advance_chain(self, chain: int, draws: Array, values: Array, thin: int) -> int:
        """Fill `draws` and `values` from one ladder, and return the number of round trips completed."""
        return run_ladder(
            self.states[chain],
            self.heading[chain],
            self.powers,
            sizes_of(self.target.spec),
            self.surface.gram,
            self.target.hyper,
            self.rngs[chain],
            draws,
            values,
            thin,
            self.rejections[chain],
            self.scans,
        )

    def chunks(self, draws: int, thin: int, advance: Advance | None) -> Iterator[tuple[Array, Array]]:
        """Yield the cold rung's replicas and every rung's log-likelihood, some draws at a time.

        `advance` is told how many scans were made.
        """
        chains, rungs, _ = self.states.shape
        # The kernels thin by at most 4 and the rest is done here, so that no call has to be long.
        step = math.gcd(thin, 4)
        total, every, done = draws * thin // step, thin // step, 0

        def work(cold: Array, values: Array, share: slice) -> None:
            for chain in range(chains)[share]:
                self.round_trips[chain] += self.advance_chain(chain, cold[chain], values[chain], step)

        with Threads(self.cores) as threads:
            while done < total:
                count, began = min(max(self._scans_per_call // step, 1), total - done), time.perf_counter()
                cold, values = np.empty((chains, count, self.recorded)), np.empty((chains, count, rungs))
                threads.split(partial(work, cold, values), chains)
                if not np.isfinite(self.states).all():
                    raise EstimationError(_LOST_PRECISION)
                self._scans_per_call = int(_SECONDS_PER_CALL * count * step / (time.perf_counter() - began))
                kept = slice((-done - 1) % every, None, every)
                self.scans, done = self.scans + count * step, done + count
                if advance:
                    advance(count * step)
                if kept.start < count:
                    yield cold[:, kept], values[:, kept]

    def run(self, draws: int, thin: int = 1, advance: Advance | None = None) -> tuple[Array, Array]:
        """The cold states (chains, draws, size) and every rung's log-likelihood (chains, draws, rungs)."""
        size = state_size(self.target.spec)
        parts = [
            (self.surface.out_of_frame(cold[..., :size]), values) for cold, values in self.chunks(draws, thin, advance)
        ]
        return np.hstack([states for states, _ in parts]), np.hstack([values for _, values in parts])

    def sample(self, draws: int, thin: int, advance: Advance | None, earlier: Record | None = None) -> Record:
        """`draws` in all, of which the first half come from an `earlier` record with half the thinning, if given."""
        parts = [earlier.halved(1)] if earlier else []
        more, _ = self.run(draws - draws // 2 if earlier else draws, thin, advance)
        return Record.joined([*parts, Record(more)])

    def warm(self, scans: int, advance: Advance | None) -> None:
        """One round of the warm-up."""
        self.run(scans, 1, advance)

    def adapt(self, scans: int, max_rungs: int = _MAX_RUNGS, advance: Advance | None = None) -> None:
        """Warm up for about `scans` scans, in rounds that space the rungs so that swaps fail equally often."""
        for share in (1 / 16, 1 / 8, 1 / 4, 1 / 4):
            self.warm(max(2, round(scans * share)), advance)
            barrier = np.concatenate([[0.0], np.cumsum(self.rejection_rates + 1e-3)])
            rungs = min(max(math.ceil(barrier[-1] / _REJECTION) + 1, 2), max_rungs)
            even = np.linspace(0, barrier[-1], rungs)
            ends = self.powers[[0, -1]]
            self.powers = PchipInterpolator(barrier, self.powers)(even)
            self.powers[[0, -1]] = ends
            self.states = self.states[:, np.abs(even[:, None] - barrier).argmin(axis=1)].copy()
            self.reset_counts()
        self.run(max(2, round(scans * 5 / 16)), 1, advance)
        self.reset_counts()


def n_tempered(spec: Spec) -> int:
    """The number of parameters that a ladder carries: all but the free deterministic terms."""
    return spec.n_parameters - spec.n_free * spec.n_cells


def rung_spacing(spec: Spec) -> float:
    """The step in the log of the power that suits a normal posterior."""
    return 1 / (0.7 * math.sqrt(n_tempered(spec)))


def first_powers(target: Target, hottest: float) -> Array:
    """A geometric ladder from 1 down to `hottest`."""
    return np.geomspace(1, hottest, min(math.ceil(-math.log(hottest) / rung_spacing(target.spec)) + 1, _MAX_RUNGS))


def annealed(target: Target, starts: Array, hottest: float, scans: int, rng: np.random.Generator, cores: int) -> Array:
    """Where `starts` end if they are heated to the power `hottest`, and cooled over about `scans` scans."""
    chains = Ladders(target, starts, np.ones(1), rng, cores)
    for power in np.geomspace(hottest, 1, _COOLING_STEPS):
        chains.powers = np.array([power])
        ends = chains.run(1, math.ceil(scans / _COOLING_STEPS))[0][:, 0]
    return ends
