"""A line array's response to each of a set of known sources."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from stratapam.model import checks
from stratapam.model.media import Profile, SpeedField, as_profile
from stratapam.model.types import Floats, Phasors, Singles

PULSE_WIDTH = 0.05 / (2 * np.sqrt(2 * np.log(2)))
"""Standard deviation of the pulse's spectrum, over its frequency: 5 % wide at -6 dB."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Scene:
    """Line sources in two dimensions, as in the experiments of Schoen and Arvanitis.

    Attributes:
        element_x: Metres, shape (elements,).
        sources: Rows of (x, z) in metres.
        frequency: The usual centre of the pulse in Hz.
        bins: Which bins of a real FFT of `samples` the scene holds.
        transfer: Pressure in NumPy's sign, shape (sources, elements, bins).
    """

    name: str
    medium: Profile | SpeedField
    element_x: Floats
    sources: Floats
    sample_rate: float
    samples: int
    frequency: float
    bins: NDArray[np.intp]
    transfer: Phasors

    def wavelength(self, frequency: float | None = None) -> float:
        """Return the wavelength at the array in metres."""
        return float(as_profile(self.medium).at(0.0)) / (frequency or self.frequency)

    def holds(self, frequency: float) -> bool:
        """Say whether the scene has the bins that a pulse at `frequency` needs."""
        edges = frequency * (1 + 2 * PULSE_WIDTH * np.array([-1, 1]))
        first, last = np.rint(edges * self.samples / self.sample_rate)
        return bool(np.isin(np.arange(first, last + 1), self.bins).all())

    def record(
        self, source: int, *, frequency: float | None = None, noise: float = 0.0, seed: int = 0
    ) -> Singles:
        """Return one source's Gaussian pulse, with a peak of 1, as (samples, elements).

        `noise` is the amplitude of added uniform white noise.
        """
        centre = frequency or self.frequency
        if not self.holds(centre):
            raise checks.refuse("frequency", centre, f"one that the scene {self.name!r} holds")
        offset = (self.bins * self.sample_rate / self.samples / centre - 1) / PULSE_WIDTH
        # The phase slope starts the pulse three of its standard deviations before its peak.
        pulse = np.exp(-offset * (offset / 2 + 3j)).astype(np.complex64)
        pulse[np.abs(offset) > 6] = 0  # denormal numbers would slow the transform
        spectrum = np.zeros((len(self.element_x), self.samples // 2 + 1), np.complex64)
        spectrum[:, self.bins] = self.transfer[source] * pulse
        block: Singles = scipy.fft.irfft(spectrum, self.samples)
        block /= max(block.max(), -block.min()) or 1
        if noise:
            draws = np.random.default_rng([seed, source]).random(block.shape, np.float32)
            block += (draws - np.float32(0.5)) * np.float32(2 * noise)
        return block.T


def transfer_from_table(
    table: NDArray[np.complexfloating], depths: Floats, offsets: Floats, sources: Floats, x: Floats
) -> Phasors:
    """Return `Scene.transfer` for elements at `x`, from a (depths, offsets, bins) table.

    In a stratified medium the field depends only on the source's depth and on its offset from the
    element, and is even in that offset. `offsets` rise from 0.
    """
    transfer = np.empty((len(sources), len(x), table.shape[2]), np.complex64)
    rows = np.abs(sources[:, 1, np.newaxis] - depths).argmin(axis=1)
    flat_at_zero = [(order, np.zeros(table.shape[2])) for order in (1, 3)]
    free_at_end = [(order, np.zeros(table.shape[2])) for order in (3, 4)]
    for row in np.unique(rows):
        spline = make_interp_spline(offsets, table[row], k=5, bc_type=(flat_at_zero, free_at_end))
        transfer[rows == row] = spline(np.abs(x - sources[rows == row, 0, np.newaxis]))
    return transfer
