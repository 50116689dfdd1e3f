"""The result of `Fit.wald_region`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bayes_cmar.core.chart import complement
from bayes_cmar.core.spec import Array
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.vectors import as_columns
from bayes_cmar.errors import SpecificationError


@dataclass(frozen=True, eq=False)
class WaldRegion:
    """A confidence region for a whole cointegration space: those with a Wald statistic up to `critical`."""

    prob: float
    df: int
    critical: float
    _problem: Problem
    _side: int
    _centre: Array
    _covariance: Array

    def statistic(self, beta: Any) -> float:
        """The Wald statistic of the space that the columns of `beta` (d, r) span, in the data's units.

        As in `Fit.test_vector`, weights with labels are matched by them.
        """
        basis = as_columns(self._problem, self._side, beta, "beta")
        if basis.shape != self._centre.shape:
            raise SpecificationError(f"beta must have shape {self._centre.shape}, not {basis.shape}")
        basis = self._problem.design.standardised(basis, self._side)
        try:
            z = (complement(self._centre).T @ basis @ np.linalg.inv(self._centre.T @ basis)).ravel()
        except np.linalg.LinAlgError:
            return np.inf
        return float(z @ np.linalg.solve(self._covariance, z))

    def p_value(self, beta: Any) -> float:
        return float(chdtrc(self.df, self.statistic(beta)))

    def contains(self, beta: Any) -> bool:
        return self.statistic(beta) <= self.critical

    def __repr__(self) -> str:
        return f"<WaldRegion at level {self.prob}: χ² on {self.df} degrees of freedom up to {self.critical:.2f}>"
