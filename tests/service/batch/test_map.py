import sys

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from tests.support.recordings import (
    EPOCH_NS,
    REGIONS,
    config_file,
    eventful,
    mapped,
    message,
    moving,
    only,
    place,
    run,
    write_capture,
)
from tests.support.service import (
    ELEMENTS,
    PITCH,
    RATE,
    SAMPLES,
    WAVELENGTH,
    miss,
    small_stream,
    write_config,
)

DATA = moving(6)
WINDOW_SECONDS = SAMPLES / RATE


@pytest.fixture
def config(tmp_path):
    return config_file(tmp_path, regions=REGIONS)


@pytest.fixture
def recording(tmp_path):
    np.save(tmp_path / "a.npy", DATA)
    return tmp_path / "a.npy"


def test_every_window_is_mapped_and_its_source_is_where_it_was(config, recording):
    results = mapped(config, recording)
    assert [(r["window"], r["sample"]) for r in results] == [(n + 1, n * SAMPLES) for n in range(6)]
    assert [r["offset"] for r in results] == pytest.approx(np.arange(6) * WINDOW_SECONDS)
    assert max(miss(r, *place(n)) for n, r in enumerate(results)) < 0.1 * WAVELENGTH
    assert {r["sources"][0]["id"] for r in results} == {1}
    assert results[1]["time"] == "1970-01-01T00:00:00.000032Z"
    assert results[-1]["regions"][0]["coverage"] == 1


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("time_data", data=DATA).attrs["sample_freq"] = RATE


def write_mono_files(path):
    paths = [path.with_name(f"{channel}.wav") for channel in range(ELEMENTS)]
    for one, samples in zip(paths, DATA.T, strict=True):
        soundfile.write(one, samples, int(RATE))
    return paths


