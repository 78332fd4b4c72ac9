"""``stratapam calibrate``: the sound speed and the array's errors, from recorded sound."""

import itertools
import os
import signal
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

import click
from tqdm import tqdm

import stratapam as sp
from stratapam.formats.text import decode
from stratapam_service.batch.files import find_recordings
from stratapam_service.batch.jobs import MappingJob, Task, Warn, plan_all, time_range
from stratapam_service.batch.sampling import sample
from stratapam_service.cli import options as shared
from stratapam_service.config import load_config
from stratapam_service.config.calibration import Unknown
from stratapam_service.config.limits import CALIBRATION_WINDOWS
from stratapam_service.export.calibration_picture import draw_calibration
from stratapam_service.export.outputs import Target, check_targets, named_files
from stratapam_service.pipeline.calibration.fitting import Point, band_for, calibrate, parse_beacon
from stratapam_service.pipeline.calibration.summary import summary
from stratapam_service.pipeline.mappers import WindowSpec
from stratapam_service.pipeline.stored_calibration import FORMAT, StoredCalibration
from stratapam_service.signals import on_signals
from stratapam_service.terminal import WarningPrinter, plural, printable, say

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_NO_IMPROVEMENT = 3  # the exit code; 1 and 2 are errors


@click.command("calibrate")
@click.argument("config", type=shared.PATH)
@click.argument("paths", metavar="RECORDING...", nargs=-1, required=True, type=shared.PATH)
@shared.stream_option
@click.option("--output", "-o", type=shared.PATH, help="By default the config's calibration.file.")
@click.option("--picture", type=shared.PATH, help="Draw the result as .png, .svg or .pdf.")
@click.option("--fit", metavar="NAMES", help=f"Any of {','.join(get_args(Unknown))}.")
@click.option("--windows", type=click.IntRange(1, CALIBRATION_WINDOWS), help="How many to take.")
@click.option("--band", metavar="NAME", help="The band to calibrate in; by default the first.")
@click.option(
    "--beacon",
    "beacons",
    metavar="X,Y,Z",
    multiple=True,
    help="The source's known place: once, or once for each recording.",
)
@click.option("--start", type=shared.moment, help="Seconds into each recording, or a UTC time.")
@click.option("--end", type=shared.moment, help="Likewise.")
@click.option("--progress/--no-progress", default=None, help="By default, on a terminal only.")
@shared.interval_option
@shared.reader_options
def command(
    config: Path,
    paths: tuple[Path, ...],
    name: str | None,
    output: Path | None,
    picture: Path | None,
    fit: str | None,
    windows: int | None,
    band: str | None,
    beacons: tuple[str, ...],
    start: float | datetime | None,
    end: float | datetime | None,
    progress: bool | None,
    **reading: Any,
) -> None:
    """Estimate the sound speed and the array's errors from the sources in each RECORDING.

    It writes a file for CONFIG to name. If nothing is improved it writes none, and exits with 3.
    """
    notes, hidden = WarningPrinter(), None if progress is None else not progress
    with notes.catching(sp.StratapamWarning), on_signals(signal.default_int_handler):
        settings = load_config(config)
        stream = settings.select(name)
        own, band = stream.config.calibration, band_for(stream.config, band)
        unknowns = own.fit if fit is None else _unknowns(fit)
        output = output or own.file or config.with_name(f"{stream.name}.calibration.json")
        _check_output(output)
        if picture is not None:
            check_targets([Target("--picture", picture)], [output, *paths, *named_files(settings)])
        # The config's own calibration may be stale, or not yet written.
        stream, span = stream.changed("calibration", file=None), time_range(start, end)
        jobs = plan_all(stream, find_recordings(paths, reading, stream.config), span)
        places = _beacons(beacons, jobs)
        sp.table_cache.limit = stream.limits.table_cache
        waiting = _read(jobs, notes.warn, hidden)
        tasks = sample(waiting, windows or own.windows, stream.limits.calibration, notes.warn)
        if not tasks:
            raise sp.InputError("the recordings hold no window to calibrate from")
        found = _fit(tasks, band, unknowns, places and [places[one.job] for one in tasks], hidden)
        for label, text in [
            *summary(found.found),
            *(("note", s) for s in found.found.undetermined),
        ]:
            click.echo(printable(f"{label:<11}{text}"))
        if found.found.improved:
            _write(found, output)
            say(f"wrote calibration {found.id} to {output}")
            if own.file is None or own.file.resolve() != output.resolve():
                say(f"to use it, add to [streams.{stream.name}]: {_config_line(config, output)}")
        if picture is not None:
            _draw(picture, found, tasks)
    if not found.found.improved:
        say("this is no improvement, so no calibration was written")
        raise SystemExit(_NO_IMPROVEMENT)


