"""The march of each map, by the compiled kernel of `stepping`, which describes a sheet."""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stratapam.kernels import butterflies
from stratapam.kernels.lanes import LANES, WIDTH, aligned
from stratapam.model.types import Floats, Indices, Phasors, Singles
from stratapam.propagation.split_step import operators
from stratapam.propagation.split_step.marcher import Marcher, SplitStepPlan
from stratapam.propagation.split_step.places import Places, plane_waves
from stratapam.propagation.split_step.sampling import Sampling
from stratapam.propagation.split_step.stepping import Axis, Transform, march
from stratapam.propagation.split_step.steps import MAX_REFERENCES, MAX_SUBSTEPS, DepthStep

_COLUMNS = 3 + MAX_REFERENCES
_NO_POWER = np.empty((0, 0), np.float32)


def bins_to_a_sheet(sampling: Sampling) -> int:
    """Return how many bins are marched together."""
    return LANES if len(sampling.lattice) == 1 else 1


def sheet_bytes(sampling: Sampling) -> int:
    """Return the memory of one sheet."""
    return 8 * sampling.cells * bins_to_a_sheet(sampling)


def kept_sheets(plan: SplitStepPlan) -> int:
    """Return how many sheets of operators a `SheetMarcher` keeps."""
    steps = [step for slab in plan.slabs for step in slab]
    tables = {(speed, step.thickness) for step in steps for speed in step.references}
    blends = 1 + sum(len(step.references) > 1 for step in steps)
    screens = set(map(_screen_key, steps))
    return len(tables) + len(screens) + len(set(plan.plane_speeds)) + math.ceil(blends / 2)


class Transforms(NamedTuple):
    """To the lattice, back from it, and to the output grid, which a longer transform reaches."""

    inverse: Transform
    forward: Transform
    reading: Transform

    @classmethod
    def of(cls, sampling: Sampling) -> "Transforms":
        """Plan them. The output's step divides the lattice's period; see `choose_sampling`."""
        sizes = [axis.size for axis in sampling.lattice]
        reading = [
            _axis(a.size, round(a.size * a.step / pixels.step), pixels.size)
            for a, pixels in zip(sampling.lattice, sampling.output, strict=False)
        ]
        each = [_axis(n, n, n) for n in sizes[::-1]], [_axis(n, n, n, -1) for n in sizes]
        none = reading[0]._replace(size=0, kept=0, slots=np.empty(0, np.uint32))
        return cls(*((axes[0], [*axes, none][1]) for axes in (*each, reading[::-1])))

    @property
    def room(self) -> int:
        """The floats that the largest of them works in."""
        return WIDTH * max(
            max(first.size, math.ceil(first.kept / LANES) * second.size) for first, second in self
        )


class _Operators(NamedTuple):
    """The arguments of `march` for some slabs, and the plane at which each step ends."""

    steps: Indices
    tables: Singles
    blends: Singles
    planes: Indices


