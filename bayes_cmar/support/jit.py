"""The decorator that compiles numerical kernels and caches them on disk."""

import hashlib
import itertools
import os
import pickle
import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache, NullCache
from numba.core.ccallback import CFunc
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from numba.core.types import Dispatcher
from platformdirs import user_cache_path

from bayes_cmar.errors import OutputExistsError, SpecificationError
from bayes_cmar.support.compiler import Inner, OuterCompiler
from bayes_cmar.support.files import as_path, atomic

# numba tells functions of one name apart by a counter that starts at 1 in every process. Two runs that
# fill one cache could give different code the same symbol, and a third would then call the wrong one.
if isinstance(FunctionIdentity._unique_ids, itertools.count):
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))


@cache
def _sources_digest(path: Path) -> str:
    """Of a file and of all the compiled code that it imports. numba notices an edit only to a kernel's own file."""
    content = path.read_bytes()
    imported = re.findall(
        r"from bayes_cmar\.(\S+_kernels|core\.blocks|support\.(?:jit|compiler)) import", content.decode()
    )
    digests = [_sources_digest(Path(__file__).parents[1] / f"{name.replace('.', '/')}.py") for name in imported]
    return hashlib.sha256(content + "".join(digests).encode()).hexdigest()[:16]


def _cache_folder() -> str:
    """A folder that serves a read-only install. If it is empty or cannot be written, numba looks for another."""
    try:
        root = as_path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("bayes-cmar"))
    except (OSError, RuntimeError, SpecificationError):
        return ""
    return str(root / "kernels")


def was_compiled(name: str) -> bool:
    """Whether the cache has some version of a kernel, named as in ``nuts_kernels.record``."""
    return any(Path(_cache_folder() or os.devnull).glob(f"*/{name}-*.nbc"))


class _Entries:
    """One checksummed file for each compiled signature, in place of numba's index of numbered files.

    Two processes can give one number to different signatures, and damaged machine code crashes when it is run.
    """

    def __init__(self, folder: str, name: str, stamp: object) -> None:
        self.folder, self.name, self.stamp = Path(folder), name, stamp

    def _path(self, key: object) -> Path:
        identity = repr((key, self.stamp, numba.__version__))
        return self.folder / f"{self.name}.{hashlib.sha256(identity.encode()).hexdigest()[:24]}.nbc"

    def load(self, key: object) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:32], content[32:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        saved_key, code = pickle.loads(payload)
        return code if saved_key == key else None

    def save(self, key: object, code: object) -> None:
        payload = dumps((key, code))
        with atomic(self._path(key), overwrite=True) as temporary:
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)


class _Cache(FunctionCache):
    """A cache whose every failure costs only a compilation."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        stamp = _sources_digest(Path(function.__code__.co_filename))
        self._cache_file = _Entries(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Unpickling can raise anything, as when an entry names what an upgraded library has dropped.
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, OutputExistsError):
            super().save_overload(sig, data)


def _cache_for(function: Callable) -> Any:
    previous = vars(numba.config)["CACHE_DIR"]
    vars(numba.config)["CACHE_DIR"] = _cache_folder()
    try:
        return _Cache(function)
    except (OSError, RuntimeError):
        return NullCache()  # Nowhere is writable, so each process compiles for itself.
    finally:
        vars(numba.config)["CACHE_DIR"] = previous


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it."""

    @cached_property
    def _inner(self) -> Inner:
        return Inner(self)

    @property
    def _numba_type_(self) -> Any:
        return Dispatcher(self._inner)

    def enable_caching(self) -> None:
        self._cache = _cache_for(self.py_func)


class _Callback(CFunc):
    def enable_caching(self) -> None:
        self._cache = _cache_for(self.__wrapped__)


def kernel[F: Callable](function: F) -> F:
    """Compile `function` on first use. It must live in a file named ``*_kernels.py``."""
    # No fast-math: it lets each inlined copy of a sum round its own way, and a seed would not repeat a first run.
    options = {"nogil": True, "error_model": "numpy"}
    options |= {"nopython": True, "no_cfunc_wrapper": True}
    compiled: Any = _Kernel(function, targetoptions=options, pipeline_class=OuterCompiler)
    compiled.enable_caching()
    return compiled


@cache
def callback(function: Callable, signature: str) -> CFunc:
    """`function`, from a ``*_kernels.py`` file, as a C function that other libraries can call."""
    compiled = _Callback(function, normalize_signature(signature), {}, {"error_model": "numpy"}, OuterCompiler)
    compiled.enable_caching()
    compiled.compile()
    return compiled
