"""Unchecked array access and bit counting for the hottest loops."""

from typing import Any

import numba
from numba.core import types

from nrm_kernels.jit import intrinsic

Pointer = Any


@intrinsic
def raw(typing_context: Any, array: Any) -> Any:
    """Index a contiguous vector without reference counts or the test for negative indices.

    Use it on a function's arguments only: the pointer does not keep the array alive. Under
    NUMBA_BOUNDSCHECK it returns the array itself, so that tests still check every access.
    """
    if not (isinstance(array, types.Array) and array.ndim == 1 and array.layout == "C"):
        return None
    checked = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if checked:
            context.nrt.incref(builder, array, args[0])
            return args[0]
        return context.make_array(array)(context, builder, args[0]).data

    return (array if checked else types.CPointer(array.dtype))(array), generate


@intrinsic
def bit_length(typing_context: Any, value: Any) -> Any:
    """`int.bit_length` of a non-negative integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = builder.ctlz(args[0], context.get_constant(types.boolean, False))
        return builder.sub(args[0].type(64), zeros)

    return types.int64(types.int64), generate


@intrinsic
def lowest_bit(typing_context: Any, value: Any) -> Any:
    """The position of the lowest set bit; 64 for zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate
