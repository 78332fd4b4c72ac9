"""Small symmetric systems, straight from LAPACK: NumPy's checks take longer than the solution."""

import math

import numpy as np
from scipy.linalg import lapack

from stratapam.kernels.compiled import compiled
from stratapam.model.types import Floats


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """Return a symmetric matrix's eigenvalues, rising, and its eigenvectors as columns."""
    if not matrix.size:
        return np.empty(0), matrix
    values, axes, failed = lapack.dsyev(matrix)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, axes


def inverse(matrix: Floats, tolerance: float) -> Floats:
    """Invert a curvature whose coordinates have any units, leaving out what it does not fix.

    That is each direction whose curvature, with the diagonal scaled to 1, is under `tolerance`
    times the greatest.
    """
    scale = 1 / (np.sqrt(np.abs(matrix.diagonal())) + 1e-150)[:, None]
    values, axes = eigen(matrix * scale * scale.T)
    least = tolerance * max(map(abs, values.tolist()), default=0)
    axes = axes * scale
    return np.asarray(axes * [1 / v if abs(v) > least else 0 for v in values.tolist()] @ axes.T)


def complement(rows: Floats) -> Floats:
    """Return orthonormal rows that span all that is orthogonal to `rows`."""
    factored, reflectors, _, _ = lapack.dgeqrf(rows.T)
    square = np.zeros((rows.shape[1],) * 2, order="F")
    square[:, : len(rows)] = factored
    return np.asarray(lapack.dorgqr(square, reflectors)[0].T[len(rows) :])


def ridge_path(matrices: Floats, vector: Floats, ratios: Floats) -> Floats:
    """Return yᵀ (I + ρ K)⁻¹ y and ln det (I + ρ K), shape (2, matrices, ratios).

    Each K is made tridiagonal with y as its first axis, which costs a fifth of its eigenvectors.
    """
    out = np.empty((2, len(matrices), len(ratios)))
    bordered = np.zeros((len(vector) + 1,) * 2, order="F")
    bordered[1:, 0] = vector
    for k, matrix in enumerate(matrices):
        bordered[1:, 1:] = matrix
        _, diagonal, beside, _, _ = lapack.dsytrd(bordered, lower=True)
        _ridge_path(diagonal, beside, ratios, out[0, k], out[1, k])
    return out


@compiled
def _ridge_path(
    diagonal: Floats, beside: Floats, ratios: Floats, squares: Floats, volumes: Floats
) -> None:
    """Eliminate from the last row up. Row 0 is the border, and beside[0] the length of y."""
    for i in range(len(ratios)):
        ratio, pivot, product, volumes[i] = ratios[i], 1.0, 1.0, 0.0
        for n in range(len(beside), 0, -1):
            below = (ratio * beside[n]) ** 2 / pivot if n < len(beside) else 0.0
            # No pivot of I + ρ K is under 1, but for rounding.
            pivot = max(1 + ratio * diagonal[n] - below, 1.0)
            product *= pivot
            if product > 1e100 or n == 1:
                volumes[i], product = volumes[i] + math.log(product), 1.0
        squares[i] = beside[0] ** 2 / pivot
