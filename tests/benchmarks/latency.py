"""Latency from the last frame sent to the websocket result, against one map and one transfer.

    python -m tests.benchmarks.latency [--windows N] [--region] [--json]

The service, the bare receiver and the crowd of clients are each a process of their own, on
loopback. Each window of the paper case is one 2.4 MB burst. Bursts leave at random moments, 20 a
second on average, so that some arrive while the crowd is still being served. Exits with 1 if the
median with one viewer is over twice (one map + one bare transfer).

That map is timed back to back. The service's comes after a pause, in which a shared machine loses
its caches, so such a map is timed too: what is left beside it and the transfer is the service's.

A stream with no region publishes its sources before it maps. With `--region` it cannot.
"""

import argparse
import asyncio
import json
import multiprocessing
import struct
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import zmq
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

import stratapam as sp
from stratapam.simulation import PointSource, simulate
from tests.support.crowd import poll_for_ever, view_for_ever
from tests.support.service import miss, serving, until, write_config

RATE, SAMPLES, ELEMENTS, PITCH = 20e6, 2000, 588, 0.2e-3
HALF_WIDTH = (ELEMENTS - 1) / 2 * PITCH
GRID = {"x": (-HALF_WIDTH, HALF_WIDTH), "z": (0.25e-3, 0.15), "step": (PITCH, 0.25e-3)}
SOURCE = (0.01, 0.07)
POLLERS, VIEWERS, WARM_UP = 50, 20, 20
PROCESSES = multiprocessing.get_context("spawn")


def paper_case():
    depths = np.linspace(0, 0.16, 161)
    profile = sp.Profile(depths, 1540 * (1 + 0.25 * np.exp(-(((depths - 0.05) / 0.03) ** 2) / 2)))
    array = sp.Array.linear(ELEMENTS, PITCH)
    source = PointSource(x=SOURCE[0], z=SOURCE[1], frequency=1e6)
    block = simulate(
        array, profile, [source], sample_rate=RATE, samples=SAMPLES, noise=0.5, model="ray"
    )
    return array, profile, np.ascontiguousarray(block * (2e4 / np.abs(block).max()), np.int16)


def paced(windows, action):
    """Return the seconds that `action` reports, for each of a run of randomly spaced calls."""
    seconds, due = [], time.monotonic()
    for gap in np.random.default_rng(0).uniform(0.01, 0.09, WARM_UP + windows):
        due = max(due + gap, time.monotonic())
        time.sleep(max(0, due - time.monotonic()))
        seconds.append(action())
    return np.array(seconds[WARM_UP:])


def timed(action):
    began = time.monotonic()
    action()
    return time.monotonic() - began


def map_times(array, profile, block, windows):
    """Return a map's seconds back to back, as `stratapam bench` times it, and after pauses."""
    mapper = sp.Mapper(
        array=array,
        medium=profile,
        grid=sp.Grid(**GRID),
        band=sp.Band(frequency=1e6, bins=3),
        sample_rate=RATE,
        samples=SAMPLES,
    )
    one_map = partial(timed, partial(mapper.map, block))
    return np.array([one_map() for _ in range(WARM_UP + windows)][WARM_UP:]), paced(
        windows, one_map
    )


def bare_receiver(address, pipe):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(address)
        while True:
            socket.recv_multipart(copy=False)
            pipe.send_bytes(struct.pack("d", time.monotonic()))


def transfer_times(block, windows):
    ours, theirs = PROCESSES.Pipe()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"

        def transfer():
            began = time.monotonic()
            socket.send_multipart([b"probe", b"{}", block], copy=False)
            return struct.unpack("d", ours.recv_bytes())[0] - began

        with child(bare_receiver, address, theirs):
            socket.recv()
            return paced(windows, transfer)


def crowd(url):
    async def everyone():
        pollers = [poll_for_ever(url, "probe") for _ in range(POLLERS)]
        await asyncio.gather(*pollers, *(view_for_ever(url, "probe") for _ in range(VIEWERS)))

    asyncio.run(everyone())


@contextmanager
def child(target, *arguments):
    process = PROCESSES.Process(target=target, args=arguments, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.terminate()
        process.join()


def service_times(profile, block, windows, region=False):
    """Return the latencies with one viewer, and with the crowd attached as well."""
    stream = {
        "bind": "tcp://127.0.0.1:*",
        "array": {"elements": ELEMENTS, "pitch": PITCH},
        "medium": {"profile": "profile.csv"},
        "map": GRID,
        "bands": {"main": {"frequency": 1e6, "bins": 3}},
        "regions": {"target": {"x": (0.005, 0.015), "z": (0.06, 0.08)}} if region else {},
    }
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        levels = np.stack([profile.z, profile.sound_speed], axis=1)
        np.savetxt(folder / "profile.csv", levels, "%.6f", ",", header="z,sound_speed", comments="")
        service = stack.enter_context(serving(write_config(folder, {"streams": {"probe": stream}})))
        publisher = stack.enter_context(service.publisher(rate=RATE))
        viewer = stack.enter_context(service.websocket())

        def round_trip():
            began = time.monotonic()
            seq = publisher.send(block, burst=True)
            text = viewer.recv(60)
            seconds, result = time.monotonic() - began, json.loads(text)
            assert result["seq"] == seq
            assert miss(result, *SOURCE) < 0.3e-3
            return seconds

        alone = paced(windows, round_trip)
        with child(crowd, service.url):
            until(lambda: (s := service.status())["pollers"] + s["viewers"] > POLLERS + VIEWERS)
            crowded = paced(windows, round_trip)
            assert service.status()["viewers"] == VIEWERS + 1
        return alone, crowded


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--windows", type=int, default=500)
    parser.add_argument("--region", action="store_true", help="watch a region around the source")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    threadpool_limits(1, "blas")
    array, profile, block = paper_case()
    warm, cold = map_times(array, profile, block, options.windows // 4)
    times = {"one map": warm, "one bare transfer": transfer_times(block, options.windows // 4)}
    floor = sum(map(np.median, times.values()))
    times["one map after a pause"] = cold
    crowded = f"with {POLLERS} pollers and {VIEWERS} viewers"
    times["one viewer"], times[crowded] = service_times(
        profile, block, options.windows, options.region
    )
    rows = {
        name: {
            "median_ms": 1e3 * np.median(seconds),
            "p99_ms": 1e3 * np.percentile(seconds, 99),
            "median_over_floor": np.median(seconds) / floor,
        }
        for name, seconds in times.items()
    }
    if options.json:
        print(json.dumps(rows))
    else:
        print(f"{'':34}{'median ms':>10}{'99 % ms':>10}{'median / (map + transfer)':>28}")
        for name, row in rows.items():
            print("{:34}{:10.2f}{:10.2f}{:28.2f}".format(name, *row.values()))
    return int(rows["one viewer"]["median_over_floor"] > 2)


if __name__ == "__main__":
    sys.exit(main())
