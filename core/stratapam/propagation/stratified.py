"""The Green's function from a point to the elements, as a kernel, a steering vector and a level."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stratapam.kernels.compiled import compiled, helper
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Phasors
from stratapam.propagation.rays import Rays, interpolate, look_up, row_at


@dataclass(frozen=True, eq=False)
class Green:
    """g = A exp(-iωT), two-dimensional for a line array and three-dimensional for a planar one."""

    problem: Problem
    rays: Rays

    def travel(self, distance: Floats, depth: Floats) -> Floats:
        """Return T, ∂T/∂r, ∂T/∂z and A, shape (4, *broadcast shape)."""
        found = look_up(self.rays, distance, depth)
        found[3] = found[2 + self.problem.elements.shape[1]]
        return found[:4]

    def kernel(self, frequencies: Floats, depths: Floats, distances: Floats) -> Phasors:
        """Return g* in units that keep it near 1, shape (bins, depths, distances)."""
        time, _, _, amplitude = self.travel(distances, depths[:, None])
        unit = self.problem.wavelength ** (self.problem.elements.shape[1] / 2)
        return phasors(frequencies[:, None, None] * time, amplitude * unit)

    def pressure(self, frequencies: Floats, depth: Floats, distance: Floats) -> Floats:
        """Return the pressure from a source of 1 Pa at 1 m, shape (bins or 1, *broadcast shape)."""
        spherical = self.problem.spreading == "spherical"
        amplitude = look_up(self.rays, distance, depth)[None, 4 if spherical else 3]
        if self.problem.absorption is None:
            return amplitude
        loss = self.problem.absorption.nepers_per_m(frequencies)
        return np.asarray(amplitude * np.exp(-np.multiply.outer(loss, np.hypot(distance, depth))))

    def gain(self, position: Floats) -> Floats:
        """See `Engine.gain`."""
        offsets = self._elements - position[:-1]
        distance = np.sqrt(np.einsum("ni,ni->n", offsets, offsets))
        return self.pressure(self.problem.frequencies, position[-1:], distance) ** 2

    def steer(self, position: Floats) -> Phasors:
        """See `Engine.steer`."""
        problem = self.problem
        shape = (len(position) + 1, len(problem.frequencies), len(problem.elements))
        out = np.empty(shape, np.complex64)
        band = (float(problem.frequencies[0]), problem.spacing, self._skips)
        _steer(*self.rays, self._elements, position, *band, np.empty((9, shape[2])), out)
        return out

    @cached_property
    def _elements(self) -> Floats:
        return np.array(self.problem.elements, order="C")

    @cached_property
    def _skips(self) -> NDArray[np.int64]:
        """How many bins each frequency lies above the one before."""
        gaps = np.diff(self.problem.frequencies, prepend=self.problem.frequencies[0])
        return np.round(gaps / self.problem.spacing).astype(np.int64)


def phasors(cycles: Floats, amplitude: Floats) -> Phasors:
    """Return amplitude exp(2πi cycles), dropping whole cycles before leaving double precision."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, np.complex64)
    size = amplitude.astype(np.float32)
    np.multiply(np.cos(angle), size, out=out.real)
    np.multiply(np.sin(angle), size, out=out.imag)
    return out


@helper
def _turn(cycles: float) -> complex:
    """Return exp(-2πi cycles) to 1e-9, by series that vectorise as the library's sine does not."""
    x = (math.floor(cycles + 0.5) - cycles) * (math.pi / 2)
    s = x * x
    cosine = 1 - s / 2 * (1 - s / 12 * (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132)))))
    sine = x * (1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110)))))
    quarter = complex(cosine, sine)
    half = quarter * quarter
    return half * half


@compiled
def _steer(
    depths: Floats,
    spacing: float,
    values: Floats,
    elements: Floats,
    position: Floats,
    first: float,
    bin_width: float,
    skips: NDArray[np.int64],
    work: Floats,
    out: Phasors,
) -> None:
    count, lateral = elements.shape
    z = float(max(position[lateral], depths[0]))
    row = row_at(depths, z)
    time, size, real, imaginary, cosine, sine = work[0], work[1], work[2], work[3], work[4], work[5]
    slope = work[6:]
    largest = 1e-300
    for n in range(count):
        dx = position[0] - elements[n, 0]
        dy = position[1] - elements[n, 1] if lateral == 2 else 0.0
        r = math.sqrt(dx * dx + dy * dy) + 1e-300
        time[n], by_r, by_z, flat, solid = interpolate(depths, spacing, values, row, r, z)
        size[n] = solid if lateral == 2 else flat
        largest = max(largest, size[n])
        slope[0, n], slope[1, n] = by_r * dx / r, by_r * dy / r
        slope[lateral, n] = by_z
    # Only the phase is differentiated: the fit holds the pattern of sizes apart from the position.
    for axis in range(lateral + 1):
        mean = 0.0
        for n in range(count):
            mean += slope[axis, n] / count
        for n in range(count):
            slope[axis, n] -= mean
    for n in range(count):
        start, step = _turn(first * time[n]) * (size[n] / largest), _turn(bin_width * time[n])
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
