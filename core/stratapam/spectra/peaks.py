"""The peaks of a periodogram that are lines, and not the crests of broadband sound."""

import math

import numpy as np

from stratapam.kernels.compiled import compiled, helper
from stratapam.model.types import Floats, Indices, Singles
from stratapam.spectra.leakage import MAIN_LOBE

MOST_PEAKS = 128  # the highest, which are examined
# Noise on eight channels passes this many times its mean in one bin of 100,000.
SIGNIFICANT = 3.3
# A broadband source is the same on all channels, and so has peaks of up to about 15 times its
# median, or 40 times its lower quartile. Where lines crowd, the quartile still lies between them.
OVER_MEDIAN, OVER_QUARTILE, REACH = 15.0, 60.0, 32
# Three bins out, a tone has fallen 200 times or more, and a pulse of half the block under this.
FALL = 10.0


def peaks(power: Singles, size: int, level: float, expected: Floats) -> tuple[Floats, Singles]:
    """Return the frequencies and heights of a periodogram's lines over `level`, strongest first.

    Args:
        size: The samples that it was taken of.
        expected: Frequencies at which a peak need not stand out from its surroundings.
    """
    bins, found = np.empty(MOST_PEAKS + 1, np.int64), np.empty(MOST_PEAKS)
    count = _peaks(power, size, np.float32(SIGNIFICANT * level), expected, bins, found)
    return found[:count], power[bins[:count]]


def compile_ahead() -> None:
    """Compile now, and not on the first window."""
    peaks(np.zeros(1, np.float32), 1, 1.0, np.empty(0))


@compiled
def _peaks(
    power: Singles, size: int, least: np.float32, expected: Floats, bins: Indices, found: Floats
) -> int:
    count = 0
    for f in range(len(power)):
        top = power[f]
        if top > least and _at(power, f - 1, size) < top >= _at(power, f + 1, size):
            place = count
            while place and power[bins[place - 1]] < top:
                bins[place], place = bins[place - 1], place - 1
            bins[place], count = f, min(count + 1, MOST_PEAKS)
    kept = 0
    for i in range(count):
        f = bins[i]
        # The main lobe is nearly a Gaussian: a parabola in the logarithm is within 0.004 of a bin.
        low, middle, high = _log(power, f - 1, size), _log(power, f, size), _log(power, f + 1, size)
        frequency = (f + (high - low) / (2 * (2 * middle - low - high) + 1e-12)) / size
        if len(power) == size:
            frequency = (frequency + 0.5) % 1 - 0.5
        elif f <= 1:
            frequency = 0.0
        top, under_median, under_quartile, falls = power[f], 0, 0, False
        for offset in range(-REACH, REACH + 1):
            other = _at(power, f + offset, size)
            under_median += np.float32(OVER_MEDIAN) * other < top
            under_quartile += np.float32(OVER_QUARTILE) * other < top
            falls |= abs(offset) < MAIN_LOBE and np.float32(FALL) * other < top
        narrow = falls and (under_median > REACH or under_quartile > REACH // 2)
        for j in range(len(expected)):
            narrow |= abs(frequency - expected[j]) * size < 1
        if narrow:
            bins[kept], found[kept], kept = f, frequency, kept + 1
    return kept


@helper
def _at(power: Singles, f: int, size: int) -> np.float32:
    """Return any bin of a periodic spectrum, of which real samples give only the lower half."""
    if not 0 <= f < size:
        f %= size
    return np.float32(power[f if f < len(power) else size - f])


@helper
def _log(power: Singles, f: int, size: int) -> float:
    return math.log(np.float64(_at(power, f, size)) + 1e-300)
