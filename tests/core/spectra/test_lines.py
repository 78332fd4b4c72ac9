"""Strong sound outside the band stays outside it."""

import numpy as np
import pytest
import scipy.signal

import stratapam as sp
from stratapam.monitoring import cavitation_bands
from tests.support import blocks as b

TAPERS = ["none", "tukey", "hann", "blackman-harris"]


def broadband(taper="none", samples=b.SAMPLES, **options):
    bands = cavitation_bands(b.DRIVE, sample_rate=b.RATE, samples=samples, taper=taper, **options)
    return bands["broadband"]


@pytest.mark.parametrize("taper", TAPERS)
@pytest.mark.parametrize("segment", [b.SAMPLES, 500])
@pytest.mark.parametrize("frequency", [0.7013e6, 1.39e6, 4.2e6])
def test_a_tone_70_db_up_leaves_the_band_as_it_was(taper, segment, frequency):
    analyse, block = b.preprocessor(taper=taper, segment=segment), b.noise()
    with_tone, without = analyse(block + b.tone(frequency, 4500)), analyse(block)
    assert b.power(with_tone) == pytest.approx(b.power(without), rel=0.02)
    assert b.focused(with_tone) == pytest.approx(b.focused(without), abs=0.1)
    assert with_tone.window is without.window


@pytest.mark.parametrize("segment", [b.SAMPLES, 500])
@pytest.mark.parametrize("offset", [0, -0.6123e6, 4.9e6])
def test_so_does_one_in_complex_samples(segment, offset):
    carrier = 1.2e6
    analyse, block = b.preprocessor(segment=segment, carrier=carrier), b.noise(is_complex=True)
    with_tone = analyse(block + 4500 * np.exp(2j * np.pi * offset * b.ARRIVAL))
    assert b.power(with_tone) == pytest.approx(b.power(analyse(block)), rel=0.02)


@pytest.mark.parametrize(
    ("taper", "cycles"),
    [("none", n) for n in (0, 0.3, 1, 2.5)] + [("blackman-harris", n) for n in (0, 0.3, 1, 1.5)],
)
def test_a_drifting_drive_is_not_broadband(taper, cycles):
    band = broadband(taper)
    analyse = b.preprocessor(band, taper)
    envelope = 1 + 0.04 * np.sin(2 * np.pi * cycles * b.ARRIVAL * b.RATE / b.SAMPLES + 0.5)
    window = analyse(b.noise() + envelope * b.driven(1.0004 * b.DRIVE))
    assert b.focused(window, band) == pytest.approx(b.focused(analyse(b.noise()), band), abs=0.1)
    assert window.warnings == ()


@pytest.mark.parametrize("bins", [0, 0.4, 1, 1.9])
def test_a_tone_within_a_bin_of_the_band_is_signal(bins):
    band = sp.Band(frequency=1.7e6)
    block = b.tone(1.7e6 + bins * b.RATE / b.SAMPLES, 100) + b.noise()
    waves = np.exp(-2j * np.pi * band.frequencies(b.RATE, b.SAMPLES) * b.TIME)
    expected = waves.T @ (block - block.mean(axis=0)) * np.sqrt(2) / b.SAMPLES
    window = b.preprocessor(band)(block)
    np.testing.assert_allclose(window.spectra[0] * window.unit, expected, atol=1e-3)


@pytest.mark.parametrize("band", [b.BAND, sp.Band(frequency=1.7e6), sp.Band(frequency=1.1e6)])
def test_noise_pulses_and_broadband_sources_are_left_alone(band):
    analyse = b.preprocessor(band)
    plain = analyse(b.noise()).window
    for seed in range(10):
        pulses = [b.pulse(at, 300, width=width) for at, width in [(1e-6, 5e-7), (1e-4, 5e-6)]]
        for sound in (0, 30 * b.emission(seed), *pulses):
            assert analyse(b.noise(seed) + sound).window is plain


def test_loud_noise_beside_the_band_gets_a_short_taper_that_keeps_the_level():
    low = scipy.signal.butter(16, 0.6e6, fs=b.RATE, output="sos")
    rumble = scipy.signal.sosfilt(low, np.random.default_rng(1).standard_normal(2 * b.SAMPLES))
    analyse, block = b.preprocessor(), b.noise() + b.tone(1.7e6, 0.3)
    window = analyse(block + 3000 * rumble[b.SAMPLES :, None])
    assert 0.7 < np.mean(window.window == 1) < 1
    assert window.correlation[0] > 1
    assert b.power(window) == pytest.approx(b.power(analyse(block)), rel=0.05)


