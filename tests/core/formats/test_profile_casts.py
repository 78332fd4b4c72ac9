"""Casts as instruments leave them: headers, unnamed columns and bad rows, and advice that works."""

import re

import numpy as np
import pytest

import stratapam as sp
from stratapam.formats import parse_profile
from tests.support.casts import CASTS, DEPTH, DOWN, SPEED, UP, lines
from tests.support.files import AIR, WATER, seabird

pytestmark = pytest.mark.filterwarnings("error")


def read(text, **options):
    notes = []
    data = text.encode() if isinstance(text, str) else text
    return parse_profile(data, on_warning=notes.append, **options), " ".join(notes)


def assert_is_the_cast(profile, without=()):
    assert profile.z == pytest.approx(np.delete(DEPTH, without), abs=0.02)
    assert profile.sound_speed == pytest.approx(np.delete(SPEED, without))


@pytest.mark.parametrize("name", CASTS)
def test_each_instrument_gives_the_downcast_in_water(name):
    assert_is_the_cast(read(CASTS[name])[0])


@pytest.mark.parametrize("name", CASTS)
def test_the_columns_that_a_warning_gives_can_be_confirmed(name):
    chosen = re.search(r"read as (.*) with z in", read(CASTS[name])[1])
    assert bool(chosen) == (list(CASTS).index(name) < 7)
    if chosen:
        profile, notes = read(CASTS[name], columns=chosen[1])
        assert_is_the_cast(profile)
        assert "no headings" not in notes


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("units after semicolons", "-,sound_speed,pressure,-,-"),
        ("headings behind semicolons", "-,pressure,-,sound_speed,-"),
        ("a summary first", "z,sound_speed"),
        ("spaces in the time", "-,-,z,sound_speed"),
        ("a long footer", "z,sound_speed,-"),
        ("a cell in the air", "z,sound_speed,conductivity (S/m)"),
    ],
)
def test_columns_can_be_named_below_any_header(name, columns):
    assert_is_the_cast(read(CASTS[name], columns=columns)[0])


def test_a_header_longer_than_its_table():
    header = "".join(f"Coefficient {n} of the depth = {n} 0.5 1.5\n" for n in range(5000))
    text = header + "Depth (ft)\tSV\n" + lines("{z}\t{c}")
    assert read(text)[0].z == pytest.approx(DEPTH * 0.3048)


BAD = {
    "zero": ("{z},0", "1 without a value"),
    "flag": ("{z},-99", "1 without a value"),
    "flag for a depth": ("-99,{c}", "1 without a value"),
    "air": ("{z},341.2", "1 too slow for water"),
    "spike": ("{z},1600", "1 with a spike in speed"),
    "lost point": ("{z},149012", "1 with a sound_speed outside"),
    "garbled": ("{z},14~0.1", "1 of 27 rows as unreadable|taken to end"),
}


@pytest.mark.parametrize("row", [0, 1, 13, 26])
@pytest.mark.parametrize("name", BAD)
@pytest.mark.parametrize("heading", ["depth,sound speed\n", "Cast 7\n\nSerial: 12\n"])
def test_a_bad_row_is_left_out_and_counted(heading, name, row):
    template, note = BAD[name]
    text = (
        lines("{z},{c}", DOWN[:row])
        + lines(template, [DOWN[row]])
        + lines("{z},{c}", DOWN[row + 1 :])
    )
    profile, notes = read(heading + text)
    assert_is_the_cast(profile, without=row)
    assert re.search(note, notes)
    assert f"line {row + 1 + heading.count(chr(10))}" in notes


@pytest.mark.parametrize("cell", ["inf", "#DIV/0!", "about 0.5"])
def test_a_damaged_first_row_is_not_taken_for_a_header(cell):
    profile, notes = read(f"{cell},1513,17\n" + lines("{z},{c},{t}"))
    assert_is_the_cast(profile)
    assert "1 of 28 rows as unreadable" in notes


@pytest.mark.parametrize("form", ["```json\n{}\n```\n", "// from the ship\n{}"])
def test_json_under_a_comment_is_not_taken_for_a_table(form):
    profile, _ = read(form.format('{"z": [0, 10.5, 99], "sound_speed": [1500, 1490, 1510]}'))
    assert list(profile.z) == [0, 10.5, 99]


