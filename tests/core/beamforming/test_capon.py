"""Capon's map: its kernels, what it draws of clouds and points, and when it says that it cannot."""

import runpy

import numpy as np
import pytest

import stratapam as sp
from stratapam.beamforming.capon import kernels, twins
from stratapam.beamforming.capon.beamformer import FEW_CELLS, MISMATCH
from stratapam.beamforming.capon.beams import Focused
from stratapam.beamforming.capon.spectrum import powers
from stratapam.kernels.lanes import LANES, WIDTH, aligned
from stratapam.monitoring import Monitor, Region
from tests.core import test_boundaries as bounded
from tests.support.clouds import FOCAL, PROBE, SMALL, SPEED, dice, quietly
from tests.support.geometries import SETUPS

slow = pytest.mark.slow
TONE = sp.Band(frequency=3e6)


def decibels(ratio):
    return 10 * np.log10(ratio)


def area(image):
    return np.count_nonzero(image >= 0.1 * image.max())


def level_near(pam, place, reach=0.5e-3):
    """Return the map's level at 1 m, in dB re 1 Pa, at its highest within reach of (x, z)."""
    near = np.hypot(pam.x - place[0], pam.z[:, None] - place[1]) <= reach
    return decibels((pam.intensity * pam.calibration)[near].max())


def assert_sharper_at_the_same_height(pam, by=3):
    assert -2 < decibels(pam.intensity.max() / pam.conventional.max()) <= 0
    assert area(pam.intensity) < area(pam.conventional) / by


def test_the_covariances_agree_with_their_twin():
    random, edges, cells = np.random.default_rng(0), np.array([0, 3, 4, 9]), 2 * LANES
    paths = random.uniform(0, 1, (5, 9, 2)).astype(np.float32)
    frequencies = random.uniform(5, 9, cells).astype(np.float32)
    parts, data = random.normal(size=(2, LANES, 9, 2)), aligned(2 * 9 * WIDTH)
    data[:] = parts.transpose(0, 2, 3, 1).ravel()
    found = np.empty((5, 3, 3), np.complex64)
    kernels.covariances(paths, edges, frequencies, data, aligned(7 * WIDTH), found)
    expected = twins.covariances(paths, edges, frequencies, (parts @ [1, 1j]).reshape(cells, 9))
    assert abs(found - expected).max() < 1e-3 * abs(expected).max()


@pytest.mark.parametrize("axes", [2, 3])
def test_the_powers_agree_with_their_twin(axes):
    random = np.random.default_rng(axes)
    beams = random.normal(size=(4, 6, 20, 2)) @ [1, 1j] + 3 * random.normal(size=(4, 1, 20))
    covariance = (beams @ beams.conj().swapaxes(1, 2)).astype(np.complex64)
    slopes = random.normal(0, 0.04, (4, 6, axes)).astype(np.float32)
    offsets = random.integers(-1, 2, (2 * LANES, axes))
    loads = 0.01 * np.einsum("nii->n", covariance).real / 6
    expected = twins.powers(covariance, loads, slopes, offsets[:, ::-1])
    assert powers(Focused(covariance, slopes), 0.01, offsets) == pytest.approx(expected, rel=0.01)


@slow
def test_it_adds_a_map_and_changes_no_source():
    block = SMALL.record([(0.002, 0.02)])
    capon, plain = SMALL.mapper().map(block), SMALL.mapper(beamformer="conventional").map(block)
    assert (capon.beamformer, plain.beamformer) == ("capon", "conventional")
    assert (plain.conventional, plain.loading) == (None, None)
    assert capon.sources == plain.sources
    assert np.array_equal(capon.as_conventional().intensity, plain.intensity)
    assert np.all((capon.intensity >= 0) & (capon.intensity <= plain.intensity))
    assert level_near(capon, (0.002, 0.02)) == pytest.approx(0, abs=1.5)


@slow
@pytest.mark.parametrize(
    ("size", "delay_rms", "least"),
    [
        (FOCAL, 0, 0.75), ((0.3e-3, 1.2e-3), 0, 0.75), ((0.7e-3, 3e-3), 0, 0.75),
        (FOCAL, 15e-9, 0.5), ((0.7e-3, 3e-3), 15e-9, 0.5),
    ],
)  # fmt: skip
def test_a_cloud_is_drawn_at_its_size(size, delay_rms, least):
    mapper, overlaps = PROBE.mapper(), []
    for seed in range(5):
        places = PROBE.bubbles(seed, size)
        pam = quietly(mapper, PROBE.record(places, seed, delay_rms=delay_rms))
        overlaps.append(dice(pam.intensity, pam.x, pam.z, places))
        assert dice(pam.conventional, pam.x, pam.z, places) < 0.25
    assert np.mean(overlaps) >= least


