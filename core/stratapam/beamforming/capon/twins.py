"""NumPy statements of what this folder's compiled kernels compute. Only tests call them."""

import numpy as np

from stratapam.beamforming.capon.kernels import REACH, SWEEPS, Complexes
from stratapam.model.types import Floats, Indices, Phasors, Singles


def covariances(paths: Singles, edges: Indices, frequencies: Floats, data: Phasors) -> Complexes:
    """Return Σ_cells y yᴴ with y = Σ_sub-array A exp(iωT) d, for `data` (cells, elements)."""
    terms = paths[..., 1:] * np.exp(2j * np.pi * frequencies * paths[..., :1]) * data.T
    beams = np.add.reduceat(terms, edges[:-1], axis=1)
    return np.asarray(beams @ beams.conj().swapaxes(1, 2))


def powers(covariance: Phasors, loading: Singles, slopes: Singles, offsets: Floats) -> Floats:
    """Return 1 / aᴴ(R + εI)⁻¹a - ε / beams at any peak in the pixels at `offsets` (m, axes)."""
    _, beams, axes = slopes.shape
    inverse = np.linalg.inv(covariance + loading[:, None, None] * np.eye(beams))

    def steering(at: Floats) -> Complexes:
        return np.asarray(np.exp(2j * np.pi * at @ slopes.swapaxes(1, 2)))

    def form(one: Complexes, other: Complexes) -> Floats:
        return np.asarray(np.einsum("npi,nij,npj->np", one.conj(), inverse, other).real)

    centre = steering(offsets)
    turned = [2j * np.pi * slopes[:, None, :, axis] * centre for axis in range(axes)]
    shift = np.zeros((*centre.shape[:2], axes))
    for axis in list(range(axes)) * SWEEPS:
        linear = centre + sum(shift[..., i, None] * turned[i] for i in range(axes))
        step = form(turned[axis], linear) / (form(turned[axis], turned[axis]) + 1e-30)
        wanted = shift[..., axis] - step
        shift[..., axis] = np.where(np.abs(wanted) < REACH, wanted, 0)
    moved = steering(offsets + shift)
    least = np.minimum(form(centre, centre), form(moved, moved))
    return np.asarray(np.maximum(1 / least - loading[:, None] / beams, 0))
