"""The reference recordings of drives, bursts and converter faults."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import stratapam as sp
from stratapam.monitoring import cavitation_bands

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def conditions(shared):
    return SimpleNamespace(**runpy.run_path(str(shared / "conditions" / "conditions.py")))


def mapper(setup, band):
    return sp.Mapper(
        array=sp.Array(setup.elements[:, 0]), medium=sp.Profile.constant(setup.sound_speed),
        grid=sp.Grid(**setup.region, step=setup.wavelength), band=band,
        sample_rate=setup.sample_rate, samples=setup.samples,
    )  # fmt: skip


def misses(pam, x, z, wavelength):
    return [np.hypot(source.x - x, source.z - z) / wavelength for source in pam.sources]


def test_a_source_under_a_drive_70_db_stronger(conditions):
    setup = conditions.PROBE
    mapping = mapper(setup, sp.Band(low=setup.band[0], high=setup.band[1]))
    for seed in range(3):
        case = conditions.drive(seed, db=70)
        (miss,) = misses(mapping.map(case.block), *case.sources[0, ::2], setup.wavelength)
        assert miss < 0.15


def test_a_pulsed_drive_with_and_without_bubbles(conditions):
    quiet, bubbling = conditions.pulsed(1), conditions.pulsed(1, broadband=0.5)
    setup = quiet.setup
    bands = cavitation_bands(1e6, sample_rate=setup.sample_rate, samples=setup.samples)
    mapping = mapper(setup, bands["broadband"])
    without, with_them = mapping.map(quiet.block), mapping.map(bubbling.block)
    assert (len(without.sources), len(with_them.sources)) == (0, 1)
    assert with_them.intensity.max() > 100 * without.intensity.max()


def test_railed_and_wrapped_files(shared):
    mapping = sp.Mapper(
        array=sp.Array.linear(128, 0.3e-3), medium=sp.Profile.constant(1540),
        grid=sp.Grid(x=(-0.01, 0.01), z=(0.005, 0.05)), band=sp.Band(low=3e6, high=5e6),
        sample_rate=20.8333e6, samples=1024,
    )  # fmt: skip
    with pytest.warns(sp.StratapamWarning, match="blanked"):
        pam = mapping.map(np.load(shared / "faults" / "railed.npy"))
    (miss,) = misses(pam, 0.002, 0.03, 1540 / 4e6)
    assert miss < 0.15

    block = np.load(shared / "faults" / "wrapped.npy")
    pam = mapping.map(block)
    assert set(range(30, 110)) <= set(pam.channels.clipped)
    assert pam.sources[0].level_db == pytest.approx(57.6, abs=0.5)
