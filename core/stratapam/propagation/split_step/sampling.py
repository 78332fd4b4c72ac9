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
# A lattice's length is a multiple of this. Its period is then a whole number of pixels, so that an
# FFT reads the field, and a plane's rows fill the vector lanes.
LATTICE_UNIT = {1: 3, 2: 24}
# The next size of plane can have half as many cells again. To avoid it, the absorbing layer may
# shrink to this share of its width.
LEAST_ABSORBER = {1: 1.0, 2: 0.9}
PLANES_PER_WAVELENGTH = 2.0
# The absorbing layer's width, in wavelengths and in Fresnel lengths sqrt(λ z): the greater of the
# two. A line can afford a wide one, which serves waves closer to 90°.
ABSORBER_WAVELENGTHS = {1: 32.0, 2: 7.0}
ABSORBER_FRESNEL = {1: 3.0, 2: 2.0}
# Waves near 90° pass the absorbing layer and wrap around, the weaker the longer the lattice is. A
# small problem can afford this many wavelengths.
LEAST_EXTENT = {1: 120.0, 2: 36.0}
# Sound between the array and the map stays within this many Fresnel lengths of them, unless it is
# turned back from outside. With half as many, a source in the map's corner moved by 0.03 λ.
CORE_FRESNEL = 1.0
# A wave that crosses the layer at θ from the z axis loses ABSORBER_LOSS / tan θ nepers.
ABSORBER_LOSS = 96.0
# The loss rises as a power of the distance into the layer. A low order stops more of the steep
# waves, but reflects those that graze the layer, unless it is this many Fresnel lengths wide.
HIGH_ORDER, LOW_ORDER, WIDE_ABSORBER = 6, 4, 3.5


