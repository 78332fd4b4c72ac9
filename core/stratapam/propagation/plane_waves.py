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
from collections.abc import Sequence

import numpy as np

from stratapam.kernels.compiled import compiled, helper, routine
from stratapam.model.types import Floats, Phasors
from stratapam.propagation.convection import STILL, Convection
from stratapam.propagation.phasors import delays

# The range at which a source is put, in radii of the array.
_INFINITY = 1e9
# The step of a central difference, in 1/c: between rounding and the wavefront's curvature.
_STEP = 1e-6


class PlaneWaves:
    """A `Propagation` for waves from one side, whose position is (p₁, p₂) in s/m.

    Args:
        speed: c at the array.
        frame: The level unit vectors along which p₁ and p₂ are taken, shape (2, 2).
        reach: The greatest horizontal slowness along each. The second is 0 for a line, whose
            sources are taken to lie in its own vertical plane.
        side: The sign of s_z.
        flow: Along x and y at the array, in m/s.

    Attributes:
        constants: What `slowness_at` needs, but for the side: c, β, the matrix and the drift that
            take p to (s_x, s_y), and the flow.
    """

    nbytes = 0
    warnings: tuple[str, ...] = ()

    def __init__(
        self, elements: Floats, frequencies: Floats, *, speed: float, frame: Floats, reach: Floats,
        side: int, flow: Floats = STILL,
    ) -> None:  # fmt: skip
        self.elements, self.frequencies, self.speed = elements, np.array(frequencies), speed
        self.frame, self.side = frame, side
        self.convection = Convection.of(speed, flow, frame)
        self.wavelength = speed / float(frequencies[-1])
        self.offsets = np.ascontiguousarray(elements - elements.mean(axis=0))
        self._beta = float(self.offsets[:, 2].std() / (self.offsets[:, :2] @ frame[0]).std())
        self.bounds = np.outer([-1, 1], [self.length(one) if one else 0.0 for one in reach])
        mix, drift = frame, np.zeros(2)
        if self._beta:
            mix, drift = frame @ self.convection.stretch[:2, :2].T, self.convection.drift[:2]
        self.constants = np.array([speed, self._beta, *mix.ravel(), *drift, *flow])
        self._flow, self._line = flow.tolist(), None if reach[1] else frame[0].tolist()

    def length(self, slowness: float) -> float:
        """Return |p| for a horizontal slowness of this size."""
        vertical = math.sqrt(max(self.speed**-2 - slowness**2, 0))
        return slowness + self._beta * (1 / self.speed - vertical)

    def vectors(self, horizontal: Floats) -> Floats:
        """Return s for (s_x, s_y) of shape (..., 2)."""
        whole = (1 + horizontal @ self.convection.flow[:2, None]) / self.speed
        square = whole**2 - (horizontal**2).sum(axis=-1, keepdims=True)
        return np.concatenate([horizontal, self.side * np.sqrt(np.maximum(square, 0))], axis=-1)

    def slowness(self, position: Floats | Sequence[float], factor: float = 1.0) -> Floats:
        """Return s_x, s_y, s_z at `factor` times the sound speed."""
        return np.array(slowness_at(self.constants, self.side, position[0], position[1], factor))

    def bearing(
        self, position: Sequence[float], factor: float = 1.0
    ) -> tuple[Sequence[float], Sequence[float]]:
        """Return a vector back along the ray, and the horizontal slowness that the array sees."""
        x, y, z = slowness_at(self.constants, self.side, position[0], position[1], factor)
        u, v = self._flow
        carried = (1 + u * x + v * y) / (factor * self.speed) ** 2
        ray_x, ray_y = x - u * carried, y - v * carried
        if self._line is None:
            return (ray_x, ray_y, z), (x, y)
        east, north = self._line
        along = ray_x * east + ray_y * north
        return (along * east, along * north, z), (x * east + y * north,)

    def point(self, position: Floats) -> Floats:
        """Return x, y, z of a source in that direction, as good as infinitely far away."""
        ray, radius = self.bearing(position.tolist())[0], float(np.abs(self.offsets).max())
        return np.multiply(ray, (_INFINITY * radius / math.hypot(*ray)))

    def green(self, points: Floats) -> Phasors:
        """Return g for `points` whose first two columns are s_x and s_y, as (bins, m, elements)."""
        times = -self.vectors(points[:, :2]) @ self.offsets.T
        return delays(self.frequencies, times)

    def steer(self, position: Floats | Sequence[float]) -> Phasors:
        """Return g and its derivatives by p₁ and p₂, shape (3, bins, elements)."""
        out = np.empty((3, len(self.frequencies), len(self.offsets)), np.complex64)
        steer_plane(
            self.constants, self.side, position[0], position[1], self.offsets, self.frequencies, out
        )
        return out

    def gain(self, position: Floats) -> Floats:
        """Return 1 at each element: a plane wave's level is the one at the array."""
        return np.ones((1, len(self.offsets)))

    def travel_time(self, position: Floats | Sequence[float]) -> Floats:
        """Return the seconds by which each element hears the wave after the centre."""
        return np.asarray(self.offsets @ -self.slowness(position))


