"""The wavenumbers across the array that a map is built from.

A map row is a convolution of the elements' pressures with a kernel. The kernel is cut in space to
the offsets that can occur and repeated with a period of twice that, so nothing wraps around and
the convolution is a Fourier series, with one term for each wavenumber bin.
"""

import math
from dataclasses import dataclass

import numpy as np

from stratapam.beamforming.angular_spectrum.focusing import angular_spectra
from stratapam.kernels import butterflies
from stratapam.kernels.butterflies import Indices
from stratapam.kernels.lanes import WIDTH, as_pairs, scratch
from stratapam.model.aperture import on_lattice, pitch
from stratapam.model.types import Floats, Phasors

# Wavelengths over which a cut kernel fades out, which keeps its spectrum narrow.
_GUARD = 3.0


@dataclass(frozen=True, slots=True, kw_only=True)
class LateralAxis:
    """One lateral axis: `count` outputs, `step` apart from `first`, of a transform of `size`.

    Where elements and outputs share a coarse lattice of `step / exact`, the kernel sampled on it
    is exact. Otherwise `exact` is 0, and bins run out to the kernel's own bandwidth.
    """

    first: float
    step: float
    count: int
    size: int
    reach: float
    exact: int

    @property
    def period(self) -> float:
        """Metres after which the series repeats."""
        return self.size * self.step

    @property
    def points(self) -> Floats:
        """The outputs' coordinates."""
        return self.first + self.step * np.arange(self.count, dtype=np.float64)

    def last_bin(self, wavenumber: Floats | float) -> Floats:
        """Return the highest bin that a kernel of this bandwidth in rad/m needs."""
        if self.exact:
            return np.full(np.shape(wavenumber), self.size * self.exact // 2, np.float64)
        return np.asarray(np.ceil(wavenumber * self.period / (2 * np.pi)))

    def fade(self, offsets: Floats) -> Floats:
        """Return the window that cuts the kernel."""
        if self.exact:
            return np.ones_like(offsets)
        share = np.clip((offsets - self.reach) / (self.period / 2 - self.reach), 0, 1)
        return np.asarray(np.cos(np.pi / 2 * share) ** 2)


def plan_axis(
    elements: Floats, first: float, step: float, count: int, wavelength: float
) -> LateralAxis:
    """Choose the transform that takes `elements` to `count` outputs."""
    reach = float(max(first + step * (count - 1) - elements.min(), elements.max() - first))
    if count == 1:
        period = 2 * (reach + _GUARD * wavelength)
        return LateralAxis(first=first, step=period, count=1, size=1, reach=reach, exact=0)
    # A finer lattice than this has more bins than the kernel has waves.
    parts = range(1, min(8, math.floor(3.5 * step / wavelength)) + 1)
    exact = next((q for q in parts if on_lattice(elements - first, step / q, wavelength)), 0)
    period = 2 * reach if exact else 2 * (reach + _GUARD * wavelength)
    size = butterflies.quick_size(max(count, math.ceil(period / step - 1e-6)))
    return LateralAxis(first=first, step=step, count=count, size=size, reach=reach, exact=exact)


class _Along:
    """The Fourier sum over the elements' distinct coordinates on one axis.

    It is an FFT of `length` points, or a product with `matrix` if that is 0.
    """

    def __init__(self, axis: LateralAxis, elements: Floats, bins: Indices, length: int) -> None:
        origin = float(elements.min())
        wavenumbers = 2 * np.pi / axis.period * bins
        self.shift = np.exp(-1j * wavenumbers * (origin - axis.first))
        if length:
            self.cell = np.round((elements - origin) * length / axis.period).astype(np.int64)
            self.length, self.output = length, bins % length
        else:
            distinct, self.cell = np.unique(elements, return_inverse=True)
            self.matrix = np.exp(-1j * np.outer(distinct - origin, wavenumbers)).astype(
                np.complex64
            )
            self.length, self.output = len(bins), np.arange(len(bins))
        self.cells = int(self.cell.max()) + 1


def _fft_length(axis: LateralAxis, elements: Floats, wavelength: float) -> int:
    """Return the length of an FFT that has the elements among its points, or 0 if none has."""
    spacing = pitch(elements, wavelength)
    length = round(axis.period / spacing) if spacing else 0
    if length < 2 or math.prod(butterflies.radices(length)) != length:
        return 0
    return length if on_lattice(elements - elements.min(), axis.period / length, wavelength) else 0


class _Fft:
    """The Fourier sums of all axes as one FFT. `shift` multiplies its outputs at `sources`."""

    def __init__(self, axes: list[_Along], sources: Indices, shift: Phasors) -> None:
        slot = np.zeros_like(axes[0].cell)
        for along in reversed(axes):
            order = butterflies.input_order(along.length)
            slot = slot * along.length + order[along.cell % along.length]
        self._points = math.prod(along.length for along in axes)
        filled = np.isin(np.arange(self._points), slot).reshape(-1, axes[0].length)
        self._schedule = butterflies.schedule(filled, (len(filled), axes[0].length))
        self._slots, self._sources = ((at * WIDTH).astype(np.uint32) for at in (slot, sources))
        self._shift = as_pairs(shift)

    def __call__(self, pressures: Phasors) -> Phasors:
        out = np.empty((len(pressures), len(self._sources)), np.complex64)
        angular_spectra(
            as_pairs(pressures), self._slots, *self._schedule, self._sources, self._shift,
            scratch(self._points * WIDTH), as_pairs(out),
        )  # fmt: skip
        return out


class Lattice:
    """The wavenumber bins of one or two lateral axes, sorted by their distance from k = 0.

    Kernels are even, so up to four bins share one table entry, and a kernel with a narrow
    spectrum uses only the first entries.

    Attributes:
        entries: Each entry's |bin number| along each axis, shape (axes, entries).
        radius: Each entry's wavenumber in rad/m.
        bins_before: How many bins use the first n entries.
        offsets: Where each bin lies in a table and in the transform's buffer, shape (bins, 2).
    """

    def __init__(
        self, axes: tuple[LateralAxis, ...], elements: Floats, wavenumber: float, wavelength: float
    ) -> None:
        self.axes = axes
        self.exact = all(axis.exact for axis in axes)
        self.folded = any(axis.exact != 1 for axis in axes)
        lasts = [int(axis.last_bin(wavenumber)) for axis in axes]
        numbers = [np.arange(bool(a.exact) - j, j + 1) for a, j in zip(axes, lasts, strict=True)]
        entry_of = self._sort_entries(lasts, wavenumber)
        picks = np.indices([len(row) for row in numbers]).reshape(len(axes), -1)
        entry = entry_of[tuple(np.abs(row[pick]) for row, pick in zip(numbers, picks, strict=True))]
        order = np.argsort(entry, kind="stable")[np.count_nonzero(entry < 0) :]
        entry, picks = entry[order], picks[:, order]
        self.bins_before = np.searchsorted(entry, np.arange(len(self.radius) + 1))

        lengths = [_fft_length(axis, elements[:, i], wavelength) for i, axis in enumerate(axes)]
        self._along = [
            _Along(axis, elements[:, i], numbers[i], lengths[i] * all(lengths))
            for i, axis in enumerate(axes)
        ]
        slot, self._source, shift = 0, np.zeros_like(entry), np.ones(len(entry), complex)
        for i in reversed(range(len(axes))):
            size, along = axes[i].size, self._along[i]
            slot = slot * size + butterflies.input_order(size)[numbers[i][picks[i]] % size]
            self._source = self._source * along.length + along.output[picks[i]]
            shift *= along.shift[picks[i]]
        self._shift = shift.astype(np.complex64)
        self.offsets = (np.column_stack([entry, slot]) * WIDTH).astype(np.uint32)
        filled = np.zeros(math.prod(axis.size for axis in axes), bool)
        filled[slot] = True
        self.shape = (axes[1].count if len(axes) == 2 else 1, axes[0].count)
        self.schedule = butterflies.schedule(filled.reshape(-1, axes[0].size), self.shape)
        self._place, self._scattered = self._placement(len(elements))
        self._fft = _Fft(self._along, self._source, self._shift) if all(lengths) else None

    def transform(self, pressures: Phasors) -> Phasors:
        """Return Σ p exp(-i k (element - first)), from (cells, elements) to (cells, k bins)."""
        if self._fft is not None:
            return self._fft(pressures)
        if not len(pressures):
            return np.empty((0, len(self._source)), np.complex64)
        x, y = self._along[0], self._along[-1]
        if self._scattered:
            across, down = x.matrix[x.cell], y.matrix[y.cell].T
            values = np.stack([(down * cell) @ across for cell in pressures])
        else:
            values = pressures
            if self._place is not None:
                size = math.prod(along.cells for along in self._along)
                values = np.zeros((len(pressures), size), np.complex64)
                values[:, self._place] = pressures
            if len(self._along) == 2:
                values = y.matrix.T @ values.reshape(len(values), y.cells, x.cells)
            values = values @ x.matrix
        spectrum = values.reshape(len(values), -1).take(self._source, axis=1)
        spectrum *= self._shift
        return spectrum

    def _sort_entries(self, lasts: list[int], wavenumber: float) -> Indices:
        """Set `entries` and `radius`, and return the entry of each |bin number|, or -1."""
        box = [last + 1 for last in lasts]
        entries = np.indices(box).reshape(len(box), -1)
        periods = np.array([[axis.period] for axis in self.axes])
        radius = 2 * np.pi * np.linalg.norm(entries / periods, axis=0)
        order = np.argsort(radius, kind="stable")
        if not any(axis.exact for axis in self.axes):
            order = order[radius[order] <= wavenumber]
        self.entries, self.radius = entries[:, order], radius[order]
        entry_of = np.full(len(radius), -1)
        entry_of[order] = np.arange(len(order))
        return entry_of.reshape(box)

    def _placement(self, elements: int) -> tuple[Indices | None, bool]:
        """Return where elements sit among the distinct coordinates, and if that is mostly empty."""
        x, y = self._along[0], self._along[-1]
        place = x.cell if x is y else y.cell * x.cells + x.cell
        size = math.prod(along.cells for along in self._along)
        if size == elements and (place == np.arange(elements)).all():
            return None, False
        return place, size > 4 * elements
