"""The relations as equations, with who adjusts to them and how fast."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.core.state import drift_of
from bayes_cmar.core.thinning import tails, thinned
from bayes_cmar.data.dates import period_word
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.display.wording import describe_model, percent
from bayes_cmar.draws import BandLaw, Draws, roots_budget, source_in_words
from bayes_cmar.errors import CMARWarning, MultimodalityWarning, SpecificationError
from bayes_cmar.relations import intervals
from bayes_cmar.relations.adjustment import is_weak
from bayes_cmar.relations.sentences import equation_lines, inside_names, number, shared_adjustment, span
from bayes_cmar.relations.solving import Form, Solved, forms, half_lives
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import check_choice, check_count, check_probability, joined, plural

DIMS = {
    "beta1": ("row", "relation1"),
    "beta2": ("col", "relation2"),
    "loadings": ("row", "col", "relation1", "relation2"),
    "terms": ("term", "relation1", "relation2"),
}
# The most relations that get a sentence each, the cells that one names, and the numbers held for a table of loadings.
_MOST_TOLD, _MOST_NAMED, _LOADING_NUMBERS = 12, 3, 2e7


def _more_speeds(count: int) -> str:
    return f"The table of speeds has {count} more relation{plural(count)}."


class Equations(Summarised):
    """The long-run relations as equations, from the `equations` method of a fit or a posterior.

    Each relation is solved for one row and one column, which are its pivots and its name. Its gap is ``beta1' X beta2``
    plus its terms. The gap is positive when the pivot is above its long-run value.

    The attributes hold a fit's estimates, or a posterior's medians.

    Attributes
    ----------
    beta1 : xarray.DataArray
        The row vectors, with dims (row, relation1). Each is 1 at its own pivot and 0 at the others, but a known vector
        is as it was typed. A side of full rank is the identity.
    beta2 : xarray.DataArray
        The column vectors, with dims (col, relation2), in the same form.
    loadings : xarray.DataArray
        The change in each cell in the period after a gap of 1, with dims (row, col, relation1, relation2).
    terms : xarray.DataArray
        Any constant or trend inside the relations, and then the shifts, with dims (term, relation1, relation2).
    warnings : list of CMARWarning
        What casts doubt on these equations.
    """

    def __init__(
        self,
        form: Form,
        states: Array,
        estimate: Array | None,
        source: str,
        prob: float,
        doubts: list[CMARWarning],
        completing: Errors | None = None,
    ) -> None:
        self._completing = completing or Errors(form.problem.design, states if estimate is None else estimate[None])
        self._form, self._problem, self._source, self._prob, self.warnings = form, form.problem, source, prob, doubts
        self._states, self._estimate, self._drawn = states, estimate, form.solve(states)
        self._point = (
            Solved(*(np.median(part, axis=0) for part in self._drawn)) if estimate is None else form.solve(estimate)
        )
        self.beta1, self.beta2 = self._label("beta1", self._point.beta1), self._label("beta2", self._point.beta2)
        self.terms = self._label("terms", self._point.inside)
        self.loadings = self._label("loadings", self._centre(self._some.loadings, self._point.loadings))

    def _centre(self, drawn: Array, own: Array) -> Array:
        return np.median(drawn, axis=0) if self._estimate is None else own

    @cached_property
    def _some(self) -> Solved:
        """As many of the draws as the loadings of every cell can be held for."""
        spec = self._problem.spec
        step = int(np.ceil(len(self._states) / max(_LOADING_NUMBERS / (spec.n_cells * spec.n_relations), 50)))
        return Solved(*(part[::step] for part in self._drawn))

    def _label(self, name: str, values: Array, lead: tuple[str, ...] = ()) -> xr.DataArray:
        return self._problem.label(values, lead + DIMS[name], name, term=inside_names(self._form), **self._form.coords)

    def draws(self, name: str) -> xr.DataArray:
        """Get the draws of one part of the equations.

        Parameters
        ----------
        name : {"beta1", "beta2", "loadings", "terms"}
            The part.

        Returns
        -------
        xarray.DataArray
            The draws, with dims (chain, draw, ...), in one chain.
        """
        check_choice("name", name, list(DIMS))
        values = self._some.loadings if name == "loadings" else getattr(self._drawn, name.replace("terms", "inside"))
        return self._label(name, values[None], ("chain", "draw"))

    def interval(self, name: str) -> xr.DataArray:
        """Compute equal-tailed intervals for one part of the equations.

        Parameters
        ----------
        name : {"beta1", "beta2", "loadings", "terms"}
            The part.

        Returns
        -------
        xarray.DataArray
            The lower and upper limits along ``bound``, at the `prob` that `equations` was given.
        """
        if name == "terms" and not self.terms.size:
            raise SpecificationError("the relations have no constant, trend or shift inside them")
        return intervals.bounds(self.draws(name), self._prob)

    def gaps(self) -> xr.DataArray:
        """Compute how far each relation is from its long-run value at every date.

        Returns
        -------
        xarray.DataArray
            The gaps (time, relation1, relation2). Beside a free constant, each is measured from its mean.
        """
        values, time = np.median(gap_draws(self._form, self._completing.thinned(200)), axis=0), self._problem.time
        return self._problem.label(values, ("time", "relation1", "relation2"), "gaps", time=time, **self._form.coords)

    def _rows(self, name: str) -> pd.DataFrame:
        limits, estimate = self.interval(name), getattr(self, name)
        columns = {"estimate": estimate, "lower": limits.sel(bound="lower"), "upper": limits.sel(bound="upper")}

        def entries(values: xr.DataArray) -> pd.Series:
            if name != "terms":
                return intervals.entries(values.rename(name))
            return pd.concat([intervals.entries(part.rename(part["term"].item())) for part in values])

        return pd.DataFrame({key: entries(values) for key, values in columns.items()})

    @cached_property
    def table(self) -> pd.DataFrame:
        """The vectors, the terms and the loadings, with their intervals: the β and α table of a paper.

        Where a side has full rank, it leaves out the loadings on the gaps of that side's other labels.
        """
        spec = self._problem.spec
        names = [f"beta{j + 1}" for j in spec.open_sides] + (["terms"] if self.terms.size else [])
        own = np.ones(self.loadings.shape, dtype=bool)
        for j, (label, relation) in enumerate(zip(np.indices(own.shape)[:2], np.indices(own.shape)[2:], strict=True)):
            own &= (j in spec.open_sides) | (label == np.array(self._form.pivots[j])[relation])
        return pd.concat([*map(self._rows, names), self._rows("loadings")[own.ravel()]])

    @cached_property
    def _lives(self) -> Array:
        """Half-lives (draws, r1, r2), after those of the point."""
        spec = self._problem.spec
        states = thinned(self._states, roots_budget(spec))
        drawn = half_lives(
            self._form.solve(states if self._estimate is None else np.vstack([self._estimate, states])),
            min(self._problem.design.n, 500),
        )
        return np.vstack([np.median(drawn, axis=0)[None], drawn]) if self._estimate is None else drawn

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """The share of each gap that each cell closes in a period: the point (d1, d2, r1, r2), and the draws."""
        drawn, own = (
            -solved._replace(alpha1=solved.alpha1 * solved.beta1, alpha2=solved.alpha2 * solved.beta2).loadings
            for solved in (self._some, self._point)
        )
        return self._centre(drawn, own), drawn

    @cached_property
    def speeds(self) -> pd.DataFrame:
        """How fast each relation's gap closes, with intervals.

        The ``speed`` is the share of a gap that is closed in the next period. The ``half_life`` allows for the lagged
        changes and the other gaps. Where ``weak`` is true, the sample is too short to put an upper limit on it. Then
        quote ``at_least``, a one-sided bound.
        """
        own, drawn = (shares.sum(axis=(-4, -3)) for shares in self._shares)
        lower, upper = np.quantile(drawn, tails(self._prob), axis=0)
        lives = np.quantile(self._lives[1:], [*tails(self._prob), 1 - self._prob], axis=0, method="nearest")
        columns = {
            "speed": self._centre(drawn, own),
            "speed_lower": lower,
            "speed_upper": upper,
            "half_life": self._lives[0],
        }
        columns |= dict(zip(("half_life_lower", "half_life_upper", "at_least"), lives, strict=True))
        index = pd.MultiIndex.from_product(list(self._form.coords.values()), names=list(self._form.coords))
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        return table.assign(weak=[is_weak(0.5 ** (1 / life), self._problem.design) for life in table["half_life"]])

    @cached_property
    def lines(self) -> list[str]:
        """The equations in words, with the intervals of their weights."""
        limits = Solved(*(np.quantile(part, tails(self._prob), axis=0) for part in self._drawn))
        return equation_lines(self._form, self._point, None if self._source == "plug-in" else limits)

    def _who_adjusts(self, a: int, b: int) -> str:
        problem, (own, drawn) = self._problem, (shares[..., a, b] for shares in self._shares)
        limits, period = np.quantile(drawn, tails(self._prob), axis=0), period_word(problem.time)
        clear = limits.prod(axis=0) > 0

        def name(i: int, c: int) -> str:
            return (
                " in ".join(problem.labels(j)[at] for j, at in enumerate((i, c)) if j in problem.spec.open_sides)
                or "it"
            )

        parts = []
        for i, c in sorted(zip(*np.nonzero(clear), strict=True), key=lambda cell: -abs(own[cell]))[:_MOST_NAMED]:
            lower, upper = sorted(100 * np.abs(limits[:, i, c]))
            digits = int(lower < 1)
            size = f"{abs(own[i, c]):.{digits}%}"
            share = f"closes {size} of the gap" if own[i, c] > 0 else f"widens the gap by {size}"
            parts.append(f"{name(i, c)} {share} ({lower:.{digits}f} to {upper:.{digits}f}%)")
        if not parts:
            return "no series clearly closes the gap."
        more = int(clear.sum()) - len(parts)
        rest = f"; {more} more series respond{'s' * (more == 1)}" if more else ""
        idle = [name(i, c) for i, c in zip(*np.nonzero(~clear & (np.abs(own) > 0)), strict=True)]
        rest += (
            f"; {joined(idle)} {'does' if len(idle) == 1 else 'do'} not clearly help"
            if 0 < len(idle) <= _MOST_NAMED
            else ""
        )
        return f"{joined(parts)} in the next {period}{rest}."

    @cached_property
    def adjustment_lines(self) -> list[str]:
        """For each relation, who closes a gap and how fast, in words."""
        periods, lines = f"{period_word(self._problem.time)}s", []
        for (a, b), (_, row) in zip(
            np.ndindex(self._problem.spec.ranks), self.speeds.head(_MOST_TOLD).iterrows(), strict=False
        ):
            limits = span(row[["half_life_lower", "half_life_upper"]])
            life = f"Half of the gap is gone in {number(row['half_life'])} {periods} ({limits})."
            if row["weak"] or np.isinf(row["half_life_upper"]):
                usual = f"about {number(row['half_life'])} {periods}, and " if np.isfinite(row["half_life"]) else ""
                least = f"at least {number(row['at_least'])}{'' if usual else f' {periods}'}"
                least += "," if usual else ""
                life = f"The gap takes {usual}{least} to halve; the sample is too short to give an upper limit."
                life = (
                    life if np.isfinite(row["at_least"]) else "The gap does not halve within the length of the sample."
                )
            lines.append(
                f"When {self._form.relation_name(a, b)} is off its long-run value, {self._who_adjusts(a, b)} {life}"
            )
        more = len(self.speeds) - len(lines)
        return lines + ([_more_speeds(more)] if more else [])

    def __brief__(self) -> list[str]:
        """The `adjustment_lines`, with one for all the columns, or rows, that share a relation."""
        spec, lines = self._problem.spec, []
        if spec.n_relations <= _MOST_NAMED:
            return self.adjustment_lines
        if len(spec.open_sides) != 1 or spec.dims[1 - (j := spec.open_sides[0])] == 1:
            return [*self.adjustment_lines[:_MOST_NAMED], _more_speeds(spec.n_relations - _MOST_NAMED)]
        own, drawn = self._shares
        clear = np.quantile(drawn, tails(self._prob), axis=0).prod(axis=0) > 0
        # By (series, relation, the other side's label).
        own, clear = (np.einsum("icac->iac" if j == 0 else "cica->iac", part) for part in (own, clear))
        labels, others = self._problem.labels(j), self._problem.labels(1 - j)
        for a, pivot in enumerate(self._form.pivots[j]):
            most = [i for i in np.argsort(-np.abs(own[:, a]).mean(axis=1)) if clear[i, a].any()][:_MOST_NAMED]
            shares = {labels[i]: pd.Series(own[i, a], others).where(clear[i, a]) for i in most}
            speeds = self.speeds.iloc[np.arange(spec.n_relations).reshape(spec.ranks).take(a, axis=j)].set_axis(others)
            lines.append(shared_adjustment(labels[pivot], shares, speeds, period_word(self._problem.time)))
        return [*lines, f"These ranges run from one {SIDE_WORDS[1 - j]} to another. They are not intervals."]

    def summary(self) -> Summary:
        """Describe the equations and the adjustment to them.

        Returns
        -------
        Summary
            The `lines`, the `adjustment_lines` and the `table`.
        """
        level = f"{percent(self._prob)} intervals from {source_in_words(self._source)}"
        lines = [describe_model(self._problem), *self.lines, *self.adjustment_lines, f"Brackets hold {level}."]
        return Summary("Equations", lines, {f"Vectors and loadings, with {level}": self.table}, self.warnings)


def gap_draws(form: Form, drawn: Errors) -> Array:
    """The gaps (n, T, r1, r2) under each draw, with its own values in any missing cells."""
    states, X = drawn.states, drawn.completed.X
    design, spec, solved = form.problem.design, form.problem.spec, form.solve(states)
    t = np.arange(len(design.X))
    weights = solved._replace(alpha1=solved.beta1, alpha2=solved.beta2).loadings.reshape(len(states), spec.n_cells, -1)
    drift = (drift_of(states, spec) * design.units.cell_scales).reshape(len(states), 1, -1)
    gaps = (X.reshape(*X.shape[:-2], -1) @ weights - t[:, None] * (drift @ weights)).reshape(
        len(states), -1, *spec.ranks
    )
    # The regressors at the next date are those that go with this date's level.
    shifts = np.vstack([design.exog[1:], design.exog[-1:]])[:, spec.n_exog - spec.n_shifts :]
    term = (t + 1.0 if spec.deterministic == "restricted_trend" else np.ones(len(t)))[:, None]
    gaps += np.einsum("tl,nlab->ntab", np.hstack([term[:, : spec.has_restricted_term], shifts]), solved.inside)
    return gaps - gaps.mean(axis=1, keepdims=True) if spec.has_free_constant else gaps


def each_mode(record: Draws, prob: float, law: BandLaw = None, row: Any = None, col: Any = None) -> list[Equations]:
    """The equations of a fit, or of each of a posterior's modes."""
    check_probability("prob", prob)
    found, drawn = forms(record, row, col), record.under(law)
    if record.is_point:
        return [Equations(found[0], drawn.flat, record.estimate.state, drawn.source, prob, [])]
    results = []
    for place, (form, mode) in enumerate(zip(found, record.modes, strict=True), start=1):
        message = (
            f"these are the equations of mode {place} of {len(found)}, which has probability {mode.probability:.0%}"
        )
        doubts: list[CMARWarning] = (
            [MultimodalityWarning(f"{message}. Use mode= for the others")] if len(found) > 1 else []
        )
        results.append(
            Equations(
                form, record.flat[mode.members], None, drawn.source, prob, doubts, record.errors_among(mode.members)
            )
        )
    return results


