"""Tests of the model's mean, which hold their size under any covariance, tails and volatility."""

import numpy as np

from bayes_cmar.classical.outcome import Outcome, skewed_tail
from bayes_cmar.classical.tangent import Tangent, partialler, pseudo_inverse_root
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack

_BLOCK, _SKEWNESS_DATES = 500, 600


class OmittedRegressors:
    """Score tests of whether other regressors predict the residuals of `state`.

    The statistic is ‖Σ_t x_t z_t'‖², after the model's own directions are projected out of the whitened
    residuals z. That is a sum of G[s, t] over pairs of dates, and flipping each date's sign at random gives
    its null law under any covariance and volatility. The first three cumulants of that law are
    tr G, 2 tr G₀² and 8 tr G₀³, with G₀ off the diagonal, so no matrix of order (d1·d2)² is inverted.
    """

    def __init__(self, design: Design, state: Array) -> None:
        self.design, self.state, spec, rows = design, state, design.spec, design.rows
        self.partial = partialler(rows.free)
        self.errors = self.partial(whitened_residuals(state, spec, rows))
        self.tangent = Tangent.of(state, spec, rows).mapped(self.partial)
        root = pseudo_inverse_root(self.tangent.information())
        scores = self.tangent.scores(self.errors) @ root
        # What each date's residual adds to a Gauss-Newton step.
        self.steps = scores @ root.T
        # Fitting shrinks the residuals most on rough dates, which carry most of the statistic's variance.
        sizes = (self.errors**2).sum(axis=(1, 2)) + np.finfo(float).tiny
        leverage = (scores**2).sum(axis=1) / sizes + rows.leverage
        self.inflation = np.maximum(1 - leverage, 0.1) ** -0.5

    def test(self, x: Array, detail: str) -> Outcome:
        """The standard score for regressors `x` (n, q), from which the free terms have been removed."""
        n, steps = len(x), self.steps
        z = self.errors.reshape(n, -1)
        seen = self.tangent.mapped(lambda U: np.tensordot(x.T, U, 1))
        fitted = seen.mapped(lambda U: np.tensordot(x, U, 1))
        pulls = fitted.scores(self.errors) - steps @ seen.information() / 2

        total = ((x.T @ z) ** 2).sum() - 2 * steps.sum(axis=0) @ pulls.sum(axis=0)
        z, steps, pulls = (part * self.inflation[:, None] for part in (z, steps, pulls))

        def kernel(s: slice, t: slice) -> Array:
            return (x[s] @ x[t].T) * (z[s] @ z[t].T) - steps[s] @ pulls[t].T - pulls[s] @ steps[t].T

        trace = squares = 0.0
        for start in range(0, n, _BLOCK):
            block = kernel(slice(start, start + _BLOCK), slice(start, None))
            trace, squares = trace + np.trace(block), squares + 2 * (np.triu(block, 1) ** 2).sum()
        some = slice(None, None, -(-n // _SKEWNESS_DATES))
        G = kernel(some, some)
        np.fill_diagonal(G, 0.0)
        skewness = 8 * np.vdot(G @ G, G) / (2 * np.vdot(G, G)) ** 1.5
        score = float((total - trace) / np.sqrt(2 * squares))
        return Outcome(score, skewed_tail(score, skewness), detail)

    def autocorrelation(self) -> Outcome:
        """Do the last few residuals of any cells predict this one? It looks past the model's lags."""
        spec, n = self.design.spec, self.design.n
        lags = min(spec.diff_lags + int(np.clip(n // (4 * spec.n_cells), 1, 4)), n // 4)
        z = self.errors.reshape(n, -1)
        x = np.hstack([np.pad(z[:-lag], ((lag, 0), (0, 0))) for lag in range(1, lags + 1)])
        return self.test(self.partial(x), f"robust portmanteau on {lags} lag(s), as a standard score")

    def short_run(self) -> Outcome:
        """Would the vector model's free loadings and lag coefficients fit better than Kronecker products?"""
        spec, rows, n = self.design.spec, self.design.rows, self.design.n
        if min(spec.dims) == 1:
            return Outcome.skipped("with one row or column, the model is the vector model")
        if not spec.diff_lags + spec.n_relations:
            return Outcome.skipped("the model has no lags and no loadings")
        gaps = self.partial(rows.relations(self.state, spec).reshape(n, -1))
        lags = self.partial(unpack(self.state, spec).roots.whiten(rows.blocks[:, :-2]).reshape(n, -1))
        x = np.hstack([gaps @ pseudo_inverse_root(gaps.T @ gaps), lags / np.linalg.norm(lags, axis=0)])
        return self.test(x, "robust score test of free loadings and lag coefficients, as a standard score")
