"""How sound reaches the array: from points, from far away, from all around, and through a wall."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from stratapam.errors import LimitError
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.types import Floats
from stratapam.simulation.acquisition import Acquisition
from stratapam.simulation.recording import point_field, travel_time
from stratapam.simulation.signals import Burst, Noise, Signal, circular_normal

MAX_CORRELATED = 4096
"""Most elements for `Ambient` and `wall_delays`, which factor a matrix of that size squared."""


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Emitters:
    """One point or many, each of which emits its own draw of `signal`, referred to 1 m.

    Many that emit `Noise` are a cloud, whose powers add. Many that emit `Tones` are a cluster,
    whose waves interfere.

    Args:
        positions: (x, y, z) in metres, or rows of them.
    """

    positions: Floats
    signal: Signal

    def __init__(self, positions: ArrayLike, signal: Signal) -> None:
        rows = np.atleast_2d(checks.floats("positions", positions, "metres"))
        if rows.shape[1:] != (3,) or not rows.size:
            raise checks.refuse("positions", positions, "(x, y, z), or rows of them")
        checks.settle(self, positions=rows, signal=signal)

    def pressure(self, acquisition: Acquisition, start: int, random: np.random.Generator) -> Floats:
        """See `Sound`."""
        array, medium = acquisition.array, acquisition.medium
        time = acquisition.time_base(start, float(np.linalg.norm(np.ptp(self.positions, axis=0))))
        total = np.zeros((), complex)
        for position in self.positions:
            frequencies, phasors = self.signal.components(time, random)
            offsets = position - array.points
            distances = np.linalg.norm(offsets, axis=1, keepdims=True)
            if not distances.all():
                raise checks.refuse("positions", position, "a place where there is no element")
            field = point_field(
                array, medium, position, frequencies, acquisition.spreading, acquisition.model
            )
            response = acquisition.directivity(frequencies, offsets / distances)
            total = total + field * (response * phasors[:, np.newaxis])
        if isinstance(self.signal, Burst):
            delay = np.mean([travel_time(array, medium, place) for place in self.positions])
            total = total * np.exp(2j * np.pi * frequencies * delay)[:, np.newaxis]
        return acquisition.receive(time, frequencies, total)


@dataclass(frozen=True, slots=True)
class PlaneWave:
    """A far arrival, p = s(t + u·r / c), with r from the array's centre and c the speed there.

    Attributes:
        polar_deg, azimuth_deg: The direction u whence it comes: the angle from +z, and that
            clockwise from +y toward +x.
    """

    signal: Signal
    polar_deg: float = 0.0
    azimuth_deg: float = 90.0

    def __post_init__(self) -> None:
        checks.number("polar_deg", self.polar_deg, "degrees")
        checks.number("azimuth_deg", self.azimuth_deg, "degrees")

    def pressure(self, acquisition: Acquisition, start: int, random: np.random.Generator) -> Floats:
        """See `Sound`."""
        polar, azimuth = np.radians([self.polar_deg, self.azimuth_deg])
        toward = np.r_[np.sin(polar) * np.array([np.sin(azimuth), np.cos(azimuth)]), np.cos(polar)]
        points, time = acquisition.array.points, acquisition.time_base(start)
        lead = (points - points.mean(axis=0)) @ toward / acquisition.sound_speed
        frequencies, phasors = self.signal.components(time, random)
        field = phasors[:, np.newaxis] * np.exp(2j * np.pi * np.outer(frequencies, lead))
        field *= acquisition.directivity(frequencies, toward[np.newaxis])
        return acquisition.receive(time, frequencies, field)


@dataclass(frozen=True, slots=True)
class Ambient:
    """Noise from all directions alike, whose coherence over a distance d is sin(kd) / kd.

    `noise` is what each element hears. The elements' directivity is left out.
    """

    noise: Noise

    def __post_init__(self) -> None:
        if not isinstance(self.noise, Noise):
            raise checks.refuse("noise", self.noise, "a Noise")

    def pressure(self, acquisition: Acquisition, start: int, random: np.random.Generator) -> Floats:
        """See `Sound`."""
        time, distances = acquisition.time_base(start), _distances(acquisition.array)
        frequencies, _ = self.noise.components(time, random)
        field = circular_normal(random, len(frequencies), len(distances))
        for row, frequency in zip(field, frequencies, strict=True):
            row[:] = _factor(np.sinc(2 * frequency / acquisition.sound_speed * distances)) @ row
        field *= self.noise.rms * np.sqrt(2 / len(frequencies))
        return acquisition.receive(time, frequencies, field)


def wall_delays(array: Array, *, rms: float, length: float, seed: int = 0) -> Floats:
    """Return a body wall's delay in seconds for each element, to give as an `Array`'s `delay`.

    The wall is a thin screen at the array's face. Its delays are a Gaussian process, with
    covariance rms² exp(-d² / 2 length²) between elements d metres apart.
    """
    rms, length = (
        checks.positive("rms", rms, "seconds"),
        checks.positive("length", length, "metres"),
    )
    random = np.random.default_rng(checks.count("seed", seed, 0, 2**53))
    correlation = np.exp(-0.5 * (_distances(array) / length) ** 2)
    return np.asarray(rms * _factor(correlation) @ random.standard_normal(array.elements))


def _distances(array: Array) -> Floats:
    if array.elements > MAX_CORRELATED:
        raise LimitError(f"array: got {array.elements} elements; give at most {MAX_CORRELATED}")
    return np.asarray(cdist(array.points, array.points))


def _factor(correlation: Floats) -> Floats:
    """Return L with L Lᵀ = `correlation`. A white part 90 dB down keeps it positive definite."""
    return np.asarray(np.linalg.cholesky(correlation + 1e-9 * np.eye(len(correlation))))
