"""Least-squares positions of plane waves, by the steps of `Fitter`.

Kernels take plain tuples, which cost less to pass than named ones, and name them again inside.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stratapam.estimation import newton
from stratapam.estimation.plane_waves.projection import project_bins, room_for
from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Indices, Phasors, Singles
from stratapam.propagation.plane_waves import delay_at, slope_at, slowness_at, steer_plane

Packed = tuple[Any, ...]
Symmetric = tuple[float, float, float]
"""A 2 × 2 matrix's entries 11, 12 and 22."""
Outcome = tuple[float, float, float, bool]
"""The cost, noise and gain of a `Fit`, and whether it has settled."""

NONE = np.empty((0, 0, 0), np.complex64)
"""Stands for the aberrations of waves that have none."""

# A move whose curvature is under this share of the other's is not fixed by the data.
_UNFIXED = 1e-9


class Geometry(NamedTuple):
    """The array, as in `PlaneWaves`. `limits` are those of p₁, p₂ and γ, shape (2, 3)."""

    constants: Floats
    offsets: Floats
    frequencies: Floats
    live: Singles
    limits: Floats
    heard: int


class Arrays(NamedTuple):
    """Those of a `Fit`, and room.

    Attributes:
        parameters: p₁, p₂ and γ, which has no range to act on and stays 0.
        sides: The sign of each wave's s_z.
        shading: 1 at the live elements, for each wave.
        summary: The rows of `newton.weigh`, and then those of `judge`.
        matrices: As in `newton.solve`.
        vectors: The three of `newton.solve`, the limits, and the last step's start and extent.
    """

    parameters: Floats
    sides: Indices
    steering: Phasors
    shading: Singles
    amplitudes: Phasors
    residual: Phasors
    scores: Singles
    cells: Floats
    left: Floats
    summary: Floats
    matrices: Floats
    vectors: Floats
    room: Singles


def arrays_for(count: int, shape: tuple[int, ...]) -> Packed:
    """Return `Arrays` for `count` waves in spectra of this `shape`."""
    (snapshots, bins, elements), size, empty = shape, 3 * count, np.empty
    return (
        empty((count, 3)), empty(count, np.int64), empty((count, 3, bins, elements), "F"),
        empty((count, elements), "f"), empty((count, snapshots, bins), "F"), empty(shape, "F"),
        empty((size, elements), "f"), empty((3, count, snapshots, bins)), empty((snapshots, bins)),
        empty((8, count)), empty((2, size, size)), empty((7, size)), room_for(count, elements),
    )  # fmt: skip


