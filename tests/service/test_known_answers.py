"""Recordings and scenes with known answers, sent over ZeroMQ and read back over HTTP."""

import h5py
import numpy as np
import pytest
import scipy.io

import stratapam as sp
from stratapam.formats.scenes import read_scene
from stratapam.simulation import PointSource, simulate
from tests.support.service import miss, running


def probe(elements, pitch, speed, x, z, band):
    """Return a config that says no more than a user must: no rate, window, step or method."""
    stream = {
        "bind": "tcp://127.0.0.1:*",
        "array": {"elements": elements, "pitch": pitch},
        "medium": {"sound_speed": speed},
        "map": {"x": x, "z": z},
        "bands": {"main": band},
    }
    return {"streams": {"probe": stream}}


def test_the_four_field_ii_targets(shared):
    with h5py.File(shared / "public/pybf_fieldii/rf_dataset.hdf5") as file:
        record = file["data/rf_data/frame_1/shot_2"][()].T
        targets = file["sim_params/scatters_data"][:, -4:].T
    config = probe(192, 0.23e-3, 1540, [-0.01, 0.01], [0.005, 0.055], {"low": 3e6, "high": 7e6})
    with running(config) as service, service.publisher(rate=20e6) as publisher:
        for start, (x, _, z) in zip((338, 646, 953, 1260), targets, strict=True):
            assert miss(service.locate(publisher, record[start : start + 80]), x, z) < 0.1e-3


def test_the_notch_in_aluminium(shared):
    path = shared / "public/arim_fmc/contact_notch_aluminium.mat"
    data = scipy.io.loadmat(path, simplify_cells=True)["exp_data"]
    pairs = np.flatnonzero(data["rx"] == 64)
    gate = data["time_data"][125:225, pairs[np.argsort(data["tx"][pairs])]]
    config = probe(64, 0.3e-3, 6300, [-0.015, 0.015], [0.005, 0.035], {"low": 3e6, "high": 7e6})
    with running(config) as service, service.publisher(rate=25e6) as publisher:
        source = service.locate(publisher, gate)["sources"][0]
    assert 4e-3 <= source["x"] <= 9e-3
    assert 17.5e-3 <= source["z"] <= 22.5e-3


def errors_before_and_after(config, block, rate, profile, truth):
    levels = {"z": profile.z.tolist(), "sound_speed": profile.sound_speed.tolist()}
    with running(config) as service, service.publisher(rate=rate) as publisher:
        before = service.locate(publisher, block)
        assert service.http.put("/v1/streams/probe/profile", json=levels).status_code == 200
        return miss(before, *truth), miss(service.locate(publisher, block), *truth)


def test_a_biomedical_source_is_wrong_until_the_profile_is_put(shared):
    scene = read_scene(shared / "scenes/biomedical.npz")
    index = int(np.hypot(*(scene.sources - [0.01, 0.07]).T).argmin())
    config = probe(500, 0.2e-3, 1540, [-0.03, 0.03], [0.002, 0.1], {"frequency": 1e6})
    block, truth = scene.record(index), scene.sources[index]
    before, after = errors_before_and_after(config, block, scene.sample_rate, scene.medium, truth)
    assert after < 0.05 * scene.wavelength() < 0.5 * scene.wavelength() < before


def test_a_source_in_a_gradient_is_wrong_until_the_profile_is_put():
    profile, truth, wavelength = sp.Profile([0, 0.05], [1500, 1800]), (0.003, 0.025), 1.5e-3
    source = PointSource(x=truth[0], z=truth[1], frequency=1e6)
    block = simulate(sp.Array.linear(64, 0.6e-3), profile, [source], sample_rate=8e6, samples=512)
    config = probe(64, 0.6e-3, 1500, [-0.01, 0.01], [0.005, 0.04], {"frequency": 1e6})
    before, after = errors_before_and_after(config, block, 8e6, profile, truth)
    assert before > 0.5 * wavelength
    assert after == pytest.approx(0, abs=0.05 * wavelength)
