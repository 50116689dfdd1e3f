"""Split posterior draws among the modes of the cointegration spaces."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bayes_cmar.bayes.run import Run
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import identify, unpack
from bayes_cmar.core.subspaces import mean_space, principal_angles
from bayes_cmar.core.thinning import pooled

MIN_PROBABILITY = 0.02
# Two groups are one mode unless the density between them falls below this share of the lower top.
_VALLEY = 0.6
_SEEDS = 16


@dataclass(frozen=True, eq=False)
class ModeDraws:
    """Some draws, by flat index, with their share and their mean spaces in standardised units."""

    members: Array
    probability: float
    spaces: list[Array]


def _distances(bases: list[Array], centre: list[Array]) -> Array:
    """Squared geodesic distances, summed over the sides."""
    return np.sum([(principal_angles(b, c) ** 2).sum(axis=-1) for b, c in zip(bases, centre, strict=True)], axis=0)


def _centre(bases: list[Array], members: Array) -> list[Array]:
    return [mean_space(basis[members])[0] for basis in bases]


def _valley(to_first: Array, to_second: Array, in_first: Array) -> float:
    """The lowest density between two groups, along the line that joins them, over the lower top."""
    position = to_first - to_second
    groups = position[in_first], position[~in_first]
    low, high = (np.median(group) for group in groups)
    if high <= low:
        return 1.0
    counts, _ = np.histogram((position - low) / (high - low), bins=120, range=(-1, 2))
    width = np.clip(40 * min(len(group) for group in groups) ** -0.5 * 1.5, 3.0, 8.0)
    density = gaussian_filter1d(counts.astype(float), width)
    # A standard error is added, so that noise in a small group does not pass for a valley.
    middle = 40 + density[40:81].argmin()
    floor = density[middle] + 2 * np.sqrt((density[middle] + 1) / (3.5 * width))
    return float(floor / max(min(density[: middle + 1].max(), density[middle:].max()), 1e-9))


def find_modes(states: Array, spec: Spec, peaks: list[Array]) -> list[ModeDraws]:
    """The modes among `states` (n, size), most probable first.

    Draws go to the nearest of the likelihood's `peaks` and of some draws far from all of those. Groups are
    then joined, the least separated first, until a valley in the density parts every two that remain.
    """
    bases = [unpack(states, spec).sides[j].beta for j in spec.open_sides]
    labels = np.zeros(len(states), dtype=int)
    if bases:
        seeds = [[unpack(peak, spec).sides[j].beta for j in spec.open_sides] for peak in peaks[: _SEEDS - 4]]
        table = [_distances(bases, seed) for seed in seeds]
        for _ in range(4):
            far = np.argsort(np.min(table, axis=0))[-max(len(states) // 100, 1)]
            table.append(_distances(bases, [basis[far] for basis in bases]))
        labels = np.argmin(table, axis=0)
        while (joined := _next_join(bases, labels)) is not None:
            labels = joined
    return _group(states, spec, labels)


def _group(states: Array, spec: Spec, labels: Array) -> list[ModeDraws]:
    """A mode for each distinct label, most probable first."""
    every = [side.beta for side in unpack(states, spec).sides]
    groups = sorted((np.flatnonzero(labels == label) for label in np.unique(labels)), key=len, reverse=True)
    return [ModeDraws(members, len(members) / len(states), _centre(every, members)) for members in groups]


def of_run(run: Run, mle: Estimate) -> list[ModeDraws]:
    states, spec = pooled(run.states), mle.design.spec
    if run.sampler == "nuts" and not run.multimodal:
        return _group(states, spec, np.zeros(len(states)))
    return find_modes(states, spec, [peak.state for peak in mle.peaks])


def aligned(states: Array, modes: list[ModeDraws], mle: Estimate) -> Array:
    """Identified `states`, each turned towards the MLE, or towards its mode's centre if that is far from it.

    Draws at right angles to the MLE would otherwise take either sign at random.
    """
    spec, flat = mle.design.spec, pooled(states)
    turned = identify(flat, spec, mle.state)
    for mode in modes if spec.open_sides else ():
        own, centre = turned[mode.members], [mode.spaces[j] for j in spec.open_sides]
        candidates = np.vstack([mle.state, own])
        distances = _distances([unpack(candidates, spec).sides[j].beta for j in spec.open_sides], centre)
        if distances[0] > np.median(distances):
            turned[mode.members] = identify(own, spec, candidates[distances.argmin()])
    return turned.reshape(states.shape)


def _next_join(bases: list[Array], labels: Array) -> Array | None:
    """New labels with one group fewer, or None if all the groups are distinct modes."""
    names = np.unique(labels)
    if len(names) == 1:
        return None
    table = np.array([_distances(bases, _centre(bases, labels == name)) for name in names])
    nearest = table.argmin(axis=0)
    counts = np.bincount(nearest, minlength=len(names))
    if counts.min() < MIN_PROBABILITY * len(labels):
        return np.delete(table, counts.argmin(), axis=0).argmin(axis=0)
    valleys = {}
    for a, b in combinations(range(len(names)), 2):
        both = (nearest == a) | (nearest == b)
        valleys[a, b] = _valley(table[a, both], table[b, both], nearest[both] == a)
    a, b = max(valleys, key=lambda pair: valleys[pair])
    return np.where(nearest == b, a, nearest) if valleys[a, b] > _VALLEY else None
