"""The specification of one fit."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, Self

import pandas as pd
import xarray as xr
from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from bayes_cmar.bayes.noise.choice import NoiseRule
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.run import Sampler, Settings
from bayes_cmar.core.generators import random_parameters
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.spec import Deterministic
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.missing import Missing
from bayes_cmar.data.simulated import simulate
from bayes_cmar.data.validate import without_offers
from bayes_cmar.display.summary import Chapter
from bayes_cmar.errors import CMARError, DataError, SpecificationError, UnusedOptionWarning
from bayes_cmar.model import CMAR
from bayes_cmar.results.posterior import Posterior
from bayes_cmar.specs.base import DataSection, DateText, Section
from bayes_cmar.specs.noise import noise_from
from bayes_cmar.specs.questions import (
    EquationsSection,
    EvaluationSection,
    HypothesisSection,
    RestrictionsSection,
    ScenarioSection,
    ShockSection,
)
from bayes_cmar.support.alerts import warn

type Ranks = tuple[NonNegativeInt, NonNegativeInt]


class SimulationSection(Section):
    """Data drawn from `random_parameters`, in place of a file."""

    dims: tuple[PositiveInt, PositiveInt]
    ranks: Ranks
    dates: PositiveInt
    largest_root: float = 0.8
    seed: NonNegativeInt = 0

    def parameters(self) -> Parameters:
        return random_parameters(self.dims, self.ranks, largest_root=self.largest_root, seed=self.seed)

    def read(self) -> xr.DataArray:
        return simulate(self.parameters(), self.dates, seed=self.seed + 1)


class ModelSection(Section):
    ranks: Ranks | None = None
    diff_lags: NonNegativeInt = 1
    deterministic: Deterministic = "constant"
    seasons: int | None = None
    events: dict[str, DateText] | None = None
    shifts: dict[str, DateText] | None = None
    drift: str | list[str] | None = None
    restrictions: RestrictionsSection | None = None
    noise: str | dict[str, str] | None = None
    missing: Missing | None = None

    @field_validator("noise")
    @classmethod
    def _known_noise(cls, noise: Any) -> Any:
        if noise is not None:
            noise_from(noise)
        return noise


class SamplingSection(Section):
    sampler: Sampler = Settings.sampler
    draws: PositiveInt = Settings.draws
    tune: PositiveInt = Settings.tune
    chains: PositiveInt = Settings.chains
    max_extensions: NonNegativeInt = Settings.max_extensions
    target_accept: float = Settings.target_accept
    starts: PositiveInt | None = None
    seed: NonNegativeInt = 0


def _regressors(section: DataSection, panel: xr.DataArray | None, diff_lags: int) -> xr.DataArray:
    try:
        return section.read()
    except DataError as error:
        fault = error
    if panel is not None and isinstance(time := panel.indexes["time"], pd.DatetimeIndex):
        # No equation uses the regressors at the first dates, so they may be blank there.
        for first in time[: diff_lags + 2]:
            try:
                return section.read(start=date_label(first, time), end=date_label(time[-1], time))
            except DataError as error:
                fault = error
            except SpecificationError:
                break  # The file has no dates to cut it by.
    raise DataError(f"In the regressors, whose options go under [exog] in a specification: {fault}")


class FitSpec(Section):
    """The specification of one panel and how to fit it, from `load_spec`.

    Each attribute holds the key or the section of the file that has its name. The panel comes from either ``[data]`` or
    ``[simulation]``.

    Attributes
    ----------
    title : str
        The title of the analysis.
    data : DataSection or None
        The panel's file, and the options of `read`.
    simulation : SimulationSection or None
        A panel to draw from `random_parameters`, in place of a file.
    exog : DataSection or None
        The regressors' file, and the options of `read`.
    model : ModelSection
        The ranks and the other options of `CMAR`.
    priors : dict of str to float
        The arguments of `Priors`.
    sampling : SamplingSection
        The options of `CMAR.sample`.
    equations : EquationsSection
        The labels to solve the relations for.
    hypotheses : tuple of HypothesisSection
        The restrictions to test.
    scenarios : tuple of ScenarioSection
        The scenarios to forecast.
    shocks : tuple of ShockSection
        The shocks whose responses to trace.
    evaluation : EvaluationSection or None
        The out-of-sample evaluation to run.
    """

    title: str = ""
    data: DataSection | None = None
    simulation: SimulationSection | None = None
    exog: DataSection | None = None
    model: ModelSection = ModelSection()
    priors: dict[str, float] = Field(default_factory=dict)
    sampling: SamplingSection = SamplingSection()
    equations: EquationsSection = EquationsSection()
    hypotheses: tuple[HypothesisSection, ...] = ()
    scenarios: tuple[ScenarioSection, ...] = ()
    shocks: tuple[ShockSection, ...] = ()
    evaluation: EvaluationSection | None = None

    @field_validator("priors")
    @classmethod
    def _known_priors(cls, priors: dict[str, float]) -> dict[str, float]:
        Priors(**priors)
        return priors

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.data is None) == (self.simulation is None):
            raise ValueError("give either a [data] section or a [simulation] section")
        return self

    def read(self) -> xr.DataArray:
        """Read or simulate the panel.

        Returns
        -------
        xarray.DataArray
            The levels, with dims (time, row, col).
        """
        source = self.data or self.simulation
        assert source is not None
        return self.data.read(missing="keep") if self.data and self.model.missing == "impute" else source.read()

    def terms(self, panel: xr.DataArray | None = None) -> dict[str, Any]:
        """Collect the arguments that `CMAR` and `select_ranks` share.

        Parameters
        ----------
        panel : xarray.DataArray, optional
            The panel. With it, a fault in the regressors' file matters only within the panel's dates.

        Returns
        -------
        dict
            The keyword arguments. They leave out the data, the ranks, the restrictions and the noise.
        """
        exog = None
        if self.exog is not None:
            with without_offers():
                found = _regressors(self.exog, panel, self.model.diff_lags)
            cells = product(found.indexes["row"], found.indexes["col"])
            names = [row if found.sizes["col"] == 1 else f"{row} {col}" for row, col in cells]
            exog = pd.DataFrame(found.to_numpy().reshape(len(found), -1), Calendar.of_array(found).local, names)
        unused = [name for name in ("events", "shifts", "drift", "missing") if getattr(self.model, name) is None]
        return self.model.model_dump(exclude={"ranks", "noise", "restrictions", *unused}) | {
            "exog": exog,
            "priors": Priors(**self.priors),
        }

    @property
    def noise(self) -> NoiseRule:
        """The errors that were asked for, or else "auto". Asking for NUTS keeps the paper's, for which it is quick."""
        default = "kronecker" if self.sampling.sampler == "nuts" else "auto"
        return noise_from(default if self.model.noise is None else self.model.noise)

    def build(self) -> CMAR:
        """Build the model, without fitting it.

        Returns
        -------
        CMAR
            The model. The specification must give its ranks.
        """
        if self.model.ranks is None:
            raise SpecificationError("the specification has no ranks under [model]; choose them with select_ranks")
        panel = self.read()
        return model_of(self, panel, self.model.ranks, self.terms(panel))

    def run(self, **changes: Any) -> Posterior:
        """Build the model and draw from its posterior.

        Parameters
        ----------
        **changes
            Arguments of `CMAR.sample`, which replace the file's.

        Returns
        -------
        Posterior
            The draws.
        """
        settings, spec = self.sampling.model_dump() | changes, self
        if settings.get("pymc_model") is None:
            spec = self.model_copy(
                update={"sampling": self.sampling.model_copy(update={"sampler": settings["sampler"]})}
            )
        return spec.build().sample(**settings)


