"""Bursts: where the gate cuts, and what becomes of levels."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.monitoring import cavitation_bands
from stratapam.spectra.cleaner import LOST_EMISSION, NEVER_STEADY
from tests.support import blocks as b

DURATION = b.SAMPLES / b.RATE
LATE = np.maximum(b.ARRIVAL - 200e-6, 0)
ENVELOPES = {
    "inside": b.switched(40e-6, 200e-6),
    "abrupt": b.switched(40e-6, 200e-6, 1e-9),
    "slow": b.switched(60e-6, 240e-6, 30e-6),
    "starts": b.switched(120e-6, 1),
    "stops": b.switched(-1, 150e-6),
    "just started": b.switched(2e-6, 1),
    "short": b.switched(100e-6, 160e-6),
    "pauses": b.switched(-1, 100e-6) + b.switched(190e-6, 1),
    "rings": -np.expm1(-np.maximum(b.ARRIVAL - 30e-6, 0) / 3e-6) * np.exp(-LATE / 3e-6),
    "echoes": b.switched(20e-6, 170e-6) + 0.2 * b.switched(90e-6, 240e-6),
}


def bands(taper="none", samples=b.SAMPLES):
    return cavitation_bands(b.DRIVE, sample_rate=b.RATE, samples=samples, taper=taper)


@pytest.mark.parametrize("taper", ["none", "blackman-harris"])
@pytest.mark.parametrize("shape", ENVELOPES)
def test_a_burst_is_not_broadband_and_its_emission_keeps_its_level(taper, shape):
    band, envelope = bands(taper)["broadband"], ENVELOPES[shape]
    analyse, block = b.preprocessor(band, taper), b.noise() + envelope * b.driven()
    without = analyse(block)
    assert b.focused(without, band) < 1.25
    assert without.warnings == ()

    share = len(band.frequencies(b.RATE, b.SAMPLES)) / (b.SAMPLES / 2)
    windows = [analyse(block + 10 * envelope * b.emission(seed)) for seed in range(4)]
    expected = (100 * np.mean(envelope**2) + 1) * share
    assert np.mean([b.power(window) for window in windows]) == pytest.approx(expected, rel=0.2)
    assert [window.warnings for window in windows] == [()] * 4


@pytest.mark.parametrize("segment", [b.SAMPLES, 1000, 400])
@pytest.mark.parametrize("shape", ["inside", "slow", "starts", "pauses"])
def test_a_bursts_own_level_is_its_mean_over_the_whole_window(shape, segment):
    block = ENVELOPES[shape] * b.tone(b.DRIVE, 500)
    window = b.preprocessor(sp.Band(low=0.5e6, high=0.9e6), segment=segment)(block + b.noise())
    assert b.power(window) == pytest.approx(np.mean(block**2), rel=0.03)


@pytest.mark.parametrize("segment", [b.SAMPLES, 600])
def test_a_burst_in_complex_samples_is_gated(segment):
    carrier = b.DRIVE + 1e4
    analyse, block = b.preprocessor(segment=segment, carrier=carrier), b.noise(is_complex=True)
    burst = 2500 * ENVELOPES["abrupt"] * np.exp(2j * np.pi * (b.DRIVE - carrier) * b.ARRIVAL)
    assert b.power(analyse(block + burst)) == pytest.approx(b.power(analyse(block)), rel=0.05)


def test_all_bands_get_the_same_gate():
    block = b.noise() + ENVELOPES["inside"] * b.driven()
    every = [*bands().values(), sp.Band(frequency=b.DRIVE), b.BAND]
    gates = [b.preprocessor(band)(block).window > 0 for band in every]
    assert not gates[0][[400, 2000]].any()
    assert all(np.array_equal(gate, gates[0]) for gate in gates)


@pytest.mark.parametrize("width", [0.3e-6, 3e-6, 10e-6, 30e-6])
@pytest.mark.parametrize("at", [10e-6, 150e-6])
def test_pulses_are_not_gated(width, at):
    for block in (b.pulse(at, 1000, width=width), b.noise() + b.pulse(at, 1000, width=width)):
        assert b.preprocessor()(block).window.min() == 1


def test_beats_and_noise_in_a_narrow_band_are_not_gated():
    rng = np.random.default_rng(0)
    for count, spread in [(2, 1e4), (2, 5e4), (30, 2e4), (30, 1e5)] * 4:
        frequencies = 1.7e6 + spread * rng.uniform(-1, 1, count)
        phases = 2 * np.pi * (frequencies * b.ARRIVAL[..., None] + rng.random(count))
        assert b.preprocessor()(b.noise() + 100 * np.cos(phases).sum(axis=2)).window.min() == 1


def test_emission_while_the_drive_is_off_is_kept():
    collapse, analyse = b.pulse(250e-6, 200), b.preprocessor()
    window = analyse(b.noise() + ENVELOPES["inside"] * b.tone(b.DRIVE, 2500) + collapse)
    assert b.power(window) == pytest.approx(b.power(analyse(b.noise() + collapse)), rel=0.25)
    assert window.warnings == ()


@pytest.mark.parametrize("at", [40e-6, 203e-6])
def test_emission_that_the_gate_drops_is_warned_of_and_the_advice_keeps_it(at):
    block = b.noise() + ENVELOPES["inside"] * b.tone(b.DRIVE, 2500) + b.pulse(at, 500)
    assert b.preprocessor()(block).warnings == (LOST_EMISSION,)
    by_hand = b.preprocessor(start=0, stop=DURATION)(block)
    assert by_hand.warnings == ()
    assert b.power(by_hand) > 0.3 * b.power(b.preprocessor()(b.pulse(at, 500)))


def test_a_drive_that_is_never_steady_is_warned_of():
    train = sum(b.switched(on, on + 12e-6) for on in np.arange(10e-6, 280e-6, 50e-6))
    window = b.preprocessor(bands()["broadband"])(b.noise() + train * b.driven())
    assert NEVER_STEADY in window.warnings


@pytest.mark.parametrize("segment", [b.SAMPLES, 500])
@pytest.mark.parametrize("taper", ["none", "hann"])
def test_start_and_stop_leave_out_the_rest_and_do_not_raise_the_level(segment, taper):
    block = b.tone(1.7e6, 100) + b.noise()
    block[:500], block[2500:] = 32767, np.nan
    window = b.preprocessor(taper=taper, segment=segment, start=60e-6, stop=210e-6)(block)
    assert window.channels == sp.ChannelHealth()
    assert b.power(window) == pytest.approx(100**2 / 2 / 2, rel=0.02)


def test_with_only_a_start_the_end_of_the_burst_is_still_found():
    window = b.preprocessor(start=60e-6)(b.noise() + ENVELOPES["abrupt"] * b.tone(b.DRIVE, 2500))
    assert not window.window[[*range(600), 2000]].any()
    assert b.focused(window) < 1.4


@pytest.mark.parametrize(
    "gate", [{"start": -1e-6}, {"start": 1}, {"start": 2e-5, "stop": 1e-5}, {"stop": float("nan")}]
)
def test_a_gate_that_keeps_nothing_is_refused(gate):
    with pytest.raises(sp.InputError, match=r"start|stop"):
        b.mapper(**gate)


def test_a_mapper_finds_bubbles_in_a_burst_and_none_without_them():
    mapper, block = b.mapper(), b.noise() + ENVELOPES["inside"] * b.tone(b.DRIVE, 2500)
    assert mapper.map(block).sources == []
    pam = mapper.map(block + 3 * ENVELOPES["inside"] * b.emission())
    assert [b.miss(source) < 0.15 for source in pam.sources] == [True]