@routine
def _move(parameters: Floats, vectors: Floats, share: float) -> None:
    """Go this share of the last step, within the limits."""
    for p in range(parameters.size):
        value = vectors[5, p] + share * vectors[6, p]
        parameters[p // 3, p % 3] = min(max(value, vectors[3, p]), vectors[4, p])


@helper
def _evaluate(
    array: Geometry, responses: Phasors, spectra: Phasors, fit: Arrays
) -> tuple[float, float, float]:
    """Fill `fit` for its parameters, and return the cost, the noise and the gain."""
    steering, shading = fit.steering, fit.shading
    for k in range(len(fit.sides)):
        steer_plane(
            array.constants, fit.sides[k], fit.parameters[k, 0], fit.parameters[k, 1],
            array.offsets, array.frequencies, steering[k],
        )  # fmt: skip
    for k in range(len(responses)):
        for i in range(3):
            for b in range(len(array.frequencies)):
                for n in range(len(array.live)):
                    steering[k, i, b, n] *= responses[k, b, n]
    project_bins(
        steering, array.live, spectra, fit.amplitudes, fit.residual, fit.scores, fit.matrices[0],
        fit.cells, fit.left, fit.room,
    )  # fmt: skip
    cost, noise = newton.weigh(steering, shading, fit.cells, fit.left, array.heard, fit.summary)
    gain = newton.solve(
        fit.parameters, fit.vectors[3:5], fit.scores, fit.summary[1], noise, fit.left.size,
        fit.matrices, fit.vectors,
    )  # fmt: skip
    return cost, noise, gain


@compiled
def fit_waves(
    geometry: Packed, responses: Phasors, spectra: Phasors, steps: int, arrays: Packed
) -> Outcome:
    """Take at most so many Gauss-Newton `steps`, from the parameters and sides in `arrays`.

    `responses` are the aberrations' H, shape (waves, bins, elements), or `NONE`.
    """
    array, fit = Geometry(*geometry), Arrays(*arrays)
    parameters, vectors = fit.parameters, fit.vectors
    for k in range(len(parameters)):
        for n in range(len(array.live)):
            fit.shading[k, n] = array.live[n]
    for p in range(parameters.size):
        vectors[3, p], vectors[4, p] = array.limits[0, p % 3], array.limits[1, p % 3]
        vectors[5, p], vectors[6, p] = parameters[p // 3, p % 3], 0
    least, share, taken = np.inf, 1.0, 0
    while True:
        _move(parameters, vectors, share)
        cost, noise, gain = _evaluate(array, responses, spectra, fit)
        if not share:
            return cost, noise, gain, True
        if not cost < least:
            # After a ninth of the step, go back to where it began.
            share = share / 3 if share > 0.2 else 0.0
            continue
        explained = 0.0
        for k in range(len(parameters)):
            explained += fit.summary[1, k]
        length = min(1.0, math.sqrt(explained / (abs(gain) + 1e-300)))
        for p in range(parameters.size):
            vectors[5, p], vectors[6, p] = parameters[p // 3, p % 3], length * vectors[0, p]
        least, share = cost, 1.0
        if gain <= max(min(1e-3 * explained, 0.02 * cost), 0.1 * noise, 1e-11 * explained):
            _move(parameters, vectors, share)
            return cost, noise, gain, True
        if taken == steps:
            return cost, noise, gain, False
        taken += 1


@routine
def restore(fit: Arrays, k: int, left: Phasors, out: Phasors) -> None:
    """Write `left` with wave k put back."""
    for s in range(len(left)):
        for b in range(left.shape[1]):
            # Read inside the loop, under its condition, this is miscompiled by numba 0.61's LLVM.
            amplitude = fit.amplitudes[k, s, b]
            for n in range(left.shape[2]):
                wave = amplitude * fit.steering[k, 0, b, n]
                out[s, b, n] = left[s, b, n] + wave if fit.shading[k, n] else 0


@routine
def wavefront(
    array: Geometry, side: int, first: float, second: float, weights: Floats, out: Floats
) -> Symmetric:
    """Write T and ∇T, less its weighted mean, as three rows. Return Σ weights ∇T ∇Tᵀ.

    Along an axis that is not estimated ∇T is 0.
    """
    slowness = slowness_at(array.constants, side, first, second, 1.0)
    for n in range(len(weights)):
        out[0, n] = delay_at(array.offsets, n, slowness)
    for axis in range(2):
        slope, mean, total = slope_at(array.constants, side, first, second, axis), 0.0, 0.0
        for n in range(len(weights)):
            out[1 + axis, n] = delay_at(array.offsets, n, slope) if array.limits[1, axis] else 0.0
            mean, total = mean + weights[n] * out[1 + axis, n], total + weights[n]
        for n in range(len(weights)):
            out[1 + axis, n] -= mean / total
    xx = xy = yy = 0.0
    for n in range(len(weights)):
        x, y = out[1, n], out[2, n]
        xx, xy, yy = xx + weights[n] * x * x, xy + weights[n] * x * y, yy + weights[n] * y * y
    return xx, xy, yy


@routine
def inverted(matrix: Symmetric) -> Symmetric:
    """Invert a curvature, leaving out what it does not fix."""
    size = abs(matrix[0]) + abs(matrix[2]) + 1e-150
    xx, xy, yy = matrix[0] / size, matrix[1] / size, matrix[2] / size
    determinant = xx * yy - xy * xy
    if abs(determinant) <= _UNFIXED:
        return xx / size, xy / size, yy / size
    return yy / determinant / size, -xy / determinant / size, xx / determinant / size


@helper
def applied(matrix: Symmetric, x: float, y: float) -> tuple[float, float]:
    """Return the product of a matrix and a vector."""
    return matrix[0] * x + matrix[1] * y, matrix[1] * x + matrix[2] * y


@helper
def moved(array: Geometry, axis: int, value: float) -> float:
    """Return a coordinate within its limits."""
    return float(min(max(value, array.limits[0, axis]), array.limits[1, axis]))
