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
    """A confidence region for a whole cointegration space, from `Fit.wald_region`.

    It holds the spaces whose Wald statistic is at most `critical`.

    Attributes
    ----------
    prob : float
        The probability of the region.
    df : int
        The degrees of freedom of the statistic's chi-squared law.
    critical : float
        The largest statistic inside the region.
    """

    prob: float
    df: int
    critical: float
    _problem: Problem
    _side: int
    _centre: Array
    _covariance: Array

    def statistic(self, beta: Any) -> float:
        """Compute the Wald statistic of a proposed space.

        Parameters
        ----------
        beta : dict, list of dict or array_like
            Vectors (d, r) that span the space, in the data's units. Weights with labels are matched by them, as in
            `Fit.test_vector`.

        Returns
        -------
        float
            The statistic, which grows with the distance from the estimated space.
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
        """Test whether a proposed space is the true one.

        Parameters
        ----------
        beta : dict, list of dict or array_like
            Vectors (d, r) that span the space, in the data's units. Weights with labels are matched by them, as in
            `Fit.test_vector`.

        Returns
        -------
        float
            The chi-squared p-value of its Wald statistic.
        """
        return float(chdtrc(self.df, self.statistic(beta)))

    def contains(self, beta: Any) -> bool:
        """Say whether a proposed space is inside the region.

        Parameters
        ----------
        beta : dict, list of dict or array_like
            Vectors (d, r) that span the space, in the data's units. Weights with labels are matched by them, as in
            `Fit.test_vector`.

        Returns
        -------
        bool
            True if its Wald statistic is at most `critical`.
        """
        return self.statistic(beta) <= self.critical

    def __repr__(self) -> str:
        return f"<WaldRegion at level {self.prob}: χ² on {self.df} degrees of freedom up to {self.critical:.2f}>"
