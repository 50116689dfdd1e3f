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
    """The Bayesian fit from `CMAR.sample`: draws from the posterior, and what is computed from them.

    Start with `summary`, `equations` or `report`.

    Attributes
    ----------
    idata : xarray.DataTree
        The draws, for ArviZ. Signs and rotations in its ``posterior`` group are turned towards the MLE's.
    noise : Noise
        The model for the errors that was fitted.
    priors : Priors
        The scales of the prior.
    settings : dict
        The arguments with which it was sampled.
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
        """Get the draws of one quantity by name.

        Parameters
        ----------
        name : str
            A variable of the posterior, such as "beta1", or "Pi" (A2 ⊗ A1) or "Gamma" (B2 ⊗ B1). A full covariance adds
            "Sigma" and "shrinkage", and heavy tails add "nu". Stochastic volatility adds "volatility",
            "volatility_persistence" and "volatility_sd".
        c : array_like or list of str, optional
            For a beta, normalises it so that c' beta = I. Give a (d, r) matrix, or r labels.

        Returns
        -------
        xarray.DataArray
            The draws, with dims (chain, draw, ...).
        """
        if str(name) in fitted_errors.NEEDS and c is None:
            return fitted_errors.noise_draws(self._record, name)
        return intervals.select(self._problem, self.idata["posterior"].to_dataset(), name, c)

    def interval(
        self, name: str, prob: float = 0.95, *, c: Any = None, kind: intervals.Kind = "equal-tailed"
    ) -> xr.DataArray:
        """Compute credible intervals for one quantity.

        Parameters
        ----------
        name : str
            Any name that `draws` takes.
        prob : float, default 0.95
            The probability of the intervals.
        c : array_like or list of str, optional
            For a beta, normalises it so that c' beta = I. Give a (d, r) matrix, or r labels.
        kind : {"equal-tailed", "hdi"}, default "equal-tailed"
            Whether to leave the same mass in each tail, or to take the shortest interval.

        Returns
        -------
        xarray.DataArray
            The lower and upper limits of each entry, along ``bound``.
        """
        if str(name) in fitted_errors.NEEDS:
            return intervals.bounds(self.draws(name, c=c), prob, kind)
        return intervals.interval(self._problem, self.idata["posterior"].to_dataset(), name, prob, c, kind)

    def add_log_likelihood(self) -> xr.DataTree:
        """Add each date's log-likelihood, and the log prior, to `idata`, for ``az.loo`` and ``az.psense``.

        An extended PyMC model gets no log prior, since its added terms are not known here.

        Returns
        -------
        xarray.DataTree
            The same `idata`, with the new groups.
        """
        for name, group in groups.likelihood_groups(self._record).items():
            self.idata[name] = group
        return self.idata

    def add_posterior_predictive(self, draws: int = 100, *, seed: Seed = None) -> xr.DataTree:
        """Add one-step-ahead replicates of X to `idata`, for ArviZ's predictive checks.

        Parameters
        ----------
        draws : int, default 100
            The most draws to use from each chain.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. The default is the result's own.

        Returns
        -------
        xarray.DataTree
            The same `idata`, with a ``posterior_predictive`` group.
        """
        self.idata["posterior_predictive"] = groups.predictive_group(self._record, draws, seed)
        return self.idata

    def summary(self, prob: float = 0.95) -> Summary:
        """Describe the posterior in words and tables.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the intervals.

        Returns
        -------
        Summary
            The findings and the estimates. Where there are several modes, each is described on its own.
        """
        return posterior_summary(self._record, prob, self.warnings)

    def report(self, path: PathLike, *, prob: float = 0.95, law: Law | None = None, overwrite: bool = False) -> None:
        """Write the analysis as one self-contained HTML page.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        prob : float, default 0.95
            The probability of the intervals.
        law : {"conditional", "sandwich", "limit", "residual", "wild"}, optional
            The MLE's sampling law, as in `Posterior.compare_asymptotic`.
        overwrite : bool, default False
            Whether an existing file may be replaced.
        """
        from bayes_cmar.results.report import Page

        check_free(Path(path), overwrite)
        Page(self._record, self.warnings, prob=prob, law=law).write(path, overwrite)

    def export_tables(
        self, folder: PathLike, *, prob: float = 0.95, law: Law | None = None, overwrite: bool = False
    ) -> None:
        """Write the report's tables, each as CSV and as LaTeX.

        Parameters
        ----------
        folder : str or path-like
            The folder to write them in.
        prob : float, default 0.95
            The probability of the intervals.
        law : {"conditional", "sandwich", "limit", "residual", "wild"}, optional
            The MLE's sampling law, as in `Posterior.compare_asymptotic`.
        overwrite : bool, default False
            Whether an existing file may be replaced.
        """
        from bayes_cmar.results.report import Page

        Page(self._record, self.warnings, prob=prob, law=law).export_tables(folder, overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write everything to a netCDF file that `load` and ``az.from_netcdf`` open.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool, default False
            Whether an existing file may be replaced.
        """
        storage.save_posterior(path, self._record, self.idata, overwrite)

    def __repr__(self) -> str:
        chains, draws, _ = self._record.states.shape
        return f"<Posterior: {chains} chains of {draws} draws by {self.sampler}. {describe_model(self._problem)}>"
