"""The search for the maximum of the likelihood under linear restrictions."""

from collections.abc import Sequence

import numpy as np

from bayes_cmar.classical.newton import GRADIENT_TOLERANCE
from bayes_cmar.classical.restricted_steps import SideUpdate
from bayes_cmar.classical.search import RIVAL_GAP, Peak, Search
from bayes_cmar.classical.starts import random_starts
from bayes_cmar.core.chart import Chart, whitening
from bayes_cmar.core.likelihood import Surface, log_likelihood
from bayes_cmar.core.moments import Moments
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify

_BATCH, _MAX_STARTS, _RUGGED_STARTS, _HITS = 20, 600, 150, 6
_MAX_SWEEPS, _MAX_NEWTON_STEPS = 30, 60
# Climbs that stop within this of each other are taken to be on one peak.
_SAME = 0.05


def _climb(states: Array, surface: Surface, restrictions: Restrictions, sweeps: int) -> tuple[Array, Array]:
    """Alternate between the sides until each of `states`, which may start anywhere, stops gaining."""
    # The restricted side goes first, so that it can use what is good in the start's other side.
    order = sorted((0, 1), key=lambda j: -restrictions[j].df(surface.spec.ranks[j]))
    first, second = (SideUpdate(surface, j, restrictions[j]) for j in order)
    states, values = surface.into_frame(surface.at_own_drift(states)), np.full(len(states), -np.inf)
    active = np.arange(len(states))

    def sweep(before: Array, heights: Array) -> tuple[Array, Array]:
        moving = before.copy()
        try:
            first(moving)
            return moving, second(moving)
        except np.linalg.LinAlgError:
            # A relation can run off to its constant alone. That start stops where it is, and the others go on.
            if len(before) == 1:
                return before, heights
            each = [sweep(before[[i]], heights[[i]]) for i in range(len(before))]
            return np.vstack([state for state, _ in each]), np.hstack([height for _, height in each])

    for _ in range(sweeps):
        moving, new = sweep(states[active], values[active])
        rising, states[active], values[active] = new > values[active] + 1e-3, moving, new
        active = active[rising]
        if not active.size:
            break
    return surface.out_of_frame(states), values


def _led_back(trials: Array, moments: Moments, surface: Surface, restrictions: Restrictions) -> tuple[Array, Array]:
    """`trials` after one sweep, and their heights. With a drift each needs its own surface."""
    if not moments.spec.drifting:
        return _climb(trials, surface, restrictions, 1)
    ends = [_climb(trial[None], Surface(moments, trial), restrictions, 1) for trial in trials]
    return np.vstack([state for state, _ in ends]), np.hstack([value for _, value in ends])


def _finish(state: Array, moments: Moments, restrictions: Restrictions) -> Peak:
    """Newton's method inside the restricted set, which follows the ridges that alternating crawls along."""
    peak = Peak(identify(state, moments.spec), log_likelihood(state, moments), polished=True)
    for _ in range(_MAX_NEWTON_STEPS):
        surface = Surface(moments, peak.state)
        directions = Chart(peak.state, moments.spec, restrictions=restrictions).directions
        W, concave = whitening(surface.information(peak.state, directions))
        slope = W @ directions @ surface.evaluate(peak.state[None])[1][0]
        norm = np.linalg.norm(slope)
        peak.converged = bool(concave and norm < 10 * GRADIENT_TOLERANCE)
        if peak.converged:
            break
        step = slope @ W @ directions / (1.0 if concave else np.clip(norm, 1e-12, 1.0))
        trials = peak.state + 0.25 ** np.arange(6)[:, None] * step
        trials, values = _led_back(trials, moments, surface, restrictions)
        value = log_likelihood(trials[values.argmax()], moments)
        if value <= peak.value:
            break
        peak.state, peak.value = identify(trials[values.argmax()], moments.spec), value
    return peak


def restricted_maximum(
    moments: Moments,
    free: Search,
    restrictions: Restrictions,
    rng: np.random.Generator,
    extra: Sequence[Array],
    limit: int = _MAX_STARTS,
) -> Search:
    """The best restricted peak from the `free` peaks, `extra` states and random starts, about `limit` at most."""
    spec, floor = moments.spec, free.peaks[0].value - RIVAL_GAP
    near = [peak.state for peak in free.peaks if peak.value > floor]
    surface, pool = Surface(moments, near[0]), [*extra, *near[:_BATCH]]
    best, ends, lift = Peak(near[0], -np.inf), np.zeros(0), 0.0
    while len(ends) < limit:
        parents = np.array([best.state, *pool])[np.minimum(rng.geometric(0.3, _BATCH) - 1, len(pool))]
        starts = random_starts(spec, parents, rng)
        states, values = _climb(starts if ends.size else np.vstack([pool, starts]), surface, restrictions, _MAX_SWEEPS)
        for _ in range(3):
            # A climb that was cut short may be on its way to a higher peak than the best so far.
            open_ = (values > best.value - 2 - lift) & ~np.isclose(values, best.value, rtol=0, atol=_SAME)
            if not open_.any():
                break
            top = np.where(open_, values, -np.inf).argmax()
            peak = _finish(states[top], moments, restrictions)
            # Climbs hold the drift fixed, so they end lower than their peaks.
            lift = max(lift, peak.value - values[top]) if spec.drifting else 0.0
            values[np.abs(values - values[top]) < _SAME] = peak.value
            best = max(best, peak, key=lambda p: p.value)
        ends = np.append(ends, values)
        hits = (ends > best.value - _SAME).sum()
        smooth = len(near) == 1 and hits >= len(ends) / 4 and best.value > floor
        if hits >= _HITS and (smooth or len(ends) >= _RUGGED_STARTS):
            return Search([best], len(ends), True)
    return Search([best], len(ends), False)
