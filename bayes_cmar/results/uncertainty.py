"""Where the bands of forecasts and responses come from: the posterior, or a fit's sampling law."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from bayes_cmar.classical.laws import DESCRIPTIONS, Law, choose_law
from bayes_cmar.core.spec import Array, check_choice
from bayes_cmar.errors import SpecificationError
from bayes_cmar.report.wording import SIDE_WORDS
from bayes_cmar.results.base import Result
from bayes_cmar.results.laws import Laws

type BandLaw = Law | Literal["plug-in"] | None
type Labels = str | Sequence[str] | None
type Block = tuple[list[int], list[int]]


class Uncertain(Result):
    """What forecasts and responses share."""

    def _band_states(self, law: BandLaw) -> tuple[Array, str]:
        """States (chain, draw, size), and the name of their law. "plug-in" is a fit's estimate alone."""
        if not isinstance(self, Laws):
            if law is not None:
                raise SpecificationError(
                    f"law={law!r} is for frequentist fits. A posterior uses its own draws; its MLE is .mle"
                )
            return self._states, "posterior"
        if law == "plug-in":
            return self._states, law
        if law is not None:
            check_choice("law", law, [*DESCRIPTIONS, "plug-in"])
        return self._law_states(law, None, None), choose_law(law, self._estimate.method)

    def _positions(self, j: int, labels: Labels) -> list[int]:
        """Where `labels` are on side j; all of it if None."""
        if labels is None:
            return list(range(self._problem.spec.dims[j]))
        found = [
            self._problem.position(j, label) for label in np.atleast_1d(np.asarray(labels, dtype=object))
        ]
        if not found or len(set(found)) < len(found):
            raise SpecificationError(f"name at least one {SIDE_WORDS[j]}, and none twice, not {labels!r}")
        return found

    def _shown(self, rows: Labels, cols: Labels) -> tuple[Block, str]:
        """The rows and columns to plot, and a remark if some had to be left out."""
        from bayes_cmar.report.panels import MOST_ON_A_SIDE as most

        first, second = self._positions(0, rows), self._positions(1, cols)
        remark = f"\nAt most {most} rows and columns are shown; choose them with rows= and cols=."
        return (first[:most], second[:most]), remark * (max(len(first), len(second)) > most)


def source(law: str) -> str:
    """A law's name in words."""
    return f"the {DESCRIPTIONS.get(law, law)}"
