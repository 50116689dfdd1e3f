import os
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from helpers import run_command

import bayes_cmar as bc
from bayes_cmar.study import running as study
from bayes_cmar.study.replication import log_error

SPEC = """
kind = "study"
[sampling]
draws = 40
tune = 40
[[designs]]
name = "small"
shapes = [[4, 2, 2, 1]]
settings = ["I", "II"]
dates = [100, 400]
replications = 10
posterior_replications = 1
intervals = ["posterior", "mle conditional"]
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "small.toml"
    path.write_text(SPEC)
    return path


@pytest.fixture(scope="module")
def serial(path):
    return bc.load_spec(path).run(workers=1, progress=False)


def test_the_error_is_the_papers_measure():
    turned = np.array([[np.cos(0.1)], [np.sin(0.1)], [0]])
    assert log_error([3 * turned, np.eye(2, 1)], [np.eye(3, 1), np.eye(2, 1)]) == pytest.approx(
        np.log(np.sin(0.1) ** 2)
    )


def test_errors_fall_with_the_sample_and_intervals_cover(serial):
    medians = serial.errors.groupby("T")[["mle", "lse", "johansen"]].median()
    assert (medians.loc[400] < medians.loc[100] - 1).all()
    assert (medians["mle"] < medians["johansen"]).all()
    rates = serial.coverage.query("method == 'mle conditional' and T == 400")["mean"]
    assert 0.85 < rates.mean() < 1


def test_the_command_resumes_after_an_interruption(path, serial, tmp_path, monkeypatch):
    calls, replicate = [], study.replicate

    def counted(task):
        calls.append(task)
        if len(calls) == 31:
            raise KeyboardInterrupt
        return replicate(task)

    monkeypatch.setattr(study, "replicate", counted)
    arguments = ("study", str(path), "--out", str(tmp_path), "--workers", "1", "--quiet")
    assert run_command(*arguments) == 130
    assert [file.name for file in tmp_path.iterdir()] == ["replications.jsonl"]
    log = tmp_path / "replications.jsonl"
    log.write_text(log.read_text()[:-20])
    assert run_command(*arguments) == 0
    assert len(calls) == 44 + 2  # The interrupted task, and the one whose line was cut, ran twice.
    pd.testing.assert_series_equal(pd.read_csv(tmp_path / "errors.csv")["mle"], serial.errors["mle"])
    assert len(list((tmp_path / "figures").iterdir())) == 2


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_serial_numbers(path, serial, tmp_path):
    log, killed, finished = tmp_path / "log", [], threading.Event()
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:

        def kill_midway():
            while not finished.wait(0.02):
                if log.exists() and (done := log.read_text().count("\n")) >= 8:
                    os.kill(cluster.workers[0].pid, signal.SIGKILL)
                    return killed.append(done)
            return None

        killer = threading.Thread(target=kill_midway, daemon=True)
        killer.start()
        result = bc.load_spec(path).run(log=log, scheduler=cluster.scheduler_address, progress=False)
        finished.set()
        killer.join()
    assert killed[0] < 44
    pd.testing.assert_frame_equal(result.errors, serial.errors, check_exact=True)
    pd.testing.assert_frame_equal(result.coverage, serial.coverage, check_exact=True)
