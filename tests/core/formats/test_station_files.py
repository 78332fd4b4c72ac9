"""Stations that keep their own clocks and names, and their positions from StationXML."""

import numpy as np
import pytest

from stratapam import FormatError, StratapamWarning
from stratapam.formats import read_array, read_element_names, read_positions
from tests.support.files import miniseed, sac
from tests.support.instruments import channel_xml, read_all, seed, seed_records, station_xml, wav

RATE, ROWS = 20, 112 * 40
TIMES = np.arange(ROWS) / RATE
NAMES = [f"H{n}" for n in range(1, 13)]


def sound(times):
    return np.sin(2 * np.pi * 2.1 * times) + np.cos(2 * np.pi * 7.3 * times)


def numbered(names, rows=224):
    """Give each channel the number in its name as its samples."""
    return {name: np.full(rows, float(name.split(".")[-3:][0][1:])) for name in names}


@pytest.mark.parametrize(
    "late",
    [
        lambda t: 4e-5 * t,
        lambda t: -6e-4 * t,  # several samples in all
        lambda t: 0.02 * (t >= 112),
        lambda t: 0.013 + 0 * t,
        lambda t: 3e-4 * (t % 56),  # a drift that is put right now and then
    ],
    ids=["slow", "fast", "step", "offset", "sawtooth"],
)
def test_a_clock_that_is_off_is_followed(tmp_path, late):
    own = TIMES + late(TIMES + 1e-9) + 1
    channels = {"A": (sound(TIMES + 1), [1.0]), "B": (sound(own), own[::112])}
    recording, block, said = read_all(seed(tmp_path / "a", channels | {"C": channels["A"]}, RATE))
    assert len(recording.segments) == 1
    assert "XX.B..BDF" in said
    assert "resampled" in said
    error = np.abs(block[:, 1] - block[:, 0])[40:-40]
    # Samples next to a step are themselves unevenly spaced.
    assert np.quantile(error, 0.98) < 0.01 < np.abs(sound(own) - sound(TIMES + 1)).max() / 10


def test_rounded_times_are_not_taken_for_drift(tmp_path):
    counts = np.arange(ROWS, dtype=float)
    _, block, said = read_all(seed(tmp_path / "a", {"A": counts, "B": counts}, 3000))
    assert said == ""
    assert (block == counts[:, None]).all()


def test_names_come_in_natural_order(tmp_path):
    recording, block, said = read_all(seed(tmp_path / "a", numbered(sorted(NAMES)), RATE))
    assert block[0].tolist() == list(range(1, 13))
    assert said == ""
    assert recording.names == tuple(f"XX.{name}..BDF" for name in NAMES)


@pytest.mark.parametrize("write", [sac, wav])
def test_files_listed_by_a_shell_come_in_natural_order(tmp_path, write):
    paths = [write(tmp_path / f"{name}.x", own, RATE) for name, own in numbered(NAMES).items()]
    assert read_all(sorted(paths))[1][0].tolist() == list(range(1, 13))
    _, block, said = read_all(paths[::-1])
    assert block[0].tolist() == list(range(12, 0, -1))
    assert "H12, H11" in said


def test_channels_are_matched_to_the_positions_names(tmp_path):
    path = seed(tmp_path / "a", numbered(NAMES[:5]), RATE)
    assert read_all(path, element_names="h3,XX.H01,H5,H2,H4")[1][0].tolist() == [3, 1, 5, 2, 4]
    _, block, said = read_all(path, element_names="H3,H1,H9,H8,H7,H2")
    np.testing.assert_array_equal(block[0], [3, 1, np.nan, np.nan, np.nan, 2])
    assert "nothing of H9, H8, H7" in said
    assert "left out XX.H4..BDF, XX.H5..BDF" in said


@pytest.mark.parametrize("stations", [3, 40])  # with 40, more files than are kept open
def test_consecutive_files_are_joined_by_their_times(tmp_path, stations):
    counts = np.arange(600.0)
    paths = [
        sac(tmp_path / f"S{n}.{begin}.sac", counts[begin * RATE :][:300] + n, RATE, begin=begin)
        for begin in (15, 0)
        for n in range(stations)
    ]
    recording, block, said = read_all(paths)
    assert recording.segments == ((0, 600, False),)
    assert said == ""
    np.testing.assert_array_equal(block, counts[:, None] + np.arange(stations))


def test_rates_may_differ_in_the_last_bit(tmp_path):
    steps = np.float32(0.025), np.nextafter(np.float32(0.025), np.float32(1))
    paths = [sac(tmp_path / f"{n}", TIMES, 1 / float(step)) for n, step in enumerate(steps)]
    recording, block, said = read_all(paths)
    assert (recording.sample_rate, block.shape, said) == (40, (ROWS, 2), "")


def test_a_short_station_does_not_limit_the_rest(tmp_path):
    path = seed(tmp_path / "a", {"A": TIMES, "B": TIMES[:500], "C": TIMES}, RATE)
    recording, block, said = read_all(path)
    assert recording.common == (0, ROWS)
    assert "XX.B..BDF (3,980)" in said
    assert np.isnan(block).sum(axis=0).tolist() == [0, ROWS - 500, 0]


