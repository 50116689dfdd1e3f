"""Panels and independent formulas that several test files use."""

from pathlib import Path
from typing import get_args
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from statsmodels.tsa.vector_ar.vecm import VECM

import bayes_cmar as bc
from bayes_cmar.bayes.target import Target
from bayes_cmar.cli.app import main
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Deterministic, Spec
from bayes_cmar.data.panel import as_panel

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
TERMS = get_args(Deterministic)
seeds = st.integers(0, 2**31)


@st.composite
def specs(draw):
    dims = draw(st.sampled_from([(4, 3), (2, 4), (3, 1), (1, 2)]))
    ranks = tuple(draw(st.integers(1, d)) for d in dims) if draw(st.integers(0, 5)) else (0, 0)
    seasons = draw(st.sampled_from([None, 4]))
    return Spec(dims, ranks, draw(st.integers(0, 2)), draw(st.sampled_from(TERMS)), seasons, draw(st.integers(0, 1)))


def panel(dims=(4, 3), ranks=(2, 1), T=400, seed=0, **options):
    """Well-conditioned parameters, and levels simulated from them."""
    truth = bc.random_parameters(dims, ranks, seed=seed, **options)
    return truth, bc.simulate(truth, T, seed=seed + 1).to_numpy()


def quarterly(dims=(4, 3), ranks=(2, 1), T=200, **options):
    """The levels of `panel`, with labels and quarterly dates."""
    X = as_panel(panel(dims, ranks, T, **options)[1])
    return X.assign_coords(time=pd.date_range("1970-01-01", periods=T, freq="QS"))


def lettered_posterior():
    """The posterior of a quarterly panel in uneven units, with rows a to d and columns x to z."""
    coords = {"time": pd.date_range("1950-01-01", periods=300, freq="QS"), "row": list("abcd"), "col": list("xyz")}
    X = xr.DataArray(panel(T=300)[1] * [1, 10, 0.1], coords)
    return bc.CMAR(X, (2, 1)).sample(300, seed=0, progress=False)


def vecm(X, rank, lags, deterministic, **options):
    """statsmodels' fit to a panel's cells, taken row by row."""
    terms = dict(zip(TERMS, ("n", "co", "ci", "coli"), strict=True))[deterministic]
    levels = np.asarray(X).reshape(len(X), -1)
    return VECM(levels, k_ar_diff=lags, coint_rank=rank, deterministic=terms, **options).fit()


def moving_average(parameters, count):
    """The dense moving-average matrices (count, p, p) of the levels, cells taken row by row."""
    Pi = np.kron(parameters.A1, parameters.A2)
    Gammas = [np.kron(*pair) for pair in zip(parameters.B1, parameters.B2, strict=True)]
    Psi = [0 * Pi] * len(Gammas) + [np.eye(len(Pi))]
    for _ in range(count - 1):
        lagged = sum(Gamma @ (Psi[-1 - i] - Psi[-2 - i]) for i, Gamma in enumerate(Gammas))
        Psi.append(Psi[-1] + Pi @ Psi[-1] + lagged)
    return np.array(Psi[len(Gammas) :])


def random_design(spec, rng, T=40):
    """Random walks in uneven units, for identities that hold whatever the data."""
    scales = np.outer(*(np.exp(rng.normal(size=d)) for d in spec.dims))
    X = (rng.normal(0.2, 1, (T, *spec.dims)).cumsum(axis=0) + 3) * scales
    return Design.of(X, spec, rng.normal(1, 2, (T, spec.n_exog)))


def dense_log_likelihood(p, X, exog=None):
    """Each date's log-density under the vectorised model, with explicit Kronecker products."""
    x = X.transpose(0, 2, 1).reshape(len(X), -1)
    errors = []
    for t in range(p.diff_lags + 1, len(X)):
        fixed = p.D + p.trend * t + (p.seasonal[t % len(p.seasonal)] if len(p.seasonal) else 0)
        fixed = fixed + sum(coefficient * exog[t, i] for i, coefficient in enumerate(p.exog))
        mean = np.kron(p.alpha2 @ p.beta2.T, p.alpha1 @ p.beta1.T) @ x[t - 1] + fixed.ravel(order="F")
        for i in range(p.diff_lags):
            mean += np.kron(p.B2[i], p.B1[i]) @ (x[t - 1 - i] - x[t - 2 - i])
        errors.append(x[t] - x[t - 1] - mean)
    return multivariate_normal(cov=np.kron(p.Sigma2, p.Sigma1), allow_singular=False).logpdf(np.array(errors))


def jacobian(function, x, step=1e-6):
    """Central differences, (inputs, outputs)."""
    return np.array([(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))])


def standard_gaps(first, second):
    """Differences between two sets of draws' means, entry by entry, in combined Monte Carlo standard errors."""
    from arviz_stats.base import array_stats

    errors = [array_stats.mcse(np.moveaxis(np.asarray(d), (0, 1), (-2, -1)), method="mean") for d in (first, second)]
    means = [np.asarray(d).mean(axis=(0, 1)) for d in (first, second)]
    return np.abs(means[0] - means[1]) / np.hypot(*errors)


def reloaded(result, folder):
    result.save(folder / "again.nc", overwrite=True)
    return bc.load(folder / "again.nc")


def edited(source, folder, **changes):
    """A copy of a file with functions applied to its groups. One that returns None drops its group."""
    groups = xr.load_datatree(source).to_dict()
    groups |= {f"/{name}": change(groups[f"/{name}"]) for name, change in changes.items()}
    kept = {name: group for name, group in groups.items() if group is not None}
    xr.DataTree.from_dict(kept).to_netcdf(folder / "edited.nc")
    return folder / "edited.nc"


def words(figure):
    return " ".join(text.get_text() for text in figure.texts)


def public_members(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def target_of(model):
    return Target(model._problem.design, model.priors, model.noise)


def run_command(*arguments):
    """Run bayes-cmar in this process, and return its exit code."""
    with mock.patch("sys.argv", ["bayes-cmar", *arguments]), pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code
