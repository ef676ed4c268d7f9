"""Compiled kernels on disk: one checksummed file for each kernel, signature, processor and build of Python.

Numba's own cache misses an edit to a callee in another file, shares one unlocked index between unlike
processors, and raises on a damaged file or a full disk. Here any of these means compiling afresh.
"""

import functools
import hashlib
import os
import pickle
import re
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from nrm_kernels\.([\w.]+) import", re.MULTILINE)
_CHECKSUM_BYTES = 32


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._source = function.__name__, _fingerprint(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        path = self._path(sig, target_context)
        with suppress(OSError):
            content = path.read_bytes() if path else b""
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                return CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: CompileResult) -> None:
        path = self._path(sig, cres.target_context)
        if path is None or cres.library.has_dynamic_globals:
            return
        payload, draft = dumps(cres._reduce()), path.with_name(f"{uuid.uuid4().hex}.partial")
        with suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, target_context: Any) -> Path | None:
        processor = target_context.codegen().magic_tuple()
        abi = EXTENSION_SUFFIXES[0]  # tells 3.14 from 3.14t, also on Windows, where sys.abiflags is missing
        settings = numba.__version__, llvmlite.__version__, abi, os.environ.get("NUMBA_BOUNDSCHECK", "")
        key = hashlib.sha256(repr((self._source, str(signature), processor, settings)).encode()).hexdigest()
        folder = _folder()
        return folder and folder / f"{self._name}-{key[:24]}"


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash a module with every kernel module that it imports."""
    source = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py").read_text(encoding="utf-8")
    imported = [_fingerprint(f"nrm_kernels.{name}") for name in _IMPORT.findall(source)]
    return hashlib.sha256("\0".join([source, *imported]).encode()).hexdigest()


@functools.cache
def _folder() -> Path | None:
    """The first private, writable cache folder; without one, every process compiles afresh."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for base in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if not base or base.startswith("~"):
            continue
        folder = Path(base, "dnrm")
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
