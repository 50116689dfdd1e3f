"""Complete panels on which to choose the ranks of one that has missing cells."""

from dataclasses import replace

import numpy as np

from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.sampling import sample
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.data.dates import span_in_words
from bayes_cmar.data.problem import Problem, stretch_warnings
from bayes_cmar.draws import Model
from bayes_cmar.errors import CMARWarning, DataError, MissingDataWarning

COMPLETIONS = 3
# The run is too short for a finer limit.
_GROSS_RHAT = 1.5


def _shared(problem: Problem) -> Problem:
    """The dates from the latest start to the earliest end, or all if those are too few.

    A random walk that is tied down at only one end would hide any relation.
    """
    seen = np.isfinite(problem.design.X)
    start, stop = int(seen.argmax(axis=0).max()), len(seen) - int(seen[::-1].argmax(axis=0).max())
    try:
        return problem.within(slice(start, stop)) if stop - start >= len(seen) / 4 else problem
    except DataError:
        return problem


def stand_ins(problem: Problem, seed: int, progress: bool) -> tuple[list[Problem], list[CMARWarning]]:
    """The longest complete stretch, if it has half of the dates that the series share, or else posterior draws.

    Those come from the model without cointegration, so that they cannot make up a relation.
    """
    if not problem.incomplete:
        return [problem], []
    shared = _shared(problem)
    if problem.stretch is not None and 2 * len(problem.stretch.time) >= len(shared.time):
        return [problem.stretch], stretch_warnings(problem, "The choice of ranks")
    message = f"The choice of ranks needs complete data. It used {span_in_words(shared.time)}"
    if not shared.incomplete:
        return [shared], [MissingDataWarning(f"{message}.")]
    null, rng = replace(shared, design=shared.design.at_ranks((0, 0))), np.random.default_rng([seed, 4])
    start = estimate(null.design.roughly_filled, seed=rng)
    settings = Settings(draws=50, tune=100, chains=COMPLETIONS, max_extensions=0, progress=progress)
    run = sample(Model(null, noise="auto").target(start), start, settings, rng)
    designs = [shared.design.completed(values) for values in run.latent["imputed"][:, -1]]
    message += (
        f", with the {shared.design.missing.size:,} missing values there drawn {COMPLETIONS} times from the model "
        "without cointegration. It shows the draw with the middle p-value. Those draws weaken any true relation, so it "
        "may find too few."
    )
    if run.convergence.rhat > _GROSS_RHAT:
        message += f" The chains that drew them disagree (R-hat {run.convergence.rhat:.1f}), so do not rely on it."
    return [replace(shared, panel=shared.panel.copy(data=d.X), design=d) for d in designs], [
        MissingDataWarning(message)
    ]
