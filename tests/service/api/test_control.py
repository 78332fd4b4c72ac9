"""Regions, limits and alarms, changed on a running service through the client."""

import numpy as np
import pytest

from stratapam.monitoring import RegionReading
from stratapam_client import ApiError, Client
from stratapam_service.api import control_schemas
from stratapam_service.pipeline import alarms
from tests.support.service import RATE, SAMPLES, running, small_stream, tone

PROBE = "/v1/streams/probe"
BOX = {"x": [0.0, 0.004], "z": [0.012, 0.018]}
READ, WRITE = "r" * 16, "w" * 16
DOSE = 0.5 * SAMPLES / RATE  # of one `tone`, whose amplitude is 1 Pa at 1 m


@pytest.fixture(scope="module")
def shared():
    config = {
        "streams": {"probe": small_stream()},
        "http": {"read_token": READ, "write_token": WRITE},
    }
    with (
        running(config) as service,
        service.publisher() as publisher,
        Client(service.url, token=WRITE) as client,
    ):
        service.send = lambda block: service.locate(publisher, block) and client.newest("probe")
        service.client = client
        yield service


@pytest.fixture
def service(shared):
    shared.client.revert_regions("probe")
    shared.send(tone())
    shared.client.acknowledge("probe")
    return shared


@pytest.fixture
def client(service):
    return service.client


def test_a_region_is_added_changed_and_removed_while_running(service, client):
    added = client.set_region("probe", "a", x=("0 mm", "4 mm"), z=np.array([0.012, 0.018]))
    assert (added.regions["a"].x, added.configured, added.warnings) == ([0, 0.004], False, [])
    reading = service.send(tone()).region("a")
    assert (reading.flag, reading.armed) == (False, False)
    assert client.change_region("probe", "a", threshold_db="-10 dB").regions["a"].armed
    reading = service.send(tone()).region("a")
    assert (reading.cause, reading.dose) == ("level", pytest.approx(2 * DOSE, rel=0.05))
    client.change_region("probe", "a", threshold_db=None, x=[0.0, 0.005])
    reading = service.send(tone()).region("a")
    assert (reading.flag, reading.dose) == (False, pytest.approx(DOSE, rel=0.05))
    assert service.status()["setup"]["regions"][0]["x"] == [0, 0.005]
    control_schemas.Regions.model_validate(service.get(f"{PROBE}/regions"))
    assert client.remove_region("probe", "a").configured
    assert service.send(tone()).regions == ()
    removed, moved = client.changes("probe", 2)
    assert (removed.kind, removed.detail, moved.detail["x"]) == (
        "region removed",
        {"name": "a"},
        [0, 0.005],
    )


def test_a_dose_limit_keeps_the_flag_up_until_a_reset(service, client):
    client.set_region("probe", "a", **BOX, dose_limit=1.5 * DOSE)
    assert [service.send(k * tone()).region("a").cause for k in (1, 1, 0.01)] == [
        None,
        "dose",
        "dose",
    ]
    (alarm,) = client.acknowledge("probe")
    assert (alarm.active, alarm.acknowledged, alarm.windows) == (True, True, 2)
    client.reset("probe")
    assert not service.send(tone()).flag
    assert client.alarms("probe") == []


def test_a_new_region_takes_no_baseline_unasked(service, client):
    client.set_region("probe", "a", **BOX, over_baseline_db=6)
    client.start_baseline("probe", 1)
    before = service.send(tone()).region("a").threshold_db
    assert (
        "'b' is not armed" in client.set_region("probe", "b", **BOX, over_baseline_db=6).warnings[0]
    )
    assert [one.armed for one in service.send(4 * tone()).regions] == [True, False]
    client.start_baseline("probe", 1, region="b")
    limits = [one.threshold_db for one in service.send(10 * tone()).regions]
    assert limits == pytest.approx([before, before + 20], abs=0.01)


