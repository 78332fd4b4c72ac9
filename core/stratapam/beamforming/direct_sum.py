"""The map as a plain sum in double precision: slow, and what the quick engine is held to."""

import numpy as np

from stratapam.beamforming.angular_spectrum.beamformer import Plan
from stratapam.model.types import Floats, Phasors


def reference_map(plan: Plan, spectra: Phasors) -> Floats:
    """Return the map of (snapshots, bins, elements), with no transform, cut or interpolation."""
    problem = plan.problem
    *lateral, depths = problem.axes
    pixels = np.stack(np.meshgrid(*lateral), axis=-1)
    distance = np.linalg.norm(pixels[..., None, :] - problem.elements, axis=-1)
    distinct, which = np.unique(distance.round(12), return_inverse=True)
    pressures = spectra.astype(np.complex128) * problem.taper
    out = np.zeros((len(depths), *pixels.shape[:-1]))
    for row, depth in zip(out, depths, strict=True):
        kernels = plan.kernel(problem.frequencies, np.array([depth]), distinct)[:, 0]
        for index, kernel in enumerate(kernels):
            focusing = kernel.astype(np.complex128)[which.reshape(distance.shape)]
            power = (np.abs(focusing @ pressures[:, index].T) ** 2).sum(axis=-1)
            if not plan.paper:
                power /= np.abs(focusing) ** 2 @ problem.taper * problem.taper.sum()
            row += power / len(spectra)
    return out.reshape([len(axis) for axis in reversed(problem.axes)])
