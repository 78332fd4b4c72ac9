"""Regions in `map` and `check`: arming, baselines, the CSV and the picture."""

import csv
import json

import numpy as np
import pytest

from stratapam_service.export import picture
from tests.support.recordings import config_file, mapped, run
from tests.support.service import RATE, SAMPLES, railed, tone

BOX = {"x": [0.0, 0.004], "z": [0.012, 0.018]}
WINDOW = SAMPLES / RATE
GAINS = (1, 1, 4, 0, 1)


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", np.concatenate([gain * tone() for gain in GAINS]))
    np.save("quiet.npy", np.concatenate([0.1 * tone()] * 2))
    return config_file(tmp_path, regions={"=focus": BOX | {"over_baseline_db": 6}})


def readings(*arguments):
    return [result["regions"][0] for result in mapped(*arguments)]


@pytest.mark.slow
def test_check_and_map_say_that_a_region_is_not_armed(config):
    assert "region =focus: not armed: over_baseline_db waits" in run("check", config).stdout
    report = json.loads(run("check", config, "--json").stdout)["streams"]["probe"]
    assert not report["regions"][0]["armed"]
    assert any("is not armed" in text for text in report["warnings"])
    result = run("map", config, "a.npy")
    assert result.stdout.count("NOT ARMED") == len(GAINS)
    assert result.stderr.count("take one with --baseline FILE") == 1


def test_a_baseline_comes_from_a_time_range(config):
    found = readings(config, "a.npy", "--baseline-end", 2 * WINDOW)
    assert [one["cause"] for one in found] == [None, None, "level", "unusable", None]
    assert found[2]["relative_db"] == pytest.approx(20 * np.log10(4), abs=0.01)
    assert found[0]["dose"] == pytest.approx(0.5 * WINDOW, rel=0.05)


def test_a_baseline_comes_from_a_file_or_a_part_of_one(config):
    found = readings(config, "a.npy", "--baseline", "quiet.npy")
    assert found[0]["relative_db"] == pytest.approx(20, abs=0.01)
    part = ("--baseline-start", 2 * WINDOW, "--baseline-end", 4 * WINDOW)
    found = readings(config, "quiet.npy", "--baseline", "a.npy", *part)
    assert found[0]["relative_db"] == pytest.approx(-20 * np.log10(40), abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--baseline-end", WINDOW / 2), "a window needs 256 samples"),
        (("--baseline-start", 3 * WINDOW, "--baseline-end", 4 * WINDOW), "no usable window"),
        (("--baseline-start", 2, "--baseline-end", 1), "--baseline-start, --baseline-end"),
        (("--baseline", "absent.npy"), "absent.npy"),
        (("--regions", "r.txt"), "end it in .csv"),
    ],
)
def test_a_baseline_that_cannot_be_taken_is_refused(config, arguments, cause):
    result = run("map", config, "a.npy", *arguments, code=2)
    assert (cause in result.stderr, result.stdout) == (True, ""), result.stderr


def test_regions_doses_and_coverage_go_to_csv(config, tmp_path):
    run("map", config, "a.npy", "--baseline-end", WINDOW, "--regions", "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert {(row["name"], row["armed"], row["recording"]) for row in rows} == {
        ("'=focus", "true", "a.npy")
    }
    doses = 0.5 * WINDOW * np.cumsum(np.square(GAINS))
    assert [float(row["dose"]) for row in rows] == pytest.approx(doses, rel=0.05)
    assert [float(row["coverage"]) for row in rows] == pytest.approx([1, 1, 1, 3 / 4, 4 / 5])
    assert [row["degraded"] for row in rows] == ["false"] * 3 + ["true", "false"]
    assert "too few channels" in rows[3]["warnings"]


def test_a_windows_warning_is_in_each_result_and_once_on_the_terminal(config):
    np.save("railed.npy", np.concatenate([railed()] * 3))
    result = run("map", config, "railed.npy")
    assert (result.stdout.count("were blanked"), result.stderr.count("were blanked")) == (3, 1)


@pytest.mark.slow
def test_the_picture_outlines_each_region(config, monkeypatch):
    drawn, draw = [], picture.Picture.figure
    monkeypatch.setattr(picture.Picture, "figure", lambda it: drawn.append(draw(it)) or drawn[-1])
    run("map", config, "a.npy", "--baseline-end", WINDOW, "--picture", "p.png")
    ax = drawn[0].axes[0]
    corners = [{tuple(point) for point in line.get_xydata().round(6)} for line in ax.lines]
    assert {(0, 12), (4, 12), (4, 18), (0, 18)} in corners
    assert "=focus (flagged)" in [text.get_text() for text in ax.texts]


def test_levels_left_out_of_the_configs_profile_are_told_once(config, tmp_path):
    (tmp_path / "c.csv").write_text("z,c\n0,1500\n0.01,-99\n0.03,1500\n")
    path = config_file(tmp_path, medium={"profile": "c.csv"})
    np.save("tone.npy", tone())
    assert run("map", path, "tone.npy").stderr.count("left out 1 of 3") == 1
