"""Sentences and equations that summaries and reports share."""

import numpy as np

from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.problem import Problem
from bayes_cmar.support.arguments import plural

_TERMS = {
    "none": "no constant",
    "constant": "a free constant",
    "restricted_constant": "a constant restricted to the relations",
    "restricted_trend": "a free constant and a trend restricted to the relations",
}


def describe_model(problem: Problem, form: str = "") -> str:
    """The data and the terms in a sentence. `form` replaces the ranks."""
    spec, time = problem.spec, problem.time
    span = f" ({date_label(time[0], time)} to {date_label(time[-1], time)})" if time.dtype.kind == "M" else ""
    terms = [f"{spec.diff_lags} lagged difference{plural(spec.diff_lags)}", _TERMS[spec.deterministic]]
    terms += [f"dummies for {spec.seasons} seasons"] if spec.seasons else []
    terms += [f"{spec.n_exog} exogenous regressor{plural(spec.n_exog)}"] if spec.n_exog else []
    form = form or f"at ranks {spec.ranks}"
    return (
        f"A {spec.dims[0]} × {spec.dims[1]} panel of {len(time)} dates{span}, fitted {form} "
        f"with {', '.join(terms[:-1])} and {terms[-1]}."
    )


def combination(weights: Array, labels: list[str]) -> str:
    """A weighted sum in words, such as ``0.88 GDP - 0.47 IR``."""
    terms = [
        f"{'-' if weight < 0 else '+'} {abs(weight):.3g} {label}" for weight, label in zip(weights, labels, strict=True)
    ]
    return ("-" if weights[0] < 0 else "") + " ".join(terms)[2:]


def describe_spaces(problem: Problem, betas: list[Array]) -> list[str]:
    """Each side's vectors as labelled equations."""
    spec, lines = problem.spec, []
    for j, beta in enumerate(betas if spec.n_relations else ()):
        word = SIDE_WORDS[j].capitalize()
        if j in spec.open_sides:
            for i, vector in enumerate(np.asarray(beta).T, start=1):
                number = f" {i}" if spec.ranks[j] > 1 else ""
                lines.append(f"{word} combination{number}: {combination(vector, problem.labels(j))}")
        elif spec.dims[j] > 1:
            lines.append(f"{word}s: full rank, so the relations hold in each {SIDE_WORDS[j]} on its own.")
    return lines


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"
