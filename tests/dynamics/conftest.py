import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.vector_ar.vecm import VECM

import bayes_cmar as bc

STATSMODELS_TERMS = {"none": "n", "constant": "co", "restricted_constant": "ci", "restricted_trend": "coli"}


def _quietly(function, *args, **options):
    with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
        return function(*args, **options)


def _panel(dims=(4, 3), ranks=(2, 1), T=200, seed=0, **options):
    X = bc.simulate(bc.random_parameters(dims, ranks, seed=seed, **options), T, seed=seed + 1)
    return X.assign_coords(time=pd.date_range("1970-01-01", periods=T, freq="QS"))


def _vecm(X, rank, lags, deterministic, **options):
    levels = X.to_numpy().reshape(len(X), -1)
    terms = STATSMODELS_TERMS[deterministic]
    return VECM(levels, k_ar_diff=lags, coint_rank=rank, deterministic=terms, **options).fit()


@pytest.fixture(scope="session")
def quietly():
    """Call a function without the package's warnings, for fits that are misspecified on purpose."""
    return _quietly


@pytest.fixture(scope="session")
def panel():
    """A maker of simulated quarterly panels."""
    return _panel


@pytest.fixture(scope="session")
def vecm():
    """statsmodels' fit to a panel's cells, taken row by row."""
    return _vecm


@pytest.fixture(scope="session")
def fit():
    return _quietly(bc.CMAR(_panel(diff_lags=2), (2, 1), diff_lags=2).fit_mle, seed=0)


@pytest.fixture(scope="session")
def posterior():
    model = bc.CMAR(_panel(), (2, 1))
    return _quietly(model.sample, 150, tune=150, chains=2, seed=0, cores=1, progress=False)


@pytest.fixture(scope="session")
def inseparable():
    """A fit to data whose covariance is far from a Kronecker product, and the true parameters."""
    truth = bc.random_parameters((4, 3), (2, 1), setting="I", seed=0)
    return _quietly(bc.CMAR(bc.simulate(truth, 1500, seed=1), (2, 1)).fit_mle, seed=0), truth


@pytest.fixture(scope="session")
def moving_average():
    """A maker of the dense moving-average matrices (count, p, p) of the levels, cells taken row by row."""

    def matrices(parameters, count):
        Pi = np.kron(parameters.A1, parameters.A2)
        Gammas = [np.kron(*pair) for pair in zip(parameters.B1, parameters.B2, strict=True)]
        Psi = [0 * Pi] * len(Gammas) + [np.eye(len(Pi))]
        for _ in range(count - 1):
            lagged = sum(Gamma @ (Psi[-1 - i] - Psi[-2 - i]) for i, Gamma in enumerate(Gammas))
            Psi.append(Psi[-1] + Pi @ Psi[-1] + lagged)
        return np.array(Psi[len(Gammas) :])

    return matrices
