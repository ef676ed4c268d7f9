"""Sixteen-lane vector steps of the token sweep, written in LLVM's portable vector form.

The order of every sum is fixed here, so the draws are the same whatever vector width the processor has.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from nrm_kernels.jit import intrinsic

LANES = 16

_I16, _I32, _I64, _F32 = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType()


def _address(context: Any, builder: Any, kind: Any, value: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
    return builder.gep(data, [offset])


def _load(builder: Any, address: Any, element: Any, lanes: int = LANES) -> Any:
    return builder.load(builder.bitcast(address, ir.VectorType(element, lanes).as_pointer()), align=1)


def _constant(element: Any, values: Any) -> Any:
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def _splat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(blank, value, _I32(0)), blank, _constant(_I32, [0] * lanes))


def _as_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _I64)


@intrinsic
def weigh_tables(
    typing_context: Any, room: Any, at: Any, chance: Any, vacated: Any, discount: Any, carry: Any, out: Any, to: Any
) -> Any:
    """Accumulate (size − discount) · chance[topic] over one row of tables, starting from `carry`.

    The row at `room[at:]` is sixteen topics and then sixteen sizes; lane `vacated` counts one token
    less. The running sums go to `out[to:]`, with zero for a table of no weight. Returns the last sum.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room_, at_, chance_, vacated_, discount_, carry_, out_, to_ = args
        row = _address(context, builder, room, room_, at_)
        sizes = _load(builder, cgutils.gep(builder, row, LANES), _I32)
        leaving = builder.icmp_signed(
            "==", _constant(_I32, range(LANES)), _splat(builder, builder.trunc(vacated_, _I32))
        )
        sizes = builder.sitofp(builder.add(sizes, builder.sext(leaving, sizes.type)), ir.VectorType(_F32, LANES))
        zero = chances = _constant(_F32, [0.0] * LANES)
        for lane in range(LANES):
            topic = builder.zext(builder.load(cgutils.gep(builder, row, lane)), _I64)
            value = builder.load(_address(context, builder, chance, chance_, topic))
            chances = builder.insert_element(chances, value, _I32(lane))
        weights = builder.fmul(builder.fsub(sizes, _splat(builder, discount_)), chances)
        positive = builder.fcmp_ordered(">", weights, zero)
        sums = builder.select(positive, weights, zero)
        for shift in (1, 2, 4, 8):
            order = _constant(_I32, range(LANES - shift, 2 * LANES - shift))
            sums = builder.fadd(sums, builder.shuffle_vector(zero, sums, order))
        sums = builder.fadd(sums, _splat(builder, carry_))
        target = builder.bitcast(_address(context, builder, out, out_, to_), sums.type.as_pointer())
        builder.store(builder.select(positive, sums, zero), target, align=1)
        return builder.extract_element(sums, _I32(LANES - 1))

    f32, i64 = types.float32, types.int64
    return f32(room, i64, chance, i64, f32, f32, out, i64), generate


@intrinsic
def lanes_above(typing_context: Any, values: Any, at: Any, limit: Any) -> Any:
    """One bit for each of the sixteen floats at `values[at:]` that exceeds `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = _load(builder, _address(context, builder, values, args[0], args[1]), _F32)
        return _as_bits(builder, builder.fcmp_ordered(">", row, _splat(builder, args[2])))

    return types.int64(values, types.int64, types.float32), generate


@intrinsic
def lanes_zero(typing_context: Any, values: Any, at: Any) -> Any:
    """One bit for each of the sixteen 32-bit integers at `values[at:]` that is zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        row = _load(builder, _address(context, builder, values, args[0], args[1]), _I32)
        return _as_bits(builder, builder.icmp_signed("==", row, _constant(_I32, [0] * LANES)))

    return types.int64(values, types.int64), generate


@intrinsic
def lanes_alive(typing_context: Any, first: Any, last: Any, at: Any, epoch: Any) -> Any:
    """One bit for each of the thirty-two 16-bit spans at `at` that holds `epoch`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        now = _splat(builder, builder.trunc(args[3], _I16), 2 * LANES)
        starts = _load(builder, _address(context, builder, first, args[0], args[2]), _I16, 2 * LANES)
        ends = _load(builder, _address(context, builder, last, args[1], args[2]), _I16, 2 * LANES)
        return _as_bits(
            builder, builder.and_(builder.icmp_signed("<=", starts, now), builder.icmp_signed("<=", now, ends))
        )

    return types.int64(first, last, types.int64, types.int64), generate
