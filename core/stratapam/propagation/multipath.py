"""The Green's function with echoes: g = Σ_paths a exp(-iωT), with a complex for a fluid bed."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled
from stratapam.model import boundaries
from stratapam.model.media import Profile, as_profile
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Indices, Phasors
from stratapam.propagation import images
from stratapam.propagation.ambiguity import Curvature, probe_elements, probe_points
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.phasors import delays, turn
from stratapam.propagation.stratified import bin_skips

Complexes = NDArray[np.complex128]

# Frequencies over which the interference between paths is averaged, to normalise a map.
_AVERAGED_BINS = 8


class Paths(NamedTuple):
    """The direct path and then the echoes, each of shape (paths, points, elements).

    Attributes:
        slope: ∇T at the source, with x, y, z as a first axis.
    """

    time: Floats
    amplitude: Complexes
    slope: Floats

    def terms(self, frequencies: Floats) -> Phasors:
        """Return a exp(-iωT), shape (bins, paths, points, elements)."""
        terms = delays(frequencies, self.time)
        terms *= self.amplitude.astype(np.complex64)
        return terms

    def green(self, frequencies: Floats) -> Phasors:
        """Return their sum, shape (bins, points, elements)."""
        out = np.zeros((len(frequencies), *self.time.shape[1:]), np.complex64)
        for time, amplitude in zip(self.time, self.amplitude, strict=True):
            out += Paths(time, amplitude, self.slope).terms(frequencies)
        return out

    def power(self, frequencies: Floats) -> Floats:
        """Return the mean of |g|² over the band, shape (points, elements)."""
        if len(frequencies) > _AVERAGED_BINS:
            # Steps of the golden ratio never fall in line with an echo's comb.
            share = (np.arange(_AVERAGED_BINS) + 0.5) * (math.sqrt(5) - 1) / 2 % 1
            frequencies = frequencies[(share * len(frequencies)).astype(np.int64)]
        return np.asarray((np.abs(self.green(frequencies)) ** 2).mean(axis=0), np.float64)


class Multipath:
    """A `Propagation` between the problem's boundaries. `travel_time` is the direct path's.

    Args:
        rays: Makes the propagation of one path, for a problem without boundaries.
    """

    def __init__(self, problem: Problem, rays: Callable[[Problem], SinglePath]) -> None:
        self.problem, self.wavelength, self.rays = problem, problem.wavelength, rays
        self.elements, self.frequencies = problem.elements, problem.frequencies
        *lateral, z = problem.axes
        self.sides = boundaries.sides(problem.boundaries, self.elements[:, 2], z)
        inside = images.between(as_profile(problem.medium), self.sides)
        self.speeds = inside.sound_speed[[0, -1]]
        self.images, late = images.chosen(problem, self.sides, inside)

        def path(medium: Profile, depths: Floats) -> SinglePath:
            own = replace(problem, medium=medium, axes=(*lateral, depths), boundaries=())
            uniform = np.ptp(medium.sound_speed) == 0 and not medium.moving
            return _Straight(own) if uniform else rays(own)

        self.direct = path(inside, z)
        self.bounds = self.direct.bounds.copy()
        self.bounds[:, -1] = np.clip(self.bounds[:, -1], *boundaries.limits(self.sides))
        self._paths = [self.direct] + [
            path(images.unfolded(inside, self.sides, image), np.sort(image.z(self.bounds[:, -1])))
            for image in self.images[1:]
        ]
        self.nbytes = sum(path.nbytes for path in self._paths)
        self.warnings = self.direct.warnings + late
        self.travel_time = self.direct.travel_time
        self._all, self._skips = np.arange(len(self.elements)), bin_skips(problem)
        self._mirrors = np.array([[one.sign, one.offset] for one in self.images]).T[..., None]
        self._latest: tuple[bytes, Paths | None] = b"", None

    def paths(
        self, points: Floats, chosen: Indices | None = None, most: int | None = None
    ) -> Paths:
        """Return the `most` strongest paths from `points` (m, 3) to the `chosen` elements.

        The direct one has the amplitude that it has without boundaries. The echoes stand to it as
        those of a real source do, which fade by the problem's `spreading` and `absorption`.
        """
        chosen, some = self._all if chosen is None else chosen, self.images[:most]
        signs, offsets = self._mirrors[:, :most]
        seen = np.repeat(points[None], len(some), axis=0)
        seen[..., 2] = signs * points[:, 2] + offsets
        if isinstance(self.direct, _Straight):
            found = self.direct.trace(seen.reshape(-1, 3), chosen).reshape(6, *seen.shape[:2], -1)
        else:
            traced = zip(self._paths, seen, strict=False)
            found = np.stack([path.trace(at, chosen) for path, at in traced], axis=1)
        found[3] *= signs[..., None]
        lag, slowness = found[0] - found[0, 0], np.sqrt(found[1] ** 2 + found[2] ** 2)
        real = found[5 if self.problem.spreading == "spherical" else 4]
        size = real * (found[2 + len(self.problem.axes), 0] / real[0])
        size *= images.coherent(lag * self.problem.spacing)
        size *= images.excess_loss(self.problem, lag * self.speeds.mean())
        factors = images.coefficients(some, self.sides, self.speeds, slowness)
        return Paths(found[0], size * factors, found[1:4])

    def paths_from(self, position: Floats) -> Paths:
        """Return the paths from one position, without the axis of points, in the map's axes."""
        # A fitted source's paths are asked for again for its leakage, its level and its warnings.
        key, (latest, paths) = position.tobytes(), self._latest
        if paths is None or key != latest:
            x, *y, z = position.tolist()
            time, amplitude, slope = self.paths(np.array([[x, y[0] if y else 0.0, z]]))
            paths = Paths(time[:, 0], amplitude[:, 0], slope[:: 4 - len(position), :, 0])
            self._latest = key, paths
        return paths

    def green(self, points: Floats) -> Phasors:
        """Return g from each point, shape (bins, points, elements)."""
        return self.paths(points).green(self.frequencies)

    def steer(self, position: Floats) -> Phasors:
        """Return g and the derivatives of its paths' phases, with the largest direct path 1."""
        return self.steering(self.paths_from(position))

    def steering(self, paths: Paths) -> Phasors:
        """Return what `steer` does, for the result of `paths_from`."""
        time, amplitude, slope = paths
        slope = np.ascontiguousarray(slope - slope[:, :1].mean(axis=2, keepdims=True))
        amplitude = amplitude / np.abs(amplitude[0]).max()
        out = np.empty((len(slope) + 1, len(self.frequencies), time.shape[1]), np.complex64)
        room, band = np.empty((4, *time.shape)), (float(self.frequencies[0]), self.problem.spacing)
        sums = np.empty((2, time.shape[1]))
        sum_paths(np.ascontiguousarray(time), amplitude, slope, *band, self._skips, room, sums, out)
        return out

    def gain(self, position: Floats) -> Floats:
        """Return |p|² from a source of 1 Pa at 1 m, shape (bins, elements)."""
        paths = self.paths_from(position)
        size = np.abs(paths.amplitude[0])
        echoes = np.abs(self.steering(paths)[0]) * (size.max() / size)
        return np.asarray(self.direct.gain(position) * echoes**2)

    def curvature(self) -> Curvature:
        """Return Λ, taking each path to each element as an element of its own."""
        depths, points = probe_points(self.problem)
        _, amplitude, slope = self.paths(points, probe_elements(self.problem, 32))
        weight = np.abs(amplitude) ** 2
        weight /= weight.sum(axis=(0, 2), keepdims=True)
        slope = slope[:: 4 - len(self.problem.axes)]
        slope = slope - (weight * slope).sum(axis=(1, 3), keepdims=True)
        matrix = np.einsum("ikpn,jkpn->pij", weight * slope, slope)
        matrix *= math.tau**2 * np.mean(self.frequencies**2)
        spans = np.ptp(self.problem.extent, axis=0)
        return Curvature(spans, depths, matrix.reshape(len(depths), -1, *matrix.shape[1:]))


