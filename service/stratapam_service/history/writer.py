"""A write-behind queue for results, so that the mapping thread never waits for the disk."""

import logging
import sqlite3
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from stratapam_service.config.history import (
    MAX_BACKLOG,
    MAX_CHANGES,
    MAX_QUEUED_MEDIA,
    HistoryConfig,
)
from stratapam_service.config.medium import Medium
from stratapam_service.history import states, store
from stratapam_service.pipeline import WindowResult, dumps
from stratapam_service.pipeline.stored_calibration import StoredCalibration

log = logging.getLogger(__name__)

_WRITE_SECONDS = 0.25  # all that kill -9 can cost
_HEARTBEAT_SECONDS = 1.0  # an unchanged state is saved this often, which dates a crash
_STALLED_SECONDS = 5.0
_BATCH = 500


class _Entry(NamedTuple):
    """A queued result, without its maps, which are large."""

    stream: str
    time_ns: int
    medium: Medium
    record: dict[str, Any]
    calibration: StoredCalibration | None


class History:
    """The record of past results. No failure of the file ever reaches the caller of `add`.

    While the file cannot be written, results wait in a bounded queue and the write is tried
    again. Those that do not fit are counted as dropped.
    """

    def __init__(self, path: Path, settings: HistoryConfig) -> None:
        self.path = path
        self._settings = settings
        self._queue: deque[_Entry] = deque()
        self._queued_media: Counter[tuple[str, str]] = Counter()
        self._overrides: dict[str, tuple[str, Medium | None]] = {}
        self._changes: deque[states.Change] = deque()
        self._followed: dict[str, Callable[[], states.State]] = {}
        self._saved: dict[str, tuple[states.State, float]] = {}
        self._written: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._error: str | None = None
        self._db: sqlite3.Connection | None = None
        self._queue_lock = threading.Lock()  # never held during I/O
        self._file_lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)

    def start(self) -> None:
        """Make the file and start writing."""
        self.flush()
        self._thread.start()

    def stop(self, timeout: float = 2.0) -> None:
        """Write what is waiting and close the file, giving up on a disk that hangs."""
        self._stopping.set()
        self._thread.join(timeout)
        if self._queue:
            log.error("history: %d results could not be written", len(self._queue))

    def add(self, stream: str, result: WindowResult) -> None:
        """Queue a result. This runs on the mapping thread, so it does no I/O."""
        record = result.to_json(age=time.monotonic() - result.arrived, stale=False)
        key = (stream, result.medium.id)
        with self._queue_lock:
            # Each queued medium is kept alive, and a speed field may be large.
            too_many_media = key not in self._queued_media and (
                sum(name == stream for name, _ in self._queued_media) >= MAX_QUEUED_MEDIA
            )
            if too_many_media or len(self._queue) >= MAX_BACKLOG:
                self._dropped[stream] += 1
                return
            self._queued_media[key] += 1
            self._queue.append(
                _Entry(stream, result.time_ns, result.medium, record, result.calibration)
            )

    def save_override(self, stream: str, configured: str, medium: Medium | None) -> str | None:
        """Keep a medium, or None for the config's. Return the reason if it is not on disk yet."""
        with self._queue_lock:
            self._overrides[stream] = (configured, medium)
        self.flush()
        return (self._error or "the disk is slow") if stream in self._overrides else None

    def restore_override(self, stream: str, configured: str) -> Medium | None:
        """Return the medium saved for a stream whose config still has the medium `configured`."""
        with self._file_lock, self._catching_failures():
            return store.take_override(self._connection(), stream, configured)
        return None

    def read_state(self, stream: str) -> tuple[states.State, int] | None:
        """Return what was last saved of a stream and when, in Unix ns; StoreError if unreadable."""
        with self._file_lock, self._catching_failures():
            return states.read(self._connection(), stream)
        raise store.StoreError(self._error)

    def follow(self, stream: str, state: Callable[[], states.State]) -> None:
        """Save `state()` with every write from now on."""
        self._followed = self._followed | {stream: state}

    def record(self, stream: str, kind: str, detail: dict[str, Any]) -> str | None:
        """Keep a change, with the state after it. Return the reason if it is not on disk yet."""
        change = states.Change(stream, time.time_ns(), kind, dumps(detail))
        with self._queue_lock:
            if len(self._changes) >= MAX_CHANGES:
                self._dropped[stream] += 1
                return self._error or "the disk is slow"
            self._changes.append(change)
        self.flush()
        with self._queue_lock:
            return (self._error or "the disk is slow") if change in self._changes else None

    def problem(self, stream: str) -> str | None:
        """Return why results and state are not reaching the disk, if they are not."""
        saved = self._saved.get(stream)
        if self._error is None and saved and time.monotonic() - saved[1] > _STALLED_SECONDS:
            return f"nothing has been written for {time.monotonic() - saved[1]:.0f} s"
        return self._error

    def status(self, stream: str) -> dict[str, Any]:
        """Return the file's state, and one stream's waiting, written and dropped results."""
        with self._queue_lock:
            waiting = sum(n for (name, _), n in self._queued_media.items() if name == stream)
            counts = {"written": self._written[stream], "dropped": self._dropped[stream]}
        return {"state": self.state, "last_error": self._error, "waiting": waiting, **counts}

    @property
    def state(self) -> str:
        """``ok``, or ``failing`` if the last attempt to write did not work."""
        return "failing" if self._error else "ok"

    def flush(self, timeout: float = 2.0) -> None:
        """Try to write all that is waiting now, so that a reader sees it."""
        if not self._file_lock.acquire(timeout=timeout):
            return
        try:
            with self._catching_failures():
                self._write(self._connection())
        finally:
            self._file_lock.release()

    def _run(self) -> None:
        while not self._stopping.wait(_WRITE_SECONDS):
            self.flush()
            self._prune()
        self.flush()
        with self._file_lock:
            self._close()

    def _prune(self) -> None:
        limits = {"max_age": self._settings.max_age, "max_size": self._settings.max_size}
        deadline = time.monotonic() + _WRITE_SECONDS
        with self._file_lock, self._catching_failures():
            while store.prune(self._connection(), **limits) and time.monotonic() < deadline:
                pass
            states.prune_changes(self._connection(), self._settings.max_age)

    def _write(self, db: sqlite3.Connection) -> None:
        with self._queue_lock:
            overrides, remaining = dict(self._overrides), len(self._queue)
            changes = list(self._changes)
        # After those were counted, so that the state on disk is never older than any of them.
        saved = self._write_states(db, changes)
        for stream, override in overrides.items():
            store.save_override(db, stream, *override)
            with self._queue_lock:
                if self._overrides[stream] is override:
                    del self._overrides[stream]
        for done in range(0, remaining, _BATCH):
            self._write_batch(db, min(_BATCH, remaining - done))
        if self._error and (overrides or remaining or saved):
            log.info("history: writing to %s again", self.path)
            self._error = None

    def _write_states(self, db: sqlite3.Connection, changes: list[states.Change]) -> bool:
        now, due = time.monotonic(), {}
        for stream, current in self._followed.items():
            state, saved = current(), self._saved.get(stream)
            if saved is None or saved[0] != state or now - saved[1] >= _HEARTBEAT_SECONDS:
                due[stream] = state
        if due or changes:
            states.save(db, due, changes)
            self._saved |= {stream: (state, now) for stream, state in due.items()}
            with self._queue_lock:
                for _ in changes:
                    self._changes.popleft()
        return bool(due or changes)

    def _write_batch(self, db: sqlite3.Connection, count: int) -> None:
        with self._queue_lock:
            batch = [self._queue[index] for index in range(count)]
        rows = [
            store.Row(
                entry.stream,
                store.clamp(entry.time_ns),
                entry.medium.id,
                dumps(entry.record),
                entry.calibration,
            )
            for entry in batch
        ]
        store.append(db, rows, {entry.medium.id: entry.medium for entry in batch})
        with self._queue_lock:
            for _ in batch:
                self._queue.popleft()
            self._queued_media -= Counter((row.stream, row.profile) for row in rows)
            self._written.update(row.stream for row in rows)

    def _connection(self) -> sqlite3.Connection:
        if self._db is not None and not self.path.exists():
            # SQLite would go on writing to the deleted file, where no one could read it.
            log.warning("history: %s was removed; starting a new file", self.path)
            self._close()
        if self._db is None:
            self._db = store.open_for_writing(self.path)
        return self._db

    def _close(self) -> None:
        self._saved = {}  # the next file may be a new one
        db, self._db = self._db, None
        if db is not None:
            db.close()

    @contextmanager
    def _catching_failures(self) -> Iterator[None]:
        """Catch any failure: set the state to failing, log it once, and close the file."""
        try:
            yield
        except Exception as error:
            reason = getattr(error, "strerror", None) or str(error)
            if self._error is None:
                unexpected = not isinstance(error, store.FAILURES)
                message = "history: cannot write %s: %s. Mapping goes on; see history.path"
                log.error(message, self.path, reason, exc_info=unexpected)
            self._error = reason
            self._close()
