"""From a user's block to corrected spectra of the elements that can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratapam.errors import InputError
from stratapam.kernels import workers
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.results import ChannelHealth
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.spectra import health
from stratapam.spectra.analyser import Analyser, Samples

_HEALTHY = ChannelHealth()


@dataclass(frozen=True, slots=True, eq=False)
class Spectra:
    """Spectra of shape (snapshots, bins, elements), zero where not `live`, in units of `unit`.

    The unit puts the largest value near 1, so that single precision serves at any scale.
    """

    spectra: Phasors
    unit: float
    live: Mask
    channels: ChannelHealth


class Preprocessor:
    """Turns blocks of one shape into `Spectra`, in element order and corrected for gain and delay.

    Masked and faulty channels are zeroed.
    """

    def __init__(
        self, array: Array, analyser: Analyser, frequencies: Floats, samples: int, is_complex: bool
    ) -> None:
        self._array, self._analyser = array, analyser
        self._samples, self._complex = samples, is_complex
        columns = array.columns
        self.unmasked = ~np.isin(columns, array.masked)
        self._neighbours = health.neighbours(array.positions.reshape(array.elements, -1))
        self._gain = self._correction = None
        if array.gain is not None or array.delay is not None or array.sensitivity:
            gain = np.ones(len(columns)) if array.gain is None else array.gain[columns]
            delay = np.zeros(len(columns)) if array.delay is None else array.delay[columns]
            self.unmasked &= gain != 0
            if array.sensitivity is not None:
                gain = gain * array.sensitivity.correction(frequencies, columns)
            self._gain = np.abs(np.atleast_2d(gain)).mean(axis=0).astype(np.float32)
            correction = gain * np.exp(2j * np.pi * np.outer(frequencies, delay))
            self._correction = correction.astype(np.complex64)
        self._some_masked = not self.unmasked.all()

    def __call__(self, block: ArrayLike) -> Spectra:
        """Analyse one block of shape (samples, channels)."""
        given = self._checked(block)
        samples, unit = _native(given)
        results: list[np.ndarray] = [np.empty(0)] * 3

        def work(task: int, _: int) -> None:
            if task:
                results[1:] = health.examine(samples, given.dtype)
            else:
                results[0] = self._analyser(samples)

        # Waking a thread for a small block costs more than it saves.
        workers.ParallelFor(work, 2, 2, alone=samples.size < 2**19).finish()
        spectra, ptp, clipped = results
        if self._complex:
            ptp, clipped = np.maximum(ptp[::2], ptp[1::2]), clipped[::2] | clipped[1::2]
            # A steady tone at the carrier is constant, and yet alive.
            ptp = np.maximum(ptp, np.abs(samples[0].view(np.complex64)))
        if (columns := self._array.channels) is not None:
            spectra, ptp, clipped = (
                spectra.take(columns, axis=2),
                ptp[columns],
                clipped[columns],
            )
        live, channels = self._channel_health(spectra, ptp, clipped, given.dtype.kind in "fc")
        if channels is not _HEALTHY or self._some_masked:
            spectra[..., ~live] = 0
        if self._correction is not None:
            spectra *= self._correction
        parts = spectra.view(np.float32)
        exponent = math.frexp(float(np.abs(parts).max()))[1]
        exponent = max(-120, min(exponent, 120))  # so that the factor is a normal float32
        parts *= np.float32(2.0**-exponent)
        return Spectra(spectra, unit * 2.0**exponent, live, channels)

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

    def _channel_health(
        self, spectra: Phasors, ptp: np.ndarray, clipped: Mask, floating: bool
    ) -> tuple[Mask, ChannelHealth]:
        """Return the elements to use, and the faults of the others by channel number."""
        usable, broken = self.unmasked, np.zeros(len(clipped), bool)
        if floating:
            # NaN and infinity in any sample reach every bin.
            broken = usable & ~(np.isfinite(spectra[:, 0]).all(axis=0) & np.isfinite(ptp))
            usable = usable & ~broken
        clipped = clipped & usable
        usable = usable & ~clipped
        levelled = ptp if self._gain is None else np.where(usable, ptp, 0) * self._gain
        dead, noisy = health.outliers(levelled, usable, self._neighbours)
        live = usable & ~(dead | noisy)
        if np.count_nonzero(live) == np.count_nonzero(self.unmasked):
            return live, _HEALTHY
        faults = {"dead": dead, "clipped": clipped, "non_finite": broken, "noisy": noisy}
        columns = self._array.columns
        named = {name: tuple(sorted(columns[mask].tolist())) for name, mask in faults.items()}
        return live, ChannelHealth(**named)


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
            block = block / unit
    short = block.dtype.kind in "iu" and np.can_cast(block.dtype, np.int16)
    kind = np.int16 if short else np.complex64 if block.dtype.kind == "c" else np.float32
    with np.errstate(over="ignore"):
        native = np.require(block, kind, ["C", "A"]).view(np.int16 if short else np.float32)
    # Kernels are compiled for read-only input, which is what a frame off the wire is.
    native.flags.writeable = False
    return native, unit
