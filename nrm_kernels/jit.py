"""The one place that sets how kernels are compiled and cached.

Kernels are serial, release the GIL and compile on first use. There is no fastmath, so sums keep
their order and draws repeat exactly.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from nrm_kernels\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` lazily and keep the machine code on disk."""
    return _compile(function, cached=True)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached as part of them."""
    return _compile(function, cached=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def borrower(function: Function) -> Function:
    """Compile a `helper` that counts no references to its arrays, which for a record of many is most of a call.

    Neither it nor anything that it calls may allocate or return an array.
    """
    return _compile(function, cached=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a small helper into each of its callers."""
    return _compile(function, cached=False, forceinline=True, no_cfunc_wrapper=True)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation by its LLVM code. Kernels call it without the definition's first argument."""
    return numba.extending.intrinsic(definition)


def _compile(function: Function, cached: bool, **options: Any) -> Function:
    root = _cache_root() if cached else None
    compiler = numba.njit(nogil=True, error_model="numpy", cache=root is not None, **options)
    if root is None:
        return cast(Function, compiler(function))
    # Numba reads this setting while it decorates, so other libraries never see our value.
    config: Any = numba.config
    theirs, config.CACHE_DIR = config.CACHE_DIR, str(root / _fingerprint(function.__module__))
    try:
        return cast(Function, compiler(function))
    finally:
        config.CACHE_DIR = theirs


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash a module with every kernel module it imports: Numba alone misses an edit to a callee."""
    source = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py").read_text(encoding="utf-8")
    imported = [_fingerprint(f"nrm_kernels.{name}") for name in _IMPORT.findall(source)]
    flags = [numba.__version__, os.environ.get("NUMBA_BOUNDSCHECK", "")]
    return hashlib.sha256("\0".join([source, *imported, *flags]).encode()).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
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
