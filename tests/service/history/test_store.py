"""The history file: paging, retention and versions."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stratapam as sp
from stratapam_service.history import store

WATER, TISSUE = sp.Profile.constant(1480), sp.Profile([0, 1], [1540, 1560])


def add(db, times, *, stream="a", medium=WATER, padding=0):
    texts = (json.dumps([time, n, "x" * padding]) for n, time in enumerate(times))
    rows = [store.Row(stream, t, medium.id, text) for t, text in zip(times, texts, strict=True)]
    store.append(db, rows, {medium.id: medium})


def read_all(db, query):
    found = []
    while True:
        page = store.read_page(db, query)
        assert len(page.results) <= query.limit
        found += [tuple(json.loads(text)[:2]) for text in page.results]
        if page.next is None:
            return found
        query = replace(query, cursor=page.next)


@pytest.fixture(scope="module")
def reused(tmp_path_factory):
    with closing(store.open_for_writing(tmp_path_factory.mktemp("store") / "h.sqlite")) as db:
        yield db


@pytest.fixture
def db(tmp_path):
    with closing(store.open_for_writing(tmp_path / "new folder" / "h.sqlite")) as db:
        yield db


@settings(derandomize=True, deadline=None, database=None)
@given(
    times=st.lists(st.integers(-5, 20), max_size=30),
    start=st.integers(-6, 10),
    end=st.integers(0, 22),
    limit=st.integers(1, 7),
    step=st.integers(0, 4),
    descending=st.booleans(),
)
def test_pages_give_each_result_once_whatever_the_clock_did(
    reused, times, start, end, limit, step, descending
):
    reused.execute("DELETE FROM results")
    add(reused, times)
    add(reused, times, stream="other")
    expected = []
    for time, n in sorted(((t, n) for n, t in enumerate(times)), reverse=descending):
        if start <= time < end and (not expected or abs(time - expected[-1][0]) >= step):
            expected.append((time, n))
    query = store.Query(
        stream="a", limit=limit, start_ns=start, end_ns=end, step_ns=step, descending=descending
    )
    assert read_all(reused, query) == expected


@pytest.mark.parametrize("descending", [False, True])
def test_a_page_costs_the_same_however_deep_it_lies(db, descending):
    add(db, range(20_000))
    work = []
    db.set_progress_handler(lambda: work.append(1), 100)
    query = store.Query(stream="a", limit=5, descending=descending)
    store.read_page(db, replace(query, cursor=store.Cursor(10_000, 10_001)))
    store.read_page(db, replace(query, step_ns=4000))
    assert len(work) < 20


def test_the_oldest_go_when_the_file_is_too_large_and_take_their_profile_along(db):
    add(db, range(500), padding=900)
    add(db, range(500, 2000), medium=TISSUE, padding=900)
    while store.prune(db, max_age=1e9, max_size=500_000):
        pass
    times = [time for time, _ in read_all(db, store.Query(stream="a", limit=1000))]
    assert 400 < len(times) < 550
    assert times == list(range(2000 - len(times), 2000))
    assert (store.read_medium(db, WATER.id), store.read_medium(db, TISSUE.id)) == (None, TISSUE)


def test_age_runs_from_storing_and_not_from_the_senders_clock(db):
    add(db, [0, 1, 2])
    assert not store.prune(db, max_age=60, max_size=1e9)
    db.execute("UPDATE results SET stored_ns = stored_ns - 61e9 WHERE time_ns < 2")
    assert store.prune(db, max_age=60, max_size=1e9)
    assert read_all(db, store.Query(stream="a", limit=9)) == [(2, 2)]


def test_a_saved_field_outlives_every_result_and_comes_back_exactly(db):
    speeds = np.random.default_rng(0).uniform(1400, 1600, (2, 3, 4))
    field = sp.SpeedField(np.arange(4), np.arange(2), speeds, y=np.arange(3))
    store.save_override(db, "a", WATER.id, field)
    add(db, [0], medium=field)
    store.prune(db, max_age=0, max_size=1e9)
    assert store.take_override(db, "a", WATER.id) == field
    assert store.take_override(db, "a", TISSUE.id) is None
    assert store.take_override(db, "a", WATER.id) is None


def test_a_new_file_is_versioned_and_in_wal_mode(db):
    assert db.execute("PRAGMA user_version").fetchone() == (len(store.MIGRATIONS),)
    assert db.execute("PRAGMA journal_mode").fetchone() == ("wal",)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("", "not a stratapam history"),
        (
            f"PRAGMA application_id = {store.APPLICATION_ID}; PRAGMA user_version = 99;",
            "version 99",
        ),
    ],
)
def test_a_file_of_another_kind_or_version_is_left_alone(tmp_path, script, cause):
    path = tmp_path / "h.sqlite"
    with closing(sqlite3.connect(path)) as other:
        other.executescript(f"CREATE TABLE theirs (x); {script}")
    before = path.read_bytes()
    with pytest.raises(store.StoreError, match=cause):
        store.open_for_writing(path)
    assert path.read_bytes() == before
