"""Accuracy, build time, memory and map rate of the heterogeneous method.

    python -m tests.benchmarks.heterogeneous [accuracy] [line] [wide] [volume] [--scene lens.npz]

Add `-tissue` to a case for a medium that varies at every depth, in place of the shell.
A map is timed from the int16 block to the intensity and its sources. Rates are also given as
multiples of the time that `matched` takes for the same map, in the same run.
"""

import argparse
import math
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.accuracy.experiments import Conditions
from stratapam.benchmarks.accuracy.measure import position_errors
from stratapam.formats.scenes import read_scene
from tests.benchmarks.shell import FREQUENCY, RATE, SAMPLES, cases, mapper_for, seconds_a_map
from tests.support import helmholtz

WAVELENGTH = 1.5e-3


def heard(mapper, position, rng):
    """A block that the mapper's own model explains: good for timing, not for accuracy."""
    g = mapper._parts.propagation.steer(position)[0]
    turns = np.outer(np.arange(SAMPLES) / RATE, mapper.frequencies) + rng.random(len(g))
    block = (np.exp(2j * np.pi * turns) @ g).real
    block = block / abs(block).max() + rng.normal(0, 0.3, block.shape)
    return (4000 * block).astype(np.int16)


def blocks_from(mapper, moving, rng):
    """Blocks of one source in fresh noise, at one place or at a new one each time."""
    middle = np.array([0.002, 0.03] if mapper.y is None else [0.002, -0.001, 0.03])
    count = 24 if mapper.y is None and len(mapper.frequencies) <= 3 else 4
    places = middle + moving * rng.uniform(-0.005, 0.005, (count, len(middle)))
    return [heard(mapper, place, rng) for place in places]


def rate(name):
    matched, rng = mapper_for(name, method="matched"), np.random.default_rng(0)
    floor = seconds_a_map(matched, blocks_from(matched, False, rng))
    start = time.perf_counter()
    mapper = mapper_for(name)
    built = time.perf_counter() - start
    still, moving = (blocks_from(mapper, moves, rng) for moves in (False, True))
    # Making the blocks has left their Green's functions in the cache, so start afresh.
    sp.table_cache.clear()
    mapper = mapper_for(name)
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
