"""The forms of `array`, and how elevations and depths meet the medium's axis."""

import numpy as np
import pytest

import stratapam as sp
from stratapam_service.config import ConfigError, parse_config
from tests.support.service import small_stream

pytestmark = pytest.mark.filterwarnings("error")

LINE = {"latitude": 48.5, "longitude": -123.4}


def stream(array, **medium):
    medium = medium if "profile" in medium else {"sound_speed": 1500} | medium
    return parse_config({"streams": {"a": small_stream(array=array, medium=medium)}}).streams["a"]


def placed(array, **medium):
    config = stream(array, **medium)
    return config.medium.placed(config.array.build())


def test_convex_and_three_coordinates():
    arc = placed({"elements": 3, "pitch": "1 mm", "radius": "2 mm", "channels": [2, 1, 0]})
    assert np.linalg.norm(arc.points - [0, 0, -0.002], axis=1) == pytest.approx([0.002] * 3)
    assert arc.columns.tolist() == [2, 1, 0]
    given = placed({"positions": [[0, 0, "-1 mm"], [1, 2, 3]]}, array_at=400, looking="up")
    assert given.positions.tolist() == [[0, 0, -0.001], [1, 2, 3]]


@pytest.mark.parametrize(
    ("vertical", "medium", "z"),
    [
        ({"depth": [100, 150]}, {}, [100, 150]),
        ({"depth": [100, 150]}, {"array_at": 100}, [0, 50]),
        ({"depth": [100, 150]}, {"array_at": 400, "looking": "up"}, [300, 250]),
        ({"depth": [100, 150]}, {"axis": "height"}, [-100, -150]),
        ({"elevation": [-100, -150]}, {"axis": "depth"}, [100, 150]),
        ({"elevation": [900, "1 km"]}, {}, [900, 1000]),
        ({"elevation": [900, 1000]}, {"axis": "height", "array_at": 900}, [0, 100]),
        (
            {"elevation": [900, 1000]},
            {"axis": "height", "array_at": 1000, "looking": "down"},
            [100, 0],
        ),
    ],
)
def test_elevations_and_depths_go_onto_the_maps_axis_and_come_back(vertical, medium, z):
    array = placed(LINE | vertical, **medium)
    assert array.z.tolist() == z
    ((name, given),) = vertical.items()
    assert array.origin.locate(0, 0, z[0]) == pytest.approx(LINE | {name: given[0]})


def test_elements_meet_the_speed_that_the_profile_has_at_their_depth():
    config = stream(LINE | {"depth": [100, 150]}, array_at=400, looking="up")
    seen = config.medium.seen_by_array(sp.Profile([0, 500], [1500, 1550]))
    assert seen.at(config.medium.placed(config.array.build()).z) == pytest.approx([1510, 1515])


def test_a_recordings_zero_stays_amid_its_sensors():
    array = sp.Array([[0, 0, -5], [9, 0, 5]], origin=sp.Origin(1, 2, elevation=1500))
    assert stream(None).medium.oriented(array).z.tolist() == [-5, 5]
    turned = stream(None, looking="down", array_at=7).medium.oriented(array)
    assert turned.z.tolist() == [5, -5]
    assert turned.origin.locate(0, None, 5) == {"elevation": 1495}
    with pytest.warns(sp.StratapamWarning, match="1500 m, were put at"):
        stream(None, profile="air.met", axis="height").medium.oriented(array)


def test_doubtful_axes_are_reported():
    with pytest.warns(sp.StratapamWarning, match="taken for a height"):
        placed(LINE | {"elevation": [-100, -150]}, profile="cast.cnv")
    with pytest.warns(sp.StratapamWarning, match="leave array_at out"):
        placed({"positions": [[0, 0, 100], [0, 0, 150]]}, array_at=100)


def test_an_origin_puts_metres_on_the_earth(tmp_path):
    assert placed({"elements": [2, 2], "pitch": 1, "origin": [3, 4]}).origin == sp.Origin(3, 4)
    (tmp_path / "a.csv").write_text("lat,lon,depth\n3,4,10\n3.001,4,20\n")
    array = placed({"positions": str(tmp_path / "a.csv"), "origin": [3, 4]}, array_at=10)
    assert array.positions[0].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ({"latitude": [1, 2]}, "got latitude"),
        (LINE | {"depth": [1, 2], "elevation": 3}, "elevation or depth"),
        ({"positions": [0, 1], "radius": 1}, "got positions, radius"),
        ({"elements": [2, 2], "pitch": 1, "radius": 9}, "radius bends a line"),
    ],
)
def test_mixed_forms_are_refused(array, message):
    with pytest.raises(ConfigError, match=message):
        stream(array)
