"""NumPy statements of what this folder's compiled kernels compute. Only tests call them."""

import numpy as np
from numpy.typing import NDArray

from stratapam.model.types import Floats, Indices, Phasors, Singles


def _terms(paths: Singles, frequencies: Floats, data: Phasors) -> NDArray[np.complex128]:
    """Return A exp(iωT) d, shape (..., elements, cells), for `data` of shape (cells, elements)."""
    return np.asarray(paths[..., 1:] * np.exp(2j * np.pi * frequencies * paths[..., :1]) * data.T)


def to_lanes(cells: Phasors, frequencies: Floats) -> tuple[Floats, Singles]:
    """Return the frequencies and data of the cells that hold any, as (vectors, ..., 8) but flat."""
    heard = cells.any(axis=1)
    spare = -int(heard.sum()) % 8
    vectors = np.pad(cells[heard], ((0, spare), (0, 0))).reshape(-1, 8, cells.shape[1])
    data = np.stack([vectors.real, vectors.imag]).transpose(1, 3, 0, 2)
    return np.pad(np.resize(frequencies, len(cells))[heard], (0, spare)), data.ravel()


def direct(paths: Singles, frequencies: Floats, data: Phasors) -> Floats:
    """Return Σ_cells |Σ_n A exp(iωT) d|² at each point."""
    return np.asarray((np.abs(_terms(paths, frequencies, data).sum(axis=-2)) ** 2).sum(axis=-1))


def factorised(
    paths: Singles, edges: Indices, delays: Singles, down: Floats, across: Floats,
    frequencies: Floats, data: Phasors,
) -> Floats:  # fmt: skip
    """Return Σ_cells |Σ_sub-arrays exp(iω delay) beam|², shape (rows, x).

    The matrices `down` and `across` interpolate each beam from the coarse rows and x.
    """
    coarse = np.add.reduceat(_terms(paths, frequencies, data), edges[:-1], axis=2)
    beams = np.einsum("ri,xj,ijsc->rxsc", down, across, coarse)
    field = (beams * np.exp(2j * np.pi * frequencies * delays[..., None])).sum(axis=2)
    return np.asarray((np.abs(field) ** 2).sum(axis=-1))
