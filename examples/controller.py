"""Hold the level of the region "focus" at a target, and back off when results cannot be trusted.

Run `stratapam serve examples/probe.toml`, then: python examples/controller.py [URL [ADDRESS]]
"""

import sys
import threading
import time

import numpy as np

from stratapam_client import ApiError, Client, Publisher

TARGET_DB = 6.0
LOWEST_DB, HIGHEST_DB = -20.0, 20.0  # of the drive
GAIN, LARGEST_RISE_DB, BACK_OFF_DB = 0.3, 2.0, 6.0
FRESH = 0.25  # seconds for which a result says anything about the present


def control(client, rig):
    """Set `rig.drive_db` once for each result or silence, and yield the level acted on, or None.

    A degraded result may read too low, as when channels clip or signal was missed, and a flag means
    that a region has passed a limit. Neither is a reason to raise the drive.
    """
    result = None
    while True:
        level = None
        try:
            if new := client.wait("probe", after=result, timeout=FRESH):
                result = new
                if result.degraded:
                    print("degraded:", "; ".join(result.warnings), file=sys.stderr)
                elif not (result.stale or result.flag) and result.age < FRESH:
                    level = result.region("focus").level_db
        except (ConnectionError, TimeoutError, ApiError) as error:
            print(error, file=sys.stderr)
            time.sleep(FRESH)
        # Without a sound reading, the only safe direction is down.
        step = -BACK_OFF_DB if level is None else min(GAIN * (TARGET_DB - level), LARGEST_RISE_DB)
        rig.drive_db = min(max(rig.drive_db + step, LOWEST_DB), HIGHEST_DB)
        yield level


class SimulatedRig:
    """Stands in for an amplifier and an array: the emission grows as the drive to the power 1.5."""

    def __init__(self, address):
        self.drive_db, self.coupling_db, self.plugged_in = LOWEST_DB, 0.0, True
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._acquire, args=(address,))

    def _acquire(self, address):
        ranges = np.hypot((np.arange(64) - 31.5) * 0.5e-3 - 2e-3, 20e-3)
        times = np.arange(1024)[:, np.newaxis] / 8e6
        wave = np.sin(2 * np.pi * 1e6 * (times - ranges / 1500)) / ranges
        noise = np.random.default_rng()
        with Publisher(address, "probe", rate=8e6, bind=False, linger=0) as publisher:
            while not self._done.wait(0.03):
                if self.plugged_in:
                    pascals = 10 ** ((1.5 * self.drive_db + self.coupling_db) / 20)
                    publisher.send(pascals * wave + noise.normal(size=wave.shape), burst=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._done.set()
        self._thread.join()


def main(url="http://127.0.0.1:8000", address="tcp://127.0.0.1:5555"):
    """Run for 5 s. The coupling drops after 1.5 s, and the array is unplugged after 3 s."""
    with Client(url, timeout=FRESH) as client, SimulatedRig(address) as rig:
        start = time.monotonic()
        for level in control(client, rig):
            elapsed = time.monotonic() - start
            rig.coupling_db, rig.plugged_in = -6.0 * (elapsed > 1.5), elapsed < 3
            reading = "backing off" if level is None else f"level {level:6.1f} dB"
            print(f"{elapsed:4.2f} s  drive {rig.drive_db:6.1f} dB  {reading}")
            if elapsed > 5:
                break


if __name__ == "__main__":
    main(*sys.argv[1:])
