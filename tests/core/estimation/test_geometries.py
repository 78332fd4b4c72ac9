"""Sources on arrays of every shape, with default settings."""

import importlib.util
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import stratapam as sp
from stratapam.beamforming.delay_and_sum.beamformer import DelayAndSum
from tests.support import geometries, helmholtz
from tests.support.geometries import SETUPS, Setup, miss

pytestmark = pytest.mark.filterwarnings("ignore:the pitch is")


def right(pam, truth, wavelength=geometries.WAVELENGTH):
    return len(pam.sources) == 1 and miss(pam.sources[0], truth, wavelength) < 0.05


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("convex", "ring")))
        for name in SETUPS
    ],
)
def test_one_source_is_found_once_where_it_is_and_at_its_level(name):
    setup = SETUPS[name]
    mapper, truths = setup.mapper(), [setup.source(seed) for seed in range(10)]
    pams = [mapper.map(setup.record(truth, seed)) for seed, truth in enumerate(truths)]
    assert sum(map(right, pams, truths)) >= 9
    assert abs(np.median([pam.sources[0].level_db for pam in pams])) < 1
    assert not any(pam.bearings for pam in pams)
    assert isinstance(mapper._parts.beamformer, DelayAndSum) == (np.ptp(setup.elements[:, 2]) > 0)
    peak = np.unravel_index(pams[0].intensity.argmax(), pams[0].intensity.shape)
    assert abs(mapper.z[peak[0]] - truths[0][2]) < geometries.WAVELENGTH
    assert abs(mapper.x[peak[-1]] - truths[0][0]) < 2 * geometries.WAVELENGTH


@pytest.mark.parametrize("name", ["vertical", "bowl", "crossed"])
@pytest.mark.slow
def test_noise_alone_gives_sources_no_more_often_than_allowed(name):
    setup = SETUPS[name]
    mapper = setup.mapper(detection=sp.Detection(false_alarm=0.1))
    noise = np.random.default_rng(0).normal(size=(100, geometries.SAMPLES, len(setup.elements)))
    assert sum(bool(mapper.map(block).sources) for block in noise) <= 10


def test_two_sources_beside_a_vertical_line_are_both_found():
    setup, truths = SETUPS["vertical"], np.array([(-25.0, 0, 22), (-35.0, 0, 40)])
    block = sum(setup.record(truth, seed, -20) for seed, truth in enumerate(truths))
    found = sorted(setup.mapper().map(block).sources, key=lambda source: source.z)
    assert len(found) == 2
    assert max(map(miss, found, truths)) < 0.05


def test_a_line_along_x_maps_the_plane_of_its_own_y():
    setup = Setup(geometries.line(48, 0.7, [1, 0, 0], (0, 7, 0)), sp.Grid(x=(-20, 20), z=(8, 40)))
    pam = setup.mapper().map(setup.record((4, 7, 25)))
    assert pam.intensity.ndim == 2
    assert right(pam, (4, 7, 25))


@pytest.mark.parametrize("method", ["first-order", "homogeneous", "heterogeneous"])
def test_the_other_methods_serve_a_level_array_at_any_depth(method):
    setup = replace(SETUPS["level, facing up"], gradient=0.0, band=(980, 1020))
    medium = sp.SpeedField([-50, 50], [0, 60], np.full((2, 2), geometries.SPEED))
    pam = setup.mapper(method=method, medium=medium).map(setup.record((3, 0, 30), noise_db=-30))
    assert miss(pam.sources[0], (3, 0, 30)) < (0.05 if method == "heterogeneous" else 1)


