"""What the release stored opens whole, and what is written today has all that it had.

Stored values must come back exactly. Values that are mapped anew need only agree physically.
"""

import csv
import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir

import numpy as np
import pytest
import xarray as xr
import zmq

import stratapam as sp
from stratapam_client import Client
from stratapam_service.config import load_config
from tests.release.interface import STREAM, key_paths
from tests.release.stored import CONTENTS, FIXTURES
from tests.support.recordings import bound, only, run
from tests.support.service import WAVELENGTH

HISTORY = CONTENTS["history"]


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def holds(new, old):
    """Whether a JSON value equals `old` exactly, apart from added keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.fixture(scope="module")
def remapped(folder, tmp_path_factory):
    """The folder of today's outputs for the release's config and capture."""
    out = tmp_path_factory.mktemp("remapped")
    sources = ("--sources", out / "results.jsonl", "--sources", out / "sources.csv")
    with chdir(folder):
        run("map", "probe.toml", "session.spcap", *sources, "--maps", out / "maps.nc")
    return out


@pytest.mark.parametrize("scene", ["ultrasound", "sea", "air"])
def test_the_configs_that_init_wrote_still_load(scene):
    (stream,) = load_config(FIXTURES / f"init-{scene}.toml").streams.values()
    assert stream.bands


def test_the_capture_replays_every_sample(folder):
    expected = CONTENTS["capture"]["payload_sha256"]
    with bound(zmq.SUB, subscribe=b"") as (socket, address), ThreadPoolExecutor() as pool:
        received = pool.submit(lambda: [socket.recv_multipart() for _ in expected])
        run("replay", folder / "session.spcap", "--connect", address, "--fast")
        assert [hashlib.sha256(parts[2]).hexdigest() for parts in received.result()] == expected


def test_the_capture_maps_to_the_same_windows_sources_and_doses(remapped):
    old, new = (json_lines(where / "results.jsonl") for where in (FIXTURES, remapped))
    exact = (
        "window",
        "seq",
        "sample",
        "time",
        "profile",
        "recording",
        "offset",
        "flag",
        "channels",
    )
    assert holds(new, only(old, *exact))
    assert [len(result["sources"]) for result in new] == [1, 1, 0, 1]
    for before, now in zip(old, new, strict=True):
        assert set(key_paths(before)) <= set(key_paths(now))
        for a, b in zip(before["sources"], now["sources"], strict=True):
            assert np.hypot(a["x"] - b["x"], a["z"] - b["z"]) < 0.05 * WAVELENGTH
            assert b["level_db"] == pytest.approx(a["level_db"], abs=0.5)
        assert now["regions"][0]["dose"] == pytest.approx(before["regions"][0]["dose"], rel=0.12)


def test_the_csv_keeps_its_columns_and_rows(remapped):
    old, new = (
        list(csv.DictReader((where / "sources.csv").read_text().splitlines()))
        for where in (FIXTURES, remapped)
    )
    assert set(old[0]) <= set(new[0])
    exact = ("time", "window", "seq", "sample", "profile", "band", "edge", "recording", "offset")
    assert only(new, *exact) == only(old, *exact)


def test_the_maps_keep_their_variables_attributes_and_peaks(remapped):
    with xr.open_dataset(FIXTURES / "maps.nc") as old, xr.open_dataset(remapped / "maps.nc") as new:
        assert set(old.attrs) <= set(new.attrs)
        for name in ("format_version", "profile", "recordings", "sample_rate", "element_positions"):
            assert new.attrs[name] == old.attrs[name]
        for name, before in old.variables.items():
            now = new.variables[name]
            assert (now.dims, now.shape, now.dtype) == (before.dims, before.shape, before.dtype)
            assert set(before.attrs) <= set(now.attrs)
            assert now.attrs.get("units") == before.attrs.get("units")
            if not name.endswith("_main"):
                np.testing.assert_array_equal(now, before)
        for window in (0, 1, 3):
            before, now = (maps.isel(time=window) for maps in (old, new))
            peak, moved = (maps.intensity_main.argmax(("z", "x")) for maps in (before, now))
            assert all(abs(moved[axis] - peak[axis]) <= 1 for axis in peak)
            a, b = ((m.intensity_main * m.calibration_main)[peak] for m in (before, now))
            assert abs(10 * np.log10(b / a)) < 0.5


def test_the_history_gives_back_every_result_and_medium(service):
    assert holds(service.get(f"{STREAM}/history")["results"], HISTORY["results"])
    assert len(HISTORY["media"]) == 3
    for medium_id, medium in HISTORY["media"].items():
        assert holds(service.get(f"{STREAM}/profile", id=medium_id), medium)
    assert service.status()["history"]["state"] == "ok"


def test_the_uploaded_profile_is_in_use_again(service):
    uploaded = HISTORY["media"][HISTORY["results"][-1]["profile"]]
    assert holds(uploaded, HISTORY["profile"])
    assert holds(service.get(f"{STREAM}/profile"), uploaded)


def test_media_keep_the_ids_by_which_stored_results_name_them():
    field, profile = sp.SpeedField(**HISTORY["field"]), sp.Profile(**HISTORY["profile"])
    media = (sp.Profile.constant(1500), field, profile, profile)
    assert [medium.id for medium in media] == [result["profile"] for result in HISTORY["results"]]


def test_old_results_export_as_csv_and_reach_the_client(service):
    stored = HISTORY["results"]
    text = service.http.get(f"{STREAM}/history", params={"format": "csv"}).text
    rows = list(csv.DictReader(text.splitlines()))
    places = [source["x"] for result in stored for source in result["sources"]]
    assert len(rows) == len(stored)
    assert [float(row["x"]) for row in rows if row["x"]] == places
    with Client(service.url) as client:
        assert [s.x for result in client.history("probe") for s in result.sources] == places
