"""Too much of everything: what is dropped is counted, and no one else notices."""

import json
import socket
import struct
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import psutil
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from stratapam_service.config.api import MAX_WAITING_UPLOADS
from stratapam_service.pipeline import Processor
from tests.support.service import (
    SPEED,
    WAVELENGTH,
    miss,
    running,
    serving,
    small_stream,
    tone,
    until,
    write_config,
)

PROBE = "/v1/streams/probe"
FINE = {"probe": small_stream(map={"x": [-0.008, 0.008], "z": [0.006, 0.025], "step": 5e-5})}


def bare_viewer(service):
    """Open a websocket with no library behind it to do the reading."""
    client = socket.create_connection(("127.0.0.1", httpx.URL(service.url).port), 30)
    client.sendall(
        f"GET {PROBE}/live?map=1 HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\n"
        "Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    assert client.recv(12) == b"HTTP/1.1 101"
    return client


def vanish(client):
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    client.close()


def test_a_viewer_that_stops_reading_slows_no_one_and_has_no_backlog():
    with (
        running({"streams": FINE}) as service,
        service.publisher() as publisher,
        bare_viewer(service) as stalled,
        service.websocket() as healthy,
    ):
        for window in range(1, 41):
            publisher.send(tone(), burst=True)
            assert json.loads(healthy.recv(30))["window"] == window
        received = b""
        while b'"window":40,' not in received:
            received += stalled.recv(2**20)
        count = received.count(b'"sources"')
        assert count < 10
        assert service.counters()["results_skipped"] == 40 - count


@pytest.mark.slow
def test_hundreds_of_viewers_vanish(live, caplog):
    clients = [bare_viewer(live) for _ in range(300)]
    live.send(tone())
    assert live.status()["viewers"] == 300
    for client in clients:
        vanish(client)
    assert miss(live.send(tone())) < 0.05 * WAVELENGTH
    until(lambda: live.status()["viewers"] == 0)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_a_viewer_cannot_send_much(live):
    with live.websocket("idle") as viewer:
        viewer.send("x" * 2000)
        with pytest.raises(ConnectionClosed):
            viewer.recv(30)
    assert viewer.close_code == 1009


def test_endless_headers_are_refused(live):
    with socket.create_connection(("127.0.0.1", httpx.URL(live.url).port), 30) as client:
        client.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\nX-Padding: " + b"x" * 2**16)
        assert client.recv(12) == b"HTTP/1.1 400"


def test_a_connection_that_finishes_no_request_is_closed_and_those_that_wait_are_not(
    live, monkeypatch
):
    monkeypatch.setattr("stratapam_service.api.listener.MAX_STALL_SECONDS", 0.3)
    with live.websocket("idle") as viewer:
        with socket.create_connection(("127.0.0.1", httpx.URL(live.url).port), 30) as client:
            client.sendall(b"GET / HTT")
            poll = f"{live.url}/v1/streams/idle/sources?after=0&timeout=0.8"
            assert httpx.get(poll, trust_env=False, timeout=30).status_code == 200
            assert client.recv(1) == b""
        assert viewer.ping().wait(30)


def test_clients_past_the_limit_are_refused_and_counted():
    with (
        running({"http": {"max_clients": 2}}) as service,
        service.publisher() as publisher,
        ThreadPoolExecutor(2) as pool,
        ExitStack() as viewers,
    ):
        polls = [pool.submit(service.next_result) for _ in range(2)]
        for _ in range(2):
            viewers.enter_context(service.websocket())
        until(lambda: service.status()["pollers"] == 2)
        with pytest.raises(InvalidStatus, match="503"):
            viewers.enter_context(service.websocket())
        refusal = service.http.get(f"{PROBE}/sources?after=0")
        assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "1")
        assert "http.max_clients" in refusal.json()["detail"]
        assert service.counters()["clients_refused"] == 2
        assert service.get("/readyz")["ready"]
        publisher.send(tone(), burst=True)
        assert [poll.result()["window"] for poll in polls] == [1, 1]
        viewers.close()
        until(lambda: service.status()["viewers"] == 0)
        viewers.enter_context(service.websocket()).recv(30)


def test_a_flood_of_profiles_is_queued_up_to_a_limit_while_mapping_goes_on(monkeypatch):
    go, switch = threading.Event(), Processor.switch
    monkeypatch.setattr(Processor, "switch", lambda *given: go.wait(60) and switch(*given))
    flood = MAX_WAITING_UPLOADS + 8
    with running() as service, service.publisher() as publisher, ThreadPoolExecutor(flood) as pool:
        bodies = [{"z": [0, 0.03], "sound_speed": [SPEED, SPEED + n / 100]} for n in range(flood)]
        puts = [pool.submit(service.http.put, f"{PROBE}/profile", json=body) for body in bodies]
        until(lambda: service.counters()["profiles_refused"] == 8)
        assert miss(service.locate(publisher, tone())) < 0.05 * WAVELENGTH
        go.set()
        answers = [put.result() for put in puts]
        assert sorted(a.status_code for a in answers) == [200] * MAX_WAITING_UPLOADS + [429] * 8
        result = service.locate(publisher, tone())
        assert result["profile"] in [a.json()["id"] for a in answers if a.status_code == 200]
        assert miss(result) < 0.05 * WAVELENGTH
        assert service.counters()["frames"] == 2


@pytest.mark.slow
def test_memory_levels_off_under_profiles_viewers_and_a_sender_that_is_too_fast(tmp_path):
    config = {"streams": FINE, "limits": {"table_cache": "8 MB"}}
    with (
        serving(write_config(tmp_path, config)) as service,
        service.publisher(block=True) as publisher,
        bare_viewer(service),
    ):
        sizes, block = [], tone()
        for round_ in range(30):
            clients = [bare_viewer(service) for _ in range(30)]
            for _ in range(1000):
                publisher.send(block)
            levels = {"z": [0, 0.03], "sound_speed": [SPEED, SPEED + round_ / 100]}
            assert service.http.put(f"{PROBE}/profile", json=levels).status_code == 200
            for client in clients:
                vanish(client)
            sizes.append(psutil.Process(service.process.pid).memory_info().rss)
        assert max(sizes[20:]) < max(sizes[:15]) + 30e6
        assert miss(service.locate(publisher, tone(-0.003)), -0.003) < 0.05 * WAVELENGTH
        until(lambda: (c := service.counters())["windows"] + c["windows_skipped"] == 30_001)
        assert service.counters()["frames"] == 30_001
        assert service.counters()["windows_skipped"] > 0
