"""Broadband sources for `small_stream`, in a medium and at an array that its config gets wrong."""

import numpy as np

from tests.support.service import ELEMENTS, PITCH, RATE, SAMPLES, SPEED, small_stream, until

FACTOR = 1.025
X = (np.arange(ELEMENTS) - (ELEMENTS - 1) / 2) * PITCH
# No offset or tilt, which sources of unknown place could not show.
DELAYS = -80e-9 * np.cos(2 * np.pi * 2.5 * X / np.ptp(X))
DELAYS -= DELAYS.mean()
PLACE = (0.002, 0.015)
ROUTE = "/v1/streams/probe/calibration"


def wide_stream(**changes):
    return small_stream(bands={"main": {"low": 0.6e6, "high": 1.4e6}}, stale_after=600, **changes)


def heard(x=PLACE[0], z=PLACE[1], *, seed=0, factor=FACTOR, delays=DELAYS):
    """Return a block with a spherical wave of white noise, by the closed form."""
    rng, frequency = np.random.default_rng(seed), np.fft.rfftfreq(SAMPLES, 1 / RATE)
    distance = np.hypot(X - x, z)
    phase = np.exp(-2j * np.pi * np.outer(frequency, distance / (SPEED * factor) + delays))
    block = np.fft.irfft(np.fft.rfft(rng.normal(size=SAMPLES))[:, None] * phase, axis=0) / distance
    return (block + rng.normal(0, 0.03 / z, block.shape)).astype(np.float32)


def scattered(count, seed=0, **errors):
    """Return blocks whose sources lie all over the map."""
    rng = np.random.default_rng(seed)
    places = rng.uniform((-0.006, 0.008), (0.006, 0.021), (count, 2))
    return [heard(*place, seed=rng.integers(2**30), **errors) for place in places]


def hiss(count):
    return list(np.random.default_rng(5).normal(size=(count, SAMPLES, ELEMENTS)).astype(np.float32))


def propose(service, publisher, blocks, **query):
    """Calibrate from these blocks, and return the attempt once it has ended."""
    started = service.http.post(f"{ROUTE}/proposal", params={"windows": len(blocks), **query})
    assert started.status_code == 202, started.text
    for block in blocks:
        service.locate(publisher, block)
    return ended(service)


def ended(service):
    def attempt():
        found = service.get(ROUTE)["requested"]
        return found["state"] in ("proposed", "failed") and found

    return until(attempt, 120)
