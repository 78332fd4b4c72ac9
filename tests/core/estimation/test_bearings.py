"""Bearings of plane waves from their closed form, with `Directions` and beside a `Grid`."""

import importlib.util
import sys

import numpy as np
import pytest

import stratapam as sp
from tests.support.far import FOUR, NINE, SPEED, TRIANGLE, ambient, mapper, noise, turn, wave

HILL = FOUR + np.outer([0, 12, -7, 20], [0, 0, 1])
TOWER = np.vstack([FOUR, [0, 20, 90], [30, 0, 45]])
LINE = np.outer(np.arange(8) * 25.0, [1, 0, 0])
ARRAYS = {"three": TRIANGLE, "four": FOUR, "nine": NINE, "hill": HILL}
each_array = pytest.mark.parametrize("elements", ARRAYS.values(), ids=ARRAYS)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def heard(rng, elements, *direction, **options):
    return wave(rng, elements, *direction, **options) + noise(rng, elements, -15)


@each_array
@pytest.mark.parametrize("azimuth", [0, 100, 200, 318])
def test_a_wave_gives_one_bearing_and_no_source(rng, elements, azimuth):
    pam = mapper(elements).map(heard(rng, elements, azimuth, 60), 2.0)
    (bearing,) = pam.bearings
    assert pam.sources == []
    assert 0 <= bearing.azimuth_deg < 360
    assert turn(bearing.azimuth_deg, azimuth) == pytest.approx(0, abs=0.8)
    assert bearing.polar_deg == pytest.approx(60, abs=1.2)
    assert bearing.trace_speed == pytest.approx(SPEED / np.sin(np.pi / 3), abs=5)
    assert bearing.level_db == pytest.approx(6.02, abs=0.5)
    assert bearing.snr_db == pytest.approx(15 + 10 * np.log10(len(elements)), abs=2.5)
    assert bearing.coherence > 0.95
    _, row, column = np.unravel_index(pam.intensity.argmax(), pam.intensity.shape)
    assert (pam.x[column], pam.y[row]) == pytest.approx(bearing.slowness, abs=pam.x[1] - pam.x[0])
    assert pam.intensity.max() == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("elements", [FOUR, NINE], ids=["four", "nine"])
def test_two_at_once_come_strongest_first(rng, elements):
    block = heard(rng, elements, 40) + 0.5 * wave(rng, elements, 250)
    found = mapper(elements).map(block).bearings
    assert [one.azimuth_deg for one in found] == pytest.approx([40, 250], abs=2)
    (only,) = mapper(elements, detection=sp.Detection(max_sources=1)).map(block).bearings
    assert only.azimuth_deg == pytest.approx(40, abs=2)


@pytest.mark.parametrize("azimuth", [90, 270])
def test_a_line_along_x_tells_only_its_ends_apart(rng, azimuth):
    pam = mapper(LINE[:, 0], (300, np.inf)).map(heard(rng, LINE, azimuth, 35))
    (bearing,) = pam.bearings
    assert (bearing.azimuth_deg, bearing.sigma_azimuth_deg, pam.y) == (azimuth, None, None)
    assert bearing.polar_deg == pytest.approx(35, abs=0.3)


def test_a_slanted_line_gives_its_own_direction(rng):
    line = np.outer(np.arange(8) * 25.0, [0.6, 0.8, 0])
    (bearing,) = mapper(line).map(heard(rng, line, 216.87, 50)).bearings
    assert (bearing.azimuth_deg, bearing.polar_deg) == pytest.approx((216.87, 50), abs=0.5)


@pytest.mark.parametrize("polar", [50, 87, 90, 93, 130])
def test_heights_tell_above_from_below(rng, polar):
    (bearing,) = mapper(TOWER).map(heard(rng, TOWER, 75, polar)).bearings
    assert (bearing.azimuth_deg, bearing.polar_deg) == pytest.approx((75, polar), abs=0.8)


@pytest.mark.parametrize(
    ("elements", "words"), [(LINE, ["cone", "mirror"]), (FOUR, ["mirror"]), (TOWER, [])]
)
def test_the_report_states_what_sounds_alike(elements, words):
    stated = mapper(elements).describe().ambiguities
    assert all(word in text for word, text in zip(words, stated, strict=True))


def test_a_level_array_takes_the_side_that_it_is_told(rng):
    grid = sp.Directions(trace_speed=(280, 1000), side="-z")
    (bearing,) = mapper(FOUR, grid=grid).map(heard(rng, FOUR, 75, 130)).bearings
    assert bearing.polar_deg == pytest.approx(130, abs=1)


