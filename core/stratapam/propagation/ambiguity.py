"""The curvature of the ambiguity function: how sharp a source's peak is.

A small move δ away from a source lowers its peak by the factor 1 - δᵀ Λ δ, where Λ is the
covariance over the elements of the phase gradient ω ∇T, weighted by |g|². Λ sets the resolution,
how finely a search must look, and how many chances noise has to make a peak.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stratapam.model.problem import Problem, grid_points, lateral_points
from stratapam.model.types import Floats, Indices
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.stratified import Stratified

# A search step of this over √Λ loses at most 1.8 dB on each axis.
_SEARCH_STEP = 1.3
_ACROSS = 5
_DOWN = 32
# For an array of any shape, the probes on each lateral axis, by the number of those axes.
_ACROSS_ANY = {1: 17, 2: 7}
# The steps on a search's axis. Λ says little of a peak as wide as the map.
_FEWEST_STEPS, _MOST_STEPS = 8, 2**16


def probe_elements(problem: Problem, most: int) -> Indices:
    """Return at most `most` elements that are spread as the whole array is."""
    order = np.lexsort(problem.elements.T)
    if len(order) <= most:
        return order
    # Steps of the golden ratio never fall in line with the rows of a planar array.
    share = np.arange(most) * (math.sqrt(5) - 1) / 2 % 1
    return np.asarray(order[(share * len(order)).astype(np.int64)])


def probe_points(problem: Problem) -> tuple[Floats, Floats]:
    """Return the depths, and all the points, at which Λ is evaluated for an array of any shape."""
    *lateral, z = problem.axes
    depths = np.unique(np.linspace(z[0], z[-1], _DOWN + 1))
    rows = [np.unique(np.linspace(a[0], a[-1], _ACROSS_ANY[len(lateral)])) for a in lateral]
    return depths, grid_points([*rows, depths])


@dataclass(frozen=True, eq=False)
class Curvature:
    """Λ in 1/m² at points across the map, shape (depths, lateral points, axes, axes)."""

    spans: Floats
    depths: Floats
    matrix: Floats

    @classmethod
    def measured(cls, rays: Stratified) -> Self:
        """Evaluate Λ at the band's RMS frequency."""
        problem = rays.problem
        *lateral, z = problem.axes
        top = max(float(z[0]), float(rays.table.depths[0]))
        depths = np.geomspace(top, max(top, z[-1]), _DOWN if len(z) > 1 else 1)
        rows = [np.unique(np.linspace(axis[0], axis[-1], _ACROSS)) for axis in lateral]
        offsets = lateral_points(rows)[:, None] - problem.lateral[probe_elements(problem, 128)]
        distance = np.linalg.norm(offsets, axis=-1)
        _, by_r, by_z, amplitude = rays.ray(distance, depths[:, None, None])
        direction = offsets / np.maximum(distance, 1e-300)[..., None]
        slope = np.concatenate([by_r[..., None] * direction, by_z[..., None]], axis=-1)
        weight = amplitude[..., None] ** 2 + 1e-200
        weight /= weight.sum(axis=2, keepdims=True)
        slope -= (weight * slope).sum(axis=2, keepdims=True)
        omega_squared = (2 * np.pi) ** 2 * np.mean(problem.frequencies**2)
        matrix = omega_squared * (weight * slope).swapaxes(2, 3) @ slope
        return cls(np.ptp(problem.extent, axis=0), depths, matrix)

    @classmethod
    def along(cls, paths: SinglePath) -> Self:
        """Evaluate Λ for an array of any shape. Near one, the gradient of ln A counts as well."""
        problem = paths.problem
        lateral = problem.axes[:-1]
        (depths, points), chosen = probe_points(problem), probe_elements(problem, 128)
        found, axes = paths.trace(points, chosen), [0, 1, 2] if len(lateral) == 2 else [0, 2]
        offsets = (points[:, None] - problem.elements[chosen])[..., axes]
        square = np.maximum((offsets**2).sum(axis=-1, keepdims=True), 16 * paths.nearest**2)
        omega = 2 * np.pi * np.sqrt(np.mean(problem.frequencies**2))
        slope = len(lateral) / 2 * offsets / square + 1j * omega * found[1:4][axes].transpose(
            1, 2, 0
        )
        weight = found[3 + len(lateral), ..., None] ** 2
        weight /= weight.sum(axis=1, keepdims=True)
        slope -= (weight * slope).sum(axis=1, keepdims=True)
        matrix = ((weight * slope).conj().swapaxes(1, 2) @ slope).real
        matrix = matrix.reshape(len(depths), -1, len(axes), len(axes))
        return cls(np.ptp(problem.extent, axis=0), depths, matrix)

    def search_axes(self, extent: Floats) -> tuple[Floats, ...]:
        """Return a search's x, (y), z, each closest where Λ is greatest. For a Λ from `along`."""
        sides = np.where(self.spans[:-1] > 0, _ACROSS_ANY[len(self.spans) - 1], 1)
        rates = np.sqrt(np.diagonal(self.matrix, axis1=2, axis2=3).clip(0))
        rates = rates.reshape(len(self.depths), *sides[::-1], -1).T
        axes = []
        for i, (first, last) in enumerate(extent.T.tolist()):
            rate = np.moveaxis(rates[i], i, 0).reshape(rates.shape[i + 1], -1).max(axis=1)
            steps = np.maximum(rate * (last - first) / _SEARCH_STEP, _FEWEST_STEPS)
            path = np.append(0, np.cumsum(steps[1:] + steps[:-1]) / (2 * max(len(steps) - 1, 1)))
            even = np.linspace(0, path[-1], min(math.ceil(path[-1]), _MOST_STEPS) + 1)
            axes.append(np.interp(even, path, np.linspace(first, last, len(path))))
        return tuple(axes)

    def search_step(self, axis: int) -> float:
        """Return the widest step for a search along a lateral axis."""
        return _SEARCH_STEP / math.sqrt(self.matrix[..., axis, axis].max() + 1e-300)

    def search_depths(self, first: float, last: float, multiple: int, most: int) -> Floats:
        """Return the depths to search, a multiple of `multiple` of them and at most `most`."""
        if first == last:
            return np.array([first])
        # A slanted lobe meets every row somewhere, unless the map is too narrow to follow it.
        narrow = np.append(12 / np.maximum(self.spans[:-1], 1e-9 * last) ** 2, 1e-6 / last**2)
        rate = (np.linalg.inv(self.matrix + np.diag(narrow))[..., -1, -1] ** -0.5).max(axis=1)
        path = np.append(0, np.cumsum(np.diff(self.depths) * (rate[1:] + rate[:-1]) / 2))
        count = multiple * math.ceil(min(most, path[-1] / _SEARCH_STEP + 1) / multiple)
        return np.interp(np.linspace(0, path[-1], count), path, self.depths)

    def resels(self) -> Floats:
        """Return the map's length, area and volume as Λ measures them: Σ over faces of ∫ √det Λ."""
        free = np.flatnonzero(self.spans)
        share = np.gradient(self.depths) if np.ptp(self.depths) else np.ones(len(self.depths))
        out = np.zeros(len(free))
        for size in range(1, len(free) + 1):
            for face in map(list, itertools.combinations(free, size)):
                density = np.sqrt(np.abs(np.linalg.det(self.matrix[..., face, :][..., face])))
                mean = np.average(density.mean(axis=1), weights=share)
                out[size - 1] += mean * self.spans[face].prod()
        return out

    def widths(self) -> Floats:
        """Return the -3 dB width of a peak along each axis, midway across, shape (depths, axes)."""
        middle = self.matrix[:, self.matrix.shape[1] // 2]
        # An evenly lit aperture's sinc² is 1.6 / √Λ wide.
        return np.asarray(1.6 / np.sqrt(np.diagonal(middle, axis1=1, axis2=2) + 1e-300))
