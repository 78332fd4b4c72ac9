"""A mapper compiles all that it needs when it is made, so no window waits for the compiler."""

import subprocess
import sys

import pytest

PROGRAM = """
import gc, warnings
import numba, numpy as np
from stratapam.benchmarks.conditions.cases import CONDITIONS

warnings.simplefilter("ignore")
mappers = {kind: CONDITIONS[kind].setup.mapper() for kind in ("cloud", "wall-50ns", "ship")}
blocks = {
    kind: CONDITIONS[kind].window(CONDITIONS[kind].setup, np.random.default_rng(0)).block
    for kind in mappers
}
kernels = [k for k in gc.get_objects() if issubclass(type(k), numba.core.dispatcher.Dispatcher)]
before = [len(kernel.signatures) for kernel in kernels]
assert sum(before) > 10
for kind, mapper in mappers.items():
    assert mapper.map(blocks[kind]).sources
print([kernel.__name__ for kernel, n in zip(kernels, before) if len(kernel.signatures) > n])
"""


@pytest.mark.slow
def test_no_hard_window_compiles_a_kernel():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "[]"
