"""`stratapam calibrate`, and its file in `check` and `map`."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

import stratapam as sp
from stratapam_service.cli import main
from stratapam_service.pipeline.calibration.fitting import _speeds
from stratapam_service.pipeline.stored_calibration import Speeds, read_calibration
from tests.support.miscalibrated import FACTOR, heard, hiss, scattered, wide_stream
from tests.support.service import PITCH, WAVELENGTH, miss, write_config

slow = pytest.mark.slow


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def config(folder, name="config.toml", **changes):
    return write_config(folder, {"streams": {"probe": wide_stream(**changes)}}, name)


def save(path, blocks):
    np.save(path, np.concatenate(blocks))
    return path


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder with a calibration, and what the command said."""
    folder = tmp_path_factory.mktemp("calibrate")
    save(folder / "fresh.npy", [heard(seed=99)])
    recording = save(folder / "many.npy", scattered(25))
    options = ("--windows", 20, "--picture", folder / "result.png", "--progress")
    done = run("calibrate", config(folder), recording, *options)
    assert done.exit_code == 0, done.output
    return folder, done


@slow
def test_the_file_that_it_writes_puts_fresh_sources_in_their_place(made):
    folder, done = made
    found = read_calibration(folder / "probe.calibration.json")
    assert found.speeds.factor == pytest.approx(FACTOR, abs=0.005)
    assert "20 with a source, in band main" in done.stdout
    assert "fitting" in done.stderr
    assert (folder / "result.png").read_bytes().startswith(b"\x89PNG")
    assert 'calibration.file = "probe.calibration.json"' in done.stderr

    named = config(folder, "named.toml", calibration="probe.calibration.json")
    outputs = ("--sources", folder / "sources.csv", "--maps", folder / "maps.nc")
    before = json.loads(run("map", config(folder), folder / "fresh.npy", "--json").stdout)
    after = json.loads(run("map", named, folder / "fresh.npy", "--json", *outputs).stdout)
    assert miss(after) < 0.15 * WAVELENGTH < 0.3 * WAVELENGTH < miss(before)
    assert (before["calibration"], after["calibration"]) == (None, found.id)
    assert not after["calibrated"]
    rows = csv.DictReader((folder / "sources.csv").read_text().splitlines())
    assert next(rows)["calibration"] == found.id
    with pytest.importorskip("h5netcdf").File(folder / "maps.nc") as maps:
        assert maps.attrs["calibration_file"] == found.text()
    assert found.id in run("map", named, folder / "fresh.npy").stdout
    assert found.id in run("check", named).stdout


@slow
def test_with_another_profile_only_the_array_is_corrected_and_that_is_said(made):
    folder, _ = made
    medium = {"sound_speed": 1500 * FACTOR}
    other = config(folder, "other.toml", calibration="probe.calibration.json", medium=medium)
    done = run("map", other, folder / "fresh.npy", "--json")
    assert "fitted with another profile" in done.stderr
    assert miss(json.loads(done.stdout)) < 0.15 * WAVELENGTH


@slow
@pytest.mark.parametrize(
    ("edit", "array", "cause"),
    [
        (str, {"elements": 31}, "another array: it has 32 elements, and this one has 31"),
        (str, {"pitch": 1.01 * PITCH}, "another array: its positions differ"),
        (str, {"delay": [1e-9] * 32}, "another array: its delays differ"),
        (lambda text: text.replace('"version": 1', '"version": 2'), {}, "version 2 and this"),
        (lambda text: text[: len(text) // 2], {}, "is damaged"),
        (lambda text: text.replace('"factor": 1.', '"factor": 2.'), {}, "damaged or edited"),
        (lambda text: text.replace('"corrected"', '"other"'), {}, "damaged (corrected"),
        (lambda text: "[1, 2]", {}, "this is no calibration"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_the_cause(made, tmp_path, edit, array, cause):
    (tmp_path / "c.json").write_text(edit((made[0] / "probe.calibration.json").read_text()))
    array = {"elements": 32, "pitch": PITCH} | array
    done = run("check", config(tmp_path, calibration="c.json", array=array))
    assert done.exit_code
    assert "calibration.file" in done.stderr
    assert cause in done.stderr


@slow
def test_a_file_that_an_editor_saved_again_is_the_same_calibration(made, tmp_path):
    path = made[0] / "probe.calibration.json"
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True)
    (tmp_path / "c.json").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_calibration(tmp_path / "c.json").id == read_calibration(path).id


@slow
def test_noise_alone_leaves_the_earlier_file_and_says_why(made, tmp_path):
    earlier = (made[0] / "probe.calibration.json").read_bytes()
    (tmp_path / "c.json").write_bytes(earlier)
    noise = save(tmp_path / "noise.npy", hiss(8))
    done = run("calibrate", config(tmp_path, calibration="c.json"), noise)
    assert done.exit_code == 3
    assert "note " in done.stdout
    assert (tmp_path / "c.json").read_bytes() == earlier


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--output", "take.npy"), "exists and is no calibration"),
        (("--fit", "speed,colour"), "--fit: got"),
        (("--band", "high"), "give one of ['main']"),
        (("--beacon", "1,2"), "give X,Y,Z"),
        (("--beacon", "0,0,1") * 2, "got 2 for 1 recording"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    done = run("calibrate", config(tmp_path), save(tmp_path / "take.npy", hiss(1)), *options)
    assert done.exit_code
    assert cause in done.stderr


def test_stored_speeds_keep_a_step_a_wind_and_a_field_s_shape():
    speeds = Speeds(profile="", factor=2, z=[0.5, 2.5], added=[0, 20], uncertainty=0.01)
    layers = speeds.on(sp.Profile([0, 1, 1, 2], [100, 100, 300, 300]))
    assert layers.at([0, 0.999999, 1, 3]) == pytest.approx([200, 205, 605, 620])
    windy = speeds.on(sp.Profile([0, 1], [340, 340], flow=[[0, 0], [4, 2]]))
    assert windy.flow.tolist() == [[0, 0], [2, 1], [4, 2], [4, 2]]
    field = speeds.on(sp.SpeedField([0, 1], [0, 2], [[100, 200], [100, 200]]))
    assert field.sound_speed.tolist() == [[200, 400], [200, 400], [215, 415], [220, 420]]
    assert field.uncertainty == 0.01


def test_stored_speeds_give_back_the_library_s_medium_after_two_gradients():
    given = sp.Profile(
        np.r_[np.linspace(0, 50, 200), 50], np.r_[np.linspace(1500, 1480, 200), 1600]
    )
    array, medium = sp.Array.linear(2, 1), given
    for factor, gradient, span in ((1.02, 0.1, (-5, 30)), (0.99, -0.05, (10, 80))):
        step = sp.Calibration(
            array=array, medium=medium, speed_factor=factor, gradient=gradient, gradient_span=span
        )
        medium = step.applied_to(array, medium)[1]
    speeds, z = _speeds("", given, medium, 1.02 * 0.99), np.linspace(-20, 100, 997)
    assert speeds.z == [-5, 10, 30, 80]
    assert speeds.on(given).at(z) == pytest.approx(medium.at(z), abs=1e-6)
