"""What the kernels may import, and how they are cached."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nrm_kernels

PACKAGE = Path(nrm_kernels.__file__).parent


def test_kernels_import_only_numpy_and_numba():
    allowed = {"numpy", "numba", "llvmlite", "nrm_kernels", *sys.stdlib_module_names}
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert {alias.name.partition(".")[0] for alias in node.names} <= allowed - {"nrm_kernels"}, path
            elif isinstance(node, ast.ImportFrom):
                # The cache key follows only imports of the form `from nrm_kernels.module import name`.
                assert node.level == 0 and node.module != "nrm_kernels", path
                assert node.module.partition(".")[0] in allowed, path


def test_editing_a_callee_recompiles_its_cached_caller(tmp_path):
    copy = tmp_path / "nrm_kernels"
    copy.mkdir()
    for name in ("__init__.py", "jit.py"):
        shutil.copy(PACKAGE / name, copy)
    header = "from nrm_kernels.jit import kernel\n"
    (copy / "caller.py").write_text(
        f"{header}from nrm_kernels.callee import inner\n@kernel\ndef outer(): return inner()"
    )
    script = "from nrm_kernels.caller import outer; print(outer(), len(outer.stats.cache_hits))"

    def run(value, **cache):
        (copy / "callee.py").write_text(f"{header}@kernel\ndef inner(): return {value}")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)} | cache
        command = [sys.executable, "-B", "-c", script]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout.split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    unusable = str(copy / "jit.py" / "cache")
    assert run(2, NUMBA_CACHE_DIR=unusable, XDG_CACHE_HOME=unusable) == ["2", "0"]
