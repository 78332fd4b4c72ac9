"""Several bands of one block, mapped together."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.monitoring import cavitation_bands
from stratapam.spectra import gate, health, lines
from tests.support import fields

pytestmark = pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")

TIMING = {"sample_rate": fields.RATE, "samples": 1024, "taper": "blackman-harris"}
PLACE, DRIVE = (0.002, 0.02), 0.5e6


@pytest.fixture(scope="module")
def mappers():
    grid = sp.Grid(x=(-0.004, 0.004), z=(0.016, 0.024))
    bands = cavitation_bands(DRIVE, high=1.2e6, **TIMING)
    return {name: fields.mapper(band=band, grid=grid, **TIMING) for name, band in bands.items()}


def pulsed():
    """A drive and its harmonic that stop early, with broadband sound and one dead channel."""
    on = np.clip((700 - np.arange(1024)) / 40, 0, 1)[:, None]
    block = 3 * fields.burst(fields.LINE, PLACE, 0.3e6, 1.2e6, 1024)
    for frequency, size in (DRIVE, 30), (2 * DRIVE, 3):
        pressure = size * fields.spherical(fields.LINE, PLACE, frequency)
        block += on * fields.tone(pressure, frequency, 1024)
    block += np.random.default_rng(0).normal(0, 1, block.shape)
    block[:, 9] = 0
    return block


def assert_as_alone(mappers, block):
    together = sp.map_bands(mappers, block, 2.0)
    assert list(together) == list(mappers)
    for name, mapper in mappers.items():
        one, other = together[name], mapper.map(block, 2.0)
        np.testing.assert_array_equal(one.intensity, other.intensity)
        assert (one.sources, one.channels) == (other.sources, other.channels)
        assert one.warnings == other.warnings
    return together


def test_each_band_is_as_if_mapped_alone(mappers):
    pams = assert_as_alone(mappers, pulsed())
    assert len(pams) == 4
    assert pams["harmonic"].sources
    assert pams["broadband"].channels.dead == (9,)


def test_channels_and_bursts_are_examined_once(mappers, monkeypatch):
    calls = []
    for owner, name in (health, "examine"), (gate, "find_burst"):
        plain = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=plain, n=name: calls.append(n) or f(*a))
    sp.map_bands(mappers, pulsed())
    assert calls == ["examine", "find_burst"]


def test_bands_fit_each_set_of_lines_once_and_keep_only_so_many(mappers, monkeypatch):
    fits, plain, twins = [], lines.Lines, {"one": mappers["broadband"], "two": mappers["broadband"]}
    monkeypatch.setattr(lines, "Lines", lambda *given: fits.append(given) or plain(*given))
    block = 100 * fields.tone(fields.spherical(fields.LINE, PLACE, DRIVE), DRIVE, 1024)
    block += np.random.default_rng(0).normal(0, 1e-3, block.shape)
    sp.map_bands(twins, block)
    shared = len(fits)
    monkeypatch.setattr(lines, "_KEPT_VALUES", 0)
    sp.map_bands(twins, block)
    assert len(fits) - shared == 2 * shared > 0


def test_mappers_of_other_channels_or_samples_share_nothing(mappers):
    options = {"grid": sp.Grid(x=(-0.004, 0.004), z=(0.016, 0.024)), **TIMING}
    others = {
        "masked": fields.mapper(array=sp.Array.linear(64, 0.6e-3, masked=[3, 9]), **options),
        "rewired": fields.mapper(
            array=sp.Array.linear(64, 0.6e-3, channels=range(63, -1, -1)), **options
        ),
        "cropped": fields.mapper(stop=6e-5, **options),
    }
    assert_as_alone(others | {"harmonic": mappers["harmonic"]}, pulsed())


@pytest.mark.parametrize("band", [sp.Band(frequency=1e6), sp.Band(low=0.5e6, high=1.5e6)])
def test_single_precision_near_its_limit_does_not_overflow(band):
    mapper, block = fields.mapper(band=band), fields.tone(fields.spherical(fields.LINE, PLACE))
    plain, huge = (mapper.map((block * size).astype("f4")).sources[0] for size in (1, 1e35))
    assert huge.level_db - plain.level_db == pytest.approx(700, abs=0.01)


def test_a_windows_warnings_have_their_own_class_however_it_is_mapped(mappers):
    block = pulsed()
    block[:2] = 100 * np.abs(block).max()
    for chosen in mappers, {"harmonic": mappers["harmonic"]}:
        with pytest.warns(sp.WindowWarning, match="blanked") as issued:
            pams = sp.map_bands(chosen, block)
        assert {one.category for one in issued} == {sp.WindowWarning}
        assert len(issued) == sum(len(pam.warnings) for pam in pams.values())
