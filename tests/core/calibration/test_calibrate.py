"""What calibration finds in the wiring, what it declines to change, and what it refuses."""

from dataclasses import fields, replace

import numpy as np
import pytest

import stratapam as sp
from stratapam.calibration import windows
from stratapam.simulation import Acquisition, Ambient, Noise, PlaneWave, wall_delays
from tests.core.calibration.rigs import SMALL

WALL = wall_delays(SMALL.array, rms=1e-4, length=3.0)


def unchanged(found, mapper):
    assert found.array is mapper.array
    assert found.medium == mapper.medium
    assert (found.improved, found.speed_factor, found.delay) == (False, None, None)
    return " ".join(found.undetermined)


@pytest.mark.slow
def test_wiring_and_gains_are_named_by_column_and_mended():
    believed = np.random.default_rng(0).permutation(50)[:48]
    actual, gain = believed.copy(), np.exp(np.random.default_rng(1).normal(0, 0.15, 50))
    actual[[10, 11, 3, 40]] = believed[[11, 10, 40, 3]]
    gain[believed[[20, 30]]] *= -1
    rig = replace(SMALL, array=replace(SMALL.array, channels=believed))
    rig = rig.wrong(1.01, channels=actual, gain=gain)
    found = rig.calibrated(24, fit=("speed", "delay", "gain"))
    assert set(found.reversed) == set(believed[[20, 30]])
    assert set(map(frozenset, found.swapped)) == set(map(frozenset, believed[[[10, 11], [3, 40]]]))
    assert found.array.channels.tolist() == actual.tolist()
    ratio = found.array.gain[actual] / gain[actual]
    assert ratio == pytest.approx(np.median(ratio), rel=0.03)
    assert 0 < found.sigma_gain[actual].max() < 0.02
    rig.check(found, 0.1, 5)


def test_a_reversed_connector_and_a_long_cable():
    delay = np.where(np.arange(48) == 30, 0.9e-3, 0)
    rig = SMALL.wrong(gain=np.where(np.arange(48) < 12, -1, 1), delay=delay)
    found = rig.calibrated(16)
    assert found.reversed == tuple(range(12))
    assert found.delay == pytest.approx(delay - delay.mean(), abs=3e-5)


@pytest.mark.parametrize(
    "sound", [None, Ambient(Noise(low=800, high=1200)), PlaneWave(Noise(low=800, high=1200), 20)]
)
def test_noise_alone_changes_nothing(sound):
    acquisition = Acquisition(SMALL.array, SMALL.medium, sample_rate=3000, samples=512)
    blocks = np.random.default_rng(0).normal(0, 0.1, (6, 512, 48))
    blocks += [acquisition.record([sound] if sound else [], seed=k) for k in range(6)]
    mapper = SMALL.mapper()
    assert "no source was found in the 6" in unchanged(sp.calibrate(mapper, blocks), mapper)


def test_one_window_changes_nothing_unless_it_is_a_beacon():
    rig = SMALL.wrong(delay=WALL)
    mapper, block = rig.mapper(), rig.block(0)
    assert "only one window" in unchanged(sp.calibrate(mapper, [block]), mapper)
    found = sp.calibrate(mapper, [block], rig.place(0))
    assert found.speed_factor is None
    assert "The speed was not changed" in found.undetermined[0]
    assert found.delay == pytest.approx(WALL - WALL.mean(), abs=2e-5)


def test_a_source_that_never_moves_shows_only_the_polarity():
    rig = SMALL.wrong(1.01, delay=WALL, gain=np.where(np.arange(48) == 7, -1, 1))
    found = sp.calibrate(rig.mapper(), [rig.block(k, np.array([2, 0, 15])) for k in range(12)])
    assert (found.reversed, found.speed_factor, found.delay) == ((7,), None, None)
    assert found.medium == rig.medium
    assert "move too little" in " ".join(found.undetermined)


def test_a_sound_array_is_left_alone_and_earns_a_smaller_uncertainty():
    rig = replace(SMALL, medium=sp.Profile.constant(1500, uncertainty=0.02))
    found = rig.calibrated(24)
    assert found.medium.sound_speed[0] == pytest.approx(1500, rel=1e-3)
    assert 0 < found.medium.uncertainty < 0.003
    assert not found.improved
    assert found.array is rig.array


