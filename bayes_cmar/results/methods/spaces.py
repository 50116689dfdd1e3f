"""What a posterior says about the cointegration spaces. Angles are in degrees, in standardised units."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.analysis import intervals
from bayes_cmar.analysis.spaces import bases, in_data_units, largest_angles, largest_roots
from bayes_cmar.bayes import modes
from bayes_cmar.core.alerts import warn
from bayes_cmar.core.arguments import check_probability
from bayes_cmar.core.draws import pooled, thinned
from bayes_cmar.core.granger import is_integrated
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.core.subspaces import mean_space, principal_angles
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import SideName, side_index
from bayes_cmar.data.vectors import normalisation
from bayes_cmar.errors import MultimodalityWarning, SpecificationError
from bayes_cmar.results.methods.base import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_cmar.bayes.sampling import Run


@dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """One mode of the posterior over the spaces.

    Attributes
    ----------
    probability : its share of the draws.
    beta1, beta2 : orthonormal bases of its mean spaces, in the data's units.
    radius1, radius2 : the angles from those spaces within which the chosen share of its draws lie.
    members : (chain, draw), true for its draws.
    """

    probability: float
    beta1: xr.DataArray
    beta2: xr.DataArray
    radius1: float
    radius2: float
    members: xr.DataArray

    def __repr__(self) -> str:
        return f"<Mode with probability {self.probability:.2f}, radii {self.radius1:.3g}° and {self.radius2:.3g}°>"


class Spaces(Result):
    """The methods of `Posterior` that describe the spaces and their modes."""

    _run: "Run"

    @property
    def _flat(self) -> Array:
        return pooled(self._states)

    @cached_property
    def _modes(self) -> list[modes.ModeDraws]:
        return modes.of_run(self._run, self._estimate)

    @property
    def _mode_states(self) -> list[Array]:
        return [self._flat[mode.members] for mode in self._modes]

    @cached_property
    def _roots(self) -> Array:
        return largest_roots(self._problem.design, self._states)

    @property
    def probability_i1(self) -> float:
        """The probability that the system is I(1): no explosive root, and no unit root beyond the ranks'."""
        return float(is_integrated(self._roots).mean())

    def _basis(self, j: int, space: Array, states: Array) -> xr.DataArray:
        beta = in_data_units(self._problem.design, j, space, states.mean(axis=0)) if space.size else space
        return self._problem.label(beta, quantities.DIMS[f"beta{j + 1}"], f"beta{j + 1}")

    def _radius(self, j: int, space: Array, states: Array, prob: float) -> float:
        check_probability("prob", prob)
        if j not in self._problem.spec.open_sides:
            return 0.0
        return float(np.quantile(largest_angles(states, self._problem.spec, j, space), prob))

    def modes(self, prob: float = 0.95) -> list[Mode]:
        """The modes that hold at least 2% of the mass, most probable first, with credible radii at `prob`."""
        found = []
        for mode, states in zip(self._modes, self._mode_states, strict=True):
            first, second = (self._basis(j, space, states) for j, space in enumerate(mode.spaces))
            radius1, radius2 = (self._radius(j, space, states, prob) for j, space in enumerate(mode.spaces))
            members = np.isin(np.arange(len(self._flat)), mode.members).reshape(self._states.shape[:2])
            labelled = self._problem.label(members, ("chain", "draw"))
            found.append(Mode(mode.probability, first, second, radius1, radius2, labelled))
        return found

    def _held_spaces(self) -> tuple[list[tuple[str, Array, Array]], str]:
        found = self.modes()
        several = len(found) > 1
        spaces = [
            (f"Mode {number} ({mode.probability:.0%}) " * several, mode.beta1.to_numpy(), mode.beta2.to_numpy())
            for number, mode in enumerate(found, start=1)
        ]
        return spaces, f"Weights are held at the mean spaces{' of each mode' * several}."

    def _need_relations(self) -> None:
        if not self._problem.spec.n_relations:
            raise SpecificationError("at ranks (0, 0) there is no cointegration space")

    def _side(self, side: SideName) -> int:
        self._need_relations()
        return side_index(side)

    def _overall_mean(self, j: int) -> tuple[Array, Array]:
        if len(self._modes) > 1:
            message = f"this averages {len(self._modes)} modes, and may be near none of them. Use modes()"
            warn([MultimodalityWarning(message)])
        return mean_space(bases(self._flat, self._problem.spec, j))

    def mean_space(self, side: SideName) -> xr.DataArray:
        """An orthonormal basis, in the data's units, of the "row" or "col" space nearest to all the draws.

        ``attrs["eigenvalues"]`` are the mean projector's: the first r are near 1 if the space is well known.
        """
        j = self._side(side)
        space, values = self._overall_mean(j)
        return self._basis(j, space, self._flat).assign_attrs(eigenvalues=values)

    def credible_radius(self, side: SideName, prob: float = 0.95) -> float:
        """The largest principal angle from the mean space within which `prob` of the draws lie."""
        j = self._side(side)
        return self._radius(j, self._overall_mean(j)[0], self._flat, prob)

    def angles(self, side: SideName, to: object = None) -> xr.DataArray:
        """Each draw's principal angles, largest first, to the MLE's space or to the span of `to` (d, r)."""
        j, spec = self._side(side), self._problem.spec
        target = unpack(self._estimate.state, spec).sides[j].beta
        if to is not None:
            basis = normalisation(self._problem, j, to, "to")
            if basis.shape != target.shape or np.linalg.matrix_rank(basis) < basis.shape[1]:
                raise SpecificationError(f"to must have shape {target.shape} and full rank")
            target = self._problem.design.standardised(basis, j)
        angles = np.degrees(principal_angles(bases(self._states, spec, j), target))
        return self._problem.label(angles, ("chain", "draw", "angle"), f"angles{j + 1}")

    def _mode_tables(self, prob: float) -> list[pd.DataFrame]:
        spec, tables = self._problem.spec, []
        names = [f"beta{j + 1}" for j in spec.open_sides] + ["alpha1", "alpha2"] + ["rho"] * spec.n_restricted
        point = quantities.labelled(self._problem, self._estimate.state)
        for states in self._mode_states if spec.n_relations else ():
            dataset = quantities.draws_dataset(self._problem, states[None])
            table = pd.concat([intervals.describe_draws(dataset[name], prob) for name in names])
            if len(self._modes) == 1:
                table["MLE"] = np.concatenate([point[name].to_numpy().ravel() for name in names])
            tables.append(table)
        return tables

    def plot_spaces(self, prob: float = 0.95) -> "Figure":
        """The row and column weights with credible intervals, and each relation's cells, for each mode."""
        from bayes_cmar.report.space_plots import plot_spaces

        self._need_relations()
        draws = [quantities.draws_dataset(self._problem, states[None]) for states in self._mode_states]
        return plot_spaces(draws, [mode.probability for mode in self._modes], prob)

    def plot_relations(self, prob: float = 0.95) -> "Figure":
        """The relations over time with credible bands, a panel for each mode."""
        from bayes_cmar.report.space_plots import plot_relations

        self._need_relations()
        series = [self._relations(thinned(states, 300)[None], ("chain", "draw")) for states in self._mode_states]
        return plot_relations(series, [mode.probability for mode in self._modes], prob)

    def plot_modes(self) -> "Figure":
        """The draws' spaces on their two main axes, coloured by mode, with the likelihood's peaks."""
        from bayes_cmar.report.space_plots import plot_modes

        spec = self._problem.spec
        spec.need_open_side()
        top = self._estimate.best.value
        peaks = np.array([peak.state for peak in self._estimate.peaks if peak.value > top - 10])

        def features(states: Array) -> Array:
            spaces = [bases(states, spec, j) for j in spec.open_sides]
            return np.hstack([(beta @ beta.mT).reshape(len(states), -1) for beta in spaces])

        return plot_modes(features(self._flat), [mode.members for mode in self._modes], features(peaks))
