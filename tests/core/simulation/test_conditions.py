"""Signals, sounds and interference against closed forms."""

import numpy as np
import pytest
from scipy.signal import hilbert

import stratapam as sp
from stratapam.simulation import (
    Acquisition,
    Ambient,
    Burst,
    Drift,
    Emitters,
    Noise,
    Offset,
    Pickup,
    PlaneWave,
    PointSource,
    SensorNoise,
    Tones,
    simulate,
    wall_delays,
)

SPEED, RATE, SAMPLES = 1500.0, 8000.0, 1024
LINE, WATER = sp.Array.linear(8, 0.5), sp.Profile.constant(SPEED)
PLACE = np.array([3.0, 1.0, 20.0])
RANGES = np.linalg.norm(LINE.points - PLACE, axis=1)
TIME = np.arange(SAMPLES)[:, None] / RATE


def acquisition(array=LINE, medium=WATER, **changes):
    return Acquisition(array, medium, **{"sample_rate": RATE, "samples": SAMPLES} | changes)


def many(*sounds, array=LINE, blocks=40):
    return np.stack([acquisition(array).record(sounds, seed=seed) for seed in range(blocks)])


@pytest.mark.parametrize("start", [0, 5000])
@pytest.mark.parametrize("frequency", [613.7, 500.0])
def test_tones_are_delayed_and_spread_and_run_on(start, frequency):
    tones = Tones(frequency=frequency, amplitudes=(2, 0, 0.5), phase=0.3)
    block = acquisition().record([Emitters(PLACE, tones)], start=start)
    phase = 2 * np.pi * frequency * (TIME + start / RATE - RANGES / SPEED)
    assert block == pytest.approx((2 * np.cos(phase + 0.3) + np.cos(3 * phase + 0.3) / 2) / RANGES)


def test_a_tone_in_a_gradient_through_faulty_channels_is_the_one_that_simulate_gives():
    medium = sp.Profile([0, 30], [1500, 1560])
    array = sp.Array.linear(3, 1.0, channels=[3, 0, 1], gain=[1, -1, 1, 2], delay=[0, 1e-4, 0, 0])
    source = PointSource(x=3, y=1, z=20, frequency=700)
    expected = simulate(array, medium, [source], sample_rate=RATE, samples=SAMPLES)
    block = acquisition(array, medium).record([Emitters(PLACE, Tones(frequency=700, phase=0))])
    assert block == pytest.approx(expected, abs=1e-7)


def test_noise_has_its_power_in_its_band_and_is_not_periodic_in_the_block():
    blocks = many(Emitters(PLACE, Noise(rms=3, low=1000, high=2000)))
    assert blocks.std(axis=(0, 1)) * RANGES == pytest.approx(3, rel=0.02)
    frequencies = np.fft.rfftfreq(SAMPLES, 1 / RATE)
    power = (abs(np.fft.rfft(blocks[..., 0])) ** 2).mean(axis=0)
    lower, upper = (power[abs(frequencies - f) < 250].sum() / power.sum() for f in (1250, 1750))
    assert (lower, upper) == pytest.approx((0.5, 0.5), abs=0.03)
    assert 1e-4 < power[abs(frequencies - 1500) > 520].sum() / power.sum() < 1e-2


def test_noise_arrives_later_at_an_element_that_is_further():
    pair = sp.Array([0.0, 10 * SPEED / RATE])
    near, far = acquisition(pair).record([Emitters((-50, 0, 1e-6), Noise())]).T
    assert far[10:] * (50 + pair.x[1]) == pytest.approx(near[:-10] * 50, abs=1e-6)


def test_the_powers_of_a_cloud_add_and_it_is_less_coherent_than_a_point():
    places = np.array([[-8, 0, 20], [0, 0, 25], [9, 0, 18]])
    blocks = many(Emitters(places, Noise(low=990, high=1010)), blocks=300)
    distances = np.linalg.norm(LINE.points[:, None] - places, axis=2)
    waves = np.exp(-2j * np.pi * 1000 * distances / SPEED) / distances
    expected = (waves @ waves.conj().T).real
    measured = np.einsum("bti,btj->ij", blocks, blocks) / blocks[..., 0].size
    assert measured == pytest.approx(expected, abs=0.1 * expected.max())


def test_the_tones_of_a_cluster_interfere_with_random_phases():
    powers = many(Emitters([PLACE, PLACE], Tones(frequency=500)), blocks=300)[..., 0].var(axis=1)
    # Two equal phasors give 1 + cos φ: a mean of 1, and a variance of 1/2.
    scaled = powers * RANGES[0] ** 2
    assert (scaled.mean(), scaled.var()) == pytest.approx((1, 0.5), abs=0.1)


def test_a_burst_has_its_envelope_at_the_array_however_far_it_has_come():
    place, on, off, ramp = np.array([300.0, 0, 400]), 0.0, 0.09, 0.01
    burst = Burst([Tones(frequency=900, phase=0)], on, off, ramp)
    ranges = np.linalg.norm(LINE.points - place, axis=1)
    t = TIME - (ranges - ranges.mean()) / SPEED
    rise = np.clip(np.minimum(t - on, off - t) / ramp, 0, 1)
    expected = (1 - np.cos(np.pi * rise)) / 2 * np.cos(2 * np.pi * 900 * t)
    block = acquisition().record([Emitters(place, burst)])
    assert block * ranges == pytest.approx(expected, abs=1e-3)


def test_noise_in_a_burst_sounds_only_while_it_is_on():
    blocks = many(Pickup(Burst([Noise(rms=2)], 0.04, 0.1, 0.001)))[..., 0]
    assert blocks[:, 340:780].std() == pytest.approx(2, rel=0.02)
    assert blocks[:, :310].std() < 0.01


