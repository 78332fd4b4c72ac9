"""The same samples give the same results live, recorded, replayed and from a file."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
import zmq.auth

from stratapam_service.config import load_config
from stratapam_service.pipeline import Stream
from tests.support.recordings import (
    EPOCH_NS,
    REGIONS,
    bound,
    config_file,
    eventful,
    mapped,
    message,
    moving,
    only,
    run,
    write_capture,
)
from tests.support.service import SAMPLES, until
from tests.support.streams import Sender

SETTINGS = {"regions": REGIONS, "window": {"samples": SAMPLES, "hop": 128}, "max_lag": 600}
KEYS = ("window", "seq", "sample", "profile", "sources", "channels")


@contextmanager
def live(config):
    """Yield a running stream and the list that its results go to."""
    results = []
    stream = Stream("probe", load_config(config).streams["probe"])
    stream.subscribe(lambda result: results.append(result.to_json()))
    with stream:
        yield stream, results


def replayed(config, count, *arguments):
    with live(config) as (stream, results):
        run("replay", "--connect", stream.address, "--fast", *arguments)
        until(lambda: len(results) >= count)
    return results, stream.counters


def doses(results):
    return [result["regions"][0]["dose"] for result in results]


def test_a_recorded_stream_gives_the_live_results_when_mapped_and_when_replayed(tmp_path):
    messages, capture = eventful(), tmp_path / "a"
    with bound(zmq.XPUB, xpub_verbose=True) as (socket, address):

        def send():
            socket.recv(), socket.recv()
            for parts in messages:
                socket.send_multipart(parts)

        sender = threading.Thread(target=send)
        config = config_file(tmp_path, bind=None, connect=address, **SETTINGS)
        with live(config) as (stream, original):
            sender.start()
            run("record", capture, "--config", config, "--frames", len(messages))
            sender.join()
            offline = mapped(config, capture)
            until(lambda: len(original) >= len(offline))
    again, counters = replayed(config_file(tmp_path, **SETTINGS), len(offline), capture)
    assert len(offline) == 4 + 4 + 9 + 6  # the four unbroken stretches
    assert only(offline, *KEYS) == only(original, *KEYS) == only(again, *KEYS)
    assert doses(offline) == pytest.approx(doses(original), rel=1e-12)
    assert doses(again) == pytest.approx(doses(original), rel=1e-12)
    assert only(again, "time") == only(offline, "time")
    for name in ("frames", "frames_lost", "frames_rejected", "restarts"):
        assert getattr(counters, name) == getattr(stream.counters, name) > 0


def test_timed_bursts_give_the_same_results_to_the_last_digit(tmp_path):
    messages = [
        message(seq, block, burst=True, time_ns=EPOCH_NS + seq * 10**8)
        for seq, block in enumerate(np.split(moving(4), 4))
    ]
    config = config_file(tmp_path, **SETTINGS | {"window": None})
    capture = write_capture(tmp_path / "a", messages)
    results, _ = replayed(config, 4, capture)
    assert only(mapped(config, capture), *results[0]) == results


@pytest.mark.parametrize("options", [(), ("--frame", 100)])
def test_a_file_gives_the_same_sources_and_doses_live(tmp_path, options):
    np.save(tmp_path / "a.npy", moving(4))
    config = config_file(tmp_path, **SETTINGS)
    results, _ = replayed(config, 7, tmp_path / "a.npy", "--config", config, *options)
    keys = ("window", "sample", "sources", "regions")
    assert only(results, *keys) == only(mapped(config, tmp_path / "a.npy"), *keys)


def test_a_raw_capture_gives_the_same_results_across_a_broken_connection(tmp_path):
    data = moving(3).tobytes()
    pieces = [[data[start : start + 7001]] for start in range(0, len(data), 7001)]
    capture = write_capture(tmp_path / "a", [*pieces[:4], None, *pieces])
    config = config_file(tmp_path, raw={"dtype": "<i2"}, **SETTINGS)
    offline = mapped(config, capture)
    assert [result["sample"] for result in offline] == [0, 128, 0, 128, 256, 384, 512]
    assert only(replayed(config, 7, capture)[0], *KEYS) == only(offline, *KEYS)


def test_replay_reaches_an_encrypted_stream(tmp_path):
    service_key, service_secret = zmq.auth.create_certificates(tmp_path, "service")
    sender_key, sender_secret = zmq.auth.create_certificates(tmp_path, "sender")
    config = config_file(tmp_path, curve={"secret_key": service_secret, "allow": [sender_key]})
    capture = write_capture(tmp_path / "a", [message(0, moving(1))])
    results, _ = replayed(
        config, 1, capture, "--secret-key", sender_secret, "--server-key", service_key
    )
    assert only(results, *KEYS) == only(mapped(config, capture), *KEYS)


def test_ids_do_not_depend_on_how_long_a_restart_took(tmp_path):
    config = config_file(tmp_path, **SETTINGS)
    captures = [
        write_capture(tmp_path / f"{step}", eventful(), step) for step in (10, 10**5, 10**9)
    ]
    quick, *slower = (only(mapped(config, capture), *KEYS) for capture in captures)
    assert slower == [quick, quick]


def test_bursts_that_each_come_on_a_new_connection_are_all_mapped_from_a_capture(tmp_path):
    """A script that is run once for each burst sends `seq` 0 every time, and need send no `run`."""
    bursts = [message(0, block, run=None, burst=True) for block in np.split(moving(5), 5)]
    config = config_file(tmp_path, **SETTINGS | {"window": None})
    with live(config) as (stream, results):
        for count, parts in enumerate(bursts, 1):
            with Sender(stream.address, bind=False) as sender:
                sender.subscribed().send_parts(parts)
                until(lambda count=count: len(results) == count)
            until(lambda count=count: stream.counters.disconnects == count)
    capture = write_capture(tmp_path / "a", [event for one in bursts for event in (one, None)])
    offline = mapped(config, capture)
    assert len(offline) == 5
    keys = ("window", "seq", "sample", "sources", "channels")
    assert only(offline, *keys) == only(results, *keys)
    # Without the disconnections they are repeats, from a capture as they are live.
    assert len(mapped(config, write_capture(tmp_path / "b", bursts))) == 1