def test_a_wave_slower_than_the_medium_keeps_its_trace_speed(rng):
    (bearing,) = mapper(FOUR).map(heard(rng, FOUR, 10, 90, speed=300)).bearings
    assert (bearing.polar_deg, bearing.sigma_polar_deg) == (90, None)
    assert bearing.trace_speed == pytest.approx(300, abs=3)


def test_a_wave_along_z_has_finite_values_and_no_sure_azimuth(rng):
    (bearing,) = mapper(FOUR, (280, np.inf)).map(heard(rng, FOUR, 0, 0)).bearings
    assert bearing.polar_deg < 0.5
    assert bearing.sigma_azimuth_deg > 15
    assert np.isfinite([bearing.trace_speed, bearing.sigma_trace_speed]).all()


def test_a_wave_outside_the_range_is_neither_listed_nor_seen_by_its_sidelobes(rng):
    steep = 3 * wave(rng, NINE, 30, 10)
    assert mapper(NINE, (300, 450)).map(steep + noise(rng, NINE, -10)).bearings == []
    (bearing,) = mapper(NINE, (300, 450)).map(steep + heard(rng, NINE, 200)).bearings
    assert bearing.azimuth_deg == pytest.approx(200, abs=1)


def test_an_uncertain_speed_widens_the_polar_angle_alone(rng):
    block = heard(rng, FOUR, 120, 45)
    (sure,) = mapper(FOUR).map(block).bearings
    (unsure,) = mapper(FOUR, medium=sp.Profile.constant(SPEED, 0.02)).map(block).bearings
    assert unsure.sigma_polar_deg == pytest.approx(np.degrees(0.02), rel=0.15)
    assert unsure.sigma_trace_speed == pytest.approx(sure.sigma_trace_speed, rel=0.02)
    assert unsure.sigma_azimuth_deg == pytest.approx(sure.sigma_azimuth_deg, rel=0.02)


def test_grating_lobes_are_warned_of_and_widen_the_error_bars(rng):
    with pytest.warns(sp.StratapamWarning, match="grating lobes"):
        narrow = mapper(TRIANGLE, band=sp.Band(frequency=5))
    for azimuth in range(0, 360, 45):
        block = wave(rng, TRIANGLE, azimuth, band=(4.93, 5.07)) + noise(rng, TRIANGLE, -15)
        (bearing,) = narrow.map(block).bearings
        assert abs(turn(bearing.azimuth_deg, azimuth)) < 3 * bearing.sigma_azimuth_deg
        assert bearing.sigma_azimuth_deg > 3  # the noise alone gives about 0.1


@each_array
def test_sensors_of_unequal_gain_still_give_one_bearing(rng, elements):
    one = mapper(elements)
    for azimuth in range(0, 360, 90):
        block = heard(rng, elements, azimuth) * np.geomspace(0.5, 1.5, len(elements))
        (bearing,) = one.map(block).bearings
        assert abs(turn(bearing.azimuth_deg, azimuth)) < 1.5


def test_dead_sensors_are_left_out_until_too_few_remain(rng):
    block = heard(rng, FOUR, 150)
    block[:, 3] = 0
    assert mapper(FOUR).map(block).bearings[0].azimuth_deg == pytest.approx(150, abs=1)
    block[:, 0] = np.nan
    assert mapper(FOUR).map(block).bearings == []


def test_sensors_that_fail_down_to_a_line_give_no_sure_azimuth(rng):
    elements = np.vstack([LINE[:6:2], [40, 80, 0]])
    block = heard(rng, elements, 40) * [1, 1, 1, 0]
    (bearing,) = mapper(elements).map(block).bearings
    assert bearing.sigma_azimuth_deg > 15


@pytest.mark.slow
@each_array
@pytest.mark.parametrize(("db", "options"), [(-15, {}), (0, {}), (-5, {"taper": "hann"})])
def test_error_bars_hold_the_truth_and_are_not_much_wider(rng, elements, db, options):
    one, errors = mapper(elements, **options), []
    for azimuth in rng.uniform(0, 360, 100):
        for found in one.map(wave(rng, elements, azimuth, 60) + noise(rng, elements, db)).bearings:
            across = turn(found.azimuth_deg, azimuth) / found.sigma_azimuth_deg
            along = (found.trace_speed - SPEED / np.sin(np.pi / 3)) / found.sigma_trace_speed
            errors.append((across, along))
    assert 95 <= len(errors) <= 102
    assert np.mean(np.abs(errors) < 2) > 0.9
    assert 0.65 < np.std(errors) < 1.2


