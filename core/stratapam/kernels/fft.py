"""Eight unscaled inverse FFTs at once, x[n] = Σ_k X[k] exp(2πi k n / N), for kernels to inline.

A butterfly works in place on points `stride` floats apart from `at`. Its twiddle factors start at
`first`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.butterflies import Indices, Offsets
from stratapam.kernels.compiled import helper
from stratapam.kernels.lanes import load, minus, minus_i, plus, plus_i, scale, store, times

Singles = NDArray[np.float32]

_SIN_72, _SIN_120, _SIN_144 = np.sin(np.radians([72, 120, 144])).tolist()
_COS_72, _COS_144 = np.cos(np.radians([72, 144])).tolist()


@helper
def _twiddled(buffer: Singles, at: int, twiddles: Singles, first: int) -> Any:
    return times(load(buffer, at), twiddles[np.uint64(first)], twiddles[np.uint64(first + 1)])


@helper
def _radix2(buffer: Singles, at: Any, stride: int, twiddles: Singles, first: int) -> None:
    a, b = load(buffer, at), _twiddled(buffer, at + stride, twiddles, first)
    store(buffer, at, plus(a, b))
    store(buffer, at + stride, minus(a, b))


@helper
def _radix3(buffer: Singles, at: Any, stride: int, twiddles: Singles, first: int) -> None:
    a, b = load(buffer, at), _twiddled(buffer, at + stride, twiddles, first)
    c = _twiddled(buffer, at + 2 * stride, twiddles, first + 2)
    total = plus(b, c)
    middle, side = minus(a, scale(total, 0.5, 0.5)), scale(minus(b, c), _SIN_120, _SIN_120)
    store(buffer, at, plus(a, total))
    store(buffer, at + stride, plus_i(middle, side))
    store(buffer, at + 2 * stride, minus_i(middle, side))


@helper
def _radix4(buffer: Singles, at: Any, stride: int, twiddles: Singles, first: int) -> None:
    b = _twiddled(buffer, at + stride, twiddles, first)
    c = _twiddled(buffer, at + 2 * stride, twiddles, first + 2)
    d = _twiddled(buffer, at + 3 * stride, twiddles, first + 4)
    a = load(buffer, at)
    even, odd = plus(a, c), plus(b, d)
    store(buffer, at, plus(even, odd))
    store(buffer, at + 2 * stride, minus(even, odd))
    even, odd = minus(a, c), minus(b, d)
    store(buffer, at + stride, plus_i(even, odd))
    store(buffer, at + 3 * stride, minus_i(even, odd))


@helper
def _mix(a: Any, p: float, b: Any, q: float) -> Any:
    return plus(scale(a, p, p), scale(b, q, q))


@helper
def _radix5(buffer: Singles, at: Any, stride: int, twiddles: Singles, first: int) -> None:
    a, b = load(buffer, at), _twiddled(buffer, at + stride, twiddles, first)
    e = _twiddled(buffer, at + 4 * stride, twiddles, first + 6)
    outer_sum, outer_gap = plus(b, e), minus(b, e)
    c = _twiddled(buffer, at + 2 * stride, twiddles, first + 2)
    d = _twiddled(buffer, at + 3 * stride, twiddles, first + 4)
    inner_sum, inner_gap = plus(c, d), minus(c, d)
    store(buffer, at, plus(a, plus(outer_sum, inner_sum)))
    middle = plus(a, _mix(outer_sum, _COS_72, inner_sum, _COS_144))
    side = _mix(outer_gap, _SIN_72, inner_gap, _SIN_144)
    store(buffer, at + stride, plus_i(middle, side))
    store(buffer, at + 4 * stride, minus_i(middle, side))
    middle = plus(a, _mix(outer_sum, _COS_144, inner_sum, _COS_72))
    side = _mix(outer_gap, _SIN_144, inner_gap, -_SIN_72)
    store(buffer, at + 2 * stride, plus_i(middle, side))
    store(buffer, at + 3 * stride, minus_i(middle, side))


@helper
def inverse_fft(buffer: Singles, passes: Indices, butterflies: Offsets, twiddles: Singles) -> None:
    """Carry out a `butterflies.Schedule` on `buffer`, whose input is in `input_order`."""
    for stage in range(len(passes)):
        radix, stride = passes[stage, 0], passes[stage, 1]
        start, stop = np.uint64(passes[stage, 2]), np.uint64(passes[stage, 3])
        # One loop for each radix keeps the choice out of the loop.
        if radix == 4:
            for i in range(start, stop):
                _radix4(buffer, np.int64(butterflies[i, 0]), stride, twiddles, butterflies[i, 1])
        elif radix == 2:
            for i in range(start, stop):
                _radix2(buffer, np.int64(butterflies[i, 0]), stride, twiddles, butterflies[i, 1])
        elif radix == 3:
            for i in range(start, stop):
                _radix3(buffer, np.int64(butterflies[i, 0]), stride, twiddles, butterflies[i, 1])
        else:
            for i in range(start, stop):
                _radix5(buffer, np.int64(butterflies[i, 0]), stride, twiddles, butterflies[i, 1])
