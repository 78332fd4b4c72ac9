"""What outlives `kill -9`, a clean stop and a change of config, on a real service."""

import json
import shutil
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest

from stratapam_client import Client
from stratapam_service.history import states, store
from tests.release.stored import CONTENTS, FIXTURES
from tests.support.crashes import crash_repeatedly
from tests.support.service import RATE, SAMPLES, running, serving, small_stream, tone, write_config

PROBE = "/v1/streams/probe"
BOX = {"x": [0.0, 0.004], "z": [0.012, 0.018]}
REGIONS = {"target": BOX | {"over_baseline_db": 6}}


def config(history=None, **changes):
    stream = small_stream(**{"regions": REGIONS} | changes)
    return {"streams": {"probe": stream}, "history": history or {}}


def send(service, *blocks):
    with service.publisher() as publisher:
        return [service.locate(publisher, block) for block in blocks][-1]


def treat(service):
    """Take a baseline, give some dose, and return the last result once it is on disk."""
    service.http.post(f"{PROBE}/baseline?windows=2")
    result = send(service, tone(), tone(), tone())
    service.get(f"{PROBE}/history")
    return result


@contextmanager
def started(folder, settings=None):
    with running(settings or config(), history_path=folder / "h.db") as service:
        yield service


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    """The folder of a service that was killed, and its last result."""
    folder = tmp_path_factory.mktemp("crashed")
    with serving(write_config(folder, config({"path": "h.db"}))) as service:
        last = treat(service)
        assert service.stop(signal.SIGKILL) == -signal.SIGKILL
    return folder, last


@pytest.fixture
def last(crashed, tmp_path):
    """That last result, with a copy of what the service left in `tmp_path`."""
    shutil.copytree(crashed[0], tmp_path, dirs_exist_ok=True)
    return crashed[1]


@pytest.mark.slow
def test_after_kill_9_the_baseline_still_fires_and_the_dose_goes_on(tmp_path, last):
    with started(tmp_path) as service:
        status = service.status()
        assert 0 < status["resumed"]["downtime"] < 600
        assert any("resumed baselines, doses and coverage" in text for text in status["warnings"])
        assert status["regions"][0]["armed"]
        assert "no frame has come since the crash" in status["faults"][0]["detail"]
        assert 'stratapam_resumed{stream="probe"} 1.0' in service.http.get("/metrics").text
        result = send(service, 4 * tone())
        (reading,), before = result["regions"], last["regions"][0]
        assert (reading["flag"], reading["threshold_db"]) == (True, before["threshold_db"])
        assert reading["dose"] == pytest.approx(before["dose"] * (3 + 16) / 3, rel=1e-3)
        assert reading["coverage"] < 1
        assert "during a crash" in result["warnings"][0]
        assert result["sources"][0]["id"] > last["sources"][0]["id"]
        assert service.get(f"{PROBE}/changes")["changes"][0]["kind"] == "resumed"
        service.http.post(f"{PROBE}/reset")
        assert service.status()["resumed"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (config({"resume_within": "1 ms"}), "history.resume_within is 0.001 s"),
        (config(bands={"main": {"frequency": 1e6, "bins": 5}}), "config has changed"),
    ],
)
def test_a_crash_that_cannot_be_resumed_is_told(tmp_path, last, settings, cause):
    with started(tmp_path, settings) as service:
        status = service.status()
        assert (status["resumed"], status["degraded"]) == (None, True)
        assert any("start afresh" in text and cause in text for text in status["warnings"])
        result = send(service, tone())
        assert result["regions"][0]["dose"] == pytest.approx(
            last["regions"][0]["dose"] / 3, rel=0.05
        )
        assert not result["regions"][0]["armed"]
        assert result["sources"][0]["id"] > last["sources"][0]["id"]


@pytest.mark.slow
def test_a_restart_that_fails_does_not_cost_the_resume(tmp_path, last):
    broken = config()
    broken["streams"]["other"] = small_stream(bands={"main": {"frequency": 1e9}}, carrier=1e6)
    with pytest.raises(ValueError, match=r"streams\.other"), started(tmp_path, broken):
        pass
    with started(tmp_path) as service:
        assert service.status()["regions"][0]["armed"]


