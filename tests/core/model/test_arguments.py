"""Refusals, warnings, the report and the cache."""

import pickle
import tracemalloc

import numpy as np
import pytest

import stratapam as sp
from tests.support import fields
from tests.support.fields import FREQUENCY, LINE, RATE, SAMPLES, SPEED, mapper

CUBE = sp.Grid(x=(-0.005, 0.005), y=(-0.005, 0.005), z=(0.01, 0.02))
BLOCK = np.zeros((SAMPLES, 64))
THIN = sp.Profile([0, 0.005, 0.005, 0.006, 0.006, 1], [1500, 1500, 2800, 2800, 1500, 1500])

REFUSALS = [
    (lambda: sp.Array.linear(1, 1e-3), "elements: got 1"),
    (lambda: sp.Array.linear(8.5, 1e-3), "elements: got 8.5; give a whole number"),
    (lambda: sp.Array.linear(8, "1 mm"), "pitch: got '1 mm'"),
    (lambda: sp.Array.linear(8, -1), "pitch: got -1"),
    (lambda: sp.Array.planar(8, 1e-3), "elements: got 8"),
    (lambda: sp.Array([0, 1, 1]), "positions: got 2 elements at 1"),
    (lambda: sp.Array([0, np.nan]), r"positions\[1\]: got nan"),
    (lambda: sp.Array(np.eye(4)), "for x, y and z"),
    (lambda: sp.Array([[0, 0, 1], [1, 0, 0], [0, 0, 1]]), "a place of its own"),
    (lambda: sp.Array.convex(128, 0.5e-3, 0.005), "laps itself"),
    (lambda: sp.Array([0, 1, 2], channels=[0, 0, 1]), "channels"),
    (lambda: sp.Array([0, 1, 2], gain=[1, 2]), "gain"),
    (lambda: sp.Array([0, 1, 2], masked=[3]), "masked"),
    (lambda: sp.Profile([0, 2, 1], [1, 1, 1]), "never decrease"),
    (lambda: sp.Profile([0, 1], [1500]), "sound_speed: got shape"),
    (lambda: sp.Profile([0, 1], [1500, 0]), "sound_speed: got 0"),
    (lambda: sp.Profile([], []), "z"),
    (lambda: sp.Profile(np.arange(200_000), np.ones(200_000)), "200000 levels"),
    (lambda: sp.SpeedField([0, 1, 2], [0, 1], np.ones((3, 2))), r"give shape \(2, 3\)"),
    (lambda: sp.Grid(x=(1, 0), z=(0, 1)), "x: got"),
    (lambda: sp.Grid(x=(0, 1), z=(0, 1), step=(1, 1, 1)), "step"),
    (lambda: sp.Band(), "either frequency"),
    (lambda: sp.Band(frequency=1, low=1, high=2), "either frequency"),
    (lambda: sp.Band(low=2, high=1), "low < high"),
    (lambda: sp.Band(frequency=1, bins=0), "bins"),
    (lambda: sp.Detection(false_alarm=2), "false_alarm"),
    (lambda: sp.Absorption(-1, 1e6), "db_per_m"),
    (lambda: mapper(method="fast"), "method: got 'fast'; give one of 'matched'"),
    (lambda: mapper(medium=1500), "medium: got 1500"),
    (lambda: mapper(taper="kaiser"), "taper"),
    (lambda: mapper(segment=SAMPLES + 1), "segment"),
    (lambda: mapper(sample_rate=float("nan")), "sample_rate"),
    (lambda: mapper(band=sp.Band(frequency=5e6)), "band: .* sample rate"),
    (lambda: mapper(band=sp.Band(low=1.001e6, high=1.002e6)), "none of the bins"),
    (lambda: mapper(grid=CUBE), "line array"),
    (lambda: mapper(array=sp.Array.planar((4, 4), 1e-3)), "no y for a planar array"),
    (lambda: mapper(array=sp.Array.linear(3, 1e-3)), "too few"),
    (lambda: mapper(array=sp.Array.linear(8, 1e-5)), "cannot focus"),
    (lambda: mapper(array=sp.Array.linear(8, 0.3)), "pitch of 194 wavelengths"),
    (lambda: mapper(array=sp.Array(np.outer(LINE.x, [1, 1])), grid=CUBE), "along one line"),
    (lambda: mapper().map(BLOCK.T), r"block: got shape \(64, 256\); .* \(256, 64\)"),
    (lambda: mapper().map(BLOCK.astype(complex)), "carrier"),
    (lambda: mapper().map(BLOCK.astype(str)), "block"),
    (lambda: mapper().map(BLOCK, scale=0), "scale"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_bad_arguments_are_named(call, message):
    with pytest.raises(sp.InputError, match=message) as caught:
        call()
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "changes",
    [
        {"grid": sp.Grid(x=(-15, 15), z=(8, 50), step=1e-4)},
        {"grid": sp.Grid(x=(-150, 150), z=(8, 500))},
        {"grid": sp.Grid(x=(-150, 150), z=(8, 500)), "method": "first-order"},
        {"grid": sp.Grid(x=(-5, 5), y=(-5, 5), z=(1, 20)), "array": fields.spiral(64, 0.01)},
        {"band": sp.Band(low=1e5, high=3e6), "samples": 2**15, "memory_limit": 2**26},
        {"band": sp.Band(low=1e5, high=3e6), "samples": 2**24},
        {"band": sp.Band(frequency=1e6, bins=24), "samples": 2**24, "memory_limit": 2**26},
    ],
)
def test_what_is_too_large_is_refused_before_it_is_allocated(changes):
    mapper()
    tracemalloc.start()
    try:
        with pytest.raises(sp.LimitError, match=r"smaller|narrower|shorter"):
            mapper(**changes)
        assert tracemalloc.get_traced_memory()[1] < 120e6
    finally:
        tracemalloc.stop()


def test_tables_are_shared_and_the_cache_keeps_to_its_limit():
    cache, limit = sp.table_cache, sp.table_cache.limit
    try:
        cache.clear()
        first = mapper(medium=sp.Profile([0, 1], [1501, 1600]))
        cache.limit, misses = int(2.5 * first.nbytes), cache.misses
        mapper(medium=sp.Profile([0.0, 1.0], np.array([1501, 1600])), taper="hann")
        assert cache.misses == misses
        for speed in (1502, 1503, 1504):
            mapper(medium=sp.Profile([0, 1], [speed, 1600]))
            assert 0 < cache.nbytes <= cache.limit
        assert first.map(fields.tone(fields.spherical(LINE, (0, 0.02)))).sources
        mapper(medium=sp.Profile([0, 1], [1501, 1600]))
        assert cache.misses == misses + 4
        with pytest.raises(sp.LimitError):
            mapper(medium=sp.Profile([0, 1], [1501, 1600]), memory_limit=1000)
    finally:
        cache.limit = limit


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"medium": sp.Profile([0, 0.02], [SPEED, 1510])}, "ends at z = 0.02 m"),
        ({"medium": sp.Profile([0.02, 0.06], [SPEED, 1510])}, "starts at z = 0.02 m"),
        ({"array": sp.Array.linear(32, 1.5e-3)}, "29 degrees .* grating lobes"),
        (
            {"medium": THIN},
            "layer at z = 0.005 m .* tunnel",
        ),
        (
            {
                "medium": sp.Profile([0, 0.01, 0.01, 1], [1500, 1500, 2500, 2500]),
                "method": "first-order",
            },
            "first-order is not valid",
        ),
    ],
)
def test_warnings(changes, message):
    arguments = {
        "array": LINE,
        "medium": sp.Profile.constant(SPEED),
        "band": sp.Band(frequency=FREQUENCY),
        "grid": sp.Grid(x=(-0.015, 0.015), z=(0.008, 0.05)),
        "sample_rate": RATE,
        "samples": SAMPLES,
    }
    with pytest.warns(sp.StratapamWarning, match=message):
        assert len(sp.Mapper(**arguments | changes).warnings) == 1


