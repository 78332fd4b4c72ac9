"""Arrays of many shapes, and closed-form recordings that share nothing with the engine."""

import warnings
from dataclasses import dataclass

import numpy as np

import stratapam as sp

SPEED, CENTRE, RATE, SAMPLES = 1500.0, 1000.0, 4000.0, 512
WAVELENGTH = SPEED / CENTRE


def pekeris(elements, source, gradient):
    """The time and amplitude from a point source where c = SPEED + gradient z."""
    direct = np.linalg.norm(elements - source, axis=-1)
    if not gradient:
        return direct / SPEED, 1 / direct
    heights = (elements[..., 2] + SPEED / gradient) * (source[..., 2] + SPEED / gradient)
    mirrored = np.sqrt(direct**2 + 4 * heights)
    time = 2 * np.arctanh(direct / mirrored) / abs(gradient)
    return time, 2 * np.sqrt(heights) / (direct * mirrored)


@dataclass(frozen=True)
class Setup:
    elements: np.ndarray
    grid: sp.Grid
    gradient: float = 0.0
    band: tuple = (850, 1150)

    def mapper(self, **changes):
        z = np.array([-200.0, 200.0])
        arguments = {
            "array": sp.Array(self.elements),
            "medium": sp.Profile(z, SPEED + self.gradient * z),
            "grid": self.grid,
            "band": sp.Band(low=self.band[0], high=self.band[1]),
            "sample_rate": RATE,
            "samples": SAMPLES,
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sp.StratapamWarning)
            return sp.Mapper(**arguments | changes)

    def source(self, seed):
        """A place in the middle two thirds of the grid."""
        first, last = np.array([self.grid.x, self.grid.y or (0, 0), self.grid.z]).T
        return first + (last - first) * np.random.default_rng(seed).uniform(1 / 6, 5 / 6, 3)

    def record(self, source, seed=0, noise_db=-10):
        """Steady noise of 1 Pa RMS at 1 m, which is not periodic in the block, and white noise."""
        random = np.random.default_rng([seed, 1])
        frequencies = np.fft.rfftfreq(4 * SAMPLES, 1 / RATE)[:, None]
        spectrum = np.exp(2j * np.pi * random.random(frequencies.shape))
        spectrum *= (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        spectrum /= np.fft.irfft(spectrum, axis=0).std()
        time, size = pekeris(self.elements, np.asarray(source, float), self.gradient)
        block = np.fft.irfft(spectrum * size * np.exp(-2j * np.pi * frequencies * time), axis=0)
        block = block[:SAMPLES]
        return block + block.std() * 10 ** (noise_db / 20) * random.normal(size=block.shape)


def line(count, pitch, along, centre=(0, 0, 0)):
    direction = np.divide(along, np.linalg.norm(along))
    return centre + np.outer((np.arange(count) - (count - 1) / 2) * pitch, direction)


def _bowl(count, radius):
    directions = np.random.default_rng(0).normal(size=(count, 3))
    directions[:, 2] = -abs(directions[:, 2])
    return radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)


_ROW, _TURN = line(48, 0.7, [1, 0, 0]), np.arange(64) * np.pi / 32
SETUPS = {
    "convex": Setup(sp.Array.convex(64, 1.2, 60).points, sp.Grid(x=(-40, 40), z=(20, 90)), 0.8),
    "bowl": Setup(_bowl(96, 40), sp.Grid(x=(-4, 4), y=(-4, 4), z=(-4, 4)), 1.0, (980, 1020)),
    "vertical": Setup(line(40, 0.7, [0, 0, 1], (0, 0, 30)), sp.Grid(x=(-60, -8), z=(8, 52)), -0.5),
    "tilted": Setup(line(40, 0.7, [1, 0, 3], (0, 0, 30)), sp.Grid(x=(12, 55), z=(10, 45)), 0.4),
    "sagging": Setup(
        _ROW + np.outer(4 - _ROW[:, 0] ** 2 / 70, [0, 0, 1]), sp.Grid(x=(-20, 20), z=(8, 40)), -0.4
    ),
    "crossed": Setup(
        np.vstack([line(32, 0.9, [1, 0, 0]), line(20, 0.9, [0, 0, 1], (-50, 0, 40))]),
        sp.Grid(x=(-15, 15), z=(25, 55)),
        0.6,
    ),
    "ring": Setup(
        14 * np.column_stack([np.cos(_TURN), 0 * _TURN, np.sin(_TURN)]),
        sp.Grid(x=(-15, 15), z=(-15, 15)),
        0.5,
    ),
    "level, facing up": Setup(_ROW + np.array([0, 0, 50]), sp.Grid(x=(-20, 20), z=(10, 42)), -0.5),
    "level, facing down": Setup(_ROW - np.array([0, 0, 9]), sp.Grid(x=(-20, 20), z=(-3, 30)), 0.5),
    "along y": Setup(
        line(48, 0.7, [0, 1, 0], (3, 0, 0)), sp.Grid(x=(3, 3), y=(-20, 20), z=(8, 40)), 0.5
    ),
}


def miss(found, truth, wavelength=WAVELENGTH):
    """The distance from the truth, in wavelengths."""
    return np.linalg.norm(np.subtract((found.x, found.y, found.z), truth)) / wavelength
