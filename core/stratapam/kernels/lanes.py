"""Eight complex numbers as one value in compiled code.

numba vectorises an FFT's butterflies poorly, so these operations hand LLVM the vectors directly.
It maps them onto whatever the processor has. In memory a value is 16 floats: 8 real parts, then
8 imaginary parts. Arrays must be contiguous, indices count floats, and no bounds are checked.
"""

from collections.abc import Callable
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
_PAIR = ir.ArrayType(_HALF, 2)
_FLAGS = ("contract",)
# Polynomials in x², highest power first, for cos 2πx and sin 2πx / x within |x| ≤ 1/2, to 3e-4.
_COSINE = (45.619765, -82.390244, 64.671366, -19.730939, 0.999959)
_SINE = (-56.036477, 77.908656, -41.091038, 6.278552)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


def aligned(size: int) -> NDArray[np.float32]:
    """Return `size` zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(size + WIDTH, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + size]


class _Emitter:
    """Writes the instructions of one operation."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values
        self.add = partial(builder.fadd, flags=_FLAGS)
        self.subtract = partial(builder.fsub, flags=_FLAGS)
        self.multiply = partial(builder.fmul, flags=_FLAGS)

    def parts(self, argument: int) -> list[Any]:
        return [self.builder.extract_value(self.values[argument], half) for half in (0, 1)]

    def join(self, real: Any, imaginary: Any) -> Any:
        pair = self.builder.insert_value(ir.Constant(_PAIR, None), real, 0)
        return self.builder.insert_value(pair, imaginary, 1)

    def splat(self, argument: int) -> Any:
        value = self.context.cast(
            self.builder, self.values[argument], self.kinds[argument], types.float32
        )
        first = self.builder.insert_element(ir.Constant(_HALF, None), value, ir.IntType(32)(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        return self.builder.shuffle_vector(first, first, zeros)

    def address(self, half: int) -> Any:
        """Point at a vector of the array in argument 0, at the index in argument 1."""
        data = self.context.make_array(self.kinds[0])(
            self.context, self.builder, self.values[0]
        ).data
        index = self.context.cast(self.builder, self.values[1], self.kinds[1], types.intp)
        start = self.builder.gep(data, [self.builder.add(index, index.type(half * LANES))])
        element = self.context.get_data_type(self.kinds[0].dtype)
        return self.builder.bitcast(start, ir.VectorType(element, LANES).as_pointer())

    def read(self, half: int) -> Any:
        vector = self.builder.load(self.address(half), align=1)
        return (
            vector if self.kinds[0].dtype == types.float32 else self.builder.sitofp(vector, _HALF)
        )

    def write(self, half: int, vector: Any) -> None:
        self.builder.store(vector, self.address(half), align=1)


def _operation(arity: int, result: Any = _LANES) -> Callable[[Callable[[_Emitter], Any]], Any]:
    def define(emit: Callable[[_Emitter], Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(_Emitter(context, builder, signature, values))
            return context.get_dummy_value() if value is None else value

        # numba reads the number of arguments from the typing function's own signature.
        typers: dict[int, Any] = {
            0: lambda _: (result(), generate),
            2: lambda _, a, b: (result(a, b), generate),
            3: lambda _, a, b, c: (result(a, b, c), generate),
        }
        typers[arity].__name__ = emit.__name__
        return intrinsic(typers[arity])

    return define


@_operation(0)
def zero(e: _Emitter) -> Any:
    """zero() is 0 in every lane."""
    return ir.Constant(_PAIR, None)


@_operation(2)
def load(e: _Emitter) -> Any:
    """load(array, index) reads a value."""
    return e.join(e.read(0), e.read(1))


@_operation(2)
def load_twice(e: _Emitter) -> Any:
    """load_twice(array, index) reads 8 floats or signed integers x as x + ix."""
    vector = e.read(0)
    return e.join(vector, vector)


@_operation(3, types.void)
def store(e: _Emitter) -> None:
    """store(array, index, a) writes a value."""
    for half, vector in enumerate(e.parts(2)):
        e.write(half, vector)


@_operation(3, types.void)
def add_power(e: _Emitter) -> None:
    """add_power(array, index, a) adds |a|² to 8 floats."""
    real, imaginary = e.parts(2)
    total = e.add(e.read(0), e.multiply(real, real))
    e.write(0, e.add(total, e.multiply(imaginary, imaginary)))


@_operation(2)
def plus(e: _Emitter) -> Any:
    """plus(a, b) is a + b."""
    return e.join(*map(e.add, e.parts(0), e.parts(1)))


@_operation(2)
def minus(e: _Emitter) -> Any:
    """minus(a, b) is a - b."""
    return e.join(*map(e.subtract, e.parts(0), e.parts(1)))


@_operation(2)
def plus_i(e: _Emitter) -> Any:
    """plus_i(a, b) is a + ib."""
    a, b = e.parts(0), e.parts(1)
    return e.join(e.subtract(a[0], b[1]), e.add(a[1], b[0]))


@_operation(2)
def minus_i(e: _Emitter) -> Any:
    """minus_i(a, b) is a - ib."""
    a, b = e.parts(0), e.parts(1)
    return e.join(e.add(a[0], b[1]), e.subtract(a[1], b[0]))


@_operation(3)
def scale(e: _Emitter) -> Any:
    """scale(a, c, s) multiplies the real parts by c and the imaginary parts by s."""
    real, imaginary = e.parts(0)
    return e.join(e.multiply(real, e.splat(1)), e.multiply(imaginary, e.splat(2)))


@_operation(3)
def times(e: _Emitter) -> Any:
    """times(a, c, s) is a (c + is)."""
    (real, imaginary), c, s = e.parts(0), e.splat(1), e.splat(2)
    return e.join(
        e.subtract(e.multiply(real, c), e.multiply(imaginary, s)),
        e.add(e.multiply(real, s), e.multiply(imaginary, c)),
    )


@_operation(2)
def product(e: _Emitter) -> Any:
    """product(a, b) is a b, lane by lane."""
    a, b = e.parts(0), e.parts(1)
    return e.join(
        e.subtract(e.multiply(a[0], b[0]), e.multiply(a[1], b[1])),
        e.add(e.multiply(a[0], b[1]), e.multiply(a[1], b[0])),
    )


@_operation(3)
def phasor(e: _Emitter) -> Any:
    """phasor(array, index, t) is exp(2πi f t) for 8 floats f."""
    cycles, module, name = e.multiply(e.read(0), e.splat(2)), e.builder.module, f"v{LANES}f32"
    nearest = module.globals.get(f"llvm.rint.{name}") or ir.Function(
        module, ir.FunctionType(_HALF, [_HALF]), f"llvm.rint.{name}"
    )
    x = e.subtract(cycles, e.builder.call(nearest, [cycles]))
    square, sums = e.multiply(x, x), []
    for coefficients in (_COSINE, _SINE):
        total, *rest = (ir.Constant(_HALF, [value] * LANES) for value in coefficients)
        for constant in rest:
            total = e.add(e.multiply(total, square), constant)
        sums.append(total)
    return e.join(sums[0], e.multiply(sums[1], x))
