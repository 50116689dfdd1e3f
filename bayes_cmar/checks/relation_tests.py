"""Tests on the fitted relations, with simulated null laws: are they stationary, and of Kronecker form?"""

import numpy as np

from bayes_cmar.classical.bootstrap import resample
from bayes_cmar.classical.outcome import Outcome, sequential_tail, simulated_tail
from bayes_cmar.classical.tangent import Tangent, Term, partialler, pseudo_inverse_root
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.core.thinning import batches

# Longer samples are summed into this many steps, by which the null law has settled.
_STEPS = 300
# With fewer starts the search among random walks is weaker than the estimator's, and too many relations pass.
_STARTS, _SWEEPS = 4, 8
_EXCEEDANCES = 15
_NUMBERS_AT_ONCE = 2_000_000


def dickey_fuller(y: Array, terms: Array, lags: int) -> Array:
    """The t ratio of y_{t-1} in the regression of Δy_t on it, `lags` of Δy and `terms` (n, q).

    `y` is (n + 1, series). Only one series can have lags.
    """
    changes = np.diff(y, axis=0)
    others = np.hstack([terms[lags:], *(changes[lags - i : -i] for i in range(1, lags + 1))])
    partial = partialler(others)
    level, change = partial(y[lags:-1]), partial(changes[lags:])
    r = (level * change).sum(axis=0) / np.sqrt((level**2).sum(axis=0) * (change**2).sum(axis=0))
    return r * np.sqrt((len(level) - others.shape[1] - 1) / (1 - r**2))


def _by_reversion(y: Array) -> Array:
    """Combinations (..., m, m) of the series `y` (..., n, m), from the slowest to revert to the fastest."""
    levels = y[..., :-1, :]
    gram = levels.mT @ levels
    pull, root = gram - levels.mT @ y[..., 1:, :], np.linalg.inv(np.linalg.cholesky(gram))
    return root.mT @ np.linalg.eigh(root @ (pull + pull.mT) @ root.mT).eigenvectors


