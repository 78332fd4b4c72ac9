"""`stratapam init` and `stratapam check`."""

import json
import re
import subprocess
import sys
import tomllib
import warnings

import pytest
from click.testing import CliRunner

from stratapam_service.cli import main
from stratapam_service.cli.init import SCENES, template
from stratapam_service.config import load_config, parse_config
from stratapam_service.forecast import trial
from stratapam_service.pipeline import Processor
from stratapam_service.pipeline.mappers import WindowSpec

SMALL = """\
[streams.probe]
connect = "tcp://127.0.0.1:5555"
sample_rate = 8e6
array = { elements = 32, pitch = 0.6e-3 }
medium = { sound_speed = 1500 }
window = { samples = 256 }
map = { x = [-0.008, 0.008], z = [0.01, 0.04] }
bands.main = { frequency = 1e6 }
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(main, arguments, catch_exceptions=False)


@pytest.fixture
def check(run, tmp_path):
    def check(text, *options):
        (tmp_path / "a.toml").write_text(text)
        return run("check", "a.toml", *options)

    return check


@pytest.mark.parametrize("scene", SCENES)
def test_each_starting_config_passes_with_no_warning(run, scene):
    assert run("init", "--scene", scene).exit_code == 0
    result = run("check", "stratapam.toml")
    assert result.exit_code == 0
    of_a_grid = () if scene == "bearings" else ("grating lobes", "validity")
    for topic in "resolution", *of_a_grid, "memory", "map rate":
        assert topic in result.stdout
    assert re.search("warnings +none", result.stdout)


@pytest.mark.parametrize("scene", SCENES)
def test_every_commented_example_is_valid(scene):
    lines = template(scene).replace("# [results]\n# ", "[results]\n").split("\n")
    examples = [n for n, line in enumerate(lines) if re.match(r"# [\w.]+ = ", line)]
    assert len(examples) > 5
    for number in examples:
        key = lines[number].split()[1]
        changed = [line for line in lines[:number] if not line.startswith(f"{key} = ")]
        text = "\n".join([*changed, lines[number][2:], *lines[number + 1 :]])
        assert parse_config(tomllib.loads(text)).streams


def test_init_overwrites_only_when_told_to(run, tmp_path):
    (tmp_path / "stratapam.toml").write_text("mine")
    refused = run("init")
    assert (refused.exit_code, (tmp_path / "stratapam.toml").read_text()) == (2, "mine")
    assert "--force" in refused.stderr
    assert "--scene sea" in run("init", "sea").stderr
    assert run("init", "--scene", "sea", "--force").exit_code == 0
    assert list(load_config("stratapam.toml").streams) == ["hydrophones"]
    assert run("init", "-").stdout == template("ultrasound")


def test_the_resolution_is_what_diffraction_allows(check):
    report = json.loads(check(SMALL, "--json").stdout)["streams"]["probe"]
    farthest = report["bands"]["main"]["resolution"][-1]
    wavelength, f_number = 1.5e-3, 0.04 / (32 * 0.6e-3)
    assert farthest["width_x"] == pytest.approx(wavelength * f_number, rel=0.2)
    assert report["needed_rate"] == 8e6 / 256
    assert min(report["map_rate"], report["cloud_rate"], report["table_bytes"]) > 0


def test_the_trial_of_a_cloud_is_one_that_no_single_source_explains():
    config = parse_config(tomllib.loads(SMALL)).streams["probe"]
    processor, spec = Processor(config), WindowSpec(8e6, 256)
    mappers = processor.prepare(spec)
    explained = {}
    for count in (1, trial.CLOUD):
        block = trial.blocks(config, processor, spec, mappers, count)[0]
        with warnings.catch_warnings(action="ignore"):
            explained[count] = mappers["main"].map(block).sources
    (point,), cloud = explained.values()
    assert len(cloud) > 1 or cloud[0].coherence < 0.9 * point.coherence


def test_warnings_are_reported(check, tmp_path):
    (tmp_path / "c.csv").write_text("z,sound_speed\n0,1500\n0.02,1520\n")
    text = SMALL.replace("sound_speed = 1500", 'profile = "c.csv"').replace("0.6e-3", "1.5e-3")
    result = check(text)
    assert result.exit_code == 0
    assert re.search("warning .*ends at z = 0.02", result.stdout)
    assert re.search("grating lobes +beyond 29 degrees", result.stdout)


@pytest.mark.slow
def test_millimetres_given_as_metres_are_noticed(check):
    assert "lengths are in metres" in check(SMALL.replace("[0.01, 0.04]", "[10, 40]")).stdout


def test_an_open_address_with_no_token_is_noticed(check):
    assert "need a token" in check('http.host = "0.0.0.0"\n' + SMALL).stderr


def test_what_only_frames_can_tell_is_assumed_and_said_to_be(check):
    text = re.sub("(sample_rate|window) = .*\n", "", SMALL)
    assert "the rate is assumed" in check(text).stdout


def test_iq_is_checked_with_its_carrier(check):
    assert check(SMALL.replace("8e6", "1e6\ncarrier = 0.9e6")).exit_code == 0


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("pitch", "pich", "did you mean 'pitch'"),
        ("1e6", "5e6", "sample rate of 8e+06"),
        ("sound_speed = 1500", 'profile = "absent.csv"', "absent.csv"),
        ("[streams", "limits.tables = 1000\n[streams", "limits.tables"),
        ("[streams", "limits.window = 1000\n[streams", "limits.window"),
    ],
)
def test_a_config_that_cannot_work_is_one_line(check, old, new, cause):
    result = check(SMALL.replace(old, new))
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr


def test_plain_init_imports_no_numerical_library():
    code = (
        "import sys; from stratapam_service.cli import main; "
        "main(['init', '-'], standalone_mode=False); sys.exit('numpy' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == template("ultrasound")