@pytest.mark.slow
@each_array
def test_noise_keeps_to_the_false_alarm_rate(rng, elements):
    one = mapper(elements, detection=sp.Detection(false_alarm=0.05))
    assert sum(bool(one.map(noise(rng, elements)).bearings) for _ in range(400)) <= 20


@pytest.mark.parametrize("elements", [FOUR, NINE, NINE / 3], ids=["four", "nine", "dense"])
def test_sound_from_all_directions_gives_no_bearing_and_hides_none(rng, elements):
    one, blocks = mapper(elements), ambient(rng, elements)
    assert sum(bool(one.map(next(blocks)).bearings) for _ in range(15)) <= 1
    around = next(blocks)
    (bearing,) = one.map(wave(rng, elements, 200) + around / around.std()).bearings
    assert abs(turn(bearing.azimuth_deg, 200)) < 3 * bearing.sigma_azimuth_deg < 10


def test_a_grid_lists_far_arrivals_beside_its_sources(rng):
    line = np.outer(np.arange(48) * 30.0 - 705, [1, 0, 0])
    distance = np.linalg.norm(line - [100, 0, 700], axis=1)
    time = np.arange(1000)[:, None] / 50 - distance / SPEED
    tones = sum(np.cos(2 * np.pi * f * time + f * 40) for f in (3.6, 3.8, 4.0, 4.3))
    block = 400 * tones / distance + 2 * wave(rng, line, 270, 40, band=(3.5, 4.5))
    grid = sp.Grid(x=(-500, 500), z=(200, 1200))
    pam = mapper(line[:, 0], grid=grid, band=sp.Band(low=3.5, high=4.5)).map(
        block + noise(rng, line)
    )
    (source,), (bearing,) = pam.sources, pam.bearings
    assert (source.x, source.z) == pytest.approx((100, 700), abs=10)
    assert (bearing.azimuth_deg, bearing.sigma_azimuth_deg) == (270, None)
    assert bearing.polar_deg == pytest.approx(40, abs=0.2)
    assert bearing.trace_speed == pytest.approx(SPEED / np.sin(np.radians(40)), rel=0.01)
    assert bearing.level_db == pytest.approx(6, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("directions", [False, True])
def test_the_reference_ship_is_within_a_fifth_of_a_degree(shared, monkeypatch, directions):
    spec = importlib.util.spec_from_file_location("conditions", shared / "conditions/conditions.py")
    conditions = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "conditions", conditions)
    spec.loader.exec_module(conditions)
    sea = conditions.SEA
    one = sp.Mapper(
        array=sp.Array(sea.elements), medium=sp.Profile.constant(sea.sound_speed),
        grid=sp.Directions(trace_speed=(1400, np.inf)) if directions else sp.Grid(**sea.region),
        band=sp.Band(low=sea.band[0], high=sea.band[1]), sample_rate=sea.sample_rate,
        samples=sea.samples,
    )  # fmt: skip
    for case in map(conditions.ship, range(10)):
        pam, angle = one.map(case.block), case.facts["polar_deg"]
        assert pam.bearings[0].azimuth_deg == (90 if angle > 0 else 270)
        assert pam.bearings[0].polar_deg == pytest.approx(abs(angle), abs=0.2)
        assert len(pam.sources) == (not directions)


@pytest.mark.parametrize(
    ("elements", "options", "message"),
    [
        (FOUR[:2], {}, "at least 3"),
        (LINE[:, ::-1], {}, "vertical line"),
        (FOUR, {"method": "first-order"}, "method for Directions"),
        (FOUR * 1e4, {}, "memory_limit"),
        (FOUR, {"grid": sp.Directions(trace_speed=(300, 400), step=1e-300)}, "larger step"),
    ],
)
def test_what_cannot_be_mapped_is_refused(elements, options, message):
    with pytest.raises(sp.InputError, match=message):
        mapper(elements, **options)


@pytest.mark.parametrize("speeds", [340, (400, 300), (0, 300), (np.nan, 400), "fast", (1, 2, 3)])
def test_a_bad_range_of_speeds_is_refused(speeds):
    with pytest.raises(sp.InputError, match="trace_speed"):
        sp.Directions(trace_speed=speeds)