@pytest.mark.parametrize("drive", [0, 4500])
@pytest.mark.parametrize("at", [1.5e-6, 296e-6])
def test_a_pulse_at_the_edge_is_found(drive, at):
    pam = b.mapper().map(b.noise() + b.pulse(at, 20) + b.tone(0.7013e6, drive))
    assert [b.miss(source) < 0.15 for source in pam.sources] == [True]


@pytest.mark.parametrize("band", [sp.Band(frequency=51e3), sp.Band(low=15e3, high=2e6)])
@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int32])
def test_offset_hum_and_drift_leave_the_band_as_it_was(band, kind):
    t, unit = b.TIME * b.RATE / b.SAMPLES, 1e4 if kind is np.int32 else 1
    slopes = np.random.default_rng(2).normal(0, 3, b.ARRAY.elements)
    analyse, quiet = b.preprocessor(band), 0.02 * b.noise()
    expected = analyse(quiet * unit)
    for nuisance in (0, 20 * t, slopes * t, 3 * np.sin(4 * t + 1), b.tone(2.503e6, 5)[:, :1]):
        window = analyse(((101_325 + quiet + nuisance) * unit).astype(kind))
        assert window.channels == sp.ChannelHealth()
        assert b.power(window) == pytest.approx(b.power(expected), rel=0.06)
        ahead = [np.mean(np.abs(w.spectra.sum(axis=2) * w.unit) ** 2) for w in (window, expected)]
        assert ahead[0] < 1.3 * ahead[1]


@pytest.mark.parametrize("error", [0.98, 1.02])
@pytest.mark.parametrize("burst", [1, b.switched(40e-6, 220e-6)], ids=["steady", "burst"])
def test_a_drive_off_its_frequency_is_named_and_kept_out_of_broadband(error, burst):
    block, told = b.noise() + burst * b.driven(error * b.DRIVE), set()
    for name, band in cavitation_bands(b.DRIVE, sample_rate=b.RATE, samples=b.SAMPLES).items():
        window = b.preprocessor(band, "blackman-harris")(block)
        told |= set(window.warnings)
        assert len(window.warnings) == 1
        assert name != "broadband" or b.focused(window, band) < 1.3
    (text,) = told
    assert f"(cavitation.drive) to {error * b.DRIVE:.0f} Hz" in text

    advised = cavitation_bands(error * b.DRIVE, sample_rate=b.RATE, samples=b.SAMPLES)
    assert b.preprocessor(advised["broadband"], "blackman-harris")(block).warnings == ()


def test_broadband_sound_that_ends_at_a_harmonic_is_no_drive():
    prepare, rng = b.preprocessor(broadband(), "blackman-harris"), np.random.default_rng(0)
    f = np.fft.rfftfreq(b.SAMPLES, 1 / b.RATE)
    for _ in range(20):
        spectrum = np.fft.rfft(rng.normal(size=b.SAMPLES)) * (abs(f - 3 * b.DRIVE) < b.DRIVE)
        assert prepare(b.noise() + 100 * np.fft.irfft(spectrum)[:, None]).warnings == ()


def test_the_drive_is_measured_from_a_harmonic_in_complex_samples():
    carrier = 8 * b.DRIVE + 1e6
    band = broadband(low=2e6, high=3e6, carrier=carrier)
    block = b.noise(is_complex=True)
    block += 300 * np.exp(2j * np.pi * (4 * 1.02 * b.DRIVE - carrier) * b.ARRIVAL)
    (text,) = b.preprocessor(band, carrier=carrier)(block).warnings
    assert "the drive is at 714000 Hz" in text


def test_a_mapper_issues_and_returns_a_windows_warnings():
    band = cavitation_bands(b.DRIVE, sample_rate=b.RATE, samples=b.SAMPLES)["subharmonic"]
    with pytest.warns(sp.StratapamWarning) as issued:
        pam = b.mapper(band).map(b.noise() + b.driven(1.02 * b.DRIVE))
    assert "the drive is at 714000 Hz" in pam.warnings[0]
    assert pam.warnings[0] in [str(one.message) for one in issued]
