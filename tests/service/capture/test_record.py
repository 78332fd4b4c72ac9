import resource
import signal
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from stratapam_service.capture.format import CaptureReader, CaptureWriter, Kind
from stratapam_service.capture.link import DEFAULT_ADDRESS, Link, find_link
from stratapam_service.capture.recorder import Recorder
from stratapam_service.config import parse_config
from tests.support.recordings import (
    bound,
    config_file,
    eventful,
    message,
    run,
    saved_messages,
    started,
)
from tests.support.service import small_stream, until

BLOCK = np.arange(4096, dtype="<i2").reshape(-1, 32)


@contextmanager
def sending(messages):
    """Yield the address of a sender that publishes `messages` to its first subscriber."""
    with bound(zmq.XPUB) as (socket, address):

        def send():
            socket.recv()
            for parts in messages:
                socket.send_multipart(parts)

        thread = threading.Thread(target=send)
        thread.start()
        yield address
        thread.join()


def test_every_message_is_kept_as_it_came_with_its_time_of_arrival(tmp_path):
    messages, before = eventful(), time.time_ns()
    with sending(messages) as address:
        result = run("record", tmp_path / "a", "--connect", address, "--frames", len(messages))
    warnings = []
    with CaptureReader(tmp_path / "a", warnings.append) as reader:
        records = list(reader.records())
    assert [record.parts for record in records[:-1]] == messages
    assert (records[-1].kind, warnings) == (Kind.END, [])
    assert all(before < record.time_ns < time.time_ns() for record in records)
    assert np.all(np.diff([record.elapsed_ns for record in records]) > 0)
    assert "1 lost on the way, 2 malformed or repeated" in result.stderr


@pytest.mark.parametrize(("options", "kept"), [((), "probe2"), (("--topic", "probe"), "probe")])
def test_one_topic_is_recorded_and_the_other_is_mentioned(tmp_path, options, kept):
    messages = [message(seq, BLOCK, topic) for seq in range(3) for topic in ("probe2", "probe")]
    with sending(messages) as address:
        result = run("record", tmp_path / "a", "--connect", address, "--frames", 3, *options)
    assert saved_messages(tmp_path / "a") == [message(seq, BLOCK, kept) for seq in range(3)]
    assert "is not recorded" in result.stderr


def test_a_raw_stream_is_recorded_from_its_config_with_what_describes_it(tmp_path):
    messages = [[b"abc"], [b"defgh"]]
    with sending(messages) as address:
        config = config_file(tmp_path, bind=None, connect=address, raw={"dtype": "<i2"})
        run("record", tmp_path / "a", "--config", config, "--frames", 2)
    assert saved_messages(tmp_path / "a") == messages
    with CaptureReader(tmp_path / "a", print) as reader:
        assert reader.settings["raw"]["dtype"] == "<i2"


def test_silence_is_a_mistake_and_leaves_no_file(tmp_path):
    with sending([]) as address:
        result = run("record", tmp_path / "a", "--connect", address, "--seconds", "300 ms", code=2)
    assert "nothing came" in result.stderr
    assert not (tmp_path / "a").exists()


def test_an_existing_file_is_left_alone_and_a_bad_address_leaves_none(tmp_path):
    (tmp_path / "a").write_text("precious")
    with bound(zmq.XPUB) as (_, address):
        assert "exists" in run("record", tmp_path / "a", "--connect", address, code=2).stderr
        assert "cannot bind" in run("record", tmp_path / "b", "--bind", address, code=2).stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "precious"}


@pytest.mark.parametrize(("number", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 0)])
@pytest.mark.slow
def test_all_that_was_received_survives_a_signal(tmp_path, number, code):
    path, messages = tmp_path / "a", [message(seq, BLOCK) for seq in range(50)]
    with sending(messages) as address, started("record", path, "--connect", address) as child:
        child.stderr.readline()
        until(lambda: saved_messages(path) == messages)
        child.send_signal(number)
        assert child.wait(30) == code
    warnings = []
    with CaptureReader(path, warnings.append) as reader:
        assert [record.parts for record in reader.records()][:50] == messages
    assert len(warnings) == (number == signal.SIGKILL)


@pytest.mark.slow
def test_when_the_file_cannot_grow_it_says_so_and_what_fitted_opens(tmp_path):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    path, messages = tmp_path / "a", [message(seq, BLOCK) for seq in range(50)]
    with (
        sending(messages) as address,
        started("record", path, "--connect", address, preexec_fn=little_room) as child,
    ):
        errors = child.communicate(timeout=60)[1]
    assert (child.returncode, path.stat().st_size) == (2, 100_000)
    assert "recording stopped with 11 frames saved" in errors
    assert "Traceback" not in errors
    assert saved_messages(path) == messages[:11]


def link(sending, **table):
    config = table and parse_config({"streams": {"deck": small_stream(**table)}})
    stream = config.select(None) if config else None
    return find_link(sending=sending, bind=None, connect=None, topic=None, stream=stream)


def test_the_recorder_takes_the_services_place_and_replay_the_opposite_one():
    assert (link(False), link(True)) == (Link(DEFAULT_ADDRESS, False), Link(DEFAULT_ADDRESS, True))
    assert link(False, bind="tcp://*:7") == Link("tcp://*:7", True, "deck")
    assert link(True, bind="tcp://*:7") == Link("tcp://127.0.0.1:7", False, "deck")
    assert link(True, bind=None, connect="ipc://x", topic="t") == Link("ipc://x", True, "t")


def test_a_restart_on_a_new_connection_is_not_counted_as_a_repeat(tmp_path):
    with CaptureWriter(tmp_path / "a", {}, 0) as writer:
        recorder = Recorder(writer, b"probe", raw=False, most=None, warn=print)
        for _ in range(5):
            recorder.receive([zmq.Frame(part) for part in message(0, BLOCK, run=None)])
            recorder.disconnected()
    assert (recorder.counters.frames, recorder.counters.frames_rejected) == (5, 0)
