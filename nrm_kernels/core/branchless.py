"""Choices that stay conditional moves. In a loop, LLVM turns ordinary ones into branches, which random data defeat."""

from typing import Any

from llvmlite import ir
from numba.core import types

from nrm_kernels.core.jit import intrinsic

_PAIR = types.int64(types.int64, types.int64)


def _opaque(builder: Any, value: Any) -> Any:
    """The same integer, through an empty assembly statement that the optimiser cannot see into.

    Being `convergent`, it also keeps its loop from being unrolled, which would add branches to a short one.
    """
    nothing = ir.InlineAsm(ir.FunctionType(value.type, [value.type]), "", "=r,0")
    return builder.call(nothing, [value], attrs=("convergent", "readnone", "nounwind"))


def _select(builder: Any, condition: Any, chosen: Any, other: Any) -> Any:
    selected = builder.select(condition, _opaque(builder, chosen), other)
    selected.set_metadata("unpredictable", builder.module.add_metadata([]))
    return selected


@intrinsic
def choose(typing_context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen if condition else other`, for integers."""
    return types.int64(types.boolean, types.int64, types.int64), lambda _, builder, __, args: _select(builder, *args)


@intrinsic
def smaller(typing_context: Any, first: Any, second: Any) -> Any:
    return _PAIR, lambda _, builder, __, args: _select(builder, builder.icmp_signed("<", *args), *args)


@intrinsic
def larger(typing_context: Any, first: Any, second: Any) -> Any:
    return _PAIR, lambda _, builder, __, args: _select(builder, builder.icmp_signed(">", *args), *args)
