"""The errors' law under a set of draws. Topics ask this object, and assume nothing about the errors themselves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.covariance import Roots
from bayes_cmar.core.design import Design
from bayes_cmar.core.granger import largest_root
from bayes_cmar.core.likelihood import pointwise_log_likelihood, whitened_residuals
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import draw_errors
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.core.thinning import batches
from bayes_cmar.errors import SeparabilityWarning
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import check_choice

Covariance = Literal["auto", "kronecker", "unrestricted"]


def residual_pool(fitted: Estimate) -> Array:
    """Centred residuals (n, d1, d2) in the data's units, enlarged for the coefficients that were fitted."""
    spec, residuals = fitted.design.spec, fitted.design.residuals(fitted.state)
    used = spec.n_parameters + 1 - sum(d * (d + 1) // 2 for d in spec.dims)
    return (residuals - residuals.mean(axis=0)) / np.sqrt(1 - used / residuals.size)


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of `design` under each of `states` (n, size).

    With a `pool` of residuals, future errors are whole matrices drawn from it, and not from the model.
    """

    design: Design
    states: Array
    pool: Array | None = None

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, index: slice | Array) -> "Errors":
        return replace(self, states=self.states[index])

    def spaced(self, count: int) -> "Errors":
        """Exactly `count` evenly spaced draws, with repeats if there are fewer."""
        return self[np.arange(count) * len(self) // count]

    def thinned(self, count: int) -> "Errors":
        return self.spaced(min(count, len(self)))

    def batches(self, numbers_each: int) -> Iterator["Errors"]:
        return (self[part] for part in batches(len(self), numbers_each))

    def each(self) -> Iterator["Errors"]:
        return (self[i : i + 1] for i in range(len(self)))

    def as_chosen(self, covariance: Covariance, fitted: Estimate) -> "Errors":
        """These errors, or the residuals of `fitted` if those are asked for or the data reject the covariance."""
        check_choice("covariance", covariance, Covariance)
        rejected = fitted.separability.rejected
        if covariance == "kronecker" and rejected:
            message = "the shocks have the Kronecker covariance, which these data reject"
            warn([SeparabilityWarning(f"{message}, so they may misstate which cells move together")])
        resample = rejected if covariance == "auto" else covariance == "unrestricted"
        return replace(self, pool=residual_pool(fitted)) if resample else self

    @property
    def covariance_name(self) -> str:
        return "kronecker" if self.pool is None else "unrestricted"

    @cached_property
    def parameters(self) -> Parameters:
        return self.design.parameters(self.states)

    def largest_roots(self) -> Array:
        """Each draw's largest stable root, computed a few at a time."""
        spec = self.design.spec
        return np.concatenate(
            [largest_root(part.parameters) for part in self.batches((spec.diff_lags * spec.n_cells) ** 2)]
        )

    @property
    def _roots(self) -> Roots:
        return unpack(self.states, self.design.spec).roots

    def whitened(self) -> Array:
        """The residuals (n, dates, d1, d2), made independent standard normal if the model is right.

        Each entry is the error of its cell given that date's later cells, read row by row.
        """
        return whitened_residuals(self.states, self.design.spec, self.design.rows)

    def log_densities(self, later: Rows | None = None) -> Array:
        """Each date's log-density (n, dates) in the data's units: the sample's dates, or `later` ones that follow."""
        rows = self.design.rows if later is None else later
        return pointwise_log_likelihood(self.states, self.design.spec, rows) + self.design.log_jacobian

    def replicates(self, rng: np.random.Generator) -> Array:
        """New errors (n, dates, d1, d2) for the sample's dates, in standardised units."""
        return self._roots.colour(rng.standard_normal((len(self), self.design.n, *self.design.spec.dims)))

    def by_cell(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each cell's log-density given those that `whitened` conditions on, and a replicate less its value."""
        one, two = (np.abs(np.diagonal(root, axis1=-2, axis2=-1)) for root in self._roots)
        white, sd = self.whitened(), self.design.units.cell_scales / (one[:, None, :, None] * two[:, None, None, :])
        return -0.5 * (white**2 + np.log(2 * np.pi)) - np.log(sd), sd * (rng.standard_normal(white.shape) - white)

    def future(self, steps: int, rng: np.random.Generator) -> Array:
        """Errors (n, steps, d1, d2) for the dates after the sample, in the data's units."""
        if self.pool is not None:
            return self.pool[rng.integers(len(self.pool), size=(len(self), steps))]
        return draw_errors(self.parameters, steps, rng)
