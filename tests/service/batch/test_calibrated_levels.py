"""One sound gives one level, whatever converter or file it came through."""

import csv
import json

import numpy as np
import pytest
import soundfile
import xarray

from tests.support.recordings import REGIONS, config_file, mapped, message, run, write_capture
from tests.support.service import ELEMENTS, PITCH, RATE, running, small_stream, tone, until

# 1 mV/Pa and 20 dB make 0.01 V/Pa, so 2 V of full scale are 200 Pa.
CHAIN = {"value": "-180 dB re 1 V/µPa", "gain_db": "20 dB", "full_scale": "2 V"}
SHARE = tone().astype(float) / 200
LEVEL_DB = 120 - 3.01  # 1 Pa peak, re 1 µPa
COUNTS_24 = np.round(SHARE * 2**23).astype("<i4")


def changes(**array):
    stream = small_stream()
    return {"array": stream["array"] | array, "map": stream["map"] | {"reference_pressure": 1e-6}}


def wav(folder, subtype):
    soundfile.write(folder / f"{subtype}.wav", SHARE, int(RATE), subtype)
    return folder / f"{subtype}.wav"


def level(result):
    return result["sources"][0]["level_db"]


def test_one_signal_has_one_level_in_every_kind_of_wav(tmp_path):
    files = [wav(tmp_path, kind) for kind in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "PCM_U8")]
    levels = [*map(level, mapped(config_file(tmp_path, **changes(sensitivity=CHAIN)), *files))]
    assert np.ptp(levels) < 0.1
    assert levels[0] == pytest.approx(LEVEL_DB, abs=0.1)
    # Without a calibration a count still stands for a pascal.
    counts = np.array([*map(level, mapped(config_file(tmp_path, **changes()), *files[:4]))])
    expected = LEVEL_DB + 20 * np.log10(np.array([2**15, 2**23, 2**31, 1]) / 200)
    assert counts == pytest.approx(expected, abs=0.1)


def test_a_width_that_no_one_states_is_asked_for(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS_24)
    config = config_file(tmp_path, **changes(sensitivity=CHAIN))
    assert "sensitivity.bits: missing" in run("map", config, tmp_path / "a.npy", code=2).stderr
    config = config_file(tmp_path, **changes(sensitivity=CHAIN | {"bits": 24}))
    found = mapped(config, tmp_path / "a.npy", wav(tmp_path, "PCM_16"), wav(tmp_path, "FLOAT"))
    assert [*map(level, found)] == pytest.approx([LEVEL_DB] * 3, abs=0.1)
    assert "twice" in run("map", config, tmp_path / "a.npy", "--scale", 2, code=2).stderr


def test_a_capture_keeps_the_width_of_its_frames(tmp_path):
    messages = [message(0, COUNTS_24, bits=24), message(1, COUNTS_24 << 8, bits=32)]
    config = config_file(tmp_path, **changes(sensitivity=CHAIN))
    found = mapped(config, write_capture(tmp_path / "a.spcap", messages))
    assert [*map(level, found)] == pytest.approx([LEVEL_DB] * 2, abs=0.1)


def test_a_live_stream_is_calibrated_once_and_says_so():
    streams = {
        "probe": small_stream(**changes(sensitivity=CHAIN)),
        "plain": small_stream(**changes()),
    }
    with running({"streams": streams}) as service:

        def label(name):
            setup = service.status(name)["setup"]
            return setup["calibrated"], setup["level_unit"]

        assert label("probe") == (True, "dB re 1 µPa")
        with service.publisher() as sender:
            counts = np.round(SHARE * 2**15).astype("<i2")
            found = [service.locate(sender, counts), service.locate(sender, COUNTS_24, bits=24)]
            assert [*map(level, found)] == pytest.approx([LEVEL_DB] * 2, abs=0.1)
            # The elements are 15 to 19 mm from the source.
            peak = max(service.get("/v1/streams/probe/spectrum")["level_db"])
            assert peak == pytest.approx(LEVEL_DB - 20 * np.log10(0.016), abs=1)
            sender.send(counts, burst=True, scale=0.5)
            until(lambda: service.counters()["frames_rejected"])
            assert "calibrate the samples twice" in service.status()["last_error"]
        with service.publisher("plain") as sender:
            service.locate(sender, counts, "plain")
            assert label("plain") == (False, "dB (relative)")
            service.locate(sender, counts, "plain", scale=200 / 2**15)
            assert label("plain") == (True, "dB re 1 µPa")
        picture = service.http.get("/v1/streams/probe/map.png", params={"range_db": "20 dB"})
        assert picture.content == service.http.get("/v1/streams/probe/map.png?range_db=20").content
        assert picture.status_code == 200


def test_corrections_come_from_files_beside_a_recordings_own_geometry(tmp_path):
    gains = np.linspace(0.5, 2, ELEMENTS)
    factors = "".join(f'<pos factor="{gain}"/>' for gain in gains)
    (tmp_path / "gain.xml").write_text(f"<Calib>{factors}</Calib>")
    (tmp_path / "curve.csv").write_text("f (MHz),sensitivity (dB re 1 V/uPa)\n0.5,-179\n1.5,-181\n")
    # Odd columns lag by one sample.
    (tmp_path / "delay.txt").write_text("0\n125\n" * (ELEMENTS // 2))
    samples = SHARE / gains
    samples[:, 1::2] = np.roll(samples[:, 1::2], 1, axis=0)
    x = (np.arange(ELEMENTS) - (ELEMENTS - 1) / 2) * PITCH
    np.savez(tmp_path / "a.npz", data=samples, positions=x, sample_rate=RATE)
    array = {
        "gain": "gain.xml",
        "delay": {"file": "delay.txt", "unit": "ns"},
        "sensitivity": {"file": "curve.csv", "gain_db": 20, "full_scale": 2},
    }
    (result,) = mapped(config_file(tmp_path, **changes() | {"array": array}), tmp_path / "a.npz")
    assert level(result) == pytest.approx(LEVEL_DB, abs=0.1)


@pytest.mark.parametrize(
    ("array", "label"),
    [({}, "dB (relative)"), ({"calibrated": True}, "dB re 1 µPa")],
)
def test_every_output_says_whether_levels_are_relative(tmp_path, array, label):
    config = config_file(tmp_path, regions=REGIONS, **changes(**array))
    files = ("--maps", tmp_path / "a.nc", "--sources", tmp_path / "a.jsonl")
    files += ("--regions", tmp_path / "a.csv")
    table = run("map", config, wav(tmp_path, "FLOAT"), *files).stdout
    assert f"levels in {label.replace('µ', 'u')}" in table
    assert ("Pa^2 s" in table) == bool(array)
    assert json.loads((tmp_path / "a.jsonl").read_text())["calibrated"] == bool(array)
    row = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert row["calibrated"] == str(bool(array)).lower()
    with xarray.open_dataset(tmp_path / "a.nc") as maps:
        assert (maps.level_unit, maps.intensity_main.units) == (label, "Pa2")
        assert ("relative" in maps.intensity_main.long_name) != bool(array)
    report = run("check", config).stdout
    assert ("relative" in report) != bool(array)
    assert "leave the sound speed out" in report
