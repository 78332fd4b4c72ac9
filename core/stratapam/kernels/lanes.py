"""Eight complex numbers as one value in compiled code.

numba vectorises an FFT's butterflies poorly, so these operations hand LLVM the vectors directly.
A value is one vector of 16 floats: 8 real parts, then 8 imaginary parts. With AVX-512 that is one
register. Other processors split it, and then moving its halves costs nothing.

Arrays must be contiguous, indices count floats, and no bounds are checked.
"""

import ctypes
import threading
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

LANES = 8
WIDTH = 2 * LANES

_HALF = ir.VectorType(ir.FloatType(), LANES)
WHOLE = ir.VectorType(ir.FloatType(), WIDTH)
_WORD = ir.IntType(32)
_FLAGS = ("contract",)
# Polynomials in x², highest power first, for cos 2πx and sin 2πx / x within |x| ≤ 1/2, to 3e-4.
_COSINE = (45.619765, -82.390244, 64.671366, -19.730939, 0.999959)
_SINE = (-56.036477, 77.908656, -41.091038, 6.278552)

_scratch = threading.local()


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, WHOLE))


def aligned(size: int) -> NDArray[np.float32]:
    """Return `size` zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + WIDTH, np.float32)
    # `raw.ctypes` takes several times as long.
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 4
    return raw[start : start + size]


def scratch(size: int) -> NDArray[np.float32]:
    """Return this thread's `aligned` room for one kernel call, which stays warm in its cache."""
    room = getattr(_scratch, "room", None)
    if room is None or len(room) < size:
        room = _scratch.room = aligned(size)
    return room[:size]


def as_pairs(values: NDArray[np.complex64]) -> NDArray[np.float32]:
    """Return contiguous `values` with their real and imaginary parts along a last axis."""
    return np.ascontiguousarray(values)[..., None].view(np.float32)


class Emitter:
    """Writes the instructions of one operation."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values
        self.add = partial(builder.fadd, flags=_FLAGS)
        self.subtract = partial(builder.fsub, flags=_FLAGS)
        self.multiply = partial(builder.fmul, flags=_FLAGS)

    def pick(self, first: Any, second: Any, order: Iterable[int]) -> Any:
        """Return the floats of two vectors, numbered on from one to the other, in this order."""
        indices = list(order)
        mask = ir.VectorType(_WORD, len(indices))(indices)
        return self.builder.shuffle_vector(first, second, mask)

    def parts(self, a: Any) -> list[Any]:
        """Return the real and the imaginary parts."""
        return [self.pick(a, a, range(at, at + LANES)) for at in (0, LANES)]

    def join(self, real: Any, imaginary: Any) -> Any:
        """Return the value with these parts."""
        return self.pick(real, imaginary, range(WIDTH))

    def blend(self, a: Any, b: Any) -> Any:
        """Return Re a + i Im b."""
        return self.pick(a, b, [*range(LANES), *range(WIDTH + LANES, 2 * WIDTH)])

    def number(self, argument: int, kind: Any = types.float32) -> Any:
        """Return a scalar argument as this type."""
        return self.context.cast(self.builder, self.values[argument], self.kinds[argument], kind)

    def splat(self, number: Any, count: int = WIDTH) -> Any:
        """Return a vector of one float."""
        first = self.builder.insert_element(WHOLE(None), number, _WORD(0))
        return self.pick(first, first, [0] * count)

    def swapped(self, a: Any) -> Any:
        """Return a value with its real and imaginary parts exchanged."""
        return self.pick(a, a, [*range(LANES, WIDTH), *range(LANES)])

    def turned(self, a: Any, factor: float = 1.0) -> Any:
        """Return i a × factor."""
        return self.multiply(self.swapped(a), WHOLE([-factor] * LANES + [factor] * LANES))

    def times(self, a: Any, cosine: Any, sine: Any) -> Any:
        """Return a (cosine + i sine)."""
        words = ir.VectorType(_WORD, WIDTH)
        signs = words([-(2**31)] * LANES + [0] * LANES)
        signed = self.builder.xor(self.builder.bitcast(self.splat(sine), words), signs)
        across = self.multiply(self.swapped(a), self.builder.bitcast(signed, WHOLE))
        return self.add(self.multiply(a, self.splat(cosine)), across)

    def data(self, argument: int) -> Any:
        """Point at the start of an array."""
        array = self.context.make_array(self.kinds[argument])
        return array(self.context, self.builder, self.values[argument]).data

    def address(self, count: int) -> Any:
        """Point at `count` items of the array in argument 0, at the index in argument 1."""
        start = self.builder.gep(self.data(0), [self.number(1, types.intp)])
        element = self.context.get_data_type(self.kinds[0].dtype)
        return self.builder.bitcast(start, ir.VectorType(element, count).as_pointer())

    def read(self, count: int) -> Any:
        """Return the items at `address` as floats."""
        vector = self.builder.load(self.address(count), align=1)
        if self.kinds[0].dtype == types.float32:
            return vector
        return self.builder.sitofp(vector, ir.VectorType(ir.FloatType(), count))

    def write(self, vector: Any) -> None:
        """Put floats at `address`."""
        self.builder.store(vector, self.address(vector.type.count), align=1)

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call one of LLVM's intrinsics."""
        module, kind = self.builder.module, ir.FunctionType(result, [a.type for a in arguments])
        return self.builder.call(
            module.globals.get(name) or ir.Function(module, kind, name), arguments
        )