def _unknowns(text: str) -> tuple[str, ...]:
    names, known = tuple(dict.fromkeys(text.replace(",", " ").split())), get_args(Unknown)
    if not names or not set(names) <= set(known):
        raise sp.InputError(f"--fit: got {text!r}; give any of {','.join(known)}")
    return names


def _check_output(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise sp.InputError(f"--output: got {path}; give a file in a folder that exists")
    if not os.access(path.parent, os.W_OK):
        raise sp.InputError(f"--output: {path} cannot be written: permission denied")
    if path.exists() and (not path.is_file() or not _is_replaceable(path)):
        raise sp.InputError(
            f"--output: {path} exists and is no calibration; remove it, or give another name"
        )


def _is_replaceable(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4096)
    try:
        return not head or f'"{FORMAT}"' in decode(head)[0]
    except sp.InputError:
        return False


def _beacons(given: Sequence[str], jobs: Sequence[MappingJob]) -> dict[MappingJob, Point] | None:
    if len(given) not in (0, 1, len(jobs)):
        raise sp.InputError(
            f"--beacon: got {len(given)} for {plural(len(jobs), 'recording')}; give one, or one "
            "for each"
        )
    return dict(zip(jobs, itertools.cycle(map(parse_beacon, given)))) or None


def _read(jobs: Sequence[MappingJob], warn: Warn, hidden: bool | None) -> Iterator[Task]:
    with tqdm(desc="reading", total=len(jobs), bar_format=_BAR, disable=hidden) as bar:
        for index, job in enumerate(jobs):
            for task in job.tasks(warn):
                bar.update(index + min(task.progress, 1) - bar.n)
                yield task
        bar.update(len(jobs) - bar.n)


def _fit(
    tasks: Sequence[Task], band: str, fit: Sequence[str], beacons: Any, hidden: bool | None
) -> StoredCalibration:
    processor = tasks[0].processor
    mapper = processor.prepare(WindowSpec.of(tasks[0].window))[band]
    with tqdm(desc="fitting", total=1, bar_format=_BAR, disable=hidden) as bar:

        def progress(done: int, total: int | None) -> None:
            bar.update((min(done / total, 1) if total else 0) - bar.n)

        blocks = [task.window.block for task in tasks]
        return calibrate(
            processor.mapper_set,
            mapper,
            blocks,
            band=band,
            fit=fit,
            beacons=beacons,
            progress=progress,
        )


def _write(found: StoredCalibration, path: Path) -> None:
    """Replace the file in one step, so that a failure leaves the earlier calibration whole."""
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(found.text(), encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _config_line(config: Path, output: Path) -> str:
    path, base = output.absolute(), config.absolute().parent
    named = (path.relative_to(base) if path.is_relative_to(base) else path).as_posix()
    return 'calibration.file = "' + named.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _draw(path: Path, found: StoredCalibration, tasks: Sequence[Task]) -> None:
    """Draw the loudest window, which is the surest to hold a source."""
    window = max(tasks, key=lambda task: task.window.block.std() * task.window.scale).window
    processor, band = tasks[0].processor, found.found.band
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.StratapamWarning)  # they have been told
        before = processor.map(window).pams[band]
        processor.recalibrate(found)
        after = processor.map(window).pams[band]
    direction = tasks[0].job.stream.config.medium.direction_of(processor.array)
    draw_calibration(path, found.found, before, after, direction)
