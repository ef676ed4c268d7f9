"""Vector steps of the token sweep, written in LLVM's portable vector form.

The order of every sum is fixed here, so the draws are the same whatever vector width the processor has.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from nrm_kernels.jit import intrinsic

LANES = 16
ATOM_LANES = 8

_I16, _I32, _I64, _F32, _F64 = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.FloatType(), ir.DoubleType()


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


def _store(builder: Any, values: Any, address: Any) -> None:
    builder.store(values, builder.bitcast(address, values.type.as_pointer()), align=1)


def _running_sums(builder: Any, weights: Any) -> tuple[Any, Any]:
    """The running sums, with zero in lanes of no weight so that rounding cannot select one; and the total."""
    lanes = weights.type.count
    zero = _constant(weights.type.element, [0.0] * lanes)
    positive = builder.fcmp_ordered(">", weights, zero)
    sums, shift = builder.select(positive, weights, zero), 1
    while shift < lanes:
        order = _constant(_I32, range(lanes - shift, 2 * lanes - shift))
        sums, shift = builder.fadd(sums, builder.shuffle_vector(zero, sums, order)), 2 * shift
    return builder.select(positive, sums, zero), builder.extract_element(sums, _I32(lanes - 1))


def _holds(builder: Any, first: Any, last: Any, epoch: Any, lanes: int) -> Any:
    now = _splat(builder, builder.trunc(epoch, _I16), lanes)
    starts, ends = _load(builder, first, _I16, lanes), _load(builder, last, _I16, lanes)
    return builder.and_(builder.icmp_unsigned("<=", starts, now), builder.icmp_unsigned("<=", now, ends))


@intrinsic
def weigh_topics(
    typing_context: Any, jumps: Any, inverse: Any, share: Any, row: Any, width: Any, out: Any, to: Any
) -> Any:
    """Write a run's three vectors at `out[to:]`, and return Σ share · chance over the topics.

    First come the `width` chances, jumps · inverse[row:]. Next come running sums of share[row:] · chance
    down each lane, and last the running sums across the sixteen lanes' totals.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        jumps_, inverse_, share_, row_, width_, out_, to_ = args
        columns = cgutils.alloca_once_value(builder, _constant(_F32, [0.0] * LANES))
        chances = _address(context, builder, out, out_, to_)
        with cgutils.for_range_slice(builder, _I64(0), width_, _I64(LANES)) as (at, _):
            cell = builder.add(row_, at)
            chance = builder.fmul(
                _load(builder, _address(context, builder, jumps, jumps_, at), _F32),
                _load(builder, _address(context, builder, inverse, inverse_, cell), _F32),
            )
            weight = builder.fmul(chance, _load(builder, _address(context, builder, share, share_, cell), _F32))
            builder.store(builder.fadd(builder.load(columns), weight), columns)
            _store(builder, chance, builder.gep(chances, [at]))
            _store(builder, builder.load(columns), builder.gep(chances, [builder.add(width_, at)]))
        sums, total = _running_sums(builder, builder.load(columns))
        _store(builder, sums, builder.gep(chances, [builder.add(width_, width_)]))
        return total

    return types.float32(jumps, inverse, share, types.int64, types.int64, out, types.int64), generate


@intrinsic
def weigh_tables(
    typing_context: Any, room: Any, at: Any, chance: Any, run: Any, vacated: Any, discount: Any, out: Any, to: Any
) -> Any:
    """Write (size − discount) · chance[run + topic] for one row of tables to `out[to:]`.

    The row at `room[at:]` is sixteen topics and then sixteen sizes; lane `vacated` counts one token less.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room_, at_, chance_, run_, vacated_, discount_, out_, to_ = args
        row, by_topic = _address(context, builder, room, room_, at_), _address(context, builder, chance, chance_, run_)
        sizes = _load(builder, cgutils.gep(builder, row, LANES), _I32)
        leaving = builder.icmp_signed(
            "==", _constant(_I32, range(LANES)), _splat(builder, builder.trunc(vacated_, _I32))
        )
        sizes = builder.sitofp(builder.add(sizes, builder.sext(leaving, sizes.type)), ir.VectorType(_F32, LANES))
        chances = _constant(_F32, [0.0] * LANES)
        for lane in range(LANES):
            topic = builder.zext(builder.load(cgutils.gep(builder, row, lane)), _I64)
            chances = builder.insert_element(chances, builder.load(builder.gep(by_topic, [topic])), _I32(lane))
        weights = builder.fmul(builder.fsub(sizes, _splat(builder, discount_)), chances)
        _store(builder, weights, _address(context, builder, out, out_, to_))

    return types.void(room, types.int64, chance, types.int64, types.int64, types.float32, out, types.int64), generate


@intrinsic
def accumulate(typing_context: Any, weights: Any, at: Any) -> Any:
    """Replace the sixteen weights at `at` by their running sums, and return their total."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, weights, args[0], args[1])
        sums, total = _running_sums(builder, _load(builder, address, _F32))
        _store(builder, sums, address)
        return total

    return types.float32(weights, types.int64), generate


@intrinsic
def prefetch(typing_context: Any, values: Any, at: Any) -> Any:
    """Ask for the cache line of `values[at]`, which need not exist."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, values, args[0], args[1]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, _I32(0), _I32(3), _I32(1)],
        )

    return types.void(values, types.int64), generate


@intrinsic
def pick_atom(typing_context: Any, first: Any, last: Any, jump: Any, at: Any, count: Any, epoch: Any, u: Any) -> Any:
    """Choose by jump among the `count` ≤ 8 atoms from `at` that live in `epoch`.

    Returns bits, of which the lowest is the choice; none if rounding left the uniform `u` past the end.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first_, last_, jump_, at_, count_, epoch_, u_ = args
        ends = _address(context, builder, first, first_, at_), _address(context, builder, last, last_, at_)
        inside = builder.icmp_signed(
            "<", _constant(_I16, range(ATOM_LANES)), _splat(builder, builder.trunc(count_, _I16), ATOM_LANES)
        )
        alive = builder.and_(inside, _holds(builder, *ends, epoch_, ATOM_LANES))
        jumps = _load(builder, _address(context, builder, jump, jump_, at_), _F64, ATOM_LANES)
        sums, total = _running_sums(builder, builder.select(alive, jumps, _constant(_F64, [0.0] * ATOM_LANES)))
        return _as_bits(builder, builder.fcmp_ordered(">", sums, _splat(builder, builder.fmul(u_, total), ATOM_LANES)))

    return types.int64(first, last, jump, types.int64, types.int64, types.int64, types.float64), generate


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
        ends = _address(context, builder, first, args[0], args[2]), _address(context, builder, last, args[1], args[2])
        return _as_bits(builder, _holds(builder, *ends, args[3], 2 * LANES))

    return types.int64(first, last, types.int64, types.int64), generate
