"""The configuration: what it accepts, and what it says when it does not."""

import os

import numpy as np
import pytest

import stratapam as sp
from stratapam_service.config import ConfigError, load_config, parse_config
from tests.support.streams import stream_config, table

TEXT = """\
# Température: 37 °C
[http]
host = "127.0.0.1"
port = 8000

[streams.probe]
connect = "tcp://127.0.0.1:5555"
sample_rate = "20 MHz"
array = { elements = 500, pitch = "200 µm" }
medium = { profile = "profile.csv" }
window = { samples = 2560, hop = 1280 }
map = { x = ["-30 mm", 0.03], z = [0.002, "10 cm"], method = "matched" }
bands.main = { frequency = "1 MHz", bins = 3 }
bands.wide = { low = 2e6, high = "3000 kHz" }
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("STRATAPAM_")]:
        monkeypatch.delenv(name)

    def load(data=TEXT, **environ):
        for name, value in environ.items():
            monkeypatch.setenv(f"STRATAPAM_{name}", value)
        (tmp_path / "a.toml").write_bytes(data.encode() if isinstance(data, str) else data)
        return load_config(tmp_path / "a.toml")

    return load


def test_units_become_si_and_paths_follow_the_file(load, tmp_path):
    probe = load().streams["probe"]
    assert (probe.sample_rate, probe.window_for(20e6)) == (20e6, (2560, 1280))
    assert np.diff(probe.array.build().x) == pytest.approx(2e-4)
    assert (*probe.map.x, *probe.map.z) == pytest.approx((-0.03, 0.03, 0.002, 0.1))
    assert probe.bands["wide"].build() == sp.Band(low=2e6, high=3e6)
    assert probe.medium.profile == tmp_path / "profile.csv"
    assert probe.topic_for("probe") == "probe"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" = ", "\xa0=\xa0"),
        TEXT.replace("2560", "2560.0"),
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_however_it_was_saved(load, data):
    assert load(data) == load()


def test_a_name_in_an_unknown_code_page_is_not_guessed(load):
    with pytest.raises(ConfigError, match=r"line 10 .* UTF-8"):
        load(TEXT.replace("profile.csv", "données.csv").encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("port =", "prot =", r"http\.prot: unknown key; did you mean 'port'\?$"),
        ("medium =", "Medium =", r"probe\.Medium: unknown key; did you mean 'medium'\?$"),
        ("pitch", "pich", r"array\.pich: unknown key; did you mean 'pitch'"),
        ("bins", "bin", r"bands\.main\.bin: unknown key; did you mean 'bins'"),
        ("sample_rate", "rate", "did you mean 'sample_rate'"),
        ("[streams.probe]", "[stream.probe]", r"did you mean 'streams'\?$"),
        ("sample_rate", "sound_speed", r"belongs at streams\.NAME\.medium\.sound_speed"),
        ("port =", "zzz =", "the keys here are host, port"),
        ('"200 µm"', '"200 kHz"', r"array\.pitch: .*kHz"),
        ('"200 µm"', "true", r"array\.pitch: got True"),
        ('"200 µm"', "200 µm", "line 9.*unit in quotes"),
        ("0.002", "nan", r"map\.z\[0\]"),
        ("0.002", "0.2", r"map: z: .*first <= last"),
        ('0.002, "10 cm"', "0.002", r"map\.z\[1\]: missing"),
        ("elements = 500", "elements = -5", r"array\.elements: got -5"),
        ("elements = 500, ", "", "elements and pitch, or positions"),
        ('"matched"', '"mached"', r"map\.method: got 'mached'.*'matched'"),
        ('"matched"', "matched", "put text in quotes"),
        ('"matched"', "\u201cmatched\u201d", "straight quotes"),
        ("profile.csv", r"C:\data\cast.csv", "forward slashes"),
        ('"20 MHz"', "20,5", "decimals with a point"),
        ("tcp://127.0.0.1:5555", "127.0.0.1:5555", "tcp://HOST:PORT"),
        ("5555", "99999", "tcp://HOST:PORT"),
        ('sample_rate = "20 MHz"', 'bind = "tcp://*:1"', "connect or bind, not both"),
        ('sample_rate = "20 MHz"', 'raw = { dtype = "<f4" }', "raw needs sample_rate"),
        ("window =", 'raw = { dtype = "float" }\nwindow =', "raw: dtype: got 'float'"),
        ('{ profile = "profile.csv" }', "{}", "exactly one of sound_speed, profile, field"),
        ('{ profile = "profile.csv" }', '"profile.csv"', "medium: .*give a table"),
        ("samples = 2560, ", "", "hop needs samples"),
        ("low = 2e6", "low = 4e6", r"bands\.wide: low, high"),
        ("[streams.probe]", '[streams."a/b"]', "without a slash"),
        ("bands.main", '"bands"."a\\nb"', "printable"),
        ("window =", 'regions.r = { x = [0, 1], z = [0, 1], band = "no" }\nwindow =', "r.band"),
    ],
)
def test_a_mistake_is_one_line_that_names_its_key_and_remedy(load, old, new, message):
    with pytest.raises(ConfigError, match=message) as caught:
        load(TEXT.replace(old, new))
    assert "a.toml: " in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("data", [b"", b"\xff" * 99, b"a = " + b"[" * 9999, b"#" * 2**21], ids=len)
def test_what_is_no_config_is_refused(load, data):
    with pytest.raises(ConfigError):
        load(data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.toml: No such file"):
        load_config(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    "line",
    [
        'read_token = "s3cret"',
        "read_token = s3cret",
        'read_token = ["s3cret"]',
        'read_tokn = "s3cret"',
    ],
)
def test_an_error_never_shows_a_token(load, line):
    with pytest.raises(ConfigError) as caught:
        load(TEXT.replace("port = 8000", line))
    assert "s3cret" not in str(caught.value)


def test_the_environment_overrides_the_file(load):
    config = load(
        TEXT.replace("streams.probe", "streams.Left-probe"),
        HTTP__PORT="9000",
        HTTP__READ_TOKEN="1234567890123456",
        STREAMS__LEFT_PROBE__CONNECT="",
        STREAMS__LEFT_PROBE__BIND="tcp://127.0.0.1:7000",
        STREAMS__LEFT_PROBE__MAP__Z='["1 mm", 0.5]',
        LIMITS__FRAME="2 MB",
        PORT="tcp://10.0.0.1:80",
    )
    probe = config.streams["Left-probe"]
    assert (config.http.port, config.limits.frame) == (9000, 2_000_000)
    assert config.http.read_token.get_secret_value() == "1234567890123456"
    assert (probe.connect, probe.bind, probe.map.z) == (None, "tcp://127.0.0.1:7000", (0.001, 0.5))


@pytest.mark.parametrize("name", ["HTTP__PORT", "HTTP__PROT", "HTTP__PORT__X", "HTP__PORT"])
def test_a_bad_variable_is_named(load, name):
    with pytest.raises(ConfigError, match=f"STRATAPAM_{name}"):
        load(**{name: "many"})


def test_every_form_of_array(tmp_path):
    def positions(**array):
        config = parse_config({"streams": {"a": table(array=array)}}, tmp_path)
        return config.streams["a"].array.build().positions.tolist()

    (tmp_path / "array.csv").write_text("x (mm)\n-1\n0\n4\n")
    assert positions(positions="array.csv") == positions(positions=["-1 mm", 0, 0.004])
    assert positions(elements=[2, 2], pitch=2) == [[-1, -1], [1, -1], [-1, 1], [1, 1]]
    assert positions(positions=[[0, 1], ["2 m", 3]]) == [[0, 1], [2, 3]]


def test_reader_options_are_keys_beside_the_file(tmp_path):
    (tmp_path / "c.csv").write_text("0,340\n1.5,335\n")
    (tmp_path / "x.csv").write_text("x\n0\n25\n")
    medium = {"profile": str(tmp_path / "c.csv"), "columns": ["z", "sound_speed"], "z_unit": "km"}
    config = stream_config(
        medium=medium, array={"positions": str(tmp_path / "x.csv"), "unit": "cm"}
    )
    assert config.medium.build() == sp.Profile([0, 1500], [340, 335])
    assert config.array.build().x.tolist() == [0, 0.25]
    with pytest.raises(ConfigError, match="unit is an option for reading a positions file"):
        stream_config(array={"positions": [0, 25], "unit": "cm"})


def test_wiring_reaches_the_array():
    wiring = {"channels": [2, 0, 1], "gain": [1, 2, 3], "delay": [0, "2 us", 0], "masked": [1]}
    array = stream_config(array={"elements": 3, "pitch": 1, **wiring}).array.build()
    assert (array.channels.tolist(), array.gain.tolist()) == ([2, 0, 1], [1, 2, 3])
    assert (array.delay[1], array.masked) == (pytest.approx(2e-6), (1,))


@pytest.mark.parametrize(
    ("place", "direction", "speed_at_10_m"),
    [
        ({}, "down", 1410),
        ({"array_at": 30}, "down", 1440),
        ({"array_at": 30, "looking": "up"}, "up", 1420),
        ({"array_at": 30, "axis": "height"}, "up", 1440),
        ({"array_at": 30, "axis": "height", "looking": "down"}, "down", 1420),
    ],
)
def test_the_array_sees_a_profile_or_field_from_its_place(place, direction, speed_at_10_m):
    medium = stream_config(medium={"sound_speed": 1, **place}).medium
    profile = sp.Profile([0, 100], [1400, 1500])
    field = sp.SpeedField([0, 1], [0, 100], [[1400, 1400], [1500, 1500]])
    assert medium.direction == direction
    assert medium.seen_by_array(profile).at(10) == pytest.approx(speed_at_10_m)
    assert medium.seen_by_array(field).mean_profile().at(10) == pytest.approx(speed_at_10_m)


def test_a_raw_stream_cannot_share_a_bound_address():
    bind = "tcp://127.0.0.1:5555"
    streams = {"a": table(bind=bind), "b": table(bind=bind, raw={"dtype": "<f4"}, sample_rate=1)}
    with pytest.raises(ConfigError, match="an address of its own"):
        parse_config({"streams": streams})
