"""Vectors of sixteen 32-bit numbers, which kernels hold in variables and combine with operators.

They are written in LLVM's portable form, and the order of every sum is fixed here. So the draws are the
same whatever vector width the processor has. A scalar beside a vector stands for sixteen copies of itself.

Every load and address names its element's type, since LLVM's pointers are opaque. The casts between pointers are
for an llvmlite that still types them, and otherwise do nothing.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from nrm_kernels.core.jit import intrinsic

LANES = 16
LOOK_UP_STEP = 64  # `look_up` reads whole steps of its table
_MOST_PERMUTED = 512  # from longer tables, sixteen loads are quicker

Lanes = Any

_I16, _I32, _I64, _F32 = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()
_F32_LANES = ir.VectorType(_F32, LANES)


class _LanesType(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


_FLOATS = _LanesType(types.float32)


def _address(context: Any, builder: Any, kind: Any, value: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
    return builder.gep(data, [offset], source_etype=context.get_data_type(kind.dtype))


def _float_at(builder: Any, table: Any, offset: Any) -> Any:
    return builder.gep(table, [offset], source_etype=_F32)


def _load(builder: Any, address: Any, element: Any, lanes: int = LANES) -> Any:
    vector = ir.VectorType(element, lanes)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1, typ=vector)


def _constant(element: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def _splat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(blank, value, _I32(0)), blank, _constant(_I32, [0] * lanes))


def _as_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _I64)


def _call(builder: Any, name: str, returns: Any, *args: Any) -> Any:
    kind = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _define(operation: Any, on_integers: Any, on_floats: Any = None, gives_bits: bool = False) -> None:
    """Let `operation` take a vector on its left, and a vector or a scalar on its right."""

    def result(left: Any, right: Any) -> Any:
        return (types.int64 if gives_bits else left) if isinstance(left, _LanesType) else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (left, right), (kind, other) = args, signature.args
        if not isinstance(other, _LanesType):
            right = _splat(builder, context.cast(builder, right, other, kind.dtype))
        value = (on_floats if kind == _FLOATS else on_integers)(builder, left, right)
        return _as_bits(builder, value) if gives_bits else value

    type_callable(operation)(lambda _: result)
    for right in (_LanesType, types.Number):
        lower_builtin(operation, _LanesType, right)(generate)


_define(operator.add, ir.IRBuilder.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.mul, ir.IRBuilder.fmul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.rshift, ir.IRBuilder.lshr)
# A comparison gives an integer with one bit for each lane.
_define(
    operator.gt,
    lambda builder, left, right: builder.icmp_unsigned(">", left, right),
    lambda builder, left, right: builder.fcmp_ordered(">", left, right),
    gives_bits=True,
)
_define(operator.eq, lambda builder, left, right: builder.icmp_unsigned("==", left, right), gives_bits=True)


def aligned(size: int, kind: type[np.generic]) -> np.ndarray:
    """Space for `size` 32-bit numbers that starts on a cache line."""
    space = np.empty(size + LANES, kind)
    return space[-(space.ctypes.data // 4) % LANES :][:size]


def aligned_zeros(*shape: int) -> np.ndarray:
    """An `aligned` array of float32."""
    space = aligned(math.prod(shape), np.float32)
    space[:] = 0.0
    return space.reshape(shape)


@intrinsic
def load(typing_context: Any, values: Any, at: Any) -> Any:
    """`values[at : at + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _load(builder, _address(context, builder, values, *args), context.get_value_type(values.dtype))

    return _LanesType(values.dtype)(values, types.int64), generate


@intrinsic
def store(typing_context: Any, values: Any, at: Any, lanes: Any) -> Any:
    """`values[at : at + LANES] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, values, args[0], args[1])
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=1)

    return types.void(values, types.int64, _LanesType(values.dtype)), generate


@intrinsic
def repeated(typing_context: Any, value: Any) -> Any:
    """Sixteen copies of a 32-bit number."""
    return _LanesType(value)(value), lambda context, builder, signature, args: _splat(builder, args[0])


@intrinsic
def last_lane(typing_context: Any, lanes: Any) -> Any:
    return lanes.dtype(lanes), lambda context, builder, signature, args: builder.extract_element(args[0], _I32(15))


@intrinsic
def as_floats(typing_context: Any, lanes: Any) -> Any:
    """Integers under 2^31 as floats."""
    return _FLOATS(lanes), lambda context, builder, signature, args: builder.sitofp(args[0], _F32_LANES)


