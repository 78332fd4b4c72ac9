"""The noise model levels coloured noise and leaves tones their weight."""

import numpy as np

from stratapam.spectra.noise import NoiseModel, bin_power


def white(bins):
    parts = np.random.default_rng(0).standard_normal((8, bins, 128), np.float32)
    return parts.view(np.complex64)


def test_a_slope_of_20_db_is_levelled_and_a_tone_keeps_its_weight():
    spectra = white(512) * np.logspace(0, -1, 512, dtype=np.float32)[:, None]
    spectra[:, 300] *= 10
    power = bin_power(NoiseModel.estimate(spectra).whiten(spectra))
    level_db = 10 * np.log10(power / np.median(power))
    assert abs(level_db[300] - 20) < 1
    assert np.abs(np.delete(level_db, 300)).max() < 1.5


def test_leakage_is_raised_by_at_most_30_db():
    spectra = white(256) * np.float32(1e-4)
    spectra[:, :64] *= 1e4
    factors = NoiseModel.estimate(spectra).factors
    assert 29 < 20 * np.log10(factors.max() / factors.min()) <= 30


def test_a_narrow_band_is_taken_as_white():
    spectra = white(63)
    assert NoiseModel.estimate(spectra).whiten(spectra) is spectra
