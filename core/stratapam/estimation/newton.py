"""The compiled bookkeeping of a fit, which in NumPy would cost more than the arithmetic."""

import math

import numpy as np

from stratapam.kernels.compiled import compiled, routine
from stratapam.model.types import Floats, Phasors, Singles


@compiled
def shade(
    anchors: Floats,
    values: Floats,
    elements: Floats,
    live: Singles,
    tilt: Singles,
    shading: Singles,
) -> None:
    """Write tilt = ln(R / least R), from each source's anchor, and shading = live exp(-γ tilt)."""
    for k in range(len(anchors)):
        least = np.float32(np.inf)
        for n in range(len(elements)):
            square = 1e-18
            for axis in range(elements.shape[1]):
                square += (anchors[k, axis] - elements[n, axis]) ** 2
            tilt[k, n] = math.log(np.float32(square)) / 2
            least = tilt[k, n] if tilt[k, n] < least else least
        for n in range(len(elements)):
            tilt[k, n] -= least
            shading[k, n] = live[n] * math.exp(np.float32(-values[k, -1] * tilt[k, n]))


@routine
def _sweep(matrix: Floats, pivot: int) -> None:
    """Do a Gauss-Jordan step in place. The pivots swept so far then hold their block's inverse."""
    inverse = 1 / matrix[pivot, pivot]
    matrix[pivot, pivot] = 1
    for j in range(len(matrix)):
        matrix[pivot, j] *= inverse
    for i in range(len(matrix)):
        if i != pivot:
            factor, matrix[i, pivot] = matrix[i, pivot], 0
            for j in range(len(matrix)):
                matrix[i, j] -= factor * matrix[pivot, j]


@compiled
def weigh(
    steering: Phasors, shading: Singles, cells: Floats, left: Floats, live: int, summary: Floats
) -> tuple[float, float]:
    """Write each source's strength, unique energy and log-likelihood ratio.

    `summary` has shape (3, sources); see `threshold` for the ratio. Return the cost and the noise.
    """
    sources, snapshots, bins = cells.shape[1:]
    cost = 0.0
    for s in range(snapshots):
        for b in range(bins):
            cost += left[s, b]
    noise = cost / (left.size * (live - sources))
    for k in range(sources):
        second = fourth = 1e-100
        for n in range(shading.shape[1]):
            g = steering[k, 0, bins // 2, n]
            power = np.float64((g.real**2 + g.imag**2) * shading[k, n] ** 2)
            second, fourth = second + power, fourth + power * power
        effective_count = second * second / fourth + 1e-3
        energy = unique = log_ratio = 1e-300
        for s in range(snapshots):
            for b in range(bins):
                energy, unique = energy + cells[0, k, s, b], unique + cells[1, k, s, b]
                log_ratio += math.log1p(cells[2, k, s, b] / effective_count)
        excess = energy - noise * left.size
        summary[0, k] = excess if excess > 0.01 * energy else 0.01 * energy
        summary[1, k] = unique
        summary[2, k] = log_ratio * (effective_count - 1) * (live - sources) / (live - 1)
    return cost, noise


@compiled
def solve(
    values: Floats,
    limits: Floats,
    scores: Singles,
    unique: Floats,
    noise: float,
    cells: int,
    matrices: Floats,
    step: Floats,
) -> float:
    """Write the Gauss-Newton step within `limits`, and return the energy that it should remove.

    `limits` holds each parameter's least and greatest value, shape (2, parameters).
    matrices[0] comes with the Hessian's lower triangle and leaves as the whole curvature, and
    matrices[1] as its inverse over the parameters that are not fixed. step[0] is the step; step[1]
    and step[2] are room for the gradient and for which parameters may move.
    """
    each, count = values.shape[1], values.size
    curvature, inverse, gradient, moving = matrices[0], matrices[1], step[1], step[2]
    for p in range(count):
        k, axis = p // each, p % each
        # Fitted amplitudes hold noise too, which would shorten every step and standard error.
        real = 1 - noise * cells / unique[k]
        step[0, p] = math.sqrt(real if real > 0.1 else 0.1)
        for q in range(p + 1):
            curvature[p, q] = curvature[q, p] = curvature[p, q] * step[0, p] * step[0, q]
        gradient[p] = 0
        for n in range(scores.shape[1]):
            gradient[p] += scores[p, n]
        curvature[p, p] = curvature[p, p] * (1 + 1e-7) + 1e-100
        if axis == each - 1:
            # γ is about 1 at most, and is not to be seen at all far from the array.
            curvature[p, p] += noise + 1e-7 * unique[k]
            gradient[p] -= noise * values[k, axis]
        value = values[k, axis]
        moving[p] = value < limits[1, p] if gradient[p] > 0 else value > limits[0, p]
    for p in range(count):
        for q in range(count):
            free = limits[0, p] < limits[1, p] and limits[0, q] < limits[1, q]
            inverse[p, q] = curvature[p, q] if free else 0.0
    for p in range(count):
        if moving[p]:
            _sweep(inverse, p)
    gain = 0.0
    for p in range(count):
        step[0, p] = 0
        for q in range(count):
            step[0, p] += inverse[p, q] * gradient[q] * moving[p] * moving[q]
        gain += step[0, p] * gradient[p]
    for p in range(count):
        if not moving[p] and limits[0, p] < limits[1, p]:
            _sweep(inverse, p)
    return gain
