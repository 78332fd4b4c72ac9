"""An array in a medium, which records any mixture of sounds and interference."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from stratapam.errors import LimitError
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.simulation.closed_forms import Complex, Spreading
from stratapam.simulation.recording import MAX_VALUES, Model, apply_wiring, column_count
from stratapam.simulation.signals import TimeBase


class Sound(Protocol):
    """Anything that adds to a recording."""

    def pressure(
        self, acquisition: "Acquisition", start: int, random: np.random.Generator
    ) -> Floats:
        """Return what it adds in Pa, as (samples, channels), in the block from sample `start`."""


@dataclass(frozen=True, slots=True)
class Acquisition:
    """What records, and through what.

    Sound arrives with the faults that the array's `channels`, `gain` and `delay` would correct. So
    a reversed channel is a gain of -1, and a wall at the array's face is a `delay`.

    Attributes:
        spreading, model: As for `simulate`.
        element_width: Metres along x. With 0 the elements hear all directions alike; otherwise
            they are strips in a soft baffle that face along z.

    >>> import stratapam as sp
    >>> from stratapam import simulation as sim
    >>> probe = sp.Array.linear(32, 0.3e-3)
    >>> walled = sp.Array(probe.positions, delay=sim.wall_delays(probe, rms=50e-9, length=3e-3))
    >>> rig = sim.Acquisition(walled, sp.Profile.constant(1540), sample_rate=16e6, samples=2048)
    >>> emission = [sim.Tones(frequency=1e6, amplitudes=(50, 10, 3)), sim.Noise(rms=2)]
    >>> pulse = sim.Burst(emission, on=10e-6, off=100e-6, ramp=3e-6)
    >>> bubbles = sim.Emitters([(0, 0, 0.04), (0.001, 0, 0.042)], pulse)
    >>> rig.record([bubbles, sim.SensorNoise(rms=20)], seed=1).shape
    (2048, 32)
    """

    array: Array
    medium: Profile
    _: KW_ONLY
    sample_rate: float
    samples: int
    spreading: Spreading = "spherical"
    model: Model = "wave"
    element_width: float = 0.0

    def __post_init__(self) -> None:
        checks.instance("array", self.array, Array)
        checks.instance("medium", self.medium, Profile)
        checks.positive("sample_rate", self.sample_rate, "Hz")
        checks.settle(self, samples=checks.count("samples", self.samples, 4, MAX_VALUES))
        checks.choice("spreading", self.spreading, ("spherical", "cylindrical"))
        checks.choice("model", self.model, ("wave", "ray"))
        if checks.number("element_width", self.element_width, "metres") < 0:
            raise checks.refuse("element_width", self.element_width, "0 or more metres")
        self.time_base(0)

    @property
    def channels(self) -> int:
        """The number of data columns."""
        return column_count(self.array)

    @property
    def sound_speed(self) -> float:
        """The speed in m/s at the elements' mean z."""
        return float(self.medium.at(self.array.z.mean()))

    def record(self, sounds: Iterable[Sound], *, start: int = 0, seed: int = 0) -> Floats:
        """Return the sum of `sounds` in Pa, as (samples, channels).

        What is random in a sound follows from `seed`, `start` and its place in the list, so a sound
        added at the end leaves the others as they were.
        """
        key = [checks.count("seed", seed, 0, 2**53), checks.count("start", start, 0, 2**53)]
        block = np.zeros((self.samples, self.channels))
        for index, sound in enumerate(sounds):
            if not hasattr(sound, "pressure"):
                raise checks.refuse("sounds", sound, "sounds such as Emitters(positions, signal)")
            block += sound.pressure(self, key[1], np.random.default_rng([*key, index]))
        return block

    def time_base(self, start: int, extent: float = 0.0) -> TimeBase:
        """Return a period that has room for the delays across the array and `extent` metres."""
        path = np.linalg.norm(np.ptp(self.array.points, axis=0)) + extent
        lag = 0.0 if self.array.delay is None else np.abs(self.array.delay).max()
        spread = (path / self.medium.sound_speed.min() + lag) * self.sample_rate
        period = self.samples + int(max(spread, self.samples / 8)) + 1
        if period * self.channels > MAX_VALUES:
            raise LimitError(
                f"samples: got {period} x {self.channels}, with the delays across the array and "
                f"the sources; give at most {MAX_VALUES} values"
            )
        return TimeBase(
            self.sample_rate, self.samples, start, scipy.fft.next_fast_len(period, True)
        )

    def directivity(self, frequencies: Floats, toward: Floats) -> Floats | float:
        """Return D = sinc(w f u_x / c) u_z for unit vectors u, (n, 3), as (frequencies, n)."""
        if not self.element_width:
            return 1.0
        widths = self.element_width * frequencies / self.sound_speed
        return np.asarray(np.sinc(np.outer(widths, toward[:, 0])) * toward[:, 2].clip(0))

    def receive(self, time: TimeBase, frequencies: Floats, field: Complex) -> Floats:
        """Return the block for phasors at the elements, of shape (frequencies, elements)."""
        return time.waveform(frequencies, apply_wiring(self.array, frequencies, field))
