"""Counter-based random streams and the draws that the kernels need.

A stream is named by a 64-bit key. `subkey(key, i)` names a child stream, so a topic's or a block's
draws do not depend on which task makes them. The generator is SplitMix64 with the key also mixed
into its output function: two keys give different sequences, not shifted copies of one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils, types

from nrm_kernels.core.jit import helper, inline, intrinsic

Key = np.uint64
Stream = Any  # a pointer to (counter, key) on the caller's stack; it exists only inside kernels

TINY = 1e-300

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256


@intrinsic
def open_stream(typing_context: Any, key: Any) -> Any:
    """Start the stream `key`. It lives until the calling function returns: pass it down, never up."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        state = cgutils.alloca_once(builder, args[0].type, size=2)
        for field in range(2):
            builder.store(args[0], builder.gep(state, [cgutils.int32_t(field)], source_etype=args[0].type))
        return state

    return types.CPointer(types.uint64)(types.uint64), generate


@inline
def _scramble(x: Key, key: Key) -> Key:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9) ^ key
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def subkey(key: Key, index: int) -> Key:
    """The key of child stream `index`; distinct indices give distinct keys."""
    return _scramble(key + (np.uint64(index) + np.uint64(1)) * _GOLDEN, ~key)


@inline
def bits(stream: Stream) -> Key:
    stream[0] += _GOLDEN
    return _scramble(stream[0], stream[1])


@inline
def _fraction(raw: Key) -> float:
    return (np.int64(raw >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@inline
def uniform(stream: Stream) -> float:
    """Uniform on (0, 1), both ends excluded."""
    return _fraction(bits(stream))


@inline
def short_uniform(noise: Key) -> np.float32:
    """The low 24 bits as a uniform on [0, 1)."""
    return np.float32(np.int32(noise & np.uint64(0xFFFFFF))) * np.float32(2.0**-24)


@inline
def skip(stream: Stream, count: int) -> tuple[Key, Key]:
    """Reserve the next `count` draws, which `uniform_ahead` then gives in any order."""
    counter = stream[0]
    stream[0] = counter + np.uint64(count) * _GOLDEN
    return counter, stream[1]


@inline
def bits_ahead(counter: Key, key: Key, draw: int) -> Key:
    return _scramble(counter + np.uint64(draw + 1) * _GOLDEN, key)


@inline
def uniform_ahead(counter: Key, key: Key, draw: int) -> float:
    return _fraction(bits_ahead(counter, key, draw))


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """Widths and floor heights of equal-area layers under a falling density (Marsaglia and Tsang, 2000)."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(x) for x in widths])


_EXP_EDGE, _NORMAL_EDGE = 7.69711747013104972, 3.6541528853610088
_EXP_WIDTH, _EXP_HEIGHT = _ziggurat(lambda x: math.exp(-x), lambda y: -math.log(y), _EXP_EDGE, math.exp(-_EXP_EDGE))
_NORMAL_WIDTH, _NORMAL_HEIGHT = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)


@inline
def exponential(stream: Stream) -> float:
    """Exponential with rate one."""
    while True:
        raw = bits(stream)
        layer = raw & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        x = _fraction(raw) * _EXP_WIDTH[layer]
        if x < _EXP_WIDTH[above]:
            return x
        u = uniform(stream)
        if layer == 0:
            return _EXP_EDGE - math.log(u)
        if _EXP_HEIGHT[layer] + u * (_EXP_HEIGHT[above] - _EXP_HEIGHT[layer]) < math.exp(-x):
            return x


@inline
def normal(stream: Stream) -> float:
    """Standard normal."""
    while True:
        raw = bits(stream)
        layer = raw & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        x = (2.0 * _fraction(raw) - 1.0) * _NORMAL_WIDTH[layer]
        if abs(x) < _NORMAL_WIDTH[above]:
            return x
        if layer == 0:
            while True:
                excess = -math.log(uniform(stream)) / _NORMAL_EDGE
                if -2.0 * math.log(uniform(stream)) > excess * excess:
                    return math.copysign(_NORMAL_EDGE + excess, x)
        height = _NORMAL_HEIGHT[layer] + uniform(stream) * (_NORMAL_HEIGHT[above] - _NORMAL_HEIGHT[layer])
        if height < math.exp(-0.5 * x * x):
            return x


@inline
def gamma_from_one(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang's rejection sampler, for shapes of at least one."""
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        x = normal(stream)
        v = 1.0 + c * x
        if v > 0.0:
            v, u, square = v * v * v, uniform(stream), x * x
            if u < 1.0 - 0.0331 * square * square or math.log(u) < 0.5 * square + d * (1.0 - v + math.log(v)):
                return d * v


@helper
def gamma(stream: Stream, shape: float) -> float:
    """Gamma with rate one, raised to `TINY` where it would underflow."""
    if shape >= 1.0:
        return gamma_from_one(stream, shape)
    return max(gamma_from_one(stream, shape + 1.0) * math.exp(-exponential(stream) / shape), TINY)


@helper
def log_gamma(stream: Stream, shape: float) -> float:
    """The logarithm of a Gamma draw with rate one; safe for tiny shapes."""
    return math.log(gamma(stream, shape + 1.0)) - exponential(stream) / shape


@helper
def poisson(stream: Stream, mean: float) -> int:
    """Count a unit process's arrivals up to `mean`, leaping over most of them with Gamma draws."""
    count = 0
    while mean > 30.0:
        leap = int(mean - 3.0 * math.sqrt(mean))
        arrival = gamma(stream, float(leap))
        if arrival > mean:  # the earlier arrivals are uniform before this one
            for _ in range(leap - 1):
                count += uniform(stream) * arrival < mean
            return count
        count, mean = count + leap, mean - arrival
    mean -= exponential(stream)
    while mean > 0.0:
        count, mean = count + 1, mean - exponential(stream)
    return count


@helper
def alias_table(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Walker's table for `bulk.fill_categorical`: the chance to keep each cell, and the cell to take otherwise."""
    size = len(weights)
    keep, other, scale = np.empty(size), np.empty(size, np.int32), size / weights.sum()
    pending = np.empty(size, np.int32)  # light cells from the front, heavy cells from the back
    light, heavy = 0, size
    for cell in range(size):
        keep[cell], other[cell] = weights[cell] * scale, cell
        if keep[cell] < 1.0:
            pending[light] = cell
            light += 1
        else:
            heavy -= 1
            pending[heavy] = cell
    while light > 0 and heavy < size:
        taker, giver = pending[light - 1], pending[heavy]
        other[taker] = giver
        keep[giver] -= 1.0 - keep[taker]
        if keep[giver] < 1.0:
            pending[light - 1] = giver
            heavy += 1
        else:
            light -= 1
    return keep, other
