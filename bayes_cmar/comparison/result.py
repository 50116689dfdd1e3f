"""The result of `Posterior.compare_asymptotic`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.bayes.noise.choice import KRONECKER, Noise, weighs_dates
from bayes_cmar.checks import doubts
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.johansen import canonical_analysis, dates_needed
from bayes_cmar.classical.laws import DESCRIPTIONS, NORMAL_LAWS, Law, Laws, choose_law
from bayes_cmar.comparison.table import blocks, comparison_table, distance, verdict
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.core.state import identify, orthonormalise, unpack
from bayes_cmar.core.subspaces import bases, largest_angles, nearest_spaces
from bayes_cmar.data import quantities
from bayes_cmar.data.quantities import draws_tree
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.display.wording import percent
from bayes_cmar.draws import Draws
from bayes_cmar.relations.equations import Equations
from bayes_cmar.relations.solving import forms
from bayes_cmar.support.arguments import as_list, check_choice, check_probability, joined
from bayes_cmar.support.seeds import Seed, recordable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = ("forest", "density", "qq", "angles")
_LSE_DRAWS = 1000


def suitable_law(record: Draws, law: Law | None) -> Law:
    """`law`, or else the MLE's quickest law that holds under the posterior's errors."""
    return choose_law("wild" if law is None and record.noise != KRONECKER else law, "mle")


def _explain_gap(noise: Noise, law: Law, table: pd.DataFrame, settled: bool) -> list[str]:
    """Why a posterior with these errors need not match the MLE. It is `settled` if it converged on one mode."""
    if "covariance" in table.index.get_level_values("block"):
        return ["They need not agree: under these errors, Sigma1 and Sigma2 are only a part of the covariance."]
    uses = ["uses how all the cells move together"] if noise.covariance == "full" else []
    uses += ["gives less weight to wild dates"] if noise.tails == "student" else []
    uses += ["gives less weight to rough spells"] if noise.volatility == "stochastic" else []
    lines = [
        f"They need not agree, even in a long sample. The posterior {joined(uses)}, and the MLE does not. If those "
        "errors are right, both aim at the same values but the posterior is more precise, so its intervals "
        "should be narrower, and its centre should differ only by chance."
    ]
    lines += distance(table, weighs_dates(noise)) if settled else []
    if law not in ("wild", "sandwich"):
        lines.append(f"The {DESCRIPTIONS[law]} does not allow for all such errors; law='wild' does.")
    return lines


class Comparison(Summarised):
    """The posterior, the MLE, least squares and Johansen's fit side by side, from `Posterior.compare_asymptotic`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each entry of the projectors, betas, alphas and Bs. ``width_ratio`` is the posterior interval's width
        over the MLE's. ``shift`` is the posterior median less the MLE, in standard deviations. Johansen's fit appears
        through the row and column spaces nearest to its own, if the sample is long enough. Least squares is left out
        under restrictions or a drift.
    agree : bool
        Whether the posterior and the MLE's law agree throughout, with no doubt about the sampler.
    angles : pandas.DataFrame
        The degrees from each method's spaces to the MLE's.
    prob : float
        The probability of the intervals.
    law : str
        The MLE's sampling law.
    """

    def __init__(self, record: Draws, prob: float, law: Law | None, seed: int) -> None:
        check_probability("prob", prob)
        law, papers = suitable_law(record, law), record.noise == KRONECKER
        problem, fitted, run, modes = record.problem, record.estimate, record.posterior_run, record.modes
        design, spec = problem.design, problem.spec
        self.prob, self.law, self._record = prob, law, record
        centres, self._states = (
            {"mle": fitted.state},
            {"posterior": run.states, "mle": record.laws.states(law, None, seed)},
        )
        if not (spec.held or spec.drifting):
            lse = Laws(estimate(design, "lse", seed=seed, extra=[fitted.state]), seed)
            centres["lse"] = identify(lse.estimate.state, spec, fitted.state)
            self._states["lse"] = identify(lse.states(None, _LSE_DRAWS, seed), spec, centres["lse"])
        points = {name: quantities.labelled(problem, state) for name, state in centres.items()}
        if spec.open_sides and len(design.X) >= dates_needed(vector := design.for_vector.moments):
            beta = orthonormalise(canonical_analysis(vector).beta[: spec.n_cells, : spec.n_relations])[0]
            centres["johansen"] = state = fitted.state.copy()
            for side, space in zip(unpack(state, spec).sides, nearest_spaces(beta, spec.dims, spec.ranks), strict=True):
                side.beta[...] = space
            nearest = quantities.labelled(problem, identify(state, spec, fitted.state))
            points["johansen"] = nearest[["beta1", "beta2", "projector1", "projector2"]]

        datasets = {name: quantities.draws_dataset(problem, drawn) for name, drawn in self._states.items()}
        self.table = comparison_table(spec, datasets.pop("posterior"), datasets, points, prob)
        self.agree, self._lines = verdict(self.table, fitted, len(modes), DESCRIPTIONS[law], papers)
        unsure, rejected = doubts.sampler_warnings(run), doubts.covariance_warnings(fitted, record.noise)
        self._warnings = unsure + rejected
        if not papers:
            self._lines += _explain_gap(record.noise, law, self.table, not unsure and len(modes) == 1)
        if unsure:
            self.agree = False
            self._lines[0] += " That proves little, since the draws may not represent the posterior."
        elif law in NORMAL_LAWS and not self.agree:
            self._lines.append("Where they differ, prefer the posterior: it does not rely on a long sample.")
        if len(modes) > 1:
            self._lines.append("The posterior's figures here pool its modes, so its mean is not a relation.")
        if rejected and law in ("conditional", "limit"):
            self._lines.append("Both assume a Kronecker covariance, which is rejected, so both can be too sure.")

        spaces = {"posterior mean (main mode)": modes[0].spaces}
        spaces |= {name: [bases(state, spec, j) for j in (0, 1)] for name, state in centres.items() if name != "mle"}
        self.angles = pd.DataFrame(
            {
                f"{SIDE_WORDS[j]} space": {
                    name: float(largest_angles(fitted.state, spec, j, pair[j])) for name, pair in spaces.items()
                }
                for j in spec.open_sides
            }
        )

    @cached_property
    def draws(self) -> dict[str, xr.DataTree]:
        """DataTrees under "posterior", "mle" and "lse", thinned or repeated to one shape for ArviZ's plots."""
        shape = self._states["posterior"].shape[:2]
        return {name: draws_tree(self._record.problem, drawn, shape) for name, drawn in self._states.items()}

    @property
    def verdict(self) -> str:
        """Where the posterior and the MLE do and do not agree, and the likely reason, in words."""
        return " ".join(self._lines)

    def summary(self) -> Summary:
        """Describe the comparison in words and tables.

        Returns
        -------
        Summary
            The verdict, and the equations' vectors and loadings by the posterior and by the MLE.
        """
        return self.__summary__()

    def __summary__(self, **pivots: Any) -> Summary:
        """The `summary`, with the equations solved for these labels."""
        record, level = self._record, f"with {percent(self.prob)} equal-tailed intervals"
        if record.problem.spec.n_relations:
            form, point = forms(record, **pivots)[0], record.estimate.state
            own = Equations(form, record.mode_states[0], None, "posterior", self.prob, []).table
            other = Equations(form, self._states["mle"][0], point, self.law, self.prob, []).table
            table = own.rename(columns={"estimate": "posterior"}).join(other.add_prefix("mle_"))
            tables = {f"Vectors and loadings, {level}": table.rename(columns={"mle_estimate": "mle"})}
        else:
            columns = ["posterior_mean", "posterior_sd", "mle", "mle_sd", "width_ratio", "lse"]
            caption = "Estimates; width_ratio is of the intervals, posterior over MLE"
            tables = {caption: self.table.droplevel("block").filter(columns)}
        if self.angles.size:
            tables["Largest principal angles to the MLE's spaces, in degrees and standardised units"] = self.angles
        return Summary("The posterior beside the frequentist fits", self._lines, tables, self._warnings)

    def plot(self, kind: str = "forest", names: str | list[str] | None = None) -> "Figure":
        """Plot the methods side by side.

        Parameters
        ----------
        kind : {"forest", "density", "qq", "angles"}, default "forest"
            What to draw: intervals, overlaid density curves, quantile-quantile plots or the principal angles.
        names : str or list of str, optional
            The variables to show. The default is the betas.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        from bayes_cmar.comparison import plots as comparison_plots

        check_choice("kind", kind, _PLOTS)
        spec, point = self._record.problem.spec, self._record.estimate.state
        if kind == "angles":
            spec.need_open_side()
            angles = {
                SIDE_WORDS[j]: {
                    name: np.ravel(largest_angles(states, spec, j, bases(point, spec, j)))
                    for name, states in self._states.items()
                }
                for j in spec.open_sides
            }
            return comparison_plots.plot_angles(angles)
        known = [name for group in blocks(spec).values() for name in group]
        names = None if names is None else as_list(names)
        names = names or [name for name in known if name.startswith("beta")] or known[:2]
        for name in names:
            check_choice("each of names", name, known)
        if kind == "forest":
            return comparison_plots.plot_forest(self.table.droplevel("block"), names, self.prob)
        datasets = {method: tree["posterior"].to_dataset()[names] for method, tree in self.draws.items()}
        return comparison_plots.plot_entries(datasets, kind)


def compare_asymptotic(record: Draws, prob: float = 0.95, *, law: Law | None = None, seed: Seed = None) -> Comparison:
    """Set the posterior beside the MLE, least squares and Johansen's vector fit, to see where they agree.

    Parameters
    ----------
    prob : float, default 0.95
        The probability of the intervals.
    law : {"conditional", "sandwich", "limit", "residual", "wild"}, optional
        The MLE's sampling law, as in `Fit.interval`. The default is "conditional" for the paper's errors, and the
        "wild" bootstrap for any other.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. The default is the result's own.

    Returns
    -------
    Comparison
        The estimates and intervals of each method, with a verdict.
    """
    record.problem.need_complete("compare_asymptotic", "Sample a complete stretch to compare the estimators there")
    return Comparison(record, prob, law, recordable(seed, record.seed))
