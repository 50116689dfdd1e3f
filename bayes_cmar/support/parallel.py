"""Independent tasks on local processes or a Dask cluster, with results that depend on neither."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace

import joblib

from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.progress import progress_bar
from bayes_cmar.support.threads import single_threaded

_BATCH = 10


def _run[Task, Outcome](function: Callable[[Task], Outcome], index: int, task: Task) -> tuple[int, Outcome]:
    with single_threaded():
        return index, function(task)


@dataclass(frozen=True)
class Workers:
    """Where tasks run: `count` local processes (all cores if None), or the Dask cluster at `scheduler`.

    Each task must carry its own seed.
    """

    count: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.count is not None:
            check_count("workers", self.count, 1)

    def as_completed[Task, Outcome](
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task], description: str
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield (index, outcome) as each task ends."""
        with ExitStack() as stack:
            if self.scheduler:
                stack.enter_context(self._client())
                stack.enter_context(joblib.parallel_config(backend="dask", wait_for_workers_timeout=60))
            advance = stack.enter_context(progress_bar(description, len(tasks), self.progress))
            jobs = -1 if self.scheduler or self.count is None else self.count
            parallel = joblib.Parallel(jobs, return_as="generator_unordered")
            for item in parallel(joblib.delayed(_run)(function, i, task) for i, task in enumerate(tasks)):
                advance(1)
                yield item

    def map[Task, Outcome](
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task], description: str
    ) -> list[Outcome]:
        """The outcomes, in the order of `tasks`."""
        outcomes = dict(self.as_completed(function, tasks, description))
        return [outcomes[index] for index in range(len(tasks))]

    def on_demand[Task, Outcome](
        self, function: Callable[[Task], Outcome], tasks: Sequence[Task], description: str
    ) -> Iterator[Outcome]:
        """The outcomes in order, made a few at a time, for a reader that may not need them all."""
        batch = 1 if self.count == 1 and not self.scheduler else max(_BATCH, self.count or joblib.cpu_count())
        with progress_bar(description, len(tasks), self.progress) as advance:
            for first in range(0, len(tasks), batch):
                for outcome in replace(self, progress=False).map(function, tasks[first : first + batch], ""):
                    advance(1)
                    yield outcome

    def _client(self) -> AbstractContextManager:
        try:
            from distributed import Client
        except ImportError:
            raise SpecificationError('a scheduler needs the Dask extra: pip install ".[dask]"') from None
        try:
            return Client(self.scheduler, timeout=15)
        except (OSError, ValueError) as error:
            raise SpecificationError(f"cannot reach a Dask scheduler at {self.scheduler!r}: {error}") from None
