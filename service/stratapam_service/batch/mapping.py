"""Map recordings in order. Maps may be made anywhere; tracks and doses are always kept here."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path

import stratapam as sp
from stratapam_service.batch.jobs import MappingJob, Task, Warn
from stratapam_service.export.record import MappedWindow
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import Maps, Processor
from stratapam_service.pipeline.faults import Fault
from stratapam_service.terminal import plural

_LISTED = 8

#: Each task with its maps, or the reason that it has none, in the order of the tasks.
Outcomes = Iterator[tuple[Task, Maps | sp.InputError]]
#: Where tasks are mapped: in this process, or on a cluster.
Backend = Callable[[Iterable[Task]], Outcomes]


def try_map(processor: Processor, window: Window) -> Maps | sp.InputError:
    """Return the window's maps, or why it cannot be mapped."""
    try:
        return processor.map(window)
    except sp.InputError as error:
        return error


def map_here(waiting: Iterable[Task]) -> Outcomes:
    """The `Backend` of this process."""
    for task in waiting:
        yield task, try_map(task.processor, task.window)


def results(outcomes: Outcomes, jobs: Sequence[MappingJob], warn: Warn) -> Iterator[MappedWindow]:
    """Follow sources and regions through the maps. Windows are numbered on across recordings."""
    indices = {job: index for index, job in enumerate(jobs)}
    current, earlier, number = None, 0, 0
    told: set[str] = set()
    for (job, processor, window, offset, progress), outcome in outcomes:
        if job is not current:
            current, earlier, told = job, number, set()
        number = earlier + window.number
        if isinstance(outcome, Maps):
            result = processor.observe(replace(window, number=number), outcome, spectrum=False)
            for reason, columns in result.channels.items():
                if columns and reason not in told:
                    told.add(reason)
                    warn(f"{job.name}: {_left_out(reason, columns, number)}")
            for fault in result.faults:
                about = fault.detail if fault.kind == "unarmed" else fault.topic
                if fault.kind in ("region", "profile"):
                    # These are the config's, whatever the recording, and a mapper may say so too.
                    warn(fault.detail)
                elif fault.kind != "channels" and about not in told:  # those were told above
                    told.add(about)
                    warn(f"{job.name}: {_first_of(fault, number)}")
            yield MappedWindow(
                **{item.name: getattr(result, item.name) for item in fields(result)},
                stream=job.stream,
                array=processor.array,
                recording=job.name,
                recording_index=indices[job],
                offset=offset,
                duration=window.duration,
                sample_rate=window.sample_rate,
                progress=progress,
            )
        elif isinstance(job.source, Path):
            # A sender can change its rate for a while; the service goes on, and so does this.
            warn(f"{job.name}: windows were left out: {outcome}")
        else:
            raise type(outcome)(f"{job.name}: {outcome}")


def _first_of(fault: Fault, window: int) -> str:
    if fault.kind == "unarmed":
        return f"{fault.detail}; take one with --baseline FILE, or --baseline-end TIME"
    return f"window {window}: {fault.detail}; --json has the warnings of every window"


def _left_out(reason: str, columns: Sequence[int], window: int) -> str:
    """Return a warning of bad channels, which the table and the CSV do not show."""
    listed = ", ".join(map(str, columns[:_LISTED])) + ", ..." * (len(columns) > _LISTED)
    return (
        f"{plural(len(columns), reason.replace('_', '-') + ' channel')} ({listed}) left out of "
        f"window {window}; --json lists them for every window"
    )
