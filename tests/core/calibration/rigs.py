"""Arrays that are calibrated in the tests, with the errors that their user does not know of."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

import stratapam as sp
from stratapam.simulation import Acquisition, Emitters, Noise, Tones


@dataclass(frozen=True)
class Rig:
    """What is believed, what is true, and where sources occur."""

    array: sp.Array
    medium: sp.Profile
    grid: dict
    inner: dict
    band: tuple
    sample_rate: float
    samples: int
    truth: dict = field(default_factory=dict)
    true_medium: sp.Profile | None = None
    tones: Tones | None = None
    options: dict = field(default_factory=dict)

    @property
    def wavelength(self):
        return float(self.medium.at(0)) / np.mean(self.band)

    def wrong(self, speed=1.0, **truth):
        medium = replace(self.medium, sound_speed=self.medium.sound_speed * speed)
        return replace(self, truth=truth, true_medium=medium)

    def mapper(self, corrected=None):
        source = corrected or self
        options = {"band": sp.Band(low=self.band[0], high=self.band[1])} | self.options
        return sp.Mapper(
            array=source.array, medium=source.medium, grid=sp.Grid(**self.grid),
            sample_rate=self.sample_rate, samples=self.samples, **options,
        )  # fmt: skip

    def place(self, seed):
        random = np.random.default_rng([seed, 7])
        return np.array([random.uniform(*self.inner.get(axis, (0, 0))) for axis in "xyz"])

    def block(self, seed, place=None):
        """One source, 10 dB over white noise."""
        place = self.place(seed) if place is None else place
        truth = {k: v(place) if callable(v) else v for k, v in self.truth.items()}
        acquisition = Acquisition(
            replace(self.array, **truth), self.true_medium or self.medium,
            sample_rate=self.sample_rate, samples=self.samples,
        )  # fmt: skip
        signal = self.tones or Noise(low=self.band[0], high=self.band[1])
        block = acquisition.record([Emitters(place, signal)], seed=seed)
        return block + np.random.default_rng(seed).normal(0, block.std() / 10**0.5, block.shape)

    def calibrated(self, windows, beacons=False, **options):
        places = [self.place(seed) for seed in range(windows)] if beacons else None
        return sp.calibrate(self.mapper(), map(self.block, range(windows)), places, **options)

    def trial(self, corrected, windows=10):
        """Return fresh sources' errors in wavelengths, in sigmas, and how many were found."""
        mapper, rows = self.mapper(corrected), []
        for seed in range(1000, 1000 + windows):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sp.StratapamWarning)
                found = mapper.map(self.block(seed)).sources
            miss = np.array([found[0].x, found[0].y, found[0].z]) - self.place(seed)
            sigmas = max(abs(miss[0]) / found[0].sigma_x, abs(miss[2]) / found[0].sigma_z)
            rows.append((np.linalg.norm(miss) / self.wavelength, sigmas, len(found)))
        return np.array(rows).T

    def check(self, corrected, within, windows=10):
        """Nine in ten fresh sources are found alone, this near, and inside their error bars."""
        errors, sigmas, counts = self.trial(corrected, windows)
        print(f"errors {np.median(errors):.3f} to {errors.max():.3f}, {sigmas.max():.1f} sigma")
        assert np.mean((errors < within) & (counts == 1)) >= 0.9
        assert np.mean(sigmas < 3) >= 0.8


def sloped(speed, gradient, reach):
    return sp.Profile([-reach, reach], [speed - gradient * reach, speed + gradient * reach])


PROBE = Rig(
    sp.Array.linear(128, 0.3e-3), sp.Profile.constant(1540),
    {"x": (-0.015, 0.015), "z": (0.015, 0.08)}, {"x": (-0.008, 0.008), "z": (0.03, 0.06)},
    (2e6, 4e6), 10e6, 1024,
)  # fmt: skip
SMALL = Rig(
    sp.Array.linear(48, 0.6), sp.Profile.constant(1500),
    {"x": (-20, 20), "z": (4, 35)}, {"x": (-12, 12), "z": (10, 25)}, (800, 1200), 3000, 512,
)  # fmt: skip
SEA = Rig(
    sp.Array.linear(96, 0.6), sloped(1500, -0.3, 100),
    {"x": (-30, 30), "z": (5, 42)}, {"x": (-15, 15), "z": (15, 35)}, (900, 1100), 3000, 1536,
)  # fmt: skip
