"""What the compiled kernels of this folder compute, in NumPy. Only tests use it."""

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.butterflies import Indices
from stratapam.kernels.twins import inverse_fft
from stratapam.model.types import Floats


def focus_blocks(
    transfer: NDArray[np.complex128],
    spectra: NDArray[np.complex128],
    bins: Indices,
    places: tuple[Indices, Indices],
    size: tuple[int, int],
    gain: Floats,
) -> Floats:
    """Return gain Σ_cells |Σ_k H(z, bin of the cell, k) P(cell, k) exp(i k·r)|², as (z, y, x).

    Args:
        transfer: H, shape (depths, frequency bins, wavenumber bins).
        spectra: P, shape (cells, wavenumber bins).
        bins: The frequency bin of each cell.
        places: Each wavenumber bin's row and column in the transform. Aliases share a place.
        size: The transform's rows and columns.
        gain: Shape (depths, y, x). The transform is cropped to it.
    """
    product = np.zeros((len(transfer), len(bins), *size), np.complex128)
    for k, (row, column) in enumerate(zip(*places, strict=True)):
        product[..., row, column] += transfer[:, bins, k] * spectra[:, k]
    field = inverse_fft(product)[..., : gain.shape[1], : gain.shape[2]]
    return np.asarray(gain * (np.abs(field) ** 2).sum(axis=1))


def interpolate_rows(nodes: Floats, first: Indices, weights: Floats) -> Floats:
    """Return max(0, Σ_t weights[i, t] nodes[first[i] + t]), with the last node repeated."""
    taps = np.minimum(first[:, None] + np.arange(weights.shape[1]), len(nodes) - 1)
    return np.asarray(np.maximum(np.einsum("it,itx->ix", weights, nodes[taps]), 0))


def angular_spectra(
    pressures: NDArray[np.complex128], places: tuple[Indices, Indices], size: tuple[int, int]
) -> NDArray[np.complex128]:
    """Return the forward FFT of each cell, whose elements lie at these rows and columns."""
    field = np.zeros((len(pressures), *size), np.complex128)
    for n, (row, column) in enumerate(zip(*places, strict=True)):
        field[:, row, column] += pressures[:, n]
    return np.asarray(np.fft.fft2(field), np.complex128)
