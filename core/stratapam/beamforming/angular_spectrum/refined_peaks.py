"""The exact peak of one of the paper's maps, near a source that was fitted."""

import itertools

import numpy as np

from stratapam.beamforming.angular_spectrum.paper import PaperKernel
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.propagation.stratified import Stratified

_MOST_STEPS = 12


def refined_peaks(
    rays: Stratified, kernel: PaperKernel, starts: Floats, curvature: Floats, spectra: Phasors,
    live: Mask,
) -> Floats:  # fmt: skip
    """Return the peak of each source's map, with the other sources taken out of `spectra`.

    `starts` are the fitted positions, and `curvature` the diagonal of the ambiguity function's
    there, in 1/m². Both have shape (sources, axes).
    """
    out = starts.copy()
    widths = np.minimum(1.6 / np.sqrt(curvature + 1e-300), np.ptp(rays.bounds, axis=0))
    parts = _parts(rays, out, spectra, live) if len(out) > 1 else np.zeros((1, 1, 1, 1), "c8")
    for k, width in enumerate(widths):
        out[k] = _climb(rays, kernel, spectra - parts.sum(axis=0) + parts[k], out[k], width)
    return out


def _parts(rays: Stratified, positions: Floats, spectra: Phasors, live: Mask) -> Phasors:
    """Return each source's share of `spectra`, shape (sources, snapshots, bins, elements)."""
    vectors = np.stack([rays.steer(position)[0] * live for position in positions], axis=-1)
    amplitudes = np.linalg.pinv(vectors) @ spectra.transpose(1, 2, 0)
    return np.asarray(np.einsum("bnk,bks->ksbn", vectors, amplitudes), np.complex64)


def _climb(
    rays: Stratified, kernel: PaperKernel, spectra: Phasors, start: Floats, width: Floats
) -> Floats:
    """Climb Σ |Σ w kernel d|² from `start`, by fitting quadratics to its logarithm.

    `width` is the size of the main lobe along each axis, and 0 on an axis that is fixed.
    """
    free = np.flatnonzero(width)
    if not free.size:
        return start
    stencil = np.array(list(itertools.product((-1, 0, 1), repeat=len(free))), np.float64)
    pairs = np.triu_indices(len(free))
    terms = [np.ones((len(stencil), 1)), stencil, stencil[:, pairs[0]] * stencil[:, pairs[1]]]
    solver = np.linalg.pinv(np.hstack(terms))
    step, position = width[free] / 8, start.copy()
    # Bins that hold next to nothing cannot move the peak.
    power = (np.abs(spectra) ** 2).sum(axis=(0, 2))
    bins = power > 1e-4 * power.max()
    pressures = (spectra[:, bins] * rays.problem.taper.astype(np.float32)).transpose(1, 2, 0)
    for _ in range(_MOST_STEPS):
        points = np.tile(position, (len(stencil), 1))
        points[:, free] += stencil * step
        fields = kernel.at(rays.frequencies[bins], points) @ pressures
        heights = (np.abs(fields) ** 2).sum(axis=(0, 2), dtype=np.float64)
        fitted = solver @ np.log(heights + 1e-30)
        gradient, curvature = fitted[1 : 1 + len(free)], np.zeros((len(free),) * 2)
        curvature[pairs] = fitted[1 + len(free) :]
        values, vectors = np.linalg.eigh(-curvature - curvature.T)
        move = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 1e-6))
        move *= min(1.0, 6 / (np.linalg.norm(move) + 1e-30))
        before = position[free]
        position[free] = np.clip(before + move * step, *rays.bounds[:, free])
        if np.abs((position[free] - before) / step).max() < 0.1:
            break
    return position
