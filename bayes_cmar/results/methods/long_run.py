"""The long-run impact and the common trends, as methods of fits and posteriors."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_cmar.analysis import long_run
from bayes_cmar.analysis.shocks import Covariance, ShockKind
from bayes_cmar.analysis.spaces import largest_roots, roots_budget
from bayes_cmar.core.alerts import warn
from bayes_cmar.core.arguments import check_probability
from bayes_cmar.core.draws import batches, thinned
from bayes_cmar.core.granger import is_integrated
from bayes_cmar.core.spec import Array
from bayes_cmar.core.threads import single_threaded
from bayes_cmar.errors import EstimationError, StabilityWarning
from bayes_cmar.results.methods.responses import Order, Responses
from bayes_cmar.results.methods.uncertainty import BandLaw, Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each block of shocks or dates repeats the linear solves, so blocks are large.
_NUMBERS_IN_A_BLOCK = 5_000_000


class LongRun(Responses):
    """What exists only for an I(1) system.

    Of 500 evenly spaced draws (fewer beyond 10 × 10), those that are not I(1) are left out, so the bands
    are conditional on I(1). ``attrs["share_i1"]`` is the share that was kept.
    """

    def _integrated(self, law: BandLaw, prob: float) -> tuple[Array, str, float]:
        """The I(1) states, headed as by `_with_estimate`; their law's name; and their share."""
        check_probability("prob", prob)
        design = self._problem.design
        if self._is_point and not is_integrated(root := largest_roots(design, self._states)[0]):
            raise EstimationError(
                f"the fitted system has a root of modulus {root:.4f}, so it is not I(1) and has no long run"
            )
        states, name = self._band_states(law)
        kept = is_integrated(largest_roots(design, states))
        message = f"only {kept.sum()} of {len(kept)} draws are I(1)"
        if kept.mean() < 0.5:
            raise EstimationError(f"{message}, so the model has no long run to speak of. Try lower ranks")
        # Fewer than one tail's worth of draws cannot move a limit far.
        if 1 - kept.mean() > (1 - prob) / 2:
            warn([StabilityWarning(f"{message}. The others have no long run, and the bands leave them out")])
        chosen = thinned(states, roots_budget(design.spec))[kept]
        return self._with_estimate(chosen, name), name, float(kept.mean())

    def long_run_impact(
        self,
        *,
        row: str | None = None,
        col: str | None = None,
        kind: ShockKind = "unit",
        order: Order = None,
        covariance: Covariance = "auto",
        prob: float = 0.95,
        law: BandLaw = None,
    ) -> xr.Dataset:
        """The limit of `impulse_response` as the horizon grows, over the draws that are I(1).

        With neither `row` nor `col`, every cell (row_bis, col_bis) is shocked in turn. For the default
        unit shocks that is Granger's matrix C = beta⊥ (alpha⊥' Gamma beta⊥)⁻¹ alpha⊥'.

        Returns
        -------
        Dataset of ``estimate`` (row, col) or (row, col, row_bis, col_bis), and ``interval``.
        ``attrs["share_i1"]`` is the share of the draws that was kept.
        """
        design, whole = self._problem.design, row is None and col is None
        target, shock = ((None, None), "each cell") if whole else self._target(row, col)
        targets = [(i, j) for i, j in np.ndindex(design.spec.dims)] if whole else [target]
        with single_threaded():
            states, name, share = self._integrated(law, prob)
            shocks, facts = self._shocks(design.parameters(states), kind, order, covariance)
            blocks = []
            for part in batches(len(targets), len(states) * design.spec.n_cells, _NUMBERS_IN_A_BLOCK):
                errors = np.stack([shocks.impact(each) for each in targets[part]], axis=1)
                blocks.append(self._bands(long_run.permanent_effects(design, states, errors), name, prob))
        bands = np.moveaxis(np.concatenate(blocks, axis=1), 1, -1)
        bands = bands.reshape(bands.shape[:-1] + design.spec.dims * whole)
        found = self._labelled(bands, ("row", "col") + ("row_bis", "col_bis") * whole, name, prob, len(states))
        return found.assign_attrs(facts, shock=shock, share_i1=share)

    def common_trends(self, *, prob: float = 0.95, law: BandLaw = None) -> xr.Dataset:
        """Each cell's permanent (Beveridge-Nelson) component, over the draws that are I(1).

        It changes by the drift plus C vec(E_t), so the cells share d1·d2 - r1·r2 random walks, and the data
        less it are stationary with mean zero. Unlike a basis of those walks, it needs no normalisation.

        Returns
        -------
        Dataset of ``estimate`` (time, row, col) and ``interval``, from the (k + 1)-th date on.
        ``attrs["share_i1"]`` is the share of the draws that was kept.
        """
        problem, design = self._problem, self._problem.design
        t = np.arange(design.spec.diff_lags, len(design.X))
        with single_threaded():
            states, name, share = self._integrated(law, prob)
            blocks = [
                self._bands(long_run.common_trends(design, states, t[part]), name, prob)
                for part in batches(len(t), len(states) * design.spec.n_cells, _NUMBERS_IN_A_BLOCK)
            ]
        bands, dims = np.concatenate(blocks, axis=1), ("time", "row", "col")
        found = self._labelled(bands, dims, name, prob, len(states), time=problem.time[t])
        return found.assign_attrs(share_i1=share, n_trends=design.spec.n_cells - design.spec.n_relations)

    def plot_common_trends(
        self, *, rows: Labels = None, cols: Labels = None, prob: float = 0.95, law: BandLaw = None
    ) -> "Figure":
        """The cells in `rows` and `cols` with their `common_trends` and bands."""
        from bayes_cmar.report.response_plots import plot_trends

        block, remark = self._shown(rows, cols)
        found = self.common_trends(prob=prob, law=law).sel(block)
        return plot_trends(found, self._problem.panel.sel(block | {"time": found["time"]}), remark)
