"""Monitoring through the real Mapper, against simulated sources of known strength."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.monitoring import Monitor, Region, cavitation_bands
from stratapam.simulation import PointSource, simulate

ARRAY = sp.Array.linear(96, 0.4e-3)
TISSUE = sp.Profile([0, 0.06], [1500, 1620])
GRID = sp.Grid(x=(-0.015, 0.015), z=(0.015, 0.045))
TIMING = {"sample_rate": 8e6, "samples": 800}
DURATION = 1e-4
FOCUS = {"x": (-0.003, 0.003), "z": (0.025, 0.035)}


def mapper(band, **options):
    return sp.Mapper(array=ARRAY, medium=TISSUE, grid=GRID, band=band, **TIMING, **options)


def rms_db(*amplitudes):
    return 10 * np.log10(np.sum(np.square(amplitudes)) / 2)


@pytest.fixture(scope="module", params=[1e6, 1.0037e6], ids=["on the bins", "between the bins"])
def cavitation(request):
    """Return a function from {multiple of the drive: amplitude} to the maps and readings."""
    drive = request.param
    bands = cavitation_bands(drive, high=3.25e6, **TIMING)
    mappers = {name: mapper(band, taper="blackman-harris") for name, band in bands.items()}

    def observe(tones, extra=()):
        sources = [
            PointSource(x=0.0007, z=0.0302, frequency=drive * multiple, amplitude=amplitude)
            for multiple, amplitude in tones.items()
        ]
        block = simulate(ARRAY, TISSUE, [*sources, *extra], noise=1e-3, **TIMING)
        pams = {name: each.map(block) for name, each in mappers.items()}
        monitor = Monitor([Region(name="focus", **FOCUS)])
        readings = monitor.update(pams, start=0, duration=DURATION).regions
        return pams, {reading.band: reading for reading in readings}

    return observe


def test_each_band_has_its_own_tones_level_and_dose(cavitation):
    pams, readings = cavitation({0.5: 3, 1: 300, 1.5: 5, 2: 40, 2.5: 4, 3: 30})
    expected = {"subharmonic": rms_db(3), "ultraharmonic": rms_db(5, 4), "harmonic": rms_db(40, 30)}
    for band, level in expected.items():
        assert readings[band].level_db == pytest.approx(level, abs=0.5)
        assert readings[band].dose == pytest.approx(10 ** (level / 10) * DURATION, rel=0.12)
        (found,) = pams[band].sources
        assert (found.x, found.z) == pytest.approx((0.0007, 0.0302), abs=5e-5)
    assert readings["broadband"].level_db < rms_db(300) - 65
    assert not pams["broadband"].sources


def test_faint_broadband_is_placed_beside_a_strong_drive_elsewhere(cavitation):
    collapse = PointSource(x=-0.008, z=0.022, frequency=1.8e6, amplitude=20, bandwidth=1.0)
    pams, readings = cavitation({1: 300, 2: 40}, [collapse])
    found = pams["broadband"].sources[0]
    assert (found.x, found.z) == pytest.approx((-0.008, 0.022), abs=5e-5)
    assert readings["broadband"].level_db < found.level_db - 10  # the flank of its beam


def test_the_brightest_pixel_reads_a_sources_level_too():
    source = PointSource(x=0.0, z=0.03, frequency=1e6, amplitude=10)
    pam = mapper(sp.Band(frequency=1e6)).map(simulate(ARRAY, TISSUE, [source], **TIMING))
    pam.sources.clear()
    observation = Monitor([Region(name="focus", **FOCUS)]).update({"": pam}, start=0, duration=1)
    assert observation.regions[0].level_db == pytest.approx(rms_db(10), abs=1)


def test_ids_last_through_a_crossing_and_a_silence():
    engine, monitor, ids = mapper(sp.Band(frequency=1e6)), Monitor(), []
    for n, x in enumerate(np.linspace(-0.01, 0.01, 61)):
        sources = [
            PointSource(x=x, z=0.03 + x / 4, frequency=1e6),
            PointSource(x=-x, z=0.03 + x / 4, frequency=1.01e6, amplitude=0.8),
        ]
        heard = [] if 45 <= n < 52 else sources
        block = simulate(ARRAY, TISSUE, heard, noise=0.3, start=800 * n, **TIMING)
        found = monitor.update({"main": engine.map(block)}, start=n / 10, duration=DURATION).sources
        if heard and abs(x) > 0.002:
            ids.append([min(found, key=lambda f: abs(f.source.x - s.x)).id for s in sources])
    assert ids == [[1, 2]] * len(ids)
    assert len(ids) > 35


def test_deferring_changes_no_total_whenever_it_is_read():
    source = PointSource(x=0.0, z=0.03, frequency=1e6, amplitude=10)
    block = simulate(ARRAY, TISSUE, [source], **TIMING)
    pams = {"main": mapper(sp.Band(frequency=1e6)).map(block)}
    steps = [None, None, "cumulative", "spectrum", "catch_up", "reset", None, "cumulative"]
    prompt, late = monitors = Monitor(), Monitor()
    for start, step in enumerate(steps):
        for one in monitors:
            one.update(pams, start=start, duration=1, block=block * start, defer=one is late)
            if step in ("catch_up", "reset"):
                getattr(one, step)()
        if step == "spectrum":
            np.testing.assert_array_equal(late.spectrum(), prompt.spectrum())
        elif step == "cumulative":
            maps = [one.cumulative("main").intensity for one in monitors]
            np.testing.assert_array_equal(*maps)
    np.testing.assert_allclose(maps[1], 2 * pams["main"].intensity)
    np.testing.assert_array_equal(late.spectrum(), prompt.spectrum())
