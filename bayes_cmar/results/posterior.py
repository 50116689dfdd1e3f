"""The posterior that `CMAR.sample` returns."""

from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from bayes_cmar.analysis import intervals, sanity
from bayes_cmar.analysis.spaces import adjustment_table
from bayes_cmar.bayes.modes import aligned, of_run
from bayes_cmar.bayes.priors import Priors
from bayes_cmar.bayes.sampling import Run
from bayes_cmar.classical.laws import Law
from bayes_cmar.core.arguments import check_count
from bayes_cmar.core.draws import thinned
from bayes_cmar.core.files import PathLike, check_free
from bayes_cmar.core.seeds import Seed, recordable
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.core.threads import single_threaded
from bayes_cmar.errors import CMARWarning, DataError
from bayes_cmar.report.summary import Summarised, Summary
from bayes_cmar.report.wording import describe_model, describe_spaces, percent
from bayes_cmar.results import consistency, storage
from bayes_cmar.results.comparison import Comparison
from bayes_cmar.results.fit import Fit
from bayes_cmar.results.methods.checks import Checks
from bayes_cmar.results.methods.forecasts import Forecasts
from bayes_cmar.results.methods.groups import Groups, first_groups
from bayes_cmar.results.methods.long_run import LongRun
from bayes_cmar.results.methods.sensitivity import Sensitivity
from bayes_cmar.results.methods.spaces import Spaces

# A space whose credible radius is larger than this, in degrees, is called poorly determined.
_VAGUE = 45.0