@pytest.mark.slow
def test_crash_after_crash_counts_each_second_of_signal_once(tmp_path):
    assert [claim for claim, holds in crash_repeatedly(tmp_path, 2).items() if not holds] == []


def test_after_a_clean_stop_doses_start_afresh_but_ids_and_alarms_go_on(tmp_path):
    with started(tmp_path) as service:
        treat(service)
        before = send(service, 4 * tone())
    with started(tmp_path) as service:
        status, result = service.status(), send(service, tone())
        assert status["resumed"] is None
        assert not any("crash" in text for text in status["warnings"])
        assert [(a["id"], a["active"]) for a in status["alarms"]] == [(1, False)]
        (reading,) = result["regions"]
        assert (reading["armed"], reading["coverage"]) == (False, 1)
        assert reading["dose"] == pytest.approx(0.5 * SAMPLES / RATE, rel=0.05)
        assert result["sources"][0]["id"] > before["sources"][0]["id"]


@pytest.mark.slow
def test_regions_set_while_running_are_restored_until_the_config_has_others(tmp_path):
    with started(tmp_path) as service, Client(service.url) as client:
        client.remove_region("probe", "target")
        drawn = client.set_region("probe", "drawn", **BOX, dose_limit=2.0)
    with started(tmp_path, config(max_lag=1)) as service, Client(service.url) as client:
        assert client.regions("probe") == drawn
        assert [c.kind for c in client.changes("probe")] == ["region set", "region removed"]
    with started(tmp_path, config(regions={"new": BOX})) as service:
        status = service.status()
        assert [region["name"] for region in status["regions"]] == ["new"]
        assert any("are dropped" in text for text in status["warnings"])


def test_going_back_to_the_configs_profile_and_regions_outlives_a_restart(tmp_path):
    with started(tmp_path) as service, Client(service.url) as client:
        configured = client.profile("probe").id
        assert client.set_profile("probe", [0, 0.03], [1500, 1510]).id != configured
        client.change_region("probe", "target", threshold_db=3)
        assert client.revert_profile("probe").id == service.status()["profile"] == configured
        assert client.revert_regions("probe").configured
    with started(tmp_path) as service:
        assert service.status()["profile"] == service.status()["configured_profile"] == configured
        assert service.get(f"{PROBE}/regions")["configured"]


def test_a_damaged_state_is_told_and_ids_still_do_not_repeat(tmp_path):
    with started(tmp_path) as service:
        before = treat(service)
    with closing(sqlite3.connect(tmp_path / "h.db")) as db, db:
        db.execute("UPDATE streams SET json = '{\"totals\": [7]}'")
    with started(tmp_path) as service:
        assert any("is damaged" in text for text in service.status()["warnings"])
        assert send(service, tone())["sources"][0]["id"] > before["sources"][0]["id"]


def test_migrating_the_releases_history_finds_its_highest_source_id(tmp_path):
    path = shutil.copy(FIXTURES / "history.db", tmp_path / "h.db")
    # The release began its ids again at each start, so the highest need not be in the last row.
    early = CONTENTS["history"]["results"][0] | {"sources": [{"id": 41}, {"id": 3}]}
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE results SET json = ? WHERE id = 1", (json.dumps(early),))
        db.execute("UPDATE results SET json = 'torn' WHERE id = 2")
    with closing(store.open_for_writing(path)) as db:
        state, _ = states.read(db, "probe")
    assert (state.running, state.checkpoint.last_source) == (False, 41)
    with started(tmp_path) as service:
        assert send(service, tone())["sources"][0]["id"] == 42


def test_the_changes_kept_are_bounded_in_number_and_age(tmp_path, monkeypatch):
    monkeypatch.setattr(states, "MAX_CHANGES", 3)
    with closing(store.open_for_writing(tmp_path / "h.db")) as db:
        states.save(db, {}, [states.Change(s, n, "reset", "{}") for n in range(5) for s in "ab"])
        assert [one.time_ns for _, one in states.read_changes(db, "a", 9)] == [4, 3, 2]
        states.prune_changes(db, 60)
        assert states.read_changes(db, "b", 9) == []
