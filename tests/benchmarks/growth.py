"""What ten times the samples, the depths or the bins cost in time and memory.

    python -m tests.benchmarks.growth

Memory is the peak that building a mapper and mapping one block allocate. Exits with 1 if either
grows more than twelvefold, or if the probe case's tables pass 256 MB.
"""

import sys
import tracemalloc
from dataclasses import replace

from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.speed.cases import CASES
from stratapam.benchmarks.speed.table import median_seconds

PAPER, PROBE = CASES["paper"], CASES["probe"]
PAIRS = {
    "samples": (PAPER, replace(PAPER, samples=10 * PAPER.samples)),
    "depths": (replace(PAPER, depths=(0.25e-3, 0.15, 60)), PAPER),
    "bins": (replace(PROBE, band=sp.Band(low=4.8e6, high=5.2e6)), PROBE),
}


def cost(case):
    block = case.block()
    sp.table_cache.clear()
    tracemalloc.start()
    mapper = case.mapper()
    assert len(mapper.map(block).sources) == 1
    memory = tracemalloc.get_traced_memory()[1] + block.nbytes
    tracemalloc.stop()
    return median_seconds(lambda: mapper.map(block), 2.0), memory


def main():
    threadpool_limits(1, "blas")
    tables = PROBE.mapper().nbytes
    print(f"probe tables: {tables / 1e6:.0f} MB")
    met = tables <= 256e6
    for name, pair in PAIRS.items():
        (time, memory), (more_time, more_memory) = map(cost, pair)
        print(f"10 x {name}: {more_time / time:.1f} x time, {more_memory / memory:.1f} x memory")
        met &= max(more_time / time, more_memory / memory) <= 12
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
