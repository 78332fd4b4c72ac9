"""Recordings with the faults of real instruments, through each command that reads files."""

import json
from pathlib import Path

import numpy as np
import pytest

from stratapam_service.config import load_config
from stratapam_service.pipeline import Stream
from tests.support.files import mat5, sac
from tests.support.instruments import csv, seed, station_xml, tdms, wav, workspace
from tests.support.recordings import config_file, mapped, moving, only, place, run
from tests.support.service import RATE, SAMPLES, until, write_config

FAULTS = Path(__file__).parents[4] / "shared/data/faults"
X = np.arange(-385.0, 386, 70)
NAMES = [f"H{n}" for n in range(1, 13)]
SOURCE = 150, 700


def heard(n, rows=2000, times=None):
    """Return what station n hears of a 2 Hz tone, at 20 samples a second."""
    times = np.arange(rows) / 20 if times is None else times
    distance = np.hypot(X[n] - SOURCE[0], SOURCE[1])
    noise = np.random.default_rng(n).normal(0, 30, len(times))
    return 7e5 / distance * np.cos(4 * np.pi * (times - distance / 340)) + noise


def stations(folder, **changes):
    stream = {
        "array": {"positions": X.tolist()},
        "medium": {"sound_speed": 340},
        "window": {"samples": 1000},
        "map": {"x": [-600, 600], "z": [100, 1500]},
        "bands": {"main": {"frequency": 2}},
    }
    return write_config(folder, {"streams": {"line": stream | changes}})


def check(arguments, windows, said="", source=SOURCE, within=2):
    result = run("map", "--json", *arguments)
    found = [json.loads(line)["sources"] for line in result.stdout.splitlines()]
    assert [len(own) for own in found] == [1] * windows
    assert said in result.stderr
    assert np.abs([np.subtract((own[0]["x"], own[0]["z"]), source) for own in found]).max() < within


def drifting(folder):
    times = [np.arange(6000) / 20 * (1 + 2e-4 * (n < 6)) for n in range(12)]
    channels = {NAMES[n]: (heard(n, times=own), own[::112]) for n, own in enumerate(times)}
    return [seed(folder / "a", channels, 20)]


def cut(folder):
    path = seed(folder / "a", {name: heard(n, 2300) for n, name in enumerate(NAMES)}, 20)
    path.write_bytes(path.read_bytes()[:-200])
    return [path]


def consecutive(folder):
    return sorted(
        sac(folder / f"{name}.{at}.sac", heard(n, 3000)[at * 20 :][:1500], 20, begin=at)
        for n, name in enumerate(NAMES)
        for at in (0, 75)
    )


def block(rows=2000):
    return np.column_stack([heard(n, rows) for n in range(12)])


def split_wavs(folder):
    return ["--join", *(wav(folder / f"{n}", b, 20) for n, b in enumerate(np.split(block(), 5)))]


def short_station(folder):
    channels = {name: heard(n, 300 if n == 4 else 2000) for n, name in enumerate(NAMES)}
    return [seed(folder / "a", channels, 20)]


@pytest.mark.parametrize(
    ("write", "windows", "said"),
    [
        (drifting, 6, "resampled"),
        (cut, 2, "cut short"),
        (consecutive, 3, "channels in order: H1, H2, H3"),
        (short_station, 2, "missing from XX.H5..BDF"),
        (lambda folder: [wav(folder / "a", block(), 20, stated=1000)], 2, "never finished"),
        (split_wavs, 2, "of 1 recording"),
        (lambda folder: [csv(folder / "a", block(), 20)], 2, "in order: ch1, ch2"),
        (lambda folder: [tdms(folder / "a", block(), 20)], 2, "in order: Dev1/ai0"),
    ],
)
def test_stations_give_the_source(tmp_path, write, windows, said):
    check([stations(tmp_path), *write(tmp_path)], windows, said)


@pytest.mark.parametrize("kind", ["table", "StationXML"])
def test_channels_follow_the_names_in_the_positions_file(tmp_path, kind):
    names = ["oak", "elm", "ash", "yew", "fir", "box", "bay", "fig", "may", "gum", "tea", "ivy"]
    pairs, path = list(zip(names, X, strict=True)), tmp_path / "positions"
    array = {"positions": str(path)}
    if kind == "table":
        path.write_text("station,x\n" + "".join(f"{name},{x}\n" for name, x in pairs[::-1]))
    else:
        station_xml(path, {name.upper(): ((0, x / 111_319.49, 0),) for name, x in pairs})
        array["origin"] = [0, 0]
    recording = seed(tmp_path / "a", {name: heard(n) for n, name in enumerate(names)}, 20)
    medium = {"sound_speed": 340, "axis": "height"}
    first = "XX.ivy..BDF" if kind == "table" else "XX.ash..BDF"
    check([stations(tmp_path, array=array, medium=medium), recording], 2, f"in order: {first}")


