"""The maximum-likelihood and least-squares estimates of a design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bayes_cmar.classical.restricted_search import restricted_maximum
from bayes_cmar.classical.search import RIVAL_GAP, Peak, Search, refine, rough_maximum, search
from bayes_cmar.classical.separability import Separability, separability_test
from bayes_cmar.classical.starts import identity_start
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import whitened_residuals
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify, unpack
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.seeds import Seed
from bayes_cmar.support.threads import single_threaded

Method = Literal["mle", "lse"]


def kronecker_covariance(errors: Array, n: int) -> tuple[Array, Array]:
    """The precision roots of the Kronecker covariance that best fits `errors`, which stand for n dates."""
    roots = [np.eye(d) for d in errors.shape[1:]]
    for _ in range(500):
        before = roots[0]
        for j in (0, 1):
            whitened = (errors.mT if j else errors) @ roots[1 - j]
            scatter = np.tensordot(whitened, whitened, ([0, 2], [0, 2])) / (n * len(roots[1 - j]))
            roots[j] = np.linalg.cholesky(np.linalg.inv(scatter))
        if np.abs(roots[0] - before).max() < 1e-9 * np.abs(before).max():
            break
    return roots[0], roots[1]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of a search. Its peaks hold the estimator's own weights in place of a covariance."""

    design: Design
    method: Method
    search: Search

    @property
    def best(self) -> Peak:
        return self.search.peaks[0]

    def complete(self, peak: Peak) -> Array:
        """A peak's state with its free coefficients and a fitted covariance."""
        moments, spec = self.design.moments, self.design.spec
        state = moments.with_free(peak.state)
        if self.method == "lse":
            roots = kronecker_covariance(moments.partialled.residuals(state, spec), moments.n)
            unpack(state, spec).roots.assign(roots)
        state = identify(state, spec)
        for side, rule in zip(unpack(state, spec).sides, self.design.restrictions or (), strict=False):
            # An excluded weight is reported as 0, not as rounding error.
            side.beta[~rule.beta.any(axis=1)] = side.alpha[~rule.alpha.any(axis=1)] = 0.0
        return state

    def repeated(self, design: Design, rng: np.random.Generator) -> "Estimate":
        """The same estimator on a replicate's `design`. A restricted search is slow, so it gets one batch of starts."""
        if design.restrictions is None:
            return estimate(design, self.method, seed=rng, extra=[self.state])
        top, state = rough_maximum(design.moments, rng, 2, [self.state])
        free = Search([Peak(state, top)], 2, True)
        return Estimate(
            design, "mle", restricted_maximum(design.moments, free, design.restrictions, rng, [self.state], 1)
        )

    def restricted(
        self, restrictions: Restrictions, rng: np.random.Generator, extra: Sequence[Array] = ()
    ) -> "Estimate":
        """The MLE of the same design under `restrictions`, for which this one supplies starts."""
        found = restricted_maximum(self.design.moments, self.search, restrictions, rng, extra)
        return Estimate(replace(self.design, restrictions=restrictions), "mle", found)

    @cached_property
    def state(self) -> Array:
        return self.complete(self.best)

    @cached_property
    def peaks(self) -> list[Peak]:
        """The distinct peaks, with all that could matter polished."""
        if self.design.restrictions is not None:
            return self.search.peaks
        with single_threaded():
            return refine(self.search.peaks, self.design.moments, self.method == "mle", 2 * RIVAL_GAP)

    @property
    def log_likelihood(self) -> float:
        return self.design.log_likelihood(self.state)

    @cached_property
    def separability(self) -> Separability:
        """The test of the Kronecker covariance on the residuals."""
        with single_threaded():
            return separability_test(whitened_residuals(self.state, self.design.spec, self.design.rows))

    def criteria(self) -> dict[str, float]:
        """AIC, BIC and Hannan-Quinn. The sample size is the number of dates in the likelihood."""
        n, count, deviance = self.design.n, self.design.spec.n_parameters, -2 * self.log_likelihood
        penalties = {"aic": 2.0, "bic": np.log(n), "hq": 2 * np.log(np.log(n))}
        return {name: float(deviance + count * penalty) for name, penalty in penalties.items()}


def estimate(
    design: Design,
    method: Method = "mle",
    *,
    seed: Seed = None,
    starts: int | None = None,
    extra: Sequence[Array] = (),
    cores: int = 1,
) -> Estimate:
    """Search for the estimate. `starts` fixes their number, and `extra` holds states to try first."""
    spec = design.spec
    assert not design.missing.size, "the estimators need complete data"
    if method == "lse":
        spec.refuse("least squares", ("restrictions", "drift"), "Use fit_mle")
    if starts is not None:
        check_count("starts", starts, 1)
    with single_threaded():
        moments = design.moments
        changes = moments.partialled.blocks[:, -1]
        if method == "mle":
            roots = (np.eye(spec.dims[0]), np.eye(spec.dims[1]))
        else:
            # Least squares in the data's units, scaled so that tolerances mean what they do for the MLE.
            size = np.sqrt(((changes * design.units.cell_scales) ** 2).sum() / (moments.n * spec.n_cells))
            roots = (np.diag(design.units.scales[0]) / size, np.diag(design.units.scales[1]))
        rng, base = np.random.default_rng(seed), identity_start(spec, roots)
        extra = [state.copy() for state in extra]
        for state in extra if method == "lse" else ():
            unpack(state, spec).roots.assign(roots)
        found = search(moments, base, method == "mle", rng, n_starts=starts, extra=extra, cores=cores)
        if design.restrictions is None:
            return Estimate(design, method, found)  # A copy of the design would compute its moments again.
        return Estimate(replace(design, restrictions=None), method, found).restricted(design.restrictions, rng, extra)
