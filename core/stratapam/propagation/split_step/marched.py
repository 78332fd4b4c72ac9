"""A march for every map, where a table would be too large: volumes and wide bands.

What does not depend on the data is still kept: the steps' operators while they fit, the
illumination, and the Green's functions of the places where sources were last fitted.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from stratapam.kernels import workers
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.interpolation import TAPS, Resampler
from stratapam.propagation.split_step.layout import Axis, Layout
from stratapam.propagation.split_step.marcher import Course, Marcher, Waves
from stratapam.propagation.split_step.medium import speed_at
from stratapam.propagation.split_step.sectors import Sectors
from stratapam.propagation.split_step.steps import MAX_REFERENCES, STEP_OVERHEAD, most_cuts

# Complex values marched at once, over bins and over rows: about what a core's cache holds.
CELLS_FOR_BINS, CELLS_FOR_ROWS = 2**14, 2**16
# The illumination is smooth, so this many points of the array stand in for all its elements.
SECTORS = 64
# A band wider than this fraction is illuminated at three frequencies, not one.
NARROW = 0.1
# Green's functions are marched from nodes this far apart, in wavelengths, and extended from there.
NODE_SPACING = 1 / 8
MAX_NODES, NODE_BYTES = 256, 2**24


@dataclass(frozen=True, slots=True)
class _Node:
    """g(node + δ) ≈ (value + δ·rest) exp(-i δ·wavevector), less a phase common to the elements.

    This is exact for one plane wave from each element, and of first order for several.
    """

    value: Phasors
    wavevector: Singles
    rest: Phasors


def held_bytes(layout: Layout, elements: int, allowance: int) -> int:
    """Return the most that a `Marched` can hold, given its `allowance` for operators."""
    steps = layout.slabs * most_cuts(layout)
    references = 1 if layout.speeds[0] == layout.speeds[1] else MAX_REFERENCES
    operators = _operator_bytes(layout, steps, steps * references, steps * references)
    return min(operators, allowance) + _fixed_bytes(layout, elements)


def scratch_bytes(layout: Layout, elements: int) -> int:
    """Return the most that building a `Marched`, or mapping with it, needs besides."""
    cells = max(CELLS_FOR_ROWS, 4 * layout.cells)
    launch = cells // layout.shape[1] * elements
    each = 8 * ((16 + MAX_REFERENCES * most_cuts(layout)) * cells + 2 * launch + layout.pixels)
    return workers.threads() * each + 32 * _wave_count(layout, elements)


class Marched:
    """A group of bins that is marched anew for each map."""

    def __init__(self, course: Course, elements: Floats, allowance: int) -> None:
        self._course, layout = course, course.layout
        self._places = course.receivers(elements)
        self._pixels = course.waves(axis.points for axis in layout.canvas[:-1])
        operators = _kept_bytes(course)
        keep = operators <= allowance
        self.nbytes = keep * operators + _fixed_bytes(layout, len(elements))
        size = _bins_at_once(layout)
        chunks = [slice(start, start + size) for start in range(0, len(layout.omega), size)]
        self._marchers = [(bins, Marcher(course, layout.omega[bins], keep)) for bins in chunks]
        self._sectors = Sectors.of(elements, SECTORS)
        self._lit = _lit(course, self._sectors.centres)
        self._refine = Resampler(*([a.points for a in b] for b in (_coarse(layout), layout.canvas)))
        # The cache must not refer to self, or dropping the tables would not free it at once.
        march = partial(_node, course, [marcher for _, marcher in self._marchers], self._places)
        self._node = lru_cache(_node_count(layout, len(elements)))(march)

    def power(self, spectra: Phasors) -> Singles:
        """Return Σ |Σ g* d|² over snapshots and bins, on the canvas."""
        layout = self._course.layout
        rows = max(1, CELLS_FOR_ROWS // (_bins_at_once(layout) * layout.cells))
        tasks = [
            (marcher, spectra[start : start + rows, bins])
            for start in range(0, len(spectra), rows)
            for bins, marcher in self._marchers
        ]
        lanes = min(workers.threads(), len(tasks))
        totals = np.zeros((lanes, *layout.canvas_shape), np.float32)

        def work(lane: int, _: int) -> None:
            for marcher, data in tasks[lane::lanes]:
                fields = marcher.outward(data.conj(), self._places, self._pixels)
                for total, field in zip(totals[lane], fields, strict=True):
                    total += (field.real**2 + field.imag**2).sum(axis=(0, 1))

        workers.share(work, lanes, lanes)
        return np.asarray(totals.sum(axis=0))

    def illumination(self, weights: Singles) -> Singles:
        """Return Σ w |g|² over the elements, averaged over the bins, on the canvas."""
        return self._refine(np.tensordot(self._sectors.totals(weights), self._lit, 1))

    def green(self, position: Floats) -> Phasors:
        """Return g and its gradient, up to multiples of g, shape (1 + axes, bins, elements)."""
        spacing = NODE_SPACING * self._course.layout.wavelength
        index = np.round(position / spacing)
        node = self._node(tuple(int(value) for value in index))
        offset = (position - index * spacing).astype(np.float32)
        turn = np.exp(-1j * np.tensordot(offset, node.wavevector, 1))
        value = node.value + np.tensordot(offset, node.rest, 1)
        gradient = node.rest - 1j * node.wavevector * value
        return np.asarray(np.concatenate([value[np.newaxis], gradient]) * turn)


def _node(course: Course, marchers: list[Marcher], places: Waves, index: tuple[int, ...]) -> _Node:
    position = np.array(index) * (NODE_SPACING * course.layout.wavelength)
    parts: dict[int, Phasors] = {}

    def work(chunk: int, _: int) -> None:
        parts[chunk] = marchers[chunk].inward(position, places)

    workers.share(work, len(marchers), len(marchers))
    fields = np.concatenate([parts[chunk] for chunk in range(len(marchers))], axis=1)
    value, gradient = fields[0].copy(), fields[1:]
    power = value.real**2 + value.imag**2
    # Where several paths cancel, the phase turns arbitrarily fast, and must not be followed.
    softened = power + 1e-3 * power.mean(axis=1, keepdims=True) + np.finfo(np.float32).tiny
    most = (course.layout.omega / speed_at(course.medium, position)).astype("f4")[:, np.newaxis]
    wavevector = np.clip(-(value.conj() * gradient).imag / softened, -most, most)
    return _Node(value, wavevector, gradient + 1j * wavevector * value)


def _lit(course: Course, centres: Floats) -> Singles:
    """Return |g|² from each of `centres` on the coarse canvas, averaged over the band."""
    layout = course.layout
    *lateral, _ = coarse = _coarse(layout)
    shares = [1 / 2] if layout.omega[-1] < (1 + NARROW) * layout.omega[0] else [1 / 6, 1 / 2, 5 / 6]
    marcher = Marcher(course, np.quantile(layout.omega, shares))
    pixels = course.waves(axis.points for axis in lateral)
    lit = np.empty((len(centres), *(axis.size for axis in reversed(coarse))), np.float32)

    def work(start: int, stop: int) -> None:
        each = np.eye(stop - start, dtype=np.complex64)[:, np.newaxis].repeat(len(shares), axis=1)
        fields = marcher.outward(each, course.receivers(centres[start:stop]), pixels)
        for plane, field in enumerate(fields):
            lit[start:stop, plane] = (field.real**2 + field.imag**2).mean(axis=1)

    rows = max(1, CELLS_FOR_ROWS // (len(shares) * layout.cells))
    workers.share(work, len(centres), math.ceil(len(centres) / rows))
    return lit


def _coarse(layout: Layout) -> list[Axis]:
    """Return every other pixel of the canvas across the array."""
    *lateral, depths = layout.canvas
    return [*(Axis(a.first // 2, max(a.size // 2 + 2, TAPS), 2 * a.step) for a in lateral), depths]


def _node_bytes(layout: Layout, elements: int) -> int:
    return (8 + 12 * len(layout.canvas)) * len(layout.omega) * elements


def _node_count(layout: Layout, elements: int) -> int:
    return int(np.clip(NODE_BYTES // _node_bytes(layout, elements), 4, MAX_NODES))


def _bins_at_once(layout: Layout) -> int:
    return min(len(layout.omega), max(1, CELLS_FOR_BINS // layout.cells))


def _wave_count(layout: Layout, elements: int) -> int:
    pairs = zip(layout.lattice, layout.canvas[:-1], strict=True)
    return sum(axis.size * (elements + pixels.size) for axis, pixels in pairs)


def _fixed_bytes(layout: Layout, elements: int) -> int:
    lit = 4 * min(SECTORS, elements) * math.prod(axis.size for axis in _coarse(layout))
    nodes = _node_count(layout, elements) * _node_bytes(layout, elements)
    return lit + nodes + 8 * _wave_count(layout, elements)


def _operator_bytes(layout: Layout, steps: int, tables: int, windows: int) -> int:
    bins = len(layout.omega)
    chunks = math.ceil(bins / _bins_at_once(layout))
    arrays = 8 * layout.cells * (bins * (steps + tables) + chunks * windows)
    return arrays + chunks * (steps + windows) * STEP_OVERHEAD


def _kept_bytes(course: Course) -> int:
    steps = [step for slab in course.slabs for step in slab]
    tables = {(speed, step.thickness) for step in steps for speed in step.references}
    windows = sum(len(step.references) for step in steps if len(step.references) > 1)
    return _operator_bytes(course.layout, len(steps), len(tables), windows)