@slow
def test_the_reference_cloud_is_drawn_at_its_size(shared):
    cloud = runpy.run_path(str(shared / "conditions" / "conditions.py"))["cloud"]
    mapper, overlaps = PROBE.mapper(), []
    for case in map(cloud, range(5)):
        pam = quietly(mapper, case.block)
        overlaps.append(dice(pam.intensity, pam.x, pam.z, case.sources[:, ::2]))
    assert np.mean(overlaps) >= 0.75


@slow
@pytest.mark.parametrize(
    "fault", [{"speed": 1.01}, {"speed": 0.99}, {"delay_rms": 15e-9}, {"delay_rms": 30e-9}]
)
def test_a_wrong_model_blurs_a_point_and_leaves_its_level(fault):
    mapper = PROBE.mapper()
    for seed in range(4):
        (place,) = PROBE.bubbles(seed, count=1)
        pam = quietly(mapper, PROBE.record([place], seed, **fault))
        # Delays of 30 ns cost the conventional map 1.5 dB by themselves.
        due = level_near(pam.as_conventional(), place, 2e-3) if "delay_rms" in fault else 0
        assert level_near(pam, place, 2e-3) == pytest.approx(due, abs=2)


@slow
def test_two_points_on_the_axis_are_resolved_at_a_third_of_the_conventional_limit():
    mapper = PROBE.mapper()

    def dips(gap):
        """Return how far each map falls midway between the two, in dB under the lower one."""
        ends = np.array([-gap / 2, gap / 2]) + 0.045
        pam = quietly(mapper, PROBE.record([(0, z) for z in ends]))
        rows = [abs(pam.z - z) < gap / 4 for z in ends]
        profiles = (image.max(axis=1) for image in (pam.intensity, pam.conventional))
        middle = abs(pam.z - 0.045).argmin()
        return [decibels(min(line[r].max() for r in rows) / line[middle]) for line in profiles]

    # Rayleigh's criterion is a dip of 1 dB, which the conventional map lacks even at this gap.
    limit = 6.5e-3
    assert dips(limit)[1] < 1 < dips(limit / 3)[0]


@slow
def test_a_region_behind_a_cloud_stops_reading_its_smear():
    places = PROBE.bubbles(1)
    (x, _), back = places.mean(axis=0), places[:, 1].max() + 5e-3
    across = (x - 3e-3, x + 3e-3)
    regions = [
        Region(name="cloud", x=across, z=(places[:, 1].min() - 1e-3, back - 4e-3)),
        Region(name="behind", x=across, z=(back, back + 5e-3)),
    ]
    pam, levels = quietly(PROBE.mapper(), PROBE.record(places)), []
    for one in (pam, pam.as_conventional()):
        monitor = Monitor(regions[1:])
        levels.append(monitor.update({"main": one}, start=0, duration=1).regions[0].level_db)
    whole = decibels(len(places))
    assert levels[0] < whole - 18
    assert levels[1] > whole - 8
    monitor = Monitor(regions)
    for start in range(2):
        cloud, _ = monitor.update({"main": pam}, start=start, duration=1).regions
    assert decibels(cloud.dose / 2) == pytest.approx(whole, abs=1.5)
    summed = monitor.cumulative("main")
    assert np.allclose(summed.intensity, 2 * pam.intensity)
    assert np.allclose(summed.conventional, 2 * pam.conventional)


@slow
def test_a_weak_point_beside_a_strong_one_keeps_its_level():
    strong, weak = (-0.003, 0.028), (0.004, 0.012)
    block = SMALL.record([strong]) + 0.1 * SMALL.record([weak], seed=1)
    assert level_near(SMALL.mapper().map(block), weak) == pytest.approx(-20, abs=2)


