"""Small symmetric systems, straight from LAPACK: NumPy's checks take longer than the solution."""

import numpy as np
from scipy.linalg import lapack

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
