"""The result of a Monte Carlo study."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.study.running import CELL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ["johansen", "johansen_nearest", "lse", "mle", "posterior"]


@dataclass(frozen=True, eq=False, repr=False)
class Study(Summarised):
    """What a Monte Carlo study measured, from `StudySpec.run`.

    A cell of the study is one combination of its design's options.

    Attributes
    ----------
    title : str
        The specification's title.
    errors : pandas.DataFrame
        A row for each replication, and a column of log errors in the spaces for each method.
    coverage : pandas.DataFrame
        The share of 95% intervals that held the truth, by cell, method and block.
    """

    title: str
    errors: pd.DataFrame
    coverage: pd.DataFrame

    def summary(self) -> Summary:
        """Describe the study in words and tables.

        Returns
        -------
        Summary
            The median log errors, and the coverage of any intervals.
        """
        errors = self.errors
        findings = [f"{len(errors)} replications."]
        if "converged" in errors:
            failed = errors["converged"].dropna().eq(False).sum()
            findings.append(f"In {failed} of them the MLE or the LSE failed its gradient test; they are kept.")
        if "rhat" in errors:
            rhat = errors["rhat"].dropna()
            findings.append(f"{(rhat > 1.05).sum()} of {len(rhat)} posteriors had an R-hat above 1.05; they are kept.")
        medians = errors.groupby(CELL, sort=False)[[name for name in _METHODS if name in errors]].median()
        tables = {"Median log error in the spaces": medians.round(2)}
        if len(self.coverage):
            text = self.coverage.assign(
                cell=[f"{100 * m:.1f} ({100 * w:.0f})" for m, w in self.coverage[["mean", "worst"]].to_numpy()]
            )
            wide = text.pivot_table("cell", [*CELL, "method", "replications"], "block", "first", sort=False)
            tables["Coverage of 95% intervals, in percent: the mean over entries, and the worst entry"] = wide
        return Summary(self.title or "Monte Carlo study", findings, tables)

    def plots(self) -> dict[str, "Figure"]:
        """Draw box plots of the errors.

        Returns
        -------
        dict of str to matplotlib.figure.Figure
            A figure for each design, setting and constant, by a name fit for a file.
        """
        from bayes_cmar.study.plots import plot_errors

        figures = {}
        for (design, setting, constant), part in self.errors.groupby(["design", "setting", "constant"], sort=False):
            words = "with" if constant else "without"
            title = f"{design}: setting {setting}, {words} a constant"
            figures[f"{design}-{setting}-{words}-constant"] = plot_errors(part, title)
        return figures
