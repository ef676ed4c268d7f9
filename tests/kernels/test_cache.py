"""When compiled kernels are reused, and that no state of the cache stops a fit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nrm_kernels

HEADER = "from nrm_kernels.core.jit import kernel\n"
SCRIPT = "from nrm_kernels.caller import outer; print(outer(), len(outer.stats.cache_hits))"
FULL_DISK = "import resource, signal as s; s.signal(s.SIGXFSZ, s.SIG_IGN); resource.setrlimit(1, (99, 99)); "


@pytest.fixture
def run(tmp_path):
    """Call a kernel whose callee returns `value`, in a new process. Gives the result, and whether it was cached."""
    copy = tmp_path / "nrm_kernels"
    shutil.copytree(Path(nrm_kernels.__file__).parent / "core", copy / "core")
    (copy / "__init__.py").touch()
    caller = f"{HEADER}from nrm_kernels.callee import inner\n@kernel\ndef outer(): return inner()"
    (copy / "caller.py").write_text(caller)

    def call(value, prelude="", **variables):
        (copy / "callee.py").write_text(f"{HEADER}@kernel\ndef inner(): return {value}")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)} | variables
        command = [sys.executable, "-B", "-c", prelude + SCRIPT]
        result, hits = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()
        return int(result), hits == "1"

    return call


def test_a_kernel_is_reused_until_its_callee_or_the_processor_changes(run):
    assert [run(1), run(1), run(2)] == [(1, False), (1, True), (2, False)]
    assert [run(2, NUMBA_CPU_NAME="generic"), run(2)] == [(2, False), (2, True)]


def test_a_free_threaded_python_does_not_load_the_usual_ones_code(run):
    free_threaded = "from importlib.machinery import EXTENSION_SUFFIXES as s; s.insert(0, '.cpython-314t.so'); "
    assert [run(1), run(1, free_threaded), run(1)] == [(1, False), (1, False), (1, True)]


def test_a_damaged_cache_is_replaced(run, tmp_path):
    run(1)
    for path in (tmp_path / "cache" / "dnrm").iterdir():
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert [run(1), run(1)] == [(1, False), (1, True)]


def test_a_full_or_missing_cache_stops_nothing(run, tmp_path):
    assert run(1, FULL_DISK) == (1, False)
    assert list((tmp_path / "cache" / "dnrm").iterdir()) == []
    unusable = str(tmp_path / "nrm_kernels" / "caller.py" / "cache")
    assert run(1, NUMBA_CACHE_DIR=unusable, XDG_CACHE_HOME=unusable) == (1, False)
