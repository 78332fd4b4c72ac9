"""Complex exponentials in single precision, several times faster than `numpy.exp` gives them."""

import math

import numpy as np

from stratapam.kernels.compiled import compiled, helper
from stratapam.model.types import Floats, Phasors, Singles

_ONE = np.ones(1)


def phasors(phase: Singles, magnitude: Singles) -> Phasors:
    """Return magnitude exp(-i phase)."""
    result = np.empty(np.broadcast_shapes(phase.shape, magnitude.shape), np.complex64)
    np.multiply(np.cos(phase), magnitude, out=result.real)
    np.multiply(np.sin(-phase), magnitude, out=result.imag)
    return result


def delayed(cycles: Floats, magnitude: Floats) -> Phasors:
    """Return magnitude exp(-2πi cycles)."""
    return np.asarray(delays(_ONE, cycles)[0] * magnitude.astype(np.float32))


def delays(frequencies: Floats, times: Floats) -> Phasors:
    """Return exp(-2πi f t) for each of `frequencies`, shape (frequencies, *times.shape)."""
    out = np.empty((len(frequencies), *times.shape), np.complex64)
    # As copies, so that the kernel is compiled for one kind of array.
    _delays(frequencies.astype(float), times.astype(float, "C").ravel(), out.reshape(-1))
    return out


@helper
def turn(cycles: float) -> complex:
    """Return exp(-2πi cycles) to 1e-9, by series that vectorise as the library's sine does not."""
    x = (np.floor(cycles + 0.5) - cycles) * (math.pi / 2)
    s = x * x
    cosine = 1 - s / 2 * (1 - s / 12 * (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132)))))
    sine = x * (1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110)))))
    quarter = complex(cosine, sine)
    half = quarter * quarter
    return half * half


@compiled
def _delays(frequencies: Floats, times: Floats, out: Phasors) -> None:
    for b in range(len(frequencies)):
        row, frequency = out[b * len(times) :], frequencies[b]
        for n in range(len(times)):
            row[n] = turn(frequency * times[n])