def operation(arity: int, result: Any = _LANES) -> Callable[[Callable[[Emitter], Any]], Any]:
    """Turn a function that writes instructions into one that kernels call."""

    def define(emit: Callable[[Emitter], Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(Emitter(context, builder, signature, values))
            return context.get_dummy_value() if value is None else value

        # numba reads the number of arguments from the typing function's own signature.
        typers: dict[int, Any] = {
            0: lambda _: (result(), generate),
            1: lambda _, a: (result(a), generate),
            2: lambda _, a, b: (result(a, b), generate),
            3: lambda _, a, b, c: (result(a, b, c), generate),
            4: lambda _, a, b, c, d: (result(a, b, c, d), generate),
            5: lambda _, a, b, c, d, e: (result(a, b, c, d, e), generate),
        }
        typers[arity].__name__ = emit.__name__
        return intrinsic(typers[arity])

    return define


@operation(0)
def zero(e: Emitter) -> Any:
    """zero() is 0 in every lane."""
    return WHOLE(None)


@operation(2)
def load(e: Emitter) -> Any:
    """load(array, index) reads a value, from floats or signed integers."""
    return e.read(WIDTH)


@operation(3, types.void)
def store(e: Emitter) -> None:
    """store(array, index, a) writes a value."""
    e.write(e.values[2])


@operation(2, types.void)
def prefetch(e: Emitter) -> None:
    """prefetch(array, index) asks for a cache line ahead of its use. Any index is safe."""
    line = e.builder.bitcast(e.address(WIDTH), ir.IntType(8).as_pointer())
    e.call("llvm.prefetch.p0", ir.VoidType(), line, _WORD(0), _WORD(2), _WORD(1))


@operation(3, types.void)
def add_power(e: Emitter) -> None:
    """add_power(array, index, a) adds |a|² to 8 floats."""
    real, imaginary = e.parts(e.values[2])
    total = e.add(e.read(LANES), e.multiply(real, real))
    e.write(e.add(total, e.multiply(imaginary, imaginary)))


@operation(2)
def plus(e: Emitter) -> Any:
    """plus(a, b) is a + b."""
    return e.add(*e.values)


@operation(2)
def minus(e: Emitter) -> Any:
    """minus(a, b) is a - b."""
    return e.subtract(*e.values)


@operation(3)
def scale(e: Emitter) -> Any:
    """scale(a, c, s) multiplies the real parts by c and the imaginary parts by s."""
    return e.multiply(e.values[0], e.blend(e.splat(e.number(1)), e.splat(e.number(2))))


@operation(3)
def times(e: Emitter) -> Any:
    """times(a, c, s) is a (c + is)."""
    return e.times(e.values[0], e.number(1), e.number(2))


@operation(2)
def product(e: Emitter) -> Any:
    """product(a, b) is a b, lane by lane."""
    a, b = map(e.parts, e.values)
    return e.join(
        e.subtract(e.multiply(a[0], b[0]), e.multiply(a[1], b[1])),
        e.add(e.multiply(a[0], b[1]), e.multiply(a[1], b[0])),
    )


@operation(2)
def times_real(e: Emitter) -> Any:
    """times_real(a, b) is a Re b. A sum of products is quickest as Σ a Re b + i Σ a Im b."""
    return e.multiply(e.values[0], e.pick(e.values[1], e.values[1], [*range(LANES)] * 2))


@operation(2)
def times_imaginary(e: Emitter) -> Any:
    """times_imaginary(a, b) is a Im b."""
    return e.multiply(e.values[0], e.pick(e.values[1], e.values[1], [*range(LANES, WIDTH)] * 2))


@operation(2)
def plus_i(e: Emitter) -> Any:
    """plus_i(a, b) is a + ib."""
    return e.add(e.values[0], e.turned(e.values[1]))


@operation(4)
def hat(e: Emitter) -> Any:
    """hat(array, index, r, a) is a max(0, 1 - |x - r|) for 8 floats x."""
    gap = e.subtract(e.read(LANES), e.splat(e.number(2), LANES))
    weight = e.subtract(_HALF([1.0] * LANES), e.call(f"llvm.fabs.v{LANES}f32", _HALF, gap))
    weight = e.builder.select(e.builder.fcmp_ordered(">", weight, _HALF(None)), weight, _HALF(None))
    return e.multiply(e.values[3], e.join(weight, weight))


@operation(2, types.void)
def transpose(e: Emitter) -> None:
    """transpose(array, index) exchanges lane j of value i with lane i of value j, for 8 values."""
    places = [e.builder.gep(e.address(WIDTH), [_WORD(i)]) for i in range(LANES)]
    rows = [e.builder.load(place, align=1) for place in places]
    for bit in (1, 2, 4):
        low = [WIDTH + j - bit if j & bit else j for j in range(WIDTH)]
        high = [WIDTH + j if j & bit else j + bit for j in range(WIDTH)]
        rows = [
            e.pick(rows[i & ~bit], rows[i | bit], high if i & bit else low) for i in range(LANES)
        ]
    for row, place in zip(rows, places, strict=True):
        e.builder.store(row, place, align=1)


@operation(3)
def phasor(e: Emitter) -> Any:
    """phasor(array, index, t) is exp(2πi f t) for 8 floats f."""
    frequencies = e.read(LANES)
    cycles = e.multiply(e.join(frequencies, frequencies), e.splat(e.number(2)))
    x = e.subtract(cycles, e.call(f"llvm.rint.v{WIDTH}f32", WHOLE, cycles))
    # Both polynomials at once. The sine's is a term shorter, and its last factor is x.
    square, pairs = e.multiply(x, x), zip(_COSINE, (*_SINE, -0.0), strict=True)
    total, *middle, last = (WHOLE([c] * LANES + [s] * LANES) for c, s in pairs)
    for constant in middle:
        total = e.add(e.multiply(total, square), constant)
    return e.add(e.multiply(total, e.blend(square, x)), last)
