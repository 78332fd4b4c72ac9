"""What a service says before its streams have started."""

import logging
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from stratapam.kernels import cache
from stratapam_client import Client
from stratapam_service.api import schemas, startup
from stratapam_service.pipeline import Stream
from tests.support.service import command, free_port, running, until, write_config


def answers(http):
    try:
        return http.get("/healthz").status_code == 200
    except httpx.TransportError:
        return False


def test_probes_answer_and_nothing_can_be_changed_until_the_streams_start(monkeypatch, caplog):
    port, go_on, start = free_port(), threading.Event(), Stream.start

    def slow_start(stream):
        cache.misses += 2
        assert go_on.wait(60)
        start(stream)

    def serve():
        with running({"http": {"port": port}}) as service:
            return service.get("/readyz")

    monkeypatch.setattr(Stream, "start", slow_start)
    monkeypatch.setattr(startup, "REPORT_SECONDS", 0.02)
    caplog.set_level(logging.INFO, startup.log.name)
    http = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False)
    with http, ThreadPoolExecutor(1) as pool:
        served = pool.submit(serve)
        try:
            until(lambda: answers(http) and "kernels compiled: 2" in caplog.text)
            early = http.get("/readyz")
            assert early.status_code == 503
            assert "stream 1 of 1" in schemas.Readiness(**early.json()).starting
            assert http.get("/").status_code == 200
            change = http.put("/v1/streams/probe/profile", json={"sound_speed": 1700})
            for refused in (change, http.get("/v1/streams/probe"), http.get("/metrics")):
                assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
                assert "the service is starting" in refused.json()["detail"]
            with (
                Client(str(http.base_url)) as client,
                pytest.raises(ConnectionError, match="503"),
            ):
                client.status("probe")
        finally:
            go_on.set()
        ready = served.result()
    assert ready.items() >= {"ready": True, "starting": None}.items()


@pytest.mark.slow
def test_healthz_answers_while_kernels_really_compile(tmp_path):
    port = free_port()
    path = write_config(tmp_path, {"http": {"port": port}})
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    with (
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as http,
        subprocess.Popen(command("serve", path), env=empty, stderr=subprocess.PIPE) as process,
    ):
        try:
            assert any(b"kernels compiled" in line for line in process.stderr)
            assert answers(http)
        finally:
            process.terminate()
