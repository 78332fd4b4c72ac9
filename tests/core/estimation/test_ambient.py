"""Ambient sound on small, dense arrays, where one fitted source takes up much of it."""

import numpy as np
import pytest

import stratapam as sp
from tests.support import fields

RATE, SAMPLES, SOURCE = 8000, 1024, (0.4, 2.5)
FREQUENCIES = np.fft.rfftfreq(2 * SAMPLES, 1 / RATE)[180:330]
pytestmark = pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")


def setting(elements):
    """Return a mapper for a line at 0.2 wavelengths, and a function that makes its windows."""
    array, rng = sp.Array.linear(elements, 0.3), np.random.default_rng(elements)
    mapper = fields.mapper(
        array=array, grid=sp.Grid(x=(-4, 4), z=(1, 10)), band=sp.Band(low=800, high=1200),
        sample_rate=RATE, samples=SAMPLES,
    )  # fmt: skip
    cycles = FREQUENCIES[:, None, None] * (array.x[:, None] - array.x) / fields.SPEED
    root = np.linalg.cholesky(np.sinc(2 * cycles) + 0.1 * np.eye(elements))
    wave = fields.spherical(array, SOURCE, FREQUENCIES[:, None])
    wave /= np.sqrt(np.mean(np.abs(wave) ** 2))

    def window(amplitude):
        white = rng.normal(size=(len(FREQUENCIES), elements + 1, 2)) @ [1, 1j]
        spectra = np.zeros((SAMPLES + 1, elements), complex)
        spectra[180:330] = np.einsum("fmn,fn->fm", root, white[:, 1:])
        spectra[180:330] += amplitude * white[:, :1] * wave
        return np.fft.irfft(spectra, axis=0)[:SAMPLES]

    return mapper, window


@pytest.mark.slow
@pytest.mark.parametrize("elements", [12, 24])
def test_it_gives_a_source_in_under_two_percent_of_windows(elements):
    mapper, window = setting(elements)
    alarms = sum(bool(mapper.map(window(0)).sources) for _ in range(200))
    assert alarms < 4


def test_a_source_3_db_under_it_is_found_once():
    mapper, window = setting(24)
    found = [mapper.map(window(0.5**0.5)).sources for _ in range(10)]
    misses = [
        np.hypot(s.x - SOURCE[0], s.z - SOURCE[1]) for s, *more in filter(None, found) if not more
    ]
    assert sum(miss < 0.3 * 1.5 for miss in misses) >= 9