@compiled
def slowness_at(
    constants: Floats, side: int, first: float, second: float, factor: float
) -> tuple[float, float, float]:
    """Return s for p = (`first`, `second`), at `factor` times the sound speed."""
    speed, beta = constants[0], constants[1]
    length = math.sqrt(first**2 + second**2) * speed
    # The polar angle θ solves sin θ - β cos θ = u.
    u = length - beta
    if beta and u < 1:
        u = (u + beta * math.sqrt(1 + beta**2 - u**2)) / (1 + beta**2)
    shrink = u / length if length > 1e-12 else 1.0
    x = constants[6] + shrink * (first * constants[2] + second * constants[4])
    y = constants[7] + shrink * (first * constants[3] + second * constants[5])
    square = ((1 + x * constants[8] + y * constants[9]) / (factor * speed)) ** 2 - x * x - y * y
    return x, y, side * math.sqrt(square if square > 0 else 0.0)


@routine
def slope_at(
    constants: Floats, side: int, first: float, second: float, axis: int
) -> tuple[float, float, float]:
    """Return the derivative of s by p₁ or p₂."""
    step = _STEP / constants[0]
    one, two = step * (1 - axis), step * axis
    x, y, z = slowness_at(constants, side, first + one, second + two, 1.0)
    u, v, w = slowness_at(constants, side, first - one, second - two, 1.0)
    return (x - u) / (2 * step), (y - v) / (2 * step), (z - w) / (2 * step)


@helper
def delay_at(offsets: Floats, n: int, slowness: tuple[float, float, float]) -> float:
    """Return T = -s·e at element n."""
    return float(
        -(offsets[n, 0] * slowness[0] + offsets[n, 1] * slowness[1] + offsets[n, 2] * slowness[2])
    )


@routine
def delay_phasors(frequencies: Floats, delay: float, out: Phasors, column: int) -> None:
    """Write exp(-iω `delay`) to a column of `out`, with few sines where the bins are even."""
    gap, rate = frequencies[0], -2 * math.pi * delay
    phasor = turn = complex(math.cos(rate * gap), math.sin(rate * gap))
    out[0, column] = phasor
    for b in range(1, len(frequencies)):
        if abs(frequencies[b] - frequencies[b - 1] - gap) > 1e-13 * frequencies[b]:
            gap = frequencies[b] - frequencies[b - 1]
            turn = complex(math.cos(rate * gap), math.sin(rate * gap))
        phasor *= turn
        out[b, column] = phasor


@compiled
def steer_plane(
    constants: Floats, side: int, first: float, second: float, offsets: Floats,
    frequencies: Floats, out: Phasors,
) -> None:  # fmt: skip
    """Write g and its derivatives by p₁ and p₂ to `out`, of shape (3, bins, elements)."""
    slowness = slowness_at(constants, side, first, second, 1.0)
    for n in range(len(offsets)):
        delay_phasors(frequencies, delay_at(offsets, n, slowness), out[0], n)
    for axis in range(2):
        slope = slope_at(constants, side, first, second, axis)
        for n in range(len(offsets)):
            rate = 2 * math.pi * delay_at(offsets, n, slope)
            for b in range(len(frequencies)):
                g, factor = out[0, b, n], np.float32(rate * frequencies[b])
                out[1 + axis, b, n] = complex(g.imag * factor, -g.real * factor)
