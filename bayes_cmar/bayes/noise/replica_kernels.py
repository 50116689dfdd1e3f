"""What the sampler of flexible errors holds: the data, and for each rung a state together with its own noise.

Arrays of data have a column for each of the n dates, and then one for each of the q free terms. Those are the
pseudo-dates of their prior: the term's regressor is 1, all else is 0, and the weight is fixed.
"""

from typing import NamedTuple

from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import view

# The order of a replica's scalars. The last is the anchor's weighted sum of white squares.
SCALARS = ("shrinkage", "nu", "phi", "sigma", "level", "anchored")
SHRINKAGE, NU, PHI, SIGMA, LEVEL, ANCHORED = range(len(SCALARS))


class Rules(NamedTuple):
    """The restrictions and the drift, with the levels in the sampler's frame. Pairs are by side."""

    held: tuple[bool, bool]  # Whether a side has any restriction.
    known: tuple[int, int]  # How many of its first vectors are known.
    spans: tuple[Array, Array]  # The projector on the space in which its vectors lie.
    loadings: tuple[Array, Array]  # Orthonormal rows that span the space in which its loadings lie.
    drifting: Array  # A row for each cell that drifts, with a 1 at that cell.
    drifting_levels: Array  # The same rows in the frame.
    drift: int  # Where a state's drift starts.


class Series(NamedTuple):
    variables: Array  # The cells of k lagged differences, the level and the difference; then the restricted terms.
    free: Array  # The q regressors with free coefficients.
    anchor: Array  # Fixed errors, a row for each cell, which stand in for the state's own at warm rungs.
    rules: Rules


class Layout(NamedTuple):
    """The choices of a `Noise`, the counts, and where each part of a replica starts."""

    full: bool
    student: bool
    stochastic: bool
    cells: int
    dates: int
    terms: int
    free: int
    scalars: int
    path: int
    weights: int
    root: int
    missing: int
    rows: int
    rows_shape: tuple[int, int]


class Replica(NamedTuple):
    state: Array
    scalars: Array
    path: Array  # h + level, which has mean zero.
    weights: Array  # 1 / (exp(path) tau), for the pseudo-dates too.
    root: Array  # The lower root of the inverse of Sigma.
    missing: Array  # The missing levels, as departures from those in the `Series`.
    rows: Array  # The variables as the mean's steps see them under these weights.


@kernel
def replica_of(flat: Array, layout: Layout) -> Replica:
    """Views of the parts of a flat replica."""
    return Replica(
        view(flat, 0, (layout.scalars,)),
        view(flat, layout.scalars, (layout.path - layout.scalars,)),
        view(flat, layout.path, (layout.dates,)),
        view(flat, layout.weights, (layout.dates + layout.terms,)),
        view(flat, layout.root, (layout.cells, layout.cells)),
        view(flat, layout.missing, (layout.rows - layout.missing,)),
        view(flat, layout.rows, layout.rows_shape),
    )
