"""Local polynomial interpolation between evenly spaced points."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from stratapam.model.types import Floats, Singles

TAPS = 6
_POWERS = np.arange(TAPS)
_CENTRE = (TAPS - 1) / 2
# Row p holds each tap's share of the coefficient of t**p, with t counted from the middle.
_LAGRANGE = np.linalg.inv((_POWERS - _CENTRE)[:, np.newaxis] ** _POWERS)


def stencil(index: Floats, size: int) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Return the first tap, the weights and their slopes at each fractional `index` of `size`."""
    first = np.clip(np.floor(index).astype(np.intp) - TAPS // 2 + 1, 0, size - TAPS)
    powers = (index - first - _CENTRE)[:, np.newaxis] ** _POWERS
    return first, powers @ _LAGRANGE, (powers[:, :-1] * _POWERS[1:]) @ _LAGRANGE[1:]


class Resampler:
    """Takes values that are never negative from one grid to another. Axes come as x, (y), z."""

    def __init__(self, source: Sequence[Floats], target: Sequence[Floats]) -> None:
        matrices = [_matrix(old, new) for old, new in zip(source, target, strict=True)]
        growth = [matrix.shape[0] / matrix.shape[1] for matrix in matrices]
        # Axes that shrink go first, so that no stage is larger than both the input and the output.
        order = sorted(range(len(matrices)), key=lambda axis: growth[axis] >= 1)
        self._passes = [(len(matrices) - 1 - axis, matrices[axis]) for axis in order]

    def __call__(self, values: Singles) -> Singles:
        """Return `values`, indexed z, (y), x, on the target grid, in a new array."""
        for axis, matrix in self._passes:
            moved = np.moveaxis(values, axis, 0)
            flat = matrix @ moved.reshape(len(moved), -1)
            values = np.moveaxis(flat.reshape(-1, *moved.shape[1:]), 0, axis)
        values = np.ascontiguousarray(values)
        return np.maximum(values, 0, out=values)


def _matrix(source: Floats, target: Floats) -> csr_array:
    step = (source[-1] - source[0]) / (len(source) - 1)
    first, weights, _ = stencil((target - source[0]) / step, len(source))
    columns = (first[:, np.newaxis] + _POWERS).ravel()
    starts = np.arange(len(target) + 1) * TAPS
    entries = weights.astype(np.float32).ravel()
    return csr_array((entries, columns, starts), shape=(len(target), len(source)))
