"""Vectors of any length as rows of `lanes`, for least squares in compiled code.

A loop that numba vectorises spends most of a short vector in its scalar remainder. A row is padded
with zeros to whole values, so it has none. Rows lie end to end in one array of floats, and are
named by the index at which they start.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from stratapam.kernels.compiled import helper, routine
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    Emitter,
    load,
    minus,
    operation,
    plus,
    plus_i,
    store,
    times,
    times_imaginary,
    times_real,
    zero,
)
from stratapam.model.types import Floats, Phasors, Singles

_WORD = ir.IntType(32)


def room_for(rows: int, length: int) -> Singles:
    """Return zeros that `padded` turns into so many rows of `length` complex numbers."""
    return np.zeros((rows * -(-length // LANES) + 1) * WIDTH, np.float32)


@helper
def padded(room: Singles, length: int) -> tuple[Singles, int]:
    """Return `room` from its first cache line on, and the floats that one row takes."""
    return room[-np.int64(room.ctypes.data) % 64 // 4 :], -(-length // LANES) * WIDTH


def _part(e: Emitter, argument: int, items: int) -> tuple[Any, Any]:
    """Point at `items` of an array from argument 1 on, and flag as many as argument 2 says."""
    assert e.kinds[argument].layout == "C", "any other array would be misread"
    each = {types.float32: 1, types.complex64: 2}[e.kinds[argument].dtype]
    start = e.builder.gep(e.data(argument), [e.number(1, types.intp)])
    pointer = e.builder.bitcast(start, ir.VectorType(ir.FloatType(), each * items).as_pointer())
    words = ir.VectorType(_WORD, each * items)
    count = e.builder.insert_element(words(None), e.number(2, types.int32), _WORD(0))
    numbers = words([i // each for i in range(each * items)])
    return pointer, e.builder.icmp_signed("<", numbers, e.pick(count, count, [0] * each * items))


def _load(e: Emitter, pointer: Any, mask: Any) -> Any:
    kind = ir.VectorType(ir.FloatType(), mask.type.count)
    return e.call(
        f"llvm.masked.load.v{kind.count}f32.p0", kind, pointer, _WORD(1), mask, kind(None)
    )


def _store(e: Emitter, floats: Any, pointer: Any, mask: Any) -> None:
    e.call(f"llvm.masked.store.v{WIDTH}f32.p0", ir.VoidType(), floats, pointer, _WORD(1), mask)


def _interleaved(e: Emitter, a: Any) -> Any:
    return e.pick(a, a, [i // 2 + i % 2 * LANES for i in range(WIDTH)])


@operation(3)
def read(e: Emitter) -> Any:
    """read(array, index, count) is up to 8 complex64, then zeros. Floats fill both halves."""
    floats = _load(e, *_part(e, 0, LANES))
    if floats.type.count == LANES:
        return e.join(floats, floats)
    return e.pick(floats, floats, [*range(0, WIDTH, 2), *range(1, WIDTH, 2)])


@operation(4, types.void)
def write(e: Emitter) -> None:
    """write(array, index, count, a) puts up to 8 complex64."""
    _store(e, _interleaved(e, e.values[3]), *_part(e, 0, LANES))


@operation(5, types.void)
def write_weighted(e: Emitter) -> None:
    """write_weighted(array, index, count, a, weights) puts up to 16 floats, times their weights.

    They are a's real and imaginary parts in turn, and `weights` is indexed as `array` is.
    """
    floats = e.multiply(_interleaved(e, e.values[3]), _load(e, *_part(e, 4, WIDTH)))
    _store(e, floats, *_part(e, 0, WIDTH))


@operation(2)
def termwise(e: Emitter) -> Any:
    """termwise(a, b) is Re a Re b + i Im a Im b."""
    return e.multiply(*e.values)


@operation(1)
def conjugate(e: Emitter) -> Any:
    """conjugate(a) is a*."""
    return e.blend(e.values[0], e.builder.fneg(e.values[0]))


@operation(1, types.complex64)
def total(e: Emitter) -> Any:
    """total(a) is the sum of the lanes."""
    a = e.values[0]
    for half in (4, 2, 1):
        low = [*range(half), *range(2 * half, 3 * half)]
        a = e.add(e.pick(a, a, low), e.pick(a, a, [i + half for i in low]))
    out = e.context.make_complex(e.builder, types.complex64)
    out.real, out.imag = (e.builder.extract_element(a, _WORD(i)) for i in (0, 1))
    return out._getvalue()


@helper
def fill(room: Singles, row: int, values: Phasors | Singles, first: int, length: int) -> None:
    """Put `length` of `values`, from the flat index `first` on, in the row that starts at `row`."""
    for n in range(0, length, LANES):
        store(room, row + 2 * n, read(values, first + n, length - n))


@helper
def _with_product(sums: Any, x: Any, y: Any) -> Any:
    """Add x* y to the two `sums` that `plus_i` joins."""
    return plus(sums[0], times_real(y, x)), minus(sums[1], times_imaginary(y, x))


@helper
def inner(room: Singles, a: int, b: int, size: int) -> complex:
    """Return aᴴb, for the rows that start there."""
    sums = zero(), zero()
    for at in range(0, size, WIDTH):
        sums = _with_product(sums, load(room, a + at), load(room, b + at))
    return complex(total(plus_i(sums[0], sums[1])))


@helper
def dot(room: Singles, a: int, b: int, size: int) -> float:
    """Return Re aᴴb."""
    sums = zero()
    for at in range(0, size, WIDTH):
        sums = plus(sums, termwise(load(room, a + at), load(room, b + at)))
    both = total(sums)
    return float(both.real + both.imag)


@helper
def remove(room: Singles, target: int, basis: int, size: int, energy: float) -> complex:
    """Take from one row its part along another, of this `energy`, and return the multiple."""
    amount = inner(room, basis, target, size) * (1 / energy)
    for at in range(0, size, WIDTH):
        part = times(load(room, basis + at), amount.real, amount.imag)
        store(room, target + at, minus(load(room, target + at), part))
    return amount


@routine
def remove_from_each(
    room: Singles, first: int, rows: int, basis: int, size: int, energy: float
) -> None:
    """Do `remove` on so many rows from `first` on.

    Each sum waits for its last term, so four rows take turns.
    """
    factor, end = np.float32(1 / energy), first + rows * size
    for row in range(first, end - 3 * size, 4 * size):
        p = q = r = s = zero(), zero()
        for at in range(0, size, WIDTH):
            x, y = load(room, basis + at), row + at
            p, q = _with_product(p, x, load(room, y)), _with_product(q, x, load(room, y + size))
            r = _with_product(r, x, load(room, y + 2 * size))
            s = _with_product(s, x, load(room, y + 3 * size))
        amounts = _joined(p, factor), _joined(q, factor), _joined(r, factor), _joined(s, factor)
        for at in range(0, size, WIDTH):
            x = load(room, basis + at)
            for i in range(4):
                y, (real, imaginary) = row + i * size + at, amounts[i]
                store(room, y, minus(load(room, y), times(x, real, imaginary)))
    for row in range(end - rows % 4 * size, end, size):
        remove(room, row, basis, size, energy)


@helper
def _joined(sums: Any, factor: np.float32) -> tuple[float, float]:
    value = total(plus_i(sums[0], sums[1]))
    return value.real * factor, value.imag * factor


@routine
def add_gram(room: Singles, first: int, size: int, out: Floats) -> None:
    """Add the `dot` of each pair of rows from `first` on to the lower triangle of `out`."""
    for i in range(len(out)):
        own, fours = first + i * size, (i + 1) // 4 * 4
        for j in range(0, fours, 4):
            p = q = r = s = zero()
            for at in range(0, size, WIDTH):
                x, y = load(room, own + at), first + j * size + at
                p, q = (
                    plus(p, termwise(x, load(room, y))),
                    plus(q, termwise(x, load(room, y + size))),
                )
                r = plus(r, termwise(x, load(room, y + 2 * size)))
                s = plus(s, termwise(x, load(room, y + 3 * size)))
            for k, both in enumerate((total(p), total(q), total(r), total(s))):
                out[i, j + k] += both.real + both.imag
        for j in range(fours, i + 1):
            out[i, j] += dot(room, own, first + j * size, size)
