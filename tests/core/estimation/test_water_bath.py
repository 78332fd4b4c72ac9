"""A source at 23 mm and its louder echo at 42 mm, with no boundary given."""

import numpy as np
import pytest

import stratapam as sp
from tests.core.test_boundaries import SPEED, mapper

pytestmark = pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")


@pytest.mark.slow
def test_a_bubble_in_a_water_bath_is_ranked_before_its_louder_echo():
    x, frequencies = (np.arange(64) - 31.5) * 0.3e-3, np.fft.rfftfreq(4096, 1 / 25e6)
    random, field = np.random.default_rng(0), 0
    for z, size in ((23e-3, 1), (42e-3, -2.5)):
        distance = np.hypot(x - 1e-3, z)
        field = (
            field + size * np.exp(-2j * np.pi * np.outer(frequencies, distance) / SPEED) / distance
        )
    block = np.fft.irfft(field * np.fft.rfft(random.normal(size=(4096, 1)), axis=0), axis=0)[:2048]
    made = mapper(
        array=sp.Array(x), grid=sp.Grid(x=(-0.005, 0.005), z=(0.012, 0.05), step=1e-3),
        band=sp.Band(low=4e6, high=7e6), sample_rate=25e6, samples=2048,
    )  # fmt: skip
    found = made.map(block + 0.3 * block.std() * random.normal(size=block.shape)).sources
    assert [(round(1e3 * s.z), s.echo_of) for s in found] == [(23, None), (42, 0)]


def two_clouds(x, seed, mirrored):
    """Return a cloud at 23 mm, and at 42 mm its louder echo or a cloud with a sound of its own."""
    random, frequencies = np.random.default_rng(seed), np.fft.rfftfreq(8192, 1 / 25e6)
    used, spectra = np.abs(frequencies - 5.5e6) < 2e6, np.zeros((len(frequencies), len(x)), complex)
    for across, depth in random.normal([1e-3, 23e-3], 4e-4, (12, 2)):
        signals = np.exp(2j * np.pi * random.random((2, used.sum(), 1)))
        for z, signal in ((depth, signals[0]), (0.065 - depth, -2.5 * signals[1 - mirrored])):
            distance = np.hypot(x - across, z)
            cycles = np.outer(frequencies[used], distance) / SPEED
            spectra[used] += signal * np.exp(-2j * np.pi * cycles) / distance
    block = np.fft.irfft(spectra, axis=0)[:4096]
    return block + 0.3 * block.std() * random.normal(size=block.shape)


@pytest.mark.slow
def test_a_cloud_is_mostly_ranked_before_its_louder_echo_and_never_has_another_for_one():
    x = (np.arange(128) - 63.5) * 0.3e-3
    made = mapper(
        array=sp.Array(x), grid=sp.Grid(x=(-0.005, 0.005), z=(0.018, 0.047), step=1e-3),
        band=sp.Band(low=4e6, high=7e6), sample_rate=25e6, samples=4096,
    )  # fmt: skip
    echoed, apart = (
        [made.map(two_clouds(x, seed, mirrored)).sources for seed in range(6)]
        for mirrored in (True, False)
    )
    first = [found[0].z < 0.03 and any(s.echo_of is not None for s in found) for found in echoed]
    assert sum(first) > 3
    assert all(source.echo_of is None for found in apart for source in found)
