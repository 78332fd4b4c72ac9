"""The compiled sum over elements, with eight cells (bins of snapshots) across the vector lanes."""

from typing import Any

import numpy as np

from stratapam.kernels.compiled import compiled, helper
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    add_power,
    load,
    phasor,
    plus,
    plus_i,
    scale,
    store,
    times_imaginary,
    times_real,
    zero,
)
from stratapam.model.types import Floats, Indices, Phasors, Singles

TAPS = 6

Taps = tuple[Indices, Singles]
"""The first coarse point that makes each point, and the weights of `TAPS` from there or of one."""


@helper
def _beam(
    path: Singles, start: int, stop: int, frequencies: Singles, cells: int, data: Singles,
    spectra: int,
) -> Any:  # fmt: skip
    """Return Σ A exp(iωT) d over some elements. ω starts at `cells`, and d at `spectra`."""
    real, imaginary = zero(), zero()
    for n in range(start, stop):
        turn = scale(phasor(frequencies, cells, path[n, 0]), path[n, 1], path[n, 1])
        d = load(data, spectra + n * WIDTH)
        real, imaginary = plus(real, times_real(turn, d)), plus(imaginary, times_imaginary(turn, d))
    return plus_i(real, imaginary)


@helper
def _mixed(work: Singles, start: int, size: int, taps: Taps, index: int, spare: int) -> int:
    """Interpolate between runs of `size` floats from `start`, and return where the result is."""
    first, weights = start + taps[0][index] * size, taps[1][index]
    if len(weights) == 1:
        return int(first)
    for at in range(0, size, WIDTH):
        total = scale(load(work, first + at), weights[0], weights[0])
        for tap in range(1, TAPS):
            term = load(work, first + tap * size + at)
            total = plus(total, scale(term, weights[tap], weights[tap]))
        store(work, spare + at, total)
    return spare


@compiled
def to_lanes(cells: Phasors, frequencies: Floats, each: Singles, data: Singles) -> int:
    """Put the cells that hold any sound in `each` and `data`, zeros laid out as for `direct`.

    `cells` has shape (snapshots × bins, elements). Return their count, rounded up to whole vectors.
    """
    used, elements = 0, cells.shape[1]
    for cell in range(len(cells)):
        heard, start = False, used // LANES * elements * WIDTH + used % LANES
        for n in range(elements):
            value, at = cells[cell, n], np.uint64(start + n * WIDTH)
            data[at], data[at + np.uint64(LANES)] = value.real, value.imag
            heard |= value != 0
        if heard:
            each[used] = frequencies[cell % len(frequencies)]
            used += 1
    return -(-used // LANES) * LANES


@compiled
def direct(paths: Singles, frequencies: Singles, data: Singles, out: Singles) -> None:
    """Add |Σ_n A exp(iωT) d|² to `out`, of shape (points, LANES) but flat.

    Args:
        paths: T and A, shape (points, elements, 2).
        frequencies: Of each cell, shape (vectors, LANES) but flat.
        data: d, shape (vectors, elements, WIDTH) but flat.
    """
    points, elements, _ = paths.shape
    for point in range(points):
        for vector in range(len(frequencies) // LANES):
            spectra = vector * elements * WIDTH
            total = _beam(paths[point], 0, elements, frequencies, vector * LANES, data, spectra)
            add_power(out, point * LANES, total)


@compiled
def factorised(
    paths: Singles,
    edges: Indices,
    delays: Singles,
    stencils: tuple[Taps, Taps, Taps],
    frequencies: Singles,
    data: Singles,
    work: Singles,
    out: Singles,
) -> None:
    """As `direct`, by forming each sub-array's beam at coarse points and interpolating it.

    Args:
        paths: T less the sub-array's delay, and A, shape (coarse z, y, x, elements, 2).
        edges: Where each sub-array's elements start, and the last ends.
        delays: Of each sub-array, shape (z × y, x, sub-arrays).
        stencils: Along x, y and z. Those along x have `TAPS` weights.
        work: Room for ((coarse z + 1) × coarse y + 1) × coarse x × sub-arrays values.
    """
    planes, rows, columns, elements, _ = paths.shape
    (first, weights), along_y, along_z = stencils
    groups = len(edges) - 1
    stride = groups * WIDTH
    row_size, plane_size = columns * stride, rows * columns * stride
    for vector in range(len(frequencies) // LANES):
        cells, spectra = vector * LANES, vector * elements * WIDTH
        for row in range(planes * rows):
            for x in range(columns):
                path = paths[row // rows, row % rows, x]
                for group in range(groups):
                    start, stop = max(edges[group], 0), edges[group + 1]
                    total = _beam(path, start, stop, frequencies, cells, data, spectra)
                    store(work, (row * columns + x) * stride + group * WIDTH, total)
        plane = 0
        for row in range(len(delays)):
            z, y = row // len(along_y[0]), row % len(along_y[0])
            if y == 0:
                plane = _mixed(work, 0, plane_size, along_z, z, planes * plane_size)
            line = _mixed(work, plane, row_size, along_y, y, (planes + 1) * plane_size)
            for x in range(len(first)):
                real, imaginary, start = zero(), zero(), line + first[x] * stride
                for group in range(groups):
                    at = start + group * WIDTH
                    beam = scale(load(work, at), weights[x, 0], weights[x, 0])
                    for tap in range(1, TAPS):
                        term = load(work, at + tap * stride)
                        beam = plus(beam, scale(term, weights[x, tap], weights[x, tap]))
                    turn = phasor(frequencies, cells, delays[row, x, group])
                    real = plus(real, times_real(turn, beam))
                    imaginary = plus(imaginary, times_imaginary(turn, beam))
                add_power(out, (row * len(first) + x) * LANES, plus_i(real, imaginary))
