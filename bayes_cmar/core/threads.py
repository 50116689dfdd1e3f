"""Control of threads."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller sees it)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager:
    """Run BLAS on one thread: small matrices are slower on more, and sums then round the same way anywhere."""
    return _controller().limit(limits=1, user_api="blas")
