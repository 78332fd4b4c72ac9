"""Sources in the reference scenes and the public recordings."""

import h5py
import numpy as np
import pytest

import stratapam as sp
from stratapam.formats import read_positions
from stratapam.formats.scenes import read_scene
from tests.support.fields import mapper

SMOOTH = ["biomedical", "underwater", "atmospheric"]


@pytest.fixture(scope="module", params=SMOOTH)
def scene(request, shared):
    scene = read_scene(shared / "scenes" / f"{request.param}.npz")
    margin = 3 * scene.wavelength()
    (left, top), (right, bottom) = scene.sources.min(axis=0), scene.sources.max(axis=0)
    built = mapper(
        array=sp.Array(scene.element_x),
        medium=scene.medium,
        grid=sp.Grid(x=(left - margin, right + margin), z=(top / 2, bottom + margin)),
        band=sp.Band(frequency=scene.frequency),
        sample_rate=scene.sample_rate,
        samples=scene.samples,
    )
    return scene, built


@pytest.mark.slow
def test_noise_alone(scene):
    scene, built = scene
    rng, shape = np.random.default_rng(0), (scene.samples, len(scene.element_x))
    alarms = sum(bool(built.map(rng.random(shape, np.float32) - 0.5).sources) for _ in range(1000))
    print(f"false alarms in 1000: {alarms}")
    assert alarms <= 10


@pytest.mark.slow
def test_one_source_is_one_with_honest_errors(scene):
    scene, built = scene
    scores = []
    for noise in (0, 5):
        found = [
            built.map(scene.record(i, noise=noise, seed=i)).sources
            for i in range(len(scene.sources))
        ]
        single = np.mean([len(sources) == 1 for sources in found])
        print(f"exactly one at noise {noise}: {single:.3f}")
        assert single >= 0.95
    for (source, *_), (x, z) in zip(found, scene.sources, strict=True):
        scores += [(source.x - x) / source.sigma_x, (source.z - z) / source.sigma_z]
    print(f"within two standard errors: {np.mean(np.abs(scores) < 2):.3f}")
    assert 0.9 <= np.mean(np.abs(scores) < 2) <= 0.99


@pytest.mark.slow
def test_three_sources_at_once(scene):
    scene, built = scene
    rng, found, ghosts = np.random.default_rng(0), [], []
    for _ in range(100):
        chosen = rng.choice(len(scene.sources), 3, replace=False)
        block = sum(10 ** (-i / 4) * scene.record(index) for i, index in enumerate(chosen))
        reported = np.array([(source.x, source.z) for source in built.map(block).sources])
        near = (
            np.linalg.norm(scene.sources[chosen, None] - reported, axis=2) < scene.wavelength() / 4
        )
        found += near.any(axis=1).tolist()
        ghosts += (~near.any(axis=0)).tolist()
    print(f"found {np.mean(found):.3f}, ghosts {np.mean(ghosts):.3f}")
    assert np.mean(found) >= 0.95
    assert np.mean(ghosts) <= 0.05


@pytest.mark.parametrize(
    ("name", "z", "truth", "allowed"),
    [
        ("One_1", 4.94, [(0, -0.3)], 0.03),
        ("Two_1", 3.36, [(0, -0.9), (0.3, 1.2)], 0.12),
        ("Three_1", 3.82, [(1.2, 0.6), (-1.2, 0.3), (0.3, -1.2)], 0.12),
    ],
)
def test_tones_on_a_spiral_of_microphones(shared, name, z, truth, allowed):
    folder = shared / "public" / "liang_mic56"
    with h5py.File(folder / f"{name}.h5") as file:
        block = file["time_data"][:]
    pam = mapper(
        array=sp.Array(read_positions(folder / "56_spiral_array.mat")),
        medium=sp.Profile.constant(343),
        grid=sp.Grid(x=(-2, 2), y=(-2, 2), z=(z, z)),
        band=sp.Band(frequency=2000),
        sample_rate=51200,
        samples=len(block),
    ).map(block)
    assert len(pam.sources) == len(truth)
    errors = [min(np.hypot(s.x - x, s.y - y) for s in pam.sources) for x, y in truth]
    print(f"errors in m: {np.round(errors, 4)}")
    assert max(errors) < allowed


@pytest.mark.parametrize(
    ("centre", "peaks"),
    [
        (2000, [(-0.26, 0.06), (-0.26, -0.08)]),
        (4000, [(-0.25, -0.09), (-0.25, 0.06)]),
        pytest.param(8000, [(-0.25, -0.08), (-0.25, 0.07)], marks=pytest.mark.slow),
    ],
)
def test_airfoil_with_averaged_spectra(shared, centre, peaks):
    folder = shared / "public" / "acoular_airfoil"
    with h5py.File(folder / "example_data.h5") as file:
        block = file["time_data"][:16000]
    text = (folder / "example_calib.xml").read_text()
    gain = [float(part.split('"')[0]) for part in text.split('factor="')[1:]]
    pam = mapper(
        array=sp.Array(read_positions(folder / "array_56.xml"), gain=gain, masked=[1, 7]),
        medium=sp.Profile.constant(346.04),
        grid=sp.Grid(x=(-0.6, 0), y=(-0.3, 0.3), z=(0.68, 0.68), step=0.01),
        band=sp.Band(low=centre / 2 ** (1 / 6), high=centre * 2 ** (1 / 6)),
        sample_rate=51200,
        samples=len(block),
        segment=128,
        taper="hann",
    ).map(block)
    _, row, column = np.unravel_index(pam.intensity.argmax(), pam.intensity.shape)
    print(pam.x[column], pam.y[row], [(round(s.x, 3), round(s.y, 3)) for s in pam.sources])
    for found in [(pam.x[column], pam.y[row]), (pam.sources[0].x, pam.sources[0].y)]:
        assert np.linalg.norm(np.subtract(found, peaks), axis=1).min() < 0.025
