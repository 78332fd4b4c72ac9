"""The history file: its schema, and every statement that reads or changes it.

Several processes may share one file. Nothing here starts a thread or retries.
"""

from __future__ import annotations

import io
import itertools
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stratapam import Profile, SpeedField
from stratapam_service.config.geometry import Medium

SCHEMA_VERSION = 1
APPLICATION_ID = 0x5350414D  # "SPAM" in the file's header tells our files from others
EARLIEST, LATEST = -(2**63), 2**63 - 1  # SQLite's integers
_BUSY_SECONDS = 1.0  # short, so that another process's lock cannot hold up a shutdown
_PRUNE_ROWS = 2000  # in one transaction, for the same reason

_SCHEMA = (
    """CREATE TABLE results (
        id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, time_ns INTEGER NOT NULL,
        stored_ns INTEGER NOT NULL, profile TEXT NOT NULL, json TEXT NOT NULL)""",
    "CREATE INDEX results_by_time ON results (stream, time_ns)",
    "CREATE INDEX results_by_profile ON results (profile)",
    "CREATE TABLE media (id TEXT PRIMARY KEY, npz BLOB NOT NULL)",
    """CREATE TABLE overrides (
        stream TEXT PRIMARY KEY, configured TEXT NOT NULL, profile TEXT NOT NULL)""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)


class StoreError(Exception):
    """A file that is not a history that this release can use."""


FAILURES = (StoreError, sqlite3.Error, OSError)


class Row(NamedTuple):
    """One result on its way to the file."""

    stream: str
    time_ns: int
    profile: str
    json: str


class Cursor(NamedTuple):
    """The last row of a page. Paging by key stays exact while rows come and go."""

    time_ns: int
    id: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Query:
    """Results of one stream with start_ns <= time < end_ns, at least step_ns apart."""

    stream: str
    limit: int
    start_ns: int = EARLIEST
    end_ns: int = LATEST
    step_ns: int = 0
    descending: bool = False
    cursor: Cursor | None = None
    last_id: int = LATEST


class Page(NamedTuple):
    """Results as JSON text, and where to go on from if there are more."""

    results: list[str]
    next: Cursor | None


def clamp(time_ns: int) -> int:
    """Return the nearest time that SQLite can hold."""
    return min(max(time_ns, EARLIEST), LATEST)


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the file, making it if need be. A file of another kind or version is left alone."""
    path.parent.mkdir(parents=True, exist_ok=True)
    db = sqlite3.connect(path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False)
    try:
        with _transaction(db):
            if db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0:
                for statement in _SCHEMA:
                    db.execute(statement)
        _check(db)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute(f"PRAGMA journal_size_limit = {2**23}")
    except BaseException:
        db.close()
        raise
    return db


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Open the file read-only. In WAL mode this never makes the writer wait."""
    db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=_BUSY_SECONDS)
    try:
        _check(db)
        yield db
    finally:
        db.close()


def _check(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise StoreError("the file is not a stratapam history; set history.path to another")
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if version != SCHEMA_VERSION:
        raise StoreError(
            f"the file has schema version {version} and this release knows {SCHEMA_VERSION}; "
            "upgrade stratapam, or set history.path to another file"
        )


@contextmanager
def _transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE")
    with db:
        yield


def append(db: sqlite3.Connection, rows: Sequence[Row], media: Mapping[str, Medium]) -> None:
    """Add results together with the media that they name, so that none is ever missing."""
    now = time.time_ns()
    with _transaction(db):
        for profile in {row.profile for row in rows}:
            _keep_medium(db, media[profile])
        db.executemany(
            "INSERT INTO results (stream, time_ns, profile, json, stored_ns) VALUES (?,?,?,?,?)",
            [(*row, now) for row in rows],
        )


def read_page(db: sqlite3.Connection, query: Query) -> Page:
    """Return up to ``query.limit`` results in order of time, then of arrival."""
    if query.step_ns:
        rows = list(itertools.islice(_thinned(db, query), query.limit + 1))
    else:
        rows = _select(db, query, query.cursor, query.limit + 1)
    page, more = rows[: query.limit], len(rows) > query.limit
    return Page([text for _, text in page], page[-1][0] if more else None)


def _thinned(db: sqlite3.Connection, query: Query) -> Iterator[tuple[Cursor, str]]:
    """Seek from each result to the first a step away, so the cost is that of the rows returned."""
    step, tie = (-query.step_ns, LATEST) if query.descending else (query.step_ns, 0)
    cursor = query.cursor
    while cursor is None or EARLIEST <= cursor.time_ns + step <= LATEST:
        found = _select(db, query, cursor and Cursor(cursor.time_ns + step, tie), 1)
        if not found:
            return
        yield found[0]
        cursor = found[0][0]


def _select(
    db: sqlite3.Connection, query: Query, cursor: Cursor | None, limit: int
) -> list[tuple[Cursor, str]]:
    start, last = clamp(query.start_ns), clamp(query.end_ns - 1)
    if query.descending:
        cursor = cursor or Cursor(LATEST, LATEST)
        beyond, order, last = "<", "DESC", min(last, cursor.time_ns)
    else:
        cursor = cursor or Cursor(EARLIEST, 0)
        beyond, order, start = ">", "ASC", max(start, cursor.time_ns)
    # The + keeps those terms from being chosen over the range of time for the index.
    rows = db.execute(
        "SELECT time_ns, id, json FROM results WHERE stream = ? AND time_ns BETWEEN ? AND ? "
        f"AND (+time_ns, +id) {beyond} (?, ?) AND +id <= ? "
        f"ORDER BY time_ns {order}, id {order} LIMIT ?",
        (query.stream, start, last, *cursor, query.last_id, limit),
    )
    return [(Cursor(time_ns, id_), text) for time_ns, id_, text in rows]


def last_id(db: sqlite3.Connection) -> int:
    """Return the id of the newest result, or 0."""
    return int(db.execute("SELECT coalesce(max(id), 0) FROM results").fetchone()[0])


def prune(db: sqlite3.Connection, *, max_age: float, max_size: float) -> bool:
    """Delete some of the oldest results if a limit is passed; return whether more may follow.

    Age runs from when a result was stored, since a sender's clock may say anything.
    """
    cutoff = clamp(time.time_ns() - int(max_age * 1e9))
    oldest = "SELECT id, stored_ns FROM results ORDER BY id LIMIT ?"
    first = db.execute(oldest, (1,)).fetchone()
    used = _used_bytes(db)
    if first is None or (first[1] >= cutoff and used <= max_size):
        return False
    with _transaction(db):
        # Rows are of much the same size, so the share of rows to go is the share of bytes.
        surplus = (last_id(db) - first[0] + 1) * (1 - max_size / used)
        rows = db.execute(oldest, (_PRUNE_ROWS,)).fetchall()
        doomed = [(id_,) for n, (id_, stored) in enumerate(rows) if n < surplus or stored < cutoff]
        db.executemany("DELETE FROM results WHERE id = ?", doomed)
        _drop_unused_media(db)
    return True


def _used_bytes(db: sqlite3.Connection) -> int:
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def save_override(db: sqlite3.Connection, stream: str, configured: str, medium: Medium) -> None:
    """Record that `medium` replaces the config's medium, whose id is `configured`."""
    with _transaction(db):
        _keep_medium(db, medium)
        db.execute("REPLACE INTO overrides VALUES (?, ?, ?)", (stream, configured, medium.id))
        _drop_unused_media(db)


def take_override(db: sqlite3.Connection, stream: str, configured: str) -> Medium | None:
    """Return the saved medium, first forgetting one that replaced another config's medium."""
    row = db.execute("SELECT configured, profile FROM overrides WHERE stream = ?", (stream,))
    saved = row.fetchone()
    if saved and saved[0] != configured:
        db.execute("DELETE FROM overrides WHERE stream = ?", (stream,))
        return None
    return read_medium(db, saved[1]) if saved else None


def read_medium(db: sqlite3.Connection, medium_id: str) -> Medium | None:
    """Return a stored medium."""
    row = db.execute("SELECT npz FROM media WHERE id = ?", (medium_id,)).fetchone()
    if row is None:
        return None
    try:
        with np.load(io.BytesIO(row[0]), allow_pickle=False) as arrays:
            return SpeedField(**arrays) if "x" in arrays else Profile(**arrays)
    except Exception as error:
        raise StoreError(f"the stored profile {medium_id} is damaged: {error}") from error


def _keep_medium(db: sqlite3.Connection, medium: Medium) -> None:
    if db.execute("SELECT 1 FROM media WHERE id = ?", (medium.id,)).fetchone():
        return
    axes = {name: getattr(medium, name, None) for name in ("x", "y", "z", "sound_speed")}
    buffer = io.BytesIO()
    np.savez(buffer, **{name: value for name, value in axes.items() if value is not None})
    db.execute("INSERT INTO media VALUES (?, ?)", (medium.id, buffer.getbuffer()))


def _drop_unused_media(db: sqlite3.Connection) -> None:
    db.execute(
        "DELETE FROM media WHERE id NOT IN (SELECT profile FROM overrides) "
        "AND NOT EXISTS (SELECT 1 FROM results WHERE profile = media.id)"
    )
