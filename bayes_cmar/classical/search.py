"""A global search: many cheap climbs, screened for distinct peaks, of which the highest are polished."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from bayes_cmar.classical.alternating_kernels import (
    CONVERGED,
    SAME_DIRECTION,
    SAME_HEIGHT,
    TOLERANCE,
    climb_each,
    similarity,
)
from bayes_cmar.classical.free_trend import with_best_drift, with_free_trend
from bayes_cmar.classical.newton import polish
from bayes_cmar.classical.starts import canonical_starts, identity_start, projection_start, random_starts
from bayes_cmar.core.blocks import sizes_of, split
from bayes_cmar.core.likelihood import Surface, log_likelihood
from bayes_cmar.core.likelihood_kernels import space_quadratic
from bayes_cmar.core.matrix_kernels import cholesky, divide_t, inner
from bayes_cmar.core.moments import Moments
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify, unpack
from bayes_cmar.errors import EstimationError
from bayes_cmar.support.threads import Threads

MAX_STARTS = 3000
# Peaks within this many log-likelihood units of the highest show that the surface is rugged.
RIVAL_GAP = 15.0
# A peak this near lies inside any usual likelihood-ratio region, and deserves a warning.
CLOSE_GAP = 5.0
_SMALL_BATCH, _LARGE_BATCH = 10, 40
# A peak that 5% of starts reach is missed by this many with probability 0.0005.
_RUGGED_STARTS = 150
# More than the planned starts, which can all share a lower peak.
_FEWEST_STARTS = 12
# How many peaks of the model with a free trend are tried as starts for a drift.
_FREE_TREND_PEAKS = 3


@dataclass(eq=False)
class Peak:
    """A local maximum, with the number of starts that led to it and the work that the first one took."""

    state: Array
    value: float
    hits: int = 1
    sweeps: int = 0
    newton_steps: int = 0
    gradient_norm: float = np.inf
    converged: bool = False
    polished: bool = False


@dataclass(frozen=True, eq=False)
class Search:
    """The distinct peaks, highest first, and whether new ones had stopped appearing."""

    peaks: list[Peak]
    n_starts: int
    settled: bool


class _Explorer:
    def __init__(self, moments: Moments, weighted: bool, around: Array) -> None:
        self.moments, self.weighted, self.surface = moments, weighted, Surface(moments, around)
        self.peaks: list[Peak] = []
        self.n_starts = self.last_news = 0
        self._index()

    def _index(self) -> None:
        self.peaks.sort(key=lambda peak: -peak.value)
        self.heights = np.array([peak.value for peak in self.peaks])
        self.states = (
            self.surface.into_frame(np.array([p.state for p in self.peaks])) if self.peaks else np.zeros((0, 0))
        )

    def run(self, starts: Array, threads: Threads) -> None:
        """Climb from `starts`. They see only the earlier peaks, so it does not matter how threads share them."""
        states, first = self.surface.into_frame(self.surface.at_own_drift(starts)), self.n_starts + 1
        given = (sizes_of(self.moments.spec), self.surface.gram, self.weighted, self.states, self.heights)
        ends = threads.split(lambda part: climb_each(states[part], first + part.start, *given), len(states))
        values, sweeps, outcomes = np.vstack(ends).T
        self.n_starts += len(states)
        for joined in outcomes[outcomes >= 0]:
            self.peaks[int(joined)].hits += 1
        for i in np.flatnonzero((outcomes < 0) & np.isfinite(values)):
            peak = Peak(self.surface.out_of_frame(states[i]), float(values[i]), sweeps=int(sweeps[i]))
            best = max((known.value for known in self.peaks), default=-np.inf)
            unfinished = outcomes[i] != CONVERGED or self._stalled(states[i])
            # Polishing would free the drift, and later climbs would not know the peak again.
            if peak.value > best - RIVAL_GAP and unfinished and not self.moments.spec.drifting:
                _polish(peak, self.moments, self.weighted)
            if _merge(self.peaks, peak, self.moments) and peak.value > best - RIVAL_GAP / 5:
                self.last_news = first + int(i)
        self._index()

    def _stalled(self, state: Array) -> bool:
        """Whether a climb stopped on a narrow ridge, along which a joint step would still gain."""
        spec = self.moments.spec
        if len(spec.open_sides) < 2:
            return False
        _, slope, curvature = space_quadratic(state, sizes_of(spec), self.surface.gram)
        step = divide_t(slope, cholesky(curvature))
        return not inner(step, step) <= 10 * TOLERANCE  # NaN, from a flat ridge, counts as stalled.

    @property
    def rugged(self) -> bool:
        return len(self.peaks) > 1 and self.heights[1] > self.heights[0] - RIVAL_GAP

    @property
    def batch(self) -> int:
        """How many starts to make next. A rugged surface needs many, and large batches keep the threads busy."""
        return min(_SMALL_BATCH * (self.n_starts // _SMALL_BATCH + 1), _LARGE_BATCH) if self.rugged else _SMALL_BATCH

    @property
    def settled(self) -> bool:
        if not self.peaks:
            return False
        hits = self.peaks[0].hits
        if not self.rugged and hits >= max(8, self.n_starts / 5):
            return self.n_starts >= max(_FEWEST_STARTS, 2 * self.last_news)
        return self.n_starts >= max(_RUGGED_STARTS, 1.5 * self.last_news) and hits >= 6


def _polish(peak: Peak, moments: Moments, weighted: bool) -> None:
    result = polish(peak.state, moments, weighted)
    peak.state, peak.value, peak.newton_steps = result.state, result.value, result.steps
    peak.gradient_norm, peak.converged, peak.polished = result.gradient_norm, result.converged, True


def _merge(peaks: list[Peak], new: Peak, moments: Moments) -> bool:
    """Add `new` to `peaks`, or to the peak that it repeats. Return whether it was distinct."""
    for i, peak in enumerate(peaks):
        close = abs(peak.value - new.value) < SAME_HEIGHT
        if close and similarity(peak.state, new.state, sizes_of(moments.spec)) > SAME_DIRECTION:
            keep = max(peak, new, key=lambda p: p.value + 0.01 * p.converged)
            keep.hits, peaks[i] = peak.hits + new.hits, keep
            return False
    peaks.append(new)
    return True


def refine(peaks: list[Peak], moments: Moments, weighted: bool, depth: float) -> list[Peak]:
    """Copies of `peaks`, polished if within `depth` of the highest, and merged if they are then the same."""
    refined: list[Peak] = []
    top = max(peak.value for peak in peaks)
    for peak in map(replace, peaks):
        if not peak.polished and peak.value > top - depth:
            _polish(peak, moments, weighted)
        _merge(refined, peak, moments)
    return sorted(refined, key=lambda peak: -peak.value)


def search(
    moments: Moments,
    base: Array,
    weighted: bool,
    rng: np.random.Generator,
    *,
    n_starts: int | None = None,
    extra: Sequence[Array] = (),
    cores: int = 1,
) -> Search:
    """Find the peaks of the likelihood, or of the sum of squares unless `weighted`.

    `base` supplies the first covariance. `extra` starts are tried first. With `n_starts`, exactly that
    many are made; otherwise the search goes on until new high peaks stop appearing. `cores` changes no result.

    A drift adds a search of the model with a free trend, and another at any better drift that this suggests.
    """
    found = _explore(moments, base, projection_start(moments, base), weighted, rng, n_starts, extra, cores)
    if not moments.spec.drifting:
        return found
    wider, top = with_free_trend(moments), found.peaks[0].value
    first = identity_start(wider.spec, unpack(base, moments.spec).roots)
    # A copy of the generator, so that a check that finds nothing changes nothing.
    hints = search(wider, first, weighted, deepcopy(rng), n_starts=n_starts, cores=cores).peaks[:_FREE_TREND_PEAKS]
    # A peak of the wider model is at least as high as the one that it stands for.
    states = [with_best_drift(hint.state, wider.spec, moments) for hint in hints if hint.value > top - CLOSE_GAP]
    states += [state for state in extra if log_likelihood(state, moments) > top]
    known, peaks = [replace(peak) for peak in found.peaks], [*found.peaks]
    for peak in (Peak(state, -np.inf, hits=0) for state in states):
        _polish(peak, moments, weighted)
        if peak.value > top - CLOSE_GAP and _merge(known, replace(peak), moments):
            peaks.append(peak)
    peaks.sort(key=lambda peak: -peak.value)
    if peaks[0].value < top + SAME_HEIGHT:
        return replace(found, peaks=peaks)
    again = _explore(moments, base, peaks[0].state, weighted, rng, n_starts, (), cores)
    peaks = refine([*again.peaks, *peaks], moments, weighted, CLOSE_GAP)
    return Search(peaks, found.n_starts + again.n_starts, again.settled)


def _explore(
    moments: Moments,
    base: Array,
    warm: Array,
    weighted: bool,
    rng: np.random.Generator,
    n_starts: int | None,
    extra: Sequence[Array],
    cores: int,
) -> Search:
    """The search in the frame of the state `warm`, with any drift held at that state's until the polishing."""
    spec = moments.spec
    planned = [*extra, warm, *canonical_starts(moments, warm, 5), base][:n_starts]
    explorer = _Explorer(moments, weighted, warm)
    limit = n_starts or MAX_STARTS
    with Threads(cores) as threads:
        # One at a time, since they often share a peak, and a climb stops on nearing a known one.
        for start in planned:
            explorer.run(start[None], threads)
        while explorer.n_starts < limit and (n_starts or not explorer.settled):
            if not explorer.peaks and explorer.n_starts > _RUGGED_STARTS:
                break
            count = min(explorer.batch, limit - explorer.n_starts)
            pool = np.array([peak.state for peak in explorer.peaks] or [base])
            parents = pool[np.minimum(rng.geometric(0.3, count) - 1, len(pool) - 1)]
            explorer.run(random_starts(spec, parents, rng), threads)
    if not explorer.peaks:
        raise EstimationError(
            "no start led to a finite likelihood: some combination of the series is fitted exactly. "
            "Look for series that are built from others, or use fewer lags"
        )
    for peak, state in zip(explorer.peaks, identify(np.array([p.state for p in explorer.peaks]), spec), strict=True):
        peak.state = state
    # Climbs hold the drift fixed, so polishing can reorder their peaks.
    depth = CLOSE_GAP if spec.drifting else 0.2
    return Search(refine(explorer.peaks, moments, weighted, depth), explorer.n_starts, explorer.settled)


