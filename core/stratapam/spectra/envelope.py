"""A tone's complex amplitude in half-overlapping Hann frames, each two `hop`s long.

Frequencies are in cycles a sample. For real samples the frame's weights have no mean, so that they
are deaf to an offset.
"""

import math
from functools import lru_cache

import numpy as np

from stratapam.kernels.compiled import compiled
from stratapam.model.types import Floats, Indices, Phasors, Singles
from stratapam.spectra.health import Samples
from stratapam.spectra.leakage import Values
from stratapam.spectra.lines import tone

SAG = 0.8  # of the `plateau`. A tone that never falls below it does not start or stop.


def envelope(values: Values, frequency: float, hop: int) -> Values:
    """Return shape (frames, channels), from (samples, channels)."""
    count = len(values) // hop
    kernel = hann(2 * hop) * tone(-frequency, 2 * hop) / np.float32(hop)
    halves, cells = kernel.reshape(2, hop), values[: count * hop].reshape(count, hop, -1)
    if values.dtype.kind == "c":
        sums = halves @ cells
    else:
        halves = halves - halves.mean()
        parts = np.concatenate([halves.real, halves.imag]) @ cells
        sums = parts[:, :2] + 1j * parts[:, 2:]
    return np.asarray(sums[:-1, 0] + sums[1:, 1])


def sagging(
    samples: Samples, is_complex: bool, channels: Indices, scale: np.float32, frequency: float,
    hop: int,
) -> Values | None:  # fmt: skip
    """Return the `envelope` of a few channels times `scale`, or None if its power never sags.

    Every block with a strong tone asks this, so it is one kernel.
    """
    out = np.empty((len(samples) // hop - 1, len(channels)), np.complex64)
    scratch = np.empty((2, 2 * hop), np.float32), np.empty(len(out))
    arguments = np.array(channels, np.int64), scale, float(frequency)
    return out if _sagging(samples, is_complex, *arguments, *scratch, out) else None


def power_of(amplitudes: Values) -> Floats:
    """Return each frame's power, summed over the channels."""
    return np.asarray((np.abs(amplitudes) ** 2).sum(axis=1, dtype=np.float64))


def plateau_of(power: Floats) -> float:
    """Return the power of the frames that hold the middle of the tone's energy."""
    ranked = np.sort(power)
    total = ranked.cumsum()
    return float(ranked[total.searchsorted(total[-1] / 2)])


@lru_cache(16)
def hann(size: int) -> Values:
    """Return a frame's weights."""
    return np.asarray(np.sin(math.pi * (np.arange(size) + 0.5) / size) ** 2, np.float32)


def compile_ahead(blocks: list[Samples]) -> None:
    """Compile now, and not on the first window."""
    for block in blocks:
        sagging(block, False, np.zeros(1, np.int64), np.float32(1), 0.0, 1)


@compiled
def _sagging(
    samples: Samples, is_complex: bool, channels: Indices, scale: np.float32, frequency: float,
    weights: Singles, power: Floats, out: Phasors,
) -> bool:  # fmt: skip
    size = weights.shape[1]
    hop, mean = size // 2, 0j
    for t in range(size):
        height, angle = math.sin(math.pi * (t + 0.5) / size) ** 2, -2 * math.pi * frequency * t
        weights[0, t] = height * math.cos(angle) / hop
        weights[1, t] = height * math.sin(angle) / hop
        mean += complex(weights[0, t], weights[1, t]) / size
    for t in range(0 if is_complex else size):
        weights[0, t] -= mean.real
        weights[1, t] -= mean.imag
    parts = 2 if is_complex else 1
    for frame in range(len(out)):
        rows, power[frame] = samples[frame * hop : frame * hop + size], 0.0
        for i in range(len(channels)):
            total = 0j
            for part in range(parts):
                column = np.uint64(channels[i] * parts + part)
                real = imaginary = 0.0
                for t in range(size):
                    x = np.float64(rows[t, column])
                    real, imaginary = real + x * weights[0, t], imaginary + x * weights[1, t]
                total += complex(-imaginary, real) if part else complex(real, imaginary)
            out[frame, i] = total = total * float(scale)
            power[frame] += total.real**2 + total.imag**2
    # The plateau is over a level if the frames up to that level hold under half of the energy.
    least, balance = np.inf, 0.0
    for frame in range(len(out)):
        least = min(least, power[frame])
    for frame in range(len(out)):
        balance += power[frame] if SAG * power[frame] > least else -power[frame]
    return balance > 0
