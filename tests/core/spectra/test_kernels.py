"""The kernels that analyse a block, against their NumPy twins, and the windows in time."""

import numpy as np
import pytest

from stratapam.model.aperture import tukey
from stratapam.spectra import analyser, envelope, glance, health, leakage, peaks, sums, twins
from stratapam.spectra.column_fft import ColumnFft


def read_only(samples, kind):
    samples = np.ascontiguousarray(samples, kind)
    samples.flags.writeable = False
    return samples


@pytest.mark.parametrize("columns", [1, 3, 8, 21])
@pytest.mark.parametrize("size", [4, 6, 75, 1000, 1002, 8192])
def test_transform_columns(size, columns):
    rng = np.random.default_rng(0)
    values, bins = rng.normal(size=(columns, size)).astype("f").T, rng.integers(size // 2, size=9)
    bins[:2] = 0, size // 2
    values[1, 1:2] = np.nan  # It must stay in its own column.
    expected = twins.transform_columns(values, bins)
    found = ColumnFft(size, bins)(values)
    assert not np.isfinite(found[:, 1:2]).any()
    found[:, 1:2] = expected[:, 1:2] = 0
    np.testing.assert_allclose(found, expected, atol=1e-5 * size**0.5)


@pytest.mark.parametrize("kind", [np.int16, np.float32])
@pytest.mark.parametrize(("length", "channels"), [(1, 16), (64, 32), (101, 37), (70, 83)])
@pytest.mark.parametrize("together", [False, True])
def test_sum_bins(monkeypatch, together, kind, length, channels):
    monkeypatch.setattr(sums, "many_registers", lambda: together)
    rng = np.random.default_rng(0)
    samples = read_only(rng.normal(0, 1000, (length, channels)), kind)
    grouped = rng.standard_normal((2, length, 6), np.float32)
    basis = grouped.view(np.complex64).swapaxes(1, 2).reshape(6, length)
    expected, extremes = twins.sum_bins(samples.astype(float), basis)
    found = sums.sum_bins(samples, grouped)
    np.testing.assert_allclose(found[0], expected, atol=0.05)
    np.testing.assert_array_equal(found[1], extremes)


@pytest.mark.parametrize("kind", [np.int16, np.float32])
@pytest.mark.parametrize("shape", [(1, 1), (101, 4), (64, 16), (99, 37)])
def test_extremes(kind, shape):
    samples = read_only(np.random.default_rng(0).normal(0, 1000, shape), kind)
    np.testing.assert_array_equal(health.extremes(samples), twins.extremes(samples))


@pytest.mark.parametrize("odd", [0, -7e30, 9, np.nan, -np.inf])
@pytest.mark.parametrize("place", [0, 50, -1])
def test_largest(odd, place):
    values = np.random.default_rng(0).standard_normal(101, np.float32)
    values[place] = odd
    np.testing.assert_equal(health.largest(values), twins.largest(values))


@pytest.mark.parametrize(("kind", "parts"), [(np.int16, 1), (np.float32, 1), (np.float32, 2)])
def test_gather(kind, parts):
    samples = read_only(np.random.default_rng(0).normal(0, 1000, (37, 12)), kind)
    out, channels = np.zeros((37, 4, parts), np.float32), np.array([5, 0, 3])
    glance._gather(samples, channels, np.float32(0.25), out)
    np.testing.assert_array_equal(out[:, :3], twins.gather(samples, channels, 0.25, parts))
    assert not out[:, 3].any()


@pytest.mark.parametrize("bins", [17, 127, 128, 255, 1001])
@pytest.mark.parametrize("levels", [1, 1000])
def test_survey(bins, levels):
    """With few levels, many bins tie for the peak and for the median."""
    rng = np.random.default_rng(bins)
    parts = rng.integers(-levels, levels + 1, (bins, 4, 2)).astype(np.float32)
    weights = rng.random((2, bins), np.float32)
    assert glance.survey(parts, weights) == pytest.approx(twins.survey(parts, weights), rel=1e-5)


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
    ptp, clipped, peaks = health.examine(samples, samples.dtype)
    expected_ptp, expected_clipped = twins.examine(samples.astype(float), converter)
    assert 40 < clipped.sum() < 360
    np.testing.assert_array_equal(peaks, [samples.min(axis=0), samples.max(axis=0)])
    np.testing.assert_array_equal(ptp, expected_ptp)
    np.testing.assert_array_equal(clipped, expected_clipped)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("size", [33, 500, 4001])
@pytest.mark.parametrize("level", [1e-3, 1.0])
def test_peaks(is_complex, size, level):
    """Tones at both ends of the axis and between, in noise with more crests than are examined."""
    rng = np.random.default_rng(size)
    tones = np.r_[0.3 / size, 0.4999, rng.uniform(-0.5, 0.5, size // 100)]
    waves = np.exp(2j * np.pi * np.outer(tones, np.arange(size)))
    rows = np.r_[300, 30, 10 ** rng.uniform(-1, 1, size // 100)] @ waves + rng.normal(
        size=(2, size)
    )
    power = leakage.periodogram(rows.astype("c8") if is_complex else rows.real.astype("f4"))
    expected = rng.uniform(-0.5, 0.5, size // 20)
    found, wanted = (one.peaks(power, size, level, expected) for one in (peaks, twins))
    assert len(wanted[0])
    np.testing.assert_allclose(found[0], wanted[0], atol=1e-12)
    np.testing.assert_array_equal(found[1], wanted[1])


@pytest.mark.parametrize("kind", [np.int16, np.float32, np.complex64])
@pytest.mark.parametrize(
    ("level", "share", "sags"),
    [(0, 0.5, True), (0.88, 0.3, True), (0.91, 0.3, False), (0.85, 0.8, False)],
)
def test_sagging(kind, level, share, sags):
    """A tone on an offset falls to a level for a share of the block."""
    time, channels = np.arange(1003)[:, None], np.array([4, 1, 2])
    wave = np.exp(2j * np.pi * (0.11 * time + np.arange(6) / 7)) * np.where(
        time < share * 1003, level, 1
    )
    is_complex = kind is np.complex64
    values = read_only(8000 * (wave if is_complex else wave.real + 1), kind)
    samples, scale = values.view(np.float32) if is_complex else values, np.float32(2**-13)
    found = envelope.sagging(samples, is_complex, channels, scale, 0.11, 18)
    expected = twins.sagging(values[:, channels] * scale, 0.11, 18)
    assert (found is not None) == (expected is not None) == sags
    if sags:
        np.testing.assert_allclose(found, expected, atol=1e-5)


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
