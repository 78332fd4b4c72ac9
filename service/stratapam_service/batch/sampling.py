"""The windows of recordings that a calibration is fitted to, within a bound on memory."""

import random
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

import stratapam as sp
from stratapam_service.batch.jobs import Task, Warn
from stratapam_service.pipeline.mappers import WindowSpec
from stratapam_service.pipeline.stored_calibration import Elements


def sample(tasks: Iterable[Task], windows: int, most_bytes: int, warn: Warn) -> list[Task]:
    """Return up to `windows` of the tasks in order, each as likely as any other to be among them.

    Sources in different places are what a calibration needs, and neighbouring windows have the
    same. The choice is by reservoir sampling, and is the same on every run.
    """
    kept: list[tuple[int, Task]] = []
    first, last, room, seen, rng = None, None, windows, 0, random.Random(0)
    for task in tasks:
        window, first = task.window, first or task
        if last is None or last.job is not task.job:
            _check_array(first, task)
        # Overlapping windows share their noise, so one could not judge the fit of another.
        elif window.start < last.window.start + last.window.duration - 0.5 / window.sample_rate:
            continue
        last = task
        if WindowSpec.of(window) != WindowSpec.of(first.window):
            warn(
                f"{task.job.name}: windows of another length or rate than the first were left out; "
                "window.samples gives all the same length"
            )
            continue
        room = min(windows, most_bytes // window.block.nbytes, room)
        if not room:
            raise sp.LimitError(f"a window is over limits.calibration ({most_bytes} B); raise that")
        place = seen if seen < room else rng.randrange(seen + 1)
        if place < room:
            block = np.array(window.block, window.block.dtype.newbyteorder("="))
            kept[place : place + 1] = [(seen, task._replace(window=replace(window, rows=block)))]
        seen += 1
    if room < min(windows, seen):
        warn(f"limits.calibration holds only {room} of the {windows} windows")
    return [task for _, task in sorted(kept, key=lambda one: one[0])]


def _check_array(first: Task, task: Task) -> None:
    if Elements.of(task.processor.array) != Elements.of(first.processor.array):
        raise sp.InputError(
            f"{task.job.name} has another array than {first.job.name}; calibrate each by itself"
        )