def test_an_alarm_of_one_window_is_listed_until_it_is_acknowledged(service, client):
    client.set_region("probe", "a", **BOX, threshold_db=5)
    loud, quiet = service.send(10 * tone()), service.send(tone())
    assert not quiet.flag
    (alarm,) = client.status("probe").alarms
    assert (alarm.region, alarm.start, alarm.active, alarm.windows) == ("a", loud.time, False, 1)
    assert (alarm.peak_db, alarm.threshold_db) == (loud.region("a").level_db, 5)
    control_schemas.Alarms.model_validate(service.get(f"{PROBE}/alarms"))
    assert 'alarms_unacknowledged{stream="probe"} 1.0' in service.http.get("/metrics").text
    assert client.acknowledge("probe", []) == [alarm]
    assert client.acknowledge("probe", [alarm.id]) == client.acknowledge("probe", [alarm.id]) == []
    assert client.changes("probe", 1)[0].detail == {"ids": [alarm.id]}
    service.send(10 * tone())
    assert [(a.id, a.acknowledged) for a in client.alarms("probe")] == [(alarm.id + 1, False)]
    with pytest.raises(ApiError, match="no alarm 999"):
        client.acknowledge("probe", [999])


def test_a_hovering_level_is_one_alarm_and_the_list_is_bounded():
    def reading(cause):
        values = dict.fromkeys(("level_db", "relative_db", "dose", "coverage", "threshold_db"), 1.0)
        return [RegionReading(name="a", band="b", flag=bool(cause), cause=cause, **values)]

    listed = alarms.Alarms()
    for n in range(100):
        listed.update(reading("level" if n % 2 else None), n, "", now=n / 10)
    assert [(one.windows, one.last_window) for one in listed.listed()] == [(50, 99)]
    for n in range(2 * (alarms.MAX_ALARMS + 4)):
        listed.update(reading("level" if n % 2 else None), n, "", now=100 + n)
    assert (len(listed.listed()), listed.dropped, listed.listed()[0].id) == (
        alarms.MAX_ALARMS,
        5,
        6,
    )


@pytest.mark.parametrize("name", ["a/b", "..", "=1+1 <b>&?#%", "région 1"])
def test_a_regions_name_stays_text(service, client, name):
    assert list(client.set_region("probe", name, **BOX).regions) == [name]
    assert service.send(tone()).region(name).dose > 0
    assert client.remove_region("probe", name).regions == {}


def test_every_change_needs_the_write_token(service, client):
    client.set_region("probe", "a", **BOX)
    with Client(service.url, token=READ) as reader:
        for change in (
            lambda: reader.set_region("probe", "b", **BOX),
            lambda: reader.change_region("probe", "a", dose_limit=1),
            lambda: reader.remove_region("probe", "a"),
            lambda: reader.revert_regions("probe"),
            lambda: reader.revert_profile("probe"),
            lambda: reader.acknowledge("probe"),
        ):
            with pytest.raises(ApiError, match="may only read"):
                change()
        assert list(reader.regions("probe").regions) == ["a"]


@pytest.mark.parametrize(
    ("method", "name", "body", "status", "cause"),
    [
        ("PUT", "a", {"x": [0, 1]}, 422, "z: Field required"),
        ("PUT", "a", BOX | {"x": [2, 4]}, 422, "meets the map's"),
        ("PUT", "a", BOX | {"band": "low"}, 422, "give one of ['main']"),
        ("PUT", "a", BOX | {"name": "b"}, 422, "differs from the URL's"),
        ("PUT", " ", BOX, 422, "printable"),
        ("PUT", "a", [1], 422, "JSON object"),
        ("PUT", "a", {"band": "x" * 20_000}, 413, "a region"),
        ("PATCH", "a", {"threshold": 3}, 422, "threshold: unknown key"),
        ("PATCH", "a", {"dose_limit": 0}, 422, "dose_limit"),
        ("PATCH", "a", {"dose_limit": True}, 422, "give a number"),
        ("PATCH", "b", {}, 404, "there are: a"),
        ("DELETE", "b", None, 404, "no region 'b'"),
        ("DELETE", "", None, 404, "no region ''"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(service, client, method, name, body, status, cause):
    before = client.set_region("probe", "a", **BOX, threshold_db=30)
    response = service.http.request(
        method, f"{PROBE}/regions/{name.replace(' ', '%20')}", json=body
    )
    assert (response.status_code, cause in response.json()["detail"]) == (status, True), (
        response.text
    )
    assert client.regions("probe") == before