class SheetMarcher:
    """Marches the bins of one sheet. With `keep`, operators are computed once."""

    def __init__(
        self, plan: SplitStepPlan, omega: Floats, transforms: Transforms, keep: bool
    ) -> None:
        self._plan, self._sampling, self._transforms = plan, plan.sampling, transforms
        self._ends, self._omega = Marcher(plan, omega), omega.astype(np.float32).reshape(-1, 1, 1)
        self._planar = len(plan.sampling.lattice) > 1
        every = range(plan.sampling.slabs + 1)
        self._kept = self._packed(every, self._diffraction) if keep else None

    def add_power(self, amplitudes: Phasors, places: Places, totals: list[Singles]) -> None:
        """Add each row's |Σ amplitude g|² to its `no_power`; see `Marcher.outward`."""
        spectra = [self._sheet(row, spectral=True) for row in self._ends.launch(amplitudes, places)]
        for some in self._operators(range(self._sampling.slabs + 1)):
            self._march(spectra, some.steps, some, totals)

    def inward(self, position: Floats, places: Places, chosen: Indices) -> Phasors:
        """Return some of g and its gradient, shape (rows, bins, places).

        `chosen` has shape (rows, bins), and counts the rows of `Marcher.source`.
        """
        plane, rows = self._ends.source(position)
        rows = rows[chosen, np.arange(len(self._omega))]
        spectra = [self._sheet(row, spectral=True) for row in rows]
        for some in self._operators(range(plane, 0, -1)):
            steps = some.steps[(some.steps[:, 0] > 0) & (some.planes <= plane)]
            self._march(spectra, steps[::-1].copy(), some, [_NO_POWER] * len(rows))
        for row, sheet in zip(rows, spectra, strict=True):
            matrix = row[0].T if self._planar else row[:, 0]
            parts = sheet.reshape(-1, matrix.shape[1], 2, LANES).transpose(2, 0, 3, 1)
            matrix.real, matrix.imag = parts.reshape(2, -1, matrix.shape[1])[:, : len(matrix)]
        return self._ends.receive(rows, places)

    def _march(
        self, spectra: list[Singles], steps: Indices, some: _Operators, totals: list[Singles]
    ) -> None:
        room = aligned(3 * self._transforms.room).reshape(3, -1)
        for spectrum, total in zip(spectra, totals, strict=True):
            march(spectrum, steps, some.tables, some.blends, *self._transforms, room, total)

    def _operators(self, planes: range) -> Iterator[_Operators]:
        if self._kept is not None:
            yield self._kept
            return
        diffraction = lru_cache(MAX_REFERENCES * MAX_SUBSTEPS + 1)(self._diffraction)
        for plane in planes:
            yield self._packed(range(plane, plane + 1), diffraction)

    def _packed(self, planes: range, diffraction: Callable[[float, float], Singles]) -> _Operators:
        """Return what takes a spectrum to each of `planes` from the one before, and reads it."""
        makers: dict[Hashable, tuple[int, Callable[[], Singles]]] = {}

        def table(key: Hashable, make: Callable[[], Singles]) -> int:
            return makers.setdefault(key, (len(makers), make))[0]

        rows, blended, ends = [], [], list[int]()
        for plane in planes:
            for step in self._plan.slabs[plane - 1] if plane else ():
                keys = [(speed, step.thickness) for speed in step.references]
                blended += [step] * (len(keys) > 1)
                rows.append([
                    len(keys), table(_screen_key(step), partial(self._screen, step)),
                    len(blended) * (len(keys) > 1),
                    *(table(key, partial(diffraction, *key)) for key in keys),
                ])  # fmt: skip
            if (read := plane - self._sampling.output[-1].first) >= 0:
                speed = self._plan.plane_speeds[read]
                rows.append([0, table(speed, partial(self._weights, speed)), read])
            ends += [plane] * (len(rows) - len(ends))
        size = sheet_bytes(self._sampling) // 4
        tables = aligned(len(makers) * size).reshape(-1, size)
        for index, make in makers.values():
            tables[index] = make()
        blends = aligned((1 + len(blended)) * size // 2).reshape(-1, size // 2)
        for blend, step in zip(blends[1:], blended, strict=True):
            share = np.interp(step.speed, step.references, range(len(step.references)))
            blend[:] = self._sheet(share).reshape(-1, 2, LANES)[:, 0].ravel()
        steps = np.array([row + [0] * (_COLUMNS - len(row)) for row in rows], np.int64)
        return _Operators(steps.reshape(-1, _COLUMNS), tables, blends, np.array(ends, np.int64))

    def _diffraction(self, speed: float, thickness: float) -> Singles:
        table = operators.diffraction(self._sampling, self._omega, speed, thickness)
        return self._sheet(table, spectral=True)

    def _screen(self, step: DepthStep) -> Singles:
        """Return S, and in it the scale of the inverse transform."""
        return self._sheet(
            operators.screen(self._sampling, self._omega, step) / self._sampling.cells
        )

    def _weights(self, speed: float) -> Singles:
        """Return the obliquity, turned so that the transform starts at the first pixel."""
        x, *y = plane_waves(self._sampling, (a.points[:1] for a in self._sampling.output[:-1]))
        shift = y[0].T * x if y else x
        return self._sheet(self._ends.obliquity(speed) * shift, spectral=True)

    def _sheet(self, values: np.ndarray, *, spectral: bool = False) -> Singles:
        """Return values that broadcast to (bins, y, x) as a sheet."""
        full = np.broadcast_to(values, (len(self._omega), *self._sampling.shape))
        matrix = (full[0].T if spectral else full[0]) if self._planar else full[:, 0]
        rows, columns = min(len(matrix), LANES), matrix.shape[1]
        sheet = aligned(sheet_bytes(self._sampling) // 4)
        parts = sheet.reshape(-1, columns, 2, LANES).transpose(2, 0, 3, 1)[:, :, :rows]
        parts[0], parts[1] = (
            part.reshape(-1, rows, columns) for part in (matrix.real, matrix.imag)
        )
        return sheet


def no_power(sampling: Sampling) -> Singles:
    """Return zeros for `SheetMarcher.add_power` to add to."""
    depths, *rows, columns = sampling.output_shape
    size = math.ceil(rows[0] / LANES) * LANES * columns if rows else columns
    return aligned(depths * size).reshape(depths, size)


def on_output_grid(sampling: Sampling, total: Singles) -> Singles:
    """Return the power that was added to `total`, indexed z, (y), x."""
    depths, *rows, columns = sampling.output_shape
    if not rows:
        return total
    lines = total.reshape(depths, -1, columns, LANES).swapaxes(2, 3)
    return lines.reshape(depths, -1, columns)[:, : rows[0]]


def _screen_key(step: DepthStep) -> Hashable:
    """Uniform steps of one speed share a screen."""
    return ("S", step.thickness, step.delay.item() if step.delay.size == 1 else id(step))


def _axis(inputs: int, size: int, count: int, sign: int = 1) -> Axis:
    """Plan Σ_k X[k] exp(sign 2πi k n / size), for k in the order of an FFT of `inputs` points."""
    numbers = np.rint(np.fft.fftfreq(inputs) * inputs).astype(np.int64)
    slots = butterflies.input_order(size)[sign * numbers % size]
    filled = np.isin(np.arange(size), slots)[None]
    return Axis(
        size, count, (slots * WIDTH).astype(np.uint32), *butterflies.schedule(filled, (1, count))
    )
