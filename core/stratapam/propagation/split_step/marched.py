"""A march for every map, where a table would be too large: volumes and wide bands.

What does not depend on the data is still kept: the steps' operators while they fit, the
illumination, and the Green's functions of the places where sources were last fitted.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from operator import iadd

import numpy as np

from stratapam.kernels import workers
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.interpolation import TAPS, Resampler
from stratapam.propagation.split_step.marcher import Marcher, PlaneWaves, SplitStepPlan
from stratapam.propagation.split_step.medium import speed_at
from stratapam.propagation.split_step.sampling import Sampling, UniformAxis
from stratapam.propagation.split_step.sheets import (
    SheetMarcher,
    Transforms,
    bins_to_a_sheet,
    kept_sheets,
    no_power,
    on_output_grid,
    sheet_bytes,
)
from stratapam.propagation.split_step.steps import (
    MAX_REFERENCES,
    MAX_SUBSTEPS,
    STEP_OVERHEAD,
    most_substeps,
)
from stratapam.propagation.split_step.subarrays import Subarrays

# Complex values that are launched or marched at once, over rows: about what a core's cache holds.
CELLS_FOR_ROWS = 2**16
# The illumination is smooth, so this many points of the array stand in for all its elements.
SUBARRAYS = 64
# A band wider than this fraction is illuminated at three frequencies, not one.
NARROW = 0.1
# Green's functions are marched from nodes this far apart, in wavelengths, and extended from there.
NODE_SPACING = 1 / 8
MAX_NODES, NODE_BYTES = 256, 2**24


@dataclass(frozen=True, slots=True)
class _Expansion:
    """g(node + δ) ≈ (value + δ·rest) exp(-i δ·wavevector), less a phase common to the elements.

    This is exact for one plane wave from each element, and of first order for several.
    """

    value: Phasors
    wavevector: Singles
    rest: Phasors


def held_bytes(sampling: Sampling, elements: int, allowance: int) -> int:
    """Return the most that a `GreenOnDemand` can hold, given its `allowance` for operators."""
    steps = sampling.slabs * most_substeps(sampling)
    references = 1 if sampling.speeds[0] == sampling.speeds[1] else MAX_REFERENCES
    operators = _operator_bytes(sampling, steps * (references + 2) + sampling.slabs + 2)
    return min(operators, allowance) + _fixed_bytes(sampling, elements)


def scratch_bytes(sampling: Sampling, elements: int) -> int:
    """Return the most that building a `GreenOnDemand`, or mapping with it, needs besides."""
    cells = max(CELLS_FOR_ROWS, 4 * sampling.cells)
    launch = cells // sampling.shape[1] * elements
    each = 8 * (
        (16 + MAX_REFERENCES * most_substeps(sampling)) * cells + 2 * launch + sampling.pixels
    )
    # Operators that are not kept come a slab at a time, and the transforms need room.
    each += (MAX_REFERENCES * (most_substeps(sampling) + MAX_SUBSTEPS) + 32) * sheet_bytes(sampling)
    each += 8 * sampling.pixels * bins_to_a_sheet(sampling)
    return workers.threads() * each + 32 * _wave_count(sampling, elements)


class GreenOnDemand:
    """A group of bins that is marched anew for each map."""

    def __init__(self, plan: SplitStepPlan, elements: Floats, allowance: int) -> None:
        self._plan, sampling = plan, plan.sampling
        self._places = plan.receivers(elements)
        operators = _operator_bytes(sampling, kept_sheets(plan))
        keep = operators <= allowance
        self.nbytes = keep * operators + _fixed_bytes(sampling, len(elements))
        size, transforms = bins_to_a_sheet(sampling), Transforms.of(sampling)
        chunks = [slice(start, start + size) for start in range(0, len(sampling.omega), size)]
        self._marchers = [
            (bins, SheetMarcher(plan, sampling.omega[bins], transforms, keep)) for bins in chunks
        ]
        self._subarrays = Subarrays.of(elements, SUBARRAYS)
        self._subarray_power = _subarray_power(plan, self._subarrays.centres)
        self._refine = Resampler(
            *([a.points for a in b] for b in (_coarse(sampling), sampling.output))
        )
        # The cache must not refer to self, or dropping the tables would not free it at once.
        march = partial(_node, plan, [marcher for _, marcher in self._marchers], self._places)
        self._node = lru_cache(_node_count(sampling, len(elements)))(march)

    def power(self, spectra: Phasors) -> Singles:
        """Return Σ |Σ g* d|² over snapshots and bins, on the output grid."""
        sampling = self._plan.sampling
        rows = max(1, 8 * CELLS_FOR_ROWS // sheet_bytes(sampling))
        tasks = [
            (marcher, spectra[start : start + rows, bins])
            for start in range(0, len(spectra), rows)
            for bins, marcher in self._marchers
        ]
        threads = min(workers.threads(), len(tasks))
        totals = [no_power(sampling) for _ in range(threads)]

        def work(thread: int, _: int) -> None:
            for marcher, data in tasks[thread::threads]:
                marcher.add_power(data.conj(), self._places, totals[thread])

        workers.share(work, threads, threads)
        return on_output_grid(sampling, reduce(iadd, totals))

    def illumination(self, weights: Singles) -> Singles:
        """Return Σ w |g|² over the elements, averaged over the bins, on the output grid."""
        return self._refine(np.tensordot(self._subarrays.totals(weights), self._subarray_power, 1))

    def green(self, position: Floats) -> Phasors:
        """Return g and its gradient, up to multiples of g, shape (1 + axes, bins, elements)."""
        spacing = NODE_SPACING * self._plan.sampling.wavelength
        index = np.round(position / spacing)
        node = self._node(tuple(int(value) for value in index))
        offset = (position - index * spacing).astype(np.float32)
        turn = np.exp(-1j * np.tensordot(offset, node.wavevector, 1))
        value = node.value + np.tensordot(offset, node.rest, 1)
        gradient = node.rest - 1j * node.wavevector * value
        return np.asarray(np.concatenate([value[np.newaxis], gradient]) * turn)


def _node(
    plan: SplitStepPlan, marchers: list[SheetMarcher], places: PlaneWaves, index: tuple[int, ...]
) -> _Expansion:
    position = np.array(index) * (NODE_SPACING * plan.sampling.wavelength)
    parts: dict[int, Phasors] = {}

    def work(chunk: int, _: int) -> None:
        parts[chunk] = marchers[chunk].inward(position, places)

    workers.share(work, len(marchers), len(marchers))
    fields = np.concatenate([parts[chunk] for chunk in range(len(marchers))], axis=1)
    value, gradient = fields[0].copy(), fields[1:]
    power = value.real**2 + value.imag**2
    # Where several paths cancel, the phase turns arbitrarily fast, and must not be followed.
    regularised = power + 1e-3 * power.mean(axis=1, keepdims=True) + np.finfo(np.float32).tiny
    most = (plan.sampling.omega / speed_at(plan.medium, position)).astype("f4")[:, np.newaxis]
    wavevector = np.clip(-(value.conj() * gradient).imag / regularised, -most, most)
    return _Expansion(value, wavevector, gradient + 1j * wavevector * value)


def _subarray_power(plan: SplitStepPlan, centres: Floats) -> Singles:
    """Return |g|² from each of `centres` on the coarse output grid, averaged over the band."""
    sampling = plan.sampling
    *lateral, _ = coarse = _coarse(sampling)
    shares = (
        [1 / 2] if sampling.omega[-1] < (1 + NARROW) * sampling.omega[0] else [1 / 6, 1 / 2, 5 / 6]
    )
    marcher = Marcher(plan, np.quantile(sampling.omega, shares))
    pixels = plan.waves(axis.points for axis in lateral)
    power = np.empty((len(centres), *(axis.size for axis in reversed(coarse))), np.float32)

    def work(start: int, stop: int) -> None:
        each = np.eye(stop - start, dtype=np.complex64)[:, np.newaxis].repeat(len(shares), axis=1)
        fields = marcher.outward(each, plan.receivers(centres[start:stop]), pixels)
        for plane, field in enumerate(fields):
            power[start:stop, plane] = (field.real**2 + field.imag**2).mean(axis=1)

    rows = max(1, CELLS_FOR_ROWS // (len(shares) * sampling.cells))
    workers.share(work, len(centres), math.ceil(len(centres) / rows))
    return power


def _coarse(sampling: Sampling) -> list[UniformAxis]:
    """Return every other pixel of the output grid across the array."""
    *lateral, depths = sampling.output
    return [
        *(UniformAxis(a.first // 2, max(a.size // 2 + 2, TAPS), 2 * a.step) for a in lateral),
        depths,
    ]


def _node_bytes(sampling: Sampling, elements: int) -> int:
    return (8 + 12 * len(sampling.output)) * len(sampling.omega) * elements


def _node_count(sampling: Sampling, elements: int) -> int:
    return int(np.clip(NODE_BYTES // _node_bytes(sampling, elements), 4, MAX_NODES))


def _wave_count(sampling: Sampling, elements: int) -> int:
    pairs = zip(sampling.lattice, sampling.output[:-1], strict=True)
    return sum(axis.size * (elements + pixels.size) for axis, pixels in pairs)


def _fixed_bytes(sampling: Sampling, elements: int) -> int:
    power = 4 * min(SUBARRAYS, elements) * math.prod(axis.size for axis in _coarse(sampling))
    nodes = _node_count(sampling, elements) * _node_bytes(sampling, elements)
    return power + nodes + 8 * _wave_count(sampling, elements)


def _operator_bytes(sampling: Sampling, sheets: int) -> int:
    chunks = math.ceil(len(sampling.omega) / bins_to_a_sheet(sampling))
    return chunks * (sheets + 1) * (sheet_bytes(sampling) + STEP_OVERHEAD)
