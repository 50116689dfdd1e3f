"""The cache of compiled code, tried on tiny kernels in processes of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_cmar

KERNELS = """
from bayes_cmar.support.jit import callback, kernel

@kernel
def double(x):
    return 2 * x

def triple(x):
    return 3 * x

def adding(step):
    return kernel(lambda x: x + step)

one, two = adding(1), adding(2)

@kernel
def both(x):
    return one(x), two(x)
"""
USE = "print(double(2), callback(triple, 'int64(int64)').ctypes(2), len(double.stats.cache_hits))"
COMPILED, LOADED = "4 6 0", "4 6 1"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "tiny_kernels.py").write_text(KERNELS)
    usual = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(Path(bayes_cmar.__file__).parents[1])}

    def run(code, before="", **environment):
        command = [sys.executable, "-c", f"{before}\nfrom tiny_kernels import *\n{code}"]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | usual | environment, capture_output=True, text=True, check=False
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    return run


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path):
    assert run(USE) == COMPILED
    for damage in (lambda content: content[:40], lambda content: content[:1000] + b"damaged!" + content[1008:]):
        for path in (tmp_path / "cache").rglob("*.nb?"):
            path.write_bytes(damage(path.read_bytes()))
        assert run(USE) == COMPILED
    assert run(USE) == LOADED


def test_a_full_disk_leaves_no_entry(run, tmp_path):
    pytest.importorskip("resource")
    assert run(USE, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == COMPILED
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_user_without_a_home_compiles(run, tmp_path):
    pytest.importorskip("pwd")
    homeless = "import os, pwd; os.environ.pop('HOME', None); pwd.getpwuid = {}.__getitem__"
    assert run(USE, homeless, NUMBA_CACHE_DIR="", XDG_CACHE_HOME="") == COMPILED
    assert not (tmp_path / "~").exists()


@pytest.mark.slow
def test_two_first_runs_cannot_swap_their_signatures(run, tmp_path):
    """Both find the cache empty, and their writes interleave so that the first run's code lands last."""
    run("double(2)", NUMBA_CACHE_DIR=str(tmp_path / "other"))
    run("double(0.25)")
    for path in (tmp_path / "other").rglob("*.nbc"):
        path.replace(tmp_path / "cache" / path.relative_to(tmp_path / "other"))
    assert run("print(double(0.25), double(2))") == "0.5 4"


@pytest.mark.slow
def test_two_first_runs_cannot_give_different_code_one_name(run):
    """Closures share a name, as many of numba's own functions do."""
    run("one(0)")
    run("two(0)")
    assert run("print(both(0))") == "(1, 2)"
