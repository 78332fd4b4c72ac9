"""The Green's function of a speed that varies with depth alone, for elements in z = 0."""

import math

import numpy as np

from stratapam.kernels.compiled import compiled
from stratapam.model.media import Profile
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Indices, Phasors
from stratapam.propagation.phasors import delayed, turn
from stratapam.propagation.rays import interpolate, look_up, trace


class Stratified:
    """A `Propagation` by rays: g = A exp(-iωT), two-dimensional for a map in (x, z).

    Its table is small, so it is made before any large one, and tells what those would take.

    Attributes:
        reach: The greatest lateral distance from an element to a position within `bounds`.
        unit: The factor on A that keeps it near 1.
        echoes: Whether `kernel` holds more paths than the one that `ray` gives.
    """

    warnings: tuple[str, ...] = ()
    echoes = False

    def __init__(self, problem: Problem, profile: Profile) -> None:
        self.problem, self.profile, self.wavelength = problem, profile, problem.wavelength
        self.elements, self.frequencies = problem.elements, problem.frequencies
        # With a margin, a source just outside the map is fitted where it is.
        margin, top = np.ptp(problem.extent, axis=0) / 4 + 4 * self.wavelength, problem.axes[-1][0]
        self.bounds = problem.padded(margin, min(top, max(top / 2, self.wavelength / 4)))
        offsets = np.abs(self.bounds[:, None, :-1] - problem.lateral).max(axis=(0, 1))
        self.reach = math.hypot(*offsets)
        # Kernels run on past the farthest pixel, to the end of a transform's period.
        farthest = math.hypot(*(1.5 * offsets + 6 * self.wavelength))
        self.table = trace(profile, farthest, tuple(self.bounds[:, -1].tolist()), self.wavelength)
        self.nbytes = self.table.values.nbytes
        self.unit = self.wavelength ** (problem.lateral.shape[1] / 2)
        self._skips = bin_skips(problem)

    def green(self, points: Floats) -> Phasors:
        """Return g from each point, shape (bins, points, elements)."""
        lateral = self.problem.lateral
        distance = np.linalg.norm(points[:, None, : lateral.shape[1]] - lateral, axis=-1)
        time, _, _, amplitude = self.ray(distance, points[:, 2:])
        return delayed(self.frequencies[:, None, None] * time, amplitude)

    def steer(self, position: Floats) -> Phasors:
        """Return g and the derivatives of its phase, with the largest |g| 1."""
        shape = (len(position) + 1, len(self.frequencies), len(self.elements))
        out, work = np.empty(shape, np.complex64), np.empty((9, shape[2]))
        band = (float(self.frequencies[0]), self.problem.spacing, self._skips)
        _steer(*self.table, self.problem.lateral, position, *band, work, out)
        return out

    def gain(self, position: Floats) -> Floats:
        """Return |p|² from a source of 1 Pa at 1 m, shape (bins or 1, elements)."""
        found = self._rays_from(position)
        return self._faded(found, self.frequencies, position[-1:], found[5]) ** 2

    def travel_time(self, position: Floats) -> Floats:
        """Return the seconds that the ray takes to each element."""
        return np.asarray(self._rays_from(position)[0])

    def ray(self, distance: Floats, depth: Floats) -> Floats:
        """Return T, ∂T/∂r, ∂T/∂z and A at lateral distances r, shape (4, *broadcast shape)."""
        found = look_up(self.table, distance, depth)
        found[3] = found[1 + len(self.problem.axes)]
        return found[:4]

    def kernel(self, frequencies: Floats, depths: Floats, distances: Floats) -> Phasors:
        """Return g* in units that keep it near 1, shape (bins, depths, distances)."""
        time, _, _, amplitude = self.ray(distances, depths[:, None])
        return delayed(-frequencies[:, None, None] * time, amplitude * self.unit)

    def magnitude(self, frequencies: Floats, depths: Floats, distances: Floats) -> Floats:
        """Return the size of `kernel` that stands for the band, given its centre frequency."""
        return np.asarray(np.abs(self.kernel(frequencies, depths, distances)))

    def pressure(self, frequencies: Floats, depth: Floats, distance: Floats) -> Floats:
        """Return the pressure from a source of 1 Pa at 1 m, shape (bins or 1, *broadcast shape)."""
        return self._faded(look_up(self.table, distance, depth), frequencies, depth, distance)

    def _rays_from(self, position: Floats) -> Floats:
        """Return the `look_up` to each element, and as row 5 the lateral distances."""
        work = np.empty((8, len(self.elements)))
        _rays_from(*self.table, self.problem.lateral, np.array(position, float), work)
        return work

    def _faded(self, rays: Floats, frequencies: Floats, depth: Floats, distance: Floats) -> Floats:
        """Return `pressure` from the result of `look_up`."""
        amplitude = rays[None, 4 if self.problem.spreading == "spherical" else 3]
        if self.problem.absorption is None:
            return amplitude
        loss = self.problem.absorption.nepers_per_m(frequencies)
        return np.asarray(amplitude * np.exp(-np.multiply.outer(loss, np.hypot(distance, depth))))


