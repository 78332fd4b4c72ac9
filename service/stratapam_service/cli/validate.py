"""``stratapam validate``: the accuracy tables."""

import json
from pathlib import Path

import click
from tqdm import tqdm

from stratapam.benchmarks.accuracy import measure, plot, report
from stratapam.benchmarks.accuracy.experiments import trials
from stratapam.benchmarks.accuracy.scenes import built_in_specs, simulate_scene
from stratapam.benchmarks.conditions import report as conditions_report
from stratapam.benchmarks.conditions.cases import CONDITIONS
from stratapam.benchmarks.conditions.measure import score
from stratapam.formats.scenes import read_scene, scene_files
from stratapam_service.cli.errors import UserError
from stratapam_service.export.outputs import Target, check_targets

_CAPTION = """Mean position error, in wavelengths at the array.
The default method is matched, or heterogeneous where the speed also varies across the array.
"""
_CONDITIONS_CAPTION = """Conditions of real use: {} windows of each, with default settings.
A window is right if it has the true count of sources, within the stated wavelengths of the truth.
Limits are in brackets.
"""
_WINDOWS = 60  # enough for one false alarm to be under 2 %


@click.command("validate")
@click.argument(
    "folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option(
    "--scene", "names", multiple=True, help="Run only this scene or condition. May be repeated."
)
@click.option("--sources", type=click.IntRange(min=1), help="Use at most this many of each scene.")
@click.option(
    "--conditions",
    "windows",
    type=click.IntRange(1, 100_000),
    metavar="WINDOWS",
    help="Print only the conditions of real use, from this many windows of each.",
)
@click.option(
    "--plot",
    "picture",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also draw the results, into a .png, .svg or .pdf file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
def command(
    folder: Path | None,
    names: tuple[str, ...],
    sources: int | None,
    windows: int | None,
    picture: Path | None,
    as_json: bool,
) -> None:
    """Run the experiments of Schoen and Arvanitis (2020), and print them beside their figures.

    The scenes come from the built-in full-wave simulator, or from the .npz files in FOLDER.
    Without FOLDER, a second table gives counts, error bars and levels in conditions of real use.
    """
    if windows and (folder or sources or picture):
        raise UserError(
            "--conditions has no use with FOLDER, --sources or --plot, which run scenes"
        )
    files = {path.stem: path for path in scene_files(folder)} if folder else {}
    specs = {spec.name: spec for spec in built_in_specs()}
    scenes = [] if windows else list(files or specs)
    known = scenes + ([] if folder else list(CONDITIONS))
    for name in names:
        if name not in known:
            raise UserError(f"--scene: got {name!r}; give one of {', '.join(known)}")
    chosen = list(dict.fromkeys(names) or known)
    if picture and not set(chosen) & set(scenes):
        raise UserError(f"--plot draws scenes; add --scene {scenes[0]}, or leave it out")
    if picture:
        check_targets([Target("--plot", picture)], [])
    outcomes: list[measure.Outcome] = []
    for name in filter(scenes.__contains__, chosen):
        scene = read_scene(files[name]) if files else simulate_scene(specs[name])
        total = len(trials(scene))
        outcomes += tqdm(measure.run(scene, sources), scene.name, total, leave=False, disable=None)
    windows = windows or min(sources or _WINDOWS, _WINDOWS)
    conditions = [CONDITIONS[name] for name in chosen if name not in scenes]
    progress = tqdm(conditions, "conditions", leave=False, disable=None)
    scores = [score(condition, windows) for condition in progress]
    if as_json:
        data = report.as_data(outcomes) | {"conditions": conditions_report.as_data(scores)}
        click.echo(json.dumps(data, allow_nan=False))
    else:
        tables = [f"{_CAPTION}\n{report.as_table(outcomes)}"] if outcomes else []
        if scores:
            tables.append(
                f"{_CONDITIONS_CAPTION.format(windows)}\n{conditions_report.as_table(scores)}"
            )
        click.echo("\n\n".join(tables))
    if picture:
        plot.figure(outcomes).savefig(picture, dpi=120)
