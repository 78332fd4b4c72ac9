"""Cutting a map into tiles, and choosing the cheapest sum for each before any is tabulated.

Two things vary more slowly than the pixels, and the more so the farther a tile is from the array.
The intensity has detail only as fine as the whole aperture resolves, so it is computed at fewer
nodes. A sub-array's beam, with its own delay taken out, has detail only as fine as that sub-array
resolves, so it is formed at fewer still. This is fast factorised back-projection, in two levels.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stratapam.beamforming.delay_and_sum.focusing import TAPS
from stratapam.beamforming.delay_and_sum.sampling import Signals, Stencils, fewest
from stratapam.model.types import Floats, Indices, Phasors
from stratapam.propagation.paths import SinglePath
from stratapam.propagation.phasors import delayed

# A tile's longest side in wavelengths and in pixels. Larger ones follow the array less closely,
# and smaller ones spend more on their edges.
_SIDE, _PIXELS = 48, 256
# A plain sum of more terms than this is halved, which may free one half from a near element.
_MOST_TERMS = 2**20
_INTENSITY_TAPS = 12
_EXAMPLES = 32
# Operations of the kernels for an element's term, a sub-array's, and a tap between rows.
_ELEMENT, _SUBARRAY, _TAP = 18, 30, 3
# Steps of the golden ratio never fall in line with the rows of an array, or of tiles.
_GOLDEN = (math.sqrt(5) - 1) / 2

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Subarrays:
    """Compact groups: group i is order[edges[i] : edges[i + 1]], around the element centres[i]."""

    edges: Indices
    centres: Indices


@dataclass(frozen=True, eq=False)
class Plan:
    """How one tile is summed. Axes come as x, y, z.

    Attributes:
        where: Its pixels.
        intensity: From the nodes at which the intensity is computed, to the pixels.
        beams: From the points at which the beams of `subarrays` are formed, to those nodes.
            Without sub-arrays they are the same points.
    """

    where: Box
    intensity: list[Stencils]
    beams: list[Stencils]
    subarrays: Subarrays | None
    elements: int

    @property
    def terms(self) -> tuple[int, int]:
        """How many of elements, and of sub-arrays, it sums in each cell."""
        coarse, fine = (math.prod(len(s.nodes) for s in a) for a in (self.beams, self.intensity))
        return coarse * self.elements, fine * (len(self.subarrays.centres) if self.subarrays else 0)

    @property
    def cost(self) -> float:
        """Operations for each cell."""
        x, y, z = self.beams
        taps = y.weights.shape[1] * z.weights.shape[1] * len(x.nodes) / len(x.first)
        return float(_ELEMENT * self.terms[0] + (_SUBARRAY + _TAP * taps) * self.terms[1])

    @property
    def nbytes(self) -> int:
        """The memory of its travel times, amplitudes and interpolation weights."""
        weights = sum(len(s.first) * len(s.nodes) for s in (*self.beams, *self.intensity))
        return 8 * self.terms[0] + 4 * self.terms[1] + 4 * weights


class Planner:
    """Plans the tiles of any grid for one propagation.

    Attributes:
        order: The elements, arranged so that each sub-array is a run of them.
    """

    def __init__(self, paths: SinglePath) -> None:
        self.paths, count = paths, len(paths.elements)
        # The two levels cost alike when there are about √count sub-arrays.
        depth = max(round(math.log2(count) / 2), 1)
        levels = [[np.arange(count)]]
        for _ in range(depth):
            levels.append([half for group in levels[-1] for half in halves(paths.elements, group)])
        self.order = np.concatenate(levels[-1])
        self._choices = [_subarrays(paths.elements, groups) for groups in levels[1:][-3:]]
        share = np.arange(_EXAMPLES) * _GOLDEN % 1
        self._examples = np.unique(np.append(share * count, count - 1).astype(np.int64))

    def plans(self, axes: tuple[Floats, ...], *, thinned: bool) -> Iterator[Plan]:
        """Yield tiles that cover x, y, z. Unless `thinned`, the intensity is not interpolated.

        They come from all over the grid in turn, so that the first few tell the cost of the rest.
        """
        tiles = list(self._tiles(axes, tuple(slice(0, len(axis)) for axis in axes)))
        pending = [tiles[n] for n in np.argsort(np.arange(len(tiles)) * _GOLDEN % 1)]
        while pending:
            where = pending.pop()
            targets = [axis[part] for axis, part in zip(axes, where, strict=True)]
            plan, sides = self._plan(where, targets, thinned), [len(t) for t in targets]
            if plan.subarrays or plan.terms[0] <= _MOST_TERMS or max(sides) < 16:
                yield plan
            else:
                pending += _halved(where, sides)

    def _tiles(self, axes: tuple[Floats, ...], where: Box) -> Iterator[Box]:
        """Halve a box until its sides are within `_SIDE` wavelengths and `_PIXELS` pixels."""
        sides = [
            max(np.ptp(t) / self.paths.wavelength / _SIDE, len(t) / _PIXELS) * (len(t) > 32)
            for t in (axis[part] for axis, part in zip(axes, where, strict=True))
        ]
        if max(sides) <= 1:
            yield where
        else:
            for half in _halved(where, sides):
                yield from self._tiles(axes, half)

    def _plan(self, where: Box, targets: list[Floats], thinned: bool) -> Plan:
        elements = self.paths.elements
        low, high = (np.array([t[end] for t in targets]) for end in (0, -1))
        # Detail is finest where the tile comes nearest to an element, or to the array's middle.
        near = np.clip(elements, low, high)
        nearest = near[np.linalg.norm(near - elements, axis=1).argmin()]
        through = np.array([low, high, nearest, np.clip(elements.mean(axis=0), low, high)])
        intensity = [
            fewest(self._products, t, axis, through, _INTENSITY_TAPS)
            if thinned
            else Stencils.exact(t)
            for axis, t in enumerate(targets)
        ]
        plans = [
            Plan(where, intensity, [Stencils.exact(s.nodes) for s in intensity], None, len(near))
        ]
        for subarrays in reversed(self._choices):
            signals = self._terms(subarrays)
            beams = [fewest(signals, s.nodes, i, through, TAPS) for i, s in enumerate(intensity)]
            plans.append(Plan(where, intensity, beams, subarrays, len(elements)))
            if plans[-1].cost > plans[-2].cost:
                break
        return min(plans, key=lambda plan: plan.cost)

    def _products(self, points: Floats) -> Phasors:
        """Return g_n g_m* / Σ |g|² for some pairs. The normalised intensity is a sum of these."""
        time, amplitude = self.paths.arrivals(points, self.order[self._examples])
        amplitude = amplitude / np.linalg.norm(amplitude, axis=1, keepdims=True)
        g = delayed(self.paths.frequencies[-1] * time, amplitude)
        others = np.hstack([g[:, ::-1], np.roll(g, g.shape[1] // 3, axis=1)])
        return np.asarray(np.tile(g, 2) * others.conj())

    def _terms(self, subarrays: Subarrays) -> Signals:
        """Return some elements' terms in the beams of their sub-arrays."""
        groups = np.searchsorted(subarrays.edges, self._examples, side="right") - 1
        chosen = np.append(self.order[self._examples], subarrays.centres)

        def signals(points: Floats) -> Phasors:
            time, amplitude = self.paths.arrivals(points, chosen)
            lag = time[:, : len(groups)] - time[:, len(groups) + groups]
            return delayed(self.paths.frequencies[-1] * lag, amplitude[:, : len(groups)])

        return signals


def _halved(where: Box, sides: list[float] | list[int]) -> list[Box]:
    """Cut a box across the axis on which `sides` is greatest."""
    axis = int(np.argmax(sides))
    middle = (where[axis].start + where[axis].stop) // 2
    parts = slice(where[axis].start, middle), slice(middle, where[axis].stop)
    return [(*where[:axis], part, *where[axis + 1 :]) for part in parts]


def halves(elements: Floats, group: Indices) -> list[Indices]:
    """Cut a group across its longest side: at a wide gap, as between two probes, or else evenly."""
    places = elements[group, np.ptp(elements[group], axis=0).argmax()]
    order = np.argsort(places, kind="stable")
    gaps = np.diff(places[order])
    if len(group) < 2:
        return [group]
    cut = gaps.argmax() + 1 if gaps.max() > np.ptp(places) / 3 else len(group) // 2
    return np.split(group[order], [cut])


def _subarrays(elements: Floats, groups: list[Indices]) -> Subarrays:
    offsets = (elements[group] - elements[group].mean(axis=0) for group in groups)
    centres = [g[np.linalg.norm(o, axis=1).argmin()] for g, o in zip(groups, offsets, strict=True)]
    return Subarrays(np.cumsum([0, *map(len, groups)]), np.array(centres))
