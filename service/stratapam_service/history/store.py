"""The history file: its schema, and the statements for results, media and calibrations.

Several processes may share one file. Nothing here starts a thread or retries.
"""

import io
import itertools
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

import stratapam as sp
from stratapam_service.config.medium import Medium
from stratapam_service.pipeline.stored_calibration import StoredCalibration, parse_calibration

APPLICATION_ID = 0x5350414D  # "SPAM" in the file's header tells our files from others
EARLIEST, LATEST = -(2**63), 2**63 - 1  # SQLite's integers
_BUSY_SECONDS = 1.0  # short, so that another process's lock cannot hold up a shutdown
_PRUNE_ROWS = 2000  # in one transaction, for the same reason

_VERSION_1 = (
    """CREATE TABLE results (
        id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, time_ns INTEGER NOT NULL,
        stored_ns INTEGER NOT NULL, profile TEXT NOT NULL, json TEXT NOT NULL)""",
    "CREATE INDEX results_by_time ON results (stream, time_ns)",
    "CREATE INDEX results_by_profile ON results (profile)",
    "CREATE TABLE media (id TEXT PRIMARY KEY, npz BLOB NOT NULL)",
    """CREATE TABLE overrides (
        stream TEXT PRIMARY KEY, configured TEXT NOT NULL, profile TEXT NOT NULL)""",
    f"PRAGMA application_id = {APPLICATION_ID}",
)
_VERSION_2 = (
    """CREATE TABLE streams (
        stream TEXT PRIMARY KEY, last_source INTEGER NOT NULL, saved_ns INTEGER NOT NULL DEFAULT 0,
        running INTEGER NOT NULL DEFAULT 0, config TEXT NOT NULL DEFAULT '',
        config_regions TEXT NOT NULL DEFAULT '', json TEXT NOT NULL DEFAULT '{}',
        calibration TEXT, config_calibration TEXT)""",
    """CREATE TABLE calibrations (
        id TEXT PRIMARY KEY, last_result INTEGER NOT NULL, json TEXT NOT NULL) WITHOUT ROWID""",
    """CREATE TABLE changes (
        id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, time_ns INTEGER NOT NULL,
        kind TEXT NOT NULL, json TEXT NOT NULL)""",
    "CREATE INDEX changes_by_stream ON changes (stream, id)",
    # Version 1 began its ids again at each start, so the highest may be in any row.
    """INSERT INTO streams (stream, last_source)
        SELECT stream, coalesce(max(json_extract(source.value, '$.id')), 0) FROM results, json_each(
            CASE WHEN json_valid(results.json) THEN results.json ELSE '{}' END, '$.sources'
        ) AS source GROUP BY stream""",
)
MIGRATIONS: tuple[Sequence[str | Callable[[sqlite3.Connection], None]], ...] = (
    _VERSION_1,
    _VERSION_2,  # From this version on, a medium has its uncertainty and its flow too.
)
"""Entry n takes a file from version n to n + 1, by SQL statements and functions that never commit.

An empty file is version 0. Append entries, and never edit one that has been released. A new field
of a medium needs an entry too, if only an empty one, so that older releases refuse the file.
"""

_MEDIA = {kind: [field.name for field in fields(kind)] for kind in get_args(Medium)}


class StoreError(Exception):
    """A file that is not a history that this release can use."""


FAILURES = (StoreError, sqlite3.Error, OSError)


class Row(NamedTuple):
    """A row of the results table."""

    stream: str
    time_ns: int
    profile: str
    json: str
    calibration: StoredCalibration | None = None


class Cursor(NamedTuple):
    """The last row of a page. Keyset pagination stays exact while rows are added and deleted."""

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
    """Results as JSON text, and the next page's cursor if there is one."""

    results: list[str]
    next: Cursor | None


def clamp(time_ns: int) -> int:
    """Return the nearest time that SQLite can hold."""
    return min(max(time_ns, EARLIEST), LATEST)


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open the file, creating or migrating it in one transaction: a failure changes nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    db = sqlite3.connect(path, timeout=_BUSY_SECONDS, isolation_level=None, check_same_thread=False)
    try:
        with transaction(db):
            _migrate(db)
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
    uri = f"{path.absolute().as_uri()}?mode=ro"
    with closing(sqlite3.connect(uri, uri=True, timeout=_BUSY_SECONDS)) as db:
        if (version := _version(db)) < len(MIGRATIONS):
            raise StoreError(f"the file is still at schema version {version}; see the log for why")
        yield db


def _version(db: sqlite3.Connection) -> int:
    """Return the file's schema version. Refuse a file of another kind, or of a newer release."""
    if not db.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall():
        return 0
    if _pragma(db, "application_id") != APPLICATION_ID:
        raise StoreError("the file is not a stratapam history; set history.path to another")
    if not 0 < (version := _pragma(db, "user_version")) <= len(MIGRATIONS):
        raise StoreError(
            f"the file has schema version {version} and this release knows up to "
            f"{len(MIGRATIONS)}; upgrade stratapam, or set history.path to another file"
        )
    return version


