"""Boundaries and likely echoes through the config, `check`, `map` and the live service."""

import csv
import io
import json
import re

import numpy as np
import pytest

from stratapam_client import Client
from stratapam_service.cli.init import template
from stratapam_service.config import ConfigError, parse_config
from tests.core.test_boundaries import (
    BED,
    LINE,
    PLACES,
    RATE,
    TOP,
    by_images,
    copies,
    record,
    scattered,
)
from tests.support.recordings import config_file, mapped, run
from tests.support.service import running, small_stream, until

# The profile's axis is a depth from the surface, and the map's z counts from the array.
WALLS = [
    {"z": 0, "preset": "surface"},
    {"z": f"{BED - TOP} m", "sound_speed": 1700, "density_ratio": 1.8},
]
SEA = {
    "sample_rate": RATE,
    "array": {"elements": len(LINE), "pitch": 0.6},
    "medium": {"sound_speed": 1500, "array_at": -TOP, "boundaries": WALLS},
    "bands": {"main": {"low": 900, "high": 1100}},
    "window": {"samples": 1024},
    "map": {"x": [-10, 10], "z": [5, 22]},
}


def medium(**values):
    stream = small_stream(medium={"sound_speed": 1500} | values)
    return parse_config({"streams": {"probe": stream}}).streams["probe"].medium


def test_boundaries_are_placed_as_the_profile_is():
    walls = [{"z": 0, "preset": "surface"}, {"z": 50, "preset": "sand"}]
    surface, bed = medium(array_at=48, looking="up", boundaries=walls).seen_boundaries()
    assert (surface.z, surface.reflection, bed.z, bed.sound_speed) == (48, -1, -2, 1650)


@pytest.mark.parametrize(
    "wall",
    [{"z": 1}, {"preset": "mud"}, {"z": 1, "preset": "rock"}, {"z": 1, "reflection": 2},
     {"z": 1, "preset": "ground", "reflection": 1}, {"z": 1, "sound_speed": 1700}],
)  # fmt: skip
def test_an_unclear_boundary_is_refused_by_its_key(wall):
    with pytest.raises(ConfigError, match="boundaries"):
        medium(boundaries=[wall])


@pytest.mark.slow
def test_check_and_map_use_the_boundaries(tmp_path):
    np.save(tmp_path / "a.npy", record(by_images(LINE, PLACES["level"]), 1)[0])
    config = config_file(tmp_path, **SEA)
    assert "surface at depth 0 mm, the map's z = -3 m" in run("check", config).stdout
    (result,) = mapped(config, tmp_path / "a.npy")
    (source,) = result["sources"]
    assert [source[axis] for axis in "xyz"] == pytest.approx(PLACES["level"], abs=0.07)


@pytest.mark.slow
def test_the_live_service_states_its_boundaries_and_names_an_echo_by_id(tmp_path):
    bare = SEA | {"medium": {"sound_speed": 1500}}
    config = {"streams": {"probe": small_stream(**bare), "sea": small_stream(**SEA)}}
    with running(config, history_path=tmp_path / "a.db") as service, Client(service.url) as client:
        with service.publisher(rate=RATE) as publisher:
            service.locate(publisher, copies(4)[0].astype("f4"))
        source, echo = client.newest("probe").sources
        assert (source.echo_of, echo.echo_of) == (None, source.id)
        assert [one["z"] for one in client.status("sea").boundaries] == [TOP, BED]
        (stored,) = until(lambda: list(client.history("probe")))
        assert [one.echo_of for one in stored.sources] == [None, source.id]
        table = service.http.get("/v1/streams/probe/history", params={"format": "csv"}).text
        assert echo_column(table) == ["", str(source.id)]


def echo_column(text):
    return [row["echo_of"] for row in csv.DictReader(io.StringIO(text))]


