"""The compiled march: the steps of `operators`, on one sheet of values.

A sheet is a matrix whose rows lie across the vector lanes, eight to a group. For a line array it is
(bins, x) or (bins, kx). For a plane it holds one bin, as (y, x) or (kx, ky): a transform runs along
the rows, transposes, and runs along them again.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types

from stratapam.kernels.butterflies import Indices, Offsets
from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.kernels.fft import inverse_fft
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    Emitter,
    add_power,
    hat,
    load,
    operation,
    plus,
    prefetch,
    product,
    store,
    transpose,
    zero,
)
from stratapam.model.types import Singles


@operation(2, types.float32)
def _energy(e: Emitter) -> Any:
    """_energy(array, index) is the sum of |a|² over a value's lanes."""
    value = e.read(WIDTH)
    total, count = e.multiply(value, value), WIDTH
    while count := count // 2:
        total = e.add(*(e.pick(total, total, range(at, at + count)) for at in (0, count)))
    return e.builder.extract_element(total, ir.IntType(32)(0))


class Axis(NamedTuple):
    """A transform of `size` points along a sheet's rows, of which the first `kept` are wanted.

    `slots` holds each input's offset among those points. The rest is a `butterflies.Schedule`.
    """

    size: int
    kept: int
    slots: Offsets
    passes: Indices
    butterflies: Offsets
    twiddles: Singles


Transform = tuple[Axis, Axis]
"""A line array's second axis has no points."""


@compiled
def march(
    spectrum: Singles, steps: Indices, tables: Singles, blends: Singles, inverse: Transform,
    forward: Transform, reading: Transform, room: Singles, power: Singles,
) -> None:  # fmt: skip
    """Take a sheet's `spectrum` through `steps`, in place, and add the |field|² read to `power`.

    Args:
        steps: For a step: the number of references, the row of `tables` that holds S, its row of
            `blends`, and the rows that hold each D_r. To read the field: 0, the row that holds the
            waves' weights, and the row of `power`.
        blends: The fractional r of each cell's speed, with 8 floats to a value.
        room: Three rows, each as long as the largest transform needs.
    """
    work, field, unweighted = room[0], room[2], blends[0, :0]
    out = room[1] if inverse[1].size else work
    for i in range(len(steps)):
        references, table = steps[i, 0], tables[steps[i, 1]]
        if not references:
            _transform(spectrum, table, unweighted, 0, reading, work, out)
            _add_power(
                out,
                reading[1] if reading[1].size else reading[0],
                reading[1].size > 0,
                power[steps[i, 2]],
            )
            continue
        blend = blends[steps[i, 2]]
        for r in range(references):
            _transform(spectrum, tables[steps[i, 3 + r]], unweighted, 0, inverse, work, out)
            for j in range(len(spectrum) // WIDTH):
                # S comes from main memory, and is needed next.
                prefetch(table, j * WIDTH)
                _add(field, j * WIDTH, hat(blend, j * LANES, r, load(out, j * WIDTH)), r)
        for r in range(references):
            _transform(field, table, blend, r, forward, work, out)
            diffraction = tables[steps[i, 3 + r]]
            for at in range(0, len(spectrum), WIDTH):
                _add(spectrum, at, product(load(out, at), load(diffraction, at)), r)


@helper
def _add_power(field: Singles, last: Axis, planar: bool, total: Singles) -> None:
    """Add |field|² to `total`: lane by lane for a plane, and summed over a line array's bins."""
    for group in range(len(total) // (last.kept * LANES) if planar else 0):
        for j in range(last.kept):
            value = load(field, (group * last.size + j) * WIDTH)
            add_power(total, (group * last.kept + j) * LANES, value)
    for j in range(0 if planar else last.kept):
        total[j] += _energy(field, j * WIDTH)


@helper
def _add(total: Singles, at: int, value: Any, term: int) -> None:
    store(total, at, plus(load(total, at), value) if term else value)


@routine
def _transform(
    values: Singles, table: Singles, blend: Singles, r: int, axes: Transform, work: Singles,
    out: Singles,
) -> None:  # fmt: skip
    """Transform values × table × w_r into `out`, which for a line array is `work` itself.

    With no `blend`, w is 1.
    """
    first, second = axes
    inputs, length = len(first.slots), second.size * WIDTH
    groups = (first.kept + LANES - 1) // LANES
    if second.size > len(second.slots):
        _clear(out, groups * length)
    for group in range(len(table) // (inputs * WIDTH)):
        if first.size > inputs:
            _clear(work, first.size * WIDTH)
        for j in range(inputs):
            at = (group * inputs + j) * LANES
            value = product(load(values, 2 * at), load(table, 2 * at))
            store(work, first.slots[j], hat(blend, at, r, value) if len(blend) else value)
        inverse_fft(work, first.passes, first.butterflies, first.twiddles)
        for block in range(groups if second.size else 0):
            transpose(work, block * LANES * WIDTH)
            for j in range(LANES):
                value = load(work, (block * LANES + j) * WIDTH)
                store(out, block * length + second.slots[group * LANES + j], value)
    for block in range(groups if second.size else 0):
        inverse_fft(out[block * length :], second.passes, second.butterflies, second.twiddles)


@helper
def _clear(values: Singles, size: int) -> None:
    for at in range(0, size, WIDTH):
        store(values, at, zero())
