"""What the sensors and their cables add. No wave carries it, so walls and gains leave it alone."""

from dataclasses import dataclass

import numpy as np

from stratapam.model import checks
from stratapam.model.types import Floats
from stratapam.simulation.acquisition import Acquisition
from stratapam.simulation.signals import Signal


@dataclass(frozen=True, slots=True)
class SensorNoise:
    """White Gaussian noise of `rms` Pa, independent in each channel."""

    rms: float

    def __post_init__(self) -> None:
        checks.positive("rms", self.rms, "Pa")

    def pressure(self, acquisition: Acquisition, start: int, random: np.random.Generator) -> Floats:
        """See `Sound`."""
        return random.normal(0, self.rms, (acquisition.samples, acquisition.channels))


@dataclass(frozen=True, slots=True)
class Pickup:
    """One signal in all channels at once: `Noise` from a power supply, or the `Tones` of mains hum.

    Each channel takes it with a factor of mean 1 and standard deviation `spread`.
    """

    signal: Signal
    spread: float = 0.0

    def __post_init__(self) -> None:
        _check_deviation("spread", self.spread, "")

    def pressure(self, acquisition: Acquisition, start: int, random: np.random.Generator) -> Floats:
        """See `Sound`."""
        time = acquisition.time_base(start)
        common = time.waveform(*self.signal.components(time, random))
        return np.outer(common, random.normal(1, self.spread, acquisition.channels))


@dataclass(frozen=True, slots=True)
class Offset:
    """A constant in each channel, with a mean of `mean` Pa and a standard deviation of `spread`."""

    mean: float
    spread: float = 0.0

    def __post_init__(self) -> None:
        checks.number("mean", self.mean, "Pa")
        _check_deviation("spread", self.spread, "Pa")

    def pressure(self, acquisition: Acquisition, start: int, random: np.random.Generator) -> Floats:
        """See `Sound`."""
        offsets = random.normal(self.mean, self.spread, acquisition.channels)
        return np.broadcast_to(offsets, (acquisition.samples, len(offsets)))


@dataclass(frozen=True, slots=True)
class Drift:
    """A ramp from the block's first sample: `rate` Pa/s, give or take `spread` by channel."""

    rate: float
    spread: float = 0.0

    def __post_init__(self) -> None:
        checks.number("rate", self.rate, "Pa/s")
        _check_deviation("spread", self.spread, "Pa/s")

    def pressure(self, acquisition: Acquisition, start: int, random: np.random.Generator) -> Floats:
        """See `Sound`."""
        seconds = np.arange(acquisition.samples) / acquisition.sample_rate
        return np.outer(seconds, random.normal(self.rate, self.spread, acquisition.channels))


def _check_deviation(name: str, value: float, unit: str) -> None:
    if checks.number(name, value, unit) < 0:
        raise checks.refuse(name, value, "a standard deviation of 0 or more")
