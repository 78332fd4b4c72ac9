"""Bearings through the config, `map`, the live service, the history and the client."""

import csv
import io
import json
import tomllib

import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from PIL import Image

from stratapam_client import Client, Result
from stratapam_service.api import schemas
from stratapam_service.cli import main
from stratapam_service.config import ConfigError, parse_config
from tests.support.far import FOUR, RATE, SPEED, noise, turn, wave
from tests.support.service import running, small_stream, tone, write_config

STREAM = {
    "bind": "tcp://127.0.0.1:*", "sample_rate": RATE, "stale_after": 600,
    "array": {"positions": FOUR[:, :2].tolist()}, "medium": {"sound_speed": SPEED},
    "window": {"samples": 1000}, "map": {"trace_speed": ["280 m/s", "inf"]},
    "bands": {"main": {"low": 1, "high": 5}},
}  # fmt: skip


def block(azimuth, seed=0):
    rng = np.random.default_rng(seed)
    return (wave(rng, FOUR, azimuth) + noise(rng, FOUR, -15)).astype(np.float32)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def test_map_writes_bearings_in_every_format(run, tmp_path):
    config = write_config(tmp_path, {"streams": {"far": STREAM}})
    quiet = noise(np.random.default_rng(0), FOUR)
    np.save("a.npy", np.vstack([block(300), block(303, 1), quiet]))
    outputs = [
        "--bearings",
        "b.csv",
        "--sources",
        "b.jsonl",
        "--maps",
        "b.nc",
        "--picture",
        "b.svg",
    ]
    done = run("map", config, "a.npy", *outputs)
    assert done.exit_code == 0, done.stderr
    heading, first, _, last = done.stdout.splitlines()[1:]
    assert "azimuth (deg)" in heading
    assert float(first.split()[4]) == pytest.approx(300, abs=1)
    assert last.endswith("no bearing")
    rows = table((tmp_path / "b.csv").read_text())
    assert [row["id"] for row in rows] == ["1", "1", ""]
    assert float(rows[1]["azimuth_deg"]) == pytest.approx(303, abs=1)
    result = Result.from_json(json.loads((tmp_path / "b.jsonl").read_text().splitlines()[1]))
    assert (result.sources, result.bearings[0].azimuth_deg) == ((), float(rows[1]["azimuth_deg"]))
    with xarray.open_dataset("b.nc") as maps:
        one = maps.intensity_main[0]
        peak = one[one.argmax(...)]
        assert one.dims == ("slowness_y", "slowness_x")
        assert abs(turn(np.degrees(np.arctan2(peak.slowness_x, peak.slowness_y)), 300)) < 2
    assert "slowness toward +y" in (tmp_path / "b.svg").read_text()
    refused = run("map", config, "a.npy", "--sources", "s.csv")
    assert (refused.exit_code, "give --bearings" in refused.stderr) == (2, True)


def test_map_lists_a_far_arrival_beside_a_grid(run, tmp_path):
    near = tone()
    line = np.outer((np.arange(near.shape[1]) - (near.shape[1] - 1) / 2), [1, 0, 0])
    line = line * small_stream()["array"]["pitch"]
    options = {"speed": 1500, "band": (0.9e6, 1.1e6), "rate": small_stream()["sample_rate"]}
    far = wave(np.random.default_rng(0), line, 270, 30, samples=len(near), **options)
    np.save("a.npy", near + 3 * near.std() * far)
    done = run("map", write_config(tmp_path), "a.npy", "--bearings", "b.csv")
    assert "far: azimuth 270.00 deg" in done.stdout
    (row,) = table((tmp_path / "b.csv").read_text())
    assert float(row["polar_deg"]) == pytest.approx(30, abs=0.3)


def test_map_gives_no_figure_for_the_trace_speed_at_broadside(run, tmp_path):
    near = tone()
    pickup = np.random.default_rng(0).normal(0, 30 * near.std(), (len(near), 1))
    np.save("a.npy", near + pickup)
    done = run("map", write_config(tmp_path), "a.npy")
    assert "deg, >1e6 m/s, " in done.stdout


