"""Curved, vertical and geographic arrays through `check`, `map` and the live service."""

import csv
import io
import json

import numpy as np
import pytest
import xarray as xr
from geographiclib.geodesic import Geodesic
from PIL import Image

import stratapam as sp
from stratapam_client import Client
from tests.support.files import sac
from tests.support.recordings import config_file, mapped, run
from tests.support.service import (
    ELEMENTS,
    PITCH,
    SOURCE,
    WAVELENGTH,
    miss,
    running,
    small_stream,
    tone,
    until,
    write_config,
)

CONVEX = {"elements": ELEMENTS, "pitch": PITCH, "radius": 0.02}
ARC = sp.Array.convex(**CONVEX).points
VERTICAL = {"positions": [[0, 0, 0.005 + n * PITCH] for n in range(ELEMENTS)]}

# Hydrophones around a source at 30 m depth: metres east, north and down from SITE.
SITE, FISH = (48.5, -123.4), np.array([4.0, -3.0, 30.0])
MOORINGS = np.random.default_rng(1).uniform([-15, -15, 15], [15, 15, 45], (10, 3))
SEA = {
    "sample_rate": 2000,
    "bands": {"main": {"low": 100, "high": 300}},
    "map": {"x": [-12, 12], "y": [-12, 12], "z": [20, 40]},
}


def on_earth(east, north):
    end = Geodesic.WGS84.Direct(*SITE, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return end["lat2"], end["lon2"]


def at_sea():
    """Return a block of noise from FISH."""
    rng, frequency = np.random.default_rng(0), np.fft.rfftfreq(256, 1 / 2000)[:, None]
    distance = np.linalg.norm(MOORINGS - FISH, axis=1)
    phase = rng.uniform(size=frequency.shape) - frequency * distance / 1500
    block = np.fft.irfft(np.exp(2j * np.pi * phase) / distance, axis=0)
    return (block + rng.normal(0, 0.02 * block.std(), block.shape)).astype("f4")


def geographic():
    latitude, longitude = np.transpose([on_earth(*at[:2]) for at in MOORINGS]).tolist()
    return {"latitude": latitude, "longitude": longitude, "depth": MOORINGS[:, 2].tolist()}


def metres_from_fish(source):
    place = float(source["latitude"]), float(source["longitude"])
    return Geodesic.WGS84.Inverse(*on_earth(*FISH[:2]), *place)["s12"]


def test_a_convex_probe_is_mapped_live_and_shown_where_it_is():
    with running({"streams": {"probe": small_stream(array=CONVEX)}}) as service:
        with service.publisher() as publisher:
            result = service.locate(publisher, tone(at=ARC))
        assert len(result["sources"]) == 1
        assert miss(result) < 0.05 * WAVELENGTH
        assert "latitude" not in result["sources"][0]
        setup = service.status()["setup"]
        assert np.transpose([setup["array"][axis] for axis in "xyz"]) == pytest.approx(ARC)
        marked, plain = (
            Image.open(io.BytesIO(service.http.get(f"/v1/streams/probe/map.png{query}").content))
            for query in ("", "?elements=false")
        )
    head, pixels = json.loads(marked.text["stratapam"]), np.asarray(marked)
    z, x = (
        np.linspace(head[side]["first"], head[side]["last"], count)
        for side, count in zip(("rows", "columns"), pixels.shape, strict=False)
    )
    columns, rows = np.argwhere((pixels == (25, 179, 107)).all(axis=2).T).T
    assert np.column_stack([x[columns], z[rows]]) == pytest.approx(ARC[:, ::2], abs=x[1] - x[0])
    row, column = np.unravel_index(pixels.sum(axis=2).argmax(), pixels.shape[:2])
    assert (x[column], z[row]) == pytest.approx(SOURCE, abs=WAVELENGTH)
    assert json.loads(plain.text["stratapam"])["rows"]["first"] == 0.006


def test_a_files_own_curve_is_used_and_stored(tmp_path):
    np.savez(tmp_path / "a.npz", rf=tone(at=ARC), positions=ARC)
    config = config_file(tmp_path, array=None)
    (result,) = mapped(config, tmp_path / "a.npz", "--maps", tmp_path / "a.nc")
    assert miss(result) < 0.05 * WAVELENGTH
    with xr.open_dataset(tmp_path / "a.nc") as maps:
        assert np.transpose([maps[f"element_{axis}"] for axis in "xyz"]) == pytest.approx(ARC)
        assert "element_latitude" not in maps


@pytest.mark.parametrize(
    ("array", "stated", "difference"),
    [
        (CONVEX, ARC * [-1, 1, 1] + 0.01, None),
        (CONVEX, ARC * [1, 1, -1], 2 * np.abs(ARC[:, 2] - ARC[:, 2].mean()).max()),
        ({"positions": ARC[:, 0].tolist()}, ARC, np.abs(ARC[:, 2] - ARC[:, 2].mean()).max()),
    ],
)
def test_a_config_that_contradicts_the_file_is_told_by_how_much(
    tmp_path, array, stated, difference
):
    np.savez(tmp_path / "a.npz", rf=tone(at=ARC), positions=stated)
    errors = run("map", config_file(tmp_path, array=array), tmp_path / "a.npz").stderr
    if difference is None:
        assert "config's array" not in errors
    else:
        assert f"up to {difference * 1e3:.3g} mm from the file's" in errors


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, ["x -9.3 to 9.3 mm", "line"]),
        ({"array": CONVEX, "medium": {"sound_speed": 1500, "array_at": 1, "looking": "up"}},
         ["z -2.1", "in the medium: depth 1 to 1.002", "mirror"]),
        ({"array": VERTICAL}, ["z 5 to 23.6 mm", "line", "both sides"]),
        ({"array": {"positions": (ARC * [1, 1, -1]).tolist()},
          "map": {"x": [0, 0.008], "z": [-0.02, -0.006]}}, ["at z = -20 mm"]),
        (SEA | {"array": geographic()}, ["north of latitude 48.", "down from the depth 0 m"]),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_check_says_where_the_elements_are_and_what_sounds_alike(tmp_path, changes, words):
    report = run("check", config_file(tmp_path, **changes)).stdout
    assert [word for word in ["ambiguities", *words] if word not in report] == []
    assert "too far" not in report


