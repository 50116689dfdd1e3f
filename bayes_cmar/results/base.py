"""What frequentist fits and posteriors have in common."""

import xarray as xr

from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.spec import Array, Deterministic
from bayes_cmar.data.problem import Problem


class Result:
    """A problem, its point estimate, and identified standardised `states` (chain, draw, size).

    A frequentist fit has one chain of one draw: its estimate.
    """

    def __init__(self, problem: Problem, estimate: Estimate, states: Array, seed: int) -> None:
        self._problem, self._estimate, self._states, self.seed = problem, estimate, states, seed

    @property
    def data(self) -> xr.DataArray:
        """The panel that was fitted."""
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

    @property
    def _is_point(self) -> bool:
        return self._states.shape[:2] == (1, 1)

    def _relations(self, states: Array, lead: tuple[str, ...]) -> xr.DataArray:
        parameters = self._problem.design.parameters(states[..., None, :])
        values = parameters.beta1.mT @ self._problem.design.X @ parameters.beta2
        return self._problem.label(
            values, (*lead, "time", "relation1", "relation2"), "relations", time=self._problem.time
        )