def bin_skips(problem: Problem) -> Indices:
    """Return how many bins each frequency lies above the one before."""
    gaps = np.diff(problem.frequencies, prepend=problem.frequencies[0])
    return np.round(gaps / problem.spacing).astype(np.int64)


@compiled
def _rays_from(
    depths: Floats, spacing: float, values: Floats, elements: Floats, position: Floats, work: Floats
) -> None:
    """Write the five rows of `look_up`, the lateral distances, and their parts along x and y."""
    count, lateral = elements.shape
    distance, offsets = work[5], work[6:]
    for n in range(count):
        offsets[0, n] = dx = position[0] - elements[n, 0]
        offsets[1, n] = dy = position[1] - elements[n, 1] if lateral == 2 else 0.0
        distance[n] = dx * dx + dy * dy
    for n in range(count):
        distance[n] = math.sqrt(distance[n]) + 1e-300
    interpolate(depths, spacing, values, float(position[lateral]), distance, work, np.int64(0))


@compiled
def _steer(
    depths: Floats,
    spacing: float,
    values: Floats,
    elements: Floats,
    position: Floats,
    first: float,
    bin_width: float,
    skips: Indices,
    work: Floats,
    out: Phasors,
) -> None:
    count, lateral = elements.shape
    distance, slope = work[5], work[6:]
    _rays_from(depths, spacing, values, elements, position, work)
    for axis in range(lateral):
        for n in range(count):
            slope[axis, n] *= work[1, n] / distance[n]
    for n in range(count):
        slope[lateral, n], work[1, n] = work[2, n], work[2 + lateral, n]
    steer_along(first, bin_width, skips, work, out)


@compiled
def steer_along(first: float, bin_width: float, skips: Indices, work: Floats, out: Phasors) -> None:
    """Fill `out` as `steer` returns it, from T, A and ∇T in rows 0, 1 and 6 on of `work`."""
    lateral, count = len(out) - 2, work.shape[1]
    time, size, real, imaginary, cosine, sine = work[0], work[1], work[2], work[3], work[4], work[5]
    slope = work[6:]
    largest = 1e-300
    for n in range(count):
        largest = max(largest, size[n])
    # Only the phase is differentiated: the fit holds the pattern of sizes apart from the position.
    for axis in range(lateral + 1):
        mean = 0.0
        for n in range(count):
            mean += slope[axis, n] / count
        for n in range(count):
            slope[axis, n] -= mean
    for n in range(count):
        start, step = turn(first * time[n]) * (size[n] / largest), turn(bin_width * time[n])
        real[n], imaginary[n], cosine[n], sine[n] = start.real, start.imag, step.real, step.imag
    frequency = first
    for b in range(len(skips)):
        for _ in range(skips[b]):
            frequency += bin_width
            for n in range(count):
                turned = real[n] * cosine[n] - imaginary[n] * sine[n]
                imaginary[n] = real[n] * sine[n] + imaginary[n] * cosine[n]
                real[n] = turned
        for n in range(count):
            out[0, b, n] = complex(real[n], imaginary[n])
        for axis in range(lateral + 1):
            for n in range(count):
                rate = 2 * math.pi * frequency * slope[axis, n]
                out[axis + 1, b, n] = complex(rate * imaginary[n], -rate * real[n])
