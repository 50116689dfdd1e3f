"""The result of maximum likelihood or least squares."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.analysis import intervals, sanity
from bayes_cmar.analysis.spaces import bases, largest_angles
from bayes_cmar.classical.estimate import Estimate, Method
from bayes_cmar.classical.laws import DESCRIPTIONS, Law, choose_law
from bayes_cmar.core.files import PathLike
from bayes_cmar.core.granger import Granger, granger
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import Problem
from bayes_cmar.errors import CMARWarning
from bayes_cmar.report.summary import Summarised, Summary
from bayes_cmar.report.wording import describe_model, describe_spaces, percent
from bayes_cmar.results import storage
from bayes_cmar.results.methods.checks import Checks
from bayes_cmar.results.methods.forecasts import Forecasts
from bayes_cmar.results.methods.laws import Laws
from bayes_cmar.results.methods.long_run import LongRun

# Peaks further below the highest than this are counted, but not polished or listed.
_LISTED_DEPTH = 30.0


def _quantity(name: str) -> Any:
    return property(lambda fit: fit.estimates[name].copy(), doc=f"The estimate of {name}, in the data's units.")


class Fit(Laws, Forecasts, LongRun, Checks, Summarised):
    """A frequentist fit, from `CMAR.fit_mle` or `CMAR.fit_lse`.

    Each beta is orthonormal, ‖A1‖ = ‖B_i1‖ = 1 and trace Sigma1 = d1. For least squares, Sigma1, Sigma2
    and the log-likelihood belong to the Kronecker covariance that best fits its residuals.
    """

    beta1, beta2 = _quantity("beta1"), _quantity("beta2")
    alpha1, alpha2 = _quantity("alpha1"), _quantity("alpha2")
    projector1, projector2 = _quantity("projector1"), _quantity("projector2")
    A1, A2, B1, B2 = _quantity("A1"), _quantity("A2"), _quantity("B1"), _quantity("B2")
    D, Sigma1, Sigma2 = _quantity("D"), _quantity("Sigma1"), _quantity("Sigma2")

    def __init__(self, problem: Problem, estimate: Estimate, seed: int) -> None:
        super().__init__(problem, estimate, estimate.state[None, None], seed)

    @property
    def method(self) -> Method:
        return self._estimate.method

    @cached_property
    def estimates(self) -> xr.Dataset:
        """Every estimate, with ``rho``, ``trend``, ``seasonal`` and ``exog`` where the model has them."""
        return quantities.labelled(self._problem, self._estimate.state)

    def estimate(self, name: str, *, c: Any = None) -> xr.DataArray:
        """One estimate, or "Pi" (A2 ⊗ A1) or "Gamma" (B2 ⊗ B1).

        For a beta, `c` normalises it so that c' beta = I: a (d, r) matrix, or r labels.
        """
        return intervals.select(self._problem, self.estimates, name, c).copy()

    @property
    def parameters(self) -> Parameters:
        """The estimates as plain arrays, ready for `simulate`."""
        return self._problem.design.parameters(self._estimate.state)

    @cached_property
    def log_likelihood(self) -> float:
        """The full Gaussian log-likelihood in the data's units, given the first k + 1 dates."""
        return self._estimate.log_likelihood

    @property
    def n_parameters(self) -> int:
        return self._problem.spec.n_parameters

    @property
    def aic(self) -> float:
        return self._estimate.criteria()["aic"]

    @property
    def bic(self) -> float:
        return self._estimate.criteria()["bic"]

    @property
    def hq(self) -> float:
        return self._estimate.criteria()["hq"]

    @property
    def residuals(self) -> xr.DataArray:
        errors = self._problem.design.residuals(self._estimate.state)
        return self._problem.label(errors, ("time", "row", "col"), "residuals", time=self._problem.fitted_time)

    def relations(self) -> xr.DataArray:
        """beta1' X_t beta2 at every date."""
        return self._relations(self._estimate.state, ())

    def granger(self) -> Granger:
        """The fitted system's Granger representation."""
        return granger(self.parameters)

    @property
    def converged(self) -> bool:
        """Whether the gradient test was met at a point where the objective is concave."""
        return self._estimate.best.converged

    @property
    def convergence(self) -> pd.Series:
        """How the search went. Sweeps and Newton steps are those of one start that reached the top."""
        best, search = self._estimate.best, self._estimate.search
        facts = {"converged": best.converged, "gradient_norm": best.gradient_norm, "sweeps": best.sweeps}
        facts |= {"newton_steps": best.newton_steps, "starts": search.n_starts, "starts_at_top": best.hits}
        return pd.Series(facts | {"settled": search.settled}, dtype=object)

    @cached_property
    def peaks(self) -> xr.Dataset:
        """The distinct peaks within 30 of the highest, along ``peak``, with every estimate at each.

        ``gap`` is the drop in the objective, ``starts`` counts those that ended there, and ``angle1`` and
        ``angle2`` are the largest principal angles to the highest peak's spaces, in degrees.
        """
        fitted, design = self._estimate, self._problem.design
        top, *others = fitted.peaks
        peaks = [top, *(p for p in others if p.converged and top.value - p.value < _LISTED_DEPTH)]
        states = np.array([fitted.complete(peak) for peak in peaks])
        columns = {
            "log_likelihood": [design.log_likelihood(state) for state in states],
            "gap": [fitted.best.value - peak.value for peak in peaks],
            "starts": [peak.hits for peak in peaks],
        }
        for j in design.spec.open_sides:
            angles = largest_angles(states, design.spec, j, bases(states[0], design.spec, j))
            columns[f"angle{j + 1}"] = list(angles.round(8))
        dataset = quantities.labelled(self._problem, states, ("peak",))
        return dataset.assign({name: ("peak", np.array(values)) for name, values in columns.items()})

    @cached_property
    def warnings(self) -> list[CMARWarning]:
        """The warnings about the data, and those that this fit raised."""
        return self._problem.warnings + sanity.fit_warnings(self._estimate)

    def summary(self, prob: float = 0.95, *, law: Law | None = None) -> Summary:
        """The fit in words and tables, with standard errors and intervals from `law`."""
        problem, status, law = self._problem, self.convergence, choose_law(law, self.method)
        findings = [
            describe_model(problem),
            f"Log-likelihood {self.log_likelihood:.3f}, with {self.n_parameters} parameters: "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}, HQ {self.hq:.2f}.",
            f"{status['starts_at_top']} of {status['starts']} starts reached this peak. After {status['sweeps']} "
            f"sweeps and {status['newton_steps']} Newton steps the gradient's norm was "
            f"{status['gradient_norm']:.1g}: {'converged' if self.converged else 'not converged'}.",
            *describe_spaces(problem, [self.beta1.to_numpy(), self.beta2.to_numpy()]),
        ]
        shown = {f"beta{j + 1}": f"The {SIDE_WORDS[j]} vectors" for j in problem.spec.open_sides}
        if problem.spec.n_relations:
            shown |= {f"alpha{j + 1}": f"The {word} loadings" for j, word in enumerate(SIDE_WORDS)}
        if problem.spec.n_restricted:
            shown["rho"] = "The restricted term"
        tables = {}
        for name, caption in (shown or {"Sigma1": "The row covariance"}).items():
            limits = self.interval(name, prob, law=law)
            columns = {"estimate": self.estimates[name], "std_error": self.standard_error(name, law=law)}
            columns |= {bound: limits.sel(bound=bound) for bound in ("lower", "upper")}
            caption = f"{caption}, with {percent(prob)} equal-tailed intervals from the {DESCRIPTIONS[law]}"
            tables[caption] = pd.DataFrame({key: intervals.entries(value) for key, value in columns.items()})
        if self.peaks.sizes["peak"] > 1:
            flat = [name for name, variable in self.peaks.items() if variable.ndim == 1]
            caption = f"The highest of {self.peaks.sizes['peak']} peaks, with angles to the first in degrees"
            tables[caption] = self.peaks[flat].to_dataframe().head(6).drop(columns="log_likelihood")
        title = {"mle": "Maximum likelihood", "lse": "Least squares"}[self.method]
        return Summary(f"{title}: cointegrated matrix autoregression", findings, tables, self.warnings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the fit, with its data, to a netCDF file that `load` reads."""
        groups = storage.fit_groups(self._problem, self._estimate, self.seed)
        storage.write(path, groups | {"estimates": self.estimates}, overwrite)

    def __repr__(self) -> str:
        return f"<{self.method.upper()}, log-likelihood {self.log_likelihood:.3f}. {describe_model(self._problem)}>"
