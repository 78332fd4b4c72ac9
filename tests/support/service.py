"""A real service on loopback, in this process or as `stratapam serve`, and a sender for it."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import websockets.sync.client

from stratapam_client import Publisher
from stratapam_service.config import parse_config
from stratapam_service.server import Service

RATE, SAMPLES, FREQUENCY, SPEED = 8e6, 256, 1e6, 1500.0
ELEMENTS, PITCH = 32, 0.6e-3
WAVELENGTH = SPEED / FREQUENCY
SOURCE = (0.002, 0.015)


def small_stream(**changes):
    """Return a `[streams.NAME]` table that maps in about a millisecond. None removes a key."""
    table = {
        "bind": "tcp://127.0.0.1:*",
        "sample_rate": RATE,
        "array": {"elements": ELEMENTS, "pitch": PITCH},
        "medium": {"sound_speed": SPEED},
        "window": {"samples": SAMPLES},
        "map": {"x": [-0.008, 0.008], "z": [0.006, 0.025]},
        "bands": {"main": {"frequency": FREQUENCY}},
    }
    return {key: value for key, value in (table | changes).items() if value is not None}


def tone(x=SOURCE[0], z=SOURCE[1], *, y=0.0, speed=SPEED, frequency=FREQUENCY, at=None, seed=0):
    """Return a block for `small_stream`: a spherical wave of 1 Pa at 1 m, in a little noise.

    `at` gives other element positions, shape (elements, 2 or 3).
    """
    if at is None:
        at = np.outer(np.arange(ELEMENTS) - (ELEMENTS - 1) / 2, [PITCH, 0])
    distance = np.linalg.norm(np.pad(at, [(0, 0), (0, 3 - at.shape[1])]) - (x, y, z), axis=1)
    t = np.arange(SAMPLES)[:, None] / RATE
    block = np.cos(2 * np.pi * frequency * (t - distance / speed)) / distance
    noise = np.random.default_rng(seed).normal(0, 0.02 / abs(z), block.shape)
    return (block + noise).astype(np.float32)


def railed():
    """Return a `tone` whose first row is at full scale, which a mapper blanks and warns of."""
    block = (100 * tone()).astype(np.int16)
    block[0] = 32767
    return block


def miss(result, x=SOURCE[0], z=SOURCE[1]):
    """Return how far a result's strongest source is from (x, z), in metres."""
    source = result["sources"][0]
    return float(np.hypot(source["x"] - x, source["z"] - z))


def until(condition, timeout=30.0):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout} s"
        time.sleep(0.01)
    return value


def free_port():
    """Return a port for a service that must come back at the same address."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Running:
    """A running service. `http` is an httpx client whose paths are relative to `url`."""

    def __init__(self, url, *, token=None, verify=False, service=None, process=None, log=None):
        self.url, self.service, self.process, self._log = url, service, process, log
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(
            base_url=url, headers=self._headers, timeout=90, verify=verify, trust_env=False
        )

    def get(self, path, **params):
        response = self.http.get(path, params=params)
        assert response.status_code == 200, response.text
        return response.json()

    def status(self, name="probe"):
        return self.get(f"/v1/streams/{name}")

    def counters(self, name="probe"):
        return self.status(name)["counters"]

    def address(self, name="probe"):
        return self.status(name)["setup"]["address"]

    def newest(self, name="probe"):
        return self.get(f"/v1/streams/{name}/sources")

    def next_result(self, name="probe", after=None):
        """Wait for a window above `after`, or for any window."""
        after = -1 if after is None else after
        result = self.get(f"/v1/streams/{name}/sources", after=after, timeout=60)
        assert result["window"] is not None, self.status(name)
        assert result["window"] > after, self.status(name)
        return result

    @contextmanager
    def publisher(self, name="probe", *, rate=RATE, **options):
        """Yield a Publisher that the stream of this name, which binds, has subscribed to."""
        with Publisher(self.address(name), name, rate=rate, bind=False, **options) as publisher:
            assert publisher.wait_for_subscriber(30)
            yield publisher

    def locate(self, publisher, block, name="probe", **options):
        """Send one burst and return its result."""
        before = self.newest(name)["window"]
        seq = publisher.send(block, burst=True, **options)
        while (result := self.next_result(name, before))["seq"] != seq:
            before = result["window"]
        return result

    def websocket(self, name="probe", query="", **options):
        url = f"{self.url.replace('http', 'ws', 1)}/v1/streams/{name}/live?{query}"
        options = {"additional_headers": self._headers, "max_size": None, "proxy": None} | options
        return websockets.sync.client.connect(url, **options)

    def log(self):
        """Return what a subprocess has written to standard error."""
        return self._log.read_text()

    def stop(self, number=signal.SIGTERM, timeout=10):
        """Signal a subprocess and return its exit code."""
        self.process.send_signal(number)
        return self.process.wait(timeout)


def _whole(config):
    config = {"streams": {"probe": small_stream()}} | (config or {})
    return config | {"http": {"port": 0} | config.get("http", {})}


@contextmanager
def running(config=None, base=Path(), *, verify=False, **options):
    """Run a service in this process. `config` has the TOML's shape; `options` go to Service.

    Without `streams` it has one `small_stream` called "probe". The port is a free one.
    """
    config = _whole(config)
    token = config["http"].get("write_token") or config["http"].get("read_token")
    with Service(parse_config(config, base), **options) as service:
        handle = Running(service.url, token=token, verify=verify, service=service)
        with handle.http:
            yield handle


def write_config(folder, config=None, name="config.toml"):
    """Write a config as `running` takes it, and return its path."""

    def toml(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + " }"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(map(toml, value)) + "]"
        return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)

    path = Path(folder) / name
    lines = (f"{key} = {toml(table)}\n" for key, table in _whole(config).items())
    path.write_text("".join(lines), encoding="utf-8")
    return path


def command(*arguments):
    """Return the argument list that runs `stratapam` with this interpreter."""
    return [sys.executable, "-m", "stratapam_service", *map(str, arguments)]


@contextmanager
def serving(path, *arguments, env=None, token=None, **options):
    """Run `stratapam serve PATH ARGUMENTS` as a subprocess, and end it afterwards."""
    log = Path(path).with_name(f"serve-{time.monotonic_ns()}.log")
    with log.open("w") as errors:
        process = subprocess.Popen(
            command("serve", path, *arguments),
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=os.environ | (env or {}),
            **options,
        )
    with process:
        try:
            url = process.stdout.readline().strip()
            assert url, log.read_text()
            handle = Running(url, token=token, process=process, log=log)
            with handle.http:
                yield handle
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
