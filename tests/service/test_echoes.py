"""Boundaries and likely echoes through the config, `check`, `map` and the live service."""

import numpy as np
import pytest

from stratapam_client import Client
from stratapam_service.config import ConfigError, parse_config
from tests.core.test_boundaries import BED, LINE, PLACES, RATE, TOP, by_images, copies, record
from tests.support.recordings import config_file, mapped, run
from tests.support.service import running, small_stream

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
def test_the_live_service_states_its_boundaries_and_names_an_echo_by_id():
    bare = SEA | {"medium": {"sound_speed": 1500}}
    config = {"streams": {"probe": small_stream(**bare), "sea": small_stream(**SEA)}}
    with running(config) as service, Client(service.url) as client:
        with service.publisher(rate=RATE) as publisher:
            service.locate(publisher, copies(4)[0].astype("f4"))
        source, echo = client.newest("probe").sources
        assert (source.echo_of, echo.echo_of) == (None, source.id)
        assert [one["z"] for one in client.status("sea").boundaries] == [TOP, BED]