def test_a_gentle_profile_gives_no_warning():
    assert mapper(medium=sp.Profile([0, 0.05], [1500, 1530]), method="first-order").warnings == ()


def test_reported_resolution_is_the_width_of_a_peak():
    built = mapper(grid=sp.Grid(x=(-0.005, 0.005), z=(0.01, 0.05), step=5e-5))
    expected = built.describe().resolution[1]
    image = built.map(fields.tone(fields.cylindrical(LINE, (0, expected.z)))).intensity
    row, column = np.unravel_index(image.argmax(), image.shape)
    bright = image > image.max() / 2
    assert bright[row].sum() * 5e-5 == pytest.approx(expected.width_x, rel=0.25)
    assert bright[:, column].sum() * 5e-5 == pytest.approx(expected.width_z, rel=0.35)


def test_values_are_copies_that_cannot_change_and_can_be_pickled():
    z = np.array([0.0, 1.0])
    profile = sp.Profile(z, [1500, 1600])
    z[1] = 5
    assert profile.z.tolist() == [0, 1]
    assert not profile.z.flags.writeable
    assert pickle.loads(pickle.dumps(profile)) == profile
    assert sp.Array.planar((3, 2), 1).positions[:4].tolist() == [
        [-1, -0.5],
        [0, -0.5],
        [1, -0.5],
        [-1, 0.5],
    ]


def test_a_convex_array_is_an_arc_that_bends_back_from_the_origin():
    array = sp.Array.convex(65, 0.5e-3, 0.05)
    assert array.dimensions == 3
    assert array.points[32].tolist() == [0, 0, 0]
    assert np.allclose(np.hypot(array.x, array.z + 0.05), 0.05)
    assert np.allclose(np.diff(np.arcsin(array.x / 0.05)) * 0.05, 0.5e-3)
    assert not sp.Array.linear(8, 1.0).z.any()
