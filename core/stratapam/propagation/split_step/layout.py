"""Where the field is sampled. Sizes are known before anything is allocated."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.fft import fftfreq, next_fast_len

from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Singles
from stratapam.propagation.interpolation import TAPS
from stratapam.propagation.split_step.medium import speed_range

# Samples for each wavelength across the array, for a line and for a plane. Propagating waves need
# 2; the rest is room for what the medium scatters past them.
SAMPLES_PER_WAVELENGTH = {1: 3.0, 2: 2.4}
# Intensity holds twice the wavenumbers that pressure does, and is interpolated.
PIXELS_PER_WAVELENGTH = 5.0
PLANES_PER_WAVELENGTH = 2.0
# The absorbing rim, in wavelengths and in Fresnel lengths sqrt(λ z): the wider of the two. A line
# can afford a wide one, which serves waves closer to 90°.
RIM_WAVELENGTHS = {1: 32.0, 2: 7.0}
RIM_FRESNEL = {1: 3.0, 2: 2.0}
# Waves near 90° slip through the rim and come round again, the weaker the longer the lattice is. A
# small problem can afford this many wavelengths.
LEAST_EXTENT = {1: 120.0, 2: 36.0}
# A wave that crosses the rim at θ from the z axis loses RIM_LOSS / tan θ nepers.
RIM_LOSS = 96.0
# The loss rises as a power of the way into the rim. A low one stops more of the steep waves, but
# reflects those that graze it, unless the rim is this many Fresnel lengths wide.
GENTLE, FIRM, ROOMY = 6, 4, 3.5


@dataclass(frozen=True, slots=True)
class Axis:
    """The points (first + i) step. They stay where they are whatever the user's grid."""

    first: int
    size: int
    step: float

    @classmethod
    def around(cls, low: float, high: float, step: float) -> "Axis":
        """Return the points that interpolation anywhere from `low` to `high` needs."""
        first = math.floor(low / step) - TAPS // 2 + 1
        return cls(first, math.floor(high / step) + TAPS // 2 + 1 - first, step)

    @property
    def points(self) -> Floats:
        """Metres."""
        return (self.first + np.arange(self.size, dtype=np.float64)) * self.step

    @property
    def wavenumbers(self) -> Floats:
        """Radians a metre, in the FFT's order."""
        return np.asarray(2 * np.pi * fftfreq(self.size, self.step))


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The sampling for one group of neighbouring bins. Axes come in the order x, (y), z.

    Attributes:
        omega: The bins, in radians a second.
        wavelength: The shortest one in the medium.
        speeds: The least and greatest speed that the march can meet.
        lattice: The periodic lateral axes on which the field is marched.
        rim: The width of the absorbing rim at each end of those axes.
        rim_power: The power law by which its loss rises.
        canvas: The pixels at which the field is read. Its z points are planes of the march.
    """

    omega: Floats
    wavelength: float
    speeds: tuple[float, float]
    lattice: tuple[Axis, ...]
    rim: float
    rim_power: int
    canvas: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, int]:
        """(y, x) of the lattice; a line array has one y."""
        return (self.lattice[1].size if len(self.lattice) > 1 else 1, self.lattice[0].size)

    @property
    def cells(self) -> int:
        """The number of points in the lattice."""
        return math.prod(self.shape)

    @property
    def pixels(self) -> int:
        """The number of points in the canvas."""
        return math.prod(self.canvas_shape)

    @property
    def canvas_shape(self) -> tuple[int, ...]:
        """(z, x) or (z, y, x)."""
        return tuple(axis.size for axis in reversed(self.canvas))

    @property
    def slabs(self) -> int:
        """The number of gaps between planes, from the array to the end of the canvas."""
        return self.canvas[-1].first + self.canvas[-1].size - 1

    @cached_property
    def lateral_squared(self) -> Singles:
        """kx² + ky², shape (y, x)."""
        return self._summed([axis.wavenumbers**2 for axis in self.lattice])

    @cached_property
    def damping(self) -> Singles:
        """The rim's loss in nepers for each metre of z, shape (y, x).

        It starts very gently, since a sudden loss reflects the waves that graze it.
        """
        peak = RIM_LOSS * (self.rim_power + 1) / (2 * self.rim)
        ramps = []
        for axis in self.lattice:
            inside = np.minimum(np.arange(axis.size), np.arange(axis.size)[::-1]) * axis.step
            ramps.append(peak * np.maximum(1 - inside / self.rim, 0) ** self.rim_power)
        return self._summed(ramps)

    def _summed(self, terms: list[Floats]) -> Singles:
        return np.asarray(reduce(np.add.outer, terms[::-1]), np.float32).reshape(self.shape)


def lay_out(problem: Problem, frequencies: Floats, bounds: Floats) -> Layout:
    """Return the sampling for `frequencies`, within `bounds` of shape (2, axes)."""
    low = np.minimum(bounds[0, :-1], problem.lateral.min(axis=0))
    high = np.maximum(bounds[1, :-1], problem.lateral.max(axis=0))
    slowest, fastest = speed_range(problem.medium, low, high, bounds[1, -1])
    at_array, _ = speed_range(problem.medium, low, high, 0.0)
    # A pocket of gas passes no sound, and must not set the sampling of everything else.
    wavelength = max(slowest, at_array / 2) / frequencies[-1]
    longest = at_array / frequencies[0]
    fresnel = math.sqrt(longest * bounds[1, -1])
    rim = max(
        RIM_WAVELENGTHS[len(low)] * longest,
        RIM_FRESNEL[len(low)] * fresnel,
        (LEAST_EXTENT[len(low)] * longest - float((high - low).max())) / 2,
    )
    step = wavelength / SAMPLES_PER_WAVELENGTH[len(low)]
    pixel = wavelength / PIXELS_PER_WAVELENGTH
    planes = Axis.around(bounds[0, -1], bounds[1, -1], wavelength / PLANES_PER_WAVELENGTH)
    if planes.first < 0:
        planes = Axis(0, max(planes.size + planes.first, TAPS), planes.step)
    return Layout(
        omega=2 * np.pi * frequencies,
        wavelength=wavelength,
        speeds=(slowest, fastest),
        lattice=tuple(_periodic(a - rim, b + rim, step) for a, b in zip(low, high, strict=True)),
        rim=rim,
        rim_power=FIRM if rim > ROOMY * fresnel else GENTLE,
        canvas=(*(Axis.around(a, b, pixel) for a, b in bounds[:, :-1].T), planes),
    )


def _periodic(low: float, high: float, step: float) -> Axis:
    needed = math.ceil((high - low) / step) + 1
    # Lengths past this are refused for their memory, so their factors do not matter.
    size = next_fast_len(needed, real=True) if needed < 2**31 else needed
    return Axis(round((low + high) / (2 * step) - (size - 1) / 2), size, step)
