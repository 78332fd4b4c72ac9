"""Kill a real service again and again under two steady senders, and audit its doses.

Every window of a stream is the same, so a dose is a count of windows. The senders know how much
signal there was, and that must equal the time covered plus the time missed.
"""

import signal
import threading
import time
from contextlib import ExitStack
from itertools import pairwise

import numpy as np
import pytest

from stratapam_client import Client
from tests.support.service import RATE, SAMPLES, serving, small_stream, tone, until, write_config
from tests.support.streams import Sender

ROWS = {"bursts": SAMPLES, "continuous": SAMPLES // 4}  # whole periods, so the tone joins up
FRAMES_A_SECOND, LOST_SHARE = 100, 0.02
REGION = {"x": [0.0, 0.004], "z": [0.012, 0.018], "over_baseline_db": 6}


def _send(sender, name, done):
    random, block, seq = np.random.default_rng(len(name)), tone()[: ROWS[name]], 0
    while not done.wait(1 / FRAMES_A_SECOND):
        if seq < 8 or random.random() > LOST_SHARE:
            sender.send(seq, block, name, burst=name == "bursts")
        seq += 1


def _armed(service, name):
    result = service.newest(name)
    return result["window"] and result["regions"][0]["armed"] and result


def crash_repeatedly(folder, crashes):
    """Print the figures, and return each claim with whether it holds."""
    random, done = np.random.default_rng(0), threading.Event()
    seen, resumed = {name: [] for name in ROWS}, 0
    with ExitStack() as stack:
        senders = {name: stack.enter_context(Sender()) for name in ROWS}
        streams = {
            name: small_stream(bind=None, connect=sender.address, regions={"target": REGION})
            for name, sender in senders.items()
        }
        path = write_config(folder, {"streams": streams})
        for life in range(crashes + 1):
            with serving(path) as service:
                for name in ROWS if life == 0 else ():
                    service.http.post(f"/v1/streams/{name}/baseline?windows=3").raise_for_status()
                    arguments = senders[name].subscribed(), name, done
                    thread = threading.Thread(target=_send, args=arguments)
                    thread.start()
                    stack.callback(thread.join)
                    stack.callback(done.set)
                for name in ROWS:
                    until(lambda name=name, service=service: _armed(service, name))
                resumed += all(service.status(name)["resumed"] for name in ROWS)
                time.sleep(random.uniform(1, 2))
                if life == crashes:
                    with Client(service.url) as client:
                        done.set()
                        stored = {name: list(client.history(name)) for name in ROWS}
                    break
                for name in ROWS:
                    seen[name].append(service.newest(name))
                service.stop(signal.SIGKILL)
    checks = {"every restart said that it resumed": resumed == crashes}
    for name in ROWS:
        checks |= _audit(name, stored[name], seen[name])
    return checks


def _audit(name, stored, seen):
    """`seen` holds the last live result before each crash."""
    readings = [result.region("target") for result in stored]
    each = readings[0].dose
    windows = [round(reading.dose / each) for reading in readings]
    counted = readings[-1].dose / each * SAMPLES / readings[-1].coverage
    sent = (stored[-1].seq + 1) * ROWS[name]
    steps = list(zip(pairwise(stored), np.diff(windows), strict=True))
    # The frames between two results bound the windows that can have been added, crash or not.
    twice = sum(not 1 <= n <= (b.seq - a.seq) * ROWS[name] / SAMPLES for (a, b), n in steps)
    firsts = [n for n, one in enumerate(stored) if "during a crash" in " ".join(one.warnings)]
    lost = [
        max(round(live["regions"][0]["dose"] / each) - (windows[index] - 1), 0)
        for live, index in zip(seen, firsts, strict=True)
    ]
    worst = max(lost, default=0) * SAMPLES / ROWS[name] / FRAMES_A_SECOND
    lives = [
        {source.id for result in stored[a:b] for source in result.sources}
        for a, b in pairwise([0, *firsts, len(stored)])
    ]
    print(
        f"{name}, {len(seen)} crashes: {sent / RATE:.6f} s of signal, {counted / RATE:.6f} s "
        f"counted, coverage {readings[-1].coverage:.3f}; a crash cost at most {worst:.2f} s of dose"
    )
    return {
        f"{name}: covered + missed time is the signal's": counted == pytest.approx(sent, abs=1),
        f"{name}: no dose was counted twice": twice == 0,
        f"{name}: no crash cost over a second": worst <= 1,
        f"{name}: the baseline outlived every crash": all(r.armed for r in readings[3:]),
        f"{name}: no source id came again": sum(map(len, lives)) == len(set().union(*lives)),
    }
