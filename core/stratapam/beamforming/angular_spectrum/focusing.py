"""The compiled inner loop of a map: multiply, transform back and add up, eight depths at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled, helper
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    add_power,
    load,
    minus,
    minus_i,
    plus,
    plus_i,
    scale,
    store,
    times,
    zero,
)

Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Offsets = NDArray[np.uint32]


@helper
def _turned(buffer: Singles, at: int, twiddles: Singles, turn: int) -> Any:
    return times(load(buffer, at), twiddles[np.uint64(turn)], twiddles[np.uint64(turn + 1)])


@helper
def _radix2(buffer: Singles, at: Any, apart: int, twiddles: Singles, turn: int) -> None:
    a, b = load(buffer, at), _turned(buffer, at + apart, twiddles, turn)
    store(buffer, at, plus(a, b))
    store(buffer, at + apart, minus(a, b))


@helper
def _radix3(buffer: Singles, at: Any, apart: int, twiddles: Singles, turn: int) -> None:
    a, b = load(buffer, at), _turned(buffer, at + apart, twiddles, turn)
    c = _turned(buffer, at + 2 * apart, twiddles, turn + 2)
    total = plus(b, c)
    middle, side = minus(a, scale(total, 0.5, 0.5)), scale(minus(b, c), _SIN_120, _SIN_120)
    store(buffer, at, plus(a, total))
    store(buffer, at + apart, plus_i(middle, side))
    store(buffer, at + 2 * apart, minus_i(middle, side))


@helper
def _finish4(buffer: Singles, at: Any, apart: int, a: Any, b: Any, c: Any, d: Any) -> None:
    even, odd = plus(a, c), plus(b, d)
    store(buffer, at, plus(even, odd))
    store(buffer, at + 2 * apart, minus(even, odd))
    even, odd = minus(a, c), minus(b, d)
    store(buffer, at + apart, plus_i(even, odd))
    store(buffer, at + 3 * apart, minus_i(even, odd))


@helper
def _radix4(buffer: Singles, at: Any, apart: int, twiddles: Singles, turn: int) -> None:
    b = _turned(buffer, at + apart, twiddles, turn)
    c = _turned(buffer, at + 2 * apart, twiddles, turn + 2)
    d = _turned(buffer, at + 3 * apart, twiddles, turn + 4)
    _finish4(buffer, at, apart, load(buffer, at), b, c, d)


@helper
def _mix(a: Any, p: float, b: Any, q: float) -> Any:
    return plus(scale(a, p, p), scale(b, q, q))


@helper
def _radix5(buffer: Singles, at: Any, apart: int, twiddles: Singles, turn: int) -> None:
    a, b = load(buffer, at), _turned(buffer, at + apart, twiddles, turn)
    e = _turned(buffer, at + 4 * apart, twiddles, turn + 6)
    outer_sum, outer_gap = plus(b, e), minus(b, e)
    c = _turned(buffer, at + 2 * apart, twiddles, turn + 2)
    d = _turned(buffer, at + 3 * apart, twiddles, turn + 4)
    inner_sum, inner_gap = plus(c, d), minus(c, d)
    store(buffer, at, plus(a, plus(outer_sum, inner_sum)))
    middle = plus(a, _mix(outer_sum, _COS_72, inner_sum, _COS_144))
    side = _mix(outer_gap, _SIN_72, inner_gap, _SIN_144)
    store(buffer, at + apart, plus_i(middle, side))
    store(buffer, at + 4 * apart, minus_i(middle, side))
    middle = plus(a, _mix(outer_sum, _COS_144, inner_sum, _COS_72))
    side = _mix(outer_gap, _SIN_144, inner_gap, -_SIN_72)
    store(buffer, at + 2 * apart, plus_i(middle, side))
    store(buffer, at + 3 * apart, minus_i(middle, side))


_SIN_72, _SIN_120, _SIN_144 = np.sin(np.radians([72, 120, 144])).tolist()
_COS_72, _COS_144 = np.cos(np.radians([72, 144])).tolist()


@helper
def _transform(buffer: Singles, passes: Indices, butterflies: Offsets, twiddles: Singles) -> None:
    for stage in range(len(passes)):
        radix, apart = passes[stage, 0], passes[stage, 1]
        start, stop = np.uint64(passes[stage, 2]), np.uint64(passes[stage, 3])
        # One loop for each radix keeps the choice out of the loop.
        if radix == 4:
            for i in range(start, stop):
                _radix4(buffer, np.int64(butterflies[i, 0]), apart, twiddles, butterflies[i, 1])
        elif radix == 2:
            for i in range(start, stop):
                _radix2(buffer, np.int64(butterflies[i, 0]), apart, twiddles, butterflies[i, 1])
        elif radix == 3:
            for i in range(start, stop):
                _radix3(buffer, np.int64(butterflies[i, 0]), apart, twiddles, butterflies[i, 1])
        else:
            for i in range(start, stop):
                _radix5(buffer, np.int64(butterflies[i, 0]), apart, twiddles, butterflies[i, 1])


@helper
def _fill(
    buffer: Singles, table: Singles, base: int, spectrum: Singles, lines: Offsets, folded: bool
) -> None:
    if folded:
        for at in range(0, len(buffer), WIDTH):
            store(buffer, at, zero())
    for j in range(np.uint64(len(lines))):
        value = times(load(table, base + lines[j, 0]), spectrum[j, 0], spectrum[j, 1])
        if folded:
            value = plus(value, load(buffer, lines[j, 1]))
        store(buffer, lines[j, 1], value)


@compiled
def focus_blocks(
    table: Singles,
    extents: Indices,
    spectra: Singles,
    bins: Indices,
    lines: Offsets,
    folded: bool,
    passes: Indices,
    butterflies: Offsets,
    twiddles: Singles,
    row_length: int,
    buffer: Singles,
    power: Singles,
    gain: Singles,
    factor: float,
    out: Singles,
) -> None:
    """Write factor gain Σ |inverse FFT of (table spectrum)|² for some blocks of eight depths.

    Args:
        table: Transfer functions as lanes.
        extents: Where each block and bin starts in `table`, and how many lines it uses,
            shape (blocks, bins, 2).
        spectra: Angular spectra, shape (cells, lines, real and imaginary).
        bins: The bin of each cell.
        lines: Each line's offset from the start of its table, and in `buffer`.
        folded: Lines do not fill `buffer` one to one, so it must be cleared and added to.
        passes, butterflies, twiddles: A `butterflies.Schedule`.
        row_length: The transform's length along x.
        buffer, power: Room to work in.
        gain, out: Shape (depths, y, x).
    """
    depths, rows, columns = out.shape
    for block in range(len(extents)):
        for at in range(len(power)):
            power[at] = 0
        for cell in range(len(bins)):
            base, used = extents[block, bins[cell], 0], extents[block, bins[cell], 1]
            _fill(buffer, table, base, spectra[cell], lines[:used], folded)
            _transform(buffer, passes, butterflies, twiddles)
            for y in range(rows):
                for x in range(columns):
                    value = load(buffer, (y * row_length + x) * WIDTH)
                    add_power(power, (y * columns + x) * LANES, value)
        for lane in range(min(LANES, depths - block * LANES)):
            z = block * LANES + lane
            for y in range(rows):
                target, weight, first = out[z, y], gain[z, y], y * columns * LANES + lane
                for x in range(columns):
                    target[x] = power[np.uint64(first + x * LANES)] * weight[x] * np.float32(factor)


@compiled
def interpolate_rows(nodes: Singles, first: Indices, weights: Singles, out: Singles) -> None:
    """Write out[i] = max(0, Σ_t weights[i, t] nodes[first[i] + t]), for eight taps t."""
    last = len(nodes) - 1
    for i in range(len(out)):
        at, w, row = first[i], weights[i], out[i]
        a, b = nodes[at], nodes[min(at + 1, last)]
        c, d = nodes[min(at + 2, last)], nodes[min(at + 3, last)]
        e, f = nodes[min(at + 4, last)], nodes[min(at + 5, last)]
        g, h = nodes[min(at + 6, last)], nodes[min(at + 7, last)]
        w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
        for x in range(len(row)):
            value = w0 * a[x] + w1 * b[x] + w2 * c[x] + w3 * d[x]
            value += w4 * e[x] + w5 * f[x] + w6 * g[x] + w7 * h[x]
            row[x] = value if value > 0 else np.float32(0)