class Posterior(Spaces, Forecasts, LongRun, Checks, Sensitivity, Groups, Summarised):
    """Draws from the posterior, and what is computed from them.

    Attributes
    ----------
    idata : the ArviZ DataTree. Signs and rotations in its ``posterior`` are turned towards the MLE's.
    mle : the maximum-likelihood `Fit`, which supplied the starts.
    priors : the `Priors`.
    settings : the arguments with which it was sampled.
    """

    def __init__(self, mle: Fit, run: Run, priors: Priors, seed: int, settings: dict[str, Any]) -> None:
        super().__init__(mle._problem, mle._estimate, run.states, seed)
        self.mle, self._run, self.priors, self.settings = mle, run, priors, settings
        self.idata = first_groups(self._problem, run)

    @classmethod
    def _aligned(cls, mle: Fit, run: Run, priors: Priors, settings: dict[str, Any]) -> Self:
        """The posterior of a new `run`, whose draws have yet to be identified and turned alike."""
        with single_threaded():
            found = of_run(run, mle._estimate)
            states = aligned(run.states, found, mle._estimate)
            posterior = cls(mle, replace(run, states=states), priors, mle.seed, settings)
        posterior._modes = found  # Turning leaves them as they were, and they are slow to find.
        return posterior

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
            own = sanity.posterior_warnings(self._run, self._estimate, self._modes, self._roots)
        return self._problem.warnings + own

    def draws(self, name: str, *, c: Any = None) -> xr.DataArray:
        """Draws of a variable, or of "Pi" (A2 ⊗ A1) or "Gamma" (B2 ⊗ B1).

        For a beta, `c` normalises it so that c' beta = I: a (d, r) matrix, or r labels.
        """
        return intervals.select(self._problem, self.idata["posterior"].to_dataset(), name, c)

    def interval(
        self, name: str, prob: float = 0.95, *, c: Any = None, kind: intervals.Kind = "equal-tailed"
    ) -> xr.DataArray:
        """Credible intervals, "equal-tailed" or "hdi", along ``bound``, for anything that `draws` gives."""
        return intervals.interval(self._problem, self.idata["posterior"].to_dataset(), name, prob, c, kind)

    def relations(self, draws: int = 500) -> xr.DataArray:
        """beta1' X_t beta2 at every date, for at most `draws` evenly spaced draws."""
        return self._relations(thinned(self._states, check_count("draws", draws, 1))[None], ("chain", "draw"))

    def adjustment(self, prob: float = 0.95) -> pd.DataFrame:
        """Medians and equal-tailed intervals of how fast the relations revert.

        A speed is an eigenvalue of -beta' alpha: the share of a gap that one period's correction closes.
        Its half-life, in periods, ignores the lagged differences; the largest root's does not.
        """
        return adjustment_table(self._problem.design, self._states, self._roots, prob)

    def compare_asymptotic(self, prob: float = 0.95, *, law: Law = "conditional", seed: Seed = None) -> Comparison:
        """Set the posterior beside the MLE's `law`, least squares and Johansen's vector fit."""
        return Comparison(self.mle, self._run, self._modes, prob, law, recordable(seed, self.seed))

    def _findings(self, prob: float) -> list[str]:
        problem, spec, modes = self._problem, self._problem.spec, self.modes(prob)
        if not spec.n_relations:
            return ["The model has no long-run relation: each series wanders on its own."]
        lines = []
        for number, mode in enumerate(modes, start=1):
            if len(modes) > 1:
                lines.append(f"Mode {number} of {len(modes)} has probability {mode.probability:.0%}.")
            lines += describe_spaces(problem, [mode.beta1.to_numpy(), mode.beta2.to_numpy()])
            radii = {SIDE_WORDS[j]: (mode.radius1, mode.radius2)[j] for j in spec.open_sides}
            if radii:
                within = " and ".join(f"{radius:.3g}° of this {word} space" for word, radius in radii.items())
                vague = " and ".join(word for word, radius in radii.items() if radius > _VAGUE)
                lines.append(
                    f"In standardised units, {percent(prob)} of the draws lie within {within}."
                    + f" That is wide: the data say little about the {vague} weights." * bool(vague)
                )
        kind = "stationary" if spec.n_relations == spec.n_cells else "I(1)"
        life = self.adjustment(prob).loc["half-life of the largest root"]
        lines.append(
            f"The slowest deviation halves in {life['median']:.3g} periods ({percent(prob)} interval "
            f"{life['lower']:.3g} to {life['upper']:.3g}), and the system is {kind} with probability "
            f"{self.probability_i1:.2f}. All this takes the ranks as given; it is no test for cointegration."
        )
        return lines

    def summary(self, prob: float = 0.95) -> Summary:
        """The posterior in words and tables. Where it has several modes, each is described on its own."""
        status, (chains, draws, _) = self._run.convergence, self._states.shape
        findings = [
            describe_model(self._problem),
            *self._findings(prob),
            " ".join(self.notes)
            + f" {chains} chains of {draws} draws: R-hat at most {status.rhat:.3f}, ESS at least {status.ess:.0f}"
            + f", {self._run.divergences} divergences" * (self.sampler == "nuts")
            + f". The MLE's log-likelihood is {self.mle.log_likelihood:.3f}.",
        ]
        level = f"{percent(prob)} equal-tailed credible intervals"
        tables = {}
        for number, table in enumerate(self._mode_tables(prob), start=1):
            tables[f"Vectors and loadings{f' in mode {number}' * (len(self._modes) > 1)}, with {level}"] = table
        pooled = ", over all modes" * (len(self._modes) > 1)
        tables[f"Adjustment{pooled}, with {level}; half-lives are in periods"] = self.adjustment(prob)
        return Summary("Posterior: cointegrated matrix autoregression", findings, tables, self.warnings)

    def report(self, path: PathLike, *, prob: float = 0.95, law: Law = "conditional", overwrite: bool = False) -> None:
        """Write one self-contained HTML page. `law` is the frequentist law that it compares with."""
        from bayes_cmar.results.page import Page

        check_free(Path(path), overwrite)
        Page(self, prob=prob, law=law).write(path, overwrite)

    def export_tables(
        self, folder: PathLike, *, prob: float = 0.95, law: Law = "conditional", overwrite: bool = False
    ) -> None:
        """Write the report's tables to `folder`, each as CSV and as LaTeX."""
        from bayes_cmar.results.page import Page

        Page(self, prob=prob, law=law).export_tables(folder, overwrite)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write everything to a netCDF file that `load` and ``az.from_netcdf`` open."""
        try:
            consistency.check_draws(self._problem, self._states, self.idata)
        except DataError as error:
            raise DataError(f"this posterior was not saved, since {error}. Was its idata replaced?") from None
        facts = {"priors": asdict(self.priors), "seed": self.seed, "settings": self.settings}
        fit = storage.fit_groups(self._problem, self._estimate, self.mle.seed)
        groups = storage.posterior_groups(fit, self._run, self.idata, **facts)
        storage.write(path, groups, overwrite)

    def __repr__(self) -> str:
        chains, draws, _ = self._states.shape
        return f"<Posterior: {chains} chains of {draws} draws by {self.sampler}. {describe_model(self._problem)}>"
