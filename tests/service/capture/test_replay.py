import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from stratapam_client.wire import decode
from stratapam_service.capture.playback import CapturePlayback
from stratapam_service.cli import replay
from tests.support.recordings import (
    EPOCH_NS,
    bound,
    config_file,
    eventful,
    message,
    run,
    started,
    write_capture,
)

SAMPLES = np.random.default_rng(0).integers(-999, 999, (1000, 4), np.int16)


@pytest.fixture
def recording(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    return tmp_path / "a.npy"


@contextmanager
def listening(topic=b"", **options):
    with bound(zmq.SUB, **options) as (socket, address):
        socket.subscribe(topic)
        yield socket, address


def replayed(count, *arguments, topic=b""):
    """Return the `count` messages that a run of `replay` sends."""
    with listening(topic) as (socket, address), ThreadPoolExecutor(1) as pool:
        received = pool.submit(lambda: [socket.recv_multipart() for _ in range(count)])
        result = run("replay", "--connect", address, *arguments)
        assert f"sent {count} frame" in result.stderr
        return received.result()


class Clock:
    """Time that passes only in sleeps."""

    now = 0.0
    monotonic_ns = staticmethod(time.monotonic_ns)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(replay, "time", Clock())
    return replay.time


def test_a_file_is_sent_whole_in_order_and_to_the_topic_that_is_asked_for(recording):
    options = ("--rate", "1 kHz", "--frame", 300, "--scale", 0.25, "--fast")
    frames = list(map(decode, replayed(4, recording, *options, topic=b"deck")))
    assert np.array_equal(np.concatenate([frame.samples for frame in frames]), SAMPLES)
    assert [(f.header.seq, f.header.sample) for f in frames] == [(n, 300 * n) for n in range(4)]
    assert {(f.topic, f.header.rate, f.header.scale, f.header.burst) for f in frames} == {
        ("deck", 1000, 0.25, False)
    }


@pytest.mark.parametrize(
    ("options", "lengths", "burst", "seconds"),
    [
        ("--rate 200", [10] * 100, False, 5.0),
        ("--rate 200 --frame 500 --speed 4", [500] * 2, False, 1.25),
        ("--rate 200 --frame 500 --fast", [500] * 2, False, 0.0),
        ("--rate 1e6", [1000], True, 0.1),
        ("--rate 1e6 --continuous", [1000], False, 0.001),
        ("--rate 1e6 --burst --frame 400 --interval 2", [400, 400, 200], True, 6.0),
    ],
)
def test_framing_and_pace(recording, clock, options, lengths, burst, seconds):
    frames = list(map(decode, replayed(len(lengths), recording, *options.split())))
    assert [len(frame.samples) for frame in frames] == lengths
    assert {(frame.topic, frame.header.burst) for frame in frames} == {("probe", burst)}
    assert clock.now == pytest.approx(seconds)


@pytest.mark.parametrize(("window", "count"), [(None, 1), ({"samples": 250}, 100)])
def test_a_short_file_is_one_burst_where_map_would_make_it_one_window(recording, window, count):
    array = {"elements": 4, "pitch": 1.0}
    config = config_file(recording.parent, array=array, sample_rate=200, window=window)
    frames = list(map(decode, replayed(count, recording, "--config", config, "--fast")))
    assert {frame.header.burst for frame in frames} == {window is None}


def test_a_capture_keeps_its_faults_times_and_pace_but_is_a_new_run(tmp_path, clock):
    messages = eventful()
    path = write_capture(tmp_path / "a", messages, step_ns=10**9)
    first, second = (replayed(len(messages), path) for _ in range(2))
    assert clock.now == pytest.approx(2 * (len(messages) - 1))
    assert first[8][2] == messages[8][2]  # the malformed one
    del first[8], messages[8]
    for index, (got, sent) in enumerate(
        zip(map(decode, first), map(decode, messages), strict=True)
    ):
        arrival = EPOCH_NS + (index + (index >= 8)) * 10**9
        assert got.header == sent.header._replace(run=got.header.run, time_ns=arrival)
        assert np.array_equal(got.samples, sent.samples)
    runs = [decode(parts).header.run for parts in (first[0], first[-1], second[0])]
    assert len({*runs, "a", "b"}) == 5


def test_now_leaves_the_times_out_and_topic_renames(tmp_path):
    path = write_capture(tmp_path / "a", [message(0, SAMPLES, time_ns=5)])
    (frame,) = map(decode, replayed(1, path, "--now", "--topic", "other"))
    assert (frame.topic, frame.header.time_ns) == ("other", None)


def test_a_raw_capture_is_broken_where_its_connection_was_and_between_laps(tmp_path):
    playback = CapturePlayback(write_capture(tmp_path / "a", [[b"ab"], None, [b"cd"], None]), print)
    laps = [[list(parts) for _, parts in playback.lap("", 0)] for _ in range(2)]
    assert laps == [[[b"ab"], [], [b"cd"]], [[], [b"ab"], [], [b"cd"]]]


@pytest.mark.slow
def test_each_lap_is_a_new_run_and_a_signal_ends_it_quietly(recording):
    with (
        listening() as (socket, address),
        started("replay", recording, "--connect", address, "--rate=1e6", "--loop", "--fast") as one,
    ):
        headers = [decode(socket.recv_multipart()).header for _ in range(5)]
        one.send_signal(signal.SIGINT)
        errors = one.communicate(timeout=30)[1]
    assert len({header.run for header in headers}) == 5
    assert (one.returncode, errors.splitlines()[-1][:4]) == (0, "sent")


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
@pytest.mark.slow
def test_a_late_slow_subscriber_gets_the_first_frame_and_the_last(tmp_path_factory, transport):
    folder = tmp_path_factory.mktemp("tail")
    samples = np.arange(2**16, dtype=np.int32).reshape(-1, 32)
    np.save(folder / "a.npy", samples)
    where = "tcp://127.0.0.1:*" if transport == "tcp" else f"ipc://{folder}/s"
    options = ("--bind", where, "--rate=1e6", "--fast", "--frame=64")
    with (
        started("replay", folder / "a.npy", *options) as child,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.rcvhwm, socket.rcvtimeo = 1, 10_000
        socket.subscribe(b"")
        line = child.stderr.readline()
        assert line.startswith("waiting"), line + child.stderr.read()
        socket.connect(line.split()[-1])
        blocks = []
        for _ in range(32):
            blocks.append(decode(socket.recv_multipart()).samples)
            time.sleep(0.03)  # the slowness under test
        assert child.wait(30) == 0
    assert np.array_equal(np.concatenate(blocks), samples)


def test_it_names_a_subscriber_that_wants_another_topic_and_gives_up(recording):
    options = ("--rate", 1000, "--topic", "probe", "--timeout", 0.5)
    with listening(b"deck") as (socket, address), ThreadPoolExecutor(1) as pool:
        heard = pool.submit(socket.poll, 700)
        result = run("replay", recording, "--connect", address, *options, code=2)
    assert not heard.result()
    assert "wants topic 'deck'" in result.stderr
    assert "no subscriber" in result.stderr


def test_mistakes_are_named(recording, tmp_path):
    capture = write_capture(tmp_path / "a", eventful())
    for arguments, cause in [
        ((recording,), "--sample-rate"),
        ((recording, recording, "--rate", 1), "give one recording"),
        ((capture, "--frame", 5), "keeps its own frames"),
        ((write_capture(tmp_path / "b", []),), "holds no frames"),
        ((capture, "--server-key", "k"), "together"),
        ((capture, "--stream", "probe"), "--config"),
    ]:
        assert cause in run("replay", "--bind", "tcp://127.0.0.1:*", *arguments, code=2).stderr


@pytest.mark.parametrize(("name", "parts"), [(None, [3, 0, 3]), ("a", [3, 3])])
def test_frames_are_parted_by_a_new_connection_only_if_they_have_no_run(tmp_path, name, parts):
    burst = message(0, SAMPLES, run=name, burst=True)
    playback = CapturePlayback(write_capture(tmp_path / "a", [burst, None, burst, None]), print)
    assert [len(one.parts) for one in playback.lap("probe", 0)] == parts
