"""Accuracy, build time, memory and map rate of the heterogeneous method.

    python -m tests.benchmarks.heterogeneous [accuracy] [line] [wide] [volume] [--scene lens.npz]

A map is timed from the int16 block to the intensity and its sources. Rates are also given as
multiples of the time that `matched` takes for the same map, in the same run.
"""

import argparse
import math
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.accuracy.experiments import Conditions
from stratapam.benchmarks.accuracy.measure import position_errors
from stratapam.formats.scenes import read_scene
from tests.support import helmholtz

RATE, SAMPLES, FREQUENCY, WAVELENGTH = 20e6, 2000, 1e6, 1.5e-3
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


def heard(mapper, position, rng):
    """A block that the mapper's own model explains: good for timing, not for accuracy."""
    g = mapper._parts.propagation.steer(position)[0]
    turns = np.outer(np.arange(SAMPLES) / RATE, mapper.frequencies) + rng.random(len(g))
    block = (np.exp(2j * np.pi * turns) @ g).real
    block = block / abs(block).max() + rng.normal(0, 0.3, block.shape)
    return (4000 * block).astype(np.int16)


def seconds_a_map(mapper, blocks):
    times, stop = [], time.perf_counter() + SECONDS
    for block in blocks:
        start = time.perf_counter()
        assert mapper.map(block).sources
        times.append(time.perf_counter() - start)
        if len(times) >= 3 and start > stop:
            break
    return statistics.median(times)


def blocks_from(mapper, moving, rng):
    """Blocks of one source in fresh noise, at one place or at a new one each time."""
    middle = np.array([0.002, 0.03] if mapper.y is None else [0.002, -0.001, 0.03])
    count = 24 if mapper.y is None and len(mapper.frequencies) <= 3 else 4
    places = middle + moving * rng.uniform(-0.005, 0.005, (count, len(middle)))
    return [heard(mapper, place, rng) for place in places]


def rate(name):
    options = cases()[name] | {"sample_rate": RATE, "samples": SAMPLES}
    medium, rng = shell(volume=name == "volume"), np.random.default_rng(0)
    matched = sp.Mapper(medium=medium, method="matched", **options)
    floor = seconds_a_map(matched, blocks_from(matched, False, rng))
    start = time.perf_counter()
    mapper = sp.Mapper(medium=medium, **options)
    built = time.perf_counter() - start
    still, moving = (blocks_from(mapper, moves, rng) for moves in (False, True))
    # Making the blocks has left their Green's functions in the cache, so start afresh.
    sp.table_cache.clear()
    mapper = sp.Mapper(medium=medium, **options)
    shape = " x ".join(map(str, mapper.describe().shape))
    print(f"{name}: {shape} pixels, {len(mapper.frequencies)} bins, ", end="")
    print(f"built in {built:.1f} s, {mapper.nbytes / 1e6:.0f} MB")
    for label, blocks in (("still", still), ("moving", moving)):
        taken = seconds_a_map(mapper, blocks)
        print(f"  {label:6} {1e3 * taken:7.1f} ms, {1 / taken:6.1f} maps/s, ", end="")
        print(f"{taken / floor:.0f} x matched", flush=True)


def solver_errors(medium, transfer, method):
    mapper = sp.Mapper(
        array=sp.Array(helmholtz.ELEMENTS),
        medium=medium,
        grid=sp.Grid(x=(-0.015, 0.015), z=(0.003, 0.035)),
        band=sp.Band(frequency=FREQUENCY, bins=1),
        sample_rate=RATE,
        samples=SAMPLES,
        method=method,
    )
    wave = np.exp(2j * np.pi * FREQUENCY * np.arange(SAMPLES) / RATE)[:, None]
    found = [mapper.map((wave * pressure).real).sources[0] for pressure in transfer]
    pairs = zip(found, helmholtz.SOURCES, strict=True)
    return np.array([math.dist((a.x, a.z), b) / WAVELENGTH for a, b in pairs])


def accuracy(scene_path):
    methods, rows = ["matched", "heterogeneous"], {}
    for name, medium in (("lenses", helmholtz.lens()), ("skull", helmholtz.skull())):
        transfer = helmholtz.transfer(medium, FREQUENCY)
        rows[name] = {method: solver_errors(medium, transfer, method) for method in methods}
    if scene_path:
        scene = read_scene(scene_path)
        for noise in (0, 5):
            rows[f"{scene.name}, noise {noise}"] = position_errors(
                scene, methods, Conditions(noise=noise), list(range(len(scene.sources)))
            )
    print("position error in wavelengths: mean (worst)")
    for name, errors in rows.items():
        cells = (f"{method} {e.mean():.3f} ({e.max():.3f})" for method, e in errors.items())
        print(f"  {name:16}", *cells, sep="   ")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", *cases()])
    parser.add_argument("--scene", type=Path, help="a scene file with a speed field")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sp.StratapamWarning)
    with threadpool_limits(1, "blas"):
        for part in arguments.parts:
            accuracy(arguments.scene) if part == "accuracy" else rate(part)


if __name__ == "__main__":
    main()
