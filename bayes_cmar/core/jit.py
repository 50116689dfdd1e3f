"""The decorator that compiles numerical kernels and caches them on disk."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.ccallback import CFunc
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature
from numba.core.types import unliteral
from platformdirs import user_cache_path


@cache
def _cache_folder() -> str:
    # numba notices an edit to a kernel's own file, but not to a kernel that it calls from another.
    # A folder named after all of them cannot go stale, and it serves a read-only install.
    sources = [Path(__file__), *sorted(Path(__file__).parents[1].glob("*/*_kernels.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("bayes-cmar"))
    return str(root / f"kernels-{digest}")


class _Kernel(CPUDispatcher):
    """A dispatcher that does not compile a kernel again for each literal integer passed to it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(unliteral, args)), kws)


def _with_cache(compiled: Any) -> Any:
    previous = vars(numba.config)["CACHE_DIR"]
    vars(numba.config)["CACHE_DIR"] = _cache_folder()
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # Nowhere is writable, so each process compiles for itself.
    finally:
        vars(numba.config)["CACHE_DIR"] = previous
    return compiled


def kernel[F: Callable](function: F) -> F:
    """Compile `function` on first use. It must live in a file named ``*_kernels.py``."""
    # No fast-math: it lets each inlined copy of a sum round its own way, and a seed would not repeat a first run.
    options = {"nogil": True, "error_model": "numpy"}
    return _with_cache(_Kernel(function, targetoptions=options | {"nopython": True, "no_cfunc_wrapper": True}))


@cache
def callback(function: Callable, signature: str) -> CFunc:
    """`function`, from a ``*_kernels.py`` file, as a C function that other libraries can call."""
    compiled = _with_cache(CFunc(function, normalize_signature(signature), {}, {"error_model": "numpy"}))
    compiled.compile()
    return compiled
