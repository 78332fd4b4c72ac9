import pytest
import zmq

from stratapam_client.curve import open_socket
from tests.support.probe import probe_stream
from tests.support.service import running


@pytest.fixture
def subscriber():
    """A bound SUB socket that takes every topic."""
    with open_socket(zmq.SUB) as socket:
        socket.rcvtimeo = 30_000
        socket.subscribe(b"")
        socket.bind("tcp://127.0.0.1:*")
        yield socket


@pytest.fixture(scope="module")
def probe():
    """A service with the stream of examples/probe.toml."""
    with running({"streams": {"probe": probe_stream()}}) as service:
        yield service