def _migrate(db: sqlite3.Connection) -> None:
    for version in range(_version(db), len(MIGRATIONS)):
        for step in (*MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
            if callable(step):
                step(db)
            else:
                db.execute(step)


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Commit all that the block writes, or none of it."""
    db.execute("BEGIN IMMEDIATE")
    with db:
        yield


def append(db: sqlite3.Connection, rows: Sequence[Row], media: Mapping[str, Medium]) -> None:
    """Insert results, and the media and calibrations that they refer to, in one transaction."""
    now = time.time_ns()
    with transaction(db):
        for profile in {row.profile for row in rows}:
            _save_medium(db, media[profile])
        db.executemany(
            "INSERT INTO results (stream, time_ns, profile, json, stored_ns) VALUES (?,?,?,?,?)",
            [(*row[:4], now) for row in rows],
        )
        for used in {r.calibration.id: r.calibration for r in rows if r.calibration}.values():
            save_calibration(db, used)
            db.execute(
                "UPDATE calibrations SET last_result = ? WHERE id = ?", (last_id(db), used.id)
            )


def save_calibration(db: sqlite3.Connection, calibration: StoredCalibration) -> None:
    """Insert a calibration if it is new, within the transaction that first refers to it."""
    if not db.execute("SELECT 1 FROM calibrations WHERE id = ?", (calibration.id,)).fetchone():
        row = calibration.id, calibration.text()
        db.execute("INSERT INTO calibrations VALUES (?, 0, ?)", row)


def read_calibration(db: sqlite3.Connection, calibration_id: str) -> StoredCalibration | None:
    """Return a stored calibration."""
    row = db.execute("SELECT json FROM calibrations WHERE id = ?", (calibration_id,)).fetchone()
    try:
        return row and parse_calibration(row[0])
    except sp.InputError as error:
        raise StoreError(f"stored calibration {calibration_id}: {error}") from error


def read_page(db: sqlite3.Connection, query: Query) -> Page:
    """Return up to ``query.limit`` results in order of time, then of arrival."""
    if query.step_ns:
        rows = list(itertools.islice(_decimated(db, query), query.limit + 1))
    else:
        rows = _select(db, query, query.cursor, query.limit + 1)
    page, more = rows[: query.limit], len(rows) > query.limit
    return Page([text for _, text in page], page[-1][0] if more else None)


def _decimated(db: sqlite3.Connection, query: Query) -> Iterator[tuple[Cursor, str]]:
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
    used = (_pragma(db, "page_count") - _pragma(db, "freelist_count")) * _pragma(db, "page_size")
    if first is None or (first[1] >= cutoff and used <= max_size):
        return False
    with transaction(db):
        # Rows are of much the same size, so the share of rows to go is the share of bytes.
        surplus = (last_id(db) - first[0] + 1) * (1 - max_size / used)
        rows = db.execute(oldest, (_PRUNE_ROWS,)).fetchall()
        expired = [(id_,) for n, (id_, stored) in enumerate(rows) if n < surplus or stored < cutoff]
        db.executemany("DELETE FROM results WHERE id = ?", expired)
        _drop_unused_media(db)
        db.execute(
            "DELETE FROM calibrations WHERE "
            "NOT EXISTS (SELECT 1 FROM streams WHERE calibration = calibrations.id) "
            "AND NOT EXISTS (SELECT 1 FROM results WHERE results.id <= last_result)"
        )
    return True


def save_override(
    db: sqlite3.Connection, stream: str, configured: str, medium: Medium | None
) -> None:
    """Record that `medium` replaces the config's, whose id is `configured`. None undoes that."""
    with transaction(db):
        if medium is None:
            db.execute("DELETE FROM overrides WHERE stream = ?", (stream,))
        else:
            _save_medium(db, medium)
            db.execute("REPLACE INTO overrides VALUES (?, ?, ?)", (stream, configured, medium.id))
        _drop_unused_media(db)


def take_override(db: sqlite3.Connection, stream: str, configured: str) -> Medium | None:
    """Return the stream's override. One saved under another `configured` id is deleted instead."""
    row = db.execute("SELECT configured, profile FROM overrides WHERE stream = ?", (stream,))
    saved = row.fetchone()
    if saved and saved[0] != configured:
        db.execute("DELETE FROM overrides WHERE stream = ?", (stream,))
        return None
    return read_medium(db, saved[1]) if saved else None


def read_medium(db: sqlite3.Connection, medium_id: str) -> Medium | None:
    """Return a stored medium, as the first kind that has all of the stored fields."""
    row = db.execute("SELECT npz FROM media WHERE id = ?", (medium_id,)).fetchone()
    if row is None:
        return None
    try:
        with np.load(io.BytesIO(row[0]), allow_pickle=False) as arrays:
            values = {name: array[()] for name, array in arrays.items()}  # 0-d arrays to scalars
        kinds = [kind for kind, names in _MEDIA.items() if values.keys() <= set(names)]
        if not kinds:
            raise ValueError(f"no medium has the fields {', '.join(values)}")
        medium: Medium = kinds[0](**values)
    except Exception as error:
        raise StoreError(f"the stored profile {medium_id} is damaged: {error}") from error
    return medium


def _save_medium(db: sqlite3.Connection, medium: Medium) -> None:
    if db.execute("SELECT 1 FROM media WHERE id = ?", (medium.id,)).fetchone():
        return
    values = {field.name: getattr(medium, field.name) for field in fields(medium)}
    buffer = io.BytesIO()
    np.savez(buffer, **{name: value for name, value in values.items() if value is not None})
    db.execute("INSERT INTO media VALUES (?, ?)", (medium.id, buffer.getbuffer()))


def _drop_unused_media(db: sqlite3.Connection) -> None:
    db.execute(
        "DELETE FROM media WHERE id NOT IN (SELECT profile FROM overrides) "
        "AND NOT EXISTS (SELECT 1 FROM results WHERE profile = media.id)"
    )
