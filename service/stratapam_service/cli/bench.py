"""``stratapam bench``: the speed table."""

import json
from dataclasses import asdict

import click
from tqdm import tqdm

from stratapam.benchmarks.speed.cases import CASES
from stratapam.benchmarks.speed.table import Timing, time_case
from stratapam.kernels.workers import threads

_HEADINGS = ("case", "direct ms", "map ms", "ratio", "maps/s", "+source ms", "tables ms", "MB")


@click.command("bench")
@click.option(
    "--case", "names", multiple=True, type=click.Choice(list(CASES)), help="Run only this case."
)
@click.option(
    "--rounds", type=click.IntRange(1, 100), default=3, show_default=True, help="Turns to time."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
def command(names: tuple[str, ...], rounds: int, as_json: bool) -> None:
    """Time the engine against the paper's method written directly in NumPy.

    A map is timed from the int16 block to the full map and its source. Run it on an idle machine.
    """
    chosen = tqdm(names or CASES, unit="case", leave=False, disable=None)
    timings = [time_case(CASES[name], rounds) for name in chosen]
    if as_json:
        click.echo(json.dumps({"threads": threads(), "cases": list(map(asdict, timings))}))
        return
    for row in (_HEADINGS, *map(_row, timings)):
        click.echo(row[0].ljust(7) + "".join(cell.rjust(11) for cell in row[1:]))
    click.echo(f"\nMedians on {threads()} threads. ratio = direct / map.")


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
