"""The history through the running service, with disks that work and disks that do not."""

import csv
import io
import sqlite3
from contextlib import closing

import pytest

from stratapam_service.history import writer
from tests.support.service import WAVELENGTH, miss, running, small_stream, tone, until

HISTORY, PROFILE = "/v1/streams/probe/history", "/v1/streams/probe/profile"
EPOCH = 1_767_607_200  # 2026-01-05T10:00:00Z
FAST = {"z": [0.0, 0.03], "sound_speed": [1700.0, 1700.0]}


def windows(service, **params):
    return [result["window"] for result in service.get(HISTORY, **params)["results"]]


def table(service, **params):
    response = service.http.get(HISTORY, params={"format": "csv"} | params)
    return list(csv.DictReader(io.StringIO(response.text))), response.headers


def history(service):
    return service.status()["history"]


@pytest.fixture(scope="module")
def past():
    """Six windows a second apart, of which the third is silent."""
    stream = small_stream(regions={"-box": {"x": [0.0, 0.004], "z": [0.012, 0.018]}})
    with running({"streams": {"probe": stream}}) as service, service.publisher() as publisher:
        service.sent = [
            service.locate(publisher, tone() * (n != 2), time_ns=(EPOCH + n) * 10**9)
            for n in range(6)
        ]
        until(lambda: history(service)["written"] == 6)
        yield service


def test_the_record_is_what_was_seen_live(past):
    stored = past.get(HISTORY)
    assert stored["next"] is None
    assert [r | {"age": 0} for r in stored["results"]] == [r | {"age": 0} for r in past.sent]


def test_pages_follow_one_another(past):
    first = past.get(HISTORY, limit=4, order="desc")
    assert [result["window"] for result in first["results"]] == [6, 5, 4, 3]
    assert windows(past, limit=4, order="desc", cursor=first["next"]) == [2, 1]
    assert windows(past, step=2) == [1, 3, 5]


@pytest.mark.parametrize(
    "start",
    ["2026-01-05T10:00:01Z", "2026-01-05T11:00:01+01:00", "2026-01-05T11:00:01 01:00", EPOCH + 0.5],
)
def test_a_range_has_its_start_and_not_its_end(past, start):
    assert windows(past, start=start, end=past.sent[4]["time"]) == [2, 3, 4]


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"start": "2026-01-05T10:00:00"}, "zone"),
        ({"end": "1'; DROP TABLE results; --"}, "end"),
        ({"start": EPOCH * 1000}, "Unix seconds"),
        ({"limit": 10_001}, "10000"),
        ({"cursor": "first"}, "cursor"),
    ],
)
def test_a_bad_query_is_named(past, params, cause):
    response = past.http.get(HISTORY, params=params)
    assert response.status_code == 422
    assert cause in response.json()["detail"]


def test_csv_has_a_line_for_each_source_and_for_an_empty_window(past, monkeypatch):
    monkeypatch.setattr("stratapam_service.api.routes.past._DEFAULT_PAGE", 4)
    rows, _ = table(past)
    expected = [r["sources"][0]["z"] if r["sources"] else "" for r in past.sent]
    assert [row["z"] and float(row["z"]) for row in rows] == expected
    assert rows[2]["z"] == ""
    rows, headers = table(past, table="regions", limit=5)
    assert [(row["name"], row["flag"]) for row in rows[:1]] == [("'-box", "false")]
    assert [row["window"] for row in table(past, cursor=headers["x-next-cursor"])[0]] == ["6"]


def test_results_and_a_put_profile_survive_a_restart_until_the_medium_changes(tmp_path):
    config = {"history": {"path": "past.sqlite"}}
    with running(config, tmp_path) as service, service.publisher() as publisher:
        original = service.locate(publisher, tone())["profile"]
        assert service.http.put(PROFILE, json=FAST).json()["warnings"] == []
    with running(config, tmp_path) as service, service.publisher() as publisher:
        assert miss(service.locate(publisher, tone(speed=1700))) < 0.05 * WAVELENGTH
        assert service.get(HISTORY)["results"][0]["profile"] == original
        assert service.get(PROFILE, id=original)["sound_speed"] == [1500]
    for speed in (1480, 1500):
        streams = {"streams": {"probe": small_stream(medium={"sound_speed": speed})}}
        with running(config | streams, tmp_path) as service:
            assert service.get(PROFILE)["sound_speed"] == [speed]


def test_it_can_be_turned_off(tmp_path):
    with running({"history": {"enabled": False}}, history_path=tmp_path / "h.sqlite") as service:
        assert service.http.put(PROFILE, json=FAST).status_code == 200
        assert "history.enabled" in service.http.get(HISTORY).json()["detail"]
        assert history(service)["state"] == "off"
    assert not list(tmp_path.iterdir())


def test_old_results_are_deleted_while_it_runs():
    with running({"history": {"max_age": 0.2}}) as service, service.publisher() as publisher:
        service.locate(publisher, tone())
        until(lambda: history(service)["written"] == 1)
        until(lambda: windows(service) == [])


def test_a_failing_disk_is_reported_loses_only_what_it_counts_and_recovers(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(writer, "MAX_BACKLOG", 3)
    obstacle = tmp_path / "disk"
    obstacle.write_text("a file where the folder should be")
    with (
        running({"history": {"path": "disk/h.sqlite"}}, tmp_path) as service,
        service.publisher() as publisher,
    ):
        assert all(miss(service.locate(publisher, tone())) < 0.05 * WAVELENGTH for _ in range(5))
        until(lambda: history(service)["dropped"] == 2)
        assert history(service).items() >= {"state": "failing", "waiting": 3}.items()
        assert history(service)["last_error"]
        assert service.get("/readyz").items() >= {"ready": True, "history": "failing"}.items()
        assert 'stratapam_history_failing{stream="probe"} 1.0' in service.http.get("/metrics").text
        assert service.http.get(HISTORY).status_code == 503
        assert "not saved yet" in service.http.put(PROFILE, json=FAST).json()["warnings"][-1]
        assert caplog.text.count("cannot write") == 1
        obstacle.unlink()
        until(lambda: history(service)["state"] == "ok")
        assert windows(service) == [1, 2, 3]
    with running({"history": {"path": "disk/h.sqlite"}}, tmp_path) as service:
        assert service.get(PROFILE)["sound_speed"] == FAST["sound_speed"]


def test_mapping_goes_on_while_another_program_locks_the_file(tmp_path):
    path = tmp_path / "h.sqlite"
    with running(history_path=path) as service, service.publisher() as publisher:
        with closing(sqlite3.connect(path, isolation_level=None)) as other:
            other.execute("BEGIN IMMEDIATE")
            for _ in range(3):
                service.locate(publisher, tone())
            assert history(service)["written"] == 0
        until(lambda: windows(service) == [1, 2, 3])


def test_a_damaged_file_is_reported_and_a_deleted_one_is_made_again(tmp_path):
    path = tmp_path / "h.sqlite"
    path.write_bytes(b"not a database" * 100)
    with running(history_path=path) as service, service.publisher() as publisher:
        service.locate(publisher, tone())
        assert "not a database" in history(service)["last_error"]
        path.unlink()
        until(lambda: history(service)["written"] == 1)
        path.unlink()
        service.locate(publisher, tone())
        until(lambda: history(service)["written"] == 2)
        assert windows(service) == [2]
