import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
import zmq
import zmq.auth
from zmq.utils.monitor import recv_monitor_message

from stratapam_client import Curve, Publisher, WireError
from stratapam_client.curve import open_socket
from stratapam_client.wire import decode

ANY_PORT = "tcp://127.0.0.1:*"
BLOCK = np.arange(12, dtype="<i2").reshape(4, 3)


def listen(socket, address, topic=b""):
    socket.rcvtimeo = 30_000
    socket.subscribe(topic)
    socket.connect(address)


@pytest.fixture
def link():
    with Publisher(ANY_PORT, "probe", rate=1e6) as publisher, open_socket(zmq.SUB) as socket:
        listen(socket, publisher.address, b"probe")
        assert publisher.wait_for_subscriber(30)
        yield publisher, lambda: decode(socket.recv_multipart())


def test_frames_and_samples_are_numbered(link):
    publisher, receive = link
    publisher.send(BLOCK)
    publisher.send(BLOCK, sample=np.int64(100), time_ns=2**62 + 1, scale=np.float32(0.5))
    publisher.rate = 2e6
    assert publisher.send(BLOCK * 1j, burst=True, carrier=5e5) == 2
    a, b, c = (receive().header for _ in range(3))
    assert [(h.seq, h.sample) for h in (a, b, c)] == [(0, 0), (1, 100), (2, 104)]
    assert (b.time_ns, b.scale, b.burst) == (2**62 + 1, 0.5, False)
    assert (c.rate, c.burst, c.carrier, c.run) == (2e6, True, 5e5, a.run)


def test_every_layout_arrives(link):
    publisher, receive = link
    for block in (BLOCK.T, BLOCK[::2, ::-1], BLOCK.astype(">f8"), BLOCK[:, :1], BLOCK.tolist()):
        publisher.send(block)
        assert np.array_equal(receive().samples, block)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_contiguous_array_is_not_copied(order):
    block = np.zeros((4096, 512), np.float32, order=order)
    with Publisher(ANY_PORT, "t", rate=1.0) as publisher, open_socket(zmq.SUB) as socket:
        socket.rcvhwm = 1
        listen(socket, publisher.address)
        assert publisher.wait_for_subscriber(30)
        tracemalloc.start()
        for _ in range(8):
            publisher.send(block)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        # The last frame is still queued, so it shows a change made after it was sent.
        block[-1, -1] = 7
        assert [decode(socket.recv_multipart(copy=False)).samples[-1, -1] for _ in range(8)][
            -1
        ] == 7
    assert peak < block.nbytes / 4


def test_copy_makes_a_reused_buffer_safe(link):
    publisher, receive = link
    buffer = np.empty((1024, 256), np.float32)
    for value in range(10):
        buffer[:] = value
        publisher.send(buffer, copy=True)
    assert all(np.all(receive().samples == value) for value in range(10))


def test_a_refused_array_sends_nothing(link):
    publisher, receive = link
    for bad in (BLOCK[0], BLOCK[:0], BLOCK > 0, BLOCK.astype(object)):
        with pytest.raises(WireError):
            publisher.send(bad)
    publisher.send(BLOCK)
    assert receive().header.seq == 0


def test_only_a_subscriber_to_our_topic_counts():
    with Publisher(ANY_PORT, "probe", rate=1.0) as publisher, open_socket(zmq.SUB) as socket:
        listen(socket, publisher.address, b"probe2")
        assert not publisher.wait_for_subscriber(0.1)
        socket.subscribe(b"pro")
        assert publisher.wait_for_subscriber(30)


def test_each_publisher_is_a_run_and_closing_flushes_it():
    with open_socket(zmq.SUB) as socket:
        socket.rcvtimeo = 30_000
        socket.subscribe(b"")
        socket.bind(ANY_PORT)
        runs = set()

        def send():
            with Publisher(address, "t", rate=1.0, bind=False) as publisher:
                publisher.wait_for_subscriber(30)
                publisher.send(np.ones((2048, 256)))

        address = socket.last_endpoint.decode()
        for _ in range(2):
            sender = threading.Thread(target=send)
            sender.start()
            runs.add(decode(socket.recv_multipart()).header.run)
            sender.join()
    assert len(runs) == 2


def test_block_loses_nothing_to_a_slow_subscriber():
    block = np.zeros((1024, 64))
    with (
        Publisher(ANY_PORT, "t", rate=1.0, queue=1, block=True) as publisher,
        open_socket(zmq.SUB) as socket,
    ):
        socket.rcvhwm = 1
        listen(socket, publisher.address)
        assert publisher.wait_for_subscriber(30)
        sender = threading.Thread(target=lambda: [publisher.send(block) for _ in range(60)])
        sender.start()
        assert [decode(socket.recv_multipart()).header.seq for _ in range(60)] == list(range(60))
        sender.join()


def test_a_bad_address_is_one_clear_error(link):
    with pytest.raises(OSError, match="already in use"):
        Publisher(link[0].address, "t", rate=1.0)
    with pytest.raises(OSError, match="an address is like"):
        Publisher("127.0.0.1:5555", "t", rate=1.0, bind=False)


def test_curve_admits_only_listed_keys(tmp_path):
    keys = {
        name: zmq.auth.create_certificates(tmp_path, name) for name in ("us", "friend", "other")
    }
    server = Curve.from_files(keys["us"][1], allowed=[keys["friend"][0]])
    friend, other = (
        Curve.from_files(keys[n][1], server=keys["us"][0]) for n in ("friend", "other")
    )
    assert server.secret_key not in repr(server)
    with Publisher(ANY_PORT, "t", rate=1.0, curve=server) as publisher:
        with open_socket(zmq.SUB, other) as socket, socket.get_monitor_socket() as events:
            events.rcvtimeo = 30_000
            listen(socket, publisher.address)
            while recv_monitor_message(events)["event"] != zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                assert not publisher.wait_for_subscriber(0)
            socket.disable_monitor()
        assert not publisher.wait_for_subscriber(0)
        with open_socket(zmq.SUB, friend) as socket:
            listen(socket, publisher.address)
            assert publisher.wait_for_subscriber(30)
            publisher.send(BLOCK)
            assert np.array_equal(decode(socket.recv_multipart()).samples, BLOCK)
    with pytest.raises(ValueError, match="only a public key"):
        Curve.from_files(keys["us"][0], server=keys["us"][0])
    with pytest.raises(ValueError, match="either"):
        Curve(secret_key=server.secret_key)
    with pytest.raises(ValueError, match="server_key: a key is 40"):
        Curve(secret_key=server.secret_key, server_key="short")


def test_the_package_needs_neither_the_engine_nor_the_service():
    code = (
        "import sys, stratapam_client as c; [getattr(c, name) for name in c.__all__];"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"stratapam", "stratapam_service", "scipy", "numba", "pydantic", "fastapi"}
