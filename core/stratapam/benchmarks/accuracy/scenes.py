"""The built-in scenes: the paper's three environments and one of layers, by the wave model.

The paper specifies its media only in part, so these follow its text where it gives numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stratapam.model.array import Array
from stratapam.model.media import Profile
from stratapam.model.types import Floats
from stratapam.simulation.scene import PULSE_WIDTH, Scene, transfer_from_table
from stratapam.simulation.wavenumber import layered_field


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    """What a scene is simulated from. The first of `frequencies` is its usual one."""

    name: str
    profile: Profile
    array: Array
    columns: Floats
    depths: Floats
    frequencies: tuple[float, ...]
    sample_rate: float
    samples: int


def layouts() -> Iterator[Layout]:
    """Yield the built-in layouts."""
    z = np.linspace(0, 0.1, 401)
    yield Layout(
        name="biomedical",
        profile=Profile(z, 1540 * (1 + 0.25 * np.exp(-(((z - 0.05) / 0.03) ** 2)))),
        array=Array.linear(500, 0.2e-3),
        columns=np.linspace(-0.025, 0.025, 11),
        depths=np.linspace(0.01, 0.09, 9),
        frequencies=(1e6, 0.5e6, 1.5e6),
        sample_rate=20e6,
        samples=2560,
    )
    z = np.linspace(0, 155, 311)
    yield Layout(
        name="underwater",
        profile=Profile(z, 1521 - 15 * np.tanh((z - 55) / 22)),
        array=Array.linear(314, 0.6),
        columns=np.linspace(-60, 60, 7),
        depths=np.linspace(15, 140, 10),
        frequencies=(1e3,),
        sample_rate=10e3,
        samples=2560,
    )
    z = np.linspace(0, 9000, 91)
    yield Layout(
        name="atmospheric",
        profile=Profile(z, 20.047 * np.sqrt(288.15 - 0.0065 * z)),
        array=Array.linear(588, 10.0),
        columns=np.linspace(-2000, 2000, 11),
        depths=np.linspace(800, 8000, 19),
        frequencies=(1.0,),
        sample_rate=12.5,
        samples=1250,
    )
    steps = np.array([0, 10, 10, 16, 16, 25, 25, 85]) * 1e-3
    yield Layout(
        name="layered",
        profile=Profile(steps, np.repeat([1480, 2300, 1450, 1590], 2)),
        array=Array.linear(256, 0.3e-3),
        columns=np.linspace(-0.015, 0.015, 7),
        depths=np.linspace(0.035, 0.075, 5),
        frequencies=(1e6,),
        sample_rate=20e6,
        samples=2560,
    )


def simulate_scene(layout: Layout) -> Scene:
    """Solve the wave equation for a source at each column and depth of the layout."""
    slowest, spacing = layout.profile.sound_speed.min(), layout.sample_rate / layout.samples
    sources = np.array([(x, z) for z in layout.depths for x in layout.columns])
    # Off any regular grid, so that no map can be right by having a pixel on the source.
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, len(sources))
    sources[:, 0] += shifts * slowest / layout.frequencies[0]
    reach = np.abs(layout.array.x - sources[:, :1]).max()
    bins, transfers = [], []
    for centre in layout.frequencies:
        first, last = np.rint(centre * (1 + 3.5 * PULSE_WIDTH * np.array([-1, 1])) / spacing)
        bins.append(np.arange(first, last + 1).astype(np.intp))
        step = slowest / centre / 6
        offsets = np.arange(0, reach + 8 * step, step, dtype=np.float64)
        table = layered_field(
            layout.profile, bins[-1] * np.float64(spacing), offsets, layout.depths, "cylindrical"
        )
        arguments = layout.depths, offsets, sources, layout.array.x
        transfers.append(transfer_from_table(table.swapaxes(1, 2), *arguments))
    return Scene(
        name=layout.name,
        medium=layout.profile,
        element_x=layout.array.x,
        sources=sources,
        sample_rate=layout.sample_rate,
        samples=layout.samples,
        frequency=layout.frequencies[0],
        bins=np.concatenate(bins),
        transfer=np.concatenate(transfers, axis=2),
    )
