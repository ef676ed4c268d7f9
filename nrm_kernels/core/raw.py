"""Unchecked array access and bit counting for the hottest loops."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import types

from nrm_kernels.core.jit import intrinsic

Pointer = Any
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]  # in a kernel, `int` leaves a narrow integer narrow


def _is_vector(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C"


def _is_record(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


def _raw_type(kind: Any) -> Any:
    if _is_record(kind):
        return types.BaseTuple.from_types([_raw_type(field) for field in kind], kind.instance_class)
    return types.CPointer(kind.dtype) if _is_vector(kind) else kind


def _raw_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if _is_record(kind):
        fields = [
            _raw_value(context, builder, field, builder.extract_value(value, at)) for at, field in enumerate(kind)
        ]
        return context.make_tuple(builder, _raw_type(kind), fields)
    if _is_vector(kind):
        return context.make_array(kind)(context, builder, value).data
    return _counted(context, builder, kind, value)


def _counted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if context.enable_nrt:
        context.nrt.incref(builder, kind, value)
    return value


@intrinsic
def raw(typing_context: Any, values: Any) -> Any:
    """Index a contiguous vector, or those in a record, without reference counts or the test for negative indices.

    Use it on a function's arguments only: a pointer has no length and does not keep its array alive. Under
    NUMBA_BOUNDSCHECK it returns the argument itself, so that tests still check every access.
    """
    if not (_is_vector(values) or _is_record(values)):
        return None
    checked = numba.config.BOUNDSCHECK  # type: ignore[attr-defined]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return (_counted if checked else _raw_value)(context, builder, values, args[0])

    return (values if checked else _raw_type(values))(values), generate


@intrinsic
def stay_rolled(typing_context: Any) -> Any:
    """Keep LLVM from unrolling the loop around this, which costs more than it gains if the loop is short."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), generate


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


@intrinsic
def bit_count(typing_context: Any, value: Any) -> Any:
    """`int.bit_count` of a non-negative integer."""
    return types.int64(types.int64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def reinterpret(typing_context: Any, value: Any) -> Any:
    """The integer with a float's bits, or the reverse."""
    other = getattr(types, f"{'int' if isinstance(value, types.Float) else 'float'}{value.bitwidth}")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(other))

    return other(value), generate