class _Straight(SinglePath):
    """The path through a uniform medium, which needs no table."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, np.ptp(problem.extent, axis=0) / 4 + 4 * problem.wavelength)
        self._speed = float(problem.medium.sound_speed.flat[0])

    def trace(self, points: Floats, chosen: Indices) -> Floats:
        out = np.empty((6, len(points), len(chosen)))
        # As copies, so that the kernel is compiled for one kind of array.
        places = points.astype(float, "C"), self.elements[chosen].T.astype(float, "C")
        _trace_straight(*places, self._speed, float(self.nearest), out)
        return out


@compiled
def _trace_straight(
    points: Floats, elements: Floats, speed: float, nearest: float, out: Floats
) -> None:
    """Write what `trace` returns. `elements` has shape (3, elements)."""
    for m in range(len(points)):
        time, size_2d, size_3d = out[0, m], out[4, m], out[5, m]
        x, y, z = points[m, 0], points[m, 1], points[m, 2]
        for n in range(len(time)):
            dx, dy, dz = x - elements[0, n], y - elements[1, n], z - elements[2, n]
            time[n] = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-100
        for axis in range(3):
            slope, place = out[1 + axis, m], points[m, axis]
            for n in range(len(time)):
                slope[n] = (place - elements[axis, n]) / (time[n] * speed)
        for n in range(len(time)):
            size_3d[n] = 1 / (time[n] if time[n] > nearest else nearest)
            size_2d[n], time[n] = math.sqrt(size_3d[n]), time[n] / speed


@compiled
def sum_paths(
    time: Floats, amplitude: Complexes, slope: Floats, first: float, bin_width: float,
    skips: Indices, room: Floats, sums: Floats, out: Phasors,
) -> None:  # fmt: skip
    """Put Σ_paths a exp(-iωT) in out[0], and in the rest the same with each term times -iω slope.

    Real and imaginary parts are kept apart, so that the loops over elements vectorise.

    Args:
        time, amplitude: Shape (paths, elements).
        first, bin_width, skips: The bins, as in `stratified.steer_along`.
        room, sums: To work in, of shapes (4, paths, elements) and (2, elements).
        out: Shape (1 + axes, bins, elements).
    """
    paths, elements = time.shape
    real, imaginary, frequency = sums[0], sums[1], first
    for k in range(paths):
        x, y, c, s = room[0, k], room[1, k], room[2, k], room[3, k]
        for n in range(elements):
            start, step = turn(first * time[k, n]) * amplitude[k, n], turn(bin_width * time[k, n])
            x[n], y[n], c[n], s[n] = start.real, start.imag, step.real, step.imag
    for b in range(len(skips)):
        for _ in range(skips[b]):
            frequency += bin_width
            for k in range(paths):
                x, y, c, s = room[0, k], room[1, k], room[2, k], room[3, k]
                for n in range(elements):
                    x[n], y[n] = x[n] * c[n] - y[n] * s[n], x[n] * s[n] + y[n] * c[n]
        for row in range(len(out)):
            for n in range(elements):
                real[n], imaginary[n] = 0.0, 0.0
            for k in range(paths):
                x, y, rate = room[0, k], room[1, k], slope[max(row - 1, 0), k]
                for n in range(elements):
                    weight = rate[n] if row else 1.0
                    real[n] += weight * x[n]
                    imaginary[n] += weight * y[n]
            factor = complex(0, -math.tau * frequency) if row else complex(1, 0)
            for n in range(elements):
                out[row, b, n] = complex(real[n], imaginary[n]) * factor
