"""The benchmark's arrays, windows, bands and grids."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import StratapamWarning
from stratapam.mapper import Mapper
from stratapam.model.array import Array
from stratapam.model.band import Band
from stratapam.model.grid import Grid
from stratapam.model.media import Profile
from stratapam.simulation import PointSource, simulate

_DEPTHS = np.linspace(0, 0.16, 641)
PROFILE = Profile(_DEPTHS, 1540 * (1 + 0.25 * np.exp(-((_DEPTHS - 0.05) ** 2) / (2 * 0.03**2))))
"""The paper's biomedical medium."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """A map on the elements' own lateral positions.

    Attributes:
        depths: First, last and how many.
        noise: Its RMS, over the signal's peak.
        sources: Rows of x, y, z that the array can tell apart.
    """

    name: str
    elements: tuple[int, ...]
    pitch: float
    samples: int
    sample_rate: float
    band: Band
    depths: tuple[float, float, int]
    noise: float
    sources: tuple[tuple[float, float, float], ...]

    @property
    def array(self) -> Array:
        """The line or plane of sensors."""
        if len(self.elements) == 1:
            return Array.linear(self.elements[0], self.pitch)
        return Array.planar((self.elements[0], self.elements[1]), self.pitch)

    def mapper(self, **changes: Any) -> Mapper:
        """Return the case's mapper, with any of its arguments replaced."""
        x, *y = [(-(n - 1) * self.pitch / 2, (n - 1) * self.pitch / 2) for n in self.elements]
        first, last, count = self.depths
        step = [self.pitch] * len(self.elements) + [(last - first) / (count - 1)]
        grid = Grid(x=x, y=y[0] if y else None, z=(first, last), step=step)
        arguments: dict[str, Any] = {
            "array": self.array, "medium": PROFILE, "grid": grid, "band": self.band,
            "sample_rate": self.sample_rate, "samples": self.samples,
        }  # fmt: skip
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StratapamWarning)
            return Mapper(**arguments | changes)

    def block(self, sources: int = 1, seed: int = 0) -> NDArray[np.int16]:
        """Return pulses that fill the band, each 3 dB under the last, in noise."""
        bins = self.band.frequencies(self.sample_rate, self.samples)
        centre = float(bins.mean())
        points = [
            PointSource(x=x, y=y, z=z, frequency=centre, amplitude=z * 0.7**i,
                        bandwidth=max(0.05, 0.75 * float(np.ptp(bins)) / centre))
            for i, (x, y, z) in enumerate(self.sources[:sources])
        ]  # fmt: skip
        pressure = simulate(
            self.array, PROFILE, points, sample_rate=self.sample_rate, samples=self.samples,
            noise=self.noise, seed=seed, model="ray",
        )  # fmt: skip
        return np.asarray(pressure * (8000 / np.abs(pressure).max()), np.int16)


CASES = {
    case.name: case
    for case in (
        Case(
            name="paper", elements=(588,), pitch=0.2e-3, samples=2000, sample_rate=20e6,
            band=Band(frequency=1e6), depths=(0.25e-3, 0.15, 600), noise=2.0,
            sources=((0.0103, 0, 0.0617), (-0.0211, 0, 0.0442), (0.0274, 0, 0.0856)),
        ),
        Case(
            name="probe", elements=(128,), pitch=0.3e-3, samples=4096, sample_rate=31.25e6,
            band=Band(low=3e6, high=7e6), depths=(0.02, 0.071, 256), noise=0.1,
            sources=((0.0031, 0, 0.0427), (-0.0072, 0, 0.0318), (0.0094, 0, 0.0561)),
        ),
        Case(
            name="volume", elements=(32, 32), pitch=0.7e-3, samples=2000, sample_rate=20e6,
            band=Band(frequency=1e6), depths=(0.01, 0.04175, 128), noise=2.0,
            sources=((0.0021, -0.001, 0.0243), (-0.0052, 0.004, 0.0176), (0.0048, 0.006, 0.0312)),
        ),
    )
}  # fmt: skip
