"""What ten times the samples, elements, bins or points cost in time and memory, on each path.

    python -m tests.benchmarks.growth [PATH ...]

Memory is the peak that building a mapper and mapping one block allocate. Exits with 1 if either
grows more than twelvefold, or if the probe case's tables pass 256 MB.

More elements share the same aperture. More bins widen the band downward. More points widen the
grid and keep its step, or for directions refine it.
"""

import math
import sys
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.speed.cases import CASES
from stratapam.propagation.split_step import planning
from tests.benchmarks.shapes import Shape
from tests.benchmarks.timing import medians
from tests.support.geometries import SPEED

PATHS = ("level", "curved", "flow", "echoes", "directions", "capon", "marched")
RATE, SAMPLES = 4 * SPEED, 1024
PAPER, PROBE = CASES["paper"], CASES["probe"]
PAIRS = {
    "samples": (PAPER, replace(PAPER, samples=10 * PAPER.samples)),
    "depths": (replace(PAPER, depths=(0.25e-3, 0.15, 60)), PAPER),
    "bins": (replace(PROBE, band=sp.Band(low=4.8e6, high=5.2e6)), PROBE),
}


def cost(build, block):
    build().map(block)  # so that no kernel is loaded while memory is traced
    sp.table_cache.clear()
    tracemalloc.start()
    mapper = build()
    pam = mapper.map(block)
    assert pam.sources or pam.bearings
    memory = tracemalloc.get_traced_memory()[1] + block.nbytes
    tracemalloc.stop()
    return medians(lambda: mapper.map(block), seconds=0.2)[0], memory


def small_case(path, elements=1, bins=1, points=1):
    """Return what builds a mapper of one of `PATHS`, and a block for it. The wavelength is 1 m."""
    x = np.linspace(-6, 6, 32 * elements)
    places = np.column_stack([x, 0 * x, -(x**2) / 40 * (path == "curved")])
    side, source = 4 * math.sqrt(points), np.array([1.0, 0, 14])
    options = {
        "medium": sp.Profile.constant(SPEED),
        "grid": sp.Grid(x=(-side, side), z=(10, 10 + 2 * side), step=0.25),
    }
    if path == "directions":
        places = 2 * np.random.default_rng(0).uniform(-1, 1, places.shape) * [1, 1, 0]
        source = np.array([3e4, 2e4, 2e4])
        options["grid"] = sp.Directions(trace_speed=(SPEED, np.inf), step=0.1 / SPEED / side)
    elif path == "flow":
        options["medium"] = sp.Profile([0, 50], [SPEED, SPEED], flow=[[1.0, 0], [2.0, 0]])
    elif path == "echoes":
        options["boundaries"] = [sp.Boundary(40.0, reflection=-0.5)]
    elif path == "capon":
        options["beamformer"] = "capon"
    elif path == "marched":
        options["medium"] = sp.SpeedField([-9, 9], [0, 50], SPEED * np.array([[1, 1.001]] * 2))
    band = sp.Band(low=SPEED - (12 * bins - 0.5) * RATE / SAMPLES, high=SPEED)
    shape = Shape(
        elements=places, grid=options["grid"], band=band, sample_rate=RATE, gradient=0.0,
        source=source, samples=SAMPLES,
    )  # fmt: skip
    block = shape.block()
    if path == "echoes":
        echo = replace(shape, source=source * [1, 1, -1] + [0, 0, 80]).block(noise=0)
        block = block - (0.5 * 14 / 66 * echo).astype(np.int16)
    options |= {"array": sp.Array(places), "band": band, "sample_rate": RATE, "samples": SAMPLES}
    return partial(sp.Mapper, **options), block


def growth(path):
    """Yield what grows tenfold, and the factors by which time and memory do."""
    if path == "level":
        for name, pair in PAIRS.items():
            small, large = (cost(case.mapper, case.block()) for case in pair)
            yield name, *np.divide(large, small)
        return
    # A table would serve so small a case in place of the march.
    with patch.object(planning, "TABLE_BYTES", 0):
        small = cost(*small_case(path))
        for name in ("elements", "bins", "points"):
            yield name, *np.divide(cost(*small_case(path, **{name: 10})), small)


def main():
    threadpool_limits(1, "blas")
    warnings.simplefilter("ignore", sp.StratapamWarning)
    tables = PROBE.mapper().nbytes
    print(f"probe tables: {tables / 1e6:.0f} MB")
    met = tables <= 256e6
    for path in sys.argv[1:] or PATHS:
        for name, time, memory in growth(path):
            print(f"{path}, 10 x {name}: {time:.1f} x time, {memory:.1f} x memory", flush=True)
            met &= max(time, memory) <= 12
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
