"""The one record of draws that every topic takes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayes_cmar.bayes.modes import ModeDraws, aligned, of_run
from bayes_cmar.bayes.noise.automatic import called_for, for_incomplete, still_dates
from bayes_cmar.bayes.noise.choice import KRONECKER, Noise, NoiseRule, noise_with
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.run import Run
from bayes_cmar.bayes.target import Target
from bayes_cmar.classical.estimate import Estimate, estimate
from bayes_cmar.classical.laws import DESCRIPTIONS, Law, Laws, choose_law
from bayes_cmar.core.granger import is_integrated
from bayes_cmar.core.spec import Array, Deterministic, Spec
from bayes_cmar.core.thinning import pooled
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.problem import Problem
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.arguments import abridged, check_choice
from bayes_cmar.support.threads import single_threaded

type BandLaw = Law | Literal["plug-in"] | None
_SHOWN_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Model:
    """All that is needed to fit a model, or to fit it again on other dates."""

    problem: Problem
    priors: Priors = field(default_factory=Priors)
    noise: NoiseRule = KRONECKER

    def __post_init__(self) -> None:
        stochastic = self.noise != "auto" and self.noise.volatility == "stochastic"
        if stochastic and len(places := still_dates(self.problem.design)):
            time = self.problem.time
            raise DataError(
                f"almost no series moves on {abridged((date_label(time[t], time) for t in places), 3)}, as when "
                "holidays repeat the day before. A stochastic volatility would let those dates outweigh all the "
                "others. Drop them, or use noise=Noise(covariance='full', tails='student')"
            )

    def chosen_noise(self, mle: Estimate) -> tuple[Noise, str]:
        """The errors to fit, and the reason if they were left to us."""
        if self.noise != "auto":
            return self.noise, ""
        return for_incomplete(self.problem.design) if self.problem.incomplete else called_for(mle)

    def target(self, mle: Estimate) -> Target:
        """The posterior to sample. It is on the dates of `mle`, unless that is of a rough fill of missing cells."""
        design = self.problem.design if self.problem.incomplete else mle.design
        return Target(design, self.priors, self.chosen_noise(mle)[0])


@dataclass(frozen=True, eq=False)
class Draws:
    """Identified, standardised `states` (chain, draw, size), and where they came from.

    Attributes
    ----------
    source : "posterior", the name of a sampling law, or "plug-in" for the single draw that is a point estimate.
    laws : a point estimate and its sampling laws. For a posterior it is the MLE, which only supplied the starts.
        With missing cells it is the MLE of one panel that the posterior completed. That sets the signs and serves some
        checks, and is never reported.
    run, settings : a posterior's sampler run, which has any latent paths, and the arguments that made it.
    """

    model: Model
    states: Array
    source: str
    seed: int
    laws: Laws
    run: Run | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    found_modes: list[ModeDraws] | None = None

    @classmethod
    def of_estimate(cls, model: Model, estimate: Estimate, seed: int) -> "Draws":
        return cls(model, estimate.state[None, None], "plug-in", seed, Laws(estimate, seed))

    def with_run(self, run: Run, settings: dict[str, Any], *, new: bool) -> "Draws":
        """The posterior that this MLE started. A `new` run's draws have yet to be identified and turned alike."""
        found = None
        if new and self.problem.incomplete:
            design, starts = self.problem.design.completed(run.latent["imputed"][0, -1]), list(run.states[:, -1])
            fitted = estimate(design, starts=len(starts), extra=starts, seed=self.seed)
            self = replace(self, laws=Laws(fitted, self.seed))
        if new:
            with single_threaded():
                found = of_run(run, self.estimate)  # Turning leaves them as they are, and they are slow to find.
                run = replace(run, states=aligned(run.states, found, self.estimate))
        return replace(self, states=run.states, source="posterior", run=run, settings=settings, found_modes=found)

    @property
    def point(self) -> "Draws":
        """The point estimate alone."""
        self.problem.need_complete("the MLE")
        return Draws(self.model, self.estimate.state[None, None], "plug-in", self.laws.seed, self.laws)

    @cached_property
    def classical(self) -> "Draws | None":
        """What a frequentist test rests on: this record, or the MLE on the longest complete stretch, if any."""
        if not self.problem.incomplete:
            return self
        if (stretch := self.problem.stretch) is None:
            return None
        return Draws.of_estimate(Model(stretch), estimate(stretch.design, seed=self.seed), self.seed)

    def levels(self, problem: Problem) -> xr.DataArray:
        """Some draws (draw, time, row, col) of the fitted panel, or of a longer one. A complete panel has just one."""
        design = problem.design
        X = self.errors.thinned(_SHOWN_DRAWS).complete(design).X if design.missing.size else design.X[None]
        return problem.label(X, ("draw", "time", "row", "col"), time=problem.time)

    def errors_among(self, members: Array) -> Errors:
        """The draws with these flat positions that have all their own missing cells."""
        if not self.problem.incomplete:
            return Errors(self.problem.design, self.flat[members])
        kept = np.add.outer(self.states.shape[1] * np.arange(len(self.states)), self.latent_draws).ravel()
        if (own := np.isin(kept, members)).any():
            return self.errors[own]
        # A rare mode may have none, and then borrows those of neighbouring draws.
        return Errors.of_run(self.problem.design, self.posterior_run, every_draw=True)[members]

    def under(self, law: BandLaw) -> "Draws":
        """The draws behind a band: a posterior's own, or those of a fit's sampling `law`."""
        if not self.is_point:
            if law is not None:
                advice = "A posterior uses its own draws; its MLE is .mle"
                raise SpecificationError(f"law={law!r} is for frequentist fits. {advice}")
            return self
        if law == "plug-in":
            return self
        if law is not None:
            check_choice("law", law, [*DESCRIPTIONS, "plug-in"])
        return replace(self, states=self.laws.states(law), source=choose_law(law, self.estimate.method))

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def estimate(self) -> Estimate:
        return self.laws.estimate

    @property
    def is_point(self) -> bool:
        """Whether this is a frequentist fit, or draws around one."""
        return self.run is None

    @property
    def posterior_run(self) -> Run:
        assert self.run is not None
        return self.run

    @property
    def flat(self) -> Array:
        return pooled(self.states)

    @cached_property
    def errors(self) -> Errors:
        """The errors' law under the `latent_draws`, which are all the draws unless the panel is large."""
        design = self.problem.design
        return (
            Errors(design, self.flat)
            if self.run is None
            else Errors.of_run(design, replace(self.run, states=self.states))
        )

    @property
    def latent_draws(self) -> Array:
        """The numbers, within a chain, of the draws that keep the large blocks, such as the missing cells."""
        return np.arange(0, self.states.shape[1], 1 if self.run is None else self.run.latent_step)

    @property
    def noise(self) -> Noise:
        """The errors that were fitted. A frequentist fit has the paper's."""
        return noise_with({} if self.run is None else self.run.noise)

    @cached_property
    def modes(self) -> list[ModeDraws]:
        """A point estimate has none."""
        return [] if self.run is None else self.found_modes or of_run(self.run, self.estimate)

    @property
    def mode_states(self) -> list[Array]:
        return [self.flat[mode.members] for mode in self.modes]

    @cached_property
    def roots(self) -> Array:
        """The largest stable root of `roots_budget` of the draws."""
        return Errors(self.problem.design, self.flat).thinned(roots_budget(self.problem.spec)).largest_roots()

    @property
    def probability_i1(self) -> float:
        return float(is_integrated(self.roots).mean())


