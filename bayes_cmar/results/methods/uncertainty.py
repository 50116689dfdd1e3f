"""Where the bands of forecasts and responses come from: the posterior, or a fit's sampling law."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayes_cmar.analysis.shocks import Covariance
from bayes_cmar.classical.laws import DESCRIPTIONS, Law
from bayes_cmar.core.alerts import warn
from bayes_cmar.core.arguments import check_choice
from bayes_cmar.core.draws import tails
from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.data.problem import SIDES
from bayes_cmar.errors import SeparabilityWarning, SpecificationError
from bayes_cmar.results.methods.base import Result

type BandLaw = Law | Literal["plug-in"] | None
type Labels = str | Sequence[str] | None
_MOST_SHOWN = 10


class Uncertain(Result):
    """What forecasts and responses share."""

    def _band_states(self, law: BandLaw) -> tuple[Array, str]:
        """The states (chain, draw, size) behind a band, and the name of their law. A fit overrides this."""
        if law is not None:
            advice = "A posterior uses its own draws; its MLE is .mle"
            raise SpecificationError(f"law={law!r} is for frequentist fits. {advice}")
        return self._states, "posterior"

    def _is_kronecker(self, covariance: Covariance) -> bool:
        """Whether the shocks keep the model's covariance, with a warning if the data reject that choice."""
        check_choice("covariance", covariance, Covariance)
        rejected = self._estimate.separability.rejected
        if covariance == "kronecker" and rejected:
            message = "the shocks have the Kronecker covariance, which these data reject"
            warn([SeparabilityWarning(f"{message}, so they may misstate which cells move together")])
        return not rejected if covariance == "auto" else covariance == "kronecker"

    def _positions(self, j: int, labels: Labels) -> list[int]:
        """Where `labels` are on side j; all of it if None."""
        if labels is None:
            return list(range(self._problem.spec.dims[j]))
        found = [self._problem.position(j, label) for label in np.atleast_1d(np.asarray(labels, dtype=object))]
        if not found or len(set(found)) < len(found):
            raise SpecificationError(f"name at least one {SIDE_WORDS[j]}, and none twice, not {labels!r}")
        return found

    def _shown(self, rows: Labels, cols: Labels) -> tuple[dict[str, Any], str]:
        """The labels to plot on each side, and a remark if some had to be left out."""
        wanted = [[self._problem.labels(j)[i] for i in self._positions(j, own)] for j, own in enumerate((rows, cols))]
        remark = f"\nAt most {_MOST_SHOWN} rows and columns are shown; choose them with rows= and cols=."
        block: dict[str, Any] = {side: labels[:_MOST_SHOWN] for side, labels in zip(SIDES, wanted, strict=True)}
        return block, remark * (max(map(len, wanted)) > _MOST_SHOWN)

    def _with_estimate(self, states: Array, law: str) -> Array:
        """Draws (n, size) of `law`, headed by the fit's estimate if they are a sampling law's."""
        return np.vstack([self._estimate.state, states]) if law in DESCRIPTIONS else states

    @staticmethod
    def _bands(values: Array, law: str, prob: float, centre: Callable[..., Array] = np.median) -> Array:
        """The estimate and its two limits (3, ...) of `values` at the states of `_with_estimate`."""
        estimate, drawn = (values[0], values[1:]) if law in DESCRIPTIONS else (centre(values, axis=0), values)
        return np.stack([estimate, *np.quantile(drawn, tails(prob), axis=0)])

    def _labelled(
        self, bands: Array, dims: tuple[str, ...], law: str, prob: float, count: int, **coords: Any
    ) -> xr.Dataset:
        """`_bands` of `count` states as a Dataset. An estimate alone has no interval."""
        found = self._problem.label(bands[0], dims, "estimate", **coords).to_dataset().assign_attrs(law=law)
        if law == "plug-in":
            return found
        limits = np.moveaxis(bands[1:], 0, -1)
        found["interval"] = self._problem.label(limits, (*dims, "bound"), bound=["lower", "upper"], **coords)
        return found.assign_attrs(prob=prob, source=source(law), draws=count - (law in DESCRIPTIONS))


def source(law: str) -> str:
    """A law's name in words."""
    return f"the {DESCRIPTIONS.get(law, law)}"
