"""`stratapam validate`, as a user runs it."""

import json

import pytest
from click.testing import CliRunner
from PIL import Image

from stratapam.benchmarks.conditions.cases import CONDITIONS
from stratapam_service.cli import main
from tests.support.scenes import write_scene


def validate(*arguments):
    return CliRunner().invoke(main, ["validate", *map(str, arguments)])


@pytest.mark.slow
def test_a_folder_of_scenes_gives_a_table_and_a_picture(tmp_path):
    pytest.importorskip("matplotlib")
    write_scene(tmp_path / "tank $x^$.npz")
    result = validate(tmp_path, "--plot", tmp_path / "errors.png")
    assert result.exit_code == 0, result.output
    lines = [line for line in result.stdout.splitlines() if line.startswith("|")]
    heading, _, clean, noisy = ([cell.strip() for cell in line.split("|")] for line in lines)
    assert clean[1:5] == ["environment", "tank $x^$", "clean", "3"]
    assert float(clean[heading.index("default")]) < 0.02 < float(noisy[heading.index("default")])
    with Image.open(tmp_path / "errors.png") as picture:
        assert picture.convert("L").getextrema()[0] < 50


def test_a_source_that_is_not_detected_is_counted_and_not_averaged(tmp_path):
    write_scene(tmp_path / "silent.npz", tabulated=False, transfer=[[[0j] * 31] * 64] * 3)
    rows = json.loads(validate(tmp_path, "--json").stdout)["results"]
    assert {(row["mean"], row["missed"]) for row in rows if row["setting"] == "clean"} == {
        (None, 3)
    }


@pytest.mark.slow
def test_every_experiment_of_the_paper_runs_on_the_built_in_simulator():
    result = validate("--json", "--sources", 8)
    rows, conditions = map(json.loads(result.stdout).get, ("results", "conditions"))
    assert [(row["condition"], row["windows"]) for row in conditions] == [
        (n, 8) for n in CONDITIONS
    ]
    found = {(r["experiment"], r["scene"], r["setting"], r["method"]): r for r in rows}

    def mean(experiment, setting, method="matched", scene="biomedical"):
        return found[experiment, scene, setting, method]["mean"]

    for scene, published in {"biomedical": 0.63, "underwater": 0.17, "atmospheric": 0.64}.items():
        assert round(found["environment", scene, "clean", "first-order"]["paper"], 2) == published
        assert mean("environment", "clean", scene=scene) < published / 10
    assert all(mean("aperture", f"{size} mm") < 0.05 for size in (50, 75, 100))
    assert all(mean("frequency", f"{mega} MHz") < 0.02 for mega in (0.5, 1, 1.5))
    assert mean("noise", "0 x peak") < mean("noise", "2 x peak") < mean("noise", "5 x peak") < 0.1
    assert mean("wrong profile", "+1 %") == pytest.approx(2 * mean("wrong profile", "+0.5 %"), 0.1)


def test_the_conditions_alone_give_each_figure_beside_its_limit():
    arguments = ["--conditions", 3, "--scene", "off-centre", "--scene", "offset"]
    lines = [line for line in validate(*arguments).stdout.splitlines() if line.startswith("|")]
    heading, _, tone, offset = ([cell.strip() for cell in line.split("|")] for line in lines)
    assert dict(zip(heading, tone, strict=True))["right"] == "100% (>= 90%)"
    assert (tone[1:3], offset[1:4]) == (["off-centre", "0.05"], ["offset", "", "100% (> 98%)"])
    data = json.loads(validate(*arguments, "--json").stdout)
    row = data["conditions"][0]
    assert (data["results"], row["windows"], row["right"], row["missed"]) == ([], 3, 1, [])
    assert row["limits"] == {"right": [">=", 0.9]}
    assert row["error"] < row["tolerance"] == 0.05


def test_mistakes_get_one_message_before_any_work(tmp_path):
    mistakes = {
        "holds no .npz file": [tmp_path],
        "give one of biomedical, underwater": ["--scene", "ocean"],
        "give one of plain, ": ["--conditions", 5, "--scene", "layered"],
        "--conditions has no use": ["--conditions", 5, tmp_path],
        "add --scene biomedical": ["--scene", "ship", "--plot", tmp_path / "errors.png"],
        "end it in .png": ["--plot", "errors.doc"],
        "folder that exists": ["--plot", tmp_path / "absent" / "errors.png"],
    }
    for message, arguments in mistakes.items():
        result = validate(*arguments)
        assert (result.exit_code, result.stdout) == (2, "")
        assert message in result.stderr
