"""Dickey-Fuller tests of the relations, with null laws that allow for how the weights were found."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_cmar.classical.outcome import Outcome, simulated_tail
from bayes_cmar.classical.unit_roots import (
    best_looking,
    date_weights,
    dickey_fuller,
    lowest_ratios,
    regression,
    slowest,
)
from bayes_cmar.core.chart import complement
from bayes_cmar.core.design import Design
from bayes_cmar.core.granger import is_integrated, largest_root
from bayes_cmar.core.moments import Moments
from bayes_cmar.core.spec import SIDE_WORDS, Array, Spec
from bayes_cmar.core.state import unpack, with_ranks
from bayes_cmar.core.thinning import batches
from bayes_cmar.data.problem import SIDES, Problem, stretch_warnings
from bayes_cmar.data.vectors import as_columns
from bayes_cmar.draws import Draws
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded

LEVEL = 0.05
REPLICATES = 199
# Longer samples are summed into this many steps, by which the null law has settled.
_STEPS = 300
_NUMBERS_AT_ONCE = 2_000_000


def _deterministic(design: Design) -> Array:
    """The constant, seasons and trend, and then the shifts."""
    rows, spec = design.rows, design.spec
    return np.hstack([rows.free[:, : spec.n_free - len(design.units.exog_scale)], rows.restricted])


class Spreads(NamedTuple):
    """The `series` (n, units) to test, and the `bases` of the combinations of rows and columns that they came from.

    If `shared` names a side, there is a series for each of its labels, with the same weights on the other side.
    """

    series: Array
    bases: tuple[Array, Array]
    shared: int | None
    detrended: bool = False  # Whether a fitted drift was taken from them, which their null law must allow for.


def _shared_side(spec: Spec) -> int | None:
    return next((j for j in (1, 0) if spec.ranks[j] == spec.dims[j] > 1), None)


def _fitted_spreads(design: Design, state: Array) -> Spreads:
    """The slowest combination of the relations: in each label of a side of full rank, or else of them all."""
    spec, n, j = design.spec, design.n, _shared_side(design.spec)
    terms, bases = _deterministic(design), [np.eye(d) for d in spec.dims]
    if j is None:
        gaps = design.rows.relations(state, spec).reshape(n, 1, -1)
        return Spreads(gaps @ slowest(regression(gaps, terms[1:], 0, np.ones(n - 1))), (bases[0], bases[1]), None)
    beta = unpack(state, spec).sides[1 - j].beta
    gaps = np.moveaxis(design.rows.blocks[:, -2], 1 + j, 1) @ beta
    turn = slowest(regression(gaps, terms[1:], 0, np.ones(n - 1)))
    # The null is that this combination alone is spurious, so the search that found it had the others set aside.
    bases[1 - j] = np.column_stack([beta @ turn, complement(beta)])
    return Spreads(gaps @ turn, (bases[0], bases[1]), j)


def _known_spreads(design: Design, vectors: list[Array | None]) -> Spreads:
    """The series with these standardised weights on the rows, the columns or both."""
    first, second = (np.eye(d) if v is None else v for v, d in zip(vectors, design.spec.dims, strict=True))
    series = (first.T @ design.rows.blocks[:, -2] @ second).reshape(design.n, -1)
    return Spreads(series, (first, second), 0 if vectors[0] is None else 1)


class _NoRelation:
    """The fitted model without its relations: its errors, their weights, and panels that are built from them."""

    def __init__(self, design: Design, state: Array) -> None:
        self.design, self.spec = design, replace(design.spec, ranks=(0, 0))
        state = Moments(self.spec, design.moments.rows, design.n).with_free(with_ranks(state, design.spec, self.spec))
        self.errors, self.factors = design.rows.residuals(state, self.spec), unpack(state, self.spec)
        # Lags that were fitted beside the relations can be explosive without them.
        self.stable = is_integrated(largest_root(design.at_ranks((0, 0)).parameters(state)))

    def weights(self, errors: Array) -> Array:
        """For the changes between the lagged levels, which do not include the last error."""
        return date_weights(self.factors.roots.whiten(errors))[:-1]

    def regressions(self, detrended: bool, count: int, rng: np.random.Generator) -> Iterator[tuple[Array, int]]:
        """Batches (dates, lags + 2, count, d1, d2) of Dickey-Fuller regressions, with their number of terms."""
        spec, span, (one, two) = self.spec, max(self.design.n // _STEPS, 1), self.factors.sides
        steps, lags = self.design.n // span, spec.diff_lags if span == 1 and self.stable else 0
        # Sums over stretches of dates keep the covariance, and the slow changes in volatility that matter.
        errors = self.errors[: steps * span] * rng.choice([-1.0, 1.0], (steps * span, 1, 1))
        errors = errors.reshape(steps, span, *spec.dims).sum(axis=1)
        drift = span * self.design.rows.blocks[:, -1].mean(axis=0) if spec.has_free_constant else 0.0
        powers = (spec.deterministic != "none") + (detrended or spec.deterministic == "restricted_trend")
        terms, weights = np.vander(np.linspace(-1, 1, steps - 1), powers), self.weights(errors)
        if spec.n_shifts:
            terms = np.hstack([terms, self.design.rows.restricted[span : steps * span : span, -spec.n_shifts :]])
        for batch in batches(count, errors.size * (lags + 2), _NUMBERS_AT_ONCE):
            changes = errors[:, None] * rng.choice([-1.0, 1.0], (steps, batch.stop - batch.start, 1, 1))
            for t, i in product(range(steps), range(lags)):
                if t > i:
                    changes[t] += one.B[i] @ changes[t - 1 - i] @ two.B[i].T
            yield regression(np.cumsum(changes + drift, axis=0) - changes, terms, lags, weights), terms.shape[1]

    def ratios(self, spreads: Spreads, count: int, rng: np.random.Generator) -> Array:
        """The ratios (count, units) of the most stationary-looking spreads in such panels."""
        (first, second), found = spreads.bases, []
        for parts, terms in self.regressions(spreads.detrended, count, rng):
            if spreads.shared is None:
                found.append(lowest_ratios(parts, terms, self.design.spec.open_sides, rng)[:, None])
            else:
                units = np.moveaxis(first.T @ parts @ second, 3 + spreads.shared, 3)
                found.append(dickey_fuller((units @ best_looking(units))[..., 0], terms))
        return np.vstack(found)


def _too_short(design: Design) -> str:
    spec, terms = design.spec, _deterministic(design).shape[1]
    tested = spec.n_relations if _shared_side(spec) is None else 1
    if design.n < 2 * (max(tested, *spec.dims) + terms + spec.n_exog + 2 * spec.diff_lags):
        return f"{design.n} dates are too few for a unit-root test of this model"
    return ""


def _table(design: Design, state: Array, spreads: Spreads, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each of the spreads, and if there are several, a last one for the mean of their ratios."""
    spec, terms = design.spec, _deterministic(design)
    if spreads.detrended:
        terms = np.column_stack([terms, np.linspace(-1, 1, design.n)])
    # A regressor whose effect is later undone makes a random walk seem to revert unless it is controlled for.
    # Controlling for a step or a trend does the same, so the more cautious ratio is taken.
    controls = terms[1:], np.hstack([terms[1:], design.rows.free[:-1, spec.n_free - len(design.units.exog_scale) :]])
    null = _NoRelation(design, state)
    weights = null.weights(null.errors)
    own = np.maximum(
        *(
            dickey_fuller(regression(spreads.series, given, spec.diff_lags, weights), given.shape[1])
            for given in controls
        )
    )
    ratios = np.vstack([own, null.ratios(spreads, count, rng)])
    if len(own) > 1:
        ratios = np.column_stack([ratios, ratios.mean(axis=1)])
    # This quantile is the one that the statistic passes exactly when its p-value does.
    rows = [
        (own, np.quantile(rest, LEVEL, method="weibull"), simulated_tail(-own, -rest))
        for own, rest in zip(ratios[0], ratios[1:].T, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["statistic", "critical_value", "p_value"])
    return table.assign(stationary=table["p_value"] <= LEVEL)


class UnitRootTest(NamedTuple):
    """The verdict, the `table` behind it if the test could be run, and the side whose labels have a line in that."""

    outcome: Outcome
    table: pd.DataFrame | None = None
    shared: int | None = None


def unit_root_test(design: Design, state: Array, count: int, rng: np.random.Generator) -> UnitRootTest:
    """Test that the slowest combination of the relations has a unit root. A small p-value says no.

    The null law is that of the best-looking relation that a search finds among random walks, so it allows
    for the choice of beta by any estimator, and errs on the side of finding a unit root.
    """
    if not design.spec.n_relations:
        return UnitRootTest(Outcome.skipped("the model has no relations"))
    if reason := _too_short(design):
        return UnitRootTest(Outcome.skipped(reason))
    drifting, (design, state) = design.spec.drifting, design.without_drift(state)
    spreads = _fitted_spreads(design, state)._replace(detrended=bool(drifting))
    table = _table(design, state, spreads, count, rng)
    statistic, critical, p_value, _ = table.iloc[-1]
    name = "augmented Dickey-Fuller ratio"
    if spreads.shared is not None:
        alone = table["stationary"].iloc[:-1]
        name = f"mean {name} of {len(alone)} {SIDE_WORDS[spreads.shared]}s, of which {alone.sum()} pass on their own"
    detail = f"{name}; its 5% point, with beta estimated, is {critical:.2f}"
    return UnitRootTest(Outcome(statistic, p_value, detail), table, spreads.shared)


def labelled(table: pd.DataFrame, problem: Problem, shared: int | None) -> pd.DataFrame:
    if shared is None or len(table) == 1:
        return table.set_axis(["relation"])
    return table.set_axis(pd.Index([*problem.labels(shared), "together"], name=SIDES[shared]))


def test_stationarity(record: Draws, *, row: Any = None, col: Any = None, seed: Seed = None) -> pd.DataFrame:
    """Test whether the relation reverts, and in which rows or columns.

    By default it tests the slowest of the fitted relations, and allows for its weights having been estimated.

    Parameters
    ----------
    row, col : dict or array_like, optional
        Known weights to test instead, such as ``row={"r": 1, "lr": -1}``, which gives that spread in each column. With
        both there is one series. This needs no fitted relation, and has more power.
    seed : int or numpy.random.Generator, optional
        The seed for the simulated p-values. The default is the result's own.

    Returns
    -------
    pandas.DataFrame
        The augmented Dickey-Fuller ``statistic``, its 5% ``critical_value``, the ``p_value`` of a unit root, and
        whether the series is shown to be ``stationary``. Where each column, or each row, has the relation, each gets a
        line. A last line, "together", tests their mean ratio. It shows that some revert, not that all do.
    """
    if record.classical is None:
        record.problem.need_stretch("test_stationarity")
    assert record.classical is not None
    warn(stretch_warnings(record.problem, "The stationarity test"))
    record = record.classical
    problem, (design, state) = record.problem, record.problem.design.without_drift(record.estimate.state)
    if reason := _too_short(design):
        raise DataError(reason)
    vectors: list[Array | None] = [None, None]
    for j, given in enumerate((row, col)):
        if given is not None:
            vectors[j] = weights = design.standardised(as_columns(problem, j, given, SIDES[j]), j)
            if weights.shape[1] != 1 or not weights.any():
                raise SpecificationError(f"{SIDES[j]} must be one set of weights, and not all zero")
    if row is None and col is None and not design.spec.n_relations:
        raise SpecificationError("at ranks (0, 0) there is no fitted relation to test. Give weights as row or col")
    with single_threaded():
        spreads = _fitted_spreads(design, state) if row is None and col is None else _known_spreads(design, vectors)
        drifting = list(problem.spec.drifting)
        spreads = spreads._replace(detrended=bool(drifting and (vectors[0] is None or vectors[0][drifting].any())))
        table = _table(design, state, spreads, REPLICATES, np.random.default_rng(recordable(seed, record.seed)))
    return labelled(table, problem, spreads.shared)
