"""Files from real instruments and other programs, against the values published with them."""

import numpy as np
import pytest
import scipy.io

from stratapam import FormatError
from stratapam.formats import open_recording, read_positions, read_profile

# Levels, the first and last (z, speed), and part of the one warning expected.
PROFILES = {
    "sta0860.cnv": (88, (2.98, 1528.70), (89.40, 1528.65), None),
    "CTD_with_sigma_e00.cnv": (199, (1.99, 1518.99), (198.39, 1493.05), None),
    "XBT.EDF": (730, (0, 1524.52), (460.33, 1437.74), "implausible"),
    "C3_00005.edf": (373, (0, 1425.35), (50.866, 1450.27), None),
    "castaway_data.csv": (141, (0.149, 1511.86), (41.9, 1511.78), None),
    "2020_036_182635.svp": (24, (0.031, 1487.619), (23.031, 1491.519), None),
    "s20200713_071750.svp": (207, (0.84, 1484.43), (18.09, 1485.82), None),
    "D2900313_001.nc": (70, (9.74, 1544.69), (1879.4, 1489.48), None),
    "R2902746_001.nc": (101, (0.2, 1545.86), (1962.2, 1489.94), None),
    "G2S_example.met": (901, (0, 343.33), (180000, 569.24), None),
    "NCPA_canonical_profile_trimmed.dat": (1501, (0, 340.29), (150000, 484.85), "ground at 50 m"),
    "94975.2013070200.txt": (46, (27, 338.52), (20596, 292.19), None),
    "uwyo-sounding.dat": (118, (329, 328.70), (32405, 293.43), None),
    "made_from_caris.asvp": (24, (0.03, 1487.62), (23.03, 1491.52), None),
    "made_munk_arlpy.env": (26, (0, 1548.52), (5000, 1551.91), "spline"),
}


@pytest.mark.parametrize("name", PROFILES)
def test_profiles(shared, name):
    levels, first, last, warning = PROFILES[name]
    notes = []
    profile = read_profile(shared / "profiles" / name, on_warning=notes.append)
    assert len(profile.z) == levels
    assert profile.z[[0, -1]] == pytest.approx([first[0], last[0]], abs=0.01, rel=3e-5)
    assert profile.sound_speed[[0, -1]] == pytest.approx([first[1], last[1]], abs=0.01)
    assert [warning in note for note in notes] == [True] * (warning is not None)


# The first and last (z, speed) of the downcast in water, the range of its speeds, and a warning.
CASTS = {
    "025485_2019-04-11_18-25-00.csv": (0.09, 1451.27, 9.28, 1457.51, 1451, 1458, "-,sound_speed,z"),
    "030454_2018-04-14_00-22-07.csv": (-0.49, 1531.1, 9.56, 1530.09, 1529, 1532, "9 without"),
    "1707011256.TOB": (0.93, 1477.17, 17.25, 1478.18, 1477, 1479, ""),
    "2016_223_005846.cnv": (0.205, 1494.19, 172.66, 1475.01, 1474, 1495, "out of the water"),
    "20190819_SV_1549_D.vel": (0, 1504.92, 54.2, 1510.04, 1504, 1511, "as z,sound_speed"),
    "7-30cast2.csv": (0.9, 1504.3, 24.4, 1497.4, 1497, 1505, "-,-,sound_speed,z,-,-"),
    "C3_00011.EDF": (0.96, 1543.8, 1543.56, 1505.22, 1486, 1545, "salinity above 42"),
    "FILE16.000": (0.02, 1464.36, 38.74, 1478.22, 1463, 1479, "slipped"),
    "FILE2.000": (0.14, 1424.82, 5.88, 1418.1, 1418, 1425, "14 without"),
    "MVP_2017-08-10_181256.s12": (2.17, 1514.31, 99.86, 1479.98, 1475, 1515, "before line 98"),
    "XBT_Fast_Deep_20170711213353.edf": (1.28, 1525.98, 1000.17, 1475.12, 1474, 1526, "2 without"),
    "_V000007.TXT": (0.03, 1478.11, 44.57, 1430.44, 1429, 1479, "z in dBar"),
    "_V000056.TXT": (0.12, 1522.57, 40.6, 1511.23, 1511, 1523, "6 without"),
    "_assvr16170.v14": (1.48, 1531.04, 15.32, 1539.66, 1530, 1540, "as z,sound_speed"),
    "_mvp_2017-07-23_150833.m1": (5.37, 1512.73, 94.14, 1492.95, 1492, 1513, "8 that sum up"),
    "assvt13246_d30.svp": (0.04, 1522.37, 12.77, 1519.22, 1518, 1523, "as z,sound_speed"),
}  # fmt: skip


