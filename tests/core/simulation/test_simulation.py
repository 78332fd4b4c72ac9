"""The simulator against closed forms, conservation laws and independent full-wave scenes."""

import numpy as np
import pytest
from scipy.special import hankel2

import stratapam as sp
from stratapam.simulation import PointSource, simulate
from stratapam.simulation.closed_forms import gradient_field, uniform_field
from stratapam.simulation.rays import ray_field
from stratapam.simulation.wavenumber import layered_field

WATER = sp.Profile.constant(1500.0)
LAYERS = sp.Profile([0, 0.005, 0.005, 0.009, 0.009, 0.03], [1480, 1480, 1900, 1900, 1550, 1600])
ARRAY = sp.Array.linear(24, 0.7e-3)
RANGES = np.linspace(0, 0.03, 41)
FREQUENCIES = np.array([0.6e6, 1e6])
TIMING = {"sample_rate": 10e6, "samples": 500}


def mismatch(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def test_a_tone_in_a_uniform_medium_is_the_retarded_cosine():
    source = PointSource(x=0.002, y=0.001, z=0.02, frequency=1.03e6, amplitude=3.0)
    block = simulate(ARRAY, WATER, [source], start=123456789, **TIMING)
    distance = np.sqrt((ARRAY.x - 0.002) ** 2 + 0.001**2 + 0.02**2)
    time = (123456789 + np.arange(500))[:, np.newaxis] / 10e6
    assert block.dtype == np.float32
    expected = 3 * np.cos(2 * np.pi * 1.03e6 * (time - distance / 1500)) / distance
    assert mismatch(block, expected) < 1e-5


def test_a_line_source_is_the_hankel_function_with_unit_amplitude_at_one_metre():
    field = uniform_field(1500.0, FREQUENCIES[1:], RANGES, 0.01, "cylindrical")[0]
    shape = hankel2(0, 2 * np.pi * 1e6 / 1500 * np.hypot(RANGES, 0.01))
    assert mismatch(field / field[0], shape / shape[0]) < 1e-9
    far = uniform_field(1500.0, FREQUENCIES[1:], np.zeros(1), 1.0, "cylindrical")
    assert far[0, 0] == pytest.approx(np.exp(-2j * np.pi * 1e6 / 1500), abs=1e-4)


@pytest.mark.parametrize("spreading", ["spherical", "cylindrical"])
def test_wavenumber_integration_and_rays_reproduce_the_uniform_field(spreading):
    depths = np.array([0.02, 0.0008, 0.011])
    fields = layered_field(WATER, FREQUENCIES, RANGES, depths, spreading)
    for depth, field in zip(depths, fields, strict=True):
        assert mismatch(field, uniform_field(1500.0, FREQUENCIES, RANGES, depth, spreading)) < 3e-4
    assert mismatch(ray_field(WATER, FREQUENCIES, RANGES, 0.02, spreading), fields[0]) < 5e-3


@pytest.mark.parametrize("gradient", [4000.0, -4000.0])
def test_wavenumber_integration_and_rays_reproduce_the_field_in_a_gradient(gradient):
    profile = sp.Profile([0, 0.1], [1500, 1500 + 0.1 * gradient])
    exact = gradient_field(1500.0, gradient, FREQUENCIES, RANGES, 0.03)
    wave = layered_field(profile, FREQUENCIES, RANGES, np.array([0.03]), "spherical")[0]
    assert mismatch(wave, exact) < 2e-3
    assert mismatch(ray_field(profile, FREQUENCIES, RANGES, 0.03, "spherical"), exact) < 5e-3


def test_a_step_behind_the_source_sends_back_the_plane_wave_reflection():
    profile = sp.Profile([0.05, 0.05], [1500, 2000])
    arguments = FREQUENCIES[1:], np.array([0.0, 0.01])
    echo = layered_field(profile, *arguments, np.array([0.045]), "spherical")[0]
    echo -= uniform_field(1500.0, *arguments, 0.045, "spherical")
    image = uniform_field(1500.0, *arguments, 0.055, "spherical")
    assert echo[0, 0] / image[0, 0] == pytest.approx(500 / 3500, rel=0.03)


def test_a_pulse_has_its_peak_bandwidth_and_arrival_times():
    source = PointSource(x=0.0, z=0.01, frequency=1e6, amplitude=2.0, bandwidth=0.5)
    block = simulate(ARRAY, WATER, [source], sample_rate=100e6, samples=5000)
    distance = np.hypot(ARRAY.x, 0.01)
    assert block.max(axis=0) == pytest.approx(2 / distance, rel=2e-3)
    arrival = 2500 + (distance - distance.mean()) / 1500 * 100e6
    assert block.argmax(axis=0) == pytest.approx(arrival, abs=1)
    spectrum = np.abs(np.fft.rfft(block[:, 0], 20000))
    assert spectrum[[150, 250]] / spectrum[200] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("model", ["wave", "ray"])
def test_blocks_join_and_sources_add(model):
    a, b = PointSource(x=0, z=0.02, frequency=1.01e6), PointSource(x=0.004, z=0.012, frequency=7e5)
    whole = simulate(ARRAY, LAYERS, [a, b], model=model, **TIMING)
    late = [
        simulate(ARRAY, LAYERS, [source], sample_rate=10e6, samples=167, start=333, model=model)
        for source in (a, b)
    ]
    assert mismatch(sum(late), whole[333:]) < 1e-5


def test_noise_is_seeded_scaled_and_new_in_each_block():
    sources = [PointSource(x=0, z=0.02, frequency=1e6)]
    clean = simulate(ARRAY, WATER, sources, **TIMING)
    noisy = simulate(ARRAY, WATER, sources, noise=2.0, **TIMING)
    assert np.std(noisy - clean) == pytest.approx(2 * clean.max(), rel=0.03)
    assert np.array_equal(noisy, simulate(ARRAY, WATER, sources, noise=2.0, **TIMING))
    first, second = (simulate(ARRAY, WATER, [], noise=1, start=s, **TIMING) for s in (0, 500))
    assert first.std() == pytest.approx(1, rel=0.03)
    assert abs(np.mean(first * second)) < 0.05


def test_the_data_has_the_faults_that_the_wiring_corrects():
    sources = [PointSource(x=0.001, z=0.02, frequency=1e6)]
    wired = sp.Array([0.0, 1e-3], channels=[2, 0], gain=[1, 1, 4], delay=[3e-7, 0, 0])
    plain = simulate(sp.Array([0.0, 1e-3]), WATER, sources, **TIMING)
    block = simulate(wired, WATER, sources, **TIMING)
    assert mismatch(4 * block[:, 2], plain[:, 0]) < 1e-5
    assert mismatch(block[3:, 0], plain[:-3, 1]) < 1e-5
    assert not block[:, 1].any()


@pytest.mark.parametrize(
    ("source", "options", "named"),
    [
        ({"z": 0.0}, {}, "z: "),
        ({"bandwidth": 5e4}, {}, "bandwidth: .*fraction"),
        ({"frequency": 1.01e6, "bandwidth": 1e-4}, {}, "bandwidth: .*fits"),
        ({"frequency": 6e6}, {}, "frequency: "),
        ({"z": 1e-9}, {}, "limited"),
        ({}, {"noise": -1}, "noise: "),
        ({}, {"spreading": "planar"}, "spreading: "),
        ({}, {"samples": 2**27}, "samples: "),
    ],
)
def test_bad_arguments_are_named(source, options, named):
    arguments = {"x": 0.0, "z": 0.02, "frequency": 1e6} | source
    with pytest.raises(sp.InputError, match=named):
        simulate(ARRAY, LAYERS, [PointSource(**arguments)], **TIMING | options)


@pytest.mark.parametrize("name", ["underwater", "atmospheric", "layered"])
def test_the_wave_model_agrees_with_a_time_domain_solver(shared, name):
    with np.load(shared / "scenes" / f"{name}.npz") as scene:
        middle = len(scene["bins"]) // 2
        frequency = scene["bins"][middle] * scene["sample_rate"] / scene["samples"]
        profile = sp.Profile(scene["profile_z"], scene["sound_speed"])
        arguments = np.array([frequency]), scene["offsets"], scene["depths"]
        recorded = scene["transfer"][..., middle]
    ours = layered_field(profile, *arguments, "cylindrical")[:, 0]
    norms = np.linalg.norm(ours, axis=1) * np.linalg.norm(recorded, axis=1)
    coherence = np.abs(np.sum(ours.conj() * recorded, axis=1)) / norms
    assert coherence.min() > 0.999
