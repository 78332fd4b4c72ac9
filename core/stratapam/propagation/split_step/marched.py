"""A march for every map, where a table would be too large: volumes and wide bands.

What does not depend on the data is still kept: the steps' operators of as many bins as fit, and the
illumination.
"""

import math
from functools import reduce
from operator import iadd

import numpy as np

from stratapam.kernels import workers
from stratapam.model.types import Floats, Phasors, Singles
from stratapam.propagation.interpolation import TAPS, Resampler
from stratapam.propagation.split_step import gradients
from stratapam.propagation.split_step.marcher import SplitStepPlan
from stratapam.propagation.split_step.sampling import Sampling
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
# The illumination is kept for this many parts of the array, so that it can follow any weights. A
# few points stand in for each. With too few, its ripples move the search's peak along z.
SUBARRAYS = 64
POINTS_TO_A_SUBARRAY = {1: 1, 2: 4}
_GOLDEN = (math.sqrt(5) - 1) / 2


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
    each += (
        8 * sampling.pixels * max(1, _rows(sampling) // POINTS_TO_A_SUBARRAY[len(sampling.lattice)])
    )
    return workers.threads() * each + 32 * _wave_count(sampling, elements)


class GreenOnDemand:
    """A group of bins that is marched anew for each map."""

    def __init__(self, plan: SplitStepPlan, elements: Floats, allowance: int) -> None:
        self.plan, sampling = plan, plan.sampling
        self._places = plan.receivers(elements)
        size, transforms = bins_to_a_sheet(sampling), Transforms.of(sampling)
        chunks = [slice(start, start + size) for start in range(0, len(sampling.omega), size)]
        each = _operator_bytes(sampling, kept_sheets(plan)) // len(chunks)
        kept = min(allowance // each, len(chunks))
        self.nbytes = kept * each + _fixed_bytes(sampling, len(elements))
        self._marchers = [
            (bins, SheetMarcher(plan, sampling.omega[bins], transforms, keep=i < kept))
            for i, bins in enumerate(chunks)
        ]
        self._donors = gradients.donors(sampling.omega, len(sampling.output))
        self._inward = []
        for i, (bins, marcher) in enumerate(self._marchers):
            rows = gradients.marched_rows(self._donors, bins)
            # Two threads share a sheet's four rows, unless each would have to compute operators.
            parts = np.split(rows, 2 if i < kept and len(rows) == 4 else 1)
            self._inward += [(part, bins, marcher) for part in parts]
        self._inward.sort(key=lambda task: -len(task[0]))
        self._subarrays = Subarrays.of(elements, SUBARRAYS)
        self._subarray_power = self._powers(elements)
        fine = [axis.points for axis in sampling.output]
        coarse = [axis[::step] for axis, step in zip(fine, _strides(sampling), strict=True)]
        self._refine = Resampler(coarse, fine)

    def power(self, spectra: Phasors) -> Singles:
        """Return Σ |Σ g* d|² over snapshots and bins, on the output grid."""
        sampling = self.plan.sampling
        rows = _rows(sampling)
        tasks = [
            (marcher, spectra[start : start + rows, bins])
            for start in range(0, len(spectra), rows)
            for bins, marcher in self._marchers
        ]
        threads = min(workers.threads(), len(tasks))
        totals = [no_power(sampling) for _ in range(threads)]

        def work(thread: int, _: int) -> None:
            for marcher, data in tasks[thread::threads]:
                marcher.add_power(data.conj(), self._places, [totals[thread]] * len(data))

        workers.share(work, threads, threads)
        return on_output_grid(sampling, reduce(iadd, totals))

    def illumination(self, weights: Singles) -> Singles:
        """Return Σ w |g|² over the elements, averaged over the bins, on the output grid."""
        return self._refine(np.tensordot(self._subarrays.totals(weights), self._subarray_power, 1))

    def inward(self, position: Floats) -> Phasors:
        """Return g and its gradient, up to multiples of g, shape (1 + axes, bins, elements)."""
        omega = self.plan.sampling.omega
        fields = np.empty((1 + len(position), len(omega), len(self._places.weights)), np.complex64)

        def work(task: int, _: int) -> None:
            rows, bins, marcher = self._inward[task]
            fields[rows, np.arange(len(omega))[bins]] = marcher.inward(position, self._places, rows)

        workers.share(work, len(self._inward), len(self._inward))
        gradients.share(fields, self._donors, omega)
        return fields

    def _powers(self, elements: Floats) -> Singles:
        """Return each sub-array's mean |g|² on the coarse grid, at bins spread over the band."""
        sampling, labels = self.plan.sampling, self._subarrays.labels
        each, count = POINTS_TO_A_SUBARRAY[elements.shape[1]], len(self._subarrays.centres)
        parts = [Subarrays.of(elements[labels == label], each) for label in range(count)]
        coarse = tuple(slice(None, None, step) for step in reversed(_strides(sampling)))
        power = np.empty((count, *_coarse_shape(sampling)), np.float32)
        batches = math.ceil(count / max(1, _rows(sampling) // each))

        def work(batch: int, _: int) -> None:
            some = range(batch, count, batches)
            bins, marcher = self._marchers[int((0.5 + batch * _GOLDEN) % 1 * len(self._marchers))]
            size, totals = len(sampling.omega[bins]), {k: no_power(sampling) for k in some}
            shares = np.concatenate(
                [np.bincount(parts[k].labels) / len(parts[k].labels) for k in some]
            )
            amplitudes = np.diag(np.sqrt(shares / size)).astype(np.complex64)[:, np.newaxis]
            places = self.plan.receivers(np.concatenate([parts[k].centres for k in some]))
            rows = [totals[k] for k in some for _ in parts[k].centres]
            marcher.add_power(amplitudes.repeat(size, axis=1), places, rows)
            for k, total in totals.items():
                power[k] = on_output_grid(sampling, total)[coarse]

        workers.share(work, batches, batches)
        return power


def _rows(sampling: Sampling) -> int:
    return max(1, 8 * CELLS_FOR_ROWS // sheet_bytes(sampling))


def _strides(sampling: Sampling) -> list[int]:
    """Return which pixels hold the illumination: every other one across the array."""
    return [*(1 + (axis.size >= 2 * TAPS) for axis in sampling.output[:-1]), 1]


def _coarse_shape(sampling: Sampling) -> list[int]:
    pairs = zip(sampling.output, _strides(sampling), strict=True)
    return [math.ceil(axis.size / step) for axis, step in pairs][::-1]


def _wave_count(sampling: Sampling, elements: int) -> int:
    pairs = zip(sampling.lattice, sampling.output[:-1], strict=True)
    return sum(axis.size * (elements + pixels.size) for axis, pixels in pairs)


def _fixed_bytes(sampling: Sampling, elements: int) -> int:
    power = 4 * min(SUBARRAYS, elements) * math.prod(_coarse_shape(sampling))
    return power + 8 * _wave_count(sampling, elements)


def _operator_bytes(sampling: Sampling, sheets: int) -> int:
    chunks = math.ceil(len(sampling.omega) / bins_to_a_sheet(sampling))
    return chunks * (sheets + 1) * (sheet_bytes(sampling) + STEP_OVERHEAD)