def equations(
    record: Draws, *, row: Any = None, col: Any = None, prob: float = 0.95, law: BandLaw = None, mode: int = 1
) -> Equations:
    """Write the relations as equations, with their intervals and who adjusts to them.

    Parameters
    ----------
    row, col : str or list of str, optional
        The labels to solve for, as many as that side's rank. The default is the first labels that have large weights.
        Name them when you compare several fits, so that all have the same form.
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the intervals, as in `Fit.interval`, or "plug-in" for none.
    mode : int, default 1
        For a posterior with several modes, which one, counted from the most probable.

    Returns
    -------
    Equations
        The weights, loadings and speeds. Print it to read them in words.

    Examples
    --------
    Solve the relation for r in the USA, which gives those labels a weight of 1.

    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1).assign_coords(row=["y", "r", "lr"], col=["USA", "DEU"])
    >>> fit = bc.CMAR(X, (1, 1)).fit_mle(seed=0)
    >>> found = fit.equations(row="r", col="USA")
    >>> round(found.beta1.sel(row="r").item(), 6)
    1.0
    >>> found.table.columns.tolist()
    ['estimate', 'lower', 'upper']
    """
    found = each_mode(record, prob, law, row, col)
    if check_count("mode", mode, 1) > len(found):
        raise SpecificationError(f"mode can be at most {len(found)}, not {mode}")
    warn(found[mode - 1].warnings)
    return found[mode - 1]
