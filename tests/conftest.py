import os
from pathlib import Path

# Small matrices run slower on threaded BLAS, and the tests already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which belongs to its publishers and is not in the repository."""
    folder = os.environ.get("BAYES_CMAR_DATA")
    if not folder:
        pytest.skip("BAYES_CMAR_DATA is not set")
    return Path(folder)
