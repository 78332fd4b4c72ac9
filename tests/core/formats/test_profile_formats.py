"""Profiles from instruments and models."""

import numpy as np
import pytest

from stratapam import FormatError, StratapamWarning
from stratapam.formats import parse_profile, read_profile
from tests.support.files import AIR, SPEED, WATER, Z, argo, seabird

pytestmark = pytest.mark.filterwarnings("error")


def mackenzie(temperature, salinity, depth):
    """The nine-term equation of 1981, which owes nothing to TEOS-10."""
    t, s, d = temperature, salinity - 35, depth
    return (
        1448.96 + 4.591 * t - 5.304e-2 * t**2 + 2.374e-4 * t**3 + 1.340 * s + 1.630e-2 * d
        + 1.675e-7 * d**2 - 1.025e-2 * t * s - 7.139e-13 * t * d**3
    )  # fmt: skip


@pytest.mark.parametrize("name", WATER)
def test_water_formats_are_known_by_content(name, tmp_path):
    (path := tmp_path / "misleading.wav").write_bytes(WATER[name])
    profile = read_profile(path)
    assert (profile.z.tolist(), profile.sound_speed.tolist()) == (Z, SPEED)


@pytest.mark.parametrize("name", AIR)
def test_air_formats(name):
    profile = parse_profile(AIR[name])
    assert profile.z.tolist() == [0, 5000]
    assert profile.sound_speed == pytest.approx([340.29, 322.09], abs=0.02)


DERIVED = {
    "salinity": (seabird(["prDM", "t090C", "sal00"], [(5, 20, 36), (1000, 10, 35)]), {}),
    "conductivity": (
        seabird(["prdM", "t068C", "c0S/m"], [(5, 20, 4.9), (1000, 10.0024, 3.8529)]),
        {},
    ),
    "argo": (argo("D"), {}),
    "second cast": (argo("RA"), {"cast": "2"}),
    "table": (b"p (kPa),T (K),Salinity\n50,293,36\n10000,283.15,35\n", {"latitude": 30}),
    "given salinity": (b"depth,temp (degF)\n5,68\n990.8,50\n", {"salinity": 35}),
}


@pytest.mark.parametrize("name", DERIVED)
def test_speed_and_depth_are_derived(name):
    data, options = DERIVED[name]
    profile = parse_profile(data, **options)
    assert profile.z[1] == pytest.approx(990.8, abs=0.05)  # 1000 dbar at 30°
    assert profile.sound_speed[1] == pytest.approx(mackenzie(10, 35, 990.8), abs=0.2)


def test_an_unknown_latitude_is_reported():
    with pytest.warns(StratapamWarning, match="option latitude"):
        parse_profile(seabird(["prDM", "svCM"], [(5, 1500), (9, 1501)], header=""))


def test_argo_uses_real_time_values_and_quality_flags():
    assert parse_profile(argo("R")).z[1] == pytest.approx(991.8, abs=0.05)
    with pytest.warns(StratapamWarning, match="1 of 3 levels"):
        assert len(parse_profile(argo("D", flags="142")).z) == 2


def test_seabird_flags_repeats_and_touching_columns():
    table = [(1, 1500, 0), (1, 1502, 0), (2, -9.99e-29, 0), (3, 1400, -9.99e-29), (4, 1503, 0)]
    data = seabird(["depSM", "svCM", "flag"], table).replace(b"       1503", b"1503.000000")
    with pytest.warns(StratapamWarning, match="2 of 5 levels"):
        profile = parse_profile(data)
    assert (profile.z.tolist(), profile.sound_speed.tolist()) == ([1, 4], [1501, 1503])


def test_a_frozen_probe_is_reported():
    with pytest.warns(StratapamWarning, match="z = 60 to 60 m.*freezing"):
        parse_profile(WATER["sippican"].replace(b"60.0\t12.0", b"60.0\t-2.53"))


def test_feet_in_a_sippican_file():
    profile = parse_profile(WATER["sippican"].replace(b"Depth (m)", b"Depth (ft)"))
    assert profile.z == pytest.approx(np.multiply(Z, 0.3048))


def test_one_of_several_casts_must_be_chosen():
    data = WATER["caris"] + b"Section 2020-037 00:00:00 1:0:0 2:0:0\n1 1480\n2 1481\n"
    with pytest.raises(FormatError, match=r"2 casts.*option cast"):
        parse_profile(data)
    assert parse_profile(data, cast=1).z.tolist() == Z
    assert parse_profile(data, cast=2).z.tolist() == [1, 2]


def test_bellhop_layers_and_slashes():
    data = b"'t'\n50\n2\n'CAW'\n0 340 /\n0 0 20\n0, 1500 /\n20 /\n0 0 30\n20 1600 /\n30 1650 /\n"
    profile = parse_profile(data)
    assert profile.z.tolist() == [0, 20, 20, 30]
    assert profile.sound_speed.tolist() == [1500, 1500, 1600, 1650]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (WATER["bellhop"].replace(b"'CVW'", b"'QVW'"), r"separate \.ssp"),
        (WATER["bellhop"].replace(b"0.0 60.0", b"0.0 70.0"), "down to 70"),
        (WATER["seabird"].replace(b"ascii", b"binary"), "binary"),
        (WATER["seabird"][:-8].replace(b"\n*END*", b""), r"no \*END\*"),
        (WATER["kongsberg"] + b"70\n", "line 6 ends before"),
        (AIR["wyoming"].replace(b"  540.0   5000", b"540.0 5000"), "out of step"),
        (AIR["ncpaprop"].replace(b"Z, km", b"Z, mi"), "'mi'"),
        (AIR["infraga"].replace(b"1013.25", b"101325"), "option columns"),
        (b"\x89HDF\r\n\x1a\n", "nccopy"),
    ],
    ids=range(9),
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(FormatError, match=message):
        parse_profile(data)
