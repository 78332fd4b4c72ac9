"""Each message about a recording or its positions that suggests an option is followed here."""

import ast
import re
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

from stratapam import InputError, formats
from stratapam.formats import read_positions
from tests.support.files import hdf5, mat5, sac, workbook
from tests.support.instruments import (
    channel_xml,
    read_all,
    seed,
    station_xml,
    tdms,
    tdms_segment,
    wav,
    workspace,
)

BLOCK = np.random.default_rng(3).integers(1000, 9999, (120, 6), dtype=np.int16)
BLOCK[:2] = BLOCK[60:62] = 0  # where Verasonics' time tags would be blanked
PAIR, HALVES = BLOCK[:, :2], np.split(BLOCK, 2)
X = [0.0, 0.002, 0.005, 0.009]


def put(content):
    def write(path):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def h5(content):
    return lambda path: hdf5(path, content)


def named(*names):
    return lambda path: seed(path, dict(zip(names, BLOCK.T, strict=False)), 20)


def quoted(*keys):
    """Take the values from the message's own examples, which come last in it."""
    return lambda said: dict(
        zip(keys, re.findall(r"(?<!\w)'([^']+)'", said)[-len(keys) :], strict=True)
    )


def looped(path):
    with h5py.File(hdf5(path, {"a/rf": BLOCK}), "a") as file:
        file["a/again"] = file["a"]
    return path


def two_rates(path):
    columns = zip("abc", BLOCK.T, (20, 20, 50), strict=False)
    return [sac(path.with_name(name), own, rate) for name, own, rate in columns]


def square(path):
    return [
        wav(path.with_name(f"{name}_{part}"), own, 20)
        for name, column in zip(("H1", "H2"), PAIR.T, strict=True)
        for part, own in enumerate(np.split(column, 2))
    ]


def timed(times, heading="t,a,b\n"):
    return put(heading + "".join(f"{t},{a},{b}\n" for t, (a, b) in zip(times, PAIR, strict=True)))


def verasonics(**changes):
    return lambda path: mat5(path, workspace(np.dstack(HALVES), 60) | changes)


PARTS = {"data": BLOCK.T, "sampling_frequency": 1, "probe/N": 6}
UFF = {f"{group}/{key}": value for group in "ab" for key, value in PARTS.items()}
CUBOIDS = {"p/1": BLOCK.reshape(120, 2, 3, 1), "p/2": PAIR, "dt": 1, "dx": 1, "Nz": 8}
SHOTS = {"data/rf_data/frame_1/shot_1": BLOCK.T, "data/rf_data/frame_1/shot_2": PAIR.T}
BANKS = h5({"a": BLOCK.reshape(120, 2, 3)})
BURSTS = h5({"a": BLOCK.reshape(2, 60, 6)})
RAW = put(BLOCK.tobytes())
# Words of the message -> (writer, first options, the advice as options, the right samples).
RECORDINGS = {
    "if it is raw binary": (RAW, {}, {"dtype": "<i2", "channels": 6, "sample_rate": 1}, BLOCK),
    "raw binary needs": (RAW, {"dtype": "<i2"}, {"channels": 6}, BLOCK),
    "check dtype, channels": (RAW, {"dtype": "<i2", "channels": 7}, {"channels": 6}, BLOCK),
    "have no names": (h5({"a": BLOCK}), {"names": "a"}, {"names": None}, BLOCK),
    "name one with the option dataset": (h5({"a": PAIR, "b": BLOCK}), {"dataset": "c"},
                                         quoted("dataset"), BLOCK),
    "too deep or too large": (looped, {}, {"dataset": "a/rf"}, BLOCK),
    "name them in order with the option axes": (BURSTS, {}, quoted("axes"), BLOCK),
    "axes are unclear": (h5({"a": BLOCK.T}), {}, quoted("axes"), BLOCK),
    "one bank come before": (BANKS, {"elements": 6}, quoted("axes"), BLOCK),
    "no axis matches": (h5({"a": BLOCK}), {"elements": 4}, quoted("axes"), BLOCK),
    "was taken for samples": (BURSTS, {"elements": 6}, quoted("axes"), BLOCK),
    "the slower one bank": (BANKS, {"axes": "sample,channel,channel"}, quoted("axes"), BLOCK),
    "several cuboid": (h5(CUBOIDS), {}, quoted("dataset"), BLOCK),
    "has channel data": (h5(UFF), {}, quoted("dataset"), BLOCK),
    "the shots differ": (h5(SHOTS | {"trans_params/x_pitch": 1}), {}, quoted("dataset"), BLOCK),
    "to read the buffer as it is": (verasonics(Receive={"bufnum": 1}), {},
                                    quoted("dataset", "axes"), BLOCK),
    "the buffers with samples": (verasonics(RcvData=(np.dstack(HALVES), PAIR)), {},
                                 {"dataset": "RcvData/1"}, BLOCK),
    "has the groups": (put(tdms_segment(PAIR, 9) + tdms_segment(BLOCK, 9, group="b")), {},
                       quoted("dataset"), BLOCK),
    "before the end of the file": (
        lambda p: [tdms(p.with_name(f"{n}"), HALVES[n], 9, start=n) for n in (0, 1)],
        {"join": True}, {"join": None}, BLOCK),
    "each channel needs as many": (square, {"join": True, "elements": 2}, {"names": "H1,H2"}, PAIR),
    "an interval needs": (BURSTS, {"axes": "burst,sample,channel", "interval": 9},
                          {"sample_rate": 99}, BLOCK),
    "file is one burst": (lambda p: [wav(p.with_name(f"{n}"), HALVES[n], 99) for n in (0, 1)],
                          {"interval": 9}, {"join": True}, BLOCK),
    "was read as seconds": (timed(np.arange(120) / 8, ""), {}, {"sample_rate": 8}, PAIR),
    "not evenly spaced": (timed(np.arange(120) ** 1.2), {}, {"sample_rate": 8}, PAIR),
    "grouped thousands": (put("".join(f"{a:,};{b:,}\n" for a, b in PAIR)), {},
                          {"decimal": "."}, PAIR),
    "taken in the order": (named("A", "B"), {"element_names": "C,D"}, {"names": "A,B"}, PAIR),
    "correct the names": (named("H1", "H2"), {"element_names": "H0,H1"}, {"names": "H1,H2"}, PAIR),
    "choose channels with the option names": (
        named("X.A..BDF", "X.B..BDF", "X.A..BHZ", "X.B..BHZ"), {"element_names": "A,B"},
        quoted("names"), PAIR),
    "channels of one rate": (two_rates, {}, {"names": "a,b"}, PAIR),
}  # fmt: skip