@slow
@pytest.mark.parametrize("down_db", [10, 20])
def test_a_weak_cloud_beside_a_strong_one_stays_in_the_map(down_db):
    strong, weak = (PROBE.bubbles(seed) for seed in (0, 1))
    strong, weak = strong - strong.mean(0) + (-0.006, 0.04), weak - weak.mean(0) + (0.007, 0.05)
    faint, mapper = PROBE.record(weak, 1) * 10 ** (-down_db / 20), PROBE.mapper()
    both, alone = (quietly(mapper, block) for block in (PROBE.record(strong) + faint, faint))
    due = level_near(alone, (0.007, 0.05), 2e-3)
    assert level_near(both, (0.007, 0.05), 2e-3) == pytest.approx(due, abs=2)


@slow
@pytest.mark.parametrize("seed", range(3))
def test_coherent_points_do_not_cancel(seed):
    places = [(-0.002, 0.0435), (0.002, 0.0465)]
    tonal = quietly(PROBE.mapper(band=TONE), PROBE.tones(places, seed))
    assert area(tonal.intensity) < area(tonal.conventional) / 10
    places_alike = [(-0.0005, 0.045), (0.0005, 0.045)]
    broad = quietly(PROBE.mapper(), PROBE.record(places_alike, seed, coherent=True))
    for pam, truth in ((tonal, places), (broad, places_alike)):
        assert min(level_near(pam, place, 0.4e-3) for place in truth) > -2.5


@slow
def test_smoothing_draws_a_cloud_from_fifteen_bins():
    mapper, overlaps = PROBE.mapper(band=sp.Band(frequency=3e6, bins=15)), []
    for seed in range(4):
        places = PROBE.bubbles(seed)
        pam = quietly(mapper, PROBE.record(places, seed))
        overlaps.append(dice(pam.intensity, pam.x, pam.z, places))
    assert np.mean(overlaps) > 0.55


@slow
def test_it_says_when_it_cannot_sharpen_and_why():
    cluster = PROBE.tones(PROBE.bubbles(0, count=12))
    distorted = PROBE.record([(0, 0.04)], delay_rms=90e-9)
    for band, block, reason in ({"band": TONE}, cluster, FEW_CELLS), ({}, distorted, MISMATCH):
        with pytest.warns(sp.StratapamWarning):
            pam = PROBE.mapper(**band).map(block)
        assert reason in pam.warnings
        assert decibels(pam.intensity.max() / pam.conventional.max()) > -3.5


@slow
def test_a_window_with_no_source_keeps_the_conventional_map():
    noise = np.random.default_rng(0).normal(size=(SMALL.samples, SMALL.elements))
    for block in (noise, 0 * noise, np.nan * noise):
        pam = quietly(SMALL.mapper(), block)
        assert np.array_equal(pam.intensity, pam.conventional)


@slow
def test_dead_channels_are_left_out():
    block = SMALL.record([(0.001, 0.02)])
    block[:, [3, 20, 21, 22, 23, 24]] = 0
    assert_sharper_at_the_same_height(quietly(SMALL.mapper(), block))


@slow
@pytest.mark.parametrize("name", SETUPS)
def test_every_geometry_is_sharpened(name):
    setup = SETUPS[name]
    pam = quietly(setup.mapper(beamformer="capon"), setup.record(setup.source(1)))
    assert_sharper_at_the_same_height(pam)


@slow
def test_a_speed_field_is_sharpened():
    x, z = np.linspace(-0.012, 0.012, 5), np.linspace(0, 0.04, 5)
    field = sp.SpeedField(x=x, z=z, sound_speed=np.full((5, 5), SPEED))
    mapper = SMALL.mapper(medium=field, band=sp.Band(low=2e6, high=2.4e6))
    assert_sharper_at_the_same_height(quietly(mapper, SMALL.record([(0.001, 0.02)])))


@slow
def test_a_map_between_boundaries_is_sharpened():
    block = bounded.record(bounded.by_images(bounded.LINE, bounded.PLACES["level"]), 1)[0]
    pam = quietly(bounded.mapper(boundaries=bounded.sea(), beamformer="capon"), block)
    assert_sharper_at_the_same_height(pam, by=2)


@pytest.mark.parametrize(
    "changes",
    [
        {"beamformer": "music"},
        {"method": "first-order"},
        {"method": "homogeneous"},
        {"grid": sp.Directions(trace_speed=(1500, 5000))},
    ],
)
def test_what_it_cannot_map_is_refused(changes):
    with pytest.raises(sp.InputError, match=r"beamformer.*conventional"):
        SMALL.mapper(**changes)
