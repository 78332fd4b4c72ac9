"""Tables as people save them give the same profile as a clean one, or say what is unclear."""

import pytest

from stratapam import FormatError, InputError, StratapamWarning
from stratapam.formats import decode_text, parse_profile, read_profile
from tests.support.files import LEVELS, SPEED, Z, rows, workbook

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "z,sound_speed\n" + rows("{z},{c}")
MILLIMETRES = [(z * 1000, c) for z, c in LEVELS]


def read(text, **options):
    notes = []
    data = text.encode() if isinstance(text, str) else text
    profile = parse_profile(data, on_warning=notes.append, **options)
    return profile.z.tolist(), profile.sound_speed.tolist(), " ".join(notes)


SAME = {
    "semicolons and decimal commas": "Depth;Sound speed\n" + rows("{z};{c}").replace(".", ","),
    "tabs and decimal commas": "z\tc\n" + rows("{z}\t{c}").replace(".", ","),
    "spaces and decimal commas": "z c\n" + rows("{z} {c}").replace(".", ","),
    "quoted decimal commas": "z,c\n" + rows('"{z}"|"{c}"').replace(".", ",").replace("|", ","),
    "thousands": "z,c\n" + rows('{z},"{c:,}"'),
    "spaced thousands": "z\tc\n" + rows("{z}\t{c:,}").replace(",", "\u202f"),
    "aligned": "Depth (m)   Sound speed (m/s)\n" + rows("{z:8}  {c:12}"),
    "markdown": "```\n| z | c |\n|---|---|\n" + rows("| {z} | {c} |") + "```\n",
    "savetxt": "# z sound_speed\n" + rows("{z:.18e} {c:.18e}"),
    "capitals": "DEPTH [M],SPEED OF SOUND [M/S]\n" + rows("{z},{c}"),
    "other order": "SoundSpeed,Depth\n" + rows("{c},{z}"),
    "titles": "sep=,\nCruise 12,2024,7\n\nDepth and speed,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", ",\n,,\n\n"),
    "remarks": CLEAN.replace("10.0", "# depth, speed\n10.0"),
    "other columns": ",speed,depth error,depth,sound speed,note\n" + rows("1,3,1,{z},{c},a b"),
    "wrapped heading": '"Depth\n(mm)",c\n' + rows("{z},{c}", MILLIMETRES),
    "unit after the name": "depth_mm,c_m_s\n" + rows("{z},{c}", MILLIMETRES),
    "row of units": "z,c\nmm,m/s\n" + rows("{z},{c}", MILLIMETRES),
    "units in cells": "z,c\n" + rows("{z} mm,{c} m/s", MILLIMETRES),
    "upcast": "z,c\n" + rows("{z},{c}", LEVELS[::-1]),
    "page break": CLEAN.replace("25.5", "z,sound_speed\n25.5"),
    "repeated row": CLEAN + "60.0,1492.75\n",
    "old Mac": CLEAN.replace("\n", "\r"),
    "DOS": CLEAN.replace("\n", "\r\n") + "\x1a",
    "second sheet": workbook(
        notes=[["hello"]], cast=[[None, "c", "z"], *[(None, c, z) for z, c in LEVELS]]
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_table(name):
    assert read(SAME[name]) == (Z, SPEED, "")


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(encoding):
    text = "Café\nz (µm),c\n" + rows("{z}e6,{c}")
    assert read(text.encode(encoding)) == (pytest.approx(Z), SPEED, "")


def test_decoding_says_when_it_guesses():
    assert decode_text("a = 'é'\r\n".encode("utf-16")) == "a = 'é'\n"
    with pytest.warns(StratapamWarning, match="line 2 is not UTF-8"):
        assert decode_text("\né".encode("cp1252")) == "\né"


@pytest.mark.parametrize("direction", [1, -1])
def test_a_repeated_z_is_a_step(direction):
    layers = [(0, 1480), (0.01, 1480), (0.01, 2800), (0.02, 2800), (0.02, 1540), (0.1, 1540)]
    z, speed, notes = read("z,c\n" + rows("{z},{c}", layers[::direction]))
    assert (list(zip(z, speed, strict=True)), notes) == (layers, "")


UNCLEAR = [
    ("z;c\n0;1,500\n5;1,510\n", "line 2.*option decimal", {"decimal": "."}),
    ("z;c\n0;1.500\n5;1.510\n", "option decimal", {"decimal": ","}),
    ("a,b\n0,1500\n5,1510\n", "option columns", {"columns": "z,sound_speed"}),
    ("Tiefe (mm);v\n0;1500\n5000;1510\n", "option columns", {"columns": "z,sound_speed"}),
    ("tiefe_mm;v\n0;1500\n5000;1510\n", "option columns", {"columns": ["z", "c"]}),
    ("a,b,c\n0,7,1500\n5,7,1510\n", "option columns", {"columns": "z,-,sound_speed"}),
    ("0,7,1500\n5,0,1510\n", "option columns", {"columns": "z,-,c"}),
    ("z,sv,sos\n0,1500,1\n5,1510,1\n", "each be.*option columns", {"columns": "z,c,-"}),
    ("z (Meter tief),c\n0,1500\n5,1510\n", "option z_unit", {"z_unit": "m"}),
    ("z,c\n0,1.5\n5,1.51\n", "option speed_unit.*'km/s'", {"speed_unit": "km/s"}),
    ("z,c\n0,1500\n-5,1510\n", "option z_sign", {"z_sign": -1}),
    (
        workbook(a=[["z", "c"], [0, 1]], b=[["z", "c"], [0, 1500], [5, 1510]]),
        "'a', 'b'.*option sheet",
        {"sheet": "b"},
    ),
]


@pytest.mark.parametrize(("text", "message", "options"), UNCLEAR, ids=range(len(UNCLEAR)))
def test_the_option_that_is_named_settles_it(text, message, options):
    with pytest.raises(FormatError, match=message):
        read(text)
    assert read(text, **options) == ([0, 5], [1500, 1510], "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("z,c\n", "no rows"),
        ("z,c\n0,1500\n5,15O0\n9,1500\n", "line 3.*15O0"),
        ("z,c\n0,1500\n5,15O0\n", "line 3.*15O0"),
        ("z,c\n0,5,1500,2\n", "line 2 has 4 cells"),
        ("z;c\n0,5;1500.25\n", "same decimal mark"),
        ("z t c\n0 10 1500\n5 1510\n", "line 3 has 2 cells"),
        ("300,1500\n900,1510\n", "which column is the speed"),
        ("z,temperature (C)\n0,10\n5,9\n", "option salinity"),
        ('{"z": [0, 1], "sound_speed": [1500]}', "differ in length"),
        ('{"z": [0, 1], "sound_speed": [1500, NaN]}', "finite numbers"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (rows("{c} {z}"), "read as sound_speed,z"),
        (CLEAN + "70,NaN\n80,-9999\n90,\n", "3 of 7 levels.*line 6"),
        (CLEAN + "Mean,1495\n", "end before line 6"),
        ("Depths in mm\n" + CLEAN, "mentions 'mm'.*z_unit"),
        (CLEAN + "30,1491\n5,1499\n", "kept the downcast, 4 of 6"),
        (CLEAN.replace("0.0,1500.5", "2,1400\n8,1400\n0.0,1500.5"), "kept the downcast"),
        (CLEAN.replace("60.0", "24,1400\n60.0"), "kept the downcast, 4 of 5"),
    ],
)
def test_what_was_assumed_or_left_out_is_reported(text, note):
    with pytest.warns(StratapamWarning, match=note):
        profile = parse_profile(text.encode())
    assert (profile.z.tolist(), profile.sound_speed.tolist()) == (Z, SPEED)


def test_shuffled_rows_are_sorted_only_on_request():
    text = "z,c\n" + rows("{z},{c}", [LEVELS[n] for n in (0, 2, 1, 3)])
    with pytest.raises(FormatError, match="option order"):
        read(text)
    assert read(text, order="sort") == (Z, SPEED, "")


def test_the_upcast_can_be_chosen():
    assert read(CLEAN + "30,1491\n5,1499\n", order="up")[:2] == ([5, 30, 60], [1499, 1491, 1492.75])


@pytest.mark.parametrize(("typo", "reason"), [(15000, "outside"), (1050, "both neighbours")])
def test_implausible_levels_that_are_kept_bring_a_warning(typo, reason):
    levels = enumerate([1500, 1500, typo, 1500, 1500])
    _, speed, notes = read("z,c\n" + rows("{z},{c}", levels), spikes="keep")
    assert speed[2] == typo
    assert reason in notes
    assert "z = 2 " in notes


def test_mistakes_in_options_and_paths(tmp_path):
    with pytest.raises(InputError, match="did you mean latitude"):
        read(CLEAN, lattitude=3)
    with pytest.raises(InputError, match="latitude: got '100'"):
        read(CLEAN, latitude="100")
    with pytest.raises(InputError, match="but the file says 'mm'"):
        read(SAME["row of units"], z_unit="m")
    with pytest.raises(InputError, match=r"absent\.csv: cannot be opened"):
        read_profile(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_profile(tmp_path)
