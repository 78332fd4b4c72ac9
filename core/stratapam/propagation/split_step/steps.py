"""The medium cut into thin steps, each described without regard to frequency."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter

from stratapam.model.types import Floats, Singles
from stratapam.propagation.split_step.layout import Layout
from stratapam.propagation.split_step.medium import Cells, Medium

# Radians by which one step may delay one place more than another, and the cuts allowed for it.
MAX_PHASE_CONTRAST = 0.5
MAX_CUTS = 4
# Through n wavelengths of a speed midway between two references that are a fraction Δ apart,
# interpolation moves a source seen within 40° by about 0.4 n Δ² wavelengths.
MAX_INTERPOLATION = 0.06
MAX_REFERENCES = 10
# One reference for speeds that differ by a fraction Δ moves a source by up to n Δ / 2 wavelengths.
MAX_SINGLE_REFERENCE = 0.01
# Along sharp walls that run in z, interpolated diffraction can make a guided wave grow. Blurring
# the speed that it sees, over these wavelengths, tames that; one speed for all cannot grow at all.
BLURS = (1 / 3, 1.0, 3.0, math.inf)
# Bytes of Python objects for each step.
STEP_OVERHEAD = 1024


@dataclass(frozen=True, slots=True)
class Step:
    """One thin layer. Its arrays broadcast to the lattice's (y, x).

    Attributes:
        speed: The speed that sets the diffraction in each cell.
        delay: Seconds that a wave along z takes to cross it.
        references: The speeds for which diffraction is computed exactly.
    """

    thickness: float
    speed: Singles
    delay: Singles
    references: tuple[float, ...]

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return self.speed.nbytes + self.delay.nbytes + STEP_OVERHEAD


Slab = tuple[Step, ...]
_Layer = tuple[float, Singles, Singles]


def most_cuts(layout: Layout) -> int:
    """Return the number of steps that one slab may need."""
    slowest, fastest = layout.speeds
    return _cuts(layout, 1 / slowest - 1 / fastest)


def cut(medium: Medium, layout: Layout) -> Iterator[list[Slab]]:
    """Yield the steps between each plane and the next: the most exact first, then safer ones."""
    cells = Cells(medium, [axis.points for axis in layout.lattice])
    planes = np.arange(layout.slabs + 1) * layout.canvas[-1].step
    layers = [_layers(cells, layout, top, bottom) for top, bottom in pairwise(planes)]
    yield _slabs(layers, layout)
    for blur in BLURS:
        width = blur * layout.wavelength / layout.lattice[0].step
        blurred = [[(h, _blurred(c, width), delay) for h, c, delay in slab] for slab in layers]
        yield _slabs(blurred, layout)


def _blurred(speed: Singles, width: float) -> Singles:
    if math.isinf(width):
        return np.asarray(speed.mean(keepdims=True))
    return np.asarray(gaussian_filter(speed, width, mode="nearest"))


def _slabs(layers: list[list[_Layer]], layout: Layout) -> list[Slab]:
    negligible = MAX_SINGLE_REFERENCE * layout.wavelength / (layout.slabs * layout.canvas[-1].step)
    varying = [
        (thickness, speed)
        for slab in layers
        for thickness, speed, _ in slab
        if _contrast(speed) > negligible
    ]
    ladder = _ladder(varying, layout.wavelength)
    return [
        tuple(
            Step(thickness, speed, delay, _references(speed, ladder, negligible))
            for thickness, speed, delay in slab
        )
        for slab in layers
    ]


def _layers(cells: Cells, layout: Layout, top: float, bottom: float) -> list[_Layer]:
    means = [cells.between(top, bottom)]
    cuts = _cuts(layout, float(np.ptp(means[0][1])))
    if cuts > 1:
        means = [cells.between(*ends) for ends in pairwise(np.linspace(top, bottom, cuts + 1))]
    thickness = layout.canvas[-1].step / cuts
    return [
        (thickness, _squeezed(speed), _squeezed((slowness * thickness).astype(np.float32)))
        for speed, slowness in means
    ]


def _cuts(layout: Layout, slowness_contrast: float) -> int:
    phase = layout.omega[-1] * slowness_contrast * layout.canvas[-1].step
    return int(np.clip(math.ceil(phase / MAX_PHASE_CONTRAST), 1, MAX_CUTS))


def _squeezed(values: Singles) -> Singles:
    return values[:1, :1].copy() if values.min() == values.max() else values


def _contrast(speed: Singles) -> float:
    return float(speed.max() / speed.min()) - 1


def _ladder(varying: list[tuple[float, Singles]], wavelength: float) -> Floats:
    """Return reference speeds for all steps to share, so that they share their tables too."""
    if not varying:
        return np.empty(0)
    slowest = min(float(speed.min()) for _, speed in varying)
    fastest = max(float(speed.max()) for _, speed in varying)
    heights = [(thickness, np.log(speed / slowest)) for thickness, speed in varying]
    for count in range(2, MAX_REFERENCES + 1):
        spacing = math.log(fastest / slowest) / (count - 1)
        # A speed on a rung is exact, so a medium of two materials needs few, however unlike.
        between = sum(thickness * _off_rung(height / spacing) for thickness, height in heights)
        if np.max(between) / wavelength * spacing**2 <= MAX_INTERPOLATION:
            break
    return np.geomspace(slowest, fastest, count)


def _off_rung(rung: Singles) -> Singles:
    """Return the error of linear interpolation, from 0 on a rung to 1 midway between two."""
    share = rung % 1
    return np.asarray(4 * share * (1 - share))


def _references(speed: Singles, ladder: Floats, negligible: float) -> tuple[float, ...]:
    if _contrast(speed) <= negligible:
        return (float(speed.min() + speed.max()) / 2,)
    rung = np.interp(speed, ladder, np.arange(len(ladder)))
    # A speed within a hair of a rung needs no second one.
    used = np.union1d(np.floor(rung + 1e-3), np.ceil(rung - 1e-3)).astype(np.intp)
    return tuple(ladder[used].tolist())
