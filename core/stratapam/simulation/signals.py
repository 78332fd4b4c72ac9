"""What a source emits, as a sum of sinusoids: s(t) = Re Σ a exp(2πi f t).

t counts from the block's first sample. Each call of `components` is an independent draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft

from stratapam.model import checks
from stratapam.model.types import Floats
from stratapam.simulation.closed_forms import Complex


class TimeBase(NamedTuple):
    """A block of `samples`, the first of which is sample `start` of the stream.

    Wide-band signals repeat after `period` samples. That is longer than the block, so that they
    leak between its bins as real ones do, and so that no delay wraps round into it.
    """

    rate: float
    samples: int
    start: int
    period: int

    @property
    def bins(self) -> Floats:
        """The frequencies in Hz that have a whole number of cycles in the period."""
        return np.arange(1, (self.period + 1) // 2, dtype=np.float64) * (self.rate / self.period)

    def waveform(self, frequencies: Floats, phasors: Complex) -> Floats:
        """Return Re Σ a exp(2πi f t) over the block, for phasors a of shape (frequencies, ...)."""
        cycles = frequencies * (self.period / self.rate)
        index = np.rint(cycles).astype(int)
        if np.abs(cycles - index).max() > 1e-6:
            turns = np.outer(np.arange(self.samples), frequencies / self.rate)
            return np.asarray((np.exp(2j * np.pi * turns) @ phasors).real)
        spectrum = np.zeros((self.period // 2 + 1, *phasors.shape[1:]), complex)
        spectrum[index] = phasors / 2
        return np.asarray(scipy.fft.irfft(spectrum, self.period, 0, "forward")[: self.samples])


class Signal(Protocol):
    """Anything that a source may emit."""

    def components(self, time: TimeBase, random: np.random.Generator) -> tuple[Floats, Complex]:
        """Return distinct frequencies in Hz, the same in every draw, and their phasors in Pa."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Noise:
    """Steady Gaussian noise of `rms` Pa, with a flat spectrum from `low` to `high` Hz.

    By default it is white. Each block has noise of its own.
    """

    rms: float = 1.0
    low: float = 0.0
    high: float | None = None

    def __post_init__(self) -> None:
        checks.positive("rms", self.rms, "Pa")
        checks.number("low", self.low, "Hz")
        if self.high is not None:
            checks.span("low, high", (self.low, self.high), "Hz")

    def components(self, time: TimeBase, random: np.random.Generator) -> tuple[Floats, Complex]:
        """See `Signal`."""
        bins, high = time.bins, time.rate / 2 if self.high is None else self.high
        bins = bins[(bins >= self.low) & (bins <= high)]
        if not len(bins) or high > time.rate / 2:
            wanted = f"a band {time.rate / time.samples:g} Hz wide, below {time.rate / 2:g} Hz"
            raise checks.refuse("low, high", (self.low, high), wanted)
        return bins, circular_normal(random, len(bins)) * self.rms * np.sqrt(2 / len(bins))


@dataclass(frozen=True, slots=True, kw_only=True)
class Tones:
    """Steady sinusoids: a drive and its harmonics, machinery, or mains hum.

    Attributes:
        frequency: The fundamental in Hz.
        amplitudes: The peak in Pa of the fundamental, the second harmonic, and so on.
        phase: Radians at the stream's first sample, so that the tones run on from block to block.
            With None, each tone of each emitter takes a random phase in each block.
    """

    frequency: float
    amplitudes: Sequence[float] = (1.0,)
    phase: float | None = None

    def __post_init__(self) -> None:
        checks.positive("frequency", self.frequency, "Hz")
        amplitudes = checks.floats("amplitudes", self.amplitudes, "Pa")
        if amplitudes.ndim != 1 or not amplitudes.size:
            raise checks.refuse("amplitudes", self.amplitudes, "a list, with one for each harmonic")
        checks.settle(self, amplitudes=tuple(amplitudes.tolist()))
        if self.phase is not None:
            checks.number("phase", self.phase, "radians")

    def components(self, time: TimeBase, random: np.random.Generator) -> tuple[Floats, Complex]:
        """See `Signal`."""
        frequencies = self.frequency * np.arange(1.0, len(self.amplitudes) + 1)
        if frequencies[-1] >= time.rate / 2:
            raise checks.refuse("frequency", frequencies[-1], f"tones below {time.rate / 2:g} Hz")
        if self.phase is None:
            phase = random.uniform(0, 2 * np.pi, len(frequencies))
        else:
            phase = self.phase + 2 * np.pi * (frequencies / time.rate * time.start % 1)
        return frequencies, np.multiply(self.amplitudes, np.exp(1j * phase))


@dataclass(frozen=True, slots=True)
class Burst:
    """The sum of `signals`, switched on and off within each block.

    Attributes:
        on, off: When the envelope leaves 0 and returns to it, in seconds from the block's first
            sample. The times are those at the array: the mean travel time is taken out.
        ramp: The seconds that its raised-cosine rise takes, and its fall.
    """

    signals: Sequence[Signal]
    on: float
    off: float
    ramp: float

    def __post_init__(self) -> None:
        on, off = checks.span("on, off", (self.on, self.off), "seconds")
        if on < 0:
            raise checks.refuse("on", on, "0 or more seconds")
        if checks.positive("ramp", self.ramp, "seconds") > (off - on) / 2 * (1 + 1e-9):
            raise checks.refuse("ramp", self.ramp, f"at most half the burst's {off - on:g} seconds")
        if not isinstance(self.signals, Sequence) or not self.signals:
            raise checks.refuse("signals", self.signals, "a list of one or more")
        checks.settle(self, signals=tuple(self.signals))

    def components(self, time: TimeBase, random: np.random.Generator) -> tuple[Floats, Complex]:
        """See `Signal`."""
        if self.off > time.samples / time.rate * (1 + 1e-9):
            raise checks.refuse("off", self.off, f"at most {time.samples / time.rate:g} seconds")
        t = np.arange(time.samples) / time.rate
        rise = np.clip(np.minimum(t - self.on, self.off - t) / self.ramp, 0, 1)
        steady = sum(time.waveform(*signal.components(time, random)) for signal in self.signals)
        envelope = np.sin(np.pi / 2 * rise) ** 2
        if not envelope.any():
            raise checks.refuse("on, off", (self.on, self.off), "a burst that holds a sample")
        burst = steady * envelope
        # The bins leave out 0 Hz and the Nyquist frequency. Taking them out under the envelope
        # keeps the rest of the block silent.
        for wave in (np.ones(time.samples), (-1.0) ** np.arange(time.samples)):
            burst -= envelope * wave * (burst @ wave / envelope.sum())
        spectrum = scipy.fft.rfft(burst, time.period, 0, "forward")
        return time.bins, 2 * spectrum[1 : len(time.bins) + 1]


def circular_normal(random: np.random.Generator, *shape: int) -> Complex:
    """Return independent complex Gaussian numbers with a mean square of 1."""
    return np.asarray(random.normal(0, np.sqrt(0.5), (*shape, 2)).view(complex)[..., 0])
