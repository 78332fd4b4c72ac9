"""Plane waves, described by their horizontal slowness.

With the slowness s pointing toward the source and the elements e measured from their centre, a wave
reaches them after

    T = -s·e,   s_z = ±√(1/c² - s_x² - s_y²).

A wave whose trace speed is under c is taken as level, s_z = 0: wind, or a c that is a little
wrong, gives such waves. Only the speed at the array matters, and only if its elements differ in z.
"""

import math

import numpy as np

from stratapam.model.types import Floats, Phasors
from stratapam.propagation.phasors import delayed

# The range at which a source is put, in radii of the array.
_INFINITY = 1e9
# ∂s_z/∂s is infinite for a level wave. It is held at its value for this cosine, 1° above level.
_GRAZING = 0.02


class PlaneWaves:
    """A `Propagation` for waves from one side, whose position is (s₁, s₂) in s/m.

    Args:
        speed: c at the array.
        frame: The level unit vectors along which s₁ and s₂ are taken, shape (2, 2).
        reach: The greatest |s₁| and |s₂|. The second is 0 for a line, whose sources are taken to
            lie in its own vertical plane.
        side: The sign of s_z.
    """

    nbytes = 0
    warnings: tuple[str, ...] = ()

    def __init__(
        self, elements: Floats, frequencies: Floats, *, speed: float, frame: Floats, reach: Floats,
        side: int,
    ) -> None:  # fmt: skip
        self.elements, self.frequencies, self.speed = elements, frequencies, speed
        self.frame, self.side = frame, side
        self.wavelength = speed / float(frequencies[-1])
        self.bounds = np.array([-reach, reach])
        self.offsets = elements - elements.mean(axis=0)

    def vectors(self, horizontal: Floats, factor: float = 1.0) -> Floats:
        """Return s for (s_x, s_y) of shape (..., 2), at `factor` times the sound speed."""
        square = (factor * self.speed) ** -2 - (horizontal**2).sum(axis=-1, keepdims=True)
        return np.concatenate([horizontal, self.side * np.sqrt(np.maximum(square, 0))], axis=-1)

    def slowness(self, position: Floats, factor: float = 1.0) -> Floats:
        """Return s_x, s_y, s_z, at `factor` times the sound speed."""
        return self.vectors(position @ self.frame, factor)

    def point(self, position: Floats) -> Floats:
        """Return x, y, z of a source in that direction, as good as infinitely far away."""
        slowness, radius = self.slowness(position), float(np.abs(self.offsets).max())
        return np.asarray(slowness * (_INFINITY * radius / math.hypot(*slowness)))

    def green(self, points: Floats) -> Phasors:
        """Return g for `points` whose first two columns are s_x and s_y, as (bins, m, elements)."""
        times = -self.vectors(points[:, :2]) @ self.offsets.T
        return delayed(self.frequencies[:, None, None] * times, np.ones(1))

    def steer(self, position: Floats) -> Phasors:
        """Return g and its derivatives by s₁ and s₂, shape (3, bins, elements)."""
        slowness = self.slowness(position)
        slopes = -self.frame @ self.offsets[:, :2].T
        if slowness[2]:
            vertical = self.side * max(abs(slowness[2]), _GRAZING / self.speed)
            slopes += np.outer(position / vertical, self.offsets[:, 2])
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
