"""The posterior that `CMAR.sample` returns."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_cmar.checks import doubts, fitted_errors, groups, missing, sensitivity
from bayes_cmar.classical.laws import Law
from bayes_cmar.comparison import result as comparison
from bayes_cmar.display.summary import Summary
from bayes_cmar.display.wording import describe_model
from bayes_cmar.draws import Draws
from bayes_cmar.errors import CMARWarning
from bayes_cmar.relations import adjustment, intervals, spaces
from bayes_cmar.results import storage
from bayes_cmar.results.fit import Fit
from bayes_cmar.results.result import Result, delegated
from bayes_cmar.results.summaries import posterior_summary
from bayes_cmar.support.files import PathLike, check_free
from bayes_cmar.support.seeds import Seed
from bayes_cmar.support.threads import single_threaded


class Posterior(Result):
    """Draws from the posterior, and what is computed from them.

    Attributes
    ----------
    idata : the ArviZ DataTree. Signs and rotations in its ``posterior`` are turned towards the MLE's.
    noise, priors : the `Noise` that was fitted, and the `Priors`.
    settings : the arguments with which it was sampled.
    """

    def __init__(self, record: Draws, idata: xr.DataTree | None = None) -> None:
        super().__init__(record)
        self._run, self.settings = record.posterior_run, record.settings
        self.noise, self.priors = record.noise, record.model.priors
        self.idata = groups.first_groups(record.problem, self._run) if idata is None else idata

    modes = delegated(spaces.modes)
    mean_space = delegated(spaces.mean_space)
    credible_radius = delegated(spaces.credible_radius)
    angles = delegated(spaces.angles)
    plot_spaces = delegated(spaces.plot_spaces)
    plot_relations = delegated(spaces.plot_relations)
    plot_modes = delegated(spaces.plot_modes)
    relations = delegated(adjustment.relations)
    adjustment = delegated(adjustment.adjustment)
    compare_asymptotic = delegated(comparison.compare_asymptotic)
    prior_sensitivity = delegated(sensitivity.prior_sensitivity)
    volatility = delegated(fitted_errors.volatility)
    outlying_dates = delegated(fitted_errors.outlying_dates)
    plot_volatility = delegated(fitted_errors.plot_volatility)
    by_cell = delegated(groups.by_cell)
    imputed = delegated(missing.imputed)
    plot_data = delegated(missing.plot_data)

    @cached_property
    def mle(self) -> Fit:
        """The maximum-likelihood `Fit`, which supplied the starts. A panel with missing cells has none."""
        return Fit(self._record.point)

    @property
    def probability_i1(self) -> float:
        """The probability that the system is I(1): no explosive root, and no unit root beyond the ranks'."""
        return self._record.probability_i1

    @property
    def sampler(self) -> str:
        """The sampler whose draws these are: "nuts" or "tempering"."""
        return self._run.sampler

    @property
    def notes(self) -> list[str]:
        """What the sampler did, and why."""
        return list(self._run.notes)

    @property
    def convergence(self) -> pd.Series:
        """The worst R-hat and bulk ESS over the projectors and Kronecker products, and the divergences."""
        return pd.Series(asdict(self._run.convergence) | {"divergences": self._run.divergences}, dtype=object)

    @cached_property
    def warnings(self) -> list[CMARWarning]:
        """The warnings about the data, and those that sampling raised."""
        with single_threaded():
            own = doubts.posterior_warnings(self._record)
        return self._problem.warnings + own

    def draws(self, name: str, *, c: Any = None) -> xr.DataArray:
        """Draws of a variable, or of "Pi" (A2 ⊗ A1), "Gamma" (B2 ⊗ B1) or a full covariance, "Sigma".

        For a beta, `c` normalises it so that c' beta = I: a (d, r) matrix, or r labels.
        """
        if str(name) in fitted_errors.NEEDS and c is None:
            return fitted_errors.noise_draws(self._record, name)
        return intervals.select(self._problem, self.idata["posterior"].to_dataset(), name, c)

    def interval(
        self, name: str, prob: float = 0.95, *, c: Any = None, kind: intervals.Kind = "equal-tailed"
    ) -> xr.DataArray:
        """Credible intervals, "equal-tailed" or "hdi", along ``bound``, for anything that `draws` gives."""
        if str(name) in fitted_errors.NEEDS:
            return intervals.bounds(self.draws(name, c=c), prob, kind)
        return intervals.interval(self._problem, self.idata["posterior"].to_dataset(), name, prob, c, kind)

    def add_log_likelihood(self) -> xr.DataTree:
        """Add each date's log-likelihood, and the log prior, to `idata`, for ``az.loo`` and ``az.psense``.

        It returns `idata`. An extended PyMC model gets no log prior, since its added terms are not known here.
        """
        for name, group in groups.likelihood_groups(self._record).items():
            self.idata[name] = group
        return self.idata

    def add_posterior_predictive(self, draws: int = 100, *, seed: Seed = None) -> xr.DataTree:
        """Add one-step-ahead replicates of X, for at most `draws` draws a chain, to `idata`, and return it."""
        self.idata["posterior_predictive"] = groups.predictive_group(self._record, draws, seed)
        return self.idata

    def summary(self, prob: float = 0.95) -> Summary:
        """The posterior in words and tables. Where it has several modes, each is described on its own."""
        return posterior_summary(self._record, prob, self.warnings)

    def report(self, path: PathLike, *, prob: float = 0.95, law: Law | None = None, overwrite: bool = False) -> None:
        """Write one self-contained HTML page. `law` is as in `compare_asymptotic`."""
        from bayes_cmar.results.report import Page

        check_free(Path(path), overwrite)
        Page(self._record, self.warnings, prob=prob, law=law).write(path, overwrite)

    def export_tables(
        self, folder: PathLike, *, prob: float = 0.95, law: Law | None = None, overwrite: bool = False
    ) -> None:
        """Write the report's tables to `folder`, each as CSV and as LaTeX."""
        from bayes_cmar.results.report import Page

        Page(self._record, self.warnings, prob=prob, law=law).export_tables(folder, overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write everything to a netCDF file that `load` and ``az.from_netcdf`` open."""
        storage.save_posterior(path, self._record, self.idata, overwrite)

    def __repr__(self) -> str:
        chains, draws, _ = self._record.states.shape
        return f"<Posterior: {chains} chains of {draws} draws by {self.sampler}. {describe_model(self._problem)}>"
