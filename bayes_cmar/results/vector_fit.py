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
from bayes_cmar.structural.responses import Order
from bayes_cmar.structural.shocks import ShockKind
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.seeds import Seed


class VectorFit(Summarised):
    """Johansen's fit, which puts no Kronecker structure on any coefficient or on the covariance.

    Attributes
    ----------
    alpha, beta : (row, col, relation). The relations' cell weights are orthonormal.
    eigenvalues : the squared canonical correlations, largest first.
    trace_statistics : the likelihood ratios of each rank against full rank.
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
        """Simulated future levels (chain, draw, time, row, col), as from `Fit.forecast`.

        Errors are Gaussian with an unrestricted covariance. The "conditional" law draws every coefficient
        of the mean, beta included, and "plug-in" holds them at the estimate.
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
        """The response of every level to one shock, as from `Fit.impulse_response`.

        The bands hold the unrestricted covariance at its estimate, so they have no width on impact.
        """
        return vector_responses(self._problem, self.rank, steps, row, col, size, kind, order, prob, law, seed)

    def summary(self) -> Summary:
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
