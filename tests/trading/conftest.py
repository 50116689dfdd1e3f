from dataclasses import replace

import pandas as pd
import pytest

import bayes_cmar as bc


@pytest.fixture(scope="session")
def prices():
    """A cointegrated 4 × 3 panel of prices near 100, on the working days from 2020 to mid-2021."""
    truth = bc.random_parameters((4, 3), (1, 1), largest_root=0.8, constant=False, seed=1)
    time = pd.bdate_range("2020-01-01", "2021-06-30")
    levels = bc.simulate(replace(truth, Sigma1=truth.Sigma1 / 100), len(time), seed=2)
    return (100 + levels).assign_coords(time=time)
