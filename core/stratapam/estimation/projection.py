"""The compiled step of a fit: take sources out of the data, and see how they should move."""

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled
from stratapam.kernels.lanes import LANES, WIDTH, load, minus, plus, product, store, times, zero
from stratapam.kernels.rows import (
    add_gram,
    dot,
    fill,
    padded,
    read,
    remove,
    remove_from_each,
    room_for,
    termwise,
    write,
)
from stratapam.model.types import Floats, Phasors, Singles

_TINY = 1e-30


def workspace(
    sources: int, parameters: int, elements: int
) -> tuple[Singles, NDArray[np.complex128], Floats]:
    """Return the last three arguments of `project`."""
    return (
        room_for(4 * sources + 3 * parameters + 2, elements),
        np.empty((sources + 1, sources), np.complex128),
        np.empty((2, sources)),
    )


@compiled
def project(
    steering: Phasors,
    shading: Singles,
    tilt: Singles,
    spectra: Phasors,
    amplitudes: Phasors,
    residual: Phasors,
    scores: Singles,
    hessian: Floats,
    cells: NDArray[np.float64],
    left: Floats,
    room: Singles,
    small: NDArray[np.complex128],
    norms: Floats,
) -> None:
    """Fit a complex amplitude a to each source in each snapshot and bin, by least squares.

    A source's vector is g = steering[0] shading. Its parameters are its coordinates and then γ,
    with ∂g/∂γ = -tilt g. J is the part of a derivative that no change of amplitudes can mimic.

    Args:
        steering: Shape (sources, 1 + axes, bins, elements).
        shading, tilt: Shape (sources, elements).
        spectra: Shape (snapshots, bins, elements).
        amplitudes: Written with a, shape (sources, snapshots, bins).
        residual: Written with r, what the sources leave of `spectra`.
        scores: Σ Re((a J)* r) is added, shape (parameters, elements). Its sum is the gradient.
        hessian: Σ Re((a J)^H (a J)) is added to the lower triangle.
        cells: Written, shape (3, sources, snapshots, bins): the source's energy |a g|²; the energy
            that only it explains; and that over the noise at the elements which hear it,
            Σ |g|² |r|² / Σ |g|².
        left: Written with |r|², shape (snapshots, bins).
        room, small, norms: From `workspace`.
    """
    sources, each, bins, elements = steering.shape
    count = sources * each
    room, size = padded(room, elements)
    # Where each group of `rows` starts, after the shadings.
    tilts, vectors, basis = sources * size, 2 * sources * size, 3 * sources * size
    slopes = 4 * sources * size
    moves, sums = slopes + count * size, slopes + 2 * count * size
    rest, heard = sums + count * size, sums + (count + 1) * size
    # basis[k] = Σ_j mix[k, j] vectors[j], orthogonal but not of unit length.
    mix, amplitude = small[:sources], small[sources]
    for k in range(sources):
        fill(room, k * size, shading, k * elements, elements)
        fill(room, tilts + k * size, tilt, k * elements, elements)
    for b in range(bins):
        for k in range(sources):
            row, first = k * size, (k * each * bins + b) * elements
            for n in range(0, elements, LANES):
                at, slope = row + 2 * n, slopes + k * each * size + 2 * n
                shade = load(room, at)
                g = termwise(read(steering, first + n, elements - n), shade)
                store(room, vectors + at, g)
                store(room, basis + at, g)
                for axis in range(1, each):
                    derivative = read(steering, first + axis * bins * elements + n, elements - n)
                    store(room, slope + (axis - 1) * size, termwise(derivative, shade))
                by_exponent = minus(zero(), termwise(g, load(room, tilts + at)))
                store(room, slope + (each - 1) * size, by_exponent)
            for j in range(sources):
                mix[k, j] = 1.0 if j == k else 0.0
            for j in range(k):
                overlap = remove(room, basis + row, basis + j * size, size, norms[1, j])
                for i in range(j + 1):
                    mix[k, i] -= overlap * mix[j, i]
            norms[0, k] = norms[1, k] = dot(room, vectors + row, vectors + row, size) + _TINY
            if k:
                norms[1, k] = dot(room, basis + row, basis + row, size) + 1e-9 * norms[0, k]
        for k in range(sources):
            remove_from_each(room, slopes, count, basis + k * size, size, norms[1, k])

        for s in range(len(spectra)):
            first = (s * bins + b) * elements
            fill(room, rest, spectra, first, elements)
            for k in range(sources):
                amplitude[k] = 0
                share = remove(room, rest, basis + k * size, size, norms[1, k])
                for j in range(k + 1):
                    amplitude[j] += share * mix[k, j]
            left[s, b] = dot(room, rest, rest, size)
            for n in range(0, elements, LANES):
                write(residual, first + n, elements - n, load(room, rest + 2 * n))
            for p in range(count):
                a, row = amplitude[p // each], p * size
                for at in range(0, size, WIDTH):
                    move = times(load(room, slopes + row + at), a.real, a.imag)
                    score = termwise(move, load(room, rest + at))
                    store(room, moves + row + at, move)
                    store(room, sums + row + at, plus(load(room, sums + row + at), score))
            add_gram(room, moves, size, hessian)
            for k in range(sources):
                amplitudes[k, s, b], variance = amplitude[k], 0.0
                for j in range(k, sources):
                    variance += (mix[j, k].real ** 2 + mix[j, k].imag ** 2) / norms[1, j]
                for at in range(0, size, WIDTH):
                    g, r = load(room, vectors + k * size + at), load(room, rest + at)
                    store(room, heard + at, product(g, r))
                power = amplitude[k].real ** 2 + amplitude[k].imag ** 2
                cells[0, k, s, b], cells[1, k, s, b] = power * norms[0, k], power / variance
                noise = dot(room, heard, heard, size) + _TINY
                cells[2, k, s, b] = power / variance * norms[0, k] / noise
    for p in range(count):
        for n in range(elements):
            at = sums + p * size + n // LANES * WIDTH + n % LANES
            scores[p, n] += room[at] + room[at + LANES]
