"""Wind and current through the config, `check`, `map`, the live service and its history."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import stratapam as sp
from stratapam_client import Client
from stratapam_service.config import ConfigError, parse_config
from stratapam_service.history import store
from tests.release.stored import CONTENTS, FIXTURES
from tests.support import wind
from tests.support.recordings import config_file, mapped, run
from tests.support.service import (
    ELEMENTS,
    FREQUENCY,
    PITCH,
    RATE,
    SAMPLES,
    SOURCE,
    SPEED,
    WAVELENGTH,
    miss,
    running,
    small_stream,
)

PROFILE = "/v1/streams/probe/profile"
FLOW = [100.0, 0.0]
# It flows to the north, which is +x at a heading of 270.
CAST = "z,sound_speed,current speed (m/s),current direction\n" + "".join(
    f"{z},{SPEED},100,0\n" for z in (0, 0.03)
)


def carried():
    """Return a block from SOURCE in FLOW."""
    elements, source = sp.Array.linear(ELEMENTS, PITCH).points, np.insert(SOURCE, 1, 0)
    time, size = wind.convected(source, elements, np.multiply(FLOW, wind.SPEED / SPEED))
    cycles = FREQUENCY * (np.arange(SAMPLES)[:, None] / RATE - time * wind.SPEED / SPEED)
    block = size * np.cos(2 * np.pi * cycles)
    return (block + np.random.default_rng(0).normal(size=block.shape)).astype(np.float32)


def config(**medium):
    return {"streams": {"probe": small_stream(medium=medium)}}


@pytest.mark.parametrize(
    ("medium", "expected"),
    [
        ({"sound_speed": SPEED, "flow": ["36 km/h", -2], "heading_deg": 90}, [10, -2]),
        ({"sound_speed": SPEED, "flow": {"speed": 5, "from_deg": 270}, "heading_deg": 0}, [5, 0]),
        ({"profile": "a.csv", "flow": {"speed": 5, "toward_deg": 30}, "heading_deg": 30}, [0, 5]),
        ({"profile": "a.csv", "flow": True, "heading_deg": 270, "looking": "up"}, FLOW),
        ({"profile": "a.csv"}, [0, 0]),
    ],
)
def test_the_config_gives_it_along_the_arrays_axes(tmp_path, medium, expected):
    (tmp_path / "a.csv").write_text(CAST)
    table = parse_config(config(**medium), tmp_path).streams["probe"].medium
    assert table.seen_by_array(table.build()).flow_at(0.01) == pytest.approx(expected)
    assert type(table).model_validate_json(table.model_dump_json()).build() == table.build()


@pytest.mark.parametrize(
    ("medium", "cause"),
    [
        ({"profile": "a.csv", "flow": True}, "needs heading_deg"),
        ({"sound_speed": SPEED, "flow": {"speed": 1, "from_deg": 0}}, "needs heading_deg"),
        ({"sound_speed": SPEED, "flow": {"speed": 1}}, "one of from_deg, toward_deg"),
        ({"sound_speed": SPEED, "flow": {"speed": 1, "from": 3}}, "did you mean 'from_deg'"),
        ({"sound_speed": SPEED, "flow": True}, "there is none"),
        ({"sound_speed": SPEED, "flow": 20}, r"give \[along x, along y\]"),
        ({"sound_speed": SPEED, "flow": ["2 Hz", 0]}, "the unit must be one of m/s"),
        ({"field": "a.npz", "flow": [1, 0]}, "a field cannot have one"),
    ],
)
def test_a_config_that_leaves_it_unclear_is_refused(medium, cause):
    with pytest.raises(ConfigError, match=cause):
        parse_config(config(**medium))


def test_an_array_on_the_earth_has_no_other_heading():
    medium = parse_config(config(sound_speed=SPEED, heading_deg=30)).streams["probe"].medium
    array = sp.Array(np.eye(3), origin=sp.Origin(latitude=10, longitude=20))
    for place in (medium.placed, medium.oriented):
        with pytest.raises(sp.InputError, match="x east and y north; give 0"):
            place(array)


@pytest.mark.slow
def test_check_and_map(tmp_path):
    (tmp_path / "a.csv").write_text(CAST)
    np.save(tmp_path / "a.npy", carried())
    path = config_file(tmp_path, medium={"profile": "a.csv"})
    assert miss(mapped(path, tmp_path / "a.npy")[0]) > 0.5 * WAVELENGTH
    path = config_file(tmp_path, medium={"profile": "a.csv", "flow": True, "heading_deg": 270})
    (result,) = mapped(path, tmp_path / "a.npy", "--maps", tmp_path / "a.nc")
    assert miss(result) < 0.05 * WAVELENGTH
    with xr.open_dataset(tmp_path / "a.nc") as maps:
        assert [maps[f"profile_flow_{axis}"].values[0] for axis in "xy"] == FLOW
    report = run("check", path).stdout
    assert "100 m/s along x and 0 along y at the array" in report
    assert "+x points 0 and +y 270 degrees" in report
    assert (
        json.loads(run("check", "--json", path).stdout)["streams"]["probe"]["flow"]["map"] == FLOW
    )
    path = config_file(tmp_path, medium={"sound_speed": SPEED, "flow": [700, 0]})
    assert "up to Mach 0.3" in run("check", path, code=2).stderr


@pytest.mark.slow
def test_it_is_replaced_live_and_outlives_a_restart(tmp_path):
    settings, path = config(sound_speed=SPEED, flow=[0, 5]), tmp_path / "history.sqlite"
    levels = {"z": [0, 0.03], "sound_speed": [SPEED] * 2}
    with (
        running(settings, history_path=path) as service,
        service.publisher() as sender,
        Client(service.url) as client,
    ):

        def previewed(**options):
            return service.http.put(PROFILE, params=options | {"preview": True}, content=CAST)

        assert miss(service.locate(sender, carried())) > 0.5 * WAVELENGTH
        assert previewed().json()["flow"] == [[0, 5]] * 2
        assert previewed(flow=True, heading_deg=270).json()["flow"] == [FLOW] * 2
        assert "needs heading_deg" in previewed(flow=True).text
        assert "has no wind or current" in previewed(flow=False).json()["warnings"][0]
        refused = service.http.put(PROFILE, json=levels | {"flow": [700, 0]})
        assert (refused.status_code, "up to Mach 0.3" in refused.text) == (422, True)
        assert client.profile("probe").flow == [[0, 5]]
        changed = client.set_profile("probe", **levels, flow=FLOW)
        assert service.http.put(PROFILE, json=service.get(PROFILE)).json()["id"] == changed.id
        result = service.locate(sender, carried())
        assert miss(result) < 0.05 * WAVELENGTH
        assert result["profile"] == changed.id
    with running(settings, history_path=path) as service:
        assert service.get(PROFILE)["flow"] == [FLOW] * 2
        assert service.http.delete(PROFILE).json()["flow"] == [[0, 5]]
        assert service.get(PROFILE, id=changed.id)["flow"] == [FLOW] * 2


def test_the_releases_history_takes_a_flow_and_keeps_its_own_media(tmp_path):
    shutil.copy(FIXTURES / "history.db", path := tmp_path / "history.db")
    moving = sp.Profile([0, 1], [340, 330], 0.01, [[1, 2], [3, 4]])
    with closing(store.open_for_writing(path)) as db:
        store.append(db, [store.Row("probe", 1, moving.id, "{}")], {moving.id: moving})
    with store.reading(path) as db:
        assert db.execute("PRAGMA user_version").fetchone()[0] > 1  # so the release refuses it
        assert store.read_medium(db, moving.id) == moving
        for name in (result["profile"] for result in CONTENTS["history"]["results"]):
            medium = store.read_medium(db, name)
            assert (medium.id, getattr(medium, "flow", None)) == (name, None)
