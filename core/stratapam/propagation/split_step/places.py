"""Between angular spectra, of shape (..., ky or 1, kx), and the field at points in their plane."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stratapam.model.types import Floats, Indices, Phasors, Singles
from stratapam.propagation.split_step.sampling import Sampling

PlaneWaves = tuple[Phasors, ...]


def plane_waves(sampling: Sampling, lateral: Iterable[Floats]) -> PlaneWaves:
    """Return exp(i k x) for the points along each lateral axis, each (points, wavenumbers)."""
    return tuple(
        np.exp(1j * np.outer(points - axis.first * axis.step, axis.wavenumbers)).astype("c8")
        for axis, points in zip(sampling.lattice, lateral, strict=True)
    )


def on_grid(spectrum: Phasors, pixels: PlaneWaves) -> Phasors:
    """Return the field on a lateral grid."""
    lines = _along_x(spectrum, pixels[0])
    return pixels[1] @ lines if len(pixels) > 1 else lines[..., 0, :]


@dataclass(frozen=True, slots=True)
class Places:
    """Scattered points, each with a weight.

    Attributes:
        waves: Those of each point, or of the rows and columns in which they lie.
        crossings: In the second case, each point's row and column.
    """

    waves: PlaneWaves
    weights: Singles
    crossings: tuple[Indices, Indices] | None

    @classmethod
    def at(cls, sampling: Sampling, points: Floats, weights: Floats | float = 1.0) -> Self:
        """Describe `points` of shape (places, 1 or 2)."""
        factors = np.full(len(points), weights, np.float32)
        lines, indices = zip(*(np.unique(a, return_inverse=True) for a in points.T), strict=True)
        # The rows and columns of a matrix array are far fewer than its elements.
        if len(lines) == 2 and math.prod(map(len, lines)) <= 4 * len(points):
            return cls(plane_waves(sampling, lines), factors, (indices[1], indices[0]))
        return cls(plane_waves(sampling, points.T), factors, None)

    def spectrum(self, amplitudes: Phasors) -> Phasors:
        """Return that of sources with these `amplitudes`, shape (rows, bins, places)."""
        along_x, *along_y = self.waves
        columns = (amplitudes.conj() * self.weights)[:, :, np.newaxis]
        if self.crossings:
            grid = np.zeros((len(along_y[0]), len(along_x), *amplitudes.shape[:2]), np.complex64)
            np.add.at(grid, self.crossings, columns[:, :, 0].transpose(2, 0, 1))
            columns = along_y[0].T @ np.ascontiguousarray(grid.transpose(2, 3, 0, 1))
        elif along_y:
            columns = columns * along_y[0].T
        return _along_x(columns, along_x.T).conj()

    def field(self, spectrum: Phasors) -> Phasors:
        """Return the field at the points, shape (rows, bins, places)."""
        if self.crossings:
            return np.asarray(on_grid(spectrum, self.waves)[:, :, *self.crossings] * self.weights)
        lines = _along_x(spectrum, self.waves[0])
        if len(self.waves) > 1:
            lines *= self.waves[1].T
        return np.asarray(lines.sum(axis=-2) * self.weights)


def _along_x(spectrum: Phasors, waves: Phasors) -> Phasors:
    flat = spectrum.reshape(-1, spectrum.shape[-1]) @ waves.T
    return flat.reshape(*spectrum.shape[:-1], -1)
