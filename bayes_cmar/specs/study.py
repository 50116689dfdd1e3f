"""The specification of a Monte Carlo study."""

from collections.abc import Iterator
from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from bayes_cmar.bayes.run import Settings
from bayes_cmar.core.generators import Setting
from bayes_cmar.core.kronecker import vec
from bayes_cmar.core.spec import Spec
from bayes_cmar.errors import SpecificationError
from bayes_cmar.specs.base import DataSection, Section
from bayes_cmar.study.replication import Cell, Task
from bayes_cmar.study.result import Study
from bayes_cmar.study.running import coverage_table, errors_table, run_study
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.files import PathLike, as_path
from bayes_cmar.support.parallel import Workers

type Shape = tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt]
type Interval = Literal[
    "posterior",
    "mle conditional",
    "mle sandwich",
    "mle limit",
    "mle residual",
    "mle wild",
    "lse limit",
    "lse residual",
    "lse wild",
]


class DesignSection(Section):
    """A grid of cells. A shape is (d1, d2, r1, r2). Without `largest_root`, the paper's generator is used."""

    name: Annotated[str, Field(pattern=r"^[\w-]+$")]
    shapes: Annotated[list[Shape], Field(min_length=1)]
    dates: Annotated[list[PositiveInt], Field(min_length=1)]
    replications: PositiveInt
    settings: Annotated[list[Setting], Field(min_length=1)] = Field(default=["II"])
    constants: Annotated[list[bool], Field(min_length=1)] = Field(default=[True])
    largest_root: Annotated[float, Field(gt=0, lt=1)] | None = None
    redraw: bool = True
    covariance: DataSection | None = None
    intervals: list[Interval] = Field(default=[])
    posterior_shapes: list[Shape] | None = None
    posterior_replications: NonNegativeInt | None = None

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        for shape in self.shapes:
            needed = Spec(shape[:2], shape[2:]).min_dates
            if min(self.dates) < needed:
                raise ValueError(f"shape {shape} needs at least {needed} dates")
        if unknown := set(self.posterior_shapes or ()) - set(self.shapes):
            raise ValueError(f"posterior_shapes has {unknown.pop()}, which is not among the shapes")
        return self

    def cells(self, seed: int) -> Iterator[Cell]:
        covariance = None
        if self.covariance is not None:
            panel = self.covariance.read()
            if any(shape[:2] != panel.shape[1:] for shape in self.shapes):
                raise SpecificationError(
                    f"design {self.name!r} has a {panel.shape[1:]} covariance panel, unlike its shapes"
                )
            # Rounded, so that a resumed study recognises the matrix on another machine.
            matrix = np.cov(vec(np.diff(panel.to_numpy(), axis=0)).T).astype(np.float32)
            covariance = tuple(map(tuple, matrix.tolist()))
        for shape, setting, constant, T in product(self.shapes, self.settings, self.constants, self.dates):
            yield Cell(
                self.name, shape[:2], shape[2:], setting, constant, T, self.largest_root, self.redraw, seed, covariance
            )


class StudySampling(Section):
    draws: PositiveInt = 500
    tune: PositiveInt = 200
    chains: PositiveInt = 2
    max_extensions: NonNegativeInt = 0


class StudySpec(Section):
    """The specification of a Monte Carlo study, from `load_spec`.

    Attributes
    ----------
    title : str
        The title of the study.
    seed : int
        The seed of the whole study.
    bootstrap_draws : int
        The number of replicates behind each bootstrap interval.
    sampling : StudySampling
        The options of `CMAR.sample` for each posterior.
    designs : list of DesignSection
        The designs to simulate, each under a ``[[designs]]`` heading.
    """

    title: str = ""
    seed: NonNegativeInt = 0
    bootstrap_draws: PositiveInt = 199
    sampling: StudySampling = StudySampling()
    designs: Annotated[list[DesignSection], Field(min_length=1)]

    def tasks(self, full: bool = False, replications: int | None = None) -> list[Task]:
        """List the work that `run` would do.

        Parameters
        ----------
        full : bool, default False
            Whether to sample the posterior in every replication of every shape.
        replications : int, optional
            The most replications in a cell.

        Returns
        -------
        list
            A task for each replication's frequentist fits, and one for each posterior.
        """
        limit = np.inf if replications is None else check_count("replications", replications, 1)
        sampling, tasks = Settings(**self.sampling.model_dump(), cores=1), []
        for design in self.designs:
            laws = tuple(name for name in design.intervals if name != "posterior")
            scored = ("posterior",) if "posterior" in design.intervals else ()
            sampled = (
                design.replications if full or design.posterior_replications is None else design.posterior_replications
            )
            shapes = design.shapes if full or design.posterior_shapes is None else design.posterior_shapes
            for cell in design.cells(self.seed):
                for i in range(int(min(design.replications, limit))):
                    tasks.append(Task(cell, i, laws, self.bootstrap_draws))
                    if i < sampled and (*cell.dims, *cell.ranks) in shapes:
                        tasks.append(Task(cell, i, scored, sampling=sampling))
        return tasks

    def run(
        self,
        *,
        log: PathLike | None = None,
        full: bool = False,
        replications: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> Study:
        """Run the study.

        Its numbers do not depend on `workers` or `scheduler`.

        Parameters
        ----------
        log : str or path-like, optional
            A file that keeps each finished replication, and from which a later run resumes.
        full : bool, default False
            Whether to sample the posterior in every replication of every shape.
        replications : int, optional
            The most replications in a cell, for a quick look.
        workers : int, optional
            The number of processes. The default is one for each core.
        scheduler : str, optional
            The address of a Dask cluster to run on instead.
        progress : bool, default True
            Whether to show progress.

        Returns
        -------
        Study
            Each method's errors, and the coverage of its intervals.
        """
        tasks = self.tasks(full, replications)
        outcomes = run_study(tasks, None if log is None else as_path(log), Workers(workers, scheduler, progress))
        return Study(self.title, errors_table(tasks, outcomes), coverage_table(tasks, outcomes))
