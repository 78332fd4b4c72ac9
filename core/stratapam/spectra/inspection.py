"""What a block's samples show whatever the band: their range, clipping and glitches."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.types import Indices, Mask, Singles
from stratapam.spectra import health, overload
from stratapam.spectra.analyser import Analyser
from stratapam.spectra.health import Samples

_NO_ROWS: Indices = np.empty(0, np.int64)
_KERNEL_TYPES = np.dtype(np.int16), np.dtype(np.float32)
# An offset of this many times a channel's swing rounds to about -90 dB of its noise.
_OFFSET = 64
# The transform of the longest block of larger samples could overflow single precision.
_LARGEST = 2.0**100


@dataclass(frozen=True, slots=True, eq=False)
class Inspection:
    """A block as the kernels take it, in units of `unit`. The rows `blank` hold no signal.

    Attributes:
        ptp, clipped, finite: Each element's peak-to-peak value and state. `finite` may be None
            if all are.
        found: What one band has found that it or the others would find again. Spectra that came
            with the inspection are under their `Analyser`.
    """

    samples: Samples
    unit: float
    blank: Indices
    ptp: Singles
    clipped: Mask
    finite: Mask | None
    found: dict[Hashable, Any]


class Inspector:
    """Inspects the rows `kept` of blocks of one shape.

    Attributes:
        key: Equal for inspectors that give the same `Inspection` of any block.
    """

    def __init__(
        self, array: Array, unmasked: Mask, samples: int, kept: slice, is_complex: bool
    ) -> None:
        self._array, self._samples, self._kept, self._complex = array, samples, kept, is_complex
        self._columns = array.columns
        self._used = self._columns[unmasked] * (2 if is_complex else 1)
        count = len(self._used)
        apart = self._used[[count // 6, count // 2, -1 - count // 6]].tolist() if count > 3 else []
        self._sentinels = [(i, *pair) for i in (0, 1) for pair in itertools.combinations(apart, 2)]
        wiring = array.channels is None, self._columns.tobytes(), self._used.tobytes()
        self.key: Hashable = (wiring, samples, kept.start, kept.stop, is_complex)

    def __call__(self, block: ArrayLike, analyser: Analyser | None = None) -> Inspection:
        """Inspect one block of shape (samples, channels), in one pass with `analyser` if it can."""
        given = self._checked(block)[self._kept]
        samples, unit = _native(given)
        analysed, both = samples, analyser.with_extremes(samples) if analyser else None
        ptp, clipped, peaks = health.examine(samples, given.dtype, both[1] if both else None)
        # No sample is larger, at any stage below.
        bound = 0.0 if samples.dtype == np.int16 else health.largest(samples)
        offset = bound and not bound / _OFFSET <= ptp[ptp.argmin()]
        if offset and (centred := _without_offset(given, samples, ptp)) is not None:
            (samples, unit), shifted = _native(centred[0]), centred[1]
            ptp, flat, peaks = health.examine(samples, samples.dtype)
            clipped, bound = np.where(shifted, flat, clipped), math.inf
        blank = _NO_ROWS
        if self._rail_together(samples, peaks) and len(
            blank := overload.bad_rows(samples, self._used)
        ):
            samples = _blanked(samples, blank)
            ptp, clipped, peaks = health.examine(samples, given.dtype)
        if np.count_nonzero(clipped):
            clipped[clipped] = ~overload.coarse(samples[:, clipped], given.dtype)
        if float(ptp[ptp.argmax()]) > overload.WRAPPED_SWING * overload.full_range(given.dtype):
            clipped |= overload.wrapped(samples, ptp, given.dtype)

        finite = None
        if given.dtype.kind in "fc" and not bound <= _LARGEST:
            # NaN and infinity in any sample reach the mean.
            with np.errstate(invalid="ignore", over="ignore"):
                means = np.full(len(samples), 0.5 / len(samples), np.float32) @ samples
            finite = np.isfinite(means) & np.isfinite(ptp)
            if np.abs(peaks).max(initial=0, where=finite) > _LARGEST:
                factor = np.float32(2.0**-28)
                samples, ptp, unit = samples * factor, ptp * factor, unit / float(factor)
                samples.flags.writeable = False
        if self._complex:
            ptp, clipped = np.maximum(ptp[::2], ptp[1::2]), clipped[::2] | clipped[1::2]
            # A steady tone at the carrier is constant, and yet alive.
            ptp = np.maximum(ptp, np.abs(samples[0].view(np.complex64)))
            if finite is not None:
                finite = finite[::2] & finite[1::2] & np.isfinite(ptp)
        if (columns := self._array.channels) is not None:
            ptp, clipped = ptp[columns], clipped[columns]
            finite = None if finite is None else finite[columns]
        found: dict[Hashable, Any] = {analyser: both[0]} if both and samples is analysed else {}
        return Inspection(samples, unit, blank, ptp, clipped, finite, found)

    def _rail_together(self, samples: Samples, peaks: Samples) -> bool:
        """Say whether two of three channels far apart have the same extreme in the same row."""
        for side, one, other in self._sentinels:
            peak = peaks.item(side, one)
            same = peak == peaks.item(side, other) != 0
            if same and ((samples[:, one] == peak) & (samples[:, other] == peak)).any():
                return True
        return False

    def _checked(self, block: ArrayLike) -> np.ndarray:
        given = np.asarray(block)
        if given.dtype.kind not in "iufc":
            raise checks.refuse("block", f"type {given.dtype}", "integer, float or complex samples")
        if (
            given.ndim != 2
            or len(given) != self._samples
            or not self._array.accepts(given.shape[1])
        ):
            wanted = (self._samples, int(self._array.columns.max()) + 1)
            raise InputError(f"block: got shape {given.shape}; give (samples, channels) = {wanted}")
        if (given.dtype.kind == "c") != self._complex:
            raise InputError(
                f"block: got {given.dtype} samples; give complex (IQ) samples together with their "
                "carrier frequency, or real samples without one"
            )
        return given


def _without_offset(
    given: np.ndarray, samples: Samples, ptp: Singles
) -> tuple[np.ndarray, Mask] | None:
    """Return the block less offsets too large for single precision, and the columns with one."""
    if given.dtype.kind == "c":
        return None
    shifted = np.abs(samples[0]) / _OFFSET > ptp
    if given.dtype == np.float32:
        shifted &= ptp > 0
    if not shifted.any():
        return None
    exact = given if given.dtype.kind == "f" else given.astype(np.float64)
    with np.errstate(invalid="ignore"):
        middle = exact.max(axis=0) / 2 + exact.min(axis=0) / 2
    return exact - np.where(shifted, middle, 0), shifted


def _blanked(samples: Samples, rows: Indices) -> Samples:
    """Return a copy in which these rows hold each column's mean over the others."""
    out = samples.copy()
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.delete(samples, rows, axis=0).mean(axis=0, dtype=np.float64)
        out[rows] = np.rint(mean) if out.dtype == np.int16 else mean
    out.flags.writeable = False
    return out


def _native(block: np.ndarray) -> tuple[Samples, float]:
    """Return the block as one of the two types that the kernels are compiled for, and its unit."""
    unit = 1.0
    if block.dtype.kind in "fc" and block.real.itemsize > 4:
        probe = np.abs(block[:: max(1, len(block) // 16)])
        probe = probe[np.isfinite(probe) & (probe > 0)]
        typical = float(np.median(probe)) if probe.size else 1.0
        # Inside this range, float32 has 18 decades to spare for peaks and sums.
        if not 1e-20 < typical < 1e20:
            unit = 2.0 ** math.frexp(typical)[1]
            with np.errstate(invalid="ignore"):
                block = block / unit
    if block.dtype in _KERNEL_TYPES and block.flags.c_contiguous and block.flags.aligned:
        native = block.view()
    else:
        short = block.dtype.kind in "iu" and np.can_cast(block.dtype, np.int16)
        kind = np.int16 if short else np.complex64 if block.dtype.kind == "c" else np.float32
        with np.errstate(over="ignore"):
            native = np.require(block, kind, ["C", "A"]).view(np.int16 if short else np.float32)
    # Kernels are compiled for read-only input, which is what a frame off the wire is.
    native.flags.writeable = False
    return native, unit
