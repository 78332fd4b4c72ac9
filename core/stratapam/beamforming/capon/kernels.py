"""The compiled parts of Capon's map: covariances of focused beams, and the power near a focus."""

import math

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled, helper
from stratapam.kernels.lanes import (
    LANES,
    WIDTH,
    load,
    minus,
    phasor,
    plus,
    product,
    scale,
    store,
    times,
    zero,
)
from stratapam.model.types import Indices, Phasors, Singles

Complexes = NDArray[np.complex128]

# Passes of coordinate descent toward a pixel's highest point. A ridge needs only one.
SWEEPS = 2
# A pixel takes a peak up to this many pixels from its centre: over a half, so that none falls
# between two. On a slope it keeps its centre's value, or every shape would grow by a pixel.
REACH = 0.6


@compiled
def covariances(
    paths: Singles, edges: Indices, frequencies: Singles, data: Singles, work: Singles, out: Phasors
) -> None:
    """Fill `out` (nodes, beams, beams) with Σ_cells y yᴴ, where y = Σ_sub-array A exp(iωT) d.

    Args:
        paths: T and A, shape (nodes, elements, 2).
        edges: Where each sub-array's elements start, and the last ends.
        frequencies: Of each cell, shape (vectors, LANES) but flat.
        data: d, shape (vectors, elements, WIDTH) but flat.
        work: Room for beams × vectors + 1 values.
    """
    nodes, elements, _ = paths.shape
    beams, vectors = len(edges) - 1, len(frequencies) // LANES
    row = vectors * WIDTH
    spare = beams * row
    for node in range(nodes):
        path = paths[node]
        for vector in range(vectors):
            for beam in range(beams):
                total = zero()
                for n in range(max(edges[beam], 0), edges[beam + 1]):
                    turn = phasor(frequencies, vector * LANES, path[n, 0])
                    term = product(turn, load(data, (vector * elements + n) * WIDTH))
                    total = plus(total, scale(term, path[n, 1], path[n, 1]))
                store(work, beam * row + vector * WIDTH, total)
        for i in range(beams):
            for j in range(i + 1):
                total = zero()
                for at in range(0, row, WIDTH):
                    other = scale(load(work, j * row + at), 1.0, -1.0)
                    total = plus(total, product(load(work, i * row + at), other))
                store(work, spare, total)
                real, imaginary = np.float32(0), np.float32(0)
                for lane in range(LANES):
                    real += work[spare + lane]
                    imaginary += work[spare + LANES + lane]
                out[node, i, j] = complex(real, imaginary)
                out[node, j, i] = complex(real, -imaginary)


@helper
def _cholesky(covariance: Phasors, loading: float, precise: Complexes, out: Phasors) -> None:
    """Factor R + εI as L Lᴴ, and give L with the reciprocals of its diagonal."""
    for i in range(len(out)):
        for j in range(i + 1):
            total = complex(covariance[i, j])
            for k in range(j):
                total -= precise[i, k] * precise[j, k].conjugate()
            if j < i:
                precise[i, j] = total * precise[j, j].real
            else:
                precise[i, i] = 1 / math.sqrt(max(total.real, 0.0) + loading)
            out[i, j] = precise[i, j]


@helper
def _steer(slopes: Singles, at: Singles, work: Singles) -> None:
    """Put a = exp(2πi slopes · offset) first in `work`, for the offsets `at` (axes, LANES)."""
    for beam in range(len(slopes)):
        total = phasor(at, 0, slopes[beam, 0])
        for axis in range(1, slopes.shape[1]):
            total = product(total, phasor(at, axis * LANES, slopes[beam, axis]))
        store(work, beam * WIDTH, total)


