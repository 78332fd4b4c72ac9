"""The compiled sum over elements, with eight cells (bins of snapshots) across the vector lanes."""

from stratapam.kernels.compiled import compiled
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    add_power,
    load,
    phasor,
    plus,
    product,
    scale,
    store,
    zero,
)
from stratapam.model.types import Indices, Singles

TAPS = 6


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
            total = zero()
            for n in range(elements):
                turn = phasor(frequencies, vector * LANES, paths[point, n, 0])
                term = product(turn, load(data, (vector * elements + n) * WIDTH))
                total = plus(total, scale(term, paths[point, n, 1], paths[point, n, 1]))
            add_power(out, point * LANES, total)


@compiled
def factorised(
    paths: Singles,
    edges: Indices,
    delays: Singles,
    rows: Indices,
    row_weights: Singles,
    first: Indices,
    weights: Singles,
    frequencies: Singles,
    data: Singles,
    work: Singles,
    out: Singles,
) -> None:
    """As `direct`, by forming each sub-array's beam at coarse points and interpolating it.

    Args:
        paths: T less the sub-array's delay, and A, shape (coarse rows, coarse x, elements, 2).
        edges: Where each sub-array's elements start, and the last ends.
        delays: Of each sub-array, shape (rows, x, sub-arrays).
        rows, row_weights: The coarse rows that make each row, shape (rows, any).
        first, weights: The first of the TAPS coarse x that make each x, and their weights.
        work: Room for (coarse rows + 1) × coarse x × sub-arrays values.
    """
    coarse_rows, columns, elements, _ = paths.shape
    groups = len(edges) - 1
    stride = groups * WIDTH
    line = coarse_rows * columns * stride
    for vector in range(len(frequencies) // LANES):
        cells, spectra = vector * LANES, vector * elements * WIDTH
        for row in range(coarse_rows):
            for x in range(columns):
                path = paths[row, x]
                for group in range(groups):
                    total = zero()
                    for n in range(max(edges[group], 0), edges[group + 1]):
                        turn = phasor(frequencies, cells, path[n, 0])
                        term = product(turn, load(data, spectra + n * WIDTH))
                        total = plus(total, scale(term, path[n, 1], path[n, 1]))
                    store(work, (row * columns + x) * stride + group * WIDTH, total)
        for row in range(len(rows)):
            for at in range(0, columns * stride, WIDTH):
                total = zero()
                for tap in range(rows.shape[1]):
                    beam = load(work, rows[row, tap] * columns * stride + at)
                    total = plus(total, scale(beam, row_weights[row, tap], row_weights[row, tap]))
                store(work, line + at, total)
            for x in range(len(first)):
                total, start = zero(), line + first[x] * stride
                for group in range(groups):
                    at = start + group * WIDTH
                    beam = scale(load(work, at), weights[x, 0], weights[x, 0])
                    for tap in range(1, TAPS):
                        term = load(work, at + tap * stride)
                        beam = plus(beam, scale(term, weights[x, tap], weights[x, tap]))
                    turn = phasor(frequencies, cells, delays[row, x, group])
                    total = plus(total, product(turn, beam))
                add_power(out, (row * len(first) + x) * LANES, total)
