"""Curved, vertical and geographic arrays, in positions files and in recordings."""

import numpy as np
import pytest
from scipy.io import wavfile

from stratapam import Array, FormatError, Origin, StratapamWarning
from stratapam.formats import open_recording, read_array, read_positions
from tests.support.files import hdf5, mat5, sac, workbook

pytestmark = pytest.mark.filterwarnings("error")

ARC = Array.convex(6, 5e-3, 0.05).positions
BLOCK = np.random.default_rng(0).integers(-99, 99, (200, 6)).astype(np.int16)
# A degree at the equator is 111.32 km east and 110.57 km north.
PLACES = [(0.0, -10.0, 5.0), (0.001, -10.002, 7.5), (0.002, -10.0, 9.0)]
STEP = [-222.64, 110.57, 2.5]


def lines(template, rows):
    return "".join(template.format(*row) + "\n" for row in np.asarray(rows).tolist())


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "a").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "a"

    return saved


def verasonics(path):
    receive = {"startSample": 1, "endSample": 200, "decimSampleRate": 20.0}
    probe = {"units": "mm", "type": 1, "ElementPos": np.pad(ARC * 1e3, ((0, 0), (0, 2)))}
    return mat5(path, {"RcvData": (BLOCK,), "Receive": receive, "Trans": probe})


def uff(path):
    geometry = np.pad(ARC.T, ((0, 4), (0, 0)))
    parts = {"data": BLOCK.T, "sampling_frequency": 2e7, "probe/geometry": geometry}
    return hdf5(path, {f"channel_data/{name}": value for name, value in parts.items()})


def ipasc(path):
    detectors = {f"meta_data_device/detectors/{n}/detector_position": ARC[n] for n in range(6)}
    return hdf5(path, detectors | {"binary_time_series_data": BLOCK.T[:, :, None, None]})


def plain(path):
    return hdf5(path, {"rf": BLOCK, "positions": ARC})


@pytest.mark.parametrize("write", [verasonics, uff, ipasc, plain])
def test_a_curved_probe_in_a_recording(write, tmp_path):
    path = write(tmp_path / "a")
    with open_recording(path, elements=6) as recording:
        assert (recording.positions, recording.origin) == (pytest.approx(ARC), None)
    assert read_positions(path) == pytest.approx(ARC)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n" + lines("{},{},{}", ARC),
        "Z (mm);X (mm)\n" + lines("{2};{0}", ARC * 1e3),
        "<MicArray>" + lines('<pos x="{}" y="{}" z="{}"/>', ARC) + "</MicArray>",
    ],
)
def test_a_curved_probe_in_a_positions_file(saved, text):
    assert read_positions(saved(text)) == pytest.approx(ARC)


def test_lines_along_y_and_z(saved):
    assert read_positions(saved("y\n1\n2\n")).tolist() == [[0, 1], [0, 2]]
    vertical = read_positions(saved("channel,depth (m)\n1,10\n2,20\n"))
    assert vertical.tolist() == [[0, 0, 10], [0, 0, 20]]


@pytest.mark.parametrize(
    "content",
    [
        "station,latitude,longitude,elevation\n" + lines("A,{},{},{}", PLACES),
        "Elev (m);Lon (deg);Lat (deg)\n" + lines("{2};{1};{0}", PLACES).replace(".", ","),
        "lat_deg lon_deg alt_km\n" + lines("{} {} {}", np.multiply(PLACES, [1, 1, 1e-3])),
        "Latitude (°N),Longitude (°W),Height\n" + lines("{},{},{}", np.abs(PLACES)),
        workbook(sites=[["Lat", "Long", "Elevation"], *map(list, PLACES)]),
    ],
)
def test_forms_of_one_geographic_table(saved, content):
    array = read_array(saved(content))
    assert array.positions[1] - array.positions[0] == pytest.approx(STEP, abs=0.01)
    assert array.z == pytest.approx([5, 7.5, 9])
    assert array.origin.locate(*array.positions[1]) == pytest.approx(
        {"latitude": 0.001, "longitude": -10.002, "elevation": 7.5}, abs=1e-9
    )


def test_depths_and_a_chosen_origin(saved):
    array = read_array(saved("lat,lon,depth\n" + lines("{},{},{}", PLACES)), origin=(0, -10))
    assert array.positions[0].tolist() == [0, 0, 5]
    assert array.origin == Origin(0, -10, depth=0)


def test_a_table_with_x_stays_in_metres(saved):
    with pytest.warns(StratapamWarning, match="'depth' was not used"):
        array = read_array(saved("x,y,lat,lon,depth\n1,2,50,8,5\n3,4,50.1,8,6\n"))
    assert (array.positions.tolist(), array.origin) == ([[1, 2], [3, 4]], None)
    assert read_positions(saved("x,y,depth\n1,2,5\n3,4,6\n"), columns="x,y,z")[1, 2] == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,z\n1,2,3\n1.1,2,4\n", "elevation or a depth"),
        ("lat,lon,depth,elevation\n1,2,3,4\n1.1,2,4,5\n", "could each be"),
        ("lat,depth\n1,3\n1.1,4\n", "found no x"),
        ("east,y\n1,3\n2,4\n", "found no x"),
        ("lat (rad),lon (rad)\n1,2\n1.001,2\n", "decimal degrees"),
        ("lat,lon (°W)\n1,-2\n1.001,-2\n", "both negative"),
        ("lat,lon\n1,2\n", "two or more"),
        ("lat,lon\n1,2\n1.1,\n", "line 3: a coordinate is missing"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(FormatError, match=message):
        read_positions(saved(text))


def stations(folder, places):
    paths = [sac(folder / str(n), BLOCK[:, n], 100, place=place) for n, place in enumerate(places)]
    with open_recording(paths) as recording:
        return Array(recording.positions, origin=recording.origin)


def test_sac_sensors_lie_at_their_elevation_less_their_depth(tmp_path):
    array = stations(tmp_path, [(*PLACES[0], 0), (*PLACES[1][:2], 10.5, 3), PLACES[2]])
    assert array.positions[1] - array.positions[0] == pytest.approx(STEP, abs=0.01)
    assert array.z.mean() == pytest.approx(0)
    assert array.origin.locate(*array.positions[1])["elevation"] == pytest.approx(7.5)


def test_level_sac_stations_have_no_z(tmp_path):
    array = stations(tmp_path, [(*place[:2], 1500) for place in PLACES])
    assert (array.positions.shape, array.origin.elevation) == ((3, 2), 1500)
    with pytest.warns(StratapamWarning, match="only some"):
        array = stations(tmp_path, [PLACES[0][:2], *PLACES[1:]])
    assert (array.positions.shape, array.origin.direction) == ((3, 2), None)


def test_a_vertical_line_in_sac_files(tmp_path):
    array = stations(tmp_path, [(1, 2, -12345, depth) for depth in (10, 20, 60)])
    assert [array.origin.locate(*at)["depth"] for at in array.points] == [10, 20, 60]


def test_files_of_one_channel_may_end_a_moment_apart(tmp_path):
    paths = [tmp_path / f"{n}.wav" for n in range(3)]
    for path, length, column in zip(paths, (200, 199, 150), BLOCK.T, strict=False):
        wavfile.write(path, 8000, column[:length])
    with pytest.warns(StratapamWarning, match="start together, and up to 1 samples"):
        recording = open_recording(paths[:2])
    with recording:
        np.testing.assert_array_equal(recording.read(0, 200), BLOCK[:199, :2])
    with pytest.raises(FormatError, match="150 to 199 samples"):
        open_recording(paths[1:])  # one short file is borne only among a majority of whole ones
