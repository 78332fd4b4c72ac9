"""What an array records from point sources."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft

from stratapam.errors import LimitError
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.media import Profile
from stratapam.model.types import Floats, Singles
from stratapam.simulation.closed_forms import Complex, Spreading, gradient_field, uniform_field
from stratapam.simulation.rays import ray_field, scattered_ray_field
from stratapam.simulation.wavenumber import layered_field, two_sided_field

Model = Literal["wave", "ray"]

MAX_VALUES = 2**28
"""Most samples x channels in one block: 1 GiB."""

_CACHED_FIELDS, _CACHED_VALUES = 64, 2**16  # 64 MiB at most, for each of two solvers
_FWHM_SIGMAS = 2 * np.sqrt(2 * np.log(2))
_PULSE_EXTENT = 4.5  # standard deviations, where a Gaussian is 88 dB down


@dataclass(frozen=True, slots=True, kw_only=True)
class PointSource:
    """A tone or a pulse from one place.

    Attributes:
        x, y, z: Position in metres.
        frequency: Hz.
        amplitude: Peak pressure in Pa, referred to 1 m.
        bandwidth: 0 for a tone. Otherwise each block holds one Gaussian pulse, whose spectrum is
            this fraction of `frequency` wide at -6 dB.
    """

    x: float
    z: float
    frequency: float
    y: float = 0.0
    amplitude: float = 1.0
    bandwidth: float = 0.0

    def __post_init__(self) -> None:
        checks.number("x", self.x, "metres")
        checks.number("y", self.y, "metres")
        checks.number("z", self.z, "metres")
        checks.positive("frequency", self.frequency, "Hz")
        checks.number("amplitude", self.amplitude, "Pa")
        if not 0 <= checks.number("bandwidth", self.bandwidth, "") <= 2:
            raise checks.refuse("bandwidth", self.bandwidth, "a fraction of the frequency, 0 to 2")


def simulate(
    array: Array,
    medium: Profile,
    sources: Sequence[PointSource],
    *,
    sample_rate: float,
    samples: int,
    start: int = 0,
    noise: float = 0.0,
    seed: int = 0,
    spreading: Spreading = "spherical",
    model: Model = "wave",
) -> Singles:
    """Return the pressure in Pa at the array, as (samples, channels).

    The data has the faults that the array's `channels`, `gain` and `delay` would correct.

    Args:
        start: Index of the first sample. Tones run on from block to block, and each start has
            noise of its own.
        noise: RMS of added Gaussian white noise, over the peak of the clean block (1 Pa if silent).
        spreading: "spherical" for point sources, "cylindrical" for line sources along y.
        model: "wave" solves the wave equation, and caches the field of recent positions.
            "ray" follows only the direct ray, and is quick enough for a moving source.
    """
    if not isinstance(medium, Profile):
        raise checks.refuse("medium", type(medium).__name__, "a Profile")
    checks.choice("spreading", spreading, ("spherical", "cylindrical"))
    checks.choice("model", model, ("wave", "ray"))
    rate = checks.positive("sample_rate", sample_rate, "Hz")
    samples, start = checks.count("samples", samples, 1, MAX_VALUES), _index("start", start)
    if checks.number("noise", noise, "") < 0:
        raise checks.refuse("noise", noise, "0 or more")
    columns = column_count(array)
    if samples * columns > MAX_VALUES:
        raise LimitError(f"samples: got {samples} x {columns}; give at most {MAX_VALUES} values")

    block = np.zeros((samples, columns), np.float32)
    for source in sources:
        if source.frequency >= rate / 2:
            raise checks.refuse("frequency", source.frequency, f"less than {rate / 2:g} Hz")
        frequencies, weights = _spectrum(source, rate, samples)
        place = np.array([source.x, source.y, source.z])
        field = point_field(array, medium, place, frequencies, spreading, model)
        phasors = apply_wiring(array, frequencies, field) * weights[:, np.newaxis]
        if source.bandwidth:
            block += _pulse(phasors, frequencies, travel_time(array, medium, place), rate, samples)
        else:
            block += _tone(phasors[0], source.frequency / rate, start, samples)
    if noise:
        generator = np.random.default_rng([_index("seed", seed), start])
        level = np.float32(noise * (np.abs(block).max() or 1.0))
        block += level * generator.standard_normal(block.shape, np.float32)
    return block


def _index(name: str, value: int) -> int:
    return checks.count(name, value, 0, 2**53)


def column_count(array: Array) -> int:
    """Return the number of data columns that the array describes."""
    described = [len(values) for values in (array.gain, array.delay) if values is not None]
    return max([int(array.columns.max()) + 1, *described])


def travel_time(array: Array, profile: Profile, place: Floats) -> float:
    """Return roughly the mean time in seconds from (x, y, z) to the elements, on straight paths."""
    slowness = np.mean(1 / profile.at(np.linspace(array.z.mean(), place[2], 64)))
    return float(np.linalg.norm(array.points - place, axis=1).mean() * slowness)


def point_field(
    array: Array,
    profile: Profile,
    place: Floats,
    frequencies: Floats,
    spreading: Spreading,
    model: Model,
) -> Complex:
    """Return the field of a unit source at (x, y, z), as (frequencies, elements)."""
    if profile.moving:
        raise checks.refuse("flow", profile.flow, "a still medium: the simulator has no flow")
    if array.dimensions < 3 and place[2] <= 0:
        raise checks.refuse("z", place[2], "a place in front of the array, which is at z = 0")
    ranges, depths = np.hypot(*(array.points - place).T[:2]), array.z - place[2]
    if not np.hypot(ranges, depths).all():
        raise checks.refuse("source", place, "a place where there is no element")
    if array.z.any() or place[2] <= 0:
        seen = profile.seen_from(place[2])
        return _field_around(seen, frequencies, ranges, depths, spreading, model)
    return _field(profile, frequencies, ranges, place[2], spreading, model)


def _spectrum(source: PointSource, rate: float, samples: int) -> tuple[Floats, Floats]:
    """Return the source's frequencies and their amplitudes, which sum to its peak."""
    if not source.bandwidth:
        return np.array([float(source.frequency)]), np.array([float(source.amplitude)])
    bins = np.arange(1, (samples + 1) // 2) * rate / samples
    offset = (bins - source.frequency) * _FWHM_SIGMAS / (source.bandwidth * source.frequency)
    in_band = np.abs(offset) < _PULSE_EXTENT
    if not in_band.any():
        remedy = f"a pulse that fits in {samples} samples, or 0 for a tone"
        raise checks.refuse("bandwidth", source.bandwidth, remedy)
    shape = np.exp(-0.5 * offset[in_band] ** 2)
    return bins[in_band], source.amplitude * shape / shape.sum()


def _field(
    profile: Profile,
    frequencies: Floats,
    ranges: Floats,
    depth: float,
    spreading: Spreading,
    model: Model,
) -> Complex:
    """Return the field as (frequencies, ranges), from a closed form wherever there is one."""
    speed = profile.sound_speed
    if np.ptp(speed) == 0:
        return uniform_field(speed[0], frequencies, ranges, depth, spreading)
    if model == "ray":
        return ray_field(profile, frequencies, ranges, depth, spreading)
    if spreading == "spherical" and (gradient := _gradient(profile, 0, depth)):
        return gradient_field(float(profile.at(0.0)), gradient, frequencies, ranges, depth)
    small = len(frequencies) * len(ranges) <= _CACHED_VALUES
    solve = _solve if small else _solve.__wrapped__
    return solve(profile, frequencies.tobytes(), ranges.tobytes(), depth, spreading)


@functools.lru_cache(maxsize=_CACHED_FIELDS)
def _solve(
    profile: Profile, frequencies: bytes, ranges: bytes, depth: float, spreading: Spreading
) -> Complex:
    arrays = np.frombuffer(frequencies), np.frombuffer(ranges), np.array([float(depth)])
    return np.asarray(layered_field(profile, *arrays, spreading)[0])


def _field_around(
    profile: Profile, frequencies: Floats, ranges: Floats, depths: Floats, spreading: Spreading,
    model: Model,
) -> Complex:  # fmt: skip
    """As `_field`, for a source at z = 0 and elements at any `depths`."""
    if np.ptp(profile.sound_speed) == 0:
        return uniform_field(profile.sound_speed[0], frequencies, ranges, -depths, spreading)
    span = min(depths.min(), 0), max(depths.max(), 0)
    if spreading == "spherical" and (gradient := _gradient(profile, *span)):
        return gradient_field(profile.at(depths), gradient, frequencies, ranges, -depths)
    if model == "ray":
        return scattered_ray_field(profile, frequencies, ranges, depths, spreading)
    solve = _solve_around
    if len(frequencies) * len(ranges) > _CACHED_VALUES:
        solve = _solve_around.__wrapped__  # type: ignore[assignment]
    return solve(profile, frequencies.tobytes(), ranges.tobytes(), depths.tobytes(), spreading)


@functools.lru_cache(maxsize=_CACHED_FIELDS)
def _solve_around(
    profile: Profile, frequencies: bytes, ranges: bytes, depths: bytes, spreading: Spreading
) -> Complex:
    arrays = np.frombuffer(frequencies), np.frombuffer(ranges), np.frombuffer(depths)
    return two_sided_field(profile, *arrays, spreading)


def _gradient(profile: Profile, top: float, bottom: float) -> float:
    """Return dc/dz if the profile is one straight line that spans these depths, or else 0."""
    z, speed = profile.z, profile.sound_speed
    if z[0] > top or z[-1] < bottom or z[0] == z[-1]:
        return 0.0
    gradient = float((speed[-1] - speed[0]) / (z[-1] - z[0]))
    return gradient * np.allclose(speed, speed[0] + gradient * (z - z[0]), rtol=1e-12, atol=0)


def apply_wiring(array: Array, frequencies: Floats, field: Complex) -> Complex:
    """Move each element's field to its data column, with that column's gain and lag."""
    wired = np.zeros((len(frequencies), column_count(array)), complex)
    wired[:, array.columns] = field
    if array.gain is not None:
        wired /= np.where(array.gain == 0, np.inf, array.gain)
    if array.delay is not None:
        wired *= np.exp(-2j * np.pi * np.outer(frequencies, array.delay))
    return wired


def _tone(phasors: Complex, cycles: float, start: int, samples: int) -> Singles:
    phase = 2 * np.pi * (cycles * start % 1 + cycles * np.arange(samples))
    waves = np.column_stack([np.cos(phase), -np.sin(phase)]).astype(np.float32)
    return waves @ np.stack([phasors.real, phasors.imag]).astype(np.float32)


def _pulse(
    phasors: Complex, frequencies: Floats, delay: float, rate: float, samples: int
) -> Singles:
    """Return a block, periodic in time, whose pulse arrives around its middle."""
    timing = np.exp(-2j * np.pi * frequencies * (samples / rate / 2 - delay))
    spectrum = np.zeros((samples // 2 + 1, phasors.shape[1]), np.complex64)
    bins = np.rint(frequencies * samples / rate).astype(int)
    spectrum[bins] = phasors * timing[:, np.newaxis] / 2
    return np.asarray(scipy.fft.irfft(spectrum, samples, axis=0, norm="forward"))
