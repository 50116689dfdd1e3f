"""Solved relations in words."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.display.wording import combination
from bayes_cmar.relations.solving import Form, Solved
from bayes_cmar.support.arguments import joined


def number(value: float) -> str:
    """Three significant digits, with no exponent for ordinary sizes."""
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:z.3g}"


def span(limits: Iterable[float]) -> str:
    lower, upper = limits
    return f"{number(lower)} to {number(upper)}"


def _sum(weights: Array, names: list[str]) -> str:
    """The terms that are there, with no weights of 1."""
    order = [i for i in range(len(names)) if weights[i]]
    return combination(weights[order], [names[i] for i in order], ones=False) if order else "0"


def equation(form: Form, j: int, place: int, vector: Array, names: list[str], terms: dict[str, float]) -> str:
    """One vector, with its pivot on the left. `terms` are further weights, by name, inside the relation."""
    pivot = form.pivots[j][place]
    others = np.append(np.where(np.arange(len(vector)) == pivot, 0.0, -vector), [-value for value in terms.values()])
    return f"{_sum(vector[[pivot]], [names[pivot]])} = {_sum(others, [*names, *terms])}"


def inside_names(form: Form) -> list[str]:
    spec = form.problem.spec
    first = {"restricted_constant": ["constant"], "restricted_trend": ["trend"]}.get(spec.deterministic, [])
    return first + form.problem.shifts


def equation_lines(form: Form, point: Solved, limits: Solved | None = None) -> list[str]:
    """A sentence for each vector. `limits` has the lower and the upper limits along its first axis."""
    problem, spec, lines = form.problem, form.problem.spec, []
    if not spec.open_sides:
        return ["Both ranks are full, so every series reverts to a level or a trend of its own."]
    for j in spec.open_sides:
        labels, other = problem.labels(j), SIDE_WORDS[1 - j]
        for place, vector in enumerate(point[j].T):
            terms = {}
            if spec.ranks[1 - j] == 1 and len(spec.open_sides) == 1:
                values = point.inside[:, place, 0] if j == 0 else point.inside[:, 0, place]
                names = ({"constant": "", "trend": "t"}.get(name, f"[{name}]") for name in inside_names(form))
                terms = dict(zip(names, values, strict=True))
            if len(spec.open_sides) == 1:
                text = equation(form, j, place, vector, labels, terms)
                text = (
                    f"In each {other}, {text} in the long run" if spec.dims[1 - j] > 1 else f"In the long run, {text}"
                )
                text += ("" if terms else _level_words(form)) + _drift_words(form, j, vector)
            elif j == 0:
                text = f"Take s{place + 1 if spec.ranks[0] > 1 else ''} = {_sum(vector, labels)} in each column"
                text += _drift_words(form, j, vector)
            else:
                text = equation(form, j, place, vector, [f"s[{label}]" for label in labels], {})
                each = ", for each such s" if spec.ranks[0] > 1 else ""
                text = f"Then in the long run{each}, {text}{_level_words(form)}"
            if limits is not None:
                sign = 1 if len(spec.open_sides) == 2 and j == 0 else -1
                free = [
                    (label, pair)
                    for label, pair in zip(labels, limits[j][..., place].T, strict=True)
                    if np.ptp(pair) > 1e-9 * np.abs(pair).max()
                ]
                ranges = "; ".join(f"{label}: {span(sorted(sign * pair))}" for label, pair in free)
                text += f" ({ranges})" if free else " (imposed)"
            lines.append(f"{text}.")
    return lines


def _level_words(form: Form) -> str:
    spec = form.problem.spec
    if spec.deterministic == "none":
        return ""
    return ", plus a trend" if spec.deterministic == "restricted_trend" else ", plus a constant"


def _drift_words(form: Form, j: int, vector: Array) -> str:
    names = [form.problem.labels(0)[i] for i in form.problem.spec.drifting if j or vector[i]]
    return f", with {joined(names)} measured from {'its' if len(names) == 1 else 'their'} trend" if names else ""


def _where(some: pd.Index, count: int) -> str:
    if len(some) == count:
        return ""
    return f" in {joined(list(some))}" if len(some) <= 3 else f" in {len(some)} of the {count}"


def _range(values: pd.Series, form: Callable[[float], str] = number) -> str:
    return " to ".join(dict.fromkeys(map(form, (values.min(), values.max()))))


def shared_adjustment(name: str, shares: dict[str, pd.Series], speeds: pd.DataFrame, period: str) -> str:
    """How one relation adjusts in the columns, or rows, that share it. Those index `speeds`.

    `shares` holds how much of the gap each series closes in each of them, or NaN where that is not clear.
    """
    parts, count = [], len(speeds)
    for label, values in shares.items():
        for verb, own in (("closes {}% of the gap", values[values > 0]), ("widens it by {}%", -values[values < 0])):
            if own.size:
                parts.append(f"{label} {verb.format(_range(100 * own, '{:.0f}'.format))}{_where(own.index, count)}")
    who = f"in the next {period} {joined(parts)}" if parts else "no series clearly closes the gap"
    lines, weak = [f"When {name} is off its long-run value, {who}."], speeds["weak"] | np.isinf(speeds["half_life"])
    if (lives := speeds["half_life"][~weak]).size:
        lines.append(f"Half of the gap is gone in {_range(lives)} {period}s{_where(lives.index, count)}.")
    if (bounds := speeds["at_least"][weak]).size:
        least = f"at least {number(bounds.min())} {period}s" if np.isfinite(bounds.min()) else "longer than the sample"
        lines.append(f"Halving takes {least}{_where(bounds.index, count)}, and the data give no upper limit.")
    return " ".join(lines)
