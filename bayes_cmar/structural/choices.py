"""The draws and the shocks that a user's arguments choose, for responses and decompositions."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from bayes_cmar.bayes.noise.errors import Covariance, Errors
from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.core.thinning import check_size
from bayes_cmar.data.problem import SIDES, Problem, SideName
from bayes_cmar.data.vectors import positions
from bayes_cmar.draws import BandLaw, Draws, roots_budget
from bayes_cmar.errors import SpecificationError
from bayes_cmar.structural.bands import with_estimate
from bayes_cmar.structural.shocks import FullShocks, KroneckerShocks, Orders, Shocked, ShockKind, Shocks
from bayes_cmar.structural.signs import Identified, Signs, identify_by_signs
from bayes_cmar.support.arguments import as_list, check_choice, check_probability

type Order = Mapping[SideName, Sequence[str]] | None
# With fewer residuals than this for each series, their covariance is too near singular to use.
_DATES_A_SERIES = 2


def orders_of(problem: Problem, kind: ShockKind, order: Order) -> Orders:
    if order is not None and kind != "orthogonalised":
        raise SpecificationError(f"{kind} shocks have no ordering; order needs kind='orthogonalised'")
    if order is not None and (not isinstance(order, Mapping) or set(order) - set(SIDES)):
        raise SpecificationError(f"order must be a dict with the key 'row', 'col' or both, not {order!r}")
    first, second = (positions(problem, j, (order or {}).get(side)) for j, side in enumerate(SIDES))
    for j, found in enumerate((first, second)):
        if missing := [label for i, label in enumerate(problem.labels(j)) if i not in found]:
            raise SpecificationError(f"order must name every {SIDE_WORDS[j]}, but lacks {missing}")
    return first, second


def shocks_of(
    record: Draws, errors: Errors, kind: ShockKind, order: Order, covariance: Covariance
) -> tuple[Shocks, dict[str, str]]:
    """The shocks that go with `errors`, of which a fit's first is its estimate, and their attrs."""
    check_choice("kind", kind, ShockKind)
    check_choice("covariance", covariance, Covariance)
    design, orders = record.problem.design, orders_of(record.problem, kind, order)
    Sigmas = (errors.parameters.Sigma1, errors.parameters.Sigma2 * errors.mean_size[:, None, None])
    if kind == "unit":
        return KroneckerShocks(Sigmas, kind, orders), {"kind": kind}
    full = errors.noise.covariance == "full"
    if not full and design.n < (needed := _DATES_A_SERIES * design.spec.n_cells):
        if covariance == "unrestricted":
            raise SpecificationError(f"an unrestricted covariance needs {needed} residuals, not {design.n}")
        covariance = "kronecker"
    errors = errors.as_chosen(covariance, record.estimate)
    facts = {"kind": kind, "covariance": errors.covariance_name}
    if full:
        return FullShocks(
            errors.full_covariance * errors.mean_size[:, None, None], design.spec.dims, kind, orders
        ), facts
    if errors.pool is None:
        return KroneckerShocks(Sigmas, kind, orders), facts
    # The Bayesian bootstrap: each draw weights the residuals at random.
    weights = np.random.default_rng([record.seed, 102]).dirichlet(np.ones(design.n), len(errors))
    if record.is_point:
        weights[0] = 1 / design.n
    flat = errors.pool.reshape(design.n, -1)
    return FullShocks(np.array([flat.T * own @ flat for own in weights]), design.spec.dims, kind, orders), facts


def response_draws(record: Draws, steps: int, prob: float, law: BandLaw) -> tuple[Errors, str]:
    """Thinned draws, headed as by `with_estimate`, and the name of their law."""
    check_probability("prob", prob)
    spec, drawn = record.problem.spec, record.under(law)
    errors = with_estimate(drawn, drawn.errors.thinned(roots_budget(spec)))
    check_size(len(errors), steps, spec.n_cells)
    return errors, drawn.source


def shocked(problem: Problem, row: str | None, col: str | None) -> tuple[Shocked, str]:
    """The shocked positions, and their description."""
    if row is None and col is None:
        raise SpecificationError("say what is shocked: row= for a row, col= for a column, or both for a cell")
    i, j = (None if label is None else problem.position(s, label) for s, label in enumerate((row, col)))
    words = f"row {row}" if col is None else f"column {col}" if row is None else f"cell ({row}, {col})"
    return (i, j), words


def with_size(impacts: Array, target: Shocked, size: float | None) -> Array:
    """`impacts` (n, d1, d2), scaled so that the shocked cells rise by `size` on average."""
    if size is None:
        return impacts
    if not isinstance(size, Real) or not 0 < abs(size) < np.inf:
        raise SpecificationError(f"size must be a number other than zero, in the data's units, not {size!r}")
    own = (
        impacts[(slice(None), *(slice(None) if i is None else i for i in target))]
        .reshape(len(impacts), -1)
        .mean(axis=1)
    )
    if (own > 0).any() and (own <= 0).any():
        raise SpecificationError("a shock can have a size only in a cell whose sign on impact is among its signs")
    return impacts * (size / own)[:, None, None]


def check_horizons(signs: Signs, horizons: Any) -> None:
    if signs is None and as_list(horizons) != [0]:
        raise SpecificationError("horizons say when the signs hold, so they need signs")


def signed_shocks(
    record: Draws, errors: Errors, covariance: Covariance, signs: Signs, horizons: Any
) -> tuple[Identified, Array, dict]:
    """The shocks with these `signs` under `errors`, the covariance of each of those draws, and the attrs."""
    shocks, facts = shocks_of(record, errors, "generalised", None, covariance)
    rng, Sigma = np.random.default_rng([record.seed, 103]), shocks.dense.Sigma
    found = identify_by_signs(record.problem, errors.parameters, Sigma, signs, horizons, rng)
    return found, Sigma, facts | {"kind": "sign-identified", "accepted": found.accepted}
