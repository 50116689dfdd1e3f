"""The test of whether the relations have Kronecker form."""

import numpy as np

from bayes_cmar.classical.bootstrap import resample
from bayes_cmar.classical.outcome import Outcome, sequential_tail
from bayes_cmar.classical.tangent import Tangent, Term, partialler, pseudo_inverse_root
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack

_EXCEEDANCES = 15


def _long_run_score(design: Design, state: Array) -> float:
    """What free relations explain of the errors along alpha, beyond what Kronecker ones do."""
    spec, rows, n = design.spec, design.rows, design.n
    sides, _, _, roots = unpack(state, spec)
    bases, links = zip(*(np.linalg.qr(roots[j].T @ sides[j].alpha) for j in (0, 1)), strict=True)
    partial = partialler(np.hstack([rows.free, rows.restricted]))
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
    if spec.held:
        return Outcome.skipped("it needs unrestricted relations")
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
