"""The posterior beside the frequentist laws: a table, and a verdict in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.checks.doubts import MIN_REVERSIONS
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.granger import largest_root
from bayes_cmar.core.spec import SIDE_WORDS, Array, Spec
from bayes_cmar.relations import intervals
from bayes_cmar.support.arguments import joined, plural

# Agreement: every interval's width is within this factor, and every centre within this many posterior sds.
_WIDTH_FACTOR, _SHIFT = 1.3, 0.6
# By chance, a better estimate is two standard deviations from the MLE for under 5% of the quantities.
_MOST_APART = 0.25
# The asymptotics need this many dates for each coefficient of one side's equations.
_DATES_PER_COEFFICIENT = 20


def blocks(spec: Spec) -> dict[str, list[str]]:
    """The variables compared, under the name of what they describe."""
    found = {f"{SIDE_WORDS[j]} space": [f"projector{j + 1}", f"beta{j + 1}"] for j in spec.open_sides}
    if spec.n_relations:
        found["adjustment"] = ["alpha1", "alpha2"]
    if spec.diff_lags:
        found["short run"] = ["B1", "B2"]
    return found or {"covariance": ["Sigma1", "Sigma2"]}


def _distinct(array: xr.DataArray) -> Array:
    """Which entries to show: a symmetric matrix's upper triangle, or else all."""
    symmetric = str(array.name).startswith(("projector", "Sigma"))
    return (np.triu(np.ones(array.shape)) if symmetric else np.ones(array.shape)).ravel() > 0


def comparison_table(
    spec: Spec, posterior: xr.Dataset, laws: dict[str, xr.Dataset], points: dict[str, xr.Dataset], prob: float
) -> pd.DataFrame:
    """A row for each entry. `laws` and `points` hold each frequentist method's draws and estimates."""
    parts = []
    for block, names in blocks(spec).items():
        for name in names:
            table = intervals.describe_draws(posterior[name], prob).add_prefix("posterior_")
            for method, point in points.items():
                table[method] = point[name].to_numpy().ravel() if name in point else np.nan
                if method in laws:
                    law = intervals.describe_draws(laws[method][name], prob)
                    table[[f"{method}_{key}" for key in ("sd", "lower", "upper")]] = law.to_numpy()[:, 1:]
            median = posterior[name].median(("chain", "draw")).to_numpy().ravel()
            table["shift"] = (median - table["mle"]) / table["posterior_sd"]
            # A restriction can fix an entry at zero, where only rounding varies.
            size = table["posterior_mean"].abs()
            varies = table["posterior_sd"] > 1e-12 * (size.max() if spec.held else size)
            parts.append(table.assign(block=block)[_distinct(points["mle"][name]) & varies.to_numpy()])
    table = pd.concat(parts)
    own, other = (table[f"{method}_upper"] - table[f"{method}_lower"] for method in ("posterior", "mle"))
    table["width_ratio"] = own / other
    return table.set_index("block", append=True).swaplevel().rename_axis(["block", "quantity"])


def _reasons(mle: Estimate, n_modes: int) -> Iterator[str]:
    design, spec = mle.design, mle.design.spec
    if n_modes > 1:
        yield f"the posterior has {n_modes} modes, and the frequentist law sees only the highest peak"
    elif len(mle.search.peaks) > 1 and (gap := mle.best.value - mle.search.peaks[1].value) < 10:
        yield f"the likelihood has several peaks (the second is {gap:.1f} lower), which one normal law cannot follow"
    root = float(largest_root(design.parameters(mle.state)))
    if spec.n_relations and root > 0.85 and design.n * (1 - root) < MIN_REVERSIONS:
        yield f"adjustment is weak for this sample: the largest root is {root:.3f} over {design.n} dates"
    if design.n < _DATES_PER_COEFFICIENT * (spec.diff_lags + 1) * max(spec.dims):
        yield f"the sample is short: {design.n} dates for {spec.n_parameters} parameters"


def verdict(table: pd.DataFrame, mle: Estimate, n_modes: int, law: str, same_errors: bool) -> tuple[bool, list[str]]:
    """Whether the posterior and the MLE's `law` agree on everything, and sentences that say where and why not."""
    same, lines = [], []
    for block, part in table.groupby("block", sort=False):
        ratios, shift = part["width_ratio"], part["shift"].abs().max()
        if np.abs(np.log(ratios)).max() < np.log(_WIDTH_FACTOR) and shift < _SHIFT:
            same.append(f"the {block}")
        else:
            lines.append(
                f"They differ on the {block}: posterior intervals are {ratios.min():.2f} to {ratios.max():.2f} "
                f"times as wide, and the centres up to {shift:.1f} posterior standard deviations apart."
            )
    if not lines:
        return True, [f"The posterior and the MLE's {law} agree on {joined(same)}."]
    opening = f"agree on {joined(same)}, but not on everything" if same else "do not agree"
    reasons = ([] if same_errors else ["they model the errors differently"]) + list(_reasons(mle, n_modes))
    reasons = reasons or ["the likelihood is not yet normal in shape, or the prior matters"]
    closing = f"Likely reason{plural(len(reasons))}: {'; '.join(reasons)}."
    return False, [f"The posterior and the MLE's {law} {opening}.", *lines, closing]


def distance(table: pd.DataFrame, weighted: bool) -> list[str]:
    """Where a posterior that should be more precise than the MLE is wider, or too far from it for chance."""
    reach = 2 * table[["posterior_sd", "mle_sd"]].max(axis=1)
    apart = ((table["posterior_mean"] - table["mle"]).abs() > reach).groupby("block", sort=False).mean()
    widths, lines = table["width_ratio"].groupby("block", sort=False).median(), []
    if wider := [f"the {block}" for block in widths.index[widths > _WIDTH_FACTOR]]:
        lines.append(
            f"But here the posterior is wider for {joined(wider)}. The MLE's law needs a long sample, so it is "
            "probably too sure: prefer the posterior."
        )
    cause = "Calm and rough dates may follow different dynamics" if weighted else "The model's mean may be wrong"
    if far := [f"the {block}" for block in apart.index[apart > _MOST_APART]]:
        lines.append(
            f"For {joined(far)}, the centres are often more than two of the larger standard deviations apart, which "
            f"chance seldom explains. {cause}, so read both with care."
        )
    return lines or ["For most quantities the gaps here are no larger than that."]
