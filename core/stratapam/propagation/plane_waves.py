"""Plane waves, described by their horizontal slowness.

With the slowness s pointing toward the source and the elements e measured from their centre, a wave
reaches them after

    T = -s·e,   s_z = ±√(1/c² - s_x² - s_y²).

A wave whose trace speed is under c is taken as level, s_z = 0: wind, or a c that is a little
wrong, gives such waves. Only the speed at the array matters, and only if its elements differ in z.

s_z changes infinitely fast at the horizon, where no fit could settle. So a position p lies along
(s_x, s_y) with the length

    |p| = √(s_x² + s_y²) + β (1/c - |s_z|),

β being the array's height over its length. The wavefront then changes evenly with p. On a level
array p is the horizontal slowness. In a flow all this describes the s' of `convection`.
"""

import math

import numpy as np

from stratapam.model.types import Floats, Phasors
from stratapam.propagation.convection import STILL, Convection
from stratapam.propagation.phasors import delayed

# The range at which a source is put, in radii of the array.
_INFINITY = 1e9
# The step of a central difference, in 1/c: between rounding and the wavefront's curvature.
_STEP = 1e-6
_STENCIL = np.vstack([np.zeros(2), np.eye(2), -np.eye(2)])


class PlaneWaves:
    """A `Propagation` for waves from one side, whose position is (p₁, p₂) in s/m.

    Args:
        speed: c at the array.
        frame: The level unit vectors along which p₁ and p₂ are taken, shape (2, 2).
        reach: The greatest horizontal slowness along each. The second is 0 for a line, whose
            sources are taken to lie in its own vertical plane.
        side: The sign of s_z.
        flow: Along x and y at the array, in m/s.
    """

    nbytes = 0
    warnings: tuple[str, ...] = ()

    def __init__(
        self, elements: Floats, frequencies: Floats, *, speed: float, frame: Floats, reach: Floats,
        side: int, flow: Floats = STILL,
    ) -> None:  # fmt: skip
        self.elements, self.frequencies, self.speed = elements, frequencies, speed
        self.frame, self.side = frame, side
        self.convection = Convection.of(speed, flow, frame)
        self.wavelength = speed / float(frequencies[-1])
        self.offsets = elements - elements.mean(axis=0)
        self._beta = float(self.offsets[:, 2].std() / (self.offsets[:, :2] @ frame[0]).std())
        self.bounds = np.outer([-1, 1], [self.length(one) if one else 0.0 for one in reach])

    def length(self, slowness: float) -> float:
        """Return |p| for a horizontal slowness of this size."""
        vertical = math.sqrt(max(self.speed**-2 - slowness**2, 0))
        return slowness + self._beta * (1 / self.speed - vertical)

    def vectors(self, horizontal: Floats, factor: float = 1.0) -> Floats:
        """Return s for (s_x, s_y) of shape (..., 2), at `factor` times the sound speed."""
        whole = (1 + horizontal @ self.convection.flow[:2, None]) / (factor * self.speed)
        square = whole**2 - (horizontal**2).sum(axis=-1, keepdims=True)
        return np.concatenate([horizontal, self.side * np.sqrt(np.maximum(square, 0))], axis=-1)

    def slowness(self, position: Floats, factor: float = 1.0) -> Floats:
        """Return s_x, s_y, s_z for positions of shape (..., 2), at `factor` times the speed."""
        if not self._beta:
            return self.vectors(position @ self.frame, factor)
        beta, length = self._beta, np.linalg.norm(position, axis=-1, keepdims=True) * self.speed
        # The polar angle θ solves sin θ - β cos θ = u.
        u = length - beta
        sine = (u + beta * np.sqrt(np.maximum(1 + beta**2 - u**2, 0))) / (1 + beta**2)
        shrink = np.where(u < 1, sine, u) / np.maximum(length, 1e-12)
        drift, stretch = self.convection.drift[:2], self.convection.stretch[:2, :2]
        return self.vectors(drift + position * shrink @ self.frame @ stretch.T, factor)

    def bearing(self, position: Floats, factor: float = 1.0) -> tuple[Floats, Floats]:
        """Return a vector back along the ray, and the horizontal slowness that the array sees."""
        slowness = self.slowness(position, factor)
        ray, seen = self.convection.ray(slowness, factor), self.frame[: 1 + bool(self.bounds[1, 1])]
        return np.append(ray[:2] @ seen.T @ seen, ray[2]), seen @ slowness[:2]

    def point(self, position: Floats) -> Floats:
        """Return x, y, z of a source in that direction, as good as infinitely far away."""
        ray, radius = self.bearing(position)[0], float(np.abs(self.offsets).max())
        return np.asarray(ray * (_INFINITY * radius / math.hypot(*ray)))

    def green(self, points: Floats) -> Phasors:
        """Return g for `points` whose first two columns are s_x and s_y, as (bins, m, elements)."""
        times = -self.vectors(points[:, :2]) @ self.offsets.T
        return delayed(self.frequencies[:, None, None] * times, np.ones(1))

    def steer(self, position: Floats) -> Phasors:
        """Return g and its derivatives by p₁ and p₂, shape (3, bins, elements)."""
        step = _STEP / self.speed
        around = self.slowness(position + step * _STENCIL)
        slowness, slopes = around[0], (around[3:] - around[1:3]) @ self.offsets.T / (2 * step)
        out = np.empty((3, len(self.frequencies), len(self.offsets)), np.complex64)
        out[0] = delayed(np.outer(self.frequencies, -self.offsets @ slowness), np.ones(1))
        rate = (-2j * np.pi * self.frequencies[:, None]).astype(np.complex64) * out[0]
        out[1:] = rate * slopes.astype(np.float32)[:, None]
        return out

    def gain(self, position: Floats) -> Floats:
        """Return 1 at each element: a plane wave's level is the one at the array."""
        return np.ones((1, len(self.offsets)))

    def travel_time(self, position: Floats) -> Floats:
        """Return the seconds by which each element hears the wave after the centre."""
        return np.asarray(-self.offsets @ self.slowness(position))