def test_a_masked_station_does_not_limit_the_rest(tmp_path):
    paths = [wav(tmp_path / f"{n}", heard(n, 50 if n == 3 else 2000), 20) for n in range(12)]
    check([stations(tmp_path, array={"positions": X.tolist(), "masked": [3]}), *paths], 2)


def test_ragged_ends_cost_a_single_window_no_station(tmp_path):
    times = [np.arange(5 * n, 1000 + 7 * n) / 20 for n in range(12)]
    channels = {NAMES[n]: (heard(n, times=own), own[:1]) for n, own in enumerate(times)}
    arguments = stations(tmp_path, window={}), seed(tmp_path / "a", channels, 20)
    check(arguments, 1, "at the ends")
    assert not any(mapped(*arguments)[0]["channels"].values())


def verasonics(folder):
    buffer = np.zeros((SAMPLES + 100, 32, 4), np.int16)
    buffer[:SAMPLES, :, :2] = np.stack(np.split(moving(2), 2), axis=2)
    buffer[:2, :, :2] = [[[31000, -29000]], [[9000, 9001]]]  # time tags
    return mat5(folder / "a", workspace(buffer, SAMPLES, last=2, decimSampleRate=RATE / 1e6))


@pytest.mark.filterwarnings("ignore")
def test_a_workspace_gives_the_same_from_the_file_and_live(tmp_path):
    config, path = config_file(tmp_path), verasonics(tmp_path)
    offline = mapped(config, path, "--interval", "40ms")
    assert [one["offset"] for one in offline] == [0, 0.04]
    for n, one in enumerate(offline):
        assert [(s["x"], s["z"]) for s in one["sources"]] == [pytest.approx(place(n), abs=2e-4)]
    results, stream = [], Stream("probe", load_config(config).streams["probe"])
    stream.subscribe(lambda result: results.append(result.to_json()))
    with stream:
        run("replay", "--connect", stream.address, "--interval", "40ms", path)
        until(lambda: len(results) == 2)
    assert only(results[:1], "sources") == only(offline[:1], "sources")


def test_inspect_says_how_a_recording_is_read(tmp_path):
    paths = consecutive(tmp_path)
    report = json.loads(run("inspect", "--json", *paths).stdout)
    assert (report["names"], report["samples"], report["sample_rate"]) == (NAMES, 3000, 20)
    assert report["start"] == "2020-01-01T00:00:00+00:00"
    assert "order      H2, H1\n" in run("inspect", "--names", "H2,H1", *paths).stdout
    assert (
        "rate       not in the file" in run("inspect", mat5(tmp_path / "a", {"a": block()})).stdout
    )


def test_calibrate_reads_joined_files(tmp_path):
    paths = [wav(tmp_path / f"{n}", b, 20) for n, b in enumerate(np.split(block(8000), 10))]
    assert "no window" in run("calibrate", stations(tmp_path), *paths, code=2).output
    arguments = "--join", "--fit", "gain", "--windows", "8"
    assert (
        "no improvement" in run("calibrate", stations(tmp_path), *paths, *arguments, code=3).output
    )


@pytest.mark.skipif(not FAULTS.is_dir(), reason="needs ../shared/data/faults")
class TestSharedFaults:
    @pytest.mark.parametrize(
        ("pattern", "windows", "said"),
        [
            ("drift.mseed", 12, "resampled"),
            ("h1_to_h12.mseed", 1, "H1..BDF, XX.H2."),
            ("cut.mseed", 2, "cut short"),
            ("consecutive/*.sac", 3, ""),
            ("unfinished.wav", 5, "never finished"),
        ],
    )
    def test_stations(self, pattern, windows, said):
        check([FAULTS / "stations.toml", *sorted(FAULTS.glob(pattern))], windows, said, within=1)

    @pytest.mark.parametrize(
        ("name", "windows", "said"),
        [
            ("time_tags.mat", 1, ""),
            ("half_filled.mat", 2, "never written"),
            ("railed.npy", 1, "blanked"),
            ("wrapped.npy", 1, "clipped"),
        ],
    )
    def test_probe(self, name, windows, said):
        check([FAULTS / "probe.toml", FAULTS / name], windows, said, (2e-3, 30e-3), within=5e-5)
