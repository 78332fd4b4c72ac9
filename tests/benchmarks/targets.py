"""The speed targets in one table, each a ratio within this run. It wants an idle machine.

    python -m tests.benchmarks.targets [ROW ...] [--release CHECKOUT] [--obspy PYTHON FOLDER]

`heterogeneous` needs a checkout of the release, and `bearings` the two arguments of
`obspy_comparison`; they are left out without. Exits with 1 if a target is missed.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import stratapam as sp
from stratapam.benchmarks.conditions import setups, windows
from stratapam.benchmarks.speed.cases import CASES
from stratapam.benchmarks.speed.direct import direct_map
from stratapam_service.config.analysis import CAVITATION_BANDS
from tests.benchmarks import growth, heterogeneous, obspy_comparison, shapes, shell, stages, timing
from tests.benchmarks.timing import medians


def at_least(name, slow, quick, target):
    return name, slow / quick, (target, math.inf), f"{1e3 * quick:.3g} ms against {1e3 * slow:.4g}"


def at_most(name, slow, quick, target):
    return name, slow / quick, (0, target), f"{1e3 * slow:.3g} ms against {1e3 * quick:.3g}"


def cases(options):
    for case, target in zip(CASES.values(), (150, 150, 60), strict=True):
        mapper, block = case.mapper(), case.block()
        times = medians(partial(direct_map, case, block), partial(mapper.map, block))
        yield at_least(f"{case.name}: direct / map", *times, target)


def floors(options):
    for case in CASES.values():
        whole, memory, arithmetic = stages.floor(case)
        bound = "memory" if memory > arithmetic else "arithmetic"
        yield at_most(
            f"{case.name}: map / floor ({bound})", whole, max(memory, arithmetic), math.inf
        )


def bands(options):
    mappers = {name: replace(setups.PROBE, band=name).mapper() for name in CAVITATION_BANDS}
    pulsed = windows.pulsed(setups.PROBE, np.random.default_rng(0))
    for name, block in ("with bubbles", pulsed.with_bubbles), ("calm", pulsed.block):
        counts = (block * (1e4 / np.abs(block).max())).astype(np.int16)
        tasks = partial(sp.map_bands, mappers, counts), partial(mappers["broadband"].map, counts)
        yield at_most(f"four bands / broadband, {name}", *medians(*tasks, rounds=5), 1.3)


def curved(options):
    tasks = [partial(one.mapper().map, one.block()) for one in (shapes.CONVEX, shapes.FLAT)]
    assert all(len(task().sources) == 1 for task in tasks)
    yield at_most("convex / flat", *medians(*tasks, rounds=5), 3)
    mapper, block = shapes.BOWL.mapper(), shapes.BOWL.block()
    tasks = partial(shapes.BOWL.direct_map, block, mapper), partial(mapper.map, block)
    assert tasks[0]().argmax() == tasks[1]().intensity.argmax()
    yield at_least("bowl: direct sum / map", *medians(*tasks), 50)


def bearings(options):
    if not options.obspy:
        return
    seconds, theirs = obspy_comparison.run_obspy(*options.obspy)
    files = sorted(Path(options.obspy[1]).glob("*.SAC"))
    whole, ours, maps = obspy_comparison.with_stratapam(files)
    yield at_least("ObsPy / bearings", seconds / len(theirs), whole / len(ours), 20)
    yield at_least("ObsPy / map and its peak alone", seconds / len(theirs), maps / len(ours), 0)


def marched(options):
    if not options.release:
        return
    for name in ("wide", "volume", "wide-tissue", "volume-tissue"):
        blocks = heterogeneous.blocks_from(shell.mapper_for(name), True, np.random.default_rng(0))
        with tempfile.TemporaryDirectory() as folder:
            np.save(file := Path(folder, "blocks.npy"), blocks)
            cores = Path(options.release, "core"), Path(sp.__file__).parents[1]
            times = [
                float(output(shell.__file__, name, file, PYTHONPATH=str(core))) for core in cores
            ]
        yield at_least(f"heterogeneous, {name}, moving: release / now", *times, 10)


def ingest(options):
    report = json.loads(output("-m", "tests.benchmarks.ingest", "--seconds", "1", "--json"))
    row = report["1 MB, copied"]
    note = f"{row['frames_a_second']:.0f} MB/s, {row['maps_a_second']:.0f} maps/s"
    yield "ingest of straddling windows / bare loop", row["ratio"], (0.7, math.inf), note
    yield (
        "  against the bare loop beside unending maps",
        row["ratio_beside_maps"],
        (0, math.inf),
        "",
    )


def latency(options):
    report = json.loads(output("-m", "tests.benchmarks.latency", "--windows", "200", "--json"))
    for name, target in zip(list(report)[3:], (2, 2.5), strict=True):
        median, ratio = (report[name][key] for key in ("median_ms", "median_over_floor"))
        yield at_most(
            f"latency, {name} / (map + transfer)", median / 1e3, median / 1e3 / ratio, target
        )
        cold = sum(report[key]["median_ms"] for key in list(report)[1:3])
        yield at_most("  against a map after the same pauses", median / 1e3, cold / 1e3, math.inf)


def tenfold(options):
    for path in growth.PATHS:
        for name, time, memory in growth.growth(path):
            note = f"time {time:.1f}, memory {memory:.1f}"
            yield f"{path}: ten times the {name}", max(time, memory), (0, 12), note


def output(*arguments, **environment):
    """Run Python. A benchmark that misses a target of its own exits with 1, and still prints."""
    command, environment = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=False).stdout


ROWS = {
    "cases": cases, "floors": floors, "bands": bands, "curved": curved, "bearings": bearings,
    "heterogeneous": marched, "ingest": ingest, "latency": latency, "growth": tenfold,
}  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--release", metavar="CHECKOUT")
    parser.add_argument("--obspy", nargs=2, metavar=("PYTHON", "FOLDER"))
    parser.add_argument("--busy", action="store_true", help="processor time on one thread")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    if options.busy:
        timing.use_processor_time()
    threadpool_limits(1, "blas")
    warnings.simplefilter("ignore", sp.StratapamWarning)
    missed = False
    for row in options.rows or ROWS:
        for name, ratio, (least, most), note in ROWS[row](options):
            target = f">= {least:g}" if least else f"<= {most:g}" if most < math.inf else ""
            verdict = "" if least <= ratio <= most else "MISSED"
            print(f"{name:62}{ratio:8.2f}  {target:8}{verdict:8}{note}", flush=True)
            missed |= bool(verdict)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
