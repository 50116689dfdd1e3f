"""The result of Johansen's estimator on vec(X)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.classical.johansen import canonical_analysis, vector_relations
from bayes_cmar.core.kronecker import unvec
from bayes_cmar.data.problem import Problem
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.display.wording import describe_model
from bayes_cmar.errors import SpecificationError
from bayes_cmar.forecasting.vector import VectorLaw, vector_forecast, vector_responses
from bayes_cmar.structural.choices import Order
from bayes_cmar.structural.shocks import ShockKind
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.seeds import Seed


class VectorFit(Summarised):
    """Johansen's fit of the panel as one long vector, from `CMAR.fit_johansen`.

    It puts no Kronecker structure on any coefficient or on the covariance.

    Attributes
    ----------
    rank : int
        The number of relations.
    alpha : xarray.DataArray
        The loadings, with dims (row, col, relation).
    beta : xarray.DataArray
        The relations' orthonormal cell weights, with dims (row, col, relation).
    eigenvalues : numpy.ndarray
        The squared canonical correlations, largest first.
    trace_statistics : numpy.ndarray
        The likelihood ratio of each rank against full rank, from rank 0 on.
    log_likelihood : float
        The Gaussian log-likelihood, in the data's units.
    """

    def __init__(self, problem: Problem, rank: int) -> None:
        design = problem.design.for_vector
        self._problem, self.rank = replace(problem, design=design), check_count("rank", rank, 0)
        if rank > design.spec.n_cells:
            raise SpecificationError(f"the rank of {design.spec.n_cells} series cannot be {rank}")
        analysis = canonical_analysis(design.moments)
        self.alpha, self.beta = (
            problem.label(
                np.moveaxis(unvec(part.T, design.spec.dims), 0, -1),
                ("row", "col", "relation"),
                name,
                relation=np.arange(1, rank + 1),
            )
            for name, part in zip(("alpha", "beta"), vector_relations(design, analysis, rank), strict=True)
        )
        self.eigenvalues, self.trace_statistics = analysis.eigenvalues, analysis.trace_statistics
        self.log_likelihood = analysis.log_likelihood(rank) + design.n * design.log_jacobian

    def forecast(
        self,
        steps: int,
        *,
        exog: Any = None,
        draws: int | None = None,
        shocks: bool = True,
        law: VectorLaw = "conditional",
        seed: Seed = None,
    ) -> xr.DataArray:
        """Simulate future levels, as `Fit.forecast` does.

        The errors are Gaussian with an unrestricted covariance.

        Parameters
        ----------
        steps : int
            The number of dates after the last.
        exog : array_like, optional
            The regressors at those dates, (steps, n), if the model has any.
        draws : int, optional
            The number of paths. The default is 4000, or one if nothing is random.
        shocks : bool, default True
            Whether to draw future errors. If not, they are zero.
        law : {"conditional", "plug-in"}, default "conditional"
            The "conditional" law draws every coefficient of the mean, beta included. "plug-in" holds them at the
            estimate.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. Give one to make the call repeatable.

        Returns
        -------
        xarray.DataArray
            The paths, with dims (chain, draw, time, row, col).
        """
        return vector_forecast(self._problem, self.rank, steps, exog, draws, shocks, law, seed)

    def impulse_response(
        self,
        steps: int,
        *,
        row: str | None = None,
        col: str | None = None,
        size: float | None = None,
        kind: ShockKind = "generalised",
        order: Order = None,
        prob: float = 0.95,
        law: VectorLaw = "conditional",
        seed: Seed = None,
    ) -> xr.Dataset:
        """Trace the response of every level to one shock, as `Fit.impulse_response` does.

        The bands hold the unrestricted covariance at its estimate, so they have no width on impact.

        Parameters
        ----------
        steps : int
            The last horizon.
        row, col : str, optional
            The shocked row, or column. Both together name a cell.
        size : float, optional
            The shock's size, as in `Fit.impulse_response`.
        kind : {"generalised", "orthogonalised", "unit"}, default "generalised"
            The kind of shock, as in `Fit.impulse_response`.
        order : dict, optional
            The ordering of orthogonalised shocks, as in `Fit.impulse_response`.
        prob : float, default 0.95
            The probability of the intervals.
        law : {"conditional", "plug-in"}, default "conditional"
            The sampling law behind the bands, as in `forecast`. "plug-in" gives no bands.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. Give one to make the call repeatable.

        Returns
        -------
        xarray.Dataset
            The ``estimate`` (horizon, row, col) and its ``interval``, in the data's units.
        """
        return vector_responses(self._problem, self.rank, steps, row, col, size, kind, order, prob, law, seed)

    def summary(self) -> Summary:
        """Describe the fit in words and tables.

        Returns
        -------
        Summary
            The log-likelihood, the trace statistics and the cointegrating vectors.
        """
        findings = [
            describe_model(self._problem, f"as a vector of rank {self.rank}"),
            f"Its log-likelihood is {self.log_likelihood:.3f}.",
        ]
        ranks = pd.DataFrame({"eigenvalue": self.eigenvalues, "trace": self.trace_statistics}).rename_axis("rank")
        tables = {"Trace statistics of each rank against full rank": ranks}
        if self.rank:
            tables["Cointegrating vectors"] = self.beta.stack(cell=("row", "col")).T.to_pandas()
        return Summary("Johansen's estimator on vec(X)", findings, tables, self._problem.warnings)

    def __repr__(self) -> str:
        return f"<VectorFit of rank {self.rank}, log-likelihood {self.log_likelihood:.3f}>"