@pytest.mark.slow
def test_map_marks_an_echo_in_every_output_and_leaves_its_dose(tmp_path):
    np.save(take := tmp_path / "a.npy", copies(4)[0])
    region = {"x": [1, 7], "z": [15, 21]}
    config = config_file(tmp_path, **SEA | {"medium": {"sound_speed": 1500}}, regions={"a": region})
    (result,) = mapped(config, take)
    source, echo = result["sources"]
    assert (source["echo_of"], echo["echo_of"]) == (None, source["id"])
    assert result["regions"][0]["level_db"] == pytest.approx(echo["level_db"], abs=1)
    assert f"likely an echo of {source['id']}" in run("map", config, take).stdout
    run("map", config, take, "--sources", tmp_path / "a.csv", "--picture", tmp_path / "a.svg")
    assert echo_column((tmp_path / "a.csv").read_text("utf-8-sig")) == ["", str(source["id"])]
    assert "2: echo of 1?" in (tmp_path / "a.svg").read_text()


def misplaced(**values):
    """Return `SEA` with its bed a wavelength too deep."""
    walls = [WALLS[0], WALLS[1] | {"z": BED - TOP + 1.5}]
    return SEA | {"medium": SEA["medium"] | {"boundaries": walls} | values}


def found_well(result):
    (source,) = result["sources"]
    near = [source[axis] for axis in "xyz"] == pytest.approx(PLACES["level"], abs=0.07)
    return near and not result["warnings"]


@pytest.mark.slow
def test_a_depth_is_refined_from_recordings_and_kept_in_the_file(tmp_path):
    np.save(tmp_path / "many.npy", np.vstack(scattered("level", 8)))
    np.save(one := tmp_path / "one.npy", record(by_images(LINE, PLACES["level"]), 1)[0])
    config = config_file(tmp_path, **misplaced(sound_speed=1492))
    arguments = "calibrate", config, tmp_path / "many.npy", "-o", tmp_path / "c.json"
    assert "fit 'boundary' too" in run(*arguments, code=3).stdout
    said = run(*arguments, "--fit", "speed,delay,boundary").stdout
    depths = [float(z) for z in re.findall(r"boundary +the map's z = (\S+) m", said)]
    assert depths == pytest.approx([TOP, BED], abs=0.05)

    config = config_file(tmp_path, **misplaced(sound_speed=1492), calibration="c.json")
    assert found_well(*mapped(config, one))
    assert "the calibration moves it to" in run("check", config).stdout
    edited = config_file(tmp_path, **SEA, calibration="c.json")
    report = json.loads(run("check", edited, "--json").stdout)["streams"]["probe"]
    assert report["boundaries"] == [TOP, BED]
    assert any("its depths are not used" in text for text in report["warnings"])


@pytest.mark.slow
def test_a_depth_refined_live_outlasts_a_profile_and_a_restart_until_it_is_undone(tmp_path):
    config, history = {"streams": {"probe": small_stream(**misplaced())}}, tmp_path / "a.db"
    block = record(by_images(LINE, PLACES["level"]), 1)[0].astype("f4")

    def depths(client):
        return [one["z"] for one in client.status("probe").boundaries]

    with (
        running(config, history_path=history) as service,
        Client(service.url) as client,
        service.publisher(rate=RATE) as publisher,
    ):
        client.start_calibration("probe", 6, fit=["boundary"])
        for one in scattered("level", 6):
            service.locate(publisher, one.astype("f4"))
        proposal = client.wait_for_calibration("probe").proposal
        assert proposal.boundaries == pytest.approx([TOP, BED], abs=0.03)
        client.apply_calibration("probe")
        assert found_well(service.locate(publisher, block))
        client.set_profile("probe", [0, 40], [1500, 1500.01])
        assert depths(client) == proposal.boundaries
        assert found_well(service.locate(publisher, block))
    with running(config, history_path=history) as service, Client(service.url) as client:
        assert depths(client) == proposal.boundaries
        client.undo_calibration("probe")
        assert depths(client) == [TOP, BED + 1.5]


@pytest.mark.slow
def test_the_sea_template_offers_boundaries_that_can_be_mapped(tmp_path):
    text = re.sub(r"(?m)^medium = .*\n", "", template("sea"))
    (tmp_path / "a.toml").write_text(re.sub(r"(?m)^# (medium = .*boundaries)", r"\1", text))
    assert "sand at depth 320 m" in run("check", tmp_path / "a.toml").stdout
