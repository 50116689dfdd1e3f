"""What frequentist fits and posteriors have in common."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.generators import Seed
from bayes_cmar.core.spec import Array, Deterministic, check_count
from bayes_cmar.data.problem import Problem
from bayes_cmar.data.validate import check_panel
from bayes_cmar.errors import CMARWarning

_PACKAGE = str(Path(__file__).parents[1])


def recordable(seed: Seed) -> int:
    """An integer that stands for `seed`, so that any run can be saved and repeated."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, 0)


def warn(found: Iterable[Warning]) -> None:
    """Raise each warning at the user's own line."""
    for warning in found:
        warnings.warn(warning, skip_file_prefixes=(_PACKAGE,))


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

    @property
    def _data_warnings(self) -> list[CMARWarning]:
        """What building the model said of the panel, for summaries and reports to repeat."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            check_panel(self._problem.panel)
        return [item.message for item in caught if isinstance(item.message, CMARWarning)]

    def _relations(self, states: Array, lead: tuple[str, ...]) -> xr.DataArray:
        parameters = self._problem.design.parameters(states[..., None, :])
        values = parameters.beta1.mT @ self._problem.design.X @ parameters.beta2
        return self._problem.label(
            values, (*lead, "time", "relation1", "relation2"), "relations", time=self._problem.time
        )
