"""Baselines for `map`: the regions' mean levels over a time range, or over other recordings."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import stratapam as sp
from stratapam.monitoring import Totals
from stratapam.monitoring.monitor import MAX_BASELINE_WINDOWS
from stratapam_service.batch.files import Files
from stratapam_service.batch.jobs import Task, TimeRange, Warn, plan
from stratapam_service.config import within


def with_baselines(
    tasks: Iterable[Task], quiet: Sequence[Files | Path], span: TimeRange, warn: Warn
) -> Iterator[Task]:
    """Pass on the tasks, giving each recording its baselines before its first window.

    They come from `span` of the `quiet` recordings together, or without any from its own `span`.
    """
    job, key, totals = None, None, list[Totals]()
    for task in tasks:
        if task.job is not job:
            job, window = task.job, task.window
            wanted = list(quiet or [job.source]), window.samples, window.sample_rate
            if wanted != key:
                with within("--baseline"):
                    key, totals = wanted, _measure(task, wanted[0], span, warn)
            task.processor.monitor.restore(totals)
        yield task


def _measure(
    first: Task, sources: Sequence[Files | Path], span: TimeRange, warn: Warn
) -> list[Totals]:
    """Return totals that hold only baselines, for the recording that begins with `first`."""
    # Noise levels follow the window's length, and a short range would otherwise be mapped whole.
    stream = first.job.stream.changed("window", samples=first.window.samples)
    sums: dict[tuple[str, str], float] = {}
    counts: Counter[tuple[str, str]] = Counter()
    for source in sources:
        job = plan(stream, source, span)
        if job.empty:
            raise sp.InputError(f"{job.name}: {job.empty}")
        processor, told = None, set[str]()
        # Samples that fill no window cost a baseline nothing, so they are not reported.
        for task in job.tasks(lambda text: None):
            if processor is None:
                processor = task.processor
                processor.monitor.start_baseline(MAX_BASELINE_WINDOWS)
            if task.window.sample_rate != first.window.sample_rate:
                raise sp.InputError(
                    f"{job.name} is sampled at {task.window.sample_rate:g} Hz and {first.job.name} "
                    f"at {first.window.sample_rate:g} Hz, so their levels cannot be compared"
                )
            result = processor.observe(task.window, processor.map(task.window), spectrum=False)
            for fault in result.faults:
                if fault.kind in ("unusable", "channels", "window") and fault.topic not in told:
                    told.add(fault.topic)
                    warn(f"the baseline, in {job.name}: {fault.detail}")
        for one in processor.monitor.totals() if processor else ():
            key = one.region, one.band
            sums[key] = sums.get(key, 0.0) + one.baseline_sum
            counts[key] += one.baseline_count
    if not counts or not all(counts.values()):
        raise sp.InputError(
            f"it holds no usable window of {first.window.samples} samples; give a longer time "
            "range, or another recording"
        )
    return [Totals(region=k[0], band=k[1], baseline=sums[k] / n) for k, n in counts.items()]
