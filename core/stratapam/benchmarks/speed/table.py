"""Timing the mapper and the baseline side by side."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stratapam.benchmarks.speed.cases import Case
from stratapam.benchmarks.speed.direct import direct_map
from stratapam.propagation.cache import table_cache


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    """One case's medians, in seconds.

    Attributes:
        engine: From the int16 block to the full map and its one source.
        ratio: direct / engine.
        further_source: What each of a second and third source adds.
        build: New tables for a profile.
        cached_build: A mapper for a profile that was seen before.
        table_bytes: The most memory that the tables take.
    """

    case: str
    direct: float
    engine: float
    ratio: float
    maps_per_second: float
    further_source: float
    build: float
    cached_build: float
    table_bytes: int


def median_seconds(work: Callable[[], object], budget: float) -> float:
    """Return the median time of `work`, repeated for `budget` seconds and at least once."""
    times: list[float] = []
    end = time.perf_counter() + budget
    while not times or time.perf_counter() < end:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def time_case(case: Case, rounds: int = 3) -> Timing:
    """Time one case. Rounds interleave the timings, so that drift in CPU speed affects all."""
    mapper, one, three = case.mapper(), case.block(), case.block(sources=3)
    found = [len(mapper.map(block).sources) for block in (one, three)]
    if found != [1, 3]:
        raise RuntimeError(f"the {case.name} case gave {found} sources for 1 and 3")

    def build() -> None:
        table_cache.clear()
        case.mapper()

    tasks = (
        lambda: direct_map(case, one),
        lambda: mapper.map(one),
        lambda: mapper.map(three),
        build,
        case.mapper,
    )
    budgets = (0.4, 0.5, 0.2, 0.0, 0.0)
    times = [list(map(median_seconds, tasks, budgets)) for _ in range(rounds)]
    direct, engine, with_three, fresh, cached = np.median(times, axis=0).tolist()
    return Timing(
        case=case.name,
        direct=direct,
        engine=engine,
        ratio=direct / engine,
        maps_per_second=1 / engine,
        further_source=(with_three - engine) / 2,
        build=fresh,
        cached_build=cached,
        table_bytes=mapper.nbytes,
    )
