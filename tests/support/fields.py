"""Closed-form sources and a small standard set-up, sharing nothing with the engine."""

import warnings

import numpy as np
from scipy.special import hankel2

import stratapam as sp

SPEED, FREQUENCY, RATE, SAMPLES = 1500.0, 1e6, 8e6, 256
WAVELENGTH = SPEED / FREQUENCY
LINE = sp.Array.linear(64, 0.6e-3)


def mapper(**changes):
    """A 64-element line in water, with any argument replaced."""
    arguments = {
        "array": LINE,
        "medium": sp.Profile.constant(SPEED),
        "grid": sp.Grid(x=(-0.015, 0.015), z=(0.008, 0.05)),
        "band": sp.Band(frequency=FREQUENCY),
        "sample_rate": RATE,
        "samples": SAMPLES,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.StratapamWarning)
        return sp.Mapper(**arguments | changes)


def spiral(elements, radius):
    turn = np.arange(elements) * np.pi * (3 - np.sqrt(5))
    reach = radius * np.sqrt((np.arange(elements) + 0.5) / elements)
    return sp.Array(np.column_stack([reach * np.cos(turn), reach * np.sin(turn)]))


def distances(array, position):
    x, *y, z = position
    return np.sqrt((array.x - x) ** 2 + (array.y - y[0] if y else 0) ** 2 + z**2)


def spherical(array, position, frequency=FREQUENCY):
    """Each element's complex pressure from a point source of 1 Pa at 1 m."""
    r = distances(array, position)
    return np.exp(-2j * np.pi * frequency * r / SPEED) / r


def cylindrical(array, position, frequency=FREQUENCY):
    k = 2 * np.pi * frequency / SPEED
    return hankel2(0, k * distances(array, position)) / abs(hankel2(0, k))


def gradient(array, position, slope, frequency=FREQUENCY):
    """Pekeris' exact field where c = SPEED + slope z."""
    top, source = SPEED / slope, position[-1] + SPEED / slope
    r = distances(array, position)
    mirrored = np.sqrt(r**2 + 4 * top * source)
    order = np.sqrt((2 * np.pi * frequency / slope) ** 2 - 0.25)
    return (
        2 * np.sqrt(top * source) / (r * mirrored) * np.exp(-2j * order * np.arctanh(r / mirrored))
    )


def tone(pressure, frequency=FREQUENCY, samples=SAMPLES, rate=RATE):
    return (np.exp(2j * np.pi * frequency * np.arange(samples) / rate)[:, None] * pressure).real


def burst(array, position, low, high, samples=SAMPLES, seed=0):
    """Random sound that fills a band, from a point source."""
    frequencies = np.fft.rfftfreq(samples, 1 / RATE)[:, None]
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(frequencies.shape))
    spectrum = spherical(array, position, frequencies) * phases
    return np.fft.irfft(spectrum * ((frequencies >= low) & (frequencies <= high)), samples, axis=0)


def error(source, position):
    """The distance from the truth, in wavelengths."""
    found = (source.x, source.z) if len(position) == 2 else (source.x, source.y, source.z)
    return np.linalg.norm(np.subtract(found, position)) / WAVELENGTH
