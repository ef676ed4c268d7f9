"""Numba's compiler, without the work that a first fit would wait for in vain.

It overrides private methods, so pyproject.toml allows only the releases of Numba that have been tested.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class KernelCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        """Compiling makes millions of objects, which the garbage collector would go through again and again."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()


class _Unoptimised(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        for ours, theirs in zip(self._final_module.functions, self._for_callers.functions, strict=True):
            if not ours.is_declaration and ours.linkage.name in ("external", "linkonce_odr"):
                ours.linkage, theirs.linkage = "available_externally", "linkonce_odr"

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


class HelperCompiler(Compiler):
    """Leaves inlining, vectorising and machine code to the kernels that call a function, which do them again anyway."""

    def __init__(self, typing_context: Any, target_context: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Unoptimised(target_context.codegen(), "helper")
        super().__init__(typing_context, target_context, library, *rest)