def test_microphones_3_mm_out_of_plane_are_taken_where_they_are():
    random, rate, speed = np.random.default_rng(0), 32000, 343
    elements = random.uniform(-1, 1, (48, 3)) * [0.3, 0.3, 0.003]
    mapper = sp.Mapper(
        array=sp.Array(elements), medium=sp.Profile.constant(speed), sample_rate=rate, samples=512,
        grid=sp.Grid(x=(-0.3, 0.3), y=(-0.3, 0.3), z=(0.4, 0.9)), band=sp.Band(low=5e3, high=6e3),
    )  # fmt: skip
    frequencies, good = np.fft.rfftfreq(2048, 1 / rate)[:, None], 0
    for truth in random.uniform([-0.2, -0.2, 0.5], [0.2, 0.2, 0.8], (10, 3)):
        r = np.linalg.norm(elements - truth, axis=1)
        turns = random.random(frequencies.shape) - frequencies * r / speed
        block = np.fft.irfft(np.exp(2j * np.pi * turns) / r, axis=0)[:512]
        block += 0.1 * block.std() * random.normal(size=block.shape)
        good += right(mapper.map(block), truth, speed / 5500)
    assert good >= 9


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_an_arc_behind_a_skull_against_finite_differences(seed):
    medium, elements = helmholtz.skull_behind_arc(seed)
    mapper = sp.Mapper(
        array=sp.Array(elements), medium=medium, grid=sp.Grid(x=(-0.015, 0.015), z=(0.016, 0.035)),
        band=sp.Band(frequency=1e6, bins=1), sample_rate=8e6, samples=256, spreading="cylindrical",
    )  # fmt: skip
    carrier = np.exp(2j * np.pi * np.arange(256) / 8)[:, None]
    pressures = helmholtz.transfer(medium, 1e6, elements)
    misses = [
        miss(mapper.map((carrier * pressure).real).sources[0], (x, 0, z), 1.5e-3)
        for (x, z), pressure in zip(helmholtz.SOURCES, pressures, strict=True)
    ]
    assert max(misses) < 0.25


@pytest.fixture(scope="module")
def conditions(shared):
    spec = importlib.util.spec_from_file_location("conditions", shared / "conditions/conditions.py")
    module = sys.modules["conditions"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.slow
@pytest.mark.parametrize("name", ["CONVEX", "BOWL", "VERTICAL", "SAGGING", "CROSSED"])
def test_the_reference_geometries(conditions, name):
    setup = getattr(conditions, name)
    z = np.sort(np.r_[setup.elements[:, 2], setup.region["z"]])[[0, -1]]
    mapper = sp.Mapper(
        array=sp.Array(setup.elements),
        medium=sp.Profile(z, setup.sound_speed + setup.gradient * z),
        grid=sp.Grid(**setup.region), band=sp.Band(low=setup.band[0], high=setup.band[1]),
        sample_rate=setup.sample_rate, samples=setup.samples,
    )  # fmt: skip
    cases = [conditions.plain(seed, setup) for seed in range(10)]
    assert sum(right(mapper.map(c.block), c.sources[0], setup.wavelength) for c in cases) >= 9


@pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")
def test_a_lingcod_on_six_hydrophones_is_where_the_authors_put_it(shared):
    folder = shared / "public" / "xav_lingcod"
    sounds = [soundfile.read(path, 11 * 32000)[0] for path in sorted(folder.glob("*.wav"))]
    table = folder / "hydrophones_config_07-HI.csv"
    mapper = sp.Mapper(
        array=sp.Array(np.loadtxt(table, delimiter=",", skiprows=1, usecols=(1, 2, 3))),
        medium=sp.Profile.constant(1484), grid=sp.Grid(x=(-3, 3), y=(-3, 3), z=(-3, 3)),
        band=sp.Band(low=50, high=600), sample_rate=32000, samples=2560,
    )  # fmt: skip
    calls = {
        1.40: (-0.41, -0.26, -1.34),
        1.80: (-0.44, -0.25, -1.35),
        2.40: (-0.60, -0.29, -1.31),
        9.98: (-1.06, -0.14, -1.17),
    }
    for time, theirs in calls.items():
        start = round(time * 32000) - 1280
        pam = mapper.map(np.column_stack([sound[start : start + 2560] for sound in sounds]))
        assert miss(pam.sources[0], theirs, 1.0) < 0.3
