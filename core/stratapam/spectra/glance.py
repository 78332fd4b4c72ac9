"""A first look at the spectrum of a few channels, which tells whether a block needs cleaning."""

import math
from typing import NamedTuple

import numpy as np

from stratapam.kernels.compiled import compiled
from stratapam.model.types import Indices, Singles
from stratapam.spectra import leakage
from stratapam.spectra.column_fft import ColumnFft
from stratapam.spectra.health import Samples
from stratapam.spectra.leakage import Passband

FEWEST_SAMPLES = 32  # to tell lines in
# Neighbours share their cache lines, so that three cost little more than one. SciPy transforms
# four columns at once, and so sooner than three.
_CHANNELS, _COLUMNS = 3, 4
_ROWS = 8  # More, a power of two apart in memory, would push each other out of the cache.
_MOST_RANKED = 128  # bins, evenly spaced, whose median stands for the spectrum's
# Over the band's mean and the spectrum's median. Noise on three channels stays under 7.
_LOUD = 10.0


class Tone(NamedTuple):
    """A block's highest peak: its frequency in cycles a sample, and its power over the median."""

    frequency: float
    strength: float


class Glance:
    """Looks at the loudest channels of blocks of `size` samples, on behalf of one band.

    Args:
        least_tone: The strength that makes a peak a `Tone`.
    """

    def __init__(self, band: Passband, size: int, is_complex: bool, least_tone: float) -> None:
        self._size, self._complex, self._least_tone = size, is_complex, least_tone
        self._axis = leakage.axis(size, is_complex)
        self._fft = ColumnFft(size, np.arange(len(self._axis)))
        distance = band.distance(self._axis)
        inside = distance <= max(0.5, distance.min()) + 1e-9
        weights = [distance > leakage.INSIDE, inside / np.count_nonzero(inside)]
        self._weights = np.array(weights, np.float32)

    def __call__(
        self, samples: Samples, columns: Indices, ptp: Singles
    ) -> tuple[Tone | None, bool, np.float32]:
        """Return the strongest tone, whether anything outside the band is loud, and a scale.

        The scale brings the samples near 1, so that single precision holds their powers.

        Args:
            columns, ptp: The live channels, and their peak-to-peak values.
        """
        if not len(columns):
            return None, False, np.float32(1)
        loudest = int(ptp.argmax())
        scale = np.float32(2.0 ** -max(-120, min(math.frexp(ptp[loudest])[1], 120)))
        if self._size < FEWEST_SAMPLES:
            return None, False, scale
        first = max(0, min(loudest - 1, len(columns) - _CHANNELS))
        few = np.zeros((self._size, _COLUMNS, 1 + self._complex), np.float32)
        _gather(samples, columns[first : first + _CHANNELS].copy(), scale, few)
        spectrum = self._fft((few.view(np.complex64) if self._complex else few)[..., 0])[..., None]
        if not self._complex:
            spectrum[0] = 0
        peak, top, median, outside, inside = survey(spectrum.view(np.float32), self._weights)
        strength = top / (median + 1e-30)
        if not strength > _LOUD:
            return None, False, scale
        tone = Tone(float(self._axis[peak]), strength) if strength > self._least_tone else None
        return tone, outside > _LOUD * max(median, inside), scale


def survey(parts: Singles, weights: Singles) -> tuple[int, float, float, float, float]:
    """Return the bin and the power of a spectrum's peak, its median, and two weighted figures.

    These are the greatest of weights[0] × power, and the sum of weights[1] × power.

    Args:
        parts: Real and imaginary parts, shape (bins, 4, 2).
    """
    return _survey(parts, weights, np.empty(len(parts) + _MOST_RANKED, np.float32))


def compile_ahead(blocks: list[Samples]) -> None:
    """Compile now, and not on the first window."""
    for block in blocks:
        _gather(block, np.zeros(1, np.int64), np.float32(1), np.zeros((1, 1, 1), np.float32))
    survey(np.zeros((1, _COLUMNS, 2), np.float32), np.zeros((2, 1), np.float32))


@compiled
def _gather(samples: Samples, channels: Indices, scale: np.float32, out: Singles) -> None:
    """Write out[t, i] = samples[t, channels[i]] × scale, each of one column or a complex pair."""
    parts = out.shape[2]
    for top in range(0, len(out), _ROWS):
        for i in range(len(channels)):
            for part in range(parts):
                column = channels[i] * parts + part
                for t in range(top, min(top + _ROWS, len(out))):
                    out[np.uint64(t), i, part] = samples[np.uint64(t), np.uint64(column)] * scale


@compiled
def _survey(
    parts: Singles, weights: Singles, scratch: Singles
) -> tuple[int, float, float, float, float]:
    bins = len(parts)
    power, some = scratch[:bins], scratch[bins:]
    inside = np.float32(0)
    for f in range(bins):
        total = np.float32(0)
        for i in range(_CHANNELS):
            total += parts[f, i, 0] ** 2 + parts[f, i, 1] ** 2
        power[f] = total
        inside += total * weights[1, f]
    peak, top, outside = 0, power[0], np.float32(0)
    for f in range(bins):
        if power[f] > top:
            peak, top = f, power[f]
        if power[f] * weights[0, f] > outside:
            outside = power[f] * weights[0, f]
    step = 1 + bins // _MOST_RANKED
    count = (bins + step - 1) // step
    for i in range(count):
        some[i] = power[i * step]
    # The median is the greatest that has no more than half below it. Counting vectorises.
    median = np.float32(0)
    for i in range(count):
        below = np.int32(0)
        for j in range(count):
            below = np.int32(below + (some[j] < some[i]))
        if below <= count // 2 and some[i] > median:
            median = some[i]
    return peak, float(top), float(median), float(outside), float(inside)