def source_in_words(source: str) -> str:
    return f"the {DESCRIPTIONS.get(source, source)}"


def roots_budget(spec: Spec) -> int:
    """How many draws get an eigendecomposition of the whole system: 500 up to 10 × 10, and at least 50."""
    return int(np.clip(6e8 / (spec.n_relations + spec.diff_lags * spec.n_cells + 1) ** 3, 50, 500))


class Holder[Record: (Model, Draws)]:
    """A model or a result as users hold it. Its record is no part of its interface."""

    def __init__(self, record: Record) -> None:
        self._record: Record = record
        self._problem: Problem = record.problem

    def __record__(self) -> Record:
        """For the functions and commands that take a user's object, as ``__array__`` is for NumPy."""
        return self._record

    @property
    def data(self) -> xr.DataArray:
        """The panel, with dims (time, row, col)."""
        return self._problem.panel.copy()

    @property
    def ranks(self) -> tuple[int, int]:
        """The numbers of row and column relations, (r1, r2)."""
        return self._problem.spec.ranks

    @property
    def diff_lags(self) -> int:
        """The number of lagged differences, k."""
        return self._problem.spec.diff_lags

    @property
    def deterministic(self) -> Deterministic:
        """The model's constant and trend, as named in `CMAR`."""
        return self._problem.spec.deterministic
