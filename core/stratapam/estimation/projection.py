"""The compiled step of a fit: take sources out of the data, and see how they should move."""

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled, routine
from stratapam.model.types import Floats, Phasors, Singles

_TINY = 1e-30


@routine
def _inner(a: Singles, i: int, b: Singles, j: int) -> complex:
    """Return a[i]^H b[j], for vectors stored as (real, imaginary) rows."""
    real = imaginary = np.float32(0)
    for n in range(a.shape[2]):
        real += a[i, 0, n] * b[j, 0, n] + a[i, 1, n] * b[j, 1, n]
        imaginary += a[i, 0, n] * b[j, 1, n] - a[i, 1, n] * b[j, 0, n]
    return complex(np.float64(real), np.float64(imaginary))


@routine
def _remove(target: Singles, i: int, basis: Singles, j: int, energy: float) -> complex:
    """Take from target[i] its part along basis[j], of this `energy`, and return the multiple."""
    amount = _inner(basis, j, target, i) * (1 / energy)
    real, imaginary = np.float32(amount.real), np.float32(amount.imag)
    for n in range(target.shape[2]):
        x, y = basis[j, 0, n], basis[j, 1, n]
        target[i, 0, n] -= real * x - imaginary * y
        target[i, 1, n] -= real * y + imaginary * x
    return amount


@routine
def _split(out: Singles, i: int, vector: Phasors, factor: Singles) -> None:
    for n in range(len(vector)):
        out[i, 0, n], out[i, 1, n] = vector[n].real * factor[n], vector[n].imag * factor[n]


def workspace(
    sources: int, parameters: int, elements: int
) -> tuple[Singles, NDArray[np.complex128], Floats]:
    """Return the last three arguments of `project`."""
    return (
        np.empty((2 * sources + parameters + 1, 2, elements), np.float32),
        np.empty((sources + 1 + parameters, parameters), np.complex128),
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
    vectors, basis, rest, slopes = room[:sources], room[sources:], room[-1:], room[2 * sources :]
    # basis[k] = Σ_j mix[k, j] vectors[j], orthogonal but not of unit length.
    mix, amplitude, gram = small[:sources], small[sources], small[sources + 1 :]
    only = len(rest) - 1  # A literal 0 would compile each routine twice.
    for b in range(bins):
        for k in range(sources):
            _split(vectors, k, steering[k, 0, b], shading[k])
            for axis in range(each - 1):
                _split(slopes, k * each + axis, steering[k, axis + 1, b], shading[k])
            for part in range(2):
                for n in range(elements):
                    basis[k, part, n] = vectors[k, part, n]
                    slopes[k * each + each - 1, part, n] = -tilt[k, n] * vectors[k, part, n]
            for j in range(sources):
                mix[k, j] = 1.0 if j == k else 0.0
            for j in range(k):
                overlap = _remove(basis, k, basis, j, norms[1, j])
                for i in range(j + 1):
                    mix[k, i] -= overlap * mix[j, i]
            norms[0, k] = _inner(vectors, k, vectors, k).real + _TINY
            norms[1, k] = _inner(basis, k, basis, k).real + 1e-9 * norms[0, k] if k else norms[0, k]
        for p in range(count):
            for k in range(sources):
                _remove(slopes, p, basis, k, norms[1, k])
            for q in range(p + 1):
                gram[p, q] = _inner(slopes, p, slopes, q)

        for s in range(len(spectra)):
            for n in range(elements):
                rest[0, 0, n], rest[0, 1, n] = spectra[s, b, n].real, spectra[s, b, n].imag
            for k in range(sources):
                amplitude[k] = 0
                share = _remove(rest, only, basis, k, norms[1, k])
                for j in range(k + 1):
                    amplitude[j] += share * mix[k, j]
            left[s, b] = _inner(rest, only, rest, only).real
            for n in range(elements):
                residual[s, b, n] = complex(rest[0, 0, n], rest[0, 1, n])
            for p in range(count):
                a = amplitude[p // each]
                real, imaginary = np.float32(a.real), np.float32(a.imag)
                for n in range(elements):
                    x, y = slopes[p, 0, n], slopes[p, 1, n]
                    along = (real * x - imaginary * y) * rest[0, 0, n]
                    scores[p, n] += along + (real * y + imaginary * x) * rest[0, 1, n]
                for q in range(p + 1):
                    hessian[p, q] += (a.conjugate() * amplitude[q // each] * gram[p, q]).real
            for k in range(sources):
                amplitudes[k, s, b], variance = amplitude[k], 0.0
                for j in range(k, sources):
                    variance += (mix[j, k].real ** 2 + mix[j, k].imag ** 2) / norms[1, j]
                noise = np.float32(0)
                for n in range(elements):
                    x, y, u, v = vectors[k, 0, n], vectors[k, 1, n], rest[0, 0, n], rest[0, 1, n]
                    noise += (x * x + y * y) * (u * u + v * v)
                power = amplitude[k].real ** 2 + amplitude[k].imag ** 2
                cells[0, k, s, b], cells[1, k, s, b] = power * norms[0, k], power / variance
                cells[2, k, s, b] = power / variance * norms[0, k] / (noise + _TINY)
