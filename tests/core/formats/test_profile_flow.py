"""Wind and current from profile files: only when asked, and going the right way."""

import json

import numpy as np
import pytest

import stratapam as sp
from stratapam.formats import parse_profile

KNOT = 1852 / 3600


def read(text, **options):
    notes = []
    return parse_profile(text.encode(), on_warning=notes.append, **options), notes


def table(headings, cells, first="height (m),temperature (C)", value=15):
    return f"{first},{headings}\n0,{value},{cells}\n100,{value},{cells}\n"


SEA = {"first": "depth (m),sound speed (m/s)", "value": 1500}


@pytest.mark.parametrize(
    ("text", "expected", "warned"),
    [
        (table("Wind speed (m/s),Wind direction (°)", "10,270"), (10, 0), None),
        (table("wind_dir_deg,wind_speed_knots", "0,10"), (0, -10 * KNOT), None),
        (table("WSPD [km/h],WDIR [degT]", "36,90"), (-10, 0), None),
        (table("wind speed (kts),wind direction", "0,"), (0, 0), None),
        (table("speed (mph),direction", "10,180"), (0, 4.4704), "whence a wind blows"),
        (table("u,v (m/s)", "3,-4"), (3, -4), "'u' has no unit"),
        (table("current speed (cm/s),current direction", "50,270", **SEA), (-0.5, 0), None),
        (table("speed (m/s),direction (deg)", "1,180", **SEA), (0, -1), "whither a current"),
        (table("speed (m/s),direction from", "1,180", **SEA), (0, 1), None),
    ],
)
def test_a_wind_comes_from_its_direction_and_a_current_goes_to_it(text, expected, warned):
    profile, notes = read(text, flow=True)
    np.testing.assert_allclose(profile.flow, [expected] * 2, atol=1e-12)
    assert [warned in note for note in notes] == [True] * bool(warned)


def test_the_heading_turns_the_compass_and_not_the_arrays_own_axes():
    westerly, own = table("u (m/s),v (m/s)", "10,0"), table("flow_x (m/s),flow_y (m/s)", "10,0")
    # With +y to the east, +x is to the south.
    assert read(westerly, flow="true", heading_deg="90")[0].flow[0].tolist() == [0, 10]
    northerly = table("u (m/s),v (m/s)", "0,-10")
    assert read(northerly, flow=True, heading_deg=90)[0].flow[0].tolist() == [10, 0]
    assert read(own, flow=True, heading_deg=90)[0].flow[0].tolist() == [10, 0]
    assert read(westerly, heading_deg=90)[0].flow is None


def test_gaps_are_filled_and_steps_kept_in_rows_of_either_order():
    rows = ["0,340,0,0", "10,340,-9999,", "20,340,4,2", "20,340,8,2", "30,340,8,2"]
    for ordered in (rows, rows[::-1]):
        profile, (note,) = read("\n".join(["z,c,u (m/s),v (m/s)", *ordered]), flow=True)
        assert profile.flow.tolist() == [[0, 0], [2, 1], [4, 2], [8, 2], [8, 2]]
        assert "1 of 5 levels have no wind or current, first at z = 10 m" in note


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("wind speed (m/s),gust", "3,4"), "found no wind or current"),
        (table("wind speed (m/s),wind direction", "3,990"), "degrees from 0 to 360"),
        (table("wind speed (m/s),wind direction", "-3,90"), "give 0 or more"),
        (table("wind speed (Bft),wind direction", "3,90"), "unit 'Bft'"),
        (table("wind speed (m/s),wind direction (rad)", "3,1"), "degrees from true north"),
        (table("wind speed (m/s),wind direction (deg magnetic)", "3,1"), "true north"),
        (table("u (m/s),v (m/s)", "400,0"), "below Mach 1"),
        *(
            (
                json.dumps({"z": [0, 1], "sound_speed": [340, 340], "flow": flow}),
                "JSON needs 'flow'",
            )
            for flow in (3, [], [1], [[1, 2]] * 3, [1, "2"], [[1, 2], 3], [np.nan, 0], {"x": 1})
        ),
    ],
)
def test_a_flow_that_is_unclear_is_refused(text, cause):
    with pytest.raises(sp.InputError, match=cause):
        read(text, flow=True)


IGRA = "#USM00072632 2016 01 01 12 1100    3 ncdc-gts ncdc-gts  426989  -834714\n" + "".join(
    f"20 -9999  -9999 {z:5d} {t:5d} -9999 -9999 {direction:5d} {speed:5d}\n"
    for z, t, direction, speed in [(0, 150, 270, 50), (50, -9999, 0, 100), (100, 140, 90, 25)]
)
WYOMING = "".join(
    "".join(f"{cell:>7}" for cell in row) + "\n"
    for row in [
        ("PRES", "HGHT", "TEMP", "DWPT", "DRCT", "SPED"),
        (1000, 0, 15, 5, 270, 5),
        (995, 50, "", "", 0, 10),
        (990, 100, 14, 5, 90, 2.5),
    ]
)
WINDS = [(0, 5, 0), (0.05, 0, -10), (0.1, -2.5, 0)]
INFRAGA = "".join(f"{z} 288.15 {u} {v} 0.001225 1013.25\n" for z, u, v in WINDS)
NCPA = "#% 1, Z, km\n#% 2, V, m/s\n#% 3, U, m/s\n#% 4, C0, m/s\n" + "".join(
    f"{z} {v} {u} 340\n" for z, u, v in WINDS
)


@pytest.mark.parametrize("text", [IGRA, WYOMING, INFRAGA, NCPA], ids=range(4))
def test_atmospheric_formats_give_their_wind_when_asked(text):
    (still, _), (moving, notes) = read(text), read(text, flow=True)
    assert (still.flow, notes) == (None, [])
    np.testing.assert_allclose(moving.flow, np.array(WINDS)[:, 1:], atol=1e-12)
    np.testing.assert_allclose(moving.sound_speed, still.at([0, 50, 100]), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "z", "expected"),
    [
        ("G2S_example.met", 200, (-0.37106, 0.14152)),
        ("NCPA_canonical_profile_trimmed.dat", 100, (4.89754e-4, 0)),
        ("94975.2013070200.txt", 27, (7 * KNOT, -(147**0.5) * KNOT)),
        ("uwyo-sounding.dat", 329, (108**0.5 * KNOT, 6 * KNOT)),
    ],
)
def test_real_files(shared, name, z, expected):
    profile = sp.read_profile(shared / "profiles" / name, flow=True, on_warning=lambda _: None)
    assert profile.flow_at(z) == pytest.approx(expected)
