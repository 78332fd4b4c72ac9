"""What Capon's map costs, and how well it draws clouds.

    python -m tests.benchmarks.capon [--picture docs/images/capon.png]

Times are CPU time on one thread, as ratios of interleaved runs. Exits with 1 if a cloud takes over
4 times as long as one clean source does conventionally, or if ten times the elements, bins or
points cost Capon's step over twelve times the time or memory.
"""

import argparse
import sys
import time
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.kernels import workers
from tests.support.clouds import FOCAL, PROBE, dice, quietly

WINDOWS = 8
SHAPES = [(FOCAL, 0), (FOCAL, 15e-9), *((np.array(size) / 1e3, 0) for size in
          ((0.3, 1), (0.2, 2), (0.7, 3), (1, 1), (2, 1)))]  # fmt: skip
# For each: a probe and a grid step, and the same with ten times as many.
GROWTH = {
    "elements": [(replace(PROBE, elements=n, pitch=0.0384 / n), 2e-4) for n in (128, 1280)],
    "bins": [(replace(PROBE, samples=n), 2e-4) for n in (1024, 10240)],
    "points": [(PROBE, 2e-4), (PROBE, 2e-4 / 10**0.5)],
}


def steps(mapper, block):
    """Return the three steps of mapping a block, each ready to be called alone."""
    window, beamformer = mapper._preprocessor(block), mapper._parts.beamformer
    spectra, live = window.spectra, window.live
    estimate = partial(mapper._estimator, spectra, live, window.window, window.correlation, 0.0)
    found, image = estimate(), beamformer.image(spectra, live, 1.0)()
    received = [share * found.received for share in found.shares]
    return {
        "the conventional map": lambda: beamformer.image(spectra, live, 1.0)(),
        "estimation": estimate,
        "Capon's step": partial(mapper._capon, image, spectra, live, 1.0, found.sources, received),
    }


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def speed():
    capon, plain, rows = PROBE.mapper(), PROBE.mapper(beamformer="conventional"), []
    for seed in range(WINDOWS):
        cloud = PROBE.record(PROBE.bubbles(seed), seed)
        clean = partial(quietly, plain, PROBE.record(PROBE.bubbles(seed, count=1), seed))
        work = {"in all": partial(quietly, capon, cloud), **steps(capon, cloud)}
        clean()
        rows.append([seconds(clean), *map(seconds, work.values())])
    unit, *times = np.median(rows, axis=0)
    print(f"one clean source, conventional: {unit * 1e3:.0f} ms. A cloud with Capon, against that:")
    for name, taken in zip(work, times, strict=True):
        print(f"  {name}: {taken / unit:.2f}")
    return times[0] / unit <= 4


def cost(probe, step):
    mapper = probe.mapper(grid=sp.Grid(x=probe.x, z=probe.z, step=step))
    work = steps(mapper, probe.record(probe.bubbles(0, count=20)))["Capon's step"]
    tracemalloc.start()
    work()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds(work) for _ in range(3)), memory])


def growth():
    ratios = {name: cost(*large) / cost(*small) for name, (small, large) in GROWTH.items()}
    for name, (taken, memory) in ratios.items():
        print(f"10 x {name}: Capon's step takes {taken:.1f} x time, {memory:.1f} x memory")
    return np.max([*ratios.values()]) <= 12


def overlaps():
    mapper = PROBE.mapper()
    for size, delay in SHAPES:
        found = []
        for seed in range(WINDOWS):
            places = PROBE.bubbles(seed, size)
            pam = quietly(mapper, PROBE.record(places, seed, delay_rms=delay))
            found.append(
                [dice(one, pam.x, pam.z, places) for one in (pam.conventional, pam.intensity)]
            )
        plain, capon = np.mean(found, axis=0)
        shape = f"{size[0] * 1e3:g} x {size[1] * 1e3:g} mm, delays of {delay * 1e9:g} ns"
        print(f"Dice overlap, {shape}: conventional {plain:.2f}, Capon {capon:.2f}")


def picture(path):
    from matplotlib.figure import Figure

    places, figure = PROBE.bubbles(2), Figure((8, 4.6), layout="compressed")
    (x, z), half = places.mean(axis=0), np.array([-1, 1])
    grid = sp.Grid(x=tuple(x + 0.01 * half), z=tuple(z + 0.018 * half))
    pam = quietly(PROBE.mapper(grid=grid), PROBE.record(places, 2))
    for ax, one in zip(figure.subplots(1, 2), (pam.as_conventional(), pam), strict=True):
        replace(one, elements=None).plot(ax=ax, title=f'beamformer="{one.beamformer}"', range_db=25)
        ax.plot(*places.T * 1e3, ".", color="#19b36b", markersize=2)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", help="only draw both maps of one cloud to this file")
    if path := parser.parse_args().picture:
        return picture(path)
    threadpool_limits(1, "blas")
    workers.threads = lambda: 1
    met = [speed(), growth()]
    overlaps()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
