"""Map recordings in order. Maps may be made anywhere; tracks and doses are always kept here."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import stratapam as sp
from stratapam_service.batch.jobs import Cut, Job, Warn
from stratapam_service.pipeline import Maps, Processor, Result, Window
from stratapam_service.terminal import plural

_LISTED = 8


class Task(NamedTuple):
    """One window to map, and the processor that is following its recording."""

    job: Job
    processor: Processor
    cut: Cut


#: Gives each task its maps, or the reason that it has none, in the order of the tasks.
Engine = Callable[[Iterable[Task]], Iterator[tuple[Task, Maps | sp.InputError]]]


@dataclass(frozen=True, eq=False)
class Mapped:
    """One window's result, and where it came from."""

    task: Task
    result: Result

    @property
    def job(self) -> Job:
        """The recording that it is from."""
        return self.task.job

    @cached_property
    def json(self) -> dict[str, Any]:
        """The service's form of the result, with the recording's name and the seconds into it."""
        return self.result.to_json() | {"recording": self.job.name, "offset": self.task.cut.offset}


def tasks(jobs: Sequence[Job], warn: Warn, *, hollow: bool = False) -> Iterator[Task]:
    """Yield the windows of each recording in turn. Tracks and doses begin anew with each."""
    for job in jobs:
        processor = job.processor()
        for cut in job.windows(processor.array, warn, hollow=hollow):
            yield Task(job, processor, cut)


def attempt(processor: Processor, window: Window) -> Maps | sp.InputError:
    """Return the window's maps, or why it cannot be mapped."""
    try:
        return processor.map(window)
    except sp.InputError as error:
        return error


def map_here(waiting: Iterable[Task]) -> Iterator[tuple[Task, Maps | sp.InputError]]:
    """The `Engine` of this process."""
    for task in waiting:
        yield task, attempt(task.processor, task.cut.window)


def results(outcomes: Iterable[tuple[Task, Maps | sp.InputError]], warn: Warn) -> Iterator[Mapped]:
    """Follow sources and regions through the maps. Windows are numbered on across recordings."""
    job, earlier, number = None, 0, 0
    told: set[str] = set()
    for task, outcome in outcomes:
        if task.job is not job:
            job, earlier, told = task.job, number, set()
        window = task.cut.window
        number = earlier + window.number
        if isinstance(outcome, Maps):
            result = task.processor.observe(window, outcome, spectrum=False)
            for reason, columns in result.channels.items():
                if columns and reason not in told:
                    told.add(reason)
                    warn(f"{task.job.name}: {_left_out(reason, columns, number)}")
            yield Mapped(task, replace(result, window=number))
        elif isinstance(task.job.source, Path):
            # A sender can change its rate for a while; the service goes on, and so does this.
            warn(f"{task.job.name}: windows were left out: {outcome}")
        else:
            raise type(outcome)(f"{task.job.name}: {outcome}")


def _left_out(reason: str, columns: Sequence[int], window: int) -> str:
    """The table and the CSV do not show bad channels, which can be why nothing was found."""
    listed = ", ".join(map(str, columns[:_LISTED])) + ", ..." * (len(columns) > _LISTED)
    return (
        f"{plural(len(columns), reason.replace('_', '-') + ' channel')} ({listed}) left out of "
        f"window {window}; --json lists them for every window"
    )
