"""``stratapam map``: the service's mapping, on files."""

import itertools
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, nullcontext
from datetime import datetime
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

import stratapam as sp
from stratapam_service.batch.baseline import with_baselines
from stratapam_service.batch.cluster import cluster
from stratapam_service.batch.files import find_recordings
from stratapam_service.batch.jobs import MappingJob, Task, TimeRange, plan_all, time_range
from stratapam_service.batch.mapping import Backend, map_here, results
from stratapam_service.cli import options as shared
from stratapam_service.config import load_config
from stratapam_service.export.outputs import (
    Output,
    Target,
    check_targets,
    named_files,
    open_target,
    require,
)
from stratapam_service.export.record import MappedWindow
from stratapam_service.export.tables import JsonLines, Table
from stratapam_service.signals import on_signals
from stratapam_service.terminal import WarningPrinter, plural, say

_BAR = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"


@click.command("map")
@click.argument("config", type=shared.PATH)
@click.argument("paths", metavar="RECORDING...", nargs=-1, required=True, type=shared.PATH)
@shared.stream_option
@click.option("--json", "as_json", is_flag=True, help="Print one result a line, not a table.")
@click.option("--start", type=shared.moment, help="Seconds into each recording, or a UTC time.")
@click.option("--end", type=shared.moment, help="Likewise.")
@click.option(
    "--baseline",
    "quiet",
    type=shared.PATH,
    multiple=True,
    help="Take baselines from this recording.",
)
@click.option(
    "--baseline-start", type=shared.moment, help="From here in it, or else in each RECORDING."
)
@click.option("--baseline-end", type=shared.moment, help="Likewise.")
@click.option(
    "--regions", type=shared.PATH, help="Write levels, doses and coverage to a .csv file."
)
@click.option("--sources", type=shared.PATH, multiple=True, help="Write a .csv or .jsonl file.")
@click.option("--bearings", type=shared.PATH, help="Write far arrivals to a .csv or .jsonl file.")
@click.option("--maps", type=shared.PATH, help="Write every map to a NetCDF file, .nc.")
@click.option("--picture", type=shared.PATH, help="Draw the mean map as .png, .svg or .pdf.")
@click.option("--scheduler", metavar="ADDRESS", help="Map on this Dask cluster.")
@click.option("--progress/--no-progress", default=None, help="By default, on a terminal only.")
@shared.interval_option
@shared.reader_options
def command(
    config: Path,
    paths: tuple[Path, ...],
    name: str | None,
    as_json: bool,
    start: float | datetime | None,
    end: float | datetime | None,
    quiet: tuple[Path, ...],
    baseline_start: float | datetime | None,
    baseline_end: float | datetime | None,
    regions: Path | None,
    sources: tuple[Path, ...],
    bearings: Path | None,
    maps: Path | None,
    picture: Path | None,
    scheduler: str | None,
    progress: bool | None,
    **reading: Any,
) -> None:
    """Map each RECORDING as the service would with CONFIG, skipping no window."""
    wanted = [*(("--sources", path) for path in sources), ("--maps", maps), ("--picture", picture)]
    wanted += [("--regions", regions), ("--bearings", bearings)]
    targets = [Target(option, path) for option, path in wanted if path is not None]
    notes = WarningPrinter()
    with notes.catching(sp.StratapamWarning), ExitStack() as stack:
        stack.enter_context(on_signals(signal.default_int_handler))
        # Each window's own warnings come with its result, and are told once for each recording.
        warnings.filterwarnings("ignore", category=sp.WindowWarning)
        settings = load_config(config)
        stream = settings.select(name)
        check_targets(targets, [config, *paths, *quiet, *named_files(settings)])
        if stream.config.map.trace_speed and any(one.suffix.lower() == ".csv" for one in sources):
            raise sp.InputError("--sources: map.trace_speed gives no positions; give --bearings")
        span, quiet_span = (
            time_range(start, end),
            time_range(baseline_start, baseline_end, "baseline-"),
        )
        takes_baseline = bool(quiet) or quiet_span != TimeRange()
        if (regions or takes_baseline) and not stream.config.regions:
            option = "--regions" if regions else "--baseline"
            raise sp.InputError(
                f"{option}: the config has no region; add streams.{stream.name}.regions"
            )
        jobs = plan_all(stream, find_recordings(paths, reading, stream.config), span)
        if all(job.empty for job in jobs):
            raise sp.InputError(f"{jobs[0].name}: {jobs[0].empty}")
        sp.table_cache.limit = stream.limits.table_cache
        backend: Backend = map_here
        if scheduler is not None:
            require("--scheduler", "distributed", "cluster")
            whole = bool(maps or picture or stream.config.regions)
            backend = stack.enter_context(cluster(scheduler, notes.warn, whole_maps=whole))
        remote = scheduler is not None
        tasks: Iterator[Task] = (
            task for job in jobs for task in job.tasks(notes.warn, headers_only=remote)
        )
        if takes_baseline:
            files = find_recordings(quiet, reading, stream.config) if quiet else []
            tasks = with_baselines(tasks, files, quiet_span, notes.warn)
        found = results(backend(tasks), jobs, notes.warn)
        printer = (JsonLines if as_json else Table)(sys.stdout)
        count = _write(found, jobs, printer, targets, progress)
    say(f"mapped {plural(count, 'window')} of {plural(len(jobs), 'recording')}")


def _write(
    found: Iterator[MappedWindow],
    jobs: Sequence[MappingJob],
    printer: Output,
    targets: Sequence[Target],
    progress: bool | None,
) -> int:
    """Pass each result to every output, and return how many there were."""
    *before, total = itertools.accumulate((job.size for job in jobs), initial=0)
    names = list(dict.fromkeys(job.name for job in jobs))
    files: list[Output] = []
    count = 0
    hidden = None if progress is None else not progress
    with ExitStack() as stack, tqdm(total=total, bar_format=_BAR, disable=hidden) as bar:
        for count, mapped in enumerate(found, 1):
            if count == 1:
                files = [open_target(target, mapped, names, stack) for target in targets]
            for file in files:
                file.add(mapped)
            _print(printer, mapped)
            bar.set_postfix_str(plural(count, "window"), refresh=False)
            index = mapped.recording_index
            bar.update(before[index] + int(mapped.progress * jobs[index].size) - bar.n)
        bar.update(total - bar.n)
    if not count:
        raise sp.InputError("no window was mapped")
    return count


def _print(printer: Output, mapped: MappedWindow) -> None:
    # On a shared terminal the bar has to make way; in a pipe the reader should not have to wait.
    with tqdm.external_write_mode() if sys.stdout.isatty() else nullcontext():
        printer.add(mapped)
        sys.stdout.flush()
