"""The map and the search over horizontal slowness (frequency-wavenumber analysis).

Both are the power of delay-and-sum `Beams`.
"""

import math

import numpy as np

from stratapam.beamforming.plane_beams import Beams
from stratapam.beamforming.protocol import Pending
from stratapam.model.problem import lateral_points
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.propagation.plane_waves import PlaneWaves


class SlownessMap:
    """A `Beamformer` on `axes` s_x, (s_y), and a z of one point. It shows the louder of `sides`."""

    def __init__(self, sides: tuple[PlaneWaves, ...], axes: tuple[Floats, ...], spacing: float):
        points = lateral_points(axes[:-1])
        points = np.pad(points, ((0, 0), (0, 2 - points.shape[1])))
        self._beams = Beams(sides[0], np.vstack([side.vectors(points) for side in sides]), spacing)
        self._ones = np.ones([len(axis) for axis in reversed(axes)], np.float32)
        self._ones.flags.writeable = False

    def image(self, spectra: Phasors, live: Mask, factor: float) -> Pending:
        """Return the mean square pressure of each beam, times `factor`."""
        sides = self._beams(spectra, factor / np.count_nonzero(live) ** 2)
        sides = sides.reshape(-1, *self._ones.shape)
        image = sides[0] if len(sides) == 1 else sides.max(axis=0)
        return lambda: image

    def calibration(self, live: Mask) -> Singles:
        """Return ones: with no range, a level is the one at the array."""
        return self._ones


class SlownessSearch:
    """A `SearchSpace` over p₁, p₂ and the index of one of `sides`, of which the first is likelier.

    It covers slownesses up to `radius`, which hold every wave that travels in the medium, asked
    for or not: one that was left unfitted would show through its sidelobes.

    Attributes:
        wanted: The least and greatest horizontal slowness that is reported.
        layout: For kernels: the axes of p₁ and p₂, each side's sign, and `wanted`.
    """

    def __init__(
        self, sides: tuple[PlaneWaves, ...], axes: tuple[Floats, Floats], spacing: float, *,
        radius: float, wanted: tuple[float, float],
    ) -> None:  # fmt: skip
        self.sides, self.wanted, self.bounds = sides, wanted, sides[0].bounds
        self.axes: tuple[Floats, ...] = (*axes, np.arange(float(len(sides))))
        points, step = lateral_points(axes), float(axes[0][1] - axes[0][0])
        inside = np.linalg.norm(points, axis=1) <= sides[0].length(radius) + step
        each = (side.slowness(point) for side in sides for point in points[inside])
        slowness = np.fromiter(each, (float, 3))
        self._beams = Beams(sides[0], slowness, spacing)
        self._shape = tuple(len(axis) for axis in reversed(self.axes))
        self._inside = np.flatnonzero(np.tile(inside, len(sides)))
        signs = np.array([side.side for side in sides])
        self.layout = *axes, signs, float(wanted[0]), float(wanted[1])
        self.resels = len(sides) * _resels(sides[0], radius)

    def scan(self, spectra: Phasors, live: Mask) -> Singles:
        """Return the energy that a plane wave explains, shape (sides, p₂, p₁)."""
        out = np.zeros(self._shape, np.float32)
        out.ravel()[self._inside] = self._beams(spectra, 1 / np.count_nonzero(live))
        return out


def spreads(waves: PlaneWaves) -> Floats:
    """Return ω σ along p₁, p₂ and z: the RMS phase across the array for each s/m of slowness."""
    omega = 2 * np.pi * math.sqrt(np.mean(waves.frequencies**2))
    level = waves.offsets[:, :2] @ waves.frame.T
    return np.asarray(omega * np.column_stack([level, waves.offsets[:, 2]]).std(axis=0))


def _resels(waves: PlaneWaves, radius: float) -> Floats:
    """Return half the disc's perimeter and its area in RMS phase, with the dome that s_z adds."""
    a, b, c = spreads(waves) * [radius, radius, 1 / waves.speed]
    if not waves.bounds[1, 1]:
        return np.array([2 * (a + c)])
    return np.array([math.pi * math.hypot(a, b) / math.sqrt(2), math.pi * (a * b + c * (a + b))])