def _most_reverting(walks: Array, sides: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A series b1' W_t b2 that reverts fast, for each of `walks` (count, n, d1, d2), from a random start.

    A side that is not among `sides` keeps its first entry.
    """
    count, n, *dims = walks.shape
    flat = [np.ascontiguousarray(walks.mT if j else walks).reshape(count, -1, dims[1 - j]) for j in (0, 1)]
    vectors = [rng.standard_normal((count, d, 1)) if j in sides else np.eye(d, 1) for j, d in enumerate(dims)]
    for j in sides * (_SWEEPS if len(sides) == 2 else 1):
        vectors[j] = _by_reversion((flat[j] @ vectors[1 - j]).reshape(count, n, -1))[..., -1:]
    return ((flat[0] @ vectors[1]).reshape(count, n, -1) @ vectors[0])[..., 0]


def _deterministic(design: Design) -> Array:
    rows, spec = design.rows, design.spec
    terms = rows.free[:, : spec.n_free - spec.n_exog]
    return np.column_stack([terms, rows.restricted]) if spec.n_restricted else terms


def _unit_root_law(design: Design, state: Array, count: int, rng: np.random.Generator) -> Array:
    """Dickey-Fuller ratios of the most stationary-looking relation in random walks made of the residuals."""
    spec, n = design.spec, design.n
    errors = design.rows.residuals(state, spec)
    span = max(n // _STEPS, 1)
    steps = n // span
    # Sums over stretches of dates keep the covariance, and the slow changes in volatility that matter.
    errors = errors[: steps * span] * rng.choice([-1.0, 1.0], (steps * span, 1, 1))
    errors = errors.reshape(steps, span, *spec.dims).sum(axis=1)
    drift = span * design.rows.blocks[:, -1].mean(axis=0) if spec.has_free_constant else 0.0
    powers = (spec.deterministic != "none") + (spec.deterministic == "restricted_trend")
    terms = np.vander(np.linspace(-1, 1, steps), powers)
    partial, ratios = partialler(terms), []
    for batch in batches(count, errors.size, _NUMBERS_AT_ONCE):
        signs = rng.choice([-1.0, 1.0], (steps, batch.stop - batch.start, 1, 1))
        walks = partial(np.cumsum(errors[:, None] * signs + drift, axis=0))
        found = (_most_reverting(walks.swapaxes(0, 1), spec.open_sides, rng) for _ in range(_STARTS))
        ratios.append(np.min([dickey_fuller(y.T, terms[1:], 0) for y in found], axis=0))
    return np.concatenate(ratios)


def unit_root_test(design: Design, state: Array, count: int, rng: np.random.Generator) -> Outcome:
    """Test that the slowest combination of the relations has a unit root. A small p-value says no.

    The null law is that of the best-looking relation that a search finds among random walks, so it allows
    for the choice of beta by any estimator, and errs on the side of finding a unit root.
    """
    spec, n = design.spec, design.n
    if not spec.n_relations:
        return Outcome.skipped("the model has no relations")
    terms, lags = _deterministic(design), spec.diff_lags
    if n < 2 * (max(spec.n_relations, *spec.dims) + terms.shape[1] + spec.n_exog + 2 * lags):
        return Outcome.skipped(f"{n} dates are too few for a unit-root test of this model")
    gaps = partialler(terms)(design.rows.relations(state, spec).reshape(n, -1))
    slowest, exog = gaps @ _by_reversion(gaps)[:, :1], design.rows.free[:-1, spec.n_free - spec.n_exog :]
    # A regressor whose effect is later undone makes a random walk seem to revert unless it is controlled for.
    # Controlling for a step or a trend does the same, so the more cautious ratio is taken.
    controls = terms[1:], np.hstack([terms[1:], exog])
    statistic = max(float(dickey_fuller(slowest, given, lags)[0]) for given in controls)
    law = _unit_root_law(design, state, count, rng)
    detail = f"augmented Dickey-Fuller ratio; its 5% point, with beta estimated, is {np.quantile(law, 0.05):.2f}"
    return Outcome(statistic, simulated_tail(-statistic, -law), detail)


def _long_run_score(design: Design, state: Array) -> float:
    """What free relations explain of the errors along alpha, beyond what Kronecker ones do."""
    spec, rows, n = design.spec, design.rows, design.n
    sides, _, _, roots = unpack(state, spec)
    bases, links = zip(*(np.linalg.qr(roots[j].T @ sides[j].alpha) for j in (0, 1)), strict=True)
    partial = partialler(np.column_stack([rows.free, rows.restricted]) if spec.n_restricted else rows.free)
    errors = partial((roots.rows @ bases[0]).T @ rows.residuals(state, spec) @ (roots.cols @ bases[1]))
    levels = partial(rows.blocks[:, -2])
    tangent = Tangent(
        [
            Term(j, np.eye(spec.ranks[j]), (levels.mT if j else levels) @ (sides[1 - j].beta @ links[1 - j].T))
            for j in (0, 1)
        ]
    )
    levels = levels.reshape(n, -1)
    free = pseudo_inverse_root(levels.T @ levels).T @ (levels.T @ errors.reshape(n, -1))
    kronecker = tangent.scores(errors).sum(axis=0) @ pseudo_inverse_root(tangent.information())
    return float(((free**2).sum() - (kronecker**2).sum()) / (errors**2).mean())


def long_run_test(design: Design, state: Array, count: int, rng: np.random.Generator) -> Outcome:
    """A score test of beta = beta2 ⊗ beta1 against the vector model's free beta of the same rank.

    Its chi-squared limit is approached slowly, so the p-value is from a recursive wild bootstrap. The
    statistic ignores small changes in the Kronecker relations, so replicates need not be fitted.
    """
    spec = design.spec
    if min(spec.dims) == 1 or not spec.open_sides:
        return Outcome.skipped("at these dimensions and ranks every space has Kronecker form")
    if design.n < 2 * (spec.n_cells + spec.n_free):
        return Outcome.skipped(
            f"free relations among {spec.n_cells} series need {2 * (spec.n_cells + spec.n_free)} dates"
        )
    if not design.parameters(state).is_i1:
        return Outcome.skipped("the fitted system is not I(1)")
    statistic = _long_run_score(design, state)
    replicates = (_long_run_score(resample(design, state, "wild", rng), state) for _ in range(count))
    detail = "score test of free relations, by the wild bootstrap"
    return Outcome(statistic, sequential_tail(statistic, replicates, _EXCEEDANCES)[0], detail)
