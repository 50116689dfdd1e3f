import pytest
from support import quarterly

import bayes_cmar as bc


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
