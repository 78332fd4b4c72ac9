"""Two streams, pollers, viewers, profile changes and injected faults, for a long time.

    python -m tests.benchmarks.soak [--minutes 15] [--crashes 20]

Exits with 1 unless memory is flat after warm-up, every frame is accounted for, the service met
no unexpected exception, and the source is where it should be, throughout and at the end.
Then the service is killed again and again, and each second of signal must be counted exactly once.
"""

import argparse
import asyncio
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import zmq

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from stratapam_client.wire import Header, encode
from tests.support.crashes import crash_repeatedly
from tests.support.crowd import poll_for_ever, view_for_ever
from tests.support.service import (
    RATE,
    SPEED,
    WAVELENGTH,
    miss,
    serving,
    small_stream,
    tone,
    until,
    write_config,
)

NAMES = ("bursts", "continuous")
FRAMES_A_SECOND = 100
FAULTS = ("lose", "repeat", "swap", "truncate", "channels", "restart", "nan", "zeros", "stall")
# From the second quarter of the run to the last, by the medians of resident memory.
ALLOWED_GROWTH = 0.03


class Sender:
    """Publishes one stream, and counts each message that it sends or pretends to have sent."""

    def __init__(self, socket, name):
        self.socket, self.name = socket, name
        self.sent = self.seq = self.run = 0
        block = tone()
        self.block = block if name == "bursts" else block[:64]  # whole periods: the tone joins up

    def frame(self, block=None):
        block = self.block if block is None else block
        header = Header(
            self.seq, RATE, "<f4", block.shape, run=str(self.run), burst=self.name == "bursts"
        )
        self.seq += 1
        self.sent += 1
        return encode(self.name, header, block)

    def send(self, *messages):
        for parts in messages:
            self.socket.send_multipart(parts)

    def inject(self, fault):
        match fault:
            case "lose":
                self.frame()
            case "repeat":
                self.send(*[self.frame()] * 2)
                self.sent += 1
            case "swap":
                self.send(*reversed([self.frame(), self.frame()]))
            case "truncate":
                topic, header, payload = self.frame()
                self.send([topic, header, payload[:-3]])
            case "channels":
                self.send(self.frame(self.block[:, :5]))
            case "restart":
                self.run, self.seq = self.run + 1, 0
            case "nan":
                self.send(self.frame(self.block * np.float32("nan")))
            case "zeros":
                self.send(self.frame(self.block * 0))
            case "stall":
                time.sleep(0.3)


def send_until(deadline, address, name):
    """Return how many frames were sent. A fault comes about every 50 frames."""
    random = np.random.default_rng(NAMES.index(name))
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.connect(address)
        socket.recv()
        sender = Sender(socket, name)
        while True:
            for _ in range(random.integers(20, 80)):
                sender.send(sender.frame())
                time.sleep(1 / FRAMES_A_SECOND)
            if time.monotonic() > deadline:
                return sender.sent
            sender.inject(random.choice(FAULTS))


def operate_until(deadline, service):
    """Change profiles and fetch what an operator would; return the number of changes."""
    count = 0
    while time.monotonic() < deadline:
        count += 1
        path = f"/v1/streams/{NAMES[count % 2]}"
        levels = {"z": [0, 0.03], "sound_speed": [SPEED, SPEED + count % 997 / 1000]}
        assert service.http.put(f"{path}/profile", json=levels).status_code == 200
        assert service.http.put(f"{path}/profile", content=b"nonsense").status_code == 422
        for route in ("map.png", "map.npy?cumulative=1", "spectrum", "history?limit=200"):
            assert service.http.get(f"{path}/{route}").status_code in (200, 404)
        assert service.http.get("/metrics").status_code == 200
        assert service.get("/readyz")["ready"]
        time.sleep(0.25)
    return count


