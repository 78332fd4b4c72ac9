"""The arrays, bands and grids on which the conditions are tried."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stratapam.mapper import Mapper
from stratapam.model.array import Array
from stratapam.model.band import Band
from stratapam.model.grid import Grid
from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.monitoring import cavitation_bands
from stratapam.simulation import Acquisition, Noise, Sound


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """A line or square array in a uniform medium, and how its data are mapped.

    Attributes:
        elements: Along each side.
        frequency, bandwidth: The middle of the signals' band, and its width, in Hz.
        depths: The grid's first and last z, in apertures. It is 0.8 apertures wide.
        band: What is mapped: "wide" for the signals' band, "tone" for three bins at its middle, or
            the name of a cavitation band of a drive at `drive` Hz.
        uncertainty: What the mapper is told of the sound speed.
    """

    elements: int
    pitch: float
    sound_speed: float
    sample_rate: float
    samples: int
    frequency: float
    bandwidth: float
    depths: tuple[float, float]
    planar: bool = False
    band: str = "wide"
    drive: float = 0.0
    uncertainty: float = 0.0

    def halved(self) -> Self:
        """Return a quicker set-up, with half the elements and so half the aperture and depths."""
        return replace(self, elements=round(self.elements / (np.sqrt(2) if self.planar else 2)))

    @property
    def wavelength(self) -> float:
        """Metres, at `frequency`."""
        return self.sound_speed / self.frequency

    @property
    def aperture(self) -> float:
        """The array's length in metres."""
        return self.elements * self.pitch

    @property
    def spans(self) -> dict[str, Any]:
        """The grid's first and last x, y and z in metres, as keywords for a `Grid` or `Region`."""
        across = (-0.4 * self.aperture, 0.4 * self.aperture)
        z = (self.depths[0] * self.aperture, self.depths[1] * self.aperture)
        return {"x": across, "y": across if self.planar else None, "z": z}

    def array(self, **wiring: Any) -> Array:
        """Return the array, with any faults."""
        if self.planar:
            return Array.planar((self.elements, self.elements), self.pitch, **wiring)
        return Array.linear(self.elements, self.pitch, **wiring)

    def place(self, random: np.random.Generator) -> Floats:
        """Draw an (x, y, z) from the middle half of the grid along each axis."""
        first, last = np.array([span or (0, 0) for span in self.spans.values()]).T
        return np.asarray(first + (last - first) * random.uniform(0.25, 0.75, 3))

    def noise(self, rms: float) -> Noise:
        """Return steady noise that fills the signals' band."""
        half = self.bandwidth / 2
        return Noise(rms=rms, low=self.frequency - half, high=self.frequency + half)

    def record(
        self,
        sounds: Sequence[Sound],
        random: np.random.Generator,
        *,
        speed_error: float = 0.0,
        element_width: float = 0.0,
        **wiring: Any,
    ) -> Floats:
        """Return a block, in a medium and with faults of which the mapper is not told."""
        acquisition = Acquisition(
            self.array(**wiring), Profile.constant(self.sound_speed * (1 + speed_error)),
            sample_rate=self.sample_rate, samples=self.samples, element_width=element_width,
        )  # fmt: skip
        return acquisition.record(sounds, seed=int(random.integers(2**32)))

    def mapper(self) -> Mapper:
        """Return a mapper with default settings, and the taper that cavitation bands assume."""
        timing: dict[str, Any] = {"sample_rate": self.sample_rate, "samples": self.samples}
        if self.band == "wide":
            band = Band(low=self.noise(1).low, high=self.noise(1).high)
        elif self.band == "tone":
            band = Band(frequency=self.frequency)
        else:
            timing["taper"] = "blackman-harris"
            band = cavitation_bands(self.drive, **timing)[self.band]
        medium = Profile.constant(self.sound_speed, uncertainty=self.uncertainty)
        return Mapper(
            array=self.array(), medium=medium, grid=Grid(**self.spans), band=band, **timing
        )


PROBE = Setup(
    elements=128, pitch=0.3e-3, sound_speed=1540, sample_rate=16e6, samples=2048, frequency=3e6,
    bandwidth=1.6e6, depths=(0.4, 1.9), drive=1e6,
)  # fmt: skip
MATRIX = Setup(
    elements=20, pitch=0.7e-3, sound_speed=1540, sample_rate=5e6, samples=256, frequency=1e6,
    bandwidth=0.4e6, depths=(0.5, 1.7), planar=True,
)  # fmt: skip
SEA = Setup(
    elements=96, pitch=0.7, sound_speed=1500, sample_rate=6000, samples=2048, frequency=1000,
    bandwidth=240, depths=(0.1, 0.8),
)  # fmt: skip
BAROMETERS = Setup(
    elements=48, pitch=30, sound_speed=340, sample_rate=200, samples=4096, frequency=3,
    bandwidth=4, depths=(0.3, 1.5),
)  # fmt: skip
MICROPHONES = Setup(
    elements=64, pitch=0.5, sound_speed=343, sample_rate=2000, samples=1024, frequency=250,
    bandwidth=140, depths=(0.3, 1.5),
)  # fmt: skip
