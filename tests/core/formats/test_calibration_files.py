"""Sensitivities, gains and delays from files."""

import numpy as np
import pytest

import stratapam as sp
from stratapam.formats import read_delays, read_gains, read_sensitivity

XML = '<?xml version="1.0"?><Calib name="a"><pos Name="1" factor="0.5"/><pos factor="\t2"/></Calib>'
LONG = "channel,frequency (kHz),sensitivity (mV/Pa)\n2,1,20\n2,2,40\n1,2,30\n1,1,10\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "a").write_text(text, encoding)
        return tmp_path / "a"

    return save


@pytest.mark.parametrize(
    ("text", "value", "frequency"),
    [
        ("Ch;Sensitivity [dB re 1 V/µPa]\n1;-160,0\n0;-180,0\n", [1e-3, 1e-2], None),
        ("freq_kHz\tsensitivity mV/Pa\n2\t40\n1\t50\n", [[0.05], [0.04]], [1e3, 2e3]),
        ("frequency,sensitivity\nMHz,nV/Pa\n1,50\n2,40\n", [[5e-8], [4e-8]], [1e6, 2e6]),
        (LONG, [[0.01, 0.02], [0.03, 0.04]], [1e3, 2e3]),
        ("mic,frequency,sensitivity (mV/Pa)\n1,250,50\n2,250,40\n", [0.05, 0.04], None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_sensitivity_tables(saved, text, encoding, value, frequency):
    table = read_sensitivity(saved(text, encoding))
    assert table.value == pytest.approx(np.array(value))
    assert np.array_equal(table.frequency, frequency)


@pytest.mark.parametrize(
    "text", [XML, "0.5\n2\n", "channel,gain\n2,2\n1,0.5\n", "Gain (dB)\n-6.0206\n6.0206\n"]
)
def test_gains(saved, text):
    assert read_gains(saved(text)) == pytest.approx([0.5, 2], rel=1e-5)


def test_decibels_that_only_a_comment_states_do_not_pass_in_silence(saved):
    with pytest.warns(sp.StratapamWarning, match="read as factors"):
        read_gains(saved("# corrections in dB\n1.5\n2\n"))


def test_delays(saved):
    assert read_delays(saved("channel,delay (ns)\n0,10\n1,-5\n")) == pytest.approx([1e-8, -5e-9])
    assert read_delays(saved("10\n-5\n"), unit="us") == pytest.approx([1e-5, -5e-6])
    with pytest.warns(sp.StratapamWarning, match="read as seconds"):
        read_delays(saved("10\n-5\n"))


def test_acoulars_own_calibration(shared):
    gains = read_gains(next(shared.rglob("example_calib.xml")))
    assert gains[:2].tolist() == [0.79487275, 0.85377702]


@pytest.mark.parametrize(
    ("read", "text", "options", "cause"),
    [
        (read_sensitivity, "sensitivity (dB)\n-170\n", {}, "set the option unit"),
        (read_sensitivity, "sensitivity (mV/Pa)\n5\n", {"unit": "V/Pa"}, "the file says"),
        (read_sensitivity, LONG + "3,1,5\n", {}, "each frequency once"),
        (read_gains, "channel,gain\n1,1\n3,1\n", {}, "none left out"),
        (read_gains, "channel,gain\n1,1\n2,\n3,1\n", {}, "line 3: a value is missing"),
        (read_gains, "gain (%)\n100\n90\n", {}, "unit '%'"),
        (read_gains, "delay (ns)\n1\n2\n", {}, "no column gain"),
        (read_gains, '<MicArray><pos x="1"/></MicArray>', {}, "needs a number for factor"),
    ],
)
def test_an_unclear_file_is_refused(saved, read, text, options, cause):
    with pytest.raises(sp.FormatError, match=cause):
        read(saved(text), **options)