@pytest.mark.parametrize("name", CASTS)
def test_casts_from_survey_instruments(shared, name):
    *ends, slowest, fastest, warning = CASTS[name]
    notes = []
    profile = read_profile(shared / "casts" / name, on_warning=notes.append)
    z, speed = profile.z, profile.sound_speed
    assert [z[0], speed[0], z[-1], speed[-1]] == pytest.approx(ends, abs=0.03)
    assert slowest < speed.min() < speed.max() < fastest
    assert warning in " ".join(notes)
    assert bool(warning) == bool(notes)


def test_a_cast_that_never_left_the_surface_is_refused(shared):
    with pytest.raises(FormatError, match="not a usable profile"):
        read_profile(shared / "profiles" / "SK287_CTD05.cnv")


@pytest.mark.parametrize(
    ("pattern", "options", "shape", "rate", "positions"),
    [
        ("acoular_airfoil/example_data.h5", {}, (25600, 56), 51200, None),
        ("acoular_b11a/*.h5", {}, (480, 8), 48000, (8, 2)),
        ("liang_mic56/*.h5", {}, (3 * 1024, 56), 51200, None),
        ("pybf_fieldii/*.hdf5", {}, (3 * 2313, 192), 20e6, (192,)),
        (
            "pybf_fieldii/*.hdf5",
            {"dataset": "data/rf_data/frame_1/shot_2"},
            (2313, 192),
            20e6,
            (192,),
        ),
        ("arim_fmc/contact*", {"transmit": 64}, (750, 64), 25e6, (64,)),
        ("arim_fmc/*mat7.mat", {}, (64 * 300, 64), 25e6, (64,)),
        ("arim_fmc/*mat73.mat", {}, (64 * 300, 64), 25e6, (64,)),
        ("infrapy_brp/*.SAC", {}, (120000, 4), 100, (4, 2)),
    ],
)
def test_recordings(shared, pattern, options, shape, rate, positions):
    with open_recording(sorted((shared / "public").glob(pattern)), **options) as recording:
        assert recording.read(0, recording.samples).shape == shape
        assert recording.sample_rate == rate
        assert getattr(recording.positions, "shape", None) == positions


@pytest.mark.parametrize("version", ["mat7", "mat73"])
def test_matlab_files_agree_with_scipy(shared, version):
    folder = shared / "public" / "arim_fmc"
    data = scipy.io.loadmat(folder / "exp_data.mat7.mat", simplify_cells=True)["exp_data"]
    expected = data["time_data"][:, (data["tx"] == 32) | (data["rx"] == 32)]
    with open_recording(folder / f"exp_data.{version}.mat", transmit=32) as recording:
        np.testing.assert_array_equal(recording.read(0, 300), expected)


def test_infrasound_stations(shared):
    with open_recording(sorted((shared / "public" / "infrapy_brp").glob("*.SAC"))) as recording:
        assert recording.read(0, 1).tolist() == [[4767, 6297, 18512, 7458]]
        assert np.datetime64(recording.start_ns, "ns") == np.datetime64("2012-04-09T18:00:00.0083")
        # The published offsets differ by up to 0.4 %, as a sphere does from the ellipsoid.
        expected = [[-66.5, -44.6], [-32.4, 77.9], [88.1, -22.2], [10.8, -11.1]]
        assert recording.positions == pytest.approx(np.array(expected), abs=0.4)


@pytest.mark.parametrize(
    ("name", "count", "reach"),
    [
        ("acoular_airfoil/array_56.xml", 56, 0.641),
        ("liang_mic56/56_spiral_array.mat", 56, 0.5),
    ],
)
def test_positions(shared, name, count, reach):
    positions = read_positions(shared / "public" / name)
    assert positions.shape == (count, 2)
    assert abs(positions).max() == pytest.approx(reach, abs=0.02)
