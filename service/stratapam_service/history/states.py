"""The statements for each stream's running state, and for the changes made to it."""

import json
import sqlite3
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from stratapam_service.config.history import MAX_CHANGES
from stratapam_service.history.store import (
    StoreError,
    clamp,
    read_calibration,
    save_calibration,
    transaction,
)
from stratapam_service.pipeline.checkpoint import Checkpoint
from stratapam_service.pipeline.stored_calibration import StoredCalibration


class State(NamedTuple):
    """A row of the streams table.

    Attributes:
        running: False only after a clean stop.
        config, config_regions: Hashes of the stream's config, and of its regions alone.
        calibration: One that was applied while running, in place of the config's.
        config_calibration: The id of the config's.
    """

    running: bool
    config: str
    config_regions: str
    checkpoint: Checkpoint
    calibration: StoredCalibration | None = None
    config_calibration: str | None = None


class Change(NamedTuple):
    """A row of the changes table."""

    stream: str
    time_ns: int
    kind: str
    json: str


def save(db: sqlite3.Connection, states: Mapping[str, State], changes: Sequence[Change]) -> None:
    """Replace the streams' states and append the changes, in one transaction."""
    now = time.time_ns()
    rows = [
        # Not the strict encoder: a dose that has overflowed must come back as a number.
        (
            stream,
            one.checkpoint.last_source,
            now,
            *one[:3],
            json.dumps(one.checkpoint.to_json()),
            one.calibration and one.calibration.id,
            one.config_calibration,
        )
        for stream, one in states.items()
    ]
    with transaction(db):
        for used in filter(None, (one.calibration for one in states.values())):
            save_calibration(db, used)
        db.executemany(
            "REPLACE INTO streams VALUES (?1, "
            "max(?2, coalesce((SELECT last_source FROM streams WHERE stream = ?1), 0)), "
            "?3, ?4, ?5, ?6, ?7, ?8, ?9)",
            rows,
        )
        db.executemany("INSERT INTO changes VALUES (NULL, ?, ?, ?, ?)", changes)
        db.executemany(
            "DELETE FROM changes WHERE stream = ?1 AND id <= "
            "(SELECT id FROM changes WHERE stream = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)",
            {(change.stream, MAX_CHANGES) for change in changes},
        )


def read(db: sqlite3.Connection, stream: str) -> tuple[State, int] | None:
    """Return a stream's state, and when it was saved in Unix ns."""
    row = db.execute(
        "SELECT running, config, config_regions, json, last_source, saved_ns, calibration, "
        "config_calibration FROM streams WHERE stream = ?",
        (stream,),
    ).fetchone()
    if row is None:
        return None
    try:
        checkpoint = replace(Checkpoint.from_json(json.loads(row[3])), last_source=row[4])
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise StoreError(f"the saved state of {stream!r} is damaged: {error}") from error
    calibration = row[6] and read_calibration(db, row[6])
    return State(bool(row[0]), row[1], row[2], checkpoint, calibration, row[7]), row[5]


def read_changes(db: sqlite3.Connection, stream: str, limit: int) -> list[tuple[int, Change]]:
    """Return a stream's newest changes, each after its id."""
    rows = db.execute(
        "SELECT id, stream, time_ns, kind, json FROM changes WHERE stream = ? "
        "ORDER BY id DESC LIMIT ?",
        (stream, limit),
    )
    return [(row[0], Change(*row[1:])) for row in rows]


def prune_changes(db: sqlite3.Connection, max_age: float) -> None:
    """Delete the changes that are over `max_age` seconds old."""
    cutoff = clamp(time.time_ns() - int(max_age * 1e9))
    oldest = db.execute("SELECT time_ns FROM changes ORDER BY id LIMIT 1").fetchone()
    if oldest and oldest[0] < cutoff:
        db.execute("DELETE FROM changes WHERE time_ns < ?", (cutoff,))
