"""``stratapam validate``: the accuracy table."""

import json
from collections.abc import Iterator
from pathlib import Path

import click
from tqdm import tqdm

from stratapam.benchmarks.accuracy import measure, plot, report
from stratapam.benchmarks.accuracy.experiments import trials
from stratapam.benchmarks.accuracy.scenes import built_in_specs, simulate_scene
from stratapam.formats.scenes import read_scene, scene_files
from stratapam.simulation.scene import Scene
from stratapam_service.cli.errors import UserError
from stratapam_service.export.outputs import Target, check_targets

_CAPTION = """Mean position error, in wavelengths at the array.
The default method is matched, or heterogeneous where the speed also varies across the array.
"""


@click.command("validate")
@click.argument(
    "folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option("--scene", "names", multiple=True, help="Run only this scene. May be repeated.")
@click.option("--sources", type=click.IntRange(min=1), help="Use at most this many of each scene.")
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
    picture: Path | None,
    as_json: bool,
) -> None:
    """Run the experiments of Schoen and Arvanitis (2020), and print them beside their figures.

    The scenes come from the built-in full-wave simulator, or from the .npz files in FOLDER.
    """
    if picture:
        check_targets([Target("--plot", picture)], [])
    outcomes: list[measure.Outcome] = []
    for scene in _scenes(folder, names):
        total = len(trials(scene))
        outcomes += tqdm(measure.run(scene, sources), scene.name, total, leave=False, disable=None)
    if as_json:
        click.echo(json.dumps(report.as_data(outcomes), allow_nan=False))
    else:
        click.echo(f"{_CAPTION}\n{report.as_table(outcomes)}")
    if picture:
        plot.figure(outcomes).savefig(picture, dpi=120)


def _scenes(folder: Path | None, names: tuple[str, ...]) -> Iterator[Scene]:
    files = {path.stem: path for path in scene_files(folder)} if folder else {}
    built_in = {spec.name: spec for spec in built_in_specs()}
    known = list(files or built_in)
    for name in names:
        if name not in known:
            raise UserError(f"--scene: got {name!r}; give one of {', '.join(known)}")
    for name in dict.fromkeys(names) or known:
        yield read_scene(files[name]) if files else simulate_scene(built_in[name])
