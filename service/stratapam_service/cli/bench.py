"""``stratapam bench``: the speed table."""

import json
from dataclasses import asdict

import click
from tqdm import tqdm

from stratapam.benchmarks.speed.cases import CASES
from stratapam.benchmarks.speed.table import Timing, time_case
from stratapam.benchmarks.speed.windows import KINDS, time_kind
from stratapam.kernels.workers import threads

_HEADINGS = ("case", "direct ms", "map ms", "ratio", "maps/s", "+source ms", "tables ms", "MB")


@click.command("bench")
@click.option(
    "--case", "names", multiple=True, type=click.Choice(list(CASES)), help="Run only this case."
)
@click.option(
    "--rounds", type=click.IntRange(1, 100), default=3, show_default=True, help="Turns to time."
)
@click.option(
    "--windows",
    type=click.IntRange(1, 1000),
    help="Instead, time this many windows with a cloud, a wall, a drive or a ship.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
def command(names: tuple[str, ...], rounds: int, windows: int | None, as_json: bool) -> None:
    """Time the engine against the paper's method written directly in NumPy.

    A map is timed from the int16 block to the full map and its source. Run it on an idle machine.
    """
    if windows:
        _hard_windows(windows, rounds, as_json)
        return
    chosen = tqdm(names or CASES, unit="case", leave=False, disable=None)
    timings = [time_case(CASES[name], rounds) for name in chosen]
    if as_json:
        click.echo(json.dumps({"threads": threads(), "cases": list(map(asdict, timings))}))
        return
    for row in (_HEADINGS, *map(_row, timings)):
        click.echo(row[0].ljust(7) + "".join(cell.rjust(11) for cell in row[1:]))
    click.echo(f"\nMedians on {threads()} threads. ratio = direct / map.")


def _hard_windows(windows: int, rounds: int, as_json: bool) -> None:
    kinds = tqdm(KINDS, unit="kind", leave=False, disable=None)
    costs = [time_kind(kind, windows, rounds) for kind in kinds]
    if as_json:
        click.echo(json.dumps({"threads": threads(), "windows": list(map(asdict, costs))}))
        return
    click.echo(f"{'window':11}{'clean ms':>11}{'map ms':>11}{'ratio':>11}{'99th pct':>11}")
    for cost in costs:
        figures = (cost.clean * 1e3, cost.hard * 1e3, cost.ratio, cost.tail)
        click.echo(cost.kind.ljust(11) + "".join(f"{figure:11.1f}" for figure in figures))
    click.echo(f"\nMedians on {threads()} threads. ratio = map / clean, on the same mapper.")


def _row(timing: Timing) -> tuple[str, ...]:
    return (
        timing.case,
        f"{timing.direct * 1e3:.0f}",
        f"{timing.engine * 1e3:.2f}",
        f"{timing.ratio:.0f} x",
        f"{timing.maps_per_second:.0f}",
        f"{timing.further_source * 1e3:.1f}",
        f"{timing.build * 1e3:.0f}",
        f"{timing.table_bytes / 1e6:.0f}",
    )