def rough_maximum(
    moments: Moments, rng: np.random.Generator, count: int, extra: Sequence[Array] = ()
) -> tuple[float, Array]:
    """The log-likelihood and state at the best of about `count` climbs, unpolished, for work that is done many times.

    The first are from `extra` states and the paper's warm start. Half of the others vary the best point found by then.
    """
    spec, sizes = moments.spec, sizes_of(moments.spec)
    best = projection_start(moments, identity_start(spec, (np.eye(spec.dims[0]), np.eye(spec.dims[1]))))
    if len(extra):
        # A known state's drift is a far better guess than the mean change.
        split(best, spec)["drift"][...] = split(extra[0], spec)["drift"]
    surface, top, known, heights = Surface(moments, best), -np.inf, np.zeros((0, 0)), np.zeros(0)
    for planned in ([*extra, best], []):
        starts = np.vstack([*planned, random_starts(spec, np.tile(best, (count // 2, 1)), rng)])
        states = surface.into_frame(surface.at_own_drift(starts))
        values = np.nan_to_num(
            climb_each(states, 1, sizes, surface.gram, True, known, heights)[:, 0],
            nan=-np.inf,
            posinf=-np.inf,
            neginf=-np.inf,
        )
        if values.max() > top:
            top, known, heights = float(values.max()), states[[values.argmax()]], values[[values.argmax()]]
            best = surface.out_of_frame(known[0])
    if not heights.size:
        raise EstimationError("no start led to a finite likelihood")
    if spec.drifting:
        polished = polish(best, moments, True)
        return polished.value, polished.state
    return top, best