def test_a_spike_in_depth_does_not_end_the_downcast():
    profile, notes = read("z,c\n" + lines("{z},{c}", [*DOWN[:9], (650, 1500, 0), *DOWN[9:], *UP]))
    assert_is_the_cast(profile)
    assert "1 with a spike in z" in notes


def test_bad_temperatures_do_not_refuse_a_derived_profile():
    table = [(z, {3: -242.2, 9: 30.0}.get(n, t), 35) for n, (z, _, t) in enumerate(DOWN)]
    profile, notes = read(seabird(["depSM", "t090C", "sal00"], table))
    assert profile.sound_speed == pytest.approx(np.delete(SPEED, [3, 9]), abs=2)
    assert "left out 2 of 27" in notes


@pytest.mark.parametrize(
    "levels",
    [
        [(0, 1540), (50, 1535), (1000, 1480), (2500, 1500), (5000, 1550)],  # a sound channel
        [(z, 1530 if z < 14 else 1480) for z in range(30)],  # a sharp thermocline
        [(z, 1500 + 0.016 * z) for z in [*range(30), 5000]],  # extended to the bottom
        [(z / 1000, 2800 if z == 9 else 1540) for z in range(30)],  # bone
        [(0, 340), (9, 340), *((z, 1500) for z in range(9, 40))],  # air over water
    ],
    ids=range(5),
)
def test_real_structure_is_no_spike(levels):
    profile, notes = read("z,c\n" + "".join(f"{z},{c}\n" for z, c in levels))
    assert list(zip(profile.z, profile.sound_speed, strict=True)) == levels
    assert "left out" not in notes


def test_a_river_over_the_sea_is_not_the_air():
    table = [(z, c, 0 if z < 4 else 30) for z, c, _ in DOWN]
    assert_is_the_cast(read(seabird(["depSM", "svCM", "sal00"], table))[0])


@pytest.mark.parametrize(
    ("template", "message", "columns"),
    [
        ("{z} {c} 1500.{n}", r"the speed \(2 or 3\)", "z,sound_speed,-"),
        ("{n}.5 {z} {c}", r"the depth \(1 or 2\)", "-,z,sound_speed"),
    ],
)
def test_columns_that_values_cannot_tell_apart_must_be_named(template, message, columns):
    text = "Serial: 12\n" + lines(template)
    with pytest.raises(sp.FormatError, match=message + ".*option columns"):
        read(text)
    assert_is_the_cast(read(text, columns=columns)[0])


def test_a_temperature_is_never_taken_for_the_depth():
    levels = [(100 + z, 1449.2 + 4.6 * t - 0.055 * t**2, t) for z, t in enumerate(range(25, 2, -1))]
    with pytest.raises(sp.FormatError, match="which column is the depth"):
        read(lines("{z} {t} {c:.2f}", levels))


def test_the_columns_that_a_refusal_proposes_work():
    text = "Zeit;Schall;Tiefe\n" + lines("10:{n};{c};{z}")
    with pytest.raises(sp.FormatError) as refusal:
        read(text)
    assert_is_the_cast(read(text, columns=re.search("such as '(.*)'", str(refusal.value))[1])[0])


@pytest.mark.parametrize(
    "text",
    [
        "z,c\n0,0\n5,0\n",
        "z,c (m/s)\n0,1.5\n5,1.5\n",
        seabird(["depSM", "svCM"], [(0, 1.5), (5, 1.5)]),
    ],
    ids=range(3),
)
def test_a_unit_is_suggested_only_where_it_would_be_taken(text):
    with pytest.raises(sp.FormatError) as refusal:
        read(text)
    assert "speed_unit" not in str(refusal.value)