@helper
def _solve(factor: Phasors, work: Singles, count: int) -> None:
    """Turn each of the first `count` vectors v in `work` into L⁻¹ v."""
    beams = len(factor)
    for i in range(beams):
        for start in range(0, count * beams * WIDTH, beams * WIDTH):
            total = load(work, start + i * WIDTH)
            for k in range(i):
                known = load(work, start + k * WIDTH)
                total = minus(total, times(known, factor[i, k].real, factor[i, k].imag))
            store(work, start + i * WIDTH, scale(total, factor[i, i].real, factor[i, i].real))


@helper
def _inner(work: Singles, beams: int, one: int, other: int, out: Singles, at: int) -> None:
    """Store the inner product of two vectors in `work`. Its real parts come first."""
    total = zero()
    for beam in range(beams):
        turned = scale(load(work, (other * beams + beam) * WIDTH), 1.0, -1.0)
        total = plus(total, product(load(work, (one * beams + beam) * WIDTH), turned))
    store(out, at * WIDTH, total)


@helper
def _descend(gram: Singles, axes: int, shift: Singles) -> None:
    """Find the shift δ at which |v₀ + Σ δᵢ vᵢ|² is least, along the axes where that is near."""
    for at in range(axes * LANES):
        shift[at] = 0
    for _ in range(SWEEPS):
        for i in range(axes):
            row = (i + 1) * (axes + 1) * WIDTH
            for lane in range(LANES):
                slope = gram[row + lane]
                for j in range(axes):
                    slope += gram[row + (j + 1) * WIDTH + lane] * shift[j * LANES + lane]
                step = slope / (gram[row + (i + 1) * WIDTH + lane] + np.float32(1e-30))
                moved = shift[i * LANES + lane] - step
                shift[i * LANES + lane] = moved if abs(moved) < REACH else np.float32(0)


@compiled
def powers(
    covariance: Phasors, loading: Singles, slopes: Singles, offsets: Singles, precise: Complexes,
    factor: Phasors, work: Singles, out: Singles,
) -> None:  # fmt: skip
    """Fill `out` (nodes, pixels) with 1 / aᴴ(R + εI)⁻¹a - ε / beams, at any peak in each.

    The steering vector is a = exp(2πi slopes · offset). One Gauss-Newton step finds the offset.

    Args:
        covariance: R, shape (nodes, beams, beams), and `loading` its ε.
        slopes: Cycles for each pixel of offset, shape (nodes, beams, axes).
        offsets: Of the pixels from a node, shape (vectors, axes × LANES).
        precise, factor: Room for one covariance each.
        work: Room for (1 + axes) × (beams + 1 + axes) + 2 values.
    """
    nodes, beams, axes = slopes.shape
    size = (axes + 1) * beams * WIDTH
    gram, shift = work[size + 2 * WIDTH :], work[size : size + 2 * WIDTH]
    for node in range(nodes):
        _cholesky(covariance[node], loading[node], precise, factor)
        slope, bias = slopes[node], loading[node] / beams
        for vector in range(len(offsets)):
            _steer(slope, offsets[vector], work)
            for axis in range(axes):
                for beam in range(beams):
                    turned = times(load(work, beam * WIDTH), 0.0, 2 * math.pi * slope[beam, axis])
                    store(work, ((axis + 1) * beams + beam) * WIDTH, turned)
            _solve(factor, work, axes + 1)
            for i in range(axes + 1):
                for j in range(i + 1):
                    _inner(work, beams, i, j, gram, i * (axes + 1) + j)
                    store(
                        gram, (j * (axes + 1) + i) * WIDTH, load(gram, (i * (axes + 1) + j) * WIDTH)
                    )
            _descend(gram, axes, shift)
            for at in range(axes * LANES):
                shift[at] += offsets[vector, at]
            _steer(slope, shift, work)
            _solve(factor, work, 1)
            _inner(work, beams, 0, 0, gram, 1)
            for lane in range(LANES):
                least = min(gram[lane], gram[WIDTH + lane])
                out[node, vector * LANES + lane] = max(1 / least - bias, 0)
