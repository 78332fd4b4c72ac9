"""Ingest against a bare pyzmq loop, and growth with the number of streams.

    python tests/benchmarks/ingest.py [--seconds S] [--json]

A sender in another process sends over loopback TCP as fast as it is read. The same frames go once
to a loop that only receives them, and once to a stream that also decodes, sequences, copies and
maps them. The exit status is 1 if a target is missed.

Sender, receiver and mapping want three cores. With fewer they share them, so the bare loop is also
run beside a thread that only maps, which shows what that sharing alone costs.
"""

import argparse
import json
import multiprocessing
import statistics
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext

import numpy as np
import psutil
import zmq
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.simulation import PointSource, simulate
from stratapam_client import Publisher
from stratapam_service.config import parse_config
from stratapam_service.pipeline import Stream

RATE, CHANNELS, SAMPLES, PITCH = 20e6, 256, 2048, 0.3e-3
# Samples in a frame and in a window. Windows that straddle frames have to be copied.
CASES = {"1 MB": (2048, 2048), "1 MB, copied": (2048, 2560), "4 kB": (8, 2048)}
# A whole number of periods in the block that is sent over and over.
FREQUENCY = 100 * RATE / SAMPLES
GRID = {"x": [-0.03, 0.03], "z": [0.005, 0.1]}
ROUNDS = 3
WINDOWS_A_SECOND = 10
MB = 2**20


def window():
    source = PointSource(x=0.005, z=0.04, frequency=FREQUENCY, amplitude=300)
    array, medium = sp.Array.linear(CHANNELS, PITCH), sp.Profile.constant(1540)
    block = simulate(array, medium, [source], sample_rate=RATE, samples=SAMPLES, noise=0.1)
    return block.astype("<i2")


def send(pipe, block, rows, topics, seconds, period):
    """Send `block` over and over in frames of `rows`, and report how many frames that was."""
    with ExitStack() as stack:
        publishers = [
            stack.enter_context(Publisher("tcp://127.0.0.1:*", topic, rate=RATE, block=True))
            for topic in topics
        ]
        pipe.send([publisher.address for publisher in publishers])
        pipe.recv()
        assert all(publisher.wait_for_subscriber(30) for publisher in publishers)
        began, sent = time.monotonic(), 0
        while time.monotonic() < began + seconds:
            for publisher in publishers:
                for start in range(0, SAMPLES, rows):
                    publisher.send(block[start : start + rows])
                    sent += 1
                if period:
                    time.sleep(period / len(publishers))
        pipe.send(sent)
        pipe.recv()


@contextmanager
def sender(rows, seconds, topics=("probe",), period=0.0):
    ours, theirs = multiprocessing.Pipe()
    arguments = (theirs, window(), rows, topics, seconds, period)
    process = multiprocessing.get_context("spawn").Process(target=send, args=arguments, daemon=True)
    process.start()
    yield ours, ours.recv()
    ours.send("done")
    process.join()


def stream_at(address, name="probe", speed=1540, samples=SAMPLES):
    table = {
        "connect": address,
        "sample_rate": RATE,
        "array": {"elements": CHANNELS, "pitch": PITCH},
        "medium": {"sound_speed": speed},
        "window": {"samples": samples},
        "map": GRID,
        "bands": {"main": {"frequency": FREQUENCY}},
    }
    return Stream(name, parse_config({"streams": {name: table}}).streams[name])


@contextmanager
def mapping(samples):
    """Map one window over and over on a thread, as a stream that is behind does."""
    mapper = sp.Mapper(
        array=sp.Array.linear(CHANNELS, PITCH), medium=sp.Profile.constant(1540),
        grid=sp.Grid(**GRID), band=sp.Band(frequency=FREQUENCY), sample_rate=RATE, samples=samples,
    )  # fmt: skip
    block, done = np.resize(window(), (samples, CHANNELS)), threading.Event()

    def work():
        while not done.is_set():
            mapper.map(block)

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        try:
            yield
        finally:
            done.set()
        running.result()


def bare(rows, seconds, beside=None):
    """Return the frames a second of a loop that does nothing but receive, with no copy."""
    with (
        sender(rows, seconds) as (pipe, (address,)),
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
        beside or nullcontext(),
    ):
        socket.subscribe(b"probe")
        socket.rcvtimeo = 500
        socket.connect(address)
        pipe.send("go")
        socket.poll(30_000)
        began, ended, frames = time.monotonic(), 0.0, 0
        try:
            while True:
                socket.recv_multipart(copy=False)
                frames, ended = frames + 1, time.monotonic()
        except zmq.Again:
            assert frames == pipe.recv()
    return frames / (ended - began)


