"""The heterogeneous method's cases. It uses only public names, so any release can run it.

    python tests/benchmarks/shell.py CASE[-tissue] BLOCKS.npy

That prints the median seconds of a map of the blocks.
"""

import statistics
import sys
import time
import warnings

import numpy as np
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

import stratapam as sp

RATE, SAMPLES, FREQUENCY = 20e6, 2000, 1e6
NARROW = sp.Band(frequency=FREQUENCY, bins=3)
SECONDS = 2.0


def shell(volume):
    """A curved shell of 2500 m/s, about 5 mm thick, in water."""
    x, z = np.linspace(-0.04, 0.04, 161), np.linspace(0, 0.07, 141)
    y = x if volume else np.zeros(1)
    across = np.hypot(x, y[:, None])
    depth = 0.077 - np.hypot(across, z[:, None, None] - 0.08)
    inside = np.minimum(depth, 0.005 + 0.001 * np.sin(x / 0.004) - depth)
    speeds = 1500 + 1000 * np.clip(inside / 0.0005 + 0.5, 0, 1)
    return sp.SpeedField(x, z, speeds, y=y) if volume else sp.SpeedField(x, z, speeds[:, 0])


def tissue(volume):
    """1540 m/s, varying by 2 % over a few millimetres, and so across the array at every depth."""
    field = shell(volume)
    noise = gaussian_filter(np.random.default_rng(3).standard_normal(field.sound_speed.shape), 4)
    return sp.SpeedField(field.x, field.z, 1540 + 30 * noise / noise.std(), y=field.y)


def cases():
    line = {
        "array": sp.Array.linear(192, 0.3e-3),
        "grid": sp.Grid(x=(-0.029, 0.029), z=(0.002, 0.068)),
    }
    volume = {
        "array": sp.Array.planar((32, 32), 0.7e-3),
        "grid": sp.Grid(x=(-0.011, 0.011), y=(-0.011, 0.011), z=(0.01, 0.042)),
    }
    return {
        "line": line | {"band": NARROW},
        "wide": line | {"band": sp.Band(low=0.7e6, high=1.3e6)},
        "volume": volume | {"band": NARROW},
    }


def seconds_a_map(mapper, blocks):
    times, stop = [], time.perf_counter() + SECONDS
    for block in blocks:
        start = time.perf_counter()
        assert mapper.map(block).sources
        times.append(time.perf_counter() - start)
        if len(times) >= 3 and start > stop:
            break
    return statistics.median(times)


def mapper_for(name, **changes):
    name, _, other = name.partition("-")
    medium = (tissue if other else shell)(volume=name == "volume")
    return sp.Mapper(medium=medium, sample_rate=RATE, samples=SAMPLES, **cases()[name] | changes)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.StratapamWarning)
    threadpool_limits(1, "blas")
    print(seconds_a_map(mapper_for(sys.argv[1]), np.load(sys.argv[2])))
