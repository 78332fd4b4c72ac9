"""The exact peak of one of the paper's maps, near a source that was fitted."""

import itertools

import numpy as np

from stratapam.beamforming.angular_spectrum.transfer import Kernel
from stratapam.estimation.fit import Fit
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.propagation.protocol import Engine

_MOST_STEPS = 12


def summits(
    problem: Problem, kernel: Kernel, engine: Engine, fit: Fit, spectra: Phasors, live: Mask
) -> Floats:
    """Return the peak of each source's map, with the other sources taken out of `spectra`."""
    out = fit.values[:, :-1].copy()
    sharpness = np.diag(fit.curvature).reshape(fit.values.shape)[:, :-1] / fit.strengths[:, None]
    spans = np.ptp(engine.bounds, axis=0)
    widths = np.minimum(1.6 / np.sqrt(sharpness + 1e-300), spans)
    parts = _parts(engine, out, spectra, live) if len(out) > 1 else np.zeros((1, 1, 1, 1), "c8")
    for k, width in enumerate(widths):
        own = spectra - parts.sum(axis=0) + parts[k]
        out[k] = _climb(problem, kernel, own, out[k], width, engine.bounds)
    return out


def _parts(engine: Engine, positions: Floats, spectra: Phasors, live: Mask) -> Phasors:
    """Return each source's share of `spectra`, shape (sources, snapshots, bins, elements)."""
    vectors = np.stack([engine.steer(position)[0] * live for position in positions], axis=-1)
    amplitudes = np.linalg.pinv(vectors) @ spectra.transpose(1, 2, 0)
    return np.asarray(np.einsum("bnk,bks->ksbn", vectors, amplitudes), np.complex64)


def _climb(
    problem: Problem, kernel: Kernel, spectra: Phasors, start: Floats, width: Floats, bounds: Floats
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
    pressures = spectra[:, bins] * problem.taper.astype(np.float32)
    for _ in range(_MOST_STEPS):
        points = np.tile(position, (len(stencil), 1))
        points[:, free] += stencil * step
        heights = _intensity(problem, kernel, problem.frequencies[bins], pressures, points)
        fitted = solver @ np.log(heights + 1e-30)
        gradient, curvature = fitted[1 : 1 + len(free)], np.zeros((len(free),) * 2)
        curvature[pairs] = fitted[1 + len(free) :]
        values, vectors = np.linalg.eigh(-curvature - curvature.T)
        move = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 1e-6))
        move *= min(1.0, 6 / (np.linalg.norm(move) + 1e-30))
        before = position[free]
        position[free] = np.clip(before + move * step, *bounds[:, free])
        if np.abs((position[free] - before) / step).max() < 0.1:
            break
    return position


def _intensity(
    problem: Problem, kernel: Kernel, frequencies: Floats, pressures: Phasors, points: Floats
) -> Floats:
    depths, row = np.unique(np.maximum(points[:, -1], 0), return_inverse=True)
    lateral, column = np.unique(points[:, :-1], axis=0, return_inverse=True)
    distance = np.linalg.norm(lateral[:, None] - problem.elements, axis=-1)
    focusing = kernel(frequencies, depths, distance.ravel())
    fields = focusing.reshape(len(frequencies), -1, distance.shape[1]) @ pressures.transpose(
        1, 2, 0
    )
    heights = (np.abs(fields) ** 2).sum(axis=(0, 2), dtype=np.float64)
    return np.asarray(heights.reshape(len(depths), len(lateral))[row, column.ravel()])
