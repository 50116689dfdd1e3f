import os
from dataclasses import replace
from pathlib import Path

# Small matrices run slower on threaded BLAS, and the tests already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pandas as pd
import pytest
from helpers import panel, quarterly
from hypothesis import settings

import bayes_cmar as bc

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which belongs to its publishers and is not in the repository."""
    folder = os.environ.get("BAYES_CMAR_DATA")
    if not folder:
        pytest.skip("BAYES_CMAR_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def fit():
    return bc.CMAR(quarterly(diff_lags=2), (2, 1), diff_lags=2).fit_mle(seed=0)


@pytest.fixture(scope="session")
def posterior():
    model = bc.CMAR(quarterly(), (2, 1))
    return model.sample(150, tune=150, chains=2, seed=0, cores=1, progress=False)


@pytest.fixture(scope="session")
def inseparable():
    """A fit to data whose covariance is far from a Kronecker product, and the true parameters."""
    truth = bc.random_parameters((4, 3), (2, 1), setting="I", seed=0)
    return bc.CMAR(bc.simulate(truth, 1500, seed=1), (2, 1)).fit_mle(seed=0), truth


@pytest.fixture(scope="session")
def prices():
    """A cointegrated 4 × 3 panel of prices near 100, on the working days from 2020 to mid-2021."""
    truth = bc.random_parameters((4, 3), (1, 1), largest_root=0.8, constant=False, seed=1)
    time = pd.bdate_range("2020-01-01", "2021-06-30")
    levels = bc.simulate(replace(truth, Sigma1=truth.Sigma1 / 100), len(time), seed=2)
    return (100 + levels).assign_coords(time=time)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a quarterly 3 × 2 panel in panel.csv."""
    X = bc.simulate(panel((3, 2), (1, 1), largest_root=0.5)[0], 200, seed=0)
    X["time"] = [f"{1950 + t // 4}-Q{t % 4 + 1}" for t in range(200)]
    X.to_series().rename("value").to_csv(tmp_path / "panel.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path
