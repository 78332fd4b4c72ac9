"""Data sheets' figures, against pressures that were turned into volts by hand."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.model.sensitivity import level_unit
from stratapam.model.units import parse_fraction, parse_quantity, parse_sensitivity
from stratapam.monitoring import Monitor
from tests.support.service import ELEMENTS, FREQUENCY, PITCH, RATE, SAMPLES, SPEED, tone


def mapper_for(array, frequency=FREQUENCY):
    return sp.Mapper(
        array=array,
        medium=sp.Profile.constant(SPEED),
        grid=sp.Grid(x=(-0.008, 0.008), z=(0.006, 0.025)),
        band=sp.Band(frequency=frequency),
        sample_rate=RATE,
        samples=SAMPLES,
    )


def line(**wiring):
    return sp.Array.linear(ELEMENTS, PITCH, **wiring)


@pytest.mark.parametrize(
    ("text", "volts_per_pascal"),
    [
        ("-180 dB re 1 V/µPa", 1e-3),
        ("−180dB re 1V/1uPa", 1e-3),
        ("-180 dB//V/μPa", 1e-3),
        ("-40 dB re. 1 V/Pa", 1e-2),
        ("-40 dBV/Pa", 1e-2),
        ("50 mV/Pa", 0.05),
        ("50 mV/MPa", 5e-8),
        ("50 nV per Pa", 5e-8),
        (0.05, 0.05),
    ],
)
def test_sensitivities_as_data_sheets_write_them(text, volts_per_pascal):
    assert parse_sensitivity(text) == pytest.approx(volts_per_pascal)


def test_decibels_and_shares_may_have_their_units():
    assert [parse_quantity(text, "dB") for text in ("20 dB", "-3db", "6", 6)] == [20, -3, 6, 6]
    assert parse_quantity("0.5 dB/cm", "dB/m") == 50
    assert [*map(parse_fraction, ("2 %", "2%", "0.02", 0.02))] == [0.02] * 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"value": -170}, "give the unit"),
        ({"value": "-170 dB"}, "give a whole one"),
        ({"value": "170 dB re 1 V/uPa"}, "check the sign"),
        ({"value": [[1, 2], [3]]}, "rows of one length"),
        ({"value": [1, 2, 3]}, "got 3 columns"),
        ({"value": 1, "gain_db": [1, 2, 3]}, "got 3 columns"),
        ({"value": [1, 2], "gain_db": [1, 2, 3]}, "2 as in value"),
        ({"value": [1, 2], "frequency": [2, 1]}, "rising"),
        ({"value": [1, 2], "frequency": [1, 2, 3]}, "each of the 3 frequencies"),
    ],
)
def test_what_cannot_be_meant_is_refused(arguments, cause):
    with pytest.raises(sp.InputError, match=cause):
        line(sensitivity=sp.Sensitivity(full_scale=1, **arguments))


def test_a_curve_for_each_channel_gives_back_the_pressure():
    # Each column falls by 20 dB from 0.5 to 1.5 MHz, and the elements are wired in reverse.
    own_db = np.random.default_rng(0).uniform(-190, -170, ELEMENTS)
    sensitivity = sp.Sensitivity(
        [own_db, own_db - 20], unit="dB re 1 V/uPa", frequency=[0.5e6, 1.5e6], full_scale=5
    )
    array = line(sensitivity=sensitivity, channels=np.arange(ELEMENTS)[::-1])
    for frequency, fall_db in ((0.75e6, 5), (1.125e6, 12.5)):
        pascals = tone(frequency=frequency)
        shares = pascals[:, ::-1] * 1e6 * 10 ** ((own_db - fall_db) / 20) / 5
        plain, pam = (
            mapper_for(line(), frequency).map(pascals),
            mapper_for(array, frequency).map(shares),
        )
        assert (plain.calibrated, pam.calibrated) == (False, True)
        assert pam.sources[0].level_db == pytest.approx(plain.sources[0].level_db, abs=0.05)
        assert pam.intensity.max() == pytest.approx(plain.intensity.max(), rel=0.01)
        peaks = []
        for monitor, block in ((Monitor(), pascals[:, ::-1]), (Monitor(array=array), shares)):
            monitor.update({"main": pam}, start=0, duration=SAMPLES / RATE, block=block)
            peaks.append(monitor.spectrum().level_db.max())
        assert peaks[1] == pytest.approx(peaks[0], abs=0.01)


def test_a_band_beyond_the_curve_is_warned_of():
    array = line(sensitivity=sp.Sensitivity([1, 1], frequency=[1e3, 1e5], full_scale=1))
    with pytest.warns(sp.StratapamWarning, match="known from 1000 to 100000 Hz"):
        mapper_for(array)


def test_labels():
    assert [level_unit(p, True) for p in (1, 20e-6, 1e3)] == [
        "dB re 1 Pa", "dB re 20 µPa", "dB re 1 kPa",
    ]  # fmt: skip
    assert level_unit(1e-6, False) == "dB (relative)"
