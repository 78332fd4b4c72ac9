"""The kernels that analyse a block, against their NumPy twins, and the windows in time."""

import numpy as np
import pytest

from stratapam.model.aperture import tukey
from stratapam.spectra import analyser, health, twins


def read_only(samples, kind):
    samples = np.ascontiguousarray(samples, kind)
    samples.flags.writeable = False
    return samples


@pytest.mark.parametrize("kind", [np.int16, np.float32])
@pytest.mark.parametrize(("length", "channels"), [(1, 16), (64, 32), (101, 37)])
def test_sum_bins(kind, length, channels):
    rng = np.random.default_rng(0)
    samples = read_only(rng.normal(0, 1000, (length, channels)), kind)
    grouped = rng.standard_normal((2, length, 6), np.float32)
    basis = grouped.view(np.complex64).swapaxes(1, 2).reshape(6, length)
    expected = twins.sum_bins(samples.astype(float), basis)
    np.testing.assert_allclose(analyser._sum_directly(samples, grouped), expected, atol=0.05)


@pytest.mark.parametrize("kind", [np.int16, np.float32])
@pytest.mark.parametrize("length", [31, 257, 1000])
def test_examine(kind, length):
    """Tones of whole and broken periods, with and without noise, clipped or not, at any level."""
    rng, columns = np.random.default_rng(length), 400
    phase = np.arange(length)[:, None] / rng.choice([4, 8, 13.7, 50, 211.3], columns)
    wave = np.sin(2 * np.pi * (phase + rng.random(columns)))
    wave += rng.choice([0, 0.01, 0.5], columns) * rng.standard_normal(wave.shape)
    limit = rng.choice([0.3, 0.9, 0.99, 10], columns)
    wave = np.clip(wave, -limit, limit) + rng.choice([0, 0, 1], columns)
    wave *= rng.choice([0, 3, 100, 3000, 40000], columns)
    samples = read_only(np.clip(wave.round(), -32768, 32767), kind)
    converter = (-32768, 32767, 1) if kind is np.int16 else (-np.inf, np.inf, 0)
    ptp, clipped = health.examine(samples, samples.dtype)
    expected_ptp, expected_clipped = twins.examine(samples.astype(float), converter)
    assert 40 < clipped.sum() < 360
    np.testing.assert_array_equal(ptp, expected_ptp)
    np.testing.assert_array_equal(clipped, expected_clipped)


@pytest.mark.parametrize("size", [8, 101, 256])
def test_time_windows_are_periodic(size):
    place = np.arange(size) / size
    cosines = np.cos(2 * np.pi * np.outer(place, np.arange(4)))
    for taper, expected in {
        "none": np.ones(size),
        "tukey": tukey(place),
        "hann": np.sin(np.pi * place) ** 2,
        "blackman-harris": cosines @ [0.35875, -0.48829, 0.14128, -0.01168],
    }.items():
        np.testing.assert_allclose(analyser.time_window(taper, size), expected, atol=1e-14)