@dataclass(frozen=True, slots=True)
class UniformAxis:
    """The points (first + i) step. They stay where they are whatever the user's grid."""

    first: int
    size: int
    step: float

    @classmethod
    def around(cls, low: float, high: float, step: float) -> "UniformAxis":
        """Return the points that interpolation anywhere from `low` to `high` needs."""
        first = math.floor(low / step) - TAPS // 2 + 1
        return cls(first, math.floor(high / step) + TAPS // 2 + 1 - first, step)

    @property
    def points(self) -> Floats:
        """The coordinates in metres."""
        return (self.first + np.arange(self.size, dtype=np.float64)) * self.step

    @property
    def wavenumbers(self) -> Floats:
        """The wavenumbers in rad/m, in the FFT's order."""
        return np.asarray(2 * np.pi * fftfreq(self.size, self.step))


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The sampling for one group of neighbouring bins. Axes come in the order x, (y), z.

    Attributes:
        omega: The bins' angular frequencies in rad/s.
        wavelength: The shortest wavelength in the medium.
        speeds: The least and greatest speed that the march can meet.
        lattice: The periodic lateral axes on which the field is marched.
        absorber: The width of the absorbing layer at each end of those axes.
        absorber_order: The exponent with which its loss rises.
        core: The least and greatest lateral position that direct sound passes, shape (2, axes).
        output: The grid on which the field is read. Its z points are planes of the march.
    """

    omega: Floats
    wavelength: float
    speeds: tuple[float, float]
    lattice: tuple[UniformAxis, ...]
    absorber: float
    absorber_order: int
    core: Floats
    output: tuple[UniformAxis, ...]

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
        """The number of points in the output grid."""
        return math.prod(self.output_shape)

    @property
    def output_shape(self) -> tuple[int, ...]:
        """(z, x) or (z, y, x)."""
        return tuple(axis.size for axis in reversed(self.output))

    @property
    def slabs(self) -> int:
        """The number of gaps between planes, from the array to the end of the output grid."""
        return self.output[-1].first + self.output[-1].size - 1

    @cached_property
    def lateral_squared(self) -> Singles:
        """kx² + ky², shape (y, x)."""
        return self._summed([axis.wavenumbers**2 for axis in self.lattice])

    @cached_property
    def damping(self) -> Singles:
        """The absorbing layer's loss in nepers for each metre of z, shape (y, x).

        It starts very gently, since a sudden loss reflects the waves that graze it.
        """
        peak = ABSORBER_LOSS * (self.absorber_order + 1) / (2 * self.absorber)
        ramps = []
        for axis in self.lattice:
            inside = np.minimum(np.arange(axis.size), np.arange(axis.size)[::-1]) * axis.step
            ramps.append(peak * np.maximum(1 - inside / self.absorber, 0) ** self.absorber_order)
        return self._summed(ramps)

    def in_core(self, values: np.ndarray) -> np.ndarray:
        """Return those of `values`, of shape (y or 1, x or 1), that lie in the core."""
        for along, axis, ends in zip((1, 0), self.lattice, self.core.T, strict=False):
            if values.shape[along] > 1:
                values = values.take(range(*np.searchsorted(axis.points, ends)), along)
        return values

    def _summed(self, terms: list[Floats]) -> Singles:
        return np.asarray(reduce(np.add.outer, terms[::-1]), np.float32).reshape(self.shape)


def choose_sampling(
    problem: Problem, frequencies: Floats, bounds: Floats, share: float = 1.0
) -> Sampling:
    """Return the sampling for `frequencies`, within `bounds` of shape (2, axes).

    The absorbing layer takes this `share` of its usual wavelengths.
    """
    low = np.minimum(bounds[0, :-1], problem.lateral.min(axis=0))
    high = np.maximum(bounds[1, :-1], problem.lateral.max(axis=0))
    slowest, fastest = speed_range(problem.medium, low, high, bounds[1, -1])
    at_array, _ = speed_range(problem.medium, low, high, 0.0)
    # A pocket of gas passes no sound, and must not set the sampling of everything else.
    wavelength = max(slowest, at_array / 2) / frequencies[-1]
    longest = at_array / frequencies[0]
    fresnel = math.sqrt(longest * bounds[1, -1])
    absorber = max(
        share * ABSORBER_WAVELENGTHS[len(low)] * longest,
        ABSORBER_FRESNEL[len(low)] * fresnel,
        (share * LEAST_EXTENT[len(low)] * longest - float((high - low).max())) / 2,
    )
    step = wavelength / SAMPLES_PER_WAVELENGTH[len(low)]
    pixel = wavelength / PIXELS_PER_WAVELENGTH
    planes = UniformAxis.around(bounds[0, -1], bounds[1, -1], wavelength / PLANES_PER_WAVELENGTH)
    if planes.first < 0:
        planes = UniformAxis(0, max(planes.size + planes.first, TAPS), planes.step)
    least = LEAST_ABSORBER[len(low)] * absorber
    lattice = tuple(
        _periodic(a - least, b + least, step, LATTICE_UNIT[len(low)])
        for a, b in zip(low, high, strict=True)
    )
    spare = np.array([(axis.size - 1) * step for axis in lattice]) - (high - low)
    absorber = min(absorber, float(spare.min()) / 2)
    return Sampling(
        omega=2 * np.pi * frequencies,
        wavelength=wavelength,
        speeds=(slowest, fastest),
        lattice=lattice,
        absorber=absorber,
        absorber_order=LOW_ORDER if absorber > WIDE_ABSORBER * fresnel else HIGH_ORDER,
        core=np.array([low - CORE_FRESNEL * fresnel, high + CORE_FRESNEL * fresnel]),
        output=(*(UniformAxis.around(a, b, pixel) for a, b in bounds[:, :-1].T), planes),
    )


def _periodic(low: float, high: float, step: float, unit: int) -> UniformAxis:
    needed = math.ceil((math.ceil((high - low) / step) + 1) / unit)
    # Lengths past this are refused for their memory, so their factors do not matter.
    size = unit * (next_fast_len(needed, real=True) if needed < 2**31 else needed)
    return UniformAxis(round((low + high) / (2 * step) - (size - 1) / 2), size, step)