def ours(rows, samples, seconds):
    with sender(rows, seconds) as (pipe, (address,)), stream_at(address, samples=samples) as stream:
        pipe.send("go")
        counters, peak = stream.counters, 0
        while not counters.frames:
            time.sleep(0.001)
        began = time.monotonic()
        while not pipe.poll(0.1):
            peak = max(peak, resident())
        sent = pipe.recv()
        while counters.frames + counters.frames_lost < sent and time.monotonic() < began + 60:
            time.sleep(0.005)
        elapsed = time.monotonic() - began
        found = stream.newest.observation.sources[0].source
        assert abs(found.x - 0.005) + abs(found.z - 0.04) < 2e-4, found
    return {
        "frames_a_second": counters.frames / elapsed,
        "maps_a_second": counters.windows / elapsed,
        "lost": sent - counters.frames,
        "peak_mb": peak / MB,
    }


def ingest(rows, samples, seconds):
    """Alternate the two loops, and return the round with the median ratio."""
    rounds = []
    for _ in range(ROUNDS):
        baseline, measured = bare(rows, seconds), ours(rows, samples, seconds)
        ratio = measured["frames_a_second"] / baseline
        rounds.append(measured | {"bare_frames_a_second": baseline, "ratio": ratio})
    middle = statistics.median_low(one["ratio"] for one in rounds)
    return next(one for one in rounds if one["ratio"] == middle) | {
        "lost": sum(one["lost"] for one in rounds),
        "peak_mb": max(one["peak_mb"] for one in rounds),
    }


def resident():
    return psutil.Process().memory_info().rss


def load(pipe, count, seconds):
    """Report the CPU seconds and bytes that `count` streams add, each with tables of its own."""
    threadpool_limits(1, "blas")
    names = [f"probe{n}" for n in range(count)]
    with ExitStack() as stack:
        control, addresses = stack.enter_context(
            sender(SAMPLES, seconds, names, 1 / WINDOWS_A_SECOND)
        )
        # The first mapper also loads the compiled kernels, which no later stream pays for.
        stream_at(addresses[0]).set_medium(sp.Profile.constant(1400)).result()
        before = resident()
        # Speeds differ enough for separate tables, but not for a misfit, which would be more work.
        streams = [
            stack.enter_context(stream_at(address, name, 1540 + n / 1000))
            for n, (address, name) in enumerate(zip(addresses, names, strict=True))
        ]
        cpu = time.process_time()
        control.send("go")
        sent = control.recv()
        while sum(one.counters.windows + one.counters.windows_skipped for one in streams) < sent:
            time.sleep(0.01)
        mapped = sum(one.counters.windows for one in streams)
        pipe.send(
            ((time.process_time() - cpu) / mapped * count, resident() - before, sent - mapped)
        )


def growth(seconds):
    costs = []
    for count in (1, 10):
        # A fresh process each, so that memory freed by one run does not hide the next one's.
        ours, theirs = multiprocessing.Pipe()
        spawn = multiprocessing.get_context("spawn")
        process = spawn.Process(target=load, args=(theirs, count, seconds))
        process.start()
        costs.append(ours.recv())
        process.join()
    (cpu, memory, _), (cpu_ten, memory_ten, skipped) = costs
    return {"time": cpu_ten / cpu, "memory": memory_ten / memory, "skipped": skipped}


def show(report):
    print(
        "frames         bare frames/s   stream frames/s    MB/s   ratio   maps/s   lost   peak MB"
    )
    for name, (rows, _) in CASES.items():
        row = report[name]
        rate = row["frames_a_second"]
        print(
            f"{name:12} {row['bare_frames_a_second']:15,.0f} {rate:17,.0f} "
            f"{rate * rows * CHANNELS * 2 / MB:7,.0f} {row['ratio']:7.2f} "
            f"{row['maps_a_second']:8.0f} {row['lost']:6} {row['peak_mb']:9.0f}"
        )
    share, ten = report["1 MB, copied"]["ratio_beside_maps"], report["ten streams"]
    print(f"1 MB, copied: {share:.2f} of the bare loop beside a thread that only maps")
    print(f"ten streams: {ten['time']:.1f} x the time, {ten['memory']:.1f} x the memory of one")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=float, default=2.0, help="length of each measurement")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    threadpool_limits(1, "blas")
    report = {name: ingest(*case, options.seconds) for name, case in CASES.items()}
    (rows, samples), row = CASES["1 MB, copied"], report["1 MB, copied"]
    beside = statistics.median(bare(rows, options.seconds, mapping(samples)) for _ in range(ROUNDS))
    row["ratio_beside_maps"] = row["frames_a_second"] / beside
    report["ten streams"] = growth(options.seconds)
    if options.json:
        print(json.dumps(report))
    else:
        show(report)
    large, ten = [report["1 MB"], report["1 MB, copied"]], report["ten streams"]
    met = all(one["ratio"] >= 1 / 3 and not one["lost"] and one["peak_mb"] < 1000 for one in large)
    return 0 if met and max(ten["time"], ten["memory"]) <= 12 else 1


if __name__ == "__main__":
    sys.exit(main())
