"""The one place that sets how kernels are compiled and cached.

Kernels are serial, release the GIL and compile on first use. There is no fastmath, so sums keep
their order and draws repeat exactly.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.registry import CPUDispatcher

from nrm_kernels.core.cache import KernelCache
from nrm_kernels.core.compilers import HelperCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_LINKED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}


class _Helper(CPUDispatcher):
    """A helper has no entry for Python, which would crash on calling it. So such a call compiles it once more."""

    def __call__(self, *args: Any) -> Any:
        return self._for_python(*args)

    @functools.cached_property
    def _for_python(self) -> Callable[..., Any]:
        return numba.njit(error_model="numpy")(self.py_func)


def kernel(function: Function) -> Function:
    """Compile `function` lazily and keep the machine code on disk."""
    return _compile(function, cached=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call; it is cached as part of them."""
    return _compile(function, cached=False, **_LINKED)


def borrower(function: Function) -> Function:
    """Compile a `helper` that counts no references to its arrays, which for a record of many is most of a call.

    Neither it nor anything that it calls may allocate or return an array.
    """
    return _compile(function, cached=False, **_LINKED, _nrt=False)


def inline(function: Function) -> Function:
    """Compile a small helper into each of its callers."""
    return _compile(function, cached=False, **_LINKED, forceinline=True)


def spliced(function: Function) -> Function:
    """Paste a function into its caller before either is compiled. A helper would link all that it calls again."""
    return cast(Function, numba.njit(inline="always")(function))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define an operation by its LLVM code. Kernels call it without the definition's first argument."""
    return numba.extending.intrinsic(definition)


def _compile(function: Function, cached: bool, **options: Any) -> Function:
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if cached:
        compiled._cache = KernelCache(function)
    elif isinstance(compiled, CPUDispatcher):
        compiled.__class__ = _Helper
    return cast(Function, compiled)
