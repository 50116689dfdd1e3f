"""Sentences and equations that summaries and reports share."""

from bayes_cmar.core.spec import Array
from bayes_cmar.data.dates import date_label, span_in_words
from bayes_cmar.data.problem import Problem
from bayes_cmar.support.arguments import joined, plural

_TERMS = {
    "none": "no constant",
    "constant": "a free constant",
    "restricted_constant": "a constant restricted to the relations",
    "restricted_trend": "a free constant and a trend restricted to the relations",
}


def describe_model(problem: Problem, form: str = "") -> str:
    """The data and the terms in a sentence. `form` replaces the ranks."""
    spec, time = problem.spec, problem.time
    span = f" ({span_in_words(time)})" if time.dtype.kind == "M" else ""
    terms = [f"{spec.diff_lags} lagged difference{plural(spec.diff_lags)}", _TERMS[spec.deterministic]]
    terms += [f"dummies for {spec.seasons} seasons"] if spec.seasons else []
    if spec.drifting:
        terms[1] = (
            f"a constant in the relations, a drift in {joined([problem.labels(0)[i] for i in spec.drifting])} alone"
        )
    terms += [f"{count} exogenous regressor{plural(count)}"] if (count := len(problem.own_regressors)) else []
    for name in (*problem.events, *problem.shifts):
        first, event = problem.design.exog[:, problem.regressors.index(name)].argmax(), name in problem.events
        date = date_label(time[first if event else first - 1], time)
        terms.append(f"a dummy for {date} ({name})" if event else f"a shift in the relations from {date} ({name})")
    terms += [f"{spec.held} restriction{plural(spec.held)}"] if spec.held else []
    form = form or f"at ranks {spec.ranks}"
    return (
        f"A {spec.dims[0]} × {spec.dims[1]} panel of {len(time)} dates{span}, fitted {form} "
        f"with {', '.join(terms[:-1])} and {terms[-1]}."
    )


def combination(weights: Array, labels: list[str], ones: bool = True) -> str:
    """A weighted sum in words, such as ``0.88 GDP - 0.47 IR``. Unless `ones`, a weight of 1 is left unwritten."""
    terms = []
    for weight, label in zip(weights, labels, strict=True):
        size = f"{abs(weight):.3g}"
        size = size if ones or abs(abs(weight) - 1) > 1e-9 or not label else ""
        terms.append(" ".join(filter(None, ("-" if weight < 0 else "+", size, label))))
    return ("-" if weights[0] < 0 else "") + " ".join(terms)[2:]


def percent(probability: float) -> str:
    return f"{100 * probability:g}%"
