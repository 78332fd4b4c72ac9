"""Bubble clouds before an imaging probe, in closed form, and how well a map draws them."""

import warnings
from dataclasses import dataclass

import numpy as np

import stratapam as sp

SPEED, RATE, PITCH = 1540.0, 20e6, 0.3e-3
FOCAL = (0.5e-3, 2e-3)  # the standard deviations in x and z of a cloud in a therapy beam's focus


@dataclass(frozen=True)
class Probe:
    elements: int = 128
    samples: int = 2048
    band: tuple = (2e6, 4e6)
    x: tuple = (-0.015, 0.015)
    z: tuple = (0.015, 0.08)
    pitch: float = PITCH

    @property
    def positions(self):
        return (np.arange(self.elements) - (self.elements - 1) / 2) * self.pitch

    def mapper(self, **changes):
        arguments = {
            "array": sp.Array(self.positions), "medium": sp.Profile.constant(SPEED),
            "grid": sp.Grid(x=self.x, z=self.z), "sample_rate": RATE, "samples": self.samples,
            "band": sp.Band(low=self.band[0], high=self.band[1]), "beamformer": "capon",
        }  # fmt: skip
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sp.StratapamWarning)
            return sp.Mapper(**arguments | changes)

    def table(self, **changes):
        """Return the keys of a stream that maps as `mapper` does, but conventionally."""
        return {
            "sample_rate": RATE, "array": {"elements": self.elements, "pitch": self.pitch},
            "medium": {"sound_speed": SPEED}, "window": {"samples": self.samples},
            "map": {"x": list(self.x), "z": list(self.z)},
            "bands": {"main": {"low": self.band[0], "high": self.band[1]}},
        } | changes  # fmt: skip

    def bubbles(self, seed, size=FOCAL, count=60):
        """Return (x, z) of each, around a centre in the middle half of the grid."""
        random, (first, last) = np.random.default_rng([seed, 0]), np.transpose([self.x, self.z])
        centre = first + (last - first) * random.uniform(0.25, 0.7, 2)
        return centre + random.normal(size=(count, 2)) * size

    def record(self, places, seed=0, *, speed=1.0, delay_rms=0.0, coherent=False):
        """Return noise of 1 Pa RMS at 1 m from each place, 10 dB over white noise."""
        random = np.random.default_rng([seed, 1])
        frequencies = np.fft.rfftfreq(2 * self.samples, 1 / RATE)
        heard = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        delays = random.normal(size=self.elements) * delay_rms
        spectra, signal = np.zeros((len(frequencies), self.elements), complex), None
        for x, z in places:
            if signal is None or not coherent:
                signal = np.exp(2j * np.pi * random.random((heard.sum(), 1)))
            distance = np.hypot(self.positions - x, z)
            cycles = np.outer(frequencies[heard], distance / (SPEED * speed) + delays)
            spectra[heard] += signal * np.exp(-2j * np.pi * cycles) / distance
        block = np.fft.irfft(spectra, axis=0)[: self.samples] * self.samples
        block *= np.sqrt(2 / heard.sum())
        return block + random.normal(size=block.shape) * block.std() * 10**-0.5

    def tones(self, places, seed=0, frequency=3e6):
        """Return one tone from all places, each with a phase of its own, 30 dB over the noise."""
        random, times = np.random.default_rng([seed, 2]), np.arange(self.samples)[:, None] / RATE
        block = sum(
            np.sqrt(2) * np.cos(2 * np.pi * (frequency * (times - r / SPEED) + random.random())) / r
            for r in (np.hypot(self.positions - x, z) for x, z in places)
        )
        return block + random.normal(size=block.shape) * block.std() * 10**-1.5


PROBE = Probe()
SMALL = Probe(elements=64, samples=1024, x=(-0.008, 0.008), z=(0.008, 0.036))


def dice(image, x, z, places):
    """Return the overlap of the map's -10 dB region with that of a Gaussian fit to `places`."""
    (x0, z0), (across, along) = places.mean(axis=0), places.std(axis=0)
    cloud = np.exp(-(((x - x0) / across) ** 2 + ((z[:, None] - z0) / along) ** 2) / 2) >= 0.1
    drawn = image >= 0.1 * image.max()
    return 2 * np.sum(cloud & drawn) / (cloud.sum() + drawn.sum())


def quietly(mapper, block):
    """Map a block. Its warnings stay in the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.StratapamWarning)
        return mapper.map(block)
