"""How much sound from outside a band leaks into it, and the edge taper that keeps it out.

Frequencies are in cycles a sample, from the carrier if samples are complex. `rows` are stretches
of a few channels, shape (rows, samples).
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from stratapam.kernels.lanes import LANES
from stratapam.model.types import Floats, Singles
from stratapam.spectra.column_fft import ColumnFft

Values = NDArray[Any]
"""float32 or complex64."""

MAIN_LOBE = 4
"""The half width, in bins, of a tone in `periodogram`."""

INSIDE = 1.0
"""A tone within this many bins of one of the band's is signal."""

# Nuttall's window: sidelobes of -93 dB that fall by 18 dB an octave.
_NUTTALL = (0.355768, -0.487396, 0.144232, -0.012604)
# A source of steady noise has bins 10 times its median. Under that, chance would set off a taper;
# far over it, what is left to leak in is a good part of the band's own power.
_LOUD = 50.0
_RAMPS = tuple(2.0**-k for k in range(7, 0, -1))
_PEDESTAL = 1e-8  # Blackman-Harris does not end at zero, and so leaks this share of a plain cut.


@dataclass(frozen=True, eq=False)
class Passband:
    """The bins of a band, and how much leakage a map of them can bear.

    Attributes:
        frequencies: Rising.
        segment: The transform's length, so a bin is 1 / segment wide.
        tolerance: Leakage, summed over the bins, as a multiple of one bin's power on one channel.
    """

    frequencies: Floats
    segment: int
    tolerance: float

    @classmethod
    def of(cls, frequencies: Floats, segment: int, snapshots: int, elements: int) -> "Passband":
        """Allow half the standard deviation of a map of noise.

        Focusing raises leakage by the number of elements, and noise varies as √(bins × snapshots).
        """
        return cls(frequencies, segment, 0.5 * math.sqrt(len(frequencies) / snapshots) / elements)

    def distance(self, frequency: Floats) -> Floats:
        """Return how many bins each frequency is from the nearest of the band's."""
        ring = self._ring
        above = ring.searchsorted(frequency)
        nearest = np.minimum(ring[above] - frequency, frequency - ring[above - 1])
        return np.asarray(nearest * self.segment)

    def level(self, power: Singles, size: int) -> float:
        """Return the band's mean in a periodogram of `size` samples."""
        at = np.rint(self.frequencies * size).astype(int) % size
        return float(power.take(at, mode="clip").sum() / len(at))

    def leakage(self, frequency: Floats, size: int, ramp: float) -> Floats:
        """Return the share of a periodogram's bins that leaks into the band, summed over it.

        A plain cut of `size` samples leaks 1 / 2(πd)² to d of its own bins away, on average. Raised
        cosines over `ramp` × `size` samples at both ends lower that by ((2 d ramp)² - 1)².
        """
        bins, stretch = np.maximum(self.distance(frequency), INSIDE), self.segment / size
        plain = np.minimum(len(self.frequencies), 1 + 2 * bins) * (stretch / bins / np.pi) ** 2 / 2
        fall = np.maximum((2 * ramp * bins / stretch) ** 2 - 1, 1)
        return np.asarray(plain * np.maximum(fall**-2, _PEDESTAL))

    @cached_property
    def _ring(self) -> Floats:
        """The frequencies, between the last of the period before and the first of the next."""
        own = self.frequencies
        return np.concatenate([own[-1:] - 1, own, own[:1] + 1])


def transform(rows: Values) -> Values:
    """Return the DFT of each row: all of it if they are complex, or else its lower half."""
    if rows.dtype == np.float32 and rows.ndim == 2 and len(rows) <= LANES:
        return np.ascontiguousarray(_lower_half(rows.shape[1])(rows.T).T)
    return np.asarray(scipy.fft.fft(rows) if rows.dtype.kind == "c" else scipy.fft.rfft(rows))


@lru_cache(8)
def _lower_half(size: int) -> ColumnFft:
    return ColumnFft(size, np.arange(size // 2 + 1))


def axis(size: int, is_complex: bool) -> Floats:
    """Return the frequencies of `transform`."""
    return np.asarray((np.fft.fftfreq if is_complex else np.fft.rfftfreq)(size), np.float64)


def periodogram(rows: Values) -> Singles:
    """Return the rows' mean tapered power spectrum, in which white noise reads its variance."""
    power = np.abs(transform(rows * _nuttall(rows.shape[1]))) ** 2
    return np.asarray(power.sum(axis=0) / len(rows))


def around(power: Singles, bins: NDArray[np.int64], reach: int, size: int) -> Singles:
    """Return a periodogram within `reach` of each of `bins`, shape (bins, 2 × reach + 1)."""
    at = (bins[:, None] + np.arange(-reach, reach + 1)) % size
    return np.asarray(power[at if len(power) == size else np.minimum(at, size - at)])


def shortest_ramp(rows: Values, power: Singles, band: Passband, least: float) -> float:
    """Return the share of the rows to taper at each end: `least`, or more if that leaks too much.

    `power` is their `periodogram`. It hardly sees their ends, so a pulse there sets off no taper.
    """
    size = rows.shape[1]
    if least >= _RAMPS[-1] or power.max() <= _LOUD * (level := band.level(power, size)):
        return least
    frequency = axis(size, rows.dtype.kind == "c")
    inside = band.distance(frequency) <= INSIDE
    # A few bins are a poor measure of a broadband source that covers them.
    centre = np.rint(band.frequencies[[len(band.frequencies) // 2]] * size).astype(int)
    level = max(level, float(np.median(around(power, centre, 4 * MAIN_LOBE, size))))
    skirts = scipy.ndimage.maximum_filter1d(power * inside, 2 * MAIN_LOBE + 1)
    loud = ~inside & (power > np.maximum(_LOUD * level, skirts))
    if not loud.any():
        return least
    # Only what is cut by the ends leaks, which a pulse between them is not. Noise is there too.
    energy, end = np.abs(rows) ** 2, max(2, size // 32)
    at_ends = (energy[:, :end].mean() + energy[:, -end:].mean()) / 2
    excess = power[loud] * np.clip((at_ends - 1.2 * np.median(power)) / power.mean(), 0, 1)
    for ramp in (least, *(ramp for ramp in _RAMPS if ramp > least)):
        if excess @ band.leakage(frequency[loud], size, ramp) <= band.tolerance * level:
            break
    return ramp


def ramped(size: int, rise: float, fall: float) -> Floats:
    """Return ones, with raised cosines over the first `rise` and the last `fall` of them."""
    weights = np.ones(size)
    for share, view in ((rise, weights), (fall, weights[::-1])):
        count = round(share * size)
        view[:count] *= np.sin(np.pi / 2 * (np.arange(count) + 0.5) / max(count, 1)) ** 2
    return weights


@lru_cache(8)
def _nuttall(size: int) -> Singles:
    window = np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * np.arange(size) / size), _NUTTALL)
    return np.asarray(window / np.linalg.norm(window), np.float32)
