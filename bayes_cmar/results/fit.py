"""The result of maximum likelihood or least squares."""

from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayes_cmar.checks import doubts
from bayes_cmar.classical.estimate import Method
from bayes_cmar.classical.laws import Law
from bayes_cmar.core.granger import Granger, granger
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.data import quantities
from bayes_cmar.display.summary import Summary
from bayes_cmar.display.wording import describe_model
from bayes_cmar.errors import CMARWarning
from bayes_cmar.relations import intervals, laws, peaks
from bayes_cmar.relations.adjustment import relation_series
from bayes_cmar.results import storage
from bayes_cmar.results.result import Result, delegated
from bayes_cmar.results.summaries import fit_summary
from bayes_cmar.support.files import PathLike


def _quantity(name: str) -> Any:
    return property(lambda fit: fit.estimates[name].copy(), doc=f"The estimate of {name}, in the data's units.")


class Fit(Result):
    """A frequentist fit, from `CMAR.fit_mle` or `CMAR.fit_lse`.

    Start with `summary` or `equations`. Each estimate is also an `xarray.DataArray` in the data's units:

    - `beta1` (row, relation1) and `beta2` (col, relation2) are the weights of the relations.
    - `alpha1` and `alpha2` are the loadings, which say who adjusts. They have the same dims.
    - `projector1` and `projector2` are beta beta', which does not depend on how the relations are normalised.
    - `A1` and `A2` are alpha beta'.
    - `B1` and `B2` are the coefficients of the lagged differences, along ``lag``.
    - `D` (row, col) is the constant.
    - `Sigma1` and `Sigma2` are the errors' row and column covariances.

    Notes
    -----
    Each beta is orthonormal, ‖A1‖ = ‖B_i1‖ = 1 and trace Sigma1 = d1. For least squares, Sigma1, Sigma2 and the
    log-likelihood belong to the Kronecker covariance that best fits its residuals.
    """

    beta1, beta2 = _quantity("beta1"), _quantity("beta2")
    alpha1, alpha2 = _quantity("alpha1"), _quantity("alpha2")
    projector1, projector2 = _quantity("projector1"), _quantity("projector2")
    A1, A2, B1, B2 = _quantity("A1"), _quantity("A2"), _quantity("B1"), _quantity("B2")
    D, Sigma1, Sigma2 = _quantity("D"), _quantity("Sigma1"), _quantity("Sigma2")

    draws = delegated(laws.law_draws)
    interval = delegated(laws.interval)
    standard_error = delegated(laws.standard_error)
    wald_region = delegated(laws.wald_region)
    limit_errors = delegated(laws.limit_errors)

    @property
    def method(self) -> Method:
        """The estimator: "mle" or "lse"."""
        return self._record.estimate.method

    @cached_property
    def estimates(self) -> xr.Dataset:
        """Every estimate, with ``rho``, ``trend``, ``drift``, ``seasonal`` and ``exog`` where the model has them."""
        return quantities.labelled(self._problem, self._record.estimate.state)

    def estimate(self, name: str, *, c: Any = None) -> xr.DataArray:
        """Get one estimate by name.

        Parameters
        ----------
        name : str
            A variable of `estimates`, or "Pi" (A2 ⊗ A1) or "Gamma" (B2 ⊗ B1).
        c : array_like or list of str, optional
            For a beta, normalises it so that c' beta = I. Give a (d, r) matrix, or r labels.

        Returns
        -------
        xarray.DataArray
            The estimate, in the data's units.
        """
        return intervals.select(self._problem, self.estimates, name, c).copy()

    @property
    def parameters(self) -> Parameters:
        """The estimates as plain arrays, ready for `simulate`."""
        return self._problem.design.parameters(self._record.estimate.state)

    @cached_property
    def log_likelihood(self) -> float:
        """The full Gaussian log-likelihood in the data's units, given the first k + 1 dates."""
        return self._record.estimate.log_likelihood

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, which the information criteria charge for."""
        return self._problem.spec.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return self._record.estimate.criteria()["aic"]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of fitted dates as the sample size. Lower is better."""
        return self._record.estimate.criteria()["bic"]

    @property
    def hq(self) -> float:
        """The Hannan-Quinn criterion, with the number of fitted dates as the sample size. Lower is better."""
        return self._record.estimate.criteria()["hq"]

    @property
    def residuals(self) -> xr.DataArray:
        """The residuals (time, row, col) in the data's units, at all but the first k + 1 dates."""
        errors = self._problem.design.residuals(self._record.estimate.state)
        return self._problem.label(errors, ("time", "row", "col"), "residuals", time=self._problem.fitted_time)

    def relations(self) -> xr.DataArray:
        """Compute the value of each relation, beta1' X_t beta2, at every date.

        Returns
        -------
        xarray.DataArray
            The values, with dims (time, relation1, relation2).
        """
        return relation_series(self._problem, self._record.estimate.state, ())

    def granger(self) -> Granger:
        """Split the fitted system into random walks, a drift and a stationary part.

        Returns
        -------
        Granger
            The Granger representation. It exists only if the system is I(1).
        """
        return granger(self.parameters)

    @property
    def converged(self) -> bool:
        """Whether the gradient test was met at a point where the objective is concave."""
        return self._record.estimate.best.converged

    @property
    def convergence(self) -> pd.Series:
        """How the search went. Sweeps and Newton steps are those of one start that reached the top."""
        return peaks.search_facts(self._record)

    @cached_property
    def peaks(self) -> xr.Dataset:
        """The distinct peaks within 30 of the highest, along ``peak``, with every estimate at each.

        ``gap`` is the drop in the objective, and ``starts`` counts the starts that ended there. ``angle1`` and
        ``angle2`` are the largest principal angles to the highest peak's spaces, in degrees.
        """
        return peaks.peak_table(self._record)

    @cached_property
    def warnings(self) -> list[CMARWarning]:
        """The warnings about the data, and those that this fit raised."""
        return self._problem.warnings + doubts.fit_warnings(self._record.estimate)

    def summary(self, prob: float = 0.95, *, law: Law | None = None) -> Summary:
        """Describe the fit in words and tables.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the intervals.
        law : {"conditional", "sandwich", "limit", "residual", "wild"}, optional
            The sampling law, as in `Fit.interval`.

        Returns
        -------
        Summary
            The findings and the estimates, with standard errors and intervals from `law`.
        """
        return fit_summary(self._record, prob, law, self.warnings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit, with its data, to a netCDF file that `load` reads.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool, default False
            Whether an existing file may be replaced.
        """
        storage.save_fit(path, self._record, overwrite)

    def __repr__(self) -> str:
        return f"<{self.method.upper()}, log-likelihood {self.log_likelihood:.3f}. {describe_model(self._problem)}>"