@pytest.mark.slow
def test_geographic_sources_reach_every_output_of_map(tmp_path):
    np.save(tmp_path / "a.npy", at_sea())
    # The map's z runs up from the sea bed, and results still give depths.
    medium = {"sound_speed": 1500, "array_at": 50, "looking": "up"}
    changes = SEA | {"array": geographic(), "medium": medium, "map": SEA["map"] | {"z": [10, 30]}}
    outputs = ("--sources", tmp_path / "a.csv", "--maps", tmp_path / "a.nc")
    table = run("map", config_file(tmp_path, **changes), tmp_path / "a.npy", *outputs).stdout
    (source,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert metres_from_fish(source) < 0.1
    assert [float(source[key]) for key in ("z", "depth")] == pytest.approx([20, 30], abs=0.1)
    assert f"lat {float(source['latitude']):.7f}" in table
    with xr.open_dataset(tmp_path / "a.nc") as maps:
        assert maps.z.positive == "up"
        for name, values in geographic().items():
            assert maps[f"element_{name}"].values == pytest.approx(values, abs=1e-8)


@pytest.mark.slow
def test_geographic_sources_reach_the_client_and_the_history(tmp_path):
    config = {"streams": {"probe": small_stream(**SEA, array=geographic())}}
    with running(config, tmp_path) as service, Client(service.url) as client:
        with service.publisher(rate=2000) as publisher:
            service.locate(publisher, at_sea())
        (source,) = client.newest("probe").sources
        assert metres_from_fish(vars(source)) < 0.1
        assert (source.depth, source.elevation) == (pytest.approx(30, abs=0.1), None)
        until(lambda: service.get("/v1/streams/probe/history")["results"])
        lines = service.http.get("/v1/streams/probe/history?format=csv").text.splitlines()
    assert float(next(csv.DictReader(lines))["latitude"]) == source.latitude


@pytest.mark.slow
def test_sac_headers_alone_place_a_source(tmp_path):
    paths = [
        sac(tmp_path / f"{n}.sac", column, 2000, place=(*on_earth(*at[:2]), -at[2]))
        for n, (column, at) in enumerate(zip(at_sea().T, MOORINGS, strict=True))
    ]
    changes = SEA | {"array": None, "map": SEA["map"] | {"z": [-10, 10]}}
    source = mapped(config_file(tmp_path, **changes), *paths)[0]["sources"][0]
    # A SAC header holds a longitude to 0.6 m.
    assert metres_from_fish(source) < 0.6
    assert source["elevation"] == pytest.approx(-30, abs=0.6)


# Seconds into the recording, and the authors' x, y and z: estimates, not surveyed positions.
LINGCOD = {
    1.40: (-0.41, -0.26, -1.34),
    1.80: (-0.44, -0.25, -1.35),
    2.40: (-0.60, -0.29, -1.31),
    9.98: (-1.06, -0.14, -1.17),
}


@pytest.mark.slow
def test_lingcod_calls_on_six_hydrophones(shared, tmp_path):
    folder = shared / "public" / "xav_lingcod"
    stream = {
        "array": {"positions": folder / "hydrophones_config_07-HI.csv"},
        "medium": {"sound_speed": 1484, "axis": "height"},
        "map": {"x": [-3, 3], "y": [-3, 3], "z": [-3, 3]},
        "bands": {"calls": {"low": 50, "high": 600}},
    }
    config = write_config(tmp_path, {"streams": {"fish": stream}})
    results = mapped(config, *sorted(folder.glob("*.wav")))
    for seconds, place in LINGCOD.items():
        (source,) = [result for result in results if result["offset"] <= seconds][-1]["sources"]
        error = np.linalg.norm(np.subtract([source[axis] for axis in "xyz"], place))
        print(f"call at {seconds} s: {error:.2f} m from the authors' position")
        assert error < 0.3
        assert not source["edge"]
