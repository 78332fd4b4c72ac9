"""The release's history under later schemas, and media with more fields than it knew."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest

import stratapam as sp
from stratapam_service.history import store
from tests.release.stored import CONTENTS, FIXTURES

HISTORY = CONTENTS["history"]
CURRENT = len(store.MIGRATIONS)
ADD_COLUMN = ("ALTER TABLE results ADD COLUMN note TEXT",)


@pytest.fixture
def path(tmp_path):
    return shutil.copy(FIXTURES / "history.db", tmp_path / "history.db")


def extend(monkeypatch, *migrations):
    monkeypatch.setattr(store, "MIGRATIONS", (*store.MIGRATIONS, *migrations))


def dump(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


def test_migrations_run_in_order_and_once_and_lose_nothing(path, monkeypatch):
    def annotate(db):
        db.execute("UPDATE results SET note = coalesce(note, '') || 'once'")

    extend(monkeypatch, ADD_COLUMN, (), (annotate,))
    for _ in range(2):
        store.open_for_writing(path).close()
    assert dump(path)[0] == CURRENT + 3
    with store.reading(path) as db:
        assert db.execute("SELECT DISTINCT note FROM results").fetchall() == [("once",)]
        page = store.read_page(db, store.Query(stream="probe", limit=9))
        assert list(map(json.loads, page.results)) == HISTORY["results"]
        media = [store.read_medium(db, result["profile"]) for result in HISTORY["results"]]
        assert media[1:3] == [sp.SpeedField(**HISTORY["field"]), sp.Profile(**HISTORY["profile"])]
        assert store.take_override(db, "probe", media[0].id) == media[2]


def test_a_new_file_and_a_migrated_one_have_the_same_schema(path, tmp_path, monkeypatch):
    extend(monkeypatch, ADD_COLUMN)
    schemas = []
    for file in (path, tmp_path / "new.db"):
        with closing(store.open_for_writing(file)) as db:
            schemas.append(db.execute("SELECT name, sql FROM sqlite_master ORDER BY 1").fetchall())
    assert schemas[0] == schemas[1]


def test_a_failed_migration_changes_nothing(path, monkeypatch):
    before = dump(path)
    extend(monkeypatch, ADD_COLUMN, ("DELETE FROM results", "DROP TABLE absent"))
    with pytest.raises(sqlite3.OperationalError, match="absent"):
        store.open_for_writing(path)
    assert dump(path) == before
    with pytest.raises(store.StoreError, match="still at schema version 1"), store.reading(path):
        pass


def test_a_newer_file_is_refused_and_left_alone(path, monkeypatch):
    with monkeypatch.context() as later:
        extend(later, ADD_COLUMN)
        store.open_for_writing(path).close()
    before, cause = dump(path), f"version {CURRENT + 1} .* up to {CURRENT}; upgrade"
    with pytest.raises(store.StoreError, match=cause):
        store.open_for_writing(path)
    with pytest.raises(store.StoreError, match=cause), store.reading(path):
        pass
    assert dump(path) == before


@dataclass(frozen=True)
class Richer:
    """A medium with a scalar, an array and an unset field beyond the release's."""

    z: np.ndarray
    sound_speed: np.ndarray
    scalar: float = 0.0
    pairs: np.ndarray | None = None
    unset: np.ndarray | None = None
    id = "richer"


def test_every_field_of_a_medium_is_stored_and_none_is_dropped_in_silence(path, monkeypatch):
    medium = Richer(np.array([0.0, 1]), np.array([340.0, 338]), 0.01, np.array([[3.0, 4], [5, 6]]))
    with closing(store.open_for_writing(path)) as db:
        store.save_override(db, "other", "configured", medium)
        with pytest.raises(store.StoreError, match=r"no medium has the fields .*scalar"):
            store.read_medium(db, medium.id)
        monkeypatch.setitem(store._MEDIA, Richer, list(vars(medium)))
        again = store.read_medium(db, medium.id)
    np.testing.assert_equal(vars(again), vars(medium))
    assert isinstance(again.scalar, float)
