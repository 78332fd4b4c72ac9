"""Samples, configs and captures for the tests of `map`, `record` and `replay`."""

import json
import subprocess
from contextlib import contextmanager

import numpy as np
import zmq
from click.testing import CliRunner

from stratapam_client.wire import Header, encode
from stratapam_service.capture.format import CaptureReader, CaptureWriter, Kind, Record
from stratapam_service.cli import main
from tests.support.service import RATE, SAMPLES, command, small_stream, tone, write_config

EPOCH_NS = 1_767_607_200 * 10**9  # 2026-01-05T10:00:00Z
REGIONS = {"focus": {"x": [-0.004, 0.004], "z": [0.012, 0.018], "threshold_db": -20}}


def place(window):
    """Return where the source of `moving` is in a window, counted from 0."""
    return 0.003 * np.sin(0.05 * window), 0.015


def moving(windows):
    """Return int16 samples of a source that drifts from one window to the next."""
    blocks = [tone(*place(index), seed=index) for index in range(windows)]
    return np.round(np.concatenate(blocks) * 300).astype(np.int16)


def config_file(folder, **changes):
    return write_config(folder, {"streams": {"probe": small_stream(**changes)}})


def run(*arguments, code=0):
    """Run `stratapam` in this process, and return click's result."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def mapped(*arguments):
    """Return the results of `stratapam map --json`."""
    return [json.loads(line) for line in run("map", "--json", *arguments).stdout.splitlines()]


def only(results, *keys):
    return [{key: result[key] for key in keys} for result in results]


def message(seq, block, topic="probe", **fields):
    """Return the parts of a frame, by default the `seq`th of a continuous run."""
    fields = {"rate": RATE, "run": "a", "sample": seq * len(block)} | fields
    header = Header(seq=seq, dtype=block.dtype.str, shape=block.shape, **fields)
    return [bytes(part) for part in encode(topic, header, block)]


def eventful():
    """Return messages with a loss, a malformed one, a repeat, a change of gain and a restart."""
    blocks = np.split(moving(15), 15 * SAMPLES // 160)
    messages = [
        message(seq, block, scale=1.0 if seq < 13 else 0.5) for seq, block in enumerate(blocks[:18])
    ]
    messages[9][2] = messages[9][2][:-3]
    messages[15:16] *= 2
    del messages[4]
    return messages + [message(seq, block, run="b") for seq, block in enumerate(blocks[18:])]


def write_capture(path, messages, step_ns=20_000):
    """Write a capture. None among `messages` is a dropped connection."""
    with CaptureWriter(path, {}, EPOCH_NS) as writer:
        for index, parts in enumerate(messages):
            kind = Kind.DISCONNECTED if parts is None else Kind.MESSAGE
            writer.append(Record(kind, EPOCH_NS + index * step_ns, index * step_ns, parts or ()))
        writer.append(Record(Kind.END, EPOCH_NS, 0))
    return path


def saved_messages(path):
    with CaptureReader(path, lambda text: None) as reader:
        return [list(map(bytes, r.parts)) for r in reader.records() if r.kind == Kind.MESSAGE]


@contextmanager
def bound(kind, address="tcp://127.0.0.1:*", **options):
    """Yield a ZeroMQ socket and its address. Receiving gives up after a minute."""
    with zmq.Context() as context, context.socket(kind) as socket:
        for name, value in ({"linger": 0, "rcvtimeo": 60_000} | options).items():
            setattr(socket, name, value)
        socket.bind(address)
        yield socket, socket.last_endpoint.decode()


@contextmanager
def started(*arguments, **options):
    """Run `stratapam` as a process, which does not outlive the block."""
    with subprocess.Popen(
        command(*arguments), stderr=subprocess.PIPE, text=True, **options
    ) as child:
        try:
            yield child
        finally:
            child.kill()