@intrinsic
def positive_part(typing_context: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = _constant(_F32, [0.0] * LANES)
        return builder.select(builder.fcmp_ordered(">", args[0], zero), args[0], zero)

    return _FLOATS(_FLOATS), generate


@intrinsic
def masked(typing_context: Any, lanes: Any, bits: Any) -> Any:
    """The floats whose bit is set, and zero for the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = builder.bitcast(builder.trunc(args[1], _I16), ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, args[0], _constant(_F32, [0.0] * LANES))

    return _FLOATS(_FLOATS, types.int64), generate


@intrinsic
def running_sums(typing_context: Any, lanes: Any) -> Any:
    """Each lane's sum is rounded in its own way, so a lane of no weight may differ from the one before."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, zero = args[0], _constant(_F32, [-0.0] * LANES)  # LLVM shifts in +0.0 by a slower instruction
        for shift in (1, 2, 4, 8):
            order = _constant(_I32, range(LANES - shift, 2 * LANES - shift))
            sums = builder.fadd(sums, builder.shuffle_vector(zero, sums, order))
        return sums

    return _FLOATS(_FLOATS), generate


@intrinsic
def look_up(typing_context: Any, table: Any, size: Any, positions: Any) -> Any:
    """`table[positions]`, for `size` floats that are padded to two or more whole LOOK_UP_STEPs."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, size_, positions_ = _address(context, builder, table, args[0], _I64(0)), args[1], args[2]
        if "+avx512f" not in context.codegen().magic_tuple()[2].split(","):  # AVX2's gather is slower than this
            return _one_by_one(builder, start, positions_)
        found = cgutils.alloca_once(builder, _F32_LANES)

        def go_on(at: Any) -> None:
            is_earlier = builder.icmp_signed("<", positions_, _splat(builder, builder.trunc(at, _I32)))
            step = _permuted(builder, _float_at(builder, start, at), positions_)
            builder.store(builder.select(is_earlier, builder.load(found, typ=_F32_LANES), step), found)

        builder.store(_from_two(builder, start, positions_), found)
        with builder.if_then(builder.icmp_signed(">", size_, _I64(2 * LANES))):
            builder.store(_permuted(builder, start, positions_), found)
            go_on(_I64(LOOK_UP_STEP))
        with (
            builder.if_then(builder.icmp_signed(">", size_, _I64(2 * LOOK_UP_STEP))),
            builder.if_else(builder.icmp_signed("<=", size_, _I64(_MOST_PERMUTED))) as (short, long),
        ):
            with short, cgutils.for_range_slice(builder, _I64(2 * LOOK_UP_STEP), size_, _I64(LOOK_UP_STEP)) as (at, _):
                go_on(at)
            with long:
                builder.store(_one_by_one(builder, start, positions_), found)
        return builder.load(found, typ=_F32_LANES)

    return _FLOATS(table, types.int64, positions), generate


def _one_by_one(builder: Any, table: Any, positions: Any) -> Any:
    found = _constant(_F32, [0.0] * LANES)
    for lane in map(_I32, range(LANES)):
        position = builder.zext(builder.extract_element(positions, lane), _I64)
        found = builder.insert_element(found, builder.load(_float_at(builder, table, position), typ=_F32), lane)
    return found


def _from_two(builder: Any, table: Any, positions: Any) -> Any:
    """`table[positions % 32]`, by an instruction that picks from two vectors."""
    left, right = (_load(builder, _float_at(builder, table, _I32(at)), _F32) for at in (0, LANES))
    return _call(builder, "llvm.x86.avx512.vpermi2var.ps.512", left.type, left, positions, right)


def _permuted(builder: Any, table: Any, positions: Any) -> Any:
    """`table[positions % 64]`."""
    low, high = (_from_two(builder, _float_at(builder, table, _I32(at)), positions) for at in (0, 2 * LANES))
    half = builder.and_(positions, _constant(_I32, [2 * LANES] * LANES))
    return builder.select(builder.icmp_signed("==", half, _constant(_I32, [0] * LANES)), low, high)


@intrinsic
def spans_holding(typing_context: Any, first: Any, last: Any, at: Any, value: Any, count: Any) -> Any:
    """One bit for each of `count` 16-bit spans from `at` with first ≤ value ≤ last. `count` is a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = _load(builder, _address(context, builder, first, args[0], args[2]), _I16, count.literal_value)
        ends = _load(builder, _address(context, builder, last, args[1], args[2]), _I16, count.literal_value)
        value_ = _splat(builder, builder.trunc(args[3], _I16), count.literal_value)
        inside = builder.and_(builder.icmp_unsigned("<=", starts, value_), builder.icmp_unsigned("<=", value_, ends))
        return _as_bits(builder, inside)

    return types.int64(first, last, types.int64, types.int64, count), generate


@intrinsic
def prefetch(typing_context: Any, values: Any, at: Any) -> Any:
    """Ask for the cache line of `values[at]`, which need not exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, values, *args), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(3), _I32(1))

    return types.void(values, types.int64), generate