async def watch_until(deadline, url):
    """Keep pollers and viewers attached, some coming and going; return what the pollers saw."""
    seen = Counter()

    def judge(result):
        if result["sources"]:
            seen["right" if miss(result) < 0.25 * WAVELENGTH else "wrong"] += 1

    async def come_and_go(name):
        while time.monotonic() < deadline:
            with suppress(TimeoutError):
                async with asyncio.timeout(0.5), asyncio.TaskGroup() as visit:
                    visit.create_task(view_for_ever(url, name))
                    visit.create_task(poll_for_ever(url, name))

    with suppress(TimeoutError):
        async with asyncio.timeout(deadline - time.monotonic()), asyncio.TaskGroup() as group:
            for name in NAMES * 3:
                group.create_task(poll_for_ever(url, name, judge))
                group.create_task(view_for_ever(url, name))
                group.create_task(come_and_go(name))
    return seen


def sample_until(deadline, pid):
    """Return resident bytes, open files and threads, once a second."""
    process, samples = psutil.Process(pid), []
    while time.monotonic() < deadline:
        samples.append((process.memory_info().rss, process.num_fds(), process.num_threads()))
        time.sleep(1)
    return np.array(samples)


def judge_stream(service, name, sent):
    def settled():
        status = service.status(name)
        return status["state"] == "stale" and not status["history"]["waiting"] and status

    status = until(settled)
    counters = status["counters"]
    parts = [counters[key] for key in ("frames", "frames_lost", "frames_rejected")]
    print(f"{name}: sent {sent} = " + "{} received + {} lost + {} rejected".format(*parts))
    print(f"  {counters['windows']} windows mapped, {counters['windows_skipped']} skipped")
    return {
        f"{name}: every frame is accounted for": sent == sum(parts),
        f"{name}: no unexpected exception": counters["errors"] == 0,
        f"{name}: every result was written": status["history"]["written"] == counters["windows"],
        f"{name}: the last window is right": miss(service.newest(name)) < 0.1 * WAVELENGTH,
    }


def soak(service, seconds):
    deadline = time.monotonic() + seconds
    with ThreadPoolExecutor(4) as pool:
        sent = {n: pool.submit(send_until, deadline, service.address(n), n) for n in NAMES}
        changes = pool.submit(operate_until, deadline, service)
        samples = pool.submit(sample_until, deadline, service.process.pid)
        seen = asyncio.run(watch_until(deadline, service.url))
    quarters = np.array([np.median(part, axis=0) for part in np.array_split(samples.result(), 4)])
    print("by quarter of the run:")
    for label, values in zip(
        ("MB", "files", "threads"), quarters.T / [[1e6], [1], [1]], strict=True
    ):
        print(f"  {label:8}" + "".join(f"{value:8.1f}" for value in values))
    print(f"{changes.result()} profile changes; sources seen by pollers: {dict(seen)}")
    checks = {
        "memory is flat": quarters[3, 0] <= quarters[1, 0] * (1 + ALLOWED_GROWTH),
        "files and threads are flat": (quarters[3, 1:] <= quarters[1, 1:] + 10).all(),
        "no wrong source was published": seen["right"] and not seen["wrong"],
    }
    for name in NAMES:
        checks |= judge_stream(service, name, sent[name].result())
    return checks | {"it stops cleanly within 5 s": service.stop(timeout=5) == 0}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--crashes", type=int, default=20)
    arguments = parser.parse_args()
    regions = {"target": {"x": [0.0, 0.004], "z": [0.012, 0.018]}}
    config = {
        "streams": dict.fromkeys(NAMES, small_stream(regions=regions)),
        # Small enough to fill during warm-up, so that eviction and retention are soaked too.
        "limits": {"table_cache": "8 MB"},
        "history": {"max_size": "2 MB"},
    }
    seconds = 60 * arguments.minutes
    with tempfile.TemporaryDirectory() as folder, serving(write_config(folder, config)) as service:
        checks = soak(service, seconds)
    with tempfile.TemporaryDirectory() as folder:
        checks |= crash_repeatedly(Path(folder), arguments.crashes)
    for claim, holds in checks.items():
        print(f"{'ok    ' if holds else 'FAILED'} {claim}")
    return int(not all(checks.values()))


if __name__ == "__main__":
    sys.exit(main())
