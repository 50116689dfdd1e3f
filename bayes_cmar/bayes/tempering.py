"""Parallel tempering: independent ladders of Gibbs samplers that share one adapted set of temperatures."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayes_cmar.bayes.gibbs_kernels import run_ladder
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.likelihood import Surface
from bayes_cmar.core.spec import Array
from bayes_cmar.errors import EstimationError
from bayes_cmar.support.threads import Threads

_MAX_RUNGS = 40
# Round trips per unit of work peak near this rate of rejected swaps (Syed et al., 2022).
_REJECTION = 0.5
# Rung updates between returns to Python, where Ctrl-C is heard and progress is shown.
_WORK_PER_CALL = 2e8


class Ladders:
    """One ladder for each of `starts` (chains, size), with every rung starting from that state.

    The chains share no state, so those that start at different peaks agree only if they cross between them.
    """

    def __init__(self, target: Target, starts: Array, powers: Array, rng: np.random.Generator, cores: int) -> None:
        self.target, self.powers, self.cores = target, powers, cores
        self.surface = Surface(target.moments, starts[0])
        self.rngs = rng.spawn(len(starts))
        self.states = np.repeat(self.surface.into_frame(starts)[:, None], len(powers), axis=1)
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

    def run(self, draws: int, thin: int = 1, advance: Callable[[int], None] | None = None) -> tuple[Array, Array]:
        """The cold states (chains, draws, size) and every rung's log-likelihood (chains, draws, rungs)."""
        chains, rungs, size = self.states.shape
        states, values = np.empty((chains, draws, size)), np.empty((chains, draws, rungs))
        spec = self.target.spec
        cost = 2e4 + (spec.diff_lags + 2) ** 2 * spec.n_cells**2
        # An even number of scans a call keeps the swaps alternating.
        chunk = 2 * math.ceil(_WORK_PER_CALL / (2 * cost * rungs * thin))

        def work(part: slice, share: slice) -> None:
            for chain in range(chains)[share]:
                self.round_trips[chain] += run_ladder(
                    self.states[chain],
                    self.heading[chain],
                    self.powers,
                    sizes_of(spec),
                    self.surface.gram,
                    self.target.hyper,
                    self.rngs[chain],
                    states[chain, part],
                    values[chain, part],
                    thin,
                    self.rejections[chain],
                )

        with Threads(self.cores) as threads:
            for start in range(0, draws, chunk):
                threads.split(partial(work, slice(start, start + chunk)), chains)
                if not np.isfinite(self.states).all():
                    raise EstimationError(
                        "the sampler lost all precision: the levels are too large beside their changes. "
                        "Check the series' units and the deterministic terms"
                    )
                if advance:
                    advance(min(chunk, draws - start))
        self.scans += draws * thin
        return self.surface.out_of_frame(states), values

    def adapt(self, scans: int, max_rungs: int = _MAX_RUNGS, rejection: float = _REJECTION) -> None:
        """Warm up for about `scans` scans, in rounds that space the rungs so that swaps fail equally often."""
        for share in (1 / 16, 1 / 8, 1 / 4, 1 / 4):
            self.run(max(2, round(scans * share)))
            barrier = np.concatenate([[0.0], np.cumsum(self.rejection_rates + 1e-3)])
            rungs = min(max(math.ceil(barrier[-1] / rejection) + 1, 2), max_rungs)
            even = np.linspace(0, barrier[-1], rungs)
            ends = self.powers[[0, -1]]
            self.powers = PchipInterpolator(barrier, self.powers)(even)
            self.powers[[0, -1]] = ends
            self.states = self.states[:, np.abs(even[:, None] - barrier).argmin(axis=1)].copy()
            self.reset_counts()
        self.run(max(2, round(scans * 5 / 16)))
        self.reset_counts()


def first_powers(target: Target, hottest: float) -> Array:
    """A geometric ladder from 1 down to `hottest`, with the spacing that suits a normal posterior."""
    spread = math.sqrt(target.spec.n_parameters - target.spec.n_free * target.spec.n_cells)
    return np.geomspace(1, hottest, min(math.ceil(-0.7 * spread * math.log(hottest)) + 1, _MAX_RUNGS))
