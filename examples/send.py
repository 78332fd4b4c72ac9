"""Stream a 1 MHz source at x = 2 mm, z = 20 mm to the service of probe.toml.

Usage: python examples/send.py [ADDRESS]
"""

import sys

import numpy as np

from stratapam_client import Publisher

RATE = 8e6
address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"
ranges = np.hypot((np.arange(64) - 31.5) * 0.5e-3 - 2e-3, 20e-3)

with Publisher(address, "probe", rate=RATE, bind=False) as publisher:
    if not publisher.wait_for_subscriber(10):
        sys.exit(f"no service listens at {address}")
    for frame in range(20):
        times = (frame * 512 + np.arange(512)[:, np.newaxis]) / RATE
        pascals = np.sin(2 * np.pi * 1e6 * (times - ranges / 1500)) / ranges
        publisher.send(pascals.astype(np.float32))