def model_of(spec: FitSpec, panel: xr.DataArray, ranks: Ranks, terms: dict[str, Any]) -> CMAR:
    restrictions = spec.model.restrictions.build() if spec.model.restrictions else None
    return CMAR(panel, ranks, restrictions=restrictions, noise=spec.noise, **terms)


def answers(spec: FitSpec, model: CMAR, posterior: Posterior, prob: float, progress: bool) -> list[Chapter]:
    """A chapter for each of the specification's questions. One that cannot be answered says why."""
    questions: list[HypothesisSection | ScenarioSection | ShockSection] = [
        *spec.hypotheses,
        *spec.scenarios,
        *spec.shocks,
    ]
    asked: list[tuple[str, Callable[[], Chapter]]] = [
        (question.name, partial(question.answer, posterior, prob)) for question in questions
    ]
    if spec.evaluation:
        asked.append(("The evaluation", partial(spec.evaluation.answer, model, prob, spec.sampling.seed, progress)))
    found = []
    for name, answer in asked:
        try:
            found.append(answer())
        except CMARError as error:
            # A slip in one question must not cost the other answers, which can take minutes.
            doubt = UnusedOptionWarning(f"{name} was not answered: {error}")
            found.append(Chapter(name, warnings=[doubt]))
            warn([doubt])
    return found
