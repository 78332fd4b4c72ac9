"""Make maps on a Dask cluster, with the results and order that one process would give.

This process cuts the windows, without reading a file's samples, and hands out runs of them. A
worker reads its run and maps it. Since a map depends on no other window, Dask can repeat the runs
of a worker that dies.
"""

import logging
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

import stratapam as sp
from stratapam.errors import optional
from stratapam_service.batch.files import Files
from stratapam_service.batch.jobs import MappingJob, Task, Warn
from stratapam_service.batch.mapping import Backend, Outcomes, try_map
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import Maps

BATCH_WINDOWS = 64
BATCH_BYTES = 2**25  # of the samples that a worker reads, and again of the maps that it returns
SENT_BYTES = 2**22  # of a capture's samples, which go through the scheduler
BATCHES_A_THREAD = 2
MOST_BATCHES = 256
_CONNECT_SECONDS = 10
_POLL_SECONDS = 5


@dataclass(frozen=True)
class _Batch:
    job: MappingJob
    windows: list[Window]
    medium_id: str
    whole_maps: bool
    release: str


class _Reply(NamedTuple):
    outcomes: list[dict[str, sp.Pam] | sp.InputError]
    warnings: tuple[str, ...]


@contextmanager
def cluster(address: str, warn: Warn, *, whole_maps: bool) -> Iterator[Backend]:
    """Yield a `Backend` that uses the scheduler at `address`.

    Args:
        whole_maps: Bring back every pixel. Without it only the sources come back.
    """
    distributed = optional("distributed", "cluster")
    with ExitStack() as stack:
        # Dask would log a lost scheduler as tracebacks, on top of the error that it raises.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise sp.InputError(f"--scheduler: cannot use {address!r}: {error}") from None
        yield _Dispatcher(stack.enter_context(client), warn, whole_maps).run