@pytest.mark.parametrize(("azimuth", "toward"), [(90, (0.5, 0)), (0, (0, 0.5)), (270, (-0.5, 0))])
def test_a_plane_wave_comes_first_to_the_side_it_is_from(azimuth, toward):
    array = sp.Array.planar((3, 2), 0.4)
    block = acquisition(array).record([PlaneWave(Tones(frequency=777, phase=0), 30, azimuth)])
    lead = array.positions @ toward / SPEED
    assert block == pytest.approx(np.cos(2 * np.pi * 777 * (TIME + lead)), abs=1e-9)


def test_a_wide_element_is_the_mean_of_the_points_across_it_times_the_cosine():
    wave, width = PlaneWave(Tones(frequency=2000, phase=0), 35), 0.6
    strip = sp.Array((np.arange(200) - 99.5) / 200 * width)
    expected = acquisition(strip).record([wave]).mean(axis=1) * np.cos(np.radians(35))
    wide = acquisition(sp.Array([-1, 0, 1]), element_width=width)
    assert wide.record([wave])[:, 1] == pytest.approx(expected, abs=1e-4)
    place = 100 * np.array([np.sin(np.radians(35)), 0, np.cos(np.radians(35))])
    near = wide.record([Emitters(place, wave.signal)])[:, 1]
    assert abs(hilbert(near)).mean() * 100 == pytest.approx(abs(hilbert(expected)).mean(), 1e-3)


def test_ambient_noise_is_as_coherent_as_plane_waves_from_all_over_the_sphere():
    array = sp.Array([[0, 0, 0], [0.2, 0, 0], [0, 0.75, 0], [0, 0, 1.1], [1, 1, 1]])
    blocks = many(Ambient(Noise(rms=2, low=900, high=1100)), array=array, blocks=150)
    measured = np.einsum("bt,btj->j", blocks[..., 0], blocks) / blocks[..., 0].size
    random = np.random.default_rng(0)
    toward = random.normal(size=(50_000, 3))
    toward *= random.uniform(900, 1100, (50_000, 1)) / np.linalg.norm(toward, axis=1, keepdims=True)
    expected = np.cos(2 * np.pi * toward @ array.points.T / SPEED).mean(axis=0)
    assert measured / 4 == pytest.approx(expected, abs=0.04)
    assert expected == pytest.approx(np.sinc(np.linalg.norm(array.points, axis=1) / 0.75), abs=0.03)


def test_a_wall_has_its_covariance():
    delays = np.array([wall_delays(LINE, rms=2.0, length=1.0, seed=seed) for seed in range(2000)])
    expected = 4 * np.exp(-0.5 * np.subtract.outer(LINE.x, LINE.x) ** 2)
    assert np.cov(delays.T) == pytest.approx(expected, abs=0.35)


def test_what_the_electronics_add_ignores_the_wiring():
    array = sp.Array.linear(400, 0.01, gain=np.full(400, -2.0))
    rig = acquisition(array)
    hum = Tones(frequency=50, amplitudes=(1, 0, 0.2), phase=0)
    expected = np.cos(100 * np.pi * TIME) + 0.2 * np.cos(300 * np.pi * TIME) + 101325 + 3 * TIME
    assert abs(rig.record([Pickup(hum), Offset(101325), Drift(3)]) - expected).max() < 1e-8
    for sound, row, mean in [(Pickup(hum, 0.25), 0, 1.2), (Offset(1.2, 0.3), 9, 1.2)]:
        values = rig.record([sound])[row]
        assert (values.mean(), values.std()) == pytest.approx((mean, 0.3), abs=0.04)
    assert np.diff(rig.record([Drift(0, 2)]), axis=0).std() * RATE == pytest.approx(2, rel=0.1)
    noise = acquisition().record([SensorNoise(0.5)])
    assert np.cov(noise.T) == pytest.approx(0.25 * np.eye(8), abs=0.04)


def test_draws_follow_the_seed_the_start_and_the_place_in_the_list():
    record, noise = acquisition().record, SensorNoise(1)
    first = record([noise], seed=3)
    assert record([noise, Offset(1)], seed=3) == pytest.approx(first + 1)
    others = record([noise]), record([noise], seed=3, start=1), record([noise] * 2, seed=3) - first
    assert all(abs(np.mean(other * first)) < 0.05 for other in others)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Emitters([1, 2], Noise()), "positions: .*rows"),
        (lambda: Emitters(LINE.points[0], Noise()), "positions: .*no element"),
        (lambda: Emitters(PLACE, Noise(low=100, high=5000)), "low, high: .*below 4000 Hz"),
        (lambda: Emitters(PLACE, Noise(low=100.1, high=100.2)), "low, high"),
        (lambda: Emitters([PLACE, 1e7 * PLACE], Noise()), "samples: .*at most"),
        (lambda: Pickup(Tones(frequency=3000, amplitudes=(1, 1))), "frequency: got 6000"),
        (lambda: Pickup(Burst([Noise()], 0, 1, 0.1)), "off: .*0.128 seconds"),
        (lambda: Pickup(Burst([Noise()], 0, 0.1, 0.06)), "ramp: .*half"),
        (lambda: Pickup(Burst(Noise(), 0, 0.1, 0.01)), "signals: .*a list"),
        (lambda: Ambient(Tones(frequency=50)), "noise: .*a Noise"),
        (lambda: Offset(1, -1), "spread"),
        (lambda: Noise(), "sounds: .*Emitters"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sp.InputError, match=message):
        acquisition().record([make()])
