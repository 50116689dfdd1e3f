"""Work under the flexible model and with missing cells gives the same results on a Dask cluster as in one process."""

import numpy as np
import pandas as pd
import pytest
from helpers import quarterly

import bayes_cmar as bc

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def both():
    """Run a function of `workers` or `scheduler` in each way."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        places = ({"workers": 1}, {"scheduler": cluster.scheduler_address})
        yield lambda work: [work(seed=0, progress=False, **place) for place in places]


def same(*frames):
    pd.testing.assert_frame_equal(*frames, check_exact=True)


def test_a_rolling_evaluation(both):
    model = bc.CMAR(quarterly((3, 2), (1, 1), 100), (1, 1), noise="flexible", events={"slump": "1975-Q1"})
    runs = both(lambda **where: model.evaluate_forecasts(2, methods="posterior", every=20, draws=100, **where))
    same(*(run.table for run in runs))


def test_rank_selection(both):
    X = quarterly((2, 2), (1, 1), 100, largest_root=0.5).copy()
    X[::9, 0, 0] = np.nan
    runs = both(lambda **where: bc.select_ranks(X, missing="impute", replicates=19, **where))
    same(*(run.tests for run in runs))
    options = {"max_ranks": (1, 1), "noise": "flexible", "evidence": True, "replicates": 19}
    same(*(run.evidence for run in both(lambda **where: bc.select_ranks(X[:, 1:], **options, **where))))


def test_a_backtest(both, prices, tmp_path):
    prices.to_series().rename("value").to_csv(tmp_path / "prices.csv")
    (tmp_path / "trade.toml").write_text(
        'kind = "trading"\n[data]\nfile = "prices.csv"\n[rules]\nrule = "bayes"\nnoise = "flexible"\n'
        "draws = 30\nprob = 0.1\n"
        '[backtest]\nthresholds = [0.5, 1.0]\nperiods = [{ start = "2021-01-04", end = "2021-03-31" }]'
    )
    spec = bc.load_spec(tmp_path / "trade.toml")
    serial, shared = both(lambda seed, **where: spec.run(**where))
    same(serial.trades, shared.trades)
    same(serial.equity, shared.equity)
    assert len(serial.trades)