def xml(*channels):
    other = channel_xml("BDF", (0, 0, 9))
    return lambda path: station_xml(path, {"A": ((0, 0, 1), *channels), "B": ((0, 0, 9), other)})


def table(heading, template="{x}", scale=1):
    return put(heading + "".join(template.format(x=x * scale, n=n) + "\n" for n, x in enumerate(X)))


SHEET = [["x"], *([x] for x in X)]
LOW, HIGH = channel_xml("BDF", (0, 0, 1)), (0, 0, 3)
# The last value is the right x, or z for StationXML.
POSITIONS = {
    "has no unit; set": (table("x,y (mm)\n", "{x},0", 1e3), {}, {"unit": "mm"}, X),
    "name every column in order": (table("x,x\n", "{n},{x}"), {}, {"columns": "-,x"}, X),
    "was not used": (table("x,depth\n", "0,{x}"), {}, {"columns": "x,z"}, X),
    "could each be the sensors": (table("depth,height\n", "{x},{n}"), {}, {"columns": "z,-"}, X),
    "z could be an elevation": (table("lat,lon,z\n", "1,2,{x}"), {},
                                {"columns": "lat,lon,depth"}, X),
    "found no x, nor": (table("across,y\n", "{x},0"), {}, {"columns": "x,y"}, X),
    "name the columns in order": (table("", "{n},{x},0", 1e3), {}, quoted("columns"), X),
    "found no x among": (table("nr,quer,hoch\n", "{n},{x},0"), {}, {"columns": "-,x,y"}, X),
    "has no headings": (table("", scale=1e3), {}, {"columns": "x", "unit": "mm"}, X),
    "settles it": (table("Positions in mm\nx\n", scale=1e3), {}, {"unit": "mm"}, X),
    "is unknown": (table("x (mils)\n", scale=1e3), {}, {"unit": "mm"}, X),
    "option decimal": (put("n;x\n1;0\n2;2.000\n3;5\n4;9"), {"unit": "mm"}, {"decimal": "."}, X),
    "units for": (table("x y z\nmm mm\n", "{x} 0 0", 1e3), {},
                  {"columns": "x (mm),y (mm),z (mm)"}, X),
    "cells for": (table("x,y\n", "{x},0,{n}"), {}, {"columns": "x,y,-"}, X),
    "option sheet": (put(workbook(a=[["x"], [1], [2]], b=SHEET)), {}, quoted("sheet"), X),
    "fixes its own unit": (xml(LOW), {"unit": "mm"}, {"unit": None}, [1, 9]),
    "could hold the positions": (h5({"a": np.ones(4), "b": X}), {}, quoted("dataset"), X),
    "share a place": (xml(LOW, channel_xml("BHZ", (0, 0, 1), "1"), channel_xml("LWS", HIGH, "2")),
                      {}, quoted("dataset"), [1, 9]),
    "choose channels with the option dataset": (xml(LOW, channel_xml("BHZ", HIGH)), {},
                                                quoted("dataset"), [1, 9]),
    "say when it recorded": (xml(channel_xml("BDF", HIGH, start="2019-01-01", end="2020-01-01"),
                                 channel_xml("BDF", (0, 0, 1), start="2020-01-01")),
                             {}, quoted("date"), [1, 9]),
}  # fmt: skip


def samples(paths, **options):
    return read_all(paths, **options)[1:]


def positions(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_positions(path, **options)
    return found.reshape(len(found), -1)[:, -1], "\n".join(str(one.message) for one in caught)


@pytest.mark.parametrize("words", [*RECORDINGS, *POSITIONS])
def test_the_advice_works(words, tmp_path):
    write, options, advice, right = (RECORDINGS | POSITIONS)[words]
    read, paths = samples if words in RECORDINGS else positions, write(tmp_path / "file")
    try:
        said = read(paths, **options)[1]
    except InputError as error:
        said = str(error)
    assert words in said
    found, said = read(paths, **options | (advice(said) if callable(advice) else advice))
    np.testing.assert_allclose(found, right)
    assert "option" not in said


def test_no_advice_is_left_untried():
    """Each text in the readers that speaks of an option holds the words of a case above."""
    root, untried = Path(formats.__file__).parent, []
    patterns = "recordings/*.py", "containers/*.py", "position*.py", "stationxml.py"
    for path in (path for pattern in patterns for path in root.glob(pattern)):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Raise | ast.Assign) or "warn(" in ast.unparse(node)[:12]:
                parts = (one for one in ast.walk(node) if isinstance(one, ast.Constant))
                text = "".join(str(part.value) for part in parts)
                if "the option" in text and not any(key in text for key in RECORDINGS | POSITIONS):
                    untried.append(f"{path.name}: {text}")
    assert not untried
