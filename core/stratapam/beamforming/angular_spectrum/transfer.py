"""Cached transfer functions for a set of depths, and the focusing of spectra with them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy.fft

from stratapam.beamforming.angular_spectrum.focusing import focus_blocks, new_progress
from stratapam.beamforming.angular_spectrum.thinning import TAPS, Rows
from stratapam.beamforming.angular_spectrum.wavenumbers import LateralAxis, Lattice, plan_axis
from stratapam.kernels import workers
from stratapam.kernels.lanes import LANES, WIDTH, aligned, scratch
from stratapam.model.problem import Problem
from stratapam.model.types import Floats, Indices, Phasors, Singles

Kernel = Callable[[Floats, Floats, Floats], Phasors]
"""(frequencies, depths, lateral distances) to what focuses, shape (bins, depths, distances)."""

# The share of a transfer function's energy that may be dropped from its tail.
_TAIL = 2e-6
# Kernel samples that are held at once while building.
_BATCH = 2**18
# Points transformed, times bins, that are worth waking another thread for (about 0.15 ms), and that
# are if the caller has nothing else to do.
_WAKING, _WAITED_FOR = 30_000, 180_000


@dataclass(frozen=True, eq=False)
class FocalGrid:
    """The points that a `Convolver` focuses on, which give its size before it is allocated.

    Attributes:
        speed: The slowest that any wave sweeps along the array, in m/s.
    """

    axes: tuple[LateralAxis, ...]
    elements: Floats
    depths: Floats
    frequencies: Floats
    speed: float

    @classmethod
    def of(
        cls, problem: Problem, lateral: list[tuple[float, float, int]], depths: Floats, speed: float
    ) -> Self:
        """Plan the transforms for the first point, step and count of each `lateral` axis."""
        elements, wavelength = problem.lateral, speed / float(problem.frequencies[-1])
        axes = tuple(plan_axis(elements[:, i], *row, wavelength) for i, row in enumerate(lateral))
        return cls(axes, elements, depths, problem.frequencies, speed)

    @property
    def points(self) -> tuple[Floats, ...]:
        """The coordinates along x, (y), z."""
        return (*(axis.points for axis in self.axes), self.depths)

    @property
    def wavelength(self) -> float:
        """The shortest along the array."""
        return self.speed / float(self.frequencies[-1])

    @property
    def shape(self) -> tuple[int, int, int]:
        """(depths, y, x), with one y for a line array."""
        return len(self.depths), math.prod(a.count for a in self.axes[1:]), self.axes[0].count

    def bandwidths(self) -> Floats:
        """Return the kernel's highest wavenumber in rad/m, shape (blocks, bins).

        Near the array, evanescent waves count until they have decayed by e⁻⁵. The cut in space
        adds half of the band's highest wavenumber.
        """
        nearest = np.maximum(self.depths[::LANES, None], self.wavelength / 4)
        waves = np.hypot(2 * np.pi * self.frequencies / self.speed, 5 / nearest)
        return np.asarray(waves + np.pi / self.wavelength)

    @property
    def operations(self) -> float:
        """Roughly how many vector operations focus one bin of one snapshot."""
        reach = self.bandwidths().mean()
        waves = math.prod(2 * float(axis.last_bin(reach)) + 1 for axis in self.axes)
        points = math.prod(axis.size for axis in self.axes)
        return -(-len(self.depths) // LANES) * (3 * points * math.log2(points) + 8 * waves)

    @property
    def nbytes(self) -> int:
        """An upper bound on the tables, and on the room that one snapshot is focused in."""
        reach = self.bandwidths()
        if sum(bool(axis.exact) for axis in self.axes) == 1:
            reach = np.full_like(reach, reach.max())
        entries = math.prod((axis.last_bin(reach) + 1 for axis in self.axes), start=np.ones(1))
        k_bins = float(entries.max()) * 2 ** len(self.axes)
        points = math.prod(axis.size for axis in self.axes)
        distinct = sum(
            len(np.unique(self.elements[:, i])) * 2 * float(axis.last_bin(reach.max()))
            for i, axis in enumerate(self.axes)
            if not axis.exact
        )
        working = k_bins * (40 + 8 * len(self.frequencies)) + points * 128 * workers.threads()
        return int(entries.sum() * WIDTH * 4 + working + 8 * distinct)


class Convolver:
    """Gives Σ_bins |Σ_elements kernel(distance, depth) d|² on a `FocalGrid`'s points."""

    def __init__(self, grid: FocalGrid, kernel: Kernel) -> None:
        bandwidths = grid.bandwidths()
        self._lattice = Lattice(grid.axes, grid.elements, bandwidths.max(), grid.wavelength)
        self.shape = grid.shape
        self._points = math.prod(axis.size for axis in grid.axes)
        self._extents = np.zeros((*bandwidths.shape, 2), np.int64)
        self._room = self._points * WIDTH + (math.prod(self._lattice.shape) + WIDTH) * LANES
        none = np.zeros(len(bandwidths) + 1, np.int64)
        self._no_rows = none, none[:0], np.empty((0, TAPS), np.float32)
        # Pages that are never written, because tails were dropped, take no memory.
        self._table = aligned(int(self._entries(bandwidths).sum()) * WIDTH)
        used = 0
        batch = max(1, _BATCH // (LANES * len(self._lattice.radius)))
        for block, reach in enumerate(bandwidths):
            depths = grid.depths[block * LANES : (block + 1) * LANES]
            for first in range(0, len(reach), batch):
                bins = slice(first, first + batch)
                transfer = self._transfer(kernel, grid.frequencies[bins], depths, reach[bins][-1])
                counts = np.minimum(self._kept(transfer), self._entries(reach[bins]))
                self._extents[block, bins, 0] = used + (np.cumsum(counts) - counts) * WIDTH
                self._extents[block, bins, 1] = self._lattice.bins_before[counts]
                packed = _packed(transfer)[np.arange(transfer.shape[-1]) < counts[:, None]]
                self._table[used : used + packed.size] = packed.ravel()
                used += packed.size

    def start(
        self, spectra: Phasors, gain: Singles, factor: float, rows: Rows | None = None
    ) -> Callable[[], Singles]:
        """Begin focusing (snapshots, bins, elements); the result finishes it, as (depths, pixels).

        With `rows` it is a map's, and has all of them. The caller has other work to do meanwhile,
        so another thread begins even a small job.
        """
        cells, bins = _cells(spectra)
        lattice, blocks, depths = self._lattice, len(self._extents), self.shape[0]
        out = expanded = np.empty((depths, gain.size // depths), np.float32)
        taps = self._no_rows
        if rows and rows.thinned:
            taps, expanded = rows.taps, np.empty((len(rows.first), out.shape[1]), np.float32)
        # Bound here, so that another thread needs the GIL for as little as can be.
        focus = partial(
            focus_blocks, self._table, self._extents, lattice.transform(cells).view(np.float32),
            bins, lattice.offsets.ravel(), lattice.folded, *lattice.schedule,
            (*lattice.shape, lattice.axes[0].size), gain.reshape(out.shape), factor, out, taps,
            expanded, new_progress(blocks),
        )  # fmt: skip

        def work(wait: bool) -> bool:
            return focus(scratch(self._room), wait)

        size = blocks * len(bins) * self._points
        if size < (_WAKING if rows else _WAITED_FOR) or workers.threads() == 1:
            work(False)
            return lambda: expanded
        helpers = workers.threads() - 1
        job = workers.ParallelFor(lambda _, __: work(False), helpers, helpers)

        def finish() -> Singles:
            if not (job.done or work(True)):
                job.finish()
            return expanded

        return finish

    def _entries(self, bandwidths: Floats) -> Indices:
        radius = self._lattice.radius
        if any(axis.exact for axis in self._lattice.axes):
            return np.full(bandwidths.shape, len(radius))
        return np.searchsorted(radius, bandwidths, side="right")

    def _transfer(
        self, kernel: Kernel, frequencies: Floats, depths: Floats, bandwidth: float
    ) -> Phasors:
        """Return the Fourier series of the cut kernel, shape (bins, depths, entries)."""
        axes = self._lattice.axes
        lasts = [int(axis.last_bin(bandwidth)) for axis in axes]
        lasts = [
            last if axis.exact else scipy.fft.next_fast_len(last + 1, real=True)
            for axis, last in zip(axes, lasts, strict=True)
        ]
        offsets = [np.linspace(0, a.period / 2, n + 1) for a, n in zip(axes, lasts, strict=True)]
        window = math.prod(
            np.ix_(*(a.fade(o) / (2 * len(o) - 2) for a, o in zip(axes, offsets, strict=True))),
            start=np.ones(1),
        )
        distance = np.sqrt(sum(offset**2 for offset in np.ix_(*offsets)))
        samples = kernel(frequencies, depths, distance.ravel())
        samples = samples.reshape(*samples.shape[:2], *distance.shape) * window.astype(np.float32)
        series = scipy.fft.dctn(samples, type=1, axes=range(2, samples.ndim), overwrite_x=True)
        entries = self._lattice.entries[:, : self._entries(np.array([bandwidth]))[0]]
        flat = np.ravel_multi_index(tuple(entries), distance.shape, mode="clip")
        transfer: Phasors = series.reshape(*series.shape[:2], -1).take(flat, axis=2)
        transfer[..., (entries > np.array(lasts)[:, None]).any(axis=0)] = 0
        return transfer

    def _kept(self, transfer: Phasors) -> Indices:
        """Return how many entries of each bin hold all but a trace of every depth's energy."""
        if self._lattice.exact:
            return np.full(len(transfer), transfer.shape[-1])
        tail = np.cumsum(np.abs(transfer[..., ::-1]) ** 2, axis=-1)
        return np.asarray((tail > _TAIL * tail[..., -1:]).sum(axis=-1).max(axis=-1))


def _packed(transfer: Phasors) -> Singles:
    """Turn (bins, depths, entries) into lanes, shape (bins, entries, 2, LANES)."""
    bins, depths, entries = transfer.shape
    packed = np.zeros((bins, entries, 2, LANES), np.float32)
    packed[:, :, 0, :depths] = transfer.real.swapaxes(1, 2)
    packed[:, :, 1, :depths] = transfer.imag.swapaxes(1, 2)
    return packed


def _cells(spectra: Phasors) -> tuple[Phasors, Indices]:
    """Return the rows of pressures that are worth focusing, and the bin of each."""
    snapshots, bins, elements = spectra.shape
    if snapshots > elements:
        # The triangular factor has the same cross-spectral matrix, and so gives the same map.
        spectra = np.asarray(np.linalg.qr(spectra.swapaxes(0, 1), mode="r")).swapaxes(0, 1)
    cells = spectra.reshape(-1, elements)
    if len(cells) <= LANES:
        return cells, np.arange(len(cells)) % bins
    active = np.flatnonzero(cells.view(np.int64).any(axis=1))
    return cells if len(active) == len(cells) else cells[active], active % bins
