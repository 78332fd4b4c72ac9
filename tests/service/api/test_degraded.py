"""Each way of going blind shows in the result, the status, the metrics and the client."""

import logging
import threading
from contextlib import contextmanager

import pytest

import stratapam as sp
from stratapam.estimation.estimator import CUT_SHORT
from stratapam_client import Client
from stratapam_service.api import schemas
from stratapam_service.config import parse_config
from stratapam_service.logs import configure_logging
from stratapam_service.pipeline import Processor, faults, suitability, time_limits
from stratapam_service.pipeline.backlog import Backlog
from tests.support.service import railed, running, small_stream, tone, until
from tests.support.streams import Sender

PROBE = "/v1/streams/probe"
BOX = {"x": [0.0, 0.004], "z": [0.012, 0.018]}


@contextmanager
def watching(region=None, history=None, **changes):
    regions = {"target": BOX | (region or {"threshold_db": 10})}
    stream = small_stream(**{"regions": regions, "stale_after": 60} | changes)
    with (
        running({"streams": {"probe": stream}, "history": history or {}}) as service,
        Sender(service.address(), bind=False) as sender,
    ):

        def send(seq, block):
            sender.send(seq, block, burst=True)
            return until(lambda: (result := service.newest())["seq"] == seq and result)

        service.send, service.sender = send, sender.subscribed()
        yield service


def told(service, kind):
    """Return the fault of this kind, having checked that every outlet has it."""
    status = until(lambda: kind in kinds(now := service.status()) and now)
    schemas.Status.model_validate(status)
    detail = next(fault["detail"] for fault in status["faults"] if fault["kind"] == kind)
    assert status["degraded"]
    assert detail in status["warnings"]
    metrics = service.http.get("/metrics").text
    assert 'stratapam_degraded{stream="probe"} 1.0' in metrics
    assert f'stratapam_fault{{kind="{kind}",stream="probe"}} 1.0' in metrics
    with Client(service.url) as client:
        seen = client.status("probe")
    assert seen.degraded
    assert kind in [fault["kind"] for fault in seen.faults]
    return detail


def kinds(status):
    return [fault["kind"] for fault in status["faults"]]


def test_lost_frames_degrade_a_sound_stream_for_a_while(monkeypatch):
    with watching() as service:
        result = service.send(0, tone())
        assert (result["degraded"], result["warnings"], kinds(service.status())) == (False, [], [])
        assert 'stratapam_degraded{stream="probe"} 0.0' in service.http.get("/metrics").text
        assert service.send(3, tone())["warnings"] == [
            "6.4e-05 s of signal went unwatched between windows"
        ]
        assert not service.send(4, tone())["degraded"]
        assert told(service, "lost") == "2 of the last 5 frames (40 %) were lost"
        monkeypatch.setattr(faults, "HOLD_SECONDS", 0.05)
        until(lambda: not service.status()["degraded"])


def test_skipped_windows_degrade_a_stream_that_stays_live(monkeypatch):
    entered, go_on, process = threading.Event(), threading.Event(), Processor.process

    def held(self, *given):
        entered.set()
        go_on.wait(30)
        return process(self, *given)

    monkeypatch.setattr(Processor, "process", held)
    with watching({"dose_limit": 1.0}, max_lag=0) as service:
        for seq in range(10):
            service.sender.send(seq, tone(), burst=True)
            assert entered.wait(30)
        until(lambda: service.status()["backlog"] + service.counters()["windows_skipped"] == 9)
        go_on.set()
        until(lambda: service.counters()["windows"] == 2)
        assert "8 of the last 10 windows (80 %) were skipped" in told(service, "skipped")
        assert "lacks 80% of the time" in told(service, "coverage")
        assert service.status()["state"] == "live"
        assert service.newest()["degraded"]


def test_only_a_stream_that_is_behind_cuts_a_window_short_and_says_so(monkeypatch):
    monkeypatch.setattr(time_limits, "_CLEAN_WINDOWS", 1e-9)
    with watching(max_lag=0) as service:
        assert not service.send(0, tone())["degraded"]
        calm = service.send(1, tone())
        assert not calm["degraded"]
        monkeypatch.setattr(Backlog, "behind", True)
        hurried = service.send(2, tone())
        assert hurried["warnings"] == [CUT_SHORT] == [told(service, "window")]
        levels = [result["regions"][0]["level_db"] for result in (calm, hurried)]
        assert levels[1] == pytest.approx(levels[0], abs=0.1)


def test_a_window_of_dead_channels_is_missed_time_and_flags():
    with watching() as service:
        service.send(0, tone())
        result = service.send(1, 0 * tone())
        (reading,) = result["regions"]
        assert (reading["flag"], reading["cause"], reading["level_db"]) == (True, "unusable", None)
        assert reading["coverage"] == pytest.approx(0.5)
        assert result["warnings"] == [told(service, "unusable")]
        assert [alarm["cause"] for alarm in service.status()["alarms"]] == ["unusable"]


