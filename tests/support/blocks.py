"""Blocks from closed forms, and a preprocessor with no map behind it."""

import numpy as np

import stratapam as sp
from stratapam.spectra.analyser import Analyser
from stratapam.spectra.preprocessor import Preprocessor

RATE, SAMPLES, SPEED, DRIVE = 10e6, 3000, 1500.0, 0.7e6
ARRAY = sp.Array.linear(48, 0.38e-3)
SOURCE = (0.002, 0.025)
BAND = sp.Band(low=1.5e6, high=1.9e6)
DISTANCE = np.hypot(ARRAY.x - SOURCE[0], SOURCE[1])
TIME = np.arange(SAMPLES)[:, None] / RATE
ARRIVAL = TIME - (DISTANCE - DISTANCE.min()) / SPEED


def preprocessor(band=BAND, taper="none", segment=SAMPLES, carrier=None, array=ARRAY, **gate):
    timing = {"sample_rate": RATE, "samples": SAMPLES, "carrier": carrier}
    frequencies = band.frequencies(RATE, segment, carrier)
    analyser = Analyser(frequencies, segment=segment, taper=taper, **timing)
    return Preprocessor(array, analyser, frequencies, drive=band.drive, **timing, **gate)


def mapper(band=BAND, **options):
    return sp.Mapper(
        array=ARRAY, medium=sp.Profile.constant(SPEED), band=band, sample_rate=RATE,
        grid=sp.Grid(x=(-0.008, 0.008), z=(0.012, 0.04), step=1e-3), samples=SAMPLES, **options,
    )  # fmt: skip


def noise(seed=0, is_complex=False):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, SAMPLES, ARRAY.elements))
    return real + 1j * imaginary if is_complex else real


def tone(frequency, amplitude=1.0):
    return amplitude * np.cos(2 * np.pi * frequency * ARRIVAL + 1)


def driven(frequency=DRIVE, amplitude=2500.0):
    """A drive 65 dB over `noise`, with harmonics and ultraharmonics."""
    shares = {0.5: 0.002, 1: 1, 1.5: 0.004, 2: 0.1, 2.5: 0.001, 3: 0.02, 4: 0.005}
    return sum(tone(n * frequency, amplitude * share) for n, share in shares.items())


def switched(on, off, rise=4e-6):
    return np.clip((ARRIVAL - on) / rise + 0.5, 0, 1) * np.clip((off - ARRIVAL) / rise + 0.5, 0, 1)


def pulse(at, amplitude, frequency=1.7e6, width=0.5e-6):
    lag = ARRIVAL - at
    return amplitude * np.exp(-((lag / width) ** 2) / 2) * np.cos(2 * np.pi * frequency * lag)


def emission(seed=0):
    """White sound of unit RMS from the source."""
    spectrum = np.fft.rfft(np.random.default_rng([seed, 1]).standard_normal(2 * SAMPLES))[:, None]
    phase = np.outer(np.fft.rfftfreq(2 * SAMPLES, 1 / RATE), ARRIVAL[0])
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * phase), axis=0)[:SAMPLES]


def power(window):
    """The mean square pressure in the band, on the mean channel."""
    return (np.abs(window.spectra * window.unit) ** 2).sum(axis=1, dtype=float).mean()


def focused(window, band=BAND, carrier=None):
    """The power focused on the source over that of one channel: 1 for noise, 48 for the source."""
    frequencies = band.frequencies(RATE, len(window.window), carrier)
    steering = np.exp(2j * np.pi * np.outer(frequencies, DISTANCE) / SPEED)
    beam = (window.spectra * steering).sum(axis=2)
    return (np.abs(beam) ** 2).sum() / (np.abs(window.spectra) ** 2).sum()


def miss(source):
    """The distance from the true source, in wavelengths at the middle of `BAND`."""
    return np.hypot(source.x - SOURCE[0], source.z - SOURCE[1]) * 1.7e6 / SPEED
