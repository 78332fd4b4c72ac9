"""Waves from beyond the map, described by their direction and curvature at the array.

With the elements e measured from the array's centre, a wave from the direction u and the range 1/q
reaches them after

    T = (ρ - 1) / (q c),   ρ = |u - q e|,

which is the plane wave -u·e / c at q = 0. Electrical pickup, the same on every channel, is the
plane wave that meets a flat array head on. In a flow, u, q and e are in the stretched coordinates
of `convection`, and T gains -s₀·e.
"""

import math
from collections.abc import Sequence

import numpy as np

from stratapam.kernels.compiled import compiled
from stratapam.model.types import Floats, Phasors
from stratapam.propagation.convection import STILL, Convection
from stratapam.propagation.phasors import turn
from stratapam.propagation.protocol import Propagation

# The range of a plane wave, in radii of the array.
_INFINITY = 1e9


class FarField:
    """Steers as a `Propagation` does, by (θ, q r) for a map in (x, z) and (θ, φ, q r) in a volume.

    The direction is u = (cos φ sin θ, sin φ, cos φ cos θ), and r is the array's radius.

    Attributes:
        offsets: The elements from their centre, in metres, shape (elements, 3).
        speed: The sound speed at the array.
        convection: That, and the flow there.
    """

    def __init__(self, near: Propagation, flow: Floats = STILL) -> None:
        self.frequencies, self.speed = near.frequencies, near.wavelength * near.frequencies[-1]
        self.centre = near.elements.mean(axis=0)
        self.offsets = near.elements - self.centre
        self.convection = Convection.of(self.speed, flow)
        stretched = self.offsets @ self.convection.stretch
        self.radius = math.sqrt((stretched**2).sum(axis=1).max())
        self._places = np.array([*stretched.T, self.offsets @ self.convection.drift])
        self._unstretch = np.linalg.inv(self.convection.stretch.T)
        # A flat array cannot tell front from back.
        flat = np.ptp(self.offsets[:, 2]) < near.wavelength / 100
        angles = [math.pi / 2 if flat else 2 * math.pi, math.pi / 2][: near.bounds.shape[1] - 1]
        # A source any nearer could lie on an element.
        self.bounds = np.array([[*(-angle for angle in angles), 0.0], [*angles, 0.8]])

    def point(self, position: Floats) -> Floats:
        """Return x, y, z of the source."""
        distance = self.radius / max(float(position[-1]), 1 / _INFINITY)
        toward = self._unstretch @ _frame(position)[0]
        return np.asarray(self.centre + distance * toward)

    def slowness(self, position: Floats, factor: float = 1.0) -> Floats:
        """Return the slowness in s/m, u / c if still, at `factor` times the sound speed."""
        return self.convection.slowness(_frame(position)[0] / (factor * self.speed))

    def bearing(
        self, position: Sequence[float], factor: float = 1.0
    ) -> tuple[Sequence[float], Sequence[float]]:
        """Return a vector back along the ray, and the horizontal slowness that the array sees."""
        slowness, axes = self.slowness(np.array(position), factor), len(position) - 1
        x, y, z = self.convection.ray(slowness, factor).tolist()
        return (x, y * (axes - 1), z), slowness[:axes].tolist()

    def position(self, point: Floats) -> Floats:
        """Return the angles and curvature of a source at x, y, z."""
        x, y, z = ((point - self.centre) @ self.convection.stretch).tolist()
        angles = [math.atan2(x, z), math.atan2(y, math.hypot(x, z))][: self.bounds.shape[1] - 1]
        return np.array([*angles, self.radius / (math.hypot(x, y, z) + 1e-300)])

    def steer(self, position: Floats) -> Phasors:
        """Return g and the derivatives of its phase, shape (1 + axes, bins, elements)."""
        return self._wave(position, np.array(self.frequencies, float))[0]

    def travel_time(self, position: Floats) -> Floats:
        """Return the seconds by which each element hears the wave after the centre."""
        return np.asarray(self._wave(position, np.empty(0))[1][0])

    def _wave(self, position: Floats, frequencies: Floats) -> tuple[Phasors, Floats]:
        times = np.empty((1 + len(position), len(self.offsets)))
        out = np.empty((len(times), len(frequencies), len(self.offsets)), np.complex64)
        sizes = float(position[-1]) / self.radius, self.radius, float(self.speed)
        _steer_far(_frame(position), self._places, *sizes, frequencies, times, out)
        return out, times


@compiled
def _steer_far(
    frame: Floats, places: Floats, q: float, radius: float, speed: float, frequencies: Floats,
    times: Floats, out: Phasors,
) -> None:  # fmt: skip
    """Write what `steer` returns, from T and its derivatives, in forms that hold down to q = 0.

    `places` has the rows of e and then s₀·e. `times` gets T, and each derivative less its mean.
    """
    count = places.shape[1]
    for n in range(count):
        x, y, z = places[0, n], places[1, n], places[2, n]
        square, along = x * x + y * y + z * z, frame[0, 0] * x + frame[0, 1] * y + frame[0, 2] * z
        rho = math.sqrt(1 - 2 * q * along + q * q * square)
        times[0, n] = (q * square - 2 * along) / (1 + rho) / speed - places[3, n]
        for i in range(1, len(frame)):
            times[i, n] = -(frame[i, 0] * x + frame[i, 1] * y + frame[i, 2] * z) / (rho * speed)
        times[-1, n] = (square - along**2) / (rho * (rho + 1 - q * along) * radius * speed)
    for i in range(1, len(times)):
        mean = 0.0
        for n in range(count):
            mean += times[i, n] / count
        for n in range(count):
            times[i, n] -= mean
    for b in range(len(frequencies)):
        g, frequency = out[0, b], frequencies[b]
        for n in range(count):
            g[n] = turn(frequency * times[0, n])
        for i in range(1, len(times)):
            row, slope = out[i, b], times[i]
            for n in range(count):
                rate = np.float32(math.tau * frequency * slope[n])
                row[n] = complex(rate * g[n].imag, -rate * g[n].real)


def _frame(position: Floats) -> Floats:
    """Return u and its derivative by each angle, shape (1 + angles, 3)."""
    theta, phi = position[0], position[1] if len(position) == 3 else 0.0
    st, ct, sp, cp = math.sin(theta), math.cos(theta), math.sin(phi), math.cos(phi)
    rows = [[cp * st, sp, cp * ct], [cp * ct, 0, -cp * st], [-sp * st, cp, -sp * ct]]
    return np.array(rows[: len(position)])