def test_a_wave_that_reaches_all_at_once_has_no_invented_trace_speed(run, tmp_path):
    np.save("a.npy", wave(np.random.default_rng(0), FOUR, 0, 0))
    done = run("map", write_config(tmp_path, {"streams": {"far": STREAM}}), "a.npy", "--json")
    (sent,) = (record := json.loads(done.stdout))["bearings"]
    assert (sent["polar_deg"], sent["trace_speed"], sent["sigma_trace_speed"]) == (0, None, None)
    schemas.Bearing.model_validate(sent)
    (read,) = Result.from_json(record).bearings
    assert read.trace_speed == read.sigma_trace_speed == np.inf


@pytest.mark.slow
def test_a_real_infrasound_array_from_its_sac_files_alone(run, tmp_path, shared):
    stream = {
        "medium": {"sound_speed": 340}, "window": {"samples": 1000, "hop": 500},
        "map": {"trace_speed": [300, 600]}, "bands": {"main": {"low": 1, "high": 5}},
    }  # fmt: skip
    files = sorted((shared / "public/infrapy_brp").glob("*.SAC"))
    span = ["--start", "2012-04-09T18:07:00Z", "--end", "2012-04-09T18:07:16Z"]
    done = run("map", write_config(tmp_path, {"streams": {"brp": stream}}), *files, "--json", *span)
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert [result["time"][11:19] for result in results] == ["18:07:00", "18:07:05"]
    for result in results:
        assert result["bearings"][0]["azimuth_deg"] == pytest.approx(318.2, abs=3)
        assert result["bearings"][0]["trace_speed"] == pytest.approx(371, abs=20)


def test_the_live_service_tracks_stores_and_shows_bearings():
    with running({"streams": {"far": STREAM}}) as service, Client(service.url) as client:
        assert service.newest("far")["bearings"] == []
        with service.publisher("far", rate=RATE) as publisher:
            results = [service.locate(publisher, block(20 + n, n), "far") for n in range(2)]
        assert results[1]["bearings"][0].keys() == schemas.Bearing.model_fields.keys()
        schemas.Result.model_validate(results[1])
        setup = schemas.Status.model_validate(service.status("far")).setup
        assert (setup.trace_speed, setup.grid.y) == ((280, None), (-1 / 280, 1 / 280))
        (bearing,) = client.newest("far").bearings
        assert (bearing.id, bearing.azimuth_deg) == (1, pytest.approx(21, abs=1))

        def get(path, **query):
            return service.http.get(f"/v1/streams/far/{path}", params=query)

        assert get("history").json()["results"][0]["bearings"] == results[0]["bearings"]
        rows = table(get("history", format="csv", table="bearings").text)
        assert [float(row["azimuth_deg"]) for row in rows] == pytest.approx([20, 21], abs=1)
        picture = np.asarray(Image.open(io.BytesIO(get("map.png").content)).convert("L"))
        row, column = np.argwhere(picture == picture.max()).mean(axis=0) - len(picture) // 2
        assert np.degrees(np.arctan2(column, -row)) == pytest.approx(21, abs=5)
        # Elements, which an array with heights gets by default, have no place among slownesses.
        assert get("map.png", elements=True).content == get("map.png").content
        metrics = service.http.get("/metrics").text
        assert 'stratapam_bearings{stream="far"} 1.0' in metrics
        assert f'azimuth_deg{{band="main",stream="far"}} {bearing.azimuth_deg}' in metrics
        refused = service.http.put("/v1/streams/far/regions/box", json={"x": [0, 1], "z": [0, 1]})
        assert (refused.status_code, "no places" in refused.text) == (422, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("map = { trace_speed = [300, 600], z = [1, 2] }", "either x and z, or trace_speed"),
        ("map = { trace_speed = [600, 300] }", "low < high"),
        ("map = { trace_speed = [300, nan] }", "trace_speed"),
        ('map = { trace_speed = [300, inf], step = "1 mm" }', "s/m"),
        ("map = { x = [1, 2] }", "z: missing"),
        ('map = { x = [1, 2], z = [1, 2], side = "-z" }', "side goes with trace_speed"),
        ("regions.box = { x = [0, 1], z = [0, 1] }", "regions need map.x"),
    ],
)
def test_a_confused_config_is_refused(change, message):
    with pytest.raises(ConfigError, match=message):
        parse_config({"streams": {"far": STREAM | tomllib.loads(change)}})
