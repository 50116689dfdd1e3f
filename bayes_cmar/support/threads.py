"""Control of threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller sees it)
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from bayes_cmar.support.arguments import check_count


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager:
    """Run BLAS on one thread: small matrices are slower on more, and sums then round the same way anywhere."""
    return _controller().limit(limits=1, user_api="blas")


def thread_count(cores: int | None) -> int:
    """`cores` as a user gave it, or else all that this process may use."""
    return cpu_count() if cores is None else check_count("cores", cores, 1)


class Threads(ThreadPoolExecutor):
    """`count` threads, the caller's among them, for kernels, which run without the GIL."""

    def __init__(self, count: int) -> None:
        super().__init__(max(count - 1, 1))
        self.count = count

    def split[T](self, work: Callable[[slice], T], n: int) -> list[T]:
        """Call `work` on consecutive slices of `n` items, one for each thread, since waking a thread is slow."""
        parts = min(self.count, n)
        own, *others = (slice(n * i // parts, n * (i + 1) // parts) for i in range(parts))
        futures = [self.submit(work, part) for part in others]
        return [work(own), *(future.result() for future in futures)]
