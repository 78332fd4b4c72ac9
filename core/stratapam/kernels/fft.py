"""Eight unscaled inverse FFTs at once, x[n] = Σ_k X[k] exp(2πi k n / N), for kernels to call.

Butterflies are written straight to LLVM, which compiles them far sooner than numba would.
"""

import cmath
from functools import partial, reduce
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from stratapam.kernels.butterflies import Indices, Offsets
from stratapam.kernels.compiled import routine
from stratapam.kernels.lanes import WHOLE, WIDTH, Emitter, operation

Singles = NDArray[np.float32]


def _scaled(e: Emitter, a: Any, factor: float) -> Any:
    return e.multiply(a, WHOLE([factor] * WIDTH))


def _transform(e: Emitter, x: list[Any]) -> list[Any]:
    """Return the inverse DFT of a few values."""
    if len(x) % 2:
        return _odd_transform(e, x)
    low, high = [], []
    evens, odds = _transform(e, x[::2]), _transform(e, x[1::2])
    for k, (even, odd) in enumerate(zip(evens, odds, strict=True)):
        w, term = cmath.exp(2j * cmath.pi * k / len(x)), odd
        if 4 * k == len(x):
            term = e.turned(odd)
        elif k:
            # With the cosine taken out, each product fuses with a sum.
            term = _scaled(e, e.add(odd, e.turned(odd, w.imag / w.real)), w.real)
        low.append(e.add(even, term))
        high.append(e.subtract(even, term))
    return low + high


def _odd_transform(e: Emitter, x: list[Any]) -> list[Any]:
    half = range(1, len(x) // 2 + 1)
    sums, gaps = ([combine(x[j], x[-j]) for j in half] for combine in (e.add, e.subtract))
    out = [reduce(e.add, sums, x[0])] * len(x)
    for k in half:
        w = [cmath.exp(2j * cmath.pi * j * k / len(x)) for j in half]
        middle = reduce(e.add, map(partial(_scaled, e), sums, (v.real for v in w)), x[0])
        side = reduce(e.add, map(e.turned, gaps, (v.imag for v in w)))
        out[k], out[-k] = e.add(middle, side), e.subtract(middle, side)
    return out


def _butterfly(radix: int) -> Any:
    def butterfly(e: Emitter) -> None:
        """butterfly(buffer, at, stride, twiddles, first) transforms `radix` values in place.

        They lie `stride` floats apart from `at`. Their twiddle factors start at `first`, or are
        all 1 if that is 0.
        """
        builder = e.builder
        at, stride, first = (e.number(i, types.intp) for i in (1, 2, 4))
        start, twiddles = builder.gep(e.data(0), [at]), builder.gep(e.data(3), [first])
        points = (builder.gep(start, [builder.mul(stride, at.type(j))]) for j in range(radix))
        places = [builder.bitcast(point, WHOLE.as_pointer()) for point in points]
        with builder.if_else(builder.icmp_signed("==", first, at.type(0))) as branches:
            for twiddled, branch in enumerate(branches):
                with branch:
                    x = [builder.load(place, align=1) for place in places]
                    for j in range(1, radix if twiddled else 0):
                        factor = (builder.gep(twiddles, [at.type(2 * j - i)]) for i in (2, 1))
                        x[j] = e.times(x[j], *map(builder.load, factor))
                    for value, place in zip(_transform(e, x), places, strict=True):
                        builder.store(value, place, align=1)

    return operation(5, types.void)(butterfly)


_radix2, _radix3, _radix4, _radix5, _radix6 = map(_butterfly, (2, 3, 4, 5, 6))
_radix8, _radix9, _radix10, _radix12, _radix16 = map(_butterfly, (8, 9, 10, 12, 16))


@routine
def inverse_fft(buffer: Singles, passes: Indices, butterflies: Offsets, twiddles: Singles) -> None:
    """Carry out a `butterflies.Schedule` on `buffer`, whose input is in `input_order`."""
    for stage in range(len(passes)):
        radix, stride = passes[stage, 0], passes[stage, 1]
        for i in range(np.uint64(passes[stage, 2]), np.uint64(passes[stage, 3])):
            at, first = butterflies[i, 0], butterflies[i, 1]
            if radix == 16:
                _radix16(buffer, at, stride, twiddles, first)
            elif radix == 8:
                _radix8(buffer, at, stride, twiddles, first)
            elif radix == 12:
                _radix12(buffer, at, stride, twiddles, first)
            elif radix == 10:
                _radix10(buffer, at, stride, twiddles, first)
            elif radix == 9:
                _radix9(buffer, at, stride, twiddles, first)
            elif radix == 6:
                _radix6(buffer, at, stride, twiddles, first)
            elif radix == 4:
                _radix4(buffer, at, stride, twiddles, first)
            elif radix == 5:
                _radix5(buffer, at, stride, twiddles, first)
            elif radix == 3:
                _radix3(buffer, at, stride, twiddles, first)
            else:
                _radix2(buffer, at, stride, twiddles, first)