SPIKED = "z,c\n" + lines("{z},{c}", [(z, 1600 if z == 20 else c, t) for z, c, t in DOWN])
# A file, the options that it has, what is then said, the options that follow the advice, and the
# last level that they give.
ADVICE = [
    (SPIKED, {}, "spikes='keep'", {"spikes": "keep"}, DOWN[-1][:2]),
    ("z,c\n" + lines("{z},{c}", DOWN + UP), {}, "option order", {"order": "up"}, DOWN[-1][:2]),
    ("z,c\n0,150000\n5,151000\n", {}, "speed_unit.*'cm/s'", {"speed_unit": "cm/s"}, (5, 1510)),
    ("z,c (Mach)\n0,1500\n5,1510\n", {}, "option speed_unit", {"speed_unit": "m/s"}, (5, 1510)),
    ("z,depth,c\n9,0,1500\n4,5,1510\n", {}, "option columns", {"columns": "-,z,c"}, (5, 1510)),
    ("a,b\n0,1500\n5,1510\n", {"columns": "z,-"}, "name one of", {"columns": "z,c"}, (5, 1510)),
    (
        "z a c\nft m/s\n0 1 1500\n10 1 1510\n",
        {},
        "each column and its unit",
        {"columns": "z (ft),-,c (m/s)"},
        (3.048, 1510),
    ),
    (
        "z,t (x),sal\n0,9,35\n1,10,35\n",
        {},
        "option columns",
        {"columns": "z,t (C),sal"},
        (1, 1489.8),
    ),
    ("z,t (C)\n0,9\n1,10\n", {}, "option salinity", {"salinity": 35}, (1, 1489.8)),
    ("p (dbar),c\n0,1500\n1000,1510\n", {}, "option latitude", {"latitude": 30}, (990.8, 1510)),
    ("Depths in mm\nz,c\n0,1500\n5,1510\n", {}, "option z_unit", {"z_unit": "mm"}, (0.005, 1510)),
    ("z,c\n0,1500\n5,1510\n", {"flow": True}, "flow to false", {"flow": False}, (5, 1510)),
    ("z,c\n0,1500\n5,1510\n", {"encoding": "x"}, "'cp1252'", {"encoding": "cp1252"}, (5, 1510)),
    (
        "z,c,u (x),v (x)\n0,340,1,1\n5,341,1,1\n",
        {"flow": True},
        "option columns",
        {"flow": True, "columns": "z,c,u (kn),v (kn)"},
        (5, 341),
    ),
    (
        "0 340 1 1 1.2e-3\n5 320 1 1 7e-4\n",
        {},
        "option columns",
        {"columns": "z,c,-,-,-"},
        (5, 320),
    ),
    (
        AIR["infraga"].replace(b"1013.25", b"101325"),
        {},
        "option columns",
        {"columns": "height (km),t (K),-,-,-,-"},
        (5000, 322.09),
    ),
    (
        WATER["sippican"].replace(b"h (m)", b"h (x)"),
        {},
        "option z_unit",
        {"z_unit": "m"},
        (60, 1492.75),
    ),
    (
        WATER["sippican"].replace(b"Frame", b"Depth (ft)"),
        {},
        "option columns",
        {"columns": "-,z,-,c"},
        (60, 1492.75),
    ),
    (
        WATER["castaway"].replace(b"Pressure (Decibar)", b"z"),
        {},
        "option columns",
        {"columns": "-,z,c,-"},
        (60, 1492.75),
    ),
    (WATER["caris"], {"z_unit": "m"}, "leave out z_unit", {}, (60, 1492.75)),
    (AIR["igra"] * 2, {}, "option cast", {"cast": 2}, (5000, 322.09)),
]


@pytest.mark.parametrize(
    ("text", "given", "advice", "then", "last"), ADVICE, ids=range(len(ADVICE))
)
def test_advice_works_when_followed(text, given, advice, then, last):
    try:
        said = read(text, **given)[1]
    except sp.InputError as error:
        said = str(error)
    assert re.search(advice, said)
    profile, notes = read(text, **then)
    assert not re.search(advice, notes)
    assert (profile.z[-1], profile.sound_speed[-1]) == pytest.approx(last, rel=1e-4)


def test_millimetres_taken_as_metres_are_noticed_on_mapping():
    def warnings(**options):
        profile, _ = read("z,c\n0,1480\n15,1480\n15,1570\n70,1570\n", **options)
        grid = sp.Grid(x=(-2e-3, 2e-3), z=(5e-3, 30e-3))
        array, band = sp.Array.linear(16, 0.3e-3), sp.Band(frequency=1e6)
        parts = {"array": array, "medium": profile, "grid": grid, "band": band}
        return sp.Mapper(**parts, sample_rate=8e6, samples=256).warnings

    with pytest.warns(sp.StratapamWarning, match="within its first step.*z_unit"):
        warnings()
    assert not warnings(z_unit="mm")