def test_dead_channels_are_named_unless_they_are_masked():
    block = tone()
    block[:, 5] = 0
    with watching() as service:
        assert service.send(0, block)["warnings"] == ["channels are left out: dead 5"]
        told(service, "channels")
    with watching(array=small_stream()["array"] | {"masked": [5]}) as service:
        assert not service.send(0, block)["degraded"]


def test_a_region_that_waits_for_its_baseline_is_not_armed():
    with watching({"over_baseline_db": 6}) as service:
        assert "waits for a baseline" in told(service, "unarmed")
        assert (
            'region_armed{region="target",stream="probe"} 0.0' in service.http.get("/metrics").text
        )
        service.http.post(f"{PROBE}/baseline?windows=2")
        result = service.send(0, tone())
        assert result["degraded"]
        assert result["regions"][0]["unarmed_reason"] == "its baseline is being taken"
        assert service.send(1, tone())["regions"][0]["armed"]
        assert not service.status()["degraded"]


def test_a_windows_own_warning_reaches_everyone_and_the_log_once(caplog, monkeypatch):
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)  # it would remove caplog
    with caplog.at_level(logging.WARNING, "stratapam_service"), watching() as service:
        configure_logging()
        results = [service.send(seq, railed()) for seq in range(5)]
        detail = told(service, "window")
        assert all(detail in result["warnings"] for result in results)
        with Client(service.url) as client:
            assert detail in client.newest("probe").warnings
            assert all(one.degraded and detail in one.warnings for one in client.history("probe"))
    assert caplog.text.count(detail) == 1


def test_refused_frames_and_bursts_that_fill_no_window_are_faults():
    with watching() as service:
        for seq in range(2):
            service.sender.send(seq, tone()[:100], burst=True)
        assert "filled no window" in told(service, "missed")
        service.sender.send(2, tone()[:, :5], burst=True)
        assert "1 of the last 3 frames" in told(service, "rejected")


def test_frames_that_stop_are_a_fault():
    with watching(stale_after=0.1, stale_periods=0) as service:
        service.send(0, tone())
        assert "frames have stopped" in told(service, "stale")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_dead_worker_is_a_fault(monkeypatch):
    def end(*_):
        raise SystemExit

    with watching() as service:
        monkeypatch.setattr(Processor, "process", end)
        service.sender.send(0, tone(), burst=True)
        assert "nothing is watched" in told(service, "stopped")


def test_a_history_that_cannot_be_written_is_a_fault(tmp_path):
    (tmp_path / "file").touch()
    with watching(history={"path": str(tmp_path / "file" / "h.db")}) as service:
        assert "a crash would lose the doses" in told(service, "history")
        answer = service.http.patch(f"{PROBE}/regions/target", json={"dose_limit": 1}).json()
        assert "not saved yet" in answer["warnings"][0]


def test_a_region_mostly_outside_the_map_is_a_fault():
    with watching({"x": [0.004, 0.02]}) as service:
        assert "only 25 % of region 'target'" in told(service, "region")
        assert service.send(0, tone())["degraded"]


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        ({"z": [0, 10, 1000, 5000], "sound_speed": [1520, 1519, 1480, 1540]}, "spans 5000 m"),
        ({"z": [0, 0.03], "sound_speed": [3000, 3010]}, "the config's is 1500 m/s"),
    ],
)
def test_a_profile_that_does_not_suit_is_previewed_told_and_undone(levels, cause):
    with watching() as service, Client(service.url) as client:
        configured = client.profile("probe").id
        preview = client.set_profile("probe", **levels, preview=True)
        assert preview.sound_speed == levels["sound_speed"]
        assert cause in preview.warnings[0]
        assert (service.send(0, tone())["profile"], client.changes("probe")) == (configured, [])
        assert client.set_profile("probe", **levels).warnings[0] == preview.warnings[0]
        assert cause in told(service, "profile")
        client.revert_profile("probe")
        assert "profile" not in kinds(service.status())
        assert [c.kind for c in client.changes("probe")] == ["profile reverted", "profile set"]


def test_a_change_of_speed_behind_the_array_is_noticed():
    array = {"positions": [[n * 1e-3, 0, 0] for n in range(8)]}
    stream = small_stream(array=array, map={"x": [0, 0.01], "z": [-0.05, -0.001]})
    config = parse_config({"streams": {"probe": stream}}).streams["probe"]
    old, new = sp.Profile.constant(1500), sp.Profile([-0.003, -0.002], [2000, 1500])
    assert "from 1500 to 19" in next(suitability.of_change(config, new, old))
