"""Curved arrays of clinical size, with recordings in closed form."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

import stratapam as sp
from tests.support.geometries import SPEED, pekeris


@dataclass(frozen=True, kw_only=True)
class Shape:
    elements: np.ndarray
    grid: sp.Grid
    band: sp.Band
    sample_rate: float
    gradient: float
    source: tuple
    samples: int = 2048

    def mapper(self):
        z = np.array([-0.05, 0.2])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sp.StratapamWarning)
            return sp.Mapper(
                array=sp.Array(self.elements), medium=sp.Profile(z, SPEED + self.gradient * z),
                grid=self.grid, band=self.band, sample_rate=self.sample_rate, samples=self.samples,
                memory_limit=2**32,
            )  # fmt: skip

    def block(self, noise=0.1**0.5):
        """Steady noise from the source that fills the band, by default 10 dB over white noise."""
        random, bins = (
            np.random.default_rng(0),
            self.band.frequencies(self.sample_rate, self.samples),
        )
        f = np.fft.rfftfreq(2 * self.samples, 1 / self.sample_rate)[:, None]
        time, size = pekeris(self.elements, np.array(self.source), self.gradient)
        spectrum = size * np.exp(2j * np.pi * (random.random(f.shape) - f * time))
        block = np.fft.irfft(spectrum * ((f >= bins[0]) & (f <= bins[-1])), axis=0)[: self.samples]
        block = block / block.std() + random.normal(0, noise, block.shape)
        return (2000 * block).astype(np.int16)

    def direct_map(self, block, mapper):
        """The map of a volume by the sum over the elements, on `mapper`'s points and bins."""
        points = np.stack(np.meshgrid(mapper.z, mapper.y, mapper.x, indexing="ij")[::-1], axis=-1)
        bins = np.rint(mapper.frequencies / mapper.bin_width).astype(int)
        spectra, out = np.fft.rfft(block, axis=0)[bins], np.zeros(points.shape[:-1])
        for plane, total in zip(points, out, strict=True):
            time, size = pekeris(self.elements, plane[..., None, :], self.gradient)
            for frequency, spectrum in zip(mapper.frequencies, spectra, strict=True):
                total += np.abs((size * np.exp(2j * np.pi * frequency * time)) @ spectrum) ** 2
            total /= (size**2).sum(axis=-1)
        return out


def hemisphere(count, radius):
    """Elements on a sunflower spiral, from the pole at the origin to the rim at z = radius."""
    z, turn = np.linspace(0, 1, 2 * count + 1)[1::2], 2.39996323 * np.arange(count)
    ring = np.sqrt(z * (2 - z))
    return radius * np.column_stack([ring * np.cos(turn), ring * np.sin(turn), z])


CONVEX = Shape(
    elements=sp.Array.convex(128, 0.508e-3, 0.0496).points,
    grid=sp.Grid(x=(-0.04, 0.04), z=(0.02, 0.11)),
    band=sp.Band(low=2e6, high=3e6), sample_rate=16e6, gradient=800, source=(0.011, 0, 0.063),
)  # fmt: skip
FLAT = replace(CONVEX, elements=sp.Array.linear(128, 0.508e-3).points)
BOWL = Shape(
    elements=hemisphere(256, 0.15), band=sp.Band(low=0.59e6, high=0.61e6), sample_rate=5e6,
    grid=sp.Grid(x=(-0.012, 0.012), y=(-0.012, 0.012), z=(0.138, 0.162)), gradient=400,
    source=(0.003, -0.002, 0.153),
)  # fmt: skip