KINDS = {
    "turned.npy": (lambda path: np.save(path, DATA.T.astype(">i2")), ()),
    "a.npz": (
        lambda path: np.savez_compressed(path, rf=DATA, other=-DATA[::-1]),
        ("--dataset=rf",),
    ),
    "a.mat": (lambda path: scipy.io.savemat(path, {"rf": DATA}), ()),
    "a.h5": (write_hdf5, ()),
    "a.wav": (lambda path: soundfile.write(path, DATA, int(RATE)), ()),
    "mono": (write_mono_files, ()),
    "a.bin": (lambda path: DATA.T.tofile(path), ("--dtype=<i2", "--order=F")),
    "a.capture": (lambda path: [write_capture(path, [message(0, DATA)])], ()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_file_gives_the_same_results(config, recording, kind):
    write, options = KINDS[kind]
    path = recording.with_name(kind)
    paths = write(path) or [path]
    keys = ("window", "sample", "offset", "sources", "regions")
    assert only(mapped(config, *paths, *options), *keys) == only(mapped(config, recording), *keys)


def test_rate_and_geometry_come_from_the_file(tmp_path):
    with h5py.File(tmp_path / "a.uff", "w") as file:
        group = file.create_group("channel_data")
        group["data"], group["sampling_frequency"] = DATA.T.astype("f4"), RATE
        group["probe/geometry"] = np.outer(np.eye(7)[0], (np.arange(ELEMENTS) - 15.5) * PITCH)
    config = config_file(tmp_path, bind=None, array=None, sample_rate=None)
    assert miss(mapped(config, tmp_path / "a.uff")[0], *place(0)) < 0.1 * WAVELENGTH


def test_the_notch_of_a_real_full_matrix_capture_is_in_its_authors_box(shared, tmp_path):
    config = config_file(
        tmp_path,
        **dict.fromkeys(("array", "sample_rate", "window")),
        medium={"sound_speed": 6300},
        map={"x": [-0.015, 0.015], "z": [0.005, 0.035]},
        bands={"main": {"low": 3e6, "high": 7e6}},
    )
    path = shared / "public/arim_fmc/contact_notch_aluminium.mat"
    (result,) = mapped(config, path, "--transmit=64", "--start=5us", "--end=9us")
    assert 0.004 < result["sources"][0]["x"] < 0.009
    assert 0.0175 < result["sources"][0]["z"] < 0.0225


def test_raw_files_of_one_channel_each_are_one_recording(config, recording):
    paths = [recording.with_name(f"{channel}.bin") for channel in range(ELEMENTS)]
    for path, samples in zip(paths, DATA.T, strict=True):
        samples.tofile(path)
    results = mapped(config, *paths, "--dtype=<i2", "--channels=1")
    assert only(results, "sources") == only(mapped(config, recording), "sources")


def test_scale_turns_counts_into_pascals(config, recording):
    level = mapped(config, recording, "--scale", 1 / 300)[0]["sources"][0]["level_db"]
    assert level == pytest.approx(-3.0, abs=0.3)  # 1 Pa peak


def test_a_tail_that_fills_no_window_is_reported(config, tmp_path):
    np.save(tmp_path / "a.npy", DATA[: 2 * SAMPLES + 17])
    result = run("map", config, tmp_path / "a.npy", "--json")
    assert len(result.stdout.splitlines()) == 2
    assert "the last 17 samples did not fill a window" in result.stderr


def test_without_a_window_a_short_file_and_each_burst_are_one(tmp_path, recording):
    config = config_file(tmp_path, window=None)
    assert "mapped 1 window " in (result := run("map", config, recording)).stderr
    assert "unmapped" not in result.stderr
    np.save(recording, DATA.reshape(6, SAMPLES, ELEMENTS))
    results = mapped(config, recording, "--axes", "burst,sample,channel")
    assert [miss(r, *place(n)) < 0.1 * WAVELENGTH for n, r in enumerate(results)] == [True] * 6


def test_a_time_range_takes_exactly_its_samples(config, recording):
    results = mapped(config, recording, "--start", "64 us", "--end", 160e-6)
    assert [r["sample"] for r in results] == [512, 768, 1024]
    assert miss(results[0], *place(2)) < 0.1 * WAVELENGTH
    assert results[-1]["regions"][0]["coverage"] == 1


@pytest.mark.parametrize(
    "span", [("32us", "96us"), ("2026-01-05T10:00:00.000032Z", "2026-01-05T11:00:00.000096+01:00")]
)
def test_a_range_of_a_capture_keeps_the_live_numbers(config, tmp_path, span):
    path = write_capture(tmp_path / "a", [message(0, DATA, time_ns=EPOCH_NS)])
    results = mapped(config, path, "--start", span[0], "--end", span[1])
    assert [r["window"] for r in results] == [2, 3]
    assert results[-1]["regions"][0]["coverage"] == 1


def test_each_recording_gives_what_it_would_alone_and_the_numbers_go_on(config, recording):
    results = mapped(config, recording, recording)
    assert [r["window"] for r in results] == list(range(1, 13))
    assert only(results[:6], "sources", "regions") == only(results[6:], "sources", "regions")


def test_a_damaged_capture_is_mapped_around_the_damage_and_says_so(config, tmp_path):
    messages = [message(seq, block) for seq, block in enumerate(np.split(DATA, 6))]
    data = bytearray(write_capture(tmp_path / "a", messages).read_bytes())
    data[len(data) // 4] ^= 1
    (tmp_path / "a").write_bytes(data[:-100])
    assert [r["seq"] for r in mapped(config, tmp_path / "a")] == [0, 2, 3, 4]
    errors = run("map", config, tmp_path / "a").stderr
    assert all(text in errors for text in ("damaged", "cut short", "1 lost"))


def test_a_capture_goes_on_past_windows_that_cannot_be_mapped(config, tmp_path):
    block = DATA[:SAMPLES]
    path = write_capture(tmp_path / "a", [message(0, block, rate=1000.0), message(1, block)])
    assert [r["window"] for r in mapped(config, path)] == [2]
    assert "left out" in run("map", config, path).stderr


def test_the_table_is_on_standard_output_and_progress_on_standard_error(config, recording):
    result = run("map", config, recording, "--progress")
    name, heading, first, *rest = result.stdout.splitlines()
    source = mapped(config, recording)[0]["sources"][0]
    assert (name, heading.split()[:3]) == (str(recording), ["window", "time", "(s)"])
    assert "z (mm)" in heading
    assert float(first.split()[6]) == pytest.approx(source["z"] * 1e3, abs=1e-3)
    assert "region focus" in rest[0]
    assert "100%" in result.stderr


def test_a_stream_is_chosen_by_name(tmp_path, recording):
    streams = {"one": small_stream(), "two": small_stream(window={"samples": 3 * SAMPLES})}
    config = write_config(tmp_path, {"streams": streams})
    assert len(mapped(config, recording, "--stream", "two")) == 2
    assert "'one', 'two'" in run("map", config, recording, code=2).stderr


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"sample_rate": None}, (), "does not state its sample rate"),
        ({"array": None}, (), "does not hold the elements' positions"),
        ({"array": {"elements": 8, "pitch": PITCH}}, ("--axes=sample,channel",), "has 32 channels"),
        ({"window": {"samples": 4096}}, (), "needs 4096 samples, and its longest stretch has 1536"),
        ({"window": {"samples": 2**24}}, (), "limits.window"),
        ({"bands": {"main": {"frequency": 5e6}}}, (), "cannot be mapped"),
        ({}, ("--start=1",), "none of that is in the time range"),
        ({}, ("--start=2", "--end=1"), "before the end"),
        ({}, ("--start=nan",), "--start"),
        ({}, ("--start=2026-01-05T10:00:00",), "with its zone"),
        ({}, ("--start=2026-01-05T10:00:00Z",), "does not state when it began"),
        ({}, ("missing.npy",), "missing.npy"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_printed(tmp_path, recording, changes, options, cause):
    result = run("map", config_file(tmp_path, **changes), recording, *options, code=2)
    assert cause in result.stderr
    assert "Usage" in result.stderr or len(result.stderr.splitlines()) == 1
    assert not result.stdout


@pytest.mark.parametrize(
    ("option", "module", "extra"),
    [
        ("--maps=a.nc", "h5netcdf", "netcdf"),
        ("--picture=a.png", "matplotlib", "plot"),
        ("--scheduler=tcp://127.0.0.1:1", "distributed", "cluster"),
    ],
)
def test_a_missing_extra_is_named_with_its_option(
    config, recording, monkeypatch, option, module, extra
):
    monkeypatch.chdir(recording.parent)
    monkeypatch.setitem(sys.modules, module, None)
    (line,) = run("map", config, recording, option, code=2).stderr.splitlines()
    assert line.startswith(f"Error: {option.partition('=')[0]}: ")
    assert f'".[{extra}]"' in line


def test_a_recording_too_short_for_a_window_is_named_and_the_rest_are_mapped(config, recording):
    np.save(short := recording.with_name("short.npy"), DATA[:100])
    result = run("map", config, short, recording, "--json")
    assert len(result.stdout.splitlines()) == 6
    assert "short.npy: a window needs 256 samples" in result.stderr


def test_channels_that_are_left_out_are_reported_once(config, recording):
    assert "left out" not in run("map", config, recording).stderr
    samples = DATA.astype("f4")
    samples[:, 3], samples[SAMPLES:, 10:20] = 0, np.nan
    np.save(recording, samples)
    dead, broken, _ = run("map", config, recording).stderr.splitlines()
    assert "1 dead channel (3) left out of window 1" in dead
    assert "10 non-finite channels (10, 11, " in broken
    assert "window 2" in broken


@pytest.mark.parametrize("factor", [1, -1, 2])
def test_a_config_whose_array_is_not_the_files_gets_a_warning(config, tmp_path, factor):
    np.savez(tmp_path / "a.npz", rf=DATA, positions=np.arange(ELEMENTS) * PITCH * factor)
    errors = run("map", config, tmp_path / "a.npz").stderr
    assert ("times as large" in errors) == ("0.5 times" in errors) == (factor == 2)


def test_a_capture_of_another_array_says_why_nothing_was_mapped(tmp_path):
    config = config_file(tmp_path, array={"elements": 8, "pitch": PITCH})
    result = run("map", config, write_capture(tmp_path / "a", eventful()), code=2)
    assert "got 32 channels; send 8" in result.stderr
