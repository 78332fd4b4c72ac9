"""The stream of examples/probe.toml, and the source that every example sender simulates."""

import tomllib
from pathlib import Path

import numpy as np

from tests.support.service import miss, until

ROOT = Path(__file__).parents[2]
RATE, SOURCE, WAVELENGTH = 8e6, (2e-3, 20e-3), 1.5e-3
RANGES = np.hypot((np.arange(64) - 31.5) * 0.5e-3 - SOURCE[0], SOURCE[1])


def probe_stream(**changes):
    """Return the example's stream table, on a free port. None removes a key."""
    table = tomllib.loads((ROOT / "examples" / "probe.toml").read_text())["streams"]["probe"]
    table |= {"bind": "tcp://127.0.0.1:*"} | changes
    return {key: value for key, value in table.items() if value is not None}


def wave(samples=1024, frequency=1e6, rate=RATE):
    """Return (samples, 64) pascals from a source of 1 Pa at 1 m."""
    times = np.arange(samples)[:, np.newaxis] / rate
    return (np.sin(2 * np.pi * frequency * (times - RANGES / 1500)) / RANGES).astype("<f4")


def assert_located(result):
    """The source is within 0.05 wavelengths, at the RMS level of 1 Pa peak."""
    assert miss(result, *SOURCE) < 0.05 * WAVELENGTH
    assert abs(result["sources"][0]["level_db"] + 3.01) < 1


def assert_example_is_located(service, send):
    """Call `send(address)`, which streams 20 frames of 512 samples, and check the outcome."""
    before, window = service.counters(), service.newest()["window"] or 0
    send(service.address())
    result = until(lambda: (r := service.newest())["window"] == window + 10 and r)
    assert (result["seq"], result["sample"]) == (19, 9216)
    assert_located(result)
    after = service.counters()
    names = ("frames", "frames_lost", "frames_rejected")
    assert [after[name] - before[name] for name in names] == [20, 0, 0]