def test_errors_that_differ_in_every_window_are_not_corrected():
    random = np.random.default_rng(0)
    rig = SMALL.wrong(delay=lambda _: random.normal(0, 5e-5, 48))
    found = rig.calibrated(16)
    assert (found.improved, found.array, found.medium.sound_speed[0]) == (False, rig.array, 1500)
    assert found.undetermined


def test_a_dead_channel_and_windows_without_a_source():
    rig = SMALL.wrong(1.02, delay=WALL)
    blocks = np.array([rig.block(k) for k in range(24)])
    blocks[:, :, 17], blocks[3], blocks[5] = 0, 0, np.nan
    found = sp.calibrate(rig.mapper(), blocks, fit=("speed", "delay", "gain"))
    assert (found.windows, found.reversed, found.gain[17]) == (22, (), 1)
    assert "Channels 17 " in found.undetermined[0]
    assert found.speed_factor == pytest.approx(1.02, abs=0.004)


def test_blocks_are_read_once_and_few_are_kept(monkeypatch):
    monkeypatch.setattr(windows, "MAX_WINDOWS", 16)
    rig, calls = SMALL.wrong(1.03), []
    found = rig.calibrated(24, progress=lambda *call: calls.append(call))
    assert calls == [(done, None) for done in range(1, 25)]
    assert found.windows == 16
    assert found.speed_factor == pytest.approx(1.03, abs=0.003)


def test_known_elements_stay_and_the_result_is_rebuilt_from_its_fields():
    bend = np.outer(0.5 * np.linspace(0, 1, 48).clip(0.5) ** 2 - 0.125, [0, 0, 1])
    rig = SMALL.wrong(positions=SMALL.array.points + bend)
    found = rig.calibrated(24, fit=["position"], known=range(0, 24, 4))
    assert np.abs(found.offsets[:24:4]).max() < 1e-3
    assert found.offsets == pytest.approx(bend, abs=0.08)
    again = sp.Calibration(**{item.name: getattr(found, item.name) for item in fields(found)})
    array, medium = again.applied_to(rig.array, rig.medium)
    assert (array.points.tolist(), medium) == (found.array.points.tolist(), found.medium)
    with pytest.raises(sp.InputError, match="the array that was calibrated"):
        found.applied_to(sp.Array.linear(32, 0.6), rig.medium)


def test_an_arrays_uncertainty_widens_the_error_bars():
    block, wide = SMALL.block(0), replace(SMALL.array, uncertainty=(0.3, 0, 0.4))
    plain, widened = (replace(SMALL, array=a).mapper().map(block) for a in (SMALL.array, wide))
    assert widened.sources[0].sigma_x == pytest.approx(np.hypot(plain.sources[0].sigma_x, 0.3))
    assert widened.sources[0].sigma_z == pytest.approx(np.hypot(plain.sources[0].sigma_z, 0.4))
    with pytest.raises(sp.InputError, match="uncertainty"):
        replace(SMALL.array, uncertainty=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": ("sped",)}, "fit: got 'sped'"),
        ({"known": [48]}, "known: .* from 0 to 47"),
        ({"beacons": [(0, 0, 15)]}, "got 1 for more blocks"),
        ({"beacons": [(0, 0, 15)] * 3}, "got 3 for 2 blocks"),
        ({"beacons": [(0, 15), None]}, r"beacons\[0\]"),
        ({"beacons": (0, 0, 15000)}, "a place in the grid"),
        ({"blocks": np.zeros((512, 48))}, "got one block"),
        ({"blocks": [np.zeros((500, 48))]}, "block: got shape"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(sp.InputError, match=message):
        sp.calibrate(SMALL.mapper(), **{"blocks": np.zeros((2, 512, 48))} | options)


@pytest.mark.slow
def test_mappers_that_cannot_be_calibrated():
    common = {
        "array": SMALL.array,
        "band": sp.Band(frequency=1000),
        "sample_rate": 3000,
        "samples": 64,
    }
    lens = sp.SpeedField([-9, 0, 9], [0, 40], [[1500, 1550, 1500]] * 2)
    far = sp.Mapper(medium=SMALL.medium, grid=sp.Directions(trace_speed=(1400, 9000)), **common)
    with pytest.raises(sp.InputError, match="Directions"):
        sp.calibrate(far, [])
    with pytest.raises(sp.InputError, match="speed field"):
        sp.calibrate(sp.Mapper(medium=lens, grid=sp.Grid(**SMALL.grid), **common), [])