def test_a_masked_station_counts_for_nothing(tmp_path):
    paths = [sac(tmp_path / name, TIMES, RATE) for name in "ab"]
    paths.append(sac(tmp_path / "c", TIMES[:9], 50, begin=9000.003))
    recording, block, said = read_all(paths, masked=[2])
    assert (recording.sample_rate, block.shape, said) == (RATE, (ROWS, 3), "")


@pytest.mark.parametrize("cut", [3, 39])
@pytest.mark.parametrize("kept", [30, 300])
def test_a_cut_record_loses_only_itself(tmp_path, cut, kept):
    records = [seed_records(name, TIMES, RATE) for name in "ABC"]
    records[2][cut] = records[2][cut][:kept]
    (tmp_path / "a").write_bytes(b"".join(b"".join(own) for own in records))
    _, block, said = read_all(tmp_path / "a")
    expected = np.tile(TIMES[:, None], 3).astype("f4")
    expected[112 * cut :][:112, 2] = np.nan
    np.testing.assert_array_equal(block, expected)
    assert f"{kept} bytes are of records that are cut short" in said


@pytest.mark.parametrize(("damaged", "kept"), [(0, 0), (0, 80), (2, 200)])
def test_a_record_that_was_never_filled_loses_only_itself(tmp_path, damaged, kept):
    counts = np.random.default_rng(0).integers(-9999, 9999, 2000)
    data = bytearray(b"".join(miniseed(n, counts, RATE) for n in range(3)))
    data[512 * damaged + kept : 512 * damaged + 512] = bytes(512 - kept)
    (tmp_path / "a").write_bytes(data)
    _, block, said = read_all(tmp_path / "a")
    assert "512 bytes" in said
    assert 0 < np.isnan(block).sum() < 250
    assert ((block == counts[:, None]) | np.isnan(block)).all()


def test_a_short_file_of_one_channel_does_not_limit_the_rest(tmp_path):
    paths = [wav(tmp_path / f"H{n}", np.ones(50 if n == 1 else 300), RATE) for n in range(3)]
    _, block, said = read_all(paths)
    assert np.isnan(block).sum(axis=0).tolist() == [0, 250, 0]
    assert "H1 are short" in said
    with pytest.raises(FormatError, match="same length"):
        read_all(paths[:2])


def test_a_number_in_every_name_matches_no_element(tmp_path):
    paths = [wav(tmp_path / f"2020_1_{name}", np.full(9, n), RATE) for n, name in enumerate("ab")]
    _, block, said = read_all(paths, element_names="1,2")
    assert block[0].tolist() == [0, 1]
    assert "none of the positions' names" in said


def place(n):
    return 0.0, 10 + n / 1000, 100.0 + n


def test_station_xml_gives_one_position_for_each_station(tmp_path):
    stations = {
        f"H{n}": (place(n), *(channel_xml(code, place(n)) for code in ("BHZ", "BHN")))
        for n in (10, 2, 1)
    }
    path = station_xml(tmp_path / "a", stations | {"H3": (place(3),)})
    array = read_array(path, origin=(0, 10))
    assert read_element_names(path) == ("XX.H1", "XX.H2", "XX.H3", "XX.H10")
    # A degree along the equator is 111.32 km.
    expected = [(111.32 * n, 0, 100 + n) for n in (1, 2, 3, 10)]
    assert array.positions == pytest.approx(np.array(expected), abs=0.01)
    assert array.origin.direction == "up"


def test_station_xml_gives_each_location_and_its_depth(tmp_path):
    sensors = [
        channel_xml("BDH", (0, 10, 70), "01", depth=30),
        channel_xml("BDH", (0, 10, 100), "02", depth=50),
    ]
    path = station_xml(tmp_path / "a", {"A": (place(0), *sensors)})
    with pytest.warns(StratapamWarning, match="1 channel.*depth"):
        assert read_positions(path)[:, 2].tolist() == [70, 50]
    assert read_element_names(path) == ("XX.A.01", "XX.A.02")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("10.001<", "10,001<"),
        ("<Elevation>101.0</Elevation>", ""),
        ("<Latitude>", '<Latitude unit="rad">'),
    ],
)
def test_station_xml_that_is_unclear_is_refused(tmp_path, old, new):
    path = station_xml(tmp_path / "a", {"A": (place(0),), "B": (place(1),)})
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(FormatError, match=r"station [AB]"):
        read_positions(path)


@pytest.mark.parametrize(
    ("heading", "cells", "named"),
    [
        ("Station", ("H2", "H1"), True),
        ("station_code", ("1002", "1001"), True),
        ("id", ("H2", "H1"), True),
        ("id", ("1", "2"), False),
        ("name", ("H1", "H1"), False),
        ("remark", ("new", "old"), False),
    ],
)
def test_names_in_a_table_of_positions(tmp_path, heading, cells, named):
    (tmp_path / "a").write_text("{},x\n{},0\n{},5\n".format(heading, *cells))
    assert read_element_names(tmp_path / "a") == (cells if named else None)
