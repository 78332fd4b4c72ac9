"""The cost of what users' windows hold, beside one clean source on the same mapper."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stratapam.benchmarks.conditions.cases import CONDITIONS
from stratapam.benchmarks.conditions.windows import point
from stratapam.errors import StratapamWarning
from stratapam.mapper import Mapper

KINDS = ("cloud", "wall-50ns", "drive-70dB", "ship")
Blocks = Sequence[NDArray[Any]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Cost:
    """Median seconds for a `clean` window and a `hard` one, and hard ones over that clean median.

    Attributes:
        ratio, tail: The median and the 99th percentile.
    """

    kind: str
    clean: float
    hard: float
    ratio: float
    tail: float


def compare(
    kind: str, mapper: Mapper, clean: Blocks, hard: Blocks, rounds: int = 3, *,
    clean_mapper: Mapper | None = None,
) -> Cost:  # fmt: skip
    """Map the two kinds in turn. Each block counts at its quickest, so the tail is the data's."""

    def seconds(one: Mapper, block: NDArray[Any]) -> float:
        start = time.perf_counter()
        one.map(block)
        return time.perf_counter() - start

    mappers = clean_mapper or mapper, mapper
    pairs = [(clean[k % len(clean)], block) for k, block in enumerate(hard)]
    with warnings.catch_warnings(action="ignore", category=StratapamWarning):
        times = np.min(
            [[list(map(seconds, mappers, pair)) for pair in pairs] for _ in range(rounds)], axis=0
        )
    easy, usual = np.median(times, axis=0).tolist()
    tail = float(np.quantile(times[:, 1], 0.99)) / easy
    return Cost(kind=kind, clean=easy, hard=usual, ratio=usual / easy, tail=tail)


def time_kind(kind: str, windows: int, rounds: int = 3) -> Cost:
    """Time `windows` windows of one of the `CONDITIONS`."""
    condition = CONDITIONS[kind]
    clean, hard = (
        [
            make(condition.setup, np.random.default_rng(seed)).block.astype(np.float32)
            for seed in range(count)
        ]
        for make, count in ((point, min(windows, 10)), (condition.window, windows))
    )
    with warnings.catch_warnings(action="ignore", category=StratapamWarning):
        mapper = condition.setup.mapper()
    return compare(kind, mapper, clean, hard, rounds)
