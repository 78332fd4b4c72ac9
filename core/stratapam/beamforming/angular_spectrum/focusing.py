"""The compiled inner loop of a map: multiply, transform back and add up, eight depths at once."""

import numpy as np

from stratapam.kernels.butterflies import Indices, Offsets
from stratapam.kernels.compiled import compiled, helper
from stratapam.kernels.counters import count, reaches
from stratapam.kernels.fft import inverse_fft
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    add_power,
    load,
    plus,
    prefetch,
    scale,
    store,
    times,
    transpose,
    zero,
)
from stratapam.kernels.rows import write_weighted
from stratapam.model.types import Singles

_BEGUN, _DONE, _PAIRS = range(3)


def new_progress(blocks: int) -> Indices:
    """Return the counters of a `focus_blocks` that no thread has begun."""
    return np.zeros(_PAIRS + blocks, np.int64)


@helper
def _multiply(
    buffer: Singles, table: Singles, base: int, spectrum: Singles, offsets: Offsets, folded: bool
) -> None:
    """Put transfer function × angular spectrum into `buffer`, in the FFT's input order."""
    # Flat arrays and unsigned indices leave no arithmetic but the product.
    first, end, step, second = np.uint64(0), np.uint64(len(offsets)), np.uint64(2), np.uint64(1)
    if folded:
        for at in range(0, len(buffer), WIDTH):
            store(buffer, at, zero())
        for j in range(first, end, step):
            value = times(load(table, base + offsets[j]), spectrum[j], spectrum[j + second])
            store(buffer, offsets[j + second], plus(value, load(buffer, offsets[j + second])))
        return
    for j in range(first, end, step):
        at = base + offsets[j]
        # The next bin's table follows this one's, and arrives while this bin is transformed.
        prefetch(table, at + len(offsets) * LANES // 2)
        store(
            buffer, offsets[j + second], times(load(table, at), spectrum[j], spectrum[j + second])
        )


@compiled
def focus_blocks(
    table: Singles,
    extents: Indices,
    spectra: Singles,
    bins: Indices,
    offsets: Offsets,
    folded: bool,
    passes: Indices,
    butterflies: Offsets,
    twiddles: Singles,
    shape: tuple[int, int, int],
    gain: Singles,
    factor: float,
    out: Singles,
    rows: tuple[Indices, Indices, Singles],
    expanded: Singles,
    progress: Indices,
    room: Singles,
    wait: bool,
) -> bool:
    """Write factor gain Σ |inverse FFT of (table spectrum)|², a block of eight depths at a time.

    Threads that call it with one `progress` share the blocks. Each returns when none is left to
    begin. With `wait` it first gives the others a moment, and says whether all are done.

    Args:
        table: Transfer functions as lanes.
        extents: Where each block and bin starts in `table`, and how many wavenumber bins it uses,
            shape (blocks, bins, 2).
        spectra: Angular spectra, shape (cells, wavenumber bins × real and imaginary).
        bins: The frequency bin of each cell, a cell being one bin of one snapshot.
        offsets: Each wavenumber bin's offset from the start of its table and in `buffer`, in turn.
        folded: Wavenumber bins do not fill `buffer` one to one, so it is cleared and added to.
        passes, butterflies, twiddles: A `butterflies.Schedule`.
        shape: The pixels along y and x, and the transform's length along x.
        gain, out: Shape (depths, pixels).
        rows: A `Rows.taps`, by which `out` is interpolated into `expanded`.
        room: For the transform's buffer, and then for the sum at 16 more pixels than there are.
    """
    blocks, (depths, pixels), (lines, columns, row_length) = len(extents), out.shape, shape
    split = len(room) - (pixels + WIDTH) * LANES
    buffer, power = room[:split], room[split:]
    while True:
        block = count(progress, _BEGUN)
        if block >= blocks:
            return wait and reaches(progress, _DONE, blocks)
        for at in range(len(power)):
            power[at] = 0
        for cell in range(len(bins)):
            base, used = extents[block, bins[cell], 0], extents[block, bins[cell], 1]
            _multiply(buffer, table, base, spectra[cell], offsets[: 2 * used], folded)
            inverse_fft(buffer, passes, butterflies, twiddles)
            for y in range(lines):
                for x in range(columns):
                    value = load(buffer, (y * row_length + x) * WIDTH)
                    add_power(power, (y * columns + x) * LANES, value)
        for first in range(0, pixels, WIDTH):
            # A value holds two pixels at eight depths, and then sixteen pixels at one.
            transpose(power, first * LANES)
            for lane in range(min(LANES, depths - block * LANES)):
                row = scale(load(power, first * LANES + lane * WIDTH), factor, factor)
                at = (block * LANES + lane) * pixels + first
                write_weighted(out, at, pixels - first, row, gain)
        # A row's taps lie in two neighbouring blocks, so it falls to whoever ends the second.
        for pair in range(max(block - 1, 0), block + 1):
            if count(progress, _PAIRS + pair) or pair == blocks - 1:
                start, stop = rows[0][pair], rows[0][pair + 1]
                interpolate_rows(
                    out, rows[1][start:stop], rows[2][start:stop], expanded[start:stop]
                )
        count(progress, _DONE)


@compiled
def angular_spectra(
    pressures: Singles,
    slots: Offsets,
    passes: Indices,
    butterflies: Offsets,
    twiddles: Singles,
    sources: Offsets,
    shift: Singles,
    buffer: Singles,
    out: Singles,
) -> None:
    """Write `shift` times some outputs of each cell's forward FFT, eight cells at once.

    Args:
        pressures, out: Shape (cells, elements or wavenumber bins, real and imaginary).
        slots, sources: Where each element and each wavenumber bin lie in `buffer`.
        passes, butterflies, twiddles: A `butterflies.Schedule`.
    """
    for first in range(0, len(out), LANES):
        lanes = min(LANES, len(out) - first)
        for at in range(0, len(buffer), WIDTH):
            store(buffer, at, zero())
        # Exchanging real and imaginary parts, before and after, reverses the transform.
        for lane in range(lanes):
            cell, real, imaginary = pressures[first + lane], buffer[lane + LANES :], buffer[lane:]
            for n in range(len(slots)):
                real[slots[n]] += cell[n, 0]
                imaginary[slots[n]] += cell[n, 1]
        inverse_fft(buffer, passes, butterflies, twiddles)
        for lane in range(lanes):
            cell, real, imaginary = out[first + lane], buffer[lane + LANES :], buffer[lane:]
            for j in range(len(sources)):
                x, y, c, s = real[sources[j]], imaginary[sources[j]], shift[j, 0], shift[j, 1]
                cell[j, 0], cell[j, 1] = x * c - y * s, x * s + y * c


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
