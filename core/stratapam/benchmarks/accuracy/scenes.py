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
class SceneSpec:
    """A scene's medium, array and source lattice. The first of `frequencies` is its default."""

    name: str
    profile: Profile
    array: Array
    source_x: Floats
    source_z: Floats
    frequencies: tuple[float, ...]
    sample_rate: float
    samples: int


def built_in_specs() -> Iterator[SceneSpec]:
    """Yield the built-in scenes' specifications."""
    z = np.linspace(0, 0.1, 401)
    yield SceneSpec(
        name="biomedical",
        profile=Profile(z, 1540 * (1 + 0.25 * np.exp(-(((z - 0.05) / 0.03) ** 2)))),
        array=Array.linear(500, 0.2e-3),
        source_x=np.linspace(-0.025, 0.025, 11),
        source_z=np.linspace(0.01, 0.09, 9),
        frequencies=(1e6, 0.5e6, 1.5e6),
        sample_rate=20e6,
        samples=2560,
    )
    z = np.linspace(0, 155, 311)
    yield SceneSpec(
        name="underwater",
        profile=Profile(z, 1521 - 15 * np.tanh((z - 55) / 22)),
        array=Array.linear(314, 0.6),
        source_x=np.linspace(-60, 60, 7),
        source_z=np.linspace(15, 140, 10),
        frequencies=(1e3,),
        sample_rate=10e3,
        samples=2560,
    )
    z = np.linspace(0, 9000, 91)
    yield SceneSpec(
        name="atmospheric",
        profile=Profile(z, 20.047 * np.sqrt(288.15 - 0.0065 * z)),
        array=Array.linear(588, 10.0),
        source_x=np.linspace(-2000, 2000, 11),
        source_z=np.linspace(800, 8000, 19),
        frequencies=(1.0,),
        sample_rate=12.5,
        samples=1250,
    )
    steps = np.array([0, 10, 10, 16, 16, 25, 25, 85]) * 1e-3
    yield SceneSpec(
        name="layered",
        profile=Profile(steps, np.repeat([1480, 2300, 1450, 1590], 2)),
        array=Array.linear(256, 0.3e-3),
        source_x=np.linspace(-0.015, 0.015, 7),
        source_z=np.linspace(0.035, 0.075, 5),
        frequencies=(1e6,),
        sample_rate=20e6,
        samples=2560,
    )


def simulate_scene(spec: SceneSpec) -> Scene:
    """Solve the wave equation for a source at each x and z of the lattice."""
    slowest, spacing = spec.profile.sound_speed.min(), spec.sample_rate / spec.samples
    sources = np.array([(x, z) for z in spec.source_z for x in spec.source_x])
    # Off any regular grid, so that no map can be right by having a pixel on the source.
    shifts = np.random.default_rng(0).uniform(-0.5, 0.5, len(sources))
    sources[:, 0] += shifts * slowest / spec.frequencies[0]
    reach = np.abs(spec.array.x - sources[:, :1]).max()
    bins, transfers = [], []
    for centre in spec.frequencies:
        first, last = np.rint(centre * (1 + 3.5 * PULSE_WIDTH * np.array([-1, 1])) / spacing)
        bins.append(np.arange(first, last + 1).astype(np.intp))
        step = slowest / centre / 6
        offsets = np.arange(0, reach + 8 * step, step, dtype=np.float64)
        table = layered_field(
            spec.profile, bins[-1] * np.float64(spacing), offsets, spec.source_z, "cylindrical"
        )
        arguments = spec.source_z, offsets, sources, spec.array.x
        transfers.append(transfer_from_table(table.swapaxes(1, 2), *arguments))
    return Scene(
        name=spec.name,
        medium=spec.profile,
        element_x=spec.array.x,
        sources=sources,
        sample_rate=spec.sample_rate,
        samples=spec.samples,
        frequency=spec.frequencies[0],
        bins=np.concatenate(bins),
        transfer=np.concatenate(transfers, axis=2),
    )
