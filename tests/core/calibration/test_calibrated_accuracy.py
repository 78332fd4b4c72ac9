"""What fresh sources gain from a calibration. Run with -s for the figures of the manual."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import stratapam as sp
from stratapam.formats.scenes import read_scene
from stratapam.simulation import Tones, wall_delays
from tests.core.calibration.rigs import PROBE, SEA, SMALL, Rig, sloped

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")]


def wall(array, rms=100e-9, length=3e-3):
    delay = wall_delays(array, rms=1, length=length, seed=1)
    return (delay - delay.mean()) * rms / delay.std()


@pytest.mark.parametrize(
    ("speed", "rms", "windows", "beacons", "within"),
    [
        (1.04, 0, 40, False, 0.1),
        (1, 100e-9, 2, True, 0.05),
        (1, 100e-9, 40, False, 0.1),
        (0.96, 100e-9, 60, False, 0.15),
    ],
)
def test_speed_and_wall(speed, rms, windows, beacons, within):
    rig = PROBE.wrong(speed, delay=wall(PROBE.array, rms))
    found = rig.calibrated(windows, beacons)
    print(found)
    assert (found.improved, found.undetermined, found.windows) == (True, (), windows)
    assert abs(found.speed_factor - speed) < min(
        3 * found.sigma_speed_factor, 0.003 if rms else 0.002
    )
    assert np.mean(np.abs(found.delay - rig.truth["delay"]) < 3 * found.sigma_delay) > 0.9
    assert found.sigma_delay.max() < 10e-9
    assert found.coherence_before < found.coherence_after > 0.99
    rig.check(found, within)


def test_a_line_that_sags():
    sag = np.outer(3 * (1 - np.linspace(-1, 1, 96) ** 2), [0, 0, 1])
    rig = SEA.wrong(positions=SEA.array.points + sag)
    found = rig.calibrated(60, fit=("speed", "delay", "position"))
    assert np.abs(found.offsets[[0, -1]]).max() < 1e-4
    assert np.abs(found.offsets - sag).max() < 0.1
    assert (
        np.mean(np.abs(found.offsets - sag)[1:-1, ::2] < 3 * found.sigma_offsets[1:-1, ::2]) > 0.9
    )
    rig.check(found, 0.2)


@pytest.mark.parametrize("depth", [5e-3, 10e-3, 15e-3])
def test_a_wall_inside_the_tissue(depth):
    """Each straight ray takes the delay of the place where it crosses the wall."""
    x, screen = PROBE.array.x, wall(PROBE.array, 50e-9)
    rig = PROBE.wrong(delay=lambda at: np.interp(x + (at[0] - x) * depth / at[2], x, screen))
    found = rig.calibrated(40)
    assert not found.improved
    assert (found.array, found.medium) == (rig.array, rig.medium)
    assert "behind a wall" in " ".join(found.undetermined)
    errors, sigmas, _ = rig.trial(found, 6)
    print(f"errors {np.median(errors):.1f}, in sigmas {sigmas.round(1)}")
    assert np.median(sigmas) < 3


def _shapes():
    line, row = SMALL.array.points, np.linspace(-6, 6, 24)
    crossed = np.vstack([np.outer(row, [1, 0, 0]), np.c_[0 * row + 24, 0 * row, row + 18]])
    cube = {"x": (-5, 5), "y": (-5, 5), "z": (3, 12)}
    return {
        "convex": replace(SMALL, array=sp.Array.convex(48, 0.6, 40)),
        "vertical": replace(
            SMALL, array=sp.Array(line[:, ::-1] + [0, 0, 20]),
            grid={"x": (4, 35), "z": (0, 40)}, inner={"x": (10, 25), "z": (8, 32)},
        ),
        "crossed": replace(SMALL, array=sp.Array(crossed)),
        "planar": replace(
            SMALL, array=sp.Array.planar((12, 12), 0.8), grid=cube, samples=128,
            inner={"x": (-3.5, 3.5), "y": (-3.5, 3.5), "z": (4, 9)},
        ),
    }  # fmt: skip


@pytest.mark.parametrize("shape", _shapes())
def test_any_geometry(shape):
    rig: Rig = _shapes()[shape]
    rig = rig.wrong(1.02, delay=wall(rig.array, 1e-4, 3.0))
    found = rig.calibrated(32)
    assert abs(found.speed_factor - 1.02) < 3 * found.sigma_speed_factor
    rig.check(found, 0.1, 5)


@pytest.mark.parametrize(
    ("tones", "band"),
    [
        (Tones(frequency=1001.9), sp.Band(frequency=1000)),
        (
            Tones(frequency=401.3, amplitudes=(0, 1, 1)),
            sp.Band(low=780, high=1230, exclude=((825, 1180),)),
        ),
    ],
)
def test_harmonics_between_bins(tones, band):
    rig = replace(SMALL, tones=tones, options={"band": band})
    rig = rig.wrong(
        1.02, delay=wall(rig.array, 1e-4, 3.0), gain=np.where(np.arange(48) == 9, -1, 1)
    )
    found = rig.calibrated(32)
    assert abs(found.speed_factor - 1.02) < 3 * found.sigma_speed_factor < 0.01
    assert found.reversed == (9,)
    rig.check(found, 0.1)


def test_the_biomedical_scene_with_its_profile_wrong(shared):
    scene = read_scene(shared / "scenes/biomedical.npz")
    order = np.random.default_rng(0).permutation(len(scene.sources))

    def mapper(array, medium):
        return sp.Mapper(
            array=array, medium=medium, grid=sp.Grid(x=(-0.03, 0.03), z=(0.002, 0.1)),
            band=sp.Band(frequency=scene.frequency), sample_rate=scene.sample_rate,
            samples=scene.samples,
        )  # fmt: skip

    believed = replace(scene.medium, sound_speed=scene.medium.sound_speed * 1.01)
    first = mapper(sp.Array(scene.element_x), believed)
    found = sp.calibrate(first, map(scene.record, order[:40]))
    second = mapper(found.array, found.medium)
    errors = [
        np.hypot(*(scene.sources[k] - [(s := second.map(scene.record(k)).sources[0]).x, s.z]))
        for k in order[40:50]
    ]
    print(found, np.sort(errors) / scene.wavelength())
    assert np.sort(errors)[-2] < 0.1 * scene.wavelength()


@pytest.mark.parametrize("start", [0.97, 1.03])
def test_the_speed_of_a_field_ii_recording(shared, start):
    with h5py.File(shared / "public/pybf_fieldii/rf_dataset.hdf5") as file:
        record = file["data/rf_data/frame_1/shot_2"][()].T
        targets = file["sim_params/scatters_data"][:, -4:].T
    mapper = sp.Mapper(
        array=sp.Array.linear(192, 0.23e-3), medium=sp.Profile.constant(1540 * start),
        grid=sp.Grid(x=(-0.01, 0.01), z=(0.005, 0.055)), band=sp.Band(low=3e6, high=7e6),
        sample_rate=20e6, samples=80,
    )  # fmt: skip
    blocks = [record[at : at + 80] for at in (338, 646, 953, 1260)]
    found, blind = sp.calibrate(mapper, blocks, targets), sp.calibrate(mapper, blocks)
    print(found, found.medium.sound_speed, blind.undetermined)
    assert found.medium.sound_speed[0] == pytest.approx(1540, rel=0.002)
    # Four echoes in clutter are too few without their places, and the clutter is no fault.
    assert (blind.speed_factor, blind.reversed, blind.swapped) == (None, (), ())


def test_a_gradient():
    rig = replace(SMALL, true_medium=sloped(1490, 3.0, 100))
    found = rig.calibrated(40, fit=("speed", "gradient"))
    assert found.delay is None
    assert abs(found.gradient - 3) < 3 * found.sigma_gradient < 3
    assert found.medium.at([0, 20]) == pytest.approx([1490, 1550], abs=4)
    rig.check(found, 0.1)
