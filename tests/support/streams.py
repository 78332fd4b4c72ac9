"""A small scene, and senders that can misbehave, for tests of streams."""

import functools
import time
from contextlib import contextmanager

import numpy as np
import zmq

import stratapam as sp
from stratapam_client.wire import Frame, Header, encode
from stratapam_service.config import parse_config
from stratapam_service.pipeline import Stream

RATE, FREQUENCY, SPEED, SAMPLES, CHANNELS, PITCH = 8e6, 1e6, 1500.0, 256, 32, 0.6e-3
WAVELENGTH = SPEED / FREQUENCY
HERE, THERE = (0.002, 0.015), (-0.004, 0.011)
ANY_PORT = "tcp://127.0.0.1:*"


def table(**changes):
    """The scene's `[streams.NAME]` table; a change to None removes the key."""
    settings = {
        "array": {"elements": CHANNELS, "pitch": PITCH},
        "medium": {"sound_speed": SPEED},
        "window": {"samples": SAMPLES},
        "map": {"x": [-0.008, 0.008], "z": [0.006, 0.022]},
        "bands": {"main": {"frequency": FREQUENCY}},
    } | changes
    return {key: value for key, value in settings.items() if value is not None}


def stream_config(**changes):
    return parse_config({"streams": {"probe": table(**changes)}}).streams["probe"]


@functools.cache
def tone(place=HERE, samples=SAMPLES, rate=RATE, speed=SPEED):
    """A point source's spherical wave in closed form, peaking near 10,000 counts."""
    distance = np.hypot((np.arange(CHANNELS) - (CHANNELS - 1) / 2) * PITCH - place[0], place[1])
    delay = np.arange(samples)[:, np.newaxis] / rate - distance / speed
    wave = 1e4 * distance.min() / distance * np.cos(2 * np.pi * FREQUENCY * delay)
    noise = np.random.default_rng(0).normal(0, 100, wave.shape)
    block = (wave + noise).astype(np.int16)
    block.flags.writeable = False
    return block


def frame(seq, samples=None, topic="probe", **fields):
    samples = tone() if samples is None else samples
    order = "F" if samples.flags.fnc else "C"
    fields = {"rate": RATE, "run": "a", "order": order} | fields
    return Frame(
        topic, Header(seq, dtype=samples.dtype.str, shape=samples.shape, **fields), samples
    )


def until(condition, timeout=60.0):
    """Wait for `condition()` to be true, and return it."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.002)
    return value


class Sender:
    """A socket that sends whatever it is told to, and never drops it."""

    def __init__(self, address=ANY_PORT, bind=True):
        self.context = zmq.Context()
        self.socket = self.context.socket(zmq.XPUB)
        self.socket.linger = 0
        self.socket.sndhwm = 0
        self.socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        (self.socket.bind if bind else self.socket.connect)(address)
        self.address = self.socket.last_endpoint.decode()
        self.sent = 0

    def subscribed(self, count=1):
        """Wait for `count` more subscriptions."""
        while count:
            assert self.socket.poll(30_000), "no one subscribed"
            count -= self.socket.recv()[0]
        return self

    def send(self, seq, samples=None, topic="probe", **fields):
        self.send_parts(encode(*frame(seq, samples, topic, **fields)))

    def send_parts(self, parts):
        self.socket.send_multipart(parts)
        self.sent += 1

    def close(self):
        self.context.destroy()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()


@contextmanager
def running(name="probe", limits=None, **changes):
    """A started stream, which keeps every result in `.results`."""
    config = parse_config({"streams": {name: table(**changes)}, "limits": limits or {}})
    stream = Stream(name, config.streams[name], config.limits)
    stream.results = []
    stream.subscribe(stream.results.append)
    with stream:
        yield stream


@contextmanager
def connected(**changes):
    """A started stream, and a sender that it has subscribed to."""
    with Sender() as sender, running(connect=sender.address, **changes) as stream:
        yield stream, sender.subscribed()


def tally(stream):
    """(received, lost, rejected)"""
    counters = stream.counters
    return counters.frames, counters.frames_lost, counters.frames_rejected


def result_of(stream, seq, since=0):
    """Wait for the result whose last frame is `seq`."""
    return until(lambda: [r for r in stream.results[since:] if r.seq == seq])[-1]


def error_of(result, place=HERE):
    """The strongest source's distance from `place`, in wavelengths."""
    source = result.observation.sources[0].source
    return np.hypot(source.x - place[0], source.z - place[1]) / WAVELENGTH


def uniform(speed):
    return sp.Profile.constant(speed)
