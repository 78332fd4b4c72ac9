"""The medium cut into thin steps, each described without regard to frequency."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter

from stratapam.model.types import Floats, Singles
from stratapam.propagation.split_step.medium import CellAverages, Medium
from stratapam.propagation.split_step.sampling import Sampling

# Radians by which one step may delay one place more than another, and the most steps to a slab.
MAX_PHASE_CONTRAST = 0.5
MAX_SUBSTEPS = 4
# Through n wavelengths of a speed midway between two references that are a fraction Δ apart,
# interpolation moves a source seen within 40° by about 0.4 n Δ² wavelengths.
MAX_INTERPOLATION = 0.06
MAX_REFERENCES = 10
# One reference for speeds that differ by a fraction Δ moves a source by up to n Δ / 2 wavelengths.
MAX_SINGLE_REFERENCE = 0.01
# Along sharp walls that run in z, interpolated diffraction can make a guided wave grow. Smoothing
# the speed that it sees, over these wavelengths, tames that; one speed for all cannot grow at all.
SMOOTHING = (1 / 3, 1.0, 3.0, math.inf)
# Bytes of Python objects for each step.
STEP_OVERHEAD = 1024


@dataclass(frozen=True, slots=True)
class DepthStep:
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


Slab = tuple[DepthStep, ...]  # the steps from one plane of the output grid to the next
_Layer = tuple[float, Singles, Singles]


def most_substeps(sampling: Sampling) -> int:
    """Return the number of steps that one slab may need."""
    slowest, fastest = sampling.speeds
    return _substeps(sampling, 1 / slowest - 1 / fastest)


def discretise(medium: Medium, sampling: Sampling) -> Iterator[list[Slab]]:
    """Yield the steps between each plane and the next: the most exact first, then safer ones."""
    cells = CellAverages(medium, [axis.points for axis in sampling.lattice])
    planes = np.arange(sampling.slabs + 1) * sampling.output[-1].step
    layers = [_layers(cells, sampling, top, bottom) for top, bottom in pairwise(planes)]
    yield _slabs(layers, sampling)
    for length in SMOOTHING:
        width = length * sampling.wavelength / sampling.lattice[0].step
        smoothed = [[(h, _smoothed(c, width), delay) for h, c, delay in slab] for slab in layers]
        yield _slabs(smoothed, sampling)


def _smoothed(speed: Singles, width: float) -> Singles:
    if math.isinf(width):
        return np.asarray(speed.mean(keepdims=True))
    return np.asarray(gaussian_filter(speed, width, mode="nearest"))


def _slabs(layers: list[list[_Layer]], sampling: Sampling) -> list[Slab]:
    negligible = (
        MAX_SINGLE_REFERENCE * sampling.wavelength / (sampling.slabs * sampling.output[-1].step)
    )
    varying = [
        (thickness, speed)
        for slab in layers
        for thickness, speed, _ in slab
        if _contrast(speed) > negligible
    ]
    shared = _reference_speeds(varying, sampling.wavelength)
    return [
        tuple(
            DepthStep(thickness, speed, delay, _references(speed, shared, negligible))
            for thickness, speed, delay in slab
        )
        for slab in layers
    ]


def _layers(cells: CellAverages, sampling: Sampling, top: float, bottom: float) -> list[_Layer]:
    means = [cells.between(top, bottom)]
    count = _substeps(sampling, float(np.ptp(sampling.in_core(means[0][1]))))
    if count > 1:
        means = [cells.between(*ends) for ends in pairwise(np.linspace(top, bottom, count + 1))]
    thickness = sampling.output[-1].step / count
    layers = []
    for speed, slowness in means:
        # What lies beside the core delays sound, but is not worth more steps or references.
        core = sampling.in_core(speed)
        delay = (slowness * thickness).astype(np.float32)
        layers.append((thickness, _squeezed(speed.clip(core.min(), core.max())), _squeezed(delay)))
    return layers


def _substeps(sampling: Sampling, slowness_contrast: float) -> int:
    phase = sampling.omega[-1] * slowness_contrast * sampling.output[-1].step
    return int(np.clip(math.ceil(phase / MAX_PHASE_CONTRAST), 1, MAX_SUBSTEPS))


def _squeezed(values: Singles) -> Singles:
    return values[:1, :1].copy() if values.min() == values.max() else values


def _contrast(speed: Singles) -> float:
    return float(speed.max() / speed.min()) - 1


def _reference_speeds(varying: list[tuple[float, Singles]], wavelength: float) -> Floats:
    """Return reference speeds for all steps to share, so that they share their tables too."""
    if not varying:
        return np.empty(0)
    slowest = min(float(speed.min()) for _, speed in varying)
    fastest = max(float(speed.max()) for _, speed in varying)
    logs = [(thickness, np.log(speed / slowest)) for thickness, speed in varying]
    for count in range(2, MAX_REFERENCES + 1):
        spacing = math.log(fastest / slowest) / (count - 1)
        # A reference speed is exact, so a medium of two materials needs few, however unlike.
        between = sum(thickness * _interpolation_error(log / spacing) for thickness, log in logs)
        if np.max(between) / wavelength * spacing**2 <= MAX_INTERPOLATION:
            break
    return np.geomspace(slowest, fastest, count)


def _interpolation_error(index: Singles) -> Singles:
    """Return the error of linear interpolation, from 0 at a whole `index` to 1 midway."""
    share = index % 1
    return np.asarray(4 * share * (1 - share))


def _references(speed: Singles, shared: Floats, negligible: float) -> tuple[float, ...]:
    if _contrast(speed) <= negligible:
        return (float(speed.min() + speed.max()) / 2,)
    index = np.interp(speed, shared, np.arange(len(shared)))
    # A speed that differs from a reference only by rounding needs no second one.
    used = np.union1d(np.floor(index + 1e-3), np.ceil(index - 1e-3)).astype(np.intp)
    return tuple(shared[used].tolist())
