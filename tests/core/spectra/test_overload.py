"""Railed rows, wrapped integers and quiet channels."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.spectra.preprocessor import BLANKED
from tests.support import blocks as b

ALL = tuple(range(b.ARRAY.elements))


@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 3], [700, 701, 2999]])
@pytest.mark.parametrize(
    ("kind", "rail"), [(np.int16, 32767), (np.int16, -8192), (np.float32, 9e3)]
)
@pytest.mark.parametrize(("drive", "segment"), [(0, b.SAMPLES), (3000, b.SAMPLES), (3000, 500)])
def test_railed_rows_are_blanked(rows, kind, rail, drive, segment):
    analyse = b.preprocessor(segment=segment)
    block = (10 * b.noise() + 10 * b.emission() + b.tone(b.DRIVE, drive)).astype(kind)
    expected = b.power(analyse(block))
    block[rows] = rail
    window = analyse(block)
    assert (window.warnings, window.channels) == ((BLANKED,), sp.ChannelHealth())
    assert b.power(window) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("envelope", [1, b.switched(100e-6, 104e-6)], ids=["steady", "brief"])
def test_an_overloaded_plane_wave_is_clipped_and_not_blanked(envelope):
    wave = (envelope * b.tone(b.DRIVE, 60_000))[:, :1] + 30 * b.noise()
    window = b.preprocessor()(np.clip(wave, -32768, 32767).astype(np.int16))
    assert (window.warnings, window.channels.clipped) == ((), ALL)


@pytest.mark.parametrize("kind", [np.int8, np.int16, np.uint16, np.int32])
@pytest.mark.parametrize("frequency", [0.0313e6, 0.7013e6, 3.917e6])
@pytest.mark.parametrize("peak", [0.9, 0.98, 1.02, 1.1, 1.5, 4])
def test_only_a_tone_that_wraps_is_clipped(kind, frequency, peak):
    limits = np.iinfo(kind)
    half = (limits.max - limits.min + 1) / 2
    wave = limits.min + half * (1 + b.tone(frequency, peak) + 1e-3 * b.noise())
    window = b.preprocessor()(wave.round().astype(np.int64).astype(kind))
    assert window.channels.clipped == (ALL if peak > 1 else ())


def test_sound_scaled_to_fill_the_range_is_not_clipped():
    for sound in (b.noise(), b.emission(), b.pulse(1e-4, 100) + b.noise(), b.driven()):
        block = (sound / np.abs(sound).max(axis=0) * 32760).astype(np.int16)
        assert b.preprocessor()(block).channels == sp.ChannelHealth()


@pytest.mark.parametrize("spread", [0.25, 0.5, 2])
def test_channels_that_swing_a_few_counts_are_not_clipped(spread):
    analyse = b.preprocessor()
    for counts in (np.rint(spread * b.noise()), np.rint(0.5 + spread * b.noise()).clip(0, 1)):
        for block in (
            counts.astype(np.int16),
            (counts + 128).astype(np.uint8),
            (counts * 256).astype(np.int16),
            (counts * 256).astype(np.int32),
            (counts * 3.7e-4).astype(np.float32),
            counts * 0.013 + 2.5,
        ):
            assert analyse(block).channels == sp.ChannelHealth()
