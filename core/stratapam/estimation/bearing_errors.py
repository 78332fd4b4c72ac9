"""The compiled part of a bearing's error bars; see `bearings`."""

import math

import numpy as np

from stratapam.estimation.fit import Fit
from stratapam.kernels.compiled import compiled, routine
from stratapam.model.types import Floats, Phasors, Singles

# Jacobi's method has converged after this many on a matrix of three rows.
_SWEEPS = 5


def over_cells(fit: Fit) -> Floats:
    """Return the `cell_sandwich` of a fit."""
    out = np.zeros((len(fit.inverse) + 2, len(fit.inverse)))
    cell_sandwich(fit.steering, fit.shading, fit.amplitudes, fit.residual, fit.inverse, out)
    return out[:-2]


def compile_ahead(fit: Fit) -> None:
    """Compile now, and not on the first window that has a bearing."""
    over_cells(fit)
    greatest_axes(np.zeros((5, 2, 2)))


@compiled
def cell_sandwich(
    steering: Phasors, shading: Singles, amplitudes: Phasors, residual: Phasors, inverse: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """Add the covariance of all parameters to `out`, with each cell as one observation.

    It holds for noise that the elements share, such as ambient sound or an unfitted arrival. The
    arguments are a `Fit`'s, and `out` has two more rows as room.
    """
    (sources, each, bins, elements), size = steering.shape, len(inverse)
    scores, influence = out[size], out[size + 1]
    for s in range(len(residual)):
        for b in range(bins):
            for k in range(sources):
                for axis in range(each - 1):
                    total = 0j
                    for n in range(elements):
                        term = steering[k, axis + 1, b, n].conjugate() * residual[s, b, n]
                        total += term * shading[k, n]
                    scores[k * each + axis] = (total * amplitudes[k, s, b].conjugate()).real
            for p in range(size):
                influence[p] = 0
                for q in range(size):
                    influence[p] += inverse[p, q] * scores[q]
                for q in range(p + 1):
                    out[p, q] = out[q, p] = out[p, q] + influence[p] * influence[q]


@routine
def _diagonalise(matrix: Floats, axes: Floats) -> None:
    """Turn a small symmetric matrix into its eigenvalues, and write its eigenvectors as rows."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            axes[i, j] = i == j
    for _ in range(_SWEEPS):
        for p in range(size):
            for q in range(p):
                if matrix[p, q] ** 2 <= 1e-30 * abs(matrix[p, p] * matrix[q, q]):
                    continue
                ratio = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                tangent = math.copysign(1 / (abs(ratio) + math.sqrt(1 + ratio**2)), ratio)
                c = 1 / math.sqrt(1 + tangent**2)
                s = c * tangent
                for i in range(size):
                    x, y, u, v = matrix[p, i], matrix[q, i], axes[p, i], axes[q, i]
                    matrix[p, i], matrix[q, i] = c * x - s * y, s * x + c * y
                    axes[p, i], axes[q, i] = c * u - s * v, s * u + c * v
                for i in range(size):
                    x, y = matrix[i, p], matrix[i, q]
                    matrix[i, p], matrix[i, q] = c * x - s * y, s * x + c * y
                matrix[p, q] = matrix[q, p] = 0


@compiled
def greatest_axes(covariances: Floats) -> None:
    """Find a covariance that is no less than any of the first three, in any direction.

    Its principal axes, each one standard deviation long, replace the rows of the fourth.
    """
    first, axes, size = covariances[0], covariances[3], covariances.shape[1]
    scale = covariances[4, 0]
    for i in range(size):
        total = covariances[0, i, i] + covariances[1, i, i] + covariances[2, i, i]
        scale[i] = math.sqrt(abs(total)) + 1e-150
    for index in range(1, 3):
        excess = covariances[index]
        for i in range(size):
            for j in range(size):
                excess[i, j] = (excess[i, j] - first[i, j]) / scale[i] / scale[j]
        _diagonalise(excess, axes)
        for m in range(size):
            for i in range(size if excess[m, m] > 0 else 0):
                for j in range(size):
                    first[i, j] += excess[m, m] * axes[m, i] * axes[m, j] * scale[i] * scale[j]
    _diagonalise(first, axes)
    for m in range(size):
        for i in range(size):
            axes[m, i] *= math.sqrt(first[m, m] if first[m, m] > 0 else 0.0)
