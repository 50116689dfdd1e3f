"""Panels with missing cells, as plain arrays (T, d1, d2) that hold NaN there."""

from typing import NamedTuple

import numpy as np

from bayes_cmar.core.spec import Array

# The priors of the first level and the first changes are this many times as wide as a random walk would make them.
# The level's is centred with the data's help, and at this width that narrows a backcast by only 2%.
LEVEL_WIDTH, CHANGE_WIDTH = 5.0, 2.0


class Steps(NamedTuple):
    """The `changes` between one series' observed values, and the `dates` of those values."""

    dates: Array
    changes: Array

    @classmethod
    def of(cls, series: Array) -> "Steps":
        dates = np.flatnonzero(~np.isnan(series))
        return cls(dates, np.diff(series[dates]))

    @property
    def drift(self) -> float:
        return float(self.changes.sum() / (self.dates[-1] - self.dates[0]))

    def summed(self, terms: Array) -> Array:
        """What `terms` (T - 1, n), which explain the changes, add up to over each step, in units of its error."""
        totals = np.vstack([np.zeros(terms.shape[1]), np.cumsum(terms, axis=0)])
        return np.diff(totals[self.dates], axis=0) / np.sqrt(np.diff(self.dates))[:, None]

    def spread(self, terms: Array) -> float:
        """The standard deviation of one date's change, beyond a constant and `terms`."""
        known = self.summed(np.column_stack([np.ones(len(terms)), terms]))
        scaled = self.changes / np.sqrt(np.diff(self.dates))
        return float(np.sqrt(np.mean((scaled - known @ np.linalg.lstsq(known, scaled)[0]) ** 2)))


def each_series(X: Array) -> Array:
    """A view (cells, T)."""
    return X.reshape(len(X), -1).T


class FirstLevels(NamedTuple):
    """The prior of the first k + 1 levels, which no equation explains. Each part has a number for each cell.

    A series' first level is normal with `mean` and `sd`. Its next k changes are normal with `drift` and `change_sd`.
    Whatever was observed among them is conditioned on.
    """

    mean: Array
    sd: Array
    drift: Array
    change_sd: Array

    @classmethod
    def of(cls, X: Array) -> "FirstLevels":
        """Each series' trend, carried back from its first observed value, with the doubt of a random walk."""
        parts = []
        for series in each_series(X):
            steps = Steps.of(series)
            late, span = steps.dates[0], steps.dates[-1] - steps.dates[0]
            sd = steps.spread(np.zeros((len(X) - 1, 0)))
            level_sd = LEVEL_WIDTH * sd * np.sqrt(1 + late + late**2 / span)
            parts.append((series[late] - late * steps.drift, level_sd, steps.drift, CHANGE_WIDTH * sd))
        return cls(*np.array(parts).T)

    def linear(self, first: Array, places: Array) -> tuple[Array, Array]:
        """The prior as standard normal errors: their values at the levels `first`, and their slopes in `places`."""
        count, cells = len(first), len(self.mean)
        differences = np.kron(np.eye(count) - np.eye(count, k=-1), np.eye(cells))
        means = np.concatenate([self.mean, np.tile(self.drift, count - 1)])
        sds = np.concatenate([self.sd, np.tile(self.change_sd, count - 1)])
        return (differences @ first.ravel() - means) / sds, differences[:, places] / sds[:, None]


def rough_fill(X: Array) -> tuple[Array, Array]:
    """Levels that follow a random walk through each series' gaps, and each cell's variance there, in squared steps.

    The walk keeps the changes at their usual size, which straight lines would not. It serves only to find starts.
    """
    filled, variances, t = X.copy(), np.zeros(X.shape), np.arange(len(X))
    rng = np.random.default_rng(0)
    for series, variance in zip(each_series(filled), each_series(variances), strict=True):
        steps, lacking = Steps.of(series), np.isnan(series)
        walk = np.cumsum(steps.drift + steps.spread(np.zeros((len(X) - 1, 0))) * rng.standard_normal(len(X)))
        series[lacking] = (walk + np.interp(t, steps.dates, (series - walk)[steps.dates]))[lacking]
        edges = np.concatenate([[-np.inf], steps.dates, [np.inf]])
        after = np.searchsorted(edges, t[lacking])
        variance[lacking] = 1 / (1 / (t[lacking] - edges[after - 1]) + 1 / (edges[after] - t[lacking]))
    return filled, variances


def runs(marked: Array) -> Array:
    """The (start, stop) of each run of true values in a vector, a row each."""
    return np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2)


def complete_stretch(X: Array) -> slice:
    """The longest run of dates at which nothing is missing. It may be empty."""
    found = runs(np.isfinite(X).all(axis=(1, 2)))
    return slice(*map(int, max(found, key=lambda run: run[1] - run[0], default=(0, 0))))


def within_span(seen: Array) -> Array:
    """Mark, along the first axis, everything from the first entry that is `seen` to the last."""
    return np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1]
