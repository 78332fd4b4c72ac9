"""Wavefronts that are not the model's: one source stays one, and says how well it fits."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import stratapam as sp
from tests.support import fields
from tests.support.fields import FREQUENCY, LINE, SAMPLES, SPEED, error, spherical, tone

SOURCE = (0.00371, 0.02643)
WIDE = {"band": sp.Band(low=0.7e6, high=1.3e6), "samples": 1024}
pytestmark = pytest.mark.filterwarnings("ignore::stratapam.StratapamWarning")


def noisy(block, rng, db=-15):
    return block + rng.normal(0, block.std() * 10 ** (db / 20), block.shape)


def wall(rng, radians):
    delay = gaussian_filter1d(rng.normal(size=192), 4)[64:128]
    return (delay - delay.mean()) / delay.std() * radians / (2 * np.pi * FREQUENCY)


def hiss(rng, position, delay=0.0):
    """Steady noise from a point, cut from a longer record."""
    f = np.fft.rfftfreq(2048, 1 / fields.RATE)[:, None]
    signal = rng.normal(size=f.shape) + 1j * rng.normal(size=f.shape)
    spectra = signal * (abs(f - 1e6) < 0.3e6) * np.exp(-2j * np.pi * f * delay)
    return np.fft.irfft(spectra * spherical(LINE, position, f), axis=0)[:1024]


@pytest.mark.parametrize("count", [0, 2, 4, 10])
def test_reversed_channels_lower_the_coherence_and_not_the_level(count):
    rng, signs = np.random.default_rng(count), np.ones(64)
    signs[rng.choice(64, count, replace=False)] = -1
    pressure = spherical(LINE, SOURCE)
    pam = fields.mapper().map(noisy(tone(pressure * signs), rng))
    expected = (np.abs(pressure) ** 2 @ signs / np.sum(np.abs(pressure) ** 2)) ** 2
    (source,) = pam.sources
    assert error(source, SOURCE) < 0.05
    assert source.coherence == pytest.approx(expected, abs=0.04)
    assert source.level_db == pytest.approx(-3.01, abs=0.3)
    assert bool(pam.warnings) == (source.coherence < 0.8)


def test_a_poor_fit_is_warned_of_with_what_to_try():
    rng = np.random.default_rng(0)
    block = tone(spherical(LINE, SOURCE) * np.exp(1j * rng.normal(0, 0.8, 64)))
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        pam = fields.mapper().map(noisy(block, rng))
    (text,) = pam.warnings
    assert "check the sound speed" in text
    assert [str(warning.message) for warning in issued] == [text]
    assert [source.coherence for source in pam.sources] == [pytest.approx(np.exp(-0.64), abs=0.12)]


@pytest.mark.parametrize("period", [3, 4])
def test_loud_sound_that_fits_nowhere_does_not_pass_in_silence(period):
    signs = np.where(np.arange(64) % period, 1, -1)
    pam = fields.mapper().map(
        noisy(tone(spherical(LINE, SOURCE) * signs), np.random.default_rng(0))
    )
    assert pam.warnings


@pytest.mark.parametrize("radians", [0.4, 1.0])
def test_a_tone_behind_a_wall_is_one_source_inside_its_error_bars(radians):
    mapper, rng, scores, counts = fields.mapper(), np.random.default_rng(1), [], []
    for _ in range(20):
        lag = np.exp(-2j * np.pi * FREQUENCY * wall(rng, radians))
        sources = mapper.map(noisy(tone(spherical(LINE, SOURCE) * lag), rng)).sources
        first = sources[0]
        counts.append(len(sources))
        scores += [(first.x - SOURCE[0]) / first.sigma_x, (first.z - SOURCE[1]) / first.sigma_z]
    assert counts.count(1) >= 18
    assert np.mean(np.abs(scores) < 2) >= 0.85
    assert np.median(np.abs(scores)) > 0.3


def test_two_sources_behind_one_wall_are_two():
    mapper, rng, right = fields.mapper(**WIDE), np.random.default_rng(2), 0
    for _ in range(10):
        delay = wall(rng, 0.8)
        block = hiss(rng, (-0.006, 0.025), delay) + 0.6 * hiss(rng, (0.005, 0.03), delay)
        right += [np.sign(s.x) for s in mapper.map(noisy(block, rng)).sources] == [-1, 1]
    assert right >= 9


@pytest.mark.parametrize("offset", [(0.0012, 0), (0, 0.005)])
def test_independent_sources_a_beam_apart_are_not_merged(offset):
    rng, other = np.random.default_rng(3), np.add(SOURCE, offset)
    block = noisy(hiss(rng, SOURCE) + 0.6 * hiss(rng, other), rng)
    first, second = fields.mapper(**WIDE).map(block).sources
    assert max(error(first, SOURCE), error(second, other)) < 0.15
    assert first.level_db - second.level_db == pytest.approx(4.4, abs=1.5)


def test_a_stated_uncertainty_in_speed_covers_the_error_that_it_makes():
    block = noisy(tone(spherical(LINE, SOURCE)), np.random.default_rng(0), -30)
    silent, stated = (
        fields.mapper(medium=sp.Profile.constant(1.02 * SPEED, uncertainty)).map(block).sources[0]
        for uncertainty in (0, 0.02)
    )
    assert silent.z == stated.z
    assert abs(stated.z - SOURCE[1]) == pytest.approx(stated.sigma_z, rel=0.1)
    assert abs(silent.z - SOURCE[1]) > 5 * silent.sigma_z


def test_one_bin_cannot_tell_noise_from_a_flaw_and_blames_no_wavefront():
    mapper, rng = fields.mapper(band=sp.Band(frequency=FREQUENCY, bins=1)), np.random.default_rng(0)
    for _ in range(10):
        block = tone(spherical(LINE, SOURCE)) + rng.normal(0, 100, (SAMPLES, 64))
        assert [source.coherence > 0.9 for source in mapper.map(block).sources] == [True]


@pytest.mark.parametrize("masked", [[1, 7], [0], [30, 63]])
def test_dead_channels_behind_a_wall_do_not_blow_up_the_error_bars(masked):
    rng = np.random.default_rng(0)
    block = noisy(hiss(rng, SOURCE, wall(rng, 0.8)), rng)
    (whole,) = fields.mapper(**WIDE).map(block).sources
    (source,) = fields.mapper(array=sp.Array(LINE.points, masked=masked), **WIDE).map(block).sources
    assert abs(source.z - SOURCE[1]) / 2 < source.sigma_z < 5 * whole.sigma_z
    assert not source.edge
