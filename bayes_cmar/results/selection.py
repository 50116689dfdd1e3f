"""The choice of ranks and lags."""

from typing import Any

import pandas as pd

from bayes_cmar.analysis import selection
from bayes_cmar.bayes.priors import Priors
from bayes_cmar.classical.rank_tests import Bootstrap
from bayes_cmar.core.generators import Seed
from bayes_cmar.core.parallel import Workers
from bayes_cmar.core.spec import Deterministic
from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.problem import prepare
from bayes_cmar.report.summary import Summary
from bayes_cmar.results.base import recordable


class Selection:
    """The result of `select_ranks`."""

    def __init__(self, fits: selection.Fits, verdicts: selection.Verdicts) -> None:
        self.best = selection.recommend(fits, verdicts).ranks
        self.table = pd.DataFrame({ranks: fit.criteria() for ranks, fit in fits.items()}).T
        self._first = verdicts[selection.NONE, selection.FIRST]

    def summary(self) -> Summary:
        finding = f"Ranks {self.best}. The test of no cointegration has p = {self._first.p_value:.2f}."
        return Summary("Choice of ranks", [finding], {"Criteria": self.table})


def select_ranks(
    X: Any,
    *,
    diff_lags: int = 1,
    deterministic: Deterministic = "constant",
    seasons: int | None = None,
    exog: Any = None,
    priors: Priors | None = None,
    seed: Seed = None,
    progress: bool = True,
) -> Selection:
    """Recommend ranks for the panel `X`."""
    panel, seed = as_panel(X), recordable(seed)
    terms = {"deterministic": deterministic, "seasons": seasons, "exog": exog}
    design = prepare(panel, panel.shape[1:], diff_lags=diff_lags, **terms).design
    fits = selection.fit_grid(design, [diff_lags], seed, progress)[diff_lags]
    bootstrap = Bootstrap("wild", 99, 0.05, Workers(1, None, progress))
    return Selection(fits, selection.run_tests(fits, "first", bootstrap, seed))
