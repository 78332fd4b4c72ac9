"""Each message of the commands that suggests how to read a recording is followed here."""

import numpy as np
import pytest

from tests.support.files import hdf5
from tests.support.instruments import csv, wav
from tests.support.recordings import config_file, message, moving, place, run, write_capture
from tests.support.recordings import mapped as map_json
from tests.support.service import PITCH, RATE, SAMPLES, small_stream, write_config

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


@pytest.mark.parametrize("bursts", [False, True])
def test_a_window_over_the_limit(tmp_path, bursts):
    samples = np.tile(BLOCK, (2, 128, 1))
    path = hdf5(tmp_path / "file", {"rf": samples if bursts else samples[0]})
    axes = "--axes", "burst," * bursts + "sample,channel"

    def mapping(window, limit, code):
        streams = {"probe": small_stream(window={"samples": window, "hop": 2**20})}
        config = write_config(tmp_path, {"streams": streams, "limits": {"window": limit}})
        return run("map", config, path, *axes, code=code).stderr

    said = mapping(samples.shape[1], samples[0].nbytes - 1, 2)
    assert ("lower window.samples" in said) != bursts  # a burst is read whole
    mapping(SAMPLES, samples[0].nbytes - (not bursts), 0)


def test_replay_says_what_to_leave_out(tmp_path):
    waiting = "--bind", "tcp://127.0.0.1:*", "--timeout", 0.01
    capture, path = write_capture(tmp_path / "a", [message(0, BLOCK)]), h5()(tmp_path / "b")
    assert "leave out --frame" in run("replay", capture, *waiting, "--frame", 9, code=2).stderr
    assert "no subscriber on" in run("replay", capture, *waiting, code=2).stderr
    for raw, words in (({"dtype": "<i2"}, "remove that from the config"), (None, "no subscriber")):
        config = config_file(tmp_path, raw=raw)
        assert words in run("replay", path, *waiting, "--config", config, code=2).stderr


def test_a_profile_in_the_wrong_unit_is_told_once(tmp_path):
    (tmp_path / "mm.csv").write_text("z,sound_speed\n0,1500\n60,1510\n")
    config = config_file(tmp_path, medium={"profile": "mm.csv"})
    paths = [h5()(tmp_path / name) for name in ("a.h5", "b.h5")]
    assert run("map", config, *paths).stderr.count("set the option z_unit") == 1
