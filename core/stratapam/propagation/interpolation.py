"""Lagrange interpolation between evenly spaced points."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from stratapam.model.types import Floats, Indices, Singles

TAPS = 6


def stencil(index: Floats, size: int, taps: int = TAPS) -> tuple[Indices, Floats, Floats]:
    """Return the first tap, the weights and their slopes at each fractional `index` of `size`."""
    first = np.clip(np.floor(index).astype(np.int64) - taps // 2 + 1, 0, size - taps)
    powers, basis = np.vander(index - first - (taps - 1) / 2, taps, increasing=True), _basis(taps)
    return first, powers @ basis, powers[:, :-1] @ (np.arange(1, taps)[:, np.newaxis] * basis[1:])


@cache
def _basis(taps: int) -> Floats:
    """Row p holds each tap's share of the coefficient of t**p, with t counted from the middle."""
    return np.asarray(np.linalg.inv(np.vander(np.arange(taps) - (taps - 1) / 2, increasing=True)))


def lagrange(source: Floats, target: Floats, taps: int = TAPS) -> csr_array:
    """Return the matrix that takes values at the even points `source` to the points `target`."""
    step = (source[-1] - source[0]) / (len(source) - 1)
    first, weights, _ = stencil((target - source[0]) / step, len(source), taps)
    columns = (first[:, np.newaxis] + np.arange(taps)).ravel()
    entries = (weights.astype(np.float32).ravel(), columns, np.arange(len(target) + 1) * taps)
    return csr_array(entries, shape=(len(target), len(source)))


def apply_along(matrix: csr_array, values: Singles, axis: int) -> Singles:
    """Multiply each line of `values` along `axis` by `matrix`."""
    moved = np.moveaxis(values, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(np.asarray(product).reshape(-1, *moved.shape[1:]), 0, axis)


class Resampler:
    """Takes values that are never negative from one grid to another. Axes come as x, (y), z."""

    def __init__(self, source: Sequence[Floats], target: Sequence[Floats]) -> None:
        passes = [
            (-1 - i, lagrange(*pair)) for i, pair in enumerate(zip(source, target, strict=True))
        ]
        # Axes that shrink go first, so that no stage is larger than both the input and the output.
        self._passes = sorted(passes, key=lambda item: item[1].shape[0] >= item[1].shape[1])

    def __call__(self, values: Singles) -> Singles:
        """Return `values`, indexed z, (y), x, on the target grid, in a new array."""
        for axis, matrix in self._passes:
            values = apply_along(matrix, values, axis)
        values = np.ascontiguousarray(values)
        return np.maximum(values, 0, out=values)
