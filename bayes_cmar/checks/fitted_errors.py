"""What a posterior says about its errors: their covariance, their volatility and the dates that stand out."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtri

from bayes_cmar.bayes.noise.choice import KRONECKER, SHOWN, in_words
from bayes_cmar.core.thinning import tails
from bayes_cmar.data.dates import date_label
from bayes_cmar.display.wording import percent
from bayes_cmar.draws import Draws
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import abridged, check_probability, joined, plural
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The chance that normal errors give any outlying date at all.
_FALSE_ALARM = 0.01
_DRAWS, _NAMED_DATES = 100, 5
# The part of a `Noise` that each quantity needs.
NEEDS = {
    "Sigma": ("covariance", "full"),
    "shrinkage": ("covariance", "full"),
    "nu": ("tails", "student"),
    "volatility_persistence": ("volatility", "stochastic"),
    "volatility_sd": ("volatility", "stochastic"),
    "volatility": ("volatility", "stochastic"),
}


def _need(record: Draws, name: str) -> None:
    part, choice = NEEDS[name]
    if getattr(record.noise, part) != choice:
        raise SpecificationError(
            f"this posterior has no {name!r}, since its errors have {in_words(record.noise)}. "
            f"Fit the model with noise='flexible' or noise=Noise({part}={choice!r})"
        )


def noise_draws(record: Draws, name: str) -> xr.DataArray:
    """The draws of one of `NEEDS`."""
    _need(record, name)
    problem, lead, kept = record.problem, ("chain", "draw"), record.latent_draws
    if name == "volatility":
        values = record.errors.volatility.reshape(len(record.states), len(kept), -1)
        return problem.label(values, (*lead, "time"), name, draw=kept, time=problem.fitted_time)
    if name == "Sigma":
        values = record.errors.full_covariance.reshape(len(record.states), len(kept), *problem.spec.dims * 2)
        return problem.label(values, (*lead, "row", "col", "row_bis", "col_bis"), name, draw=kept)
    (own,) = (own for own, shown in SHOWN.items() if shown == name)
    return problem.label(record.posterior_run.noise[own], lead, name)


def volatility(record: Draws) -> xr.DataArray:
    """Get draws of the errors' common volatility at each date.

    At 2, every error is twice its usual size. The geometric mean over the dates is 1. A single wild date is left to the
    tails, if they are heavy: see `outlying_dates`. The model must have stochastic volatility.

    Returns
    -------
    xarray.DataArray
        Draws of exp(h_t / 2), as defined in `Noise`, with dims (chain, draw, time).
    """
    return noise_draws(record, "volatility")


def _sizes(record: Draws) -> pd.DataFrame:
    """Every date's size of error, with and without the volatility of its time, and its most unusual cell."""
    problem, errors = record.problem, record.errors.thinned(_DRAWS)
    with single_threaded():
        parts = list(errors.batches(problem.design.X.size))
        sizes = np.concatenate([np.sqrt((part.scaled() ** 2).mean(axis=(2, 3))) for part in parts])
        residuals = np.sum([part.completed.residuals(part.states).sum(axis=0) for part in parts], axis=0)
    cells = np.abs(residuals / np.sqrt((residuals**2).mean(axis=0))).reshape(len(problem.fitted_time), -1)
    cells[np.isnan(problem.design.X[-len(cells) :]).reshape(cells.shape)] = 0.0
    places = np.unravel_index(cells.argmax(axis=1), problem.spec.dims)
    columns = {"size": np.median(sizes, axis=0), "volatility": np.median(errors.volatility, axis=0)}
    columns |= {side: np.array(problem.labels(j))[places[j]] for j, side in enumerate(("row", "col"))}
    return pd.DataFrame(columns, problem.fitted_time.rename("time"))


def _outlying(sizes: pd.DataFrame, cells: int) -> pd.DataFrame:
    limit = np.sqrt(chdtri(cells, _FALSE_ALARM / len(sizes)) / cells)
    return sizes[sizes["size"] > limit].sort_values("size", ascending=False)


def outlying_dates(record: Draws) -> pd.DataFrame:
    """List the dates whose errors are too large for normal tails, even at the volatility of their time.

    Normal errors give any such date in about 1% of samples. Student-t tails give these dates less weight.

    Returns
    -------
    pandas.DataFrame
        A row for each date, largest first. ``size`` is its errors' size in multiples of what was usual then.
        ``volatility`` is what was usual then against the whole sample. ``row`` and ``col`` name the cell that moved
        most for its own spread.
    """
    return _outlying(_sizes(record), record.problem.spec.n_cells)


def plot_volatility(record: Draws, prob: float = 0.95) -> "Figure":
    """Plot the size of the errors over time.

    Parameters
    ----------
    prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure
        Each date's size of error, any fitted volatility with its band, and the largest `outlying_dates` by name.
    """
    from bayes_cmar.checks.plots import plot_sizes

    check_probability("prob", prob)
    sizes = _sizes(record)
    band = np.quantile(record.errors.volatility, tails(prob), axis=0)
    stochastic = record.noise.volatility == "stochastic"
    lacking = np.isnan(record.problem.design.X[-len(sizes) :]).any(axis=(1, 2))
    return plot_sizes(sizes, _outlying(sizes, record.problem.spec.n_cells), band if stochastic else None, lacking, prob)


def noise_table(record: Draws, prob: float) -> pd.DataFrame:
    """The median and the interval of each of the errors' scalars."""
    levels, drawn = [0.5, *tails(prob)], record.posterior_run.noise
    rows = {shown: np.quantile(drawn[name], levels) for name, shown in SHOWN.items() if name in drawn}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper"])


def findings(record: Draws, prob: float) -> list[str]:
    """The fitted errors in sentences. There are none for the paper's errors, which have nothing to add."""
    noise, time = record.noise, record.problem.time
    if noise == KRONECKER:
        return []
    sizes, table, lines = _sizes(record), noise_table(record, prob), [f"The errors have {in_words(noise)}."]
    if noise.covariance == "full":
        m = table["median"]["shrinkage"]
        share = m / (m + len(sizes))
        lines.append(f"The covariance is about {share:.0%} a Kronecker product, and the rest is the residuals' own.")
    if noise.tails == "student":
        nu, lower, upper = table.loc["nu"]
        lines.append(
            f"The tails have {nu:.3g} degrees of freedom ({percent(prob)} interval {lower:.3g} to {upper:.3g})."
        )
    if noise.volatility == "stochastic":
        path = sizes["volatility"]
        lines.append(
            f"Volatility ran from {path.min():.2f} times its usual level ({date_label(path.idxmin(), time)}) to "
            f"{path.max():.2f} ({date_label(path.idxmax(), time)}). Forecasts start from its last value, "
            f"{path.iloc[-1]:.2f}."
        )
    if count := len(dates := _outlying(sizes, record.problem.spec.n_cells).index):
        named = [date_label(date, time) for date in dates]
        listed = joined(named) if count <= _NAMED_DATES else abridged(named, _NAMED_DATES)
        lines.append(f"The outlying date{plural(count)} {'is' if count == 1 else 'are'} {listed}.")
    return [" ".join(lines)]