class _Dispatcher:
    def __init__(self, client: Any, warn: Warn, whole_maps: bool) -> None:
        self._client, self._warn, self._whole_maps = client, warn, whole_maps
        self._release = version("stratapam")
        # One window goes first, to learn how large its maps are.
        self._windows = self._max_pending = 1

    def run(self, tasks: Iterable[Task]) -> Outcomes:
        pending: deque[tuple[list[Task], Any]] = deque()
        for run in self._runs(tasks):
            pending.append((run, self._submit(run)))
            while len(pending) >= self._max_pending:
                yield from self._collect(*pending.popleft())
        while pending:
            yield from self._collect(*pending.popleft())

    def _runs(self, tasks: Iterable[Task]) -> Iterator[list[Task]]:
        run: list[Task] = []
        for task in tasks:
            if run and not self._joins(run, task):
                yield run
                run = []
            run.append(task)
        if run:
            yield run

    def _joins(self, run: list[Task], task: Task) -> bool:
        if task.job is not run[0].job or len(run) >= self._windows:
            return False
        window = task.window
        if isinstance(task.job.source, Files):
            rows = window.sample + window.samples - run[0].window.sample
            return rows * task.job.row_bytes <= BATCH_BYTES
        return window.block.nbytes * (len(run) + 1) <= SENT_BYTES

    def _submit(self, run: list[Task]) -> Any:
        job = run[0].job
        if isinstance(job.source, Files):
            # Workers have working directories of their own.
            paths = tuple(path.absolute() for path in job.source.paths)
            job = replace(job, source=replace(job.source, paths=paths))
        windows = [_packed(task.window, job) for task in run]
        batch = _Batch(job, windows, run[0].processor.medium.id, self._whole_maps, self._release)
        with self._translating_errors(), warnings.catch_warnings():
            # Samples that travel with the task outlive any worker; scattered ones would not.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_map_batch, batch, pure=False)

    def _collect(self, run: list[Task], future: Any) -> Outcomes:
        with self._translating_errors():
            reply = self._result(future)
            threads = sum(self._client.nthreads().values())
        future.release()
        self._max_pending = min(max(BATCHES_A_THREAD * threads, 2), MOST_BATCHES)
        self._windows = min(max(BATCH_BYTES // _map_bytes(reply), 1), BATCH_WINDOWS)
        for text in reply.warnings:
            self._warn(text)
        for task, found in zip(run, reply.outcomes, strict=True):
            used = task.processor.medium, task.processor.calibration
            yield task, Maps(found, *used) if isinstance(found, dict) else found

    def _result(self, future: Any) -> _Reply:
        while True:
            try:
                reply: _Reply = future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise
                if not self._client.nthreads():
                    self._warn("the cluster has no workers; waiting for one")
            else:
                return reply

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        distributed = optional("distributed", "cluster")
        try:
            yield
        except distributed.KilledWorker:
            raise sp.InputError(
                "--scheduler: one task ended every worker that tried it; give them more memory"
            ) from None
        except ImportError as error:
            raise sp.InputError(
                f"--scheduler: {error}; install stratapam on the scheduler and every worker"
            ) from None
        except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
            raise sp.InputError(f"--scheduler: the cluster failed: {error}") from None


def _packed(window: Window, job: MappingJob) -> Window:
    """Return the window to send to a worker: with no samples if it can read them itself."""
    if isinstance(job.source, Files):
        return replace(window, rows=np.empty((window.samples, 0)))
    # Pickling would turn a slice of a channel-by-channel ring around, and change the rounding.
    return replace(window, rows=window.block.copy("K"))


def _map_bytes(reply: _Reply) -> int:
    maps = (found.values() for found in reply.outcomes if isinstance(found, dict))
    sizes = (
        sum(pam.intensity.nbytes * (2 if pam.conventional is None else 3) for pam in pams)
        for pams in maps
    )
    return max(sizes, default=BATCH_BYTES)


def _map_batch(batch: _Batch) -> _Reply:
    """Run on a worker, whose process keeps the tables from one batch to the next."""
    if batch.release != version("stratapam"):
        raise sp.InputError(
            f"--scheduler: a worker has stratapam {version('stratapam')}; install {batch.release}"
        )
    sp.table_cache.limit = batch.job.stream.limits.table_cache
    try:
        processor = batch.job.processor()
        if processor.medium.id != batch.medium_id:
            raise sp.InputError("the medium's file is not the same as here")
        outcomes = [try_map(processor, window) for window in _with_samples(batch)]
    except (OSError, sp.InputError) as error:
        raise sp.InputError(f"on a worker of the cluster: {error}") from None
    return _Reply(
        [_returned(one, batch.whole_maps) if isinstance(one, Maps) else one for one in outcomes],
        processor.mapper_set.warnings,
    )


def _with_samples(batch: _Batch) -> Iterator[Window]:
    if not isinstance(batch.job.source, Files):
        yield from batch.windows
        return
    with batch.job.source.open() as recording:
        for windows in _contiguous_groups(batch.windows):
            first, last = windows[0].sample, windows[-1].sample + windows[-1].samples
            samples = recording.read(first, last)
            if len(samples) != last - first:
                raise sp.InputError(f"{batch.job.name} is shorter than it is here")
            for window in windows:
                start = window.sample - first
                yield replace(window, rows=samples[start : start + window.samples])


def _contiguous_groups(windows: list[Window]) -> list[list[Window]]:
    """Group windows with no sample between them, so that each group takes one read."""
    groups = [[windows[0]]]
    for window in windows[1:]:
        last = groups[-1][-1]
        if window.sample <= last.sample + last.samples:
            groups[-1].append(window)
        else:
            groups.append([window])
    return groups


def _returned(maps: Maps, whole: bool) -> dict[str, sp.Pam]:
    return {band: pam if whole else _corners(pam) for band, pam in maps.pams.items()}


def _corners(pam: sp.Pam) -> sp.Pam:
    """Keep the sources and the grid's extent, which is all that tracking needs."""
    ends = [0, -1]
    corners = np.ix_(*[ends] * pam.intensity.ndim)
    return replace(
        pam,
        intensity=pam.intensity[corners],
        conventional=None if pam.conventional is None else pam.conventional[corners],
        calibration=pam.calibration[corners],
        x=pam.x[ends],
        y=None if pam.y is None else pam.y[ends],
        z=pam.z[ends],
    )
