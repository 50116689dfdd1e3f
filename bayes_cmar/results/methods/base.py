"""What frequentist fits and posteriors have in common."""

from functools import cached_property

import xarray as xr

from bayes_cmar.bayes.modes import ModeDraws
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.kronecker import kron, unvec, vec
from bayes_cmar.core.spec import Array, Deterministic
from bayes_cmar.data.problem import Problem


class Specified:
    """A model, or a result of one: it has data and a specification."""

    _problem: Problem

    @property
    def data(self) -> xr.DataArray:
        """The panel, with dims (time, row, col)."""
        return self._problem.panel.copy()

    @property
    def ranks(self) -> tuple[int, int]:
        return self._problem.spec.ranks

    @property
    def diff_lags(self) -> int:
        return self._problem.spec.diff_lags

    @property
    def deterministic(self) -> Deterministic:
        return self._problem.spec.deterministic


class Result(Specified):
    """A problem, its point estimate, and identified standardised `states` (chain, draw, size).

    A frequentist fit has one chain of one draw: its estimate.
    """

    def __init__(self, problem: Problem, estimate: Estimate, states: Array, seed: int) -> None:
        self._problem, self._estimate, self._states, self.seed = problem, estimate, states, seed

    @cached_property
    def _modes(self) -> list[ModeDraws]:
        """A point estimate has none."""
        return []

    @property
    def _is_point(self) -> bool:
        return self._states.shape[:2] == (1, 1)

    def _relations(self, states: Array, lead: tuple[str, ...]) -> xr.DataArray:
        problem, parameters = self._problem, self._problem.design.parameters(states)
        # One weight for each cell, so that no draw needs an array of the panel's size.
        values = unvec(vec(problem.design.X) @ kron(parameters.beta2, parameters.beta1), self.ranks)
        return problem.label(values, (*lead, "time", "relation1", "relation2"), "relations", time=problem.time)
