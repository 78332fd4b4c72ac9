import json
import struct
import threading

import numpy as np
import pytest
import zmq
import zmq.auth
from click.testing import CliRunner

from stratapam_client import Curve
from stratapam_client.curve import open_socket
from stratapam_client.wire import Header, encode
from stratapam_service.cli import main
from stratapam_service.inspection.messages import MAX_KINDS, MAX_TOPICS, Inspection
from tests.support.service import free_port, small_stream, write_config


def frame(seq, topic="probe", channels=32, **changes):
    samples = np.arange(100 * channels, dtype="<i2").reshape(100, channels)
    header = Header(seq, 8e6, "<i2", samples.shape, run="a")._replace(**changes)
    return encode(topic, header, samples)


def run(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)])


def inspect(messages, *arguments, curve=None):
    with open_socket(zmq.XPUB, curve) as socket:
        socket.bind("tcp://127.0.0.1:*")
        address = socket.last_endpoint.decode()

        def send():
            if socket.poll(30_000):
                for parts in messages:
                    socket.send_multipart(parts)

        sender = threading.Thread(target=send)
        sender.start()
        result = run(address, "--count", len(messages), "--seconds", 30, *arguments)
        sender.join()
    assert result.exit_code == 0, result.output
    return result.stdout


def test_topics_shapes_gaps_and_refusals_are_shown():
    short = [*frame(5)[:2], bytes(6408)]
    messages = [frame(0), frame(1), frame(4), short, frame(6), frame(0, run="b"), frame(0, "two")]
    text = inspect(messages)
    for words in [
        "topic 'probe'",
        "topic 'two'",
        "100 samples x 32 channels of <i2, order C, rate 8,000,000 Hz",
        "5 good, 2 lost, 1 refused, 1 restarts",
        "2 frames lost before seq 4",
        "LabVIEW",
        "0 to 3199 in the last frame",
    ]:
        assert words in text
    reports = [json.loads(line) for line in inspect(messages, "--json").splitlines()]
    assert [(r["topic"], r["frames"], r["frames_lost"]) for r in reports] == [
        ("probe", 5, 2),
        ("two", 1, 0),
    ]


def test_a_config_shows_what_its_streams_would_refuse(tmp_path):
    streams = {"probe": small_stream(), "radio": small_stream(raw={"dtype": "<i2"})}
    path = write_config(tmp_path, {"streams": streams, "limits": {"frame": 10_000}})
    tagged = [[struct.pack("<HBQQ", 0x5FF0, 1, at, 0) + bytes(64)] for at in (0, 1, 3)]
    text = inspect(
        [frame(0, channels=16), frame(1, channels=64), frame(0, "prob"), *tagged], "--config", path
    )
    assert "got 16 channels; send 32" in text
    assert "12800 bytes is over limits.frame (10000)" in text
    assert "no stream takes this" in text
    assert "GNU Radio's tag header" in text
    assert "stream 'radio': 3 good, 1 lost" in text


def test_a_senders_text_cannot_reach_the_terminal():
    text = inspect([[b"\x1b[2J\xff", b"{\x1b", b""], [b"\x07", bytes(8)]])
    assert text.replace("\n", "").isprintable()
    assert "a loss cannot be seen" in text


def test_rates_and_bounds():
    inspection = Inspection()
    for seq in range(11):
        inspection.take([zmq.Frame(part) for part in frame(seq, sample=0, scale=seq + 1)], seq / 5)
    for topic in range(100):
        inspection.take([zmq.Frame(part) for part in frame(0, str(topic))], 0)
    first, *others = inspection.reports()
    assert (first["messages_per_second"], first["samples_per_second"]) == (5, 500)
    assert first["problems"][0]["reason"].startswith("sample does not follow")
    assert (len(first["forms"]), len(others) + 1) == (MAX_KINDS, MAX_TOPICS)
    assert inspection.unlisted == 101 - MAX_TOPICS


def test_curve(tmp_path):
    sender, us = (zmq.auth.create_certificates(tmp_path, name) for name in ("sender", "us"))
    curve = Curve.from_files(sender[1], allowed=[us[0]])
    keys = ["--secret-key", us[1], "--server-key", sender[0]]
    assert "1 good" in inspect([frame(0)], *keys, curve=curve)


def test_silence_is_explained():
    result = run(f"tcp://127.0.0.1:{free_port()}", "--seconds", 0.1)
    assert (result.exit_code, result.stdout) == (1, "")
    assert "add --bind" in result.stderr
    assert "leave out --bind" in run("tcp://127.0.0.1:*", "--bind", "--seconds", 0.1).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["127.0.0.1:5555"], "an address is like"),
        (["tcp://127.0.0.1:*", "--bind", "--secret-key", __file__], "either --server-key"),
        (
            ["tcp://127.0.0.1:*", "--bind", "--secret-key", "/dev/null", "--allow", "/dev/null"],
            "key",
        ),
    ],
)
def test_a_mistake_is_one_message(arguments, words):
    result = run(*arguments)
    assert result.exit_code == 2
    assert words in result.stderr
