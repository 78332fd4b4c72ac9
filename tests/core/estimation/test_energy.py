"""No source, region or sum of them has more energy than reached the array."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stratapam as sp
from stratapam.monitoring import Monitor, Region
from tests.support import fields
from tests.support.fields import LINE, RATE, SAMPLES, distances, spherical, tone

pytestmark = pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")
BANDS = [sp.Band(frequency=1e6), sp.Band(low=0.8e6, high=1.2e6)]
TILES = [
    Region(name=f"{x} {z}", x=(x / 1e3, (x + 1.999) / 1e3), z=(z / 1e3, (z + 3.999) / 1e3))
    for x in range(-4, 4, 2)
    for z in range(20, 36, 4)
]


def arrived(block, band):
    """The mean square pressure in the band's bins, by NumPy's FFT."""
    bins = np.round(band.frequencies(RATE, SAMPLES) * SAMPLES / RATE).astype(int)
    return 2 * (np.abs(np.fft.rfft(block, axis=0)[bins] / SAMPLES) ** 2).sum(axis=0).mean()


def at_the_array(level_db, x, z):
    return 10 ** (level_db / 10) * np.mean(distances(LINE, (x, z)) ** -2.0)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 2**32 - 1),
    count=st.integers(1, 12),
    size=st.sampled_from([1e-5, 3e-4, 1e-3, 4e-3]),
    noise=st.sampled_from([0, 0.01, 1, 10]),
    scatter=st.sampled_from([0, 0.3, 1.5]),
    band=st.sampled_from(BANDS),
)
def test_levels_never_exceed_what_arrived(seed, count, size, noise, scatter, band):
    rng = np.random.default_rng(seed)
    points = (0, 0.028) + rng.normal(size=(count, 2)) * size
    signs = rng.choice([-1, 1], count) * np.exp(1j * rng.normal(0, scatter, count))
    pressure = sum(sign * spherical(LINE, point) for sign, point in zip(signs, points, strict=True))
    block = tone(pressure * np.exp(1j * rng.normal(0, scatter / 3, 64)))
    block += rng.normal(0, noise * block.std(), block.shape)
    pam, limit = fields.mapper(band=band).map(block), 1.001 * arrived(block, band)

    assert pam.received <= limit
    assert sum(pam.shares) <= 1.001
    inside = [source for source in pam.sources if not source.edge]
    assert sum(at_the_array(s.level_db, s.x, s.z) for s in inside) <= limit
    readings = Monitor(TILES).update({"": pam}, start=0, duration=1).regions
    # A region's level is that of a source anywhere in it, so its far corner gives the least.
    pairs = [
        (r.level_db, t) for r, t in zip(readings, TILES, strict=True) if r.level_db is not None
    ]
    assert sum(at_the_array(level, max(t.x, key=abs), t.z[1]) for level, t in pairs) <= limit


def test_a_region_alone_hears_the_flank_of_a_beam_that_is_counted_nowhere_else():
    pam = fields.mapper().map(tone(spherical(LINE, (0, 0.028))))
    target = Region(name="target", x=(-0.002, 0.002), z=(0.025, 0.029))
    behind = Region(name="behind", x=(-0.002, 0.002), z=(0.029, 0.035))
    (alone,) = Monitor([behind]).update({"": pam}, start=0, duration=1).regions
    first, second = Monitor([target, behind]).update({"": pam}, start=0, duration=1).regions
    assert first.dose == pytest.approx(0.5, rel=0.01)
    assert alone.dose > 0.2 > 0.001 > second.dose
