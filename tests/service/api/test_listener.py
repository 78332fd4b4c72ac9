"""A listening socket that dies under a running event loop."""

import asyncio
import http.client
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

from stratapam_service.api import listener
from tests.support.service import running, until, write_config

SERVE_AND_CLOSE = """
import sys
from stratapam_service.api.listener import Listener
from stratapam_service.cli import main

start = Listener.start
def start_and_close(self):
    start(self)
    (server,) = self._server.servers
    server.get_loop().call_soon_threadsafe(server.close)
Listener.start = start_and_close
main(["serve", sys.argv[1]])
"""


def connect(service):
    return http.client.HTTPConnection(urlsplit(service.url).netloc, timeout=30)


def health(connection):
    connection.request("GET", "/healthz")
    with connection.getresponse() as response:
        return response.status, response.read()


def test_a_connection_that_outlives_the_listener_is_told():
    with running() as service:
        connection = connect(service)
        assert health(connection) == (200, b'{"status":"ok"}')
        (server,) = service.service._listener._server.servers
        assert isinstance(server.get_loop(), asyncio.SelectorEventLoop)
        server.get_loop().call_soon_threadsafe(server.close)
        until(lambda: not service.service.alive)
        assert health(connection) == (503, b'{"status":"not listening"}')
        connection.close()


def test_connections_past_what_select_can_watch_are_closed(monkeypatch):
    monkeypatch.setattr(listener, "_MAX_SOCKETS", 1)
    with running() as service:
        first, second = connect(service), connect(service)
        assert health(first)[0] == 200
        with pytest.raises(ConnectionError):
            health(second)
        assert health(first)[0] == 200
        first.close()
        second.close()


@pytest.mark.slow
def test_serve_exits_with_1_when_its_listener_dies(tmp_path):
    command = [sys.executable, "-c", SERVE_AND_CLOSE, write_config(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 1
    assert "no longer accepts connections" in done.stderr
