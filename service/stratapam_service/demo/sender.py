"""The simulated acquisition system."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stratapam.simulation import Acquisition, SensorNoise
from stratapam_client import Publisher
from stratapam_service.demo.scenes import DemoScene

COUNTS = 32767


def frame(scene: DemoScene, index: int) -> NDArray[np.int16]:
    """Return what the scene's converters deliver in one frame, as (samples, channels)."""
    start = index * scene.samples
    now = scene.time_of(start)
    sounds = [scene.emission(n, at, now) for n, at in enumerate(scene.places(now))]
    acquisition = Acquisition(
        scene.array,
        scene.profile,
        sample_rate=scene.sample_rate,
        samples=scene.samples,
        model="ray",
    )
    pressure = acquisition.record([*sounds, SensorNoise(scene.noise)], start=start)
    block = pressure * (COUNTS / scene.full_scale)
    return np.asarray(np.rint(block.clip(-COUNTS, COUNTS)), np.int16)


def stream(scene: DemoScene, publisher: Publisher, seconds: float | None) -> Iterator[int]:
    """Publish frames in real time, for ever or for `seconds`, and yield the number of each."""
    due = time.monotonic()
    end = due + (seconds or math.inf)
    for index in itertools.count():
        block = frame(scene, index)
        time.sleep(max(0.0, due - time.monotonic()))
        publisher.send(block, burst=scene.bursts, scale=scene.full_scale / COUNTS)
        yield index
        # After a stall the scene runs late, rather than rushing to catch up.
        due = max(due + 1 / scene.frame_rate, time.monotonic())
        if due >= end:
            return
