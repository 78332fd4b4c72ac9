"""Each message of the commands that suggests how to read a recording is followed here."""

import numpy as np
import pytest

from tests.support.files import hdf5
from tests.support.instruments import csv, wav
from tests.support.recordings import config_file, message, moving, place, run, write_capture
from tests.support.recordings import mapped as map_json
from tests.support.service import PITCH, RATE, SAMPLES, small_stream

BLOCK = moving(1)
SPARE = np.column_stack([BLOCK, BLOCK[:, 0]])
ARRAY = small_stream()["array"]
NO_RATE = {"sample_rate": None}
X = (np.arange(32) - 15.5) * PITCH


def h5(**content):
    return lambda path: hdf5(path, {"rf": BLOCK, "fs": RATE} | content)


def plain(block):
    return lambda path: wav(path, block, round(RATE))


def rateless(path):
    return hdf5(path, {"rf": BLOCK})


# The writer, then the config's changes and the arguments before and after the advice.
@pytest.mark.parametrize(
    ("words", "write", "before", "after"),
    [
        ("give --sample-rate", rateless, [NO_RATE], [NO_RATE, "--sample-rate", RATE]),
        ("or sample_rate in the config", rateless, [NO_RATE], [{"sample_rate": RATE}]),
        ("give streams.probe.array", h5(), [{"array": None}], [{}]),
        ("leave `array` out", h5(positions=X), [{"array": {"elements": 32, "pitch": PITCH / 2}}],
         [{"array": None}]),
        ("list them with --names", lambda path: csv(path, SPARE, RATE), [{}],
         [{}, "--names", ",".join(f"ch{n}" for n in range(1, 33))]),
        ("with streams.probe.array.channels", plain(SPARE), [{}],
         [{"array": ARRAY | {"channels": list(range(32))}}]),
        ("list those as its channels", h5(rf=SPARE), [{}],
         [{"array": ARRAY | {"channels": list(range(32))}}, "--axes", "sample,channel"]),
        ("--start and --end in seconds", h5(), [{}, "--start", "2026-01-05T10:00:00Z"],
         [{}, "--start", 0]),
        ("window.samples to that or fewer", h5(), [{"window": {"samples": 2 * SAMPLES}}],
         [{"window": {"samples": SAMPLES}}]),
        ("capture; leave the option out", lambda path: write_capture(path, [message(0, BLOCK)]),
         [{}, "--join"], [{}]),
    ],
)  # fmt: skip
def test_the_advice_of_map_works(tmp_path, words, write, before, after):
    path, code = write(tmp_path / "file"), 0 if "`array`" in words else 2
    said = run("map", config_file(tmp_path, **before[0]), path, *before[1:], code=code).stderr
    assert words in said
    (result,) = map_json(config_file(tmp_path, **after[0]), path, *after[1:])
    assert [(s["x"], s["z"]) for s in result["sources"]] == [pytest.approx(place(0), abs=2e-4)]


def test_rows_out_of_order_are_mended_by_the_arrays_channels(tmp_path):
    order = np.roll(np.arange(32), 5)
    (table := tmp_path / "x.csv").write_text("no,x\n" + "".join(f"{n},{X[n]}\n" for n in order))
    array, path = {"positions": str(table)}, h5()(tmp_path / "file")
    assert "set the array's channels" in run("map", config_file(tmp_path, array=array), path).stderr
    (result,) = map_json(config_file(tmp_path, array=array | {"channels": order.tolist()}), path)
    assert [(s["x"], s["z"]) for s in result["sources"]] == [pytest.approx(place(0), abs=2e-4)]


def test_replay_takes_several_files_with_join(tmp_path):
    paths = [wav(tmp_path / name, BLOCK, round(RATE)) for name in "ab"]
    arguments = "replay", *paths, "--bind", "tcp://127.0.0.1:*", "--timeout", 0.01
    assert "with --join" in run(*arguments, code=2).stderr
    assert "no subscriber on" in run(*arguments, "--join", code=2).stderr
