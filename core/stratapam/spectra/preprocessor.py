"""From a user's block to corrected spectra of the elements that can be trusted."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratapam.errors import InputError
from stratapam.kernels import workers
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.results import ChannelHealth
from stratapam.model.types import Floats, Mask, Phasors, Singles
from stratapam.spectra import health, overload
from stratapam.spectra.analyser import Analyser, Samples
from stratapam.spectra.cleaner import Cleaner, Glance, Indices
from stratapam.spectra.drive import Drive
from stratapam.spectra.leakage import Passband

BLANKED = (
    "a few rows of samples are at full scale on all channels, and were blanked; if they begin "
    "each window, set start (window.start) to skip them"
)

_HEALTHY = ChannelHealth()
_NO_ROWS: Indices = np.empty(0, np.int64)
# An offset of this many times a channel's swing rounds to about -90 dB of its noise.
_OFFSET = 64


@dataclass(frozen=True, slots=True, eq=False)
class Spectra:
    """Spectra of shape (snapshots, bins, elements), zero where not `live`, in units of `unit`.

    The unit puts the largest value near 1, so that single precision serves at any scale. A gate
    may change the number of snapshots.

    Attributes:
        window: The weights in time of a snapshot, gate and taper included, shape (segment,). Their
            scale means nothing. If a gate parts segments, they are those of its longest stretch.
        correlation: As `Analyser.correlation`, for this window.
        warnings: What makes this block's results less trustworthy.
    """

    spectra: Phasors
    unit: float
    live: Mask
    channels: ChannelHealth
    window: Floats
    correlation: tuple[float, float]
    warnings: tuple[str, ...]


class Preprocessor:
    """Turns blocks of one shape into `Spectra`, in element order and corrected for gain and delay.

    Masked and faulty channels are zeroed. The arguments are `Mapper`'s, and `drive` its band's.
    """

    def __init__(
        self,
        array: Array,
        analyser: Analyser,
        frequencies: Floats,
        *,
        sample_rate: float,
        samples: int,
        carrier: float | None,
        drive: float | None = None,
        start: float | None = None,
        stop: float | None = None,
    ) -> None:
        self._array, self._analyser = array, analyser
        self._samples, self._complex = samples, carrier is not None
        self._kept = _kept_samples(start, stop, sample_rate, samples)
        columns = self._columns = array.columns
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
        self._used = columns[self.unmasked] * (2 if self._complex else 1)
        count = len(self._used)
        apart = self._used[[count // 6, count // 2, -1 - count // 6]].tolist() if count > 3 else []
        self._sentinels = list(itertools.combinations(apart, 2))
        cycles = (frequencies - (carrier or 0.0)) / sample_rate
        self._cleaned_last = False  # Only speed depends on it, so threads may race for it.
        self._cleaner = Cleaner(
            analyser,
            Passband.of(cycles, len(analyser.window), analyser.snapshots, max(1, count)),
            None if drive is None else Drive(drive, sample_rate, carrier or 0.0),
            samples=samples,
            first=self._kept.start,
            last=self._kept.stop,
            automatic=start is None or stop is None,
        )

    def __call__(self, block: ArrayLike) -> Spectra:
        """Analyse one block of shape (samples, channels)."""
        given = self._checked(block)[self._kept]
        samples, unit = _native(given)
        # A driven stream stays driven, and then the plain transform would be wasted.
        plain = not self._cleaned_last and len(samples) == self._samples
        peaks = np.empty((2, samples.shape[1]), samples.dtype)
        spectra, ptp, clipped, glance = self._analyse(samples, given.dtype, peaks, plain)
        if (centred := _without_offset(given, samples, ptp)) is not None:
            (samples, unit), shifted = _native(centred[0]), centred[1]
            spectra, ptp, flat, glance = self._analyse(samples, samples.dtype, peaks, plain)
            clipped = np.where(shifted, flat, clipped)
        blank = _NO_ROWS
        if self._rail_together(samples, peaks) and len(
            blank := overload.bad_rows(samples, self._used)
        ):
            samples = _blanked(samples, blank)
            spectra, ptp, clipped, glance = self._analyse(samples, given.dtype, peaks, plain)
        if clipped.any():
            clipped[clipped] = ~overload.coarse(samples[:, clipped], given.dtype)
        if ptp.max() > overload.WRAPPED_SWING * overload.full_range(given.dtype):
            clipped |= overload.wrapped(samples, ptp, given.dtype)

        if self._complex:
            ptp, clipped = np.maximum(ptp[::2], ptp[1::2]), clipped[::2] | clipped[1::2]
            # A steady tone at the carrier is constant, and yet alive.
            ptp = np.maximum(ptp, np.abs(samples[0].view(np.complex64)))
        if (columns := self._array.channels) is not None:
            ptp, clipped = ptp[columns], clipped[columns]
        finite = None
        if given.dtype.kind in "fc":
            # NaN and infinity in any sample reach every bin.
            finite = np.asarray(np.isfinite(spectra[:, 0]).all(axis=0))[self._columns]
            finite &= np.isfinite(ptp)
        live, channels = self._channel_health(ptp, clipped, finite)
        some_dropped = channels is not _HEALTHY or self._some_masked
        used = live if some_dropped else slice(None)
        if glance is None or some_dropped:
            glance = self._cleaner.glance(samples, self._columns[used], ptp[used])
        with np.errstate(invalid="ignore", over="ignore"):
            cleaned = self._cleaner(samples, self._columns[used], glance, blank)
        self._cleaned_last = cleaned.spectra is not None
        if cleaned.spectra is not None:
            spectra = cleaned.spectra
        elif not plain:
            spectra = self._analyser(samples)
        if columns is not None:
            spectra = spectra.take(columns, axis=2)
        if some_dropped:
            spectra[..., ~live] = 0
        if self._correction is not None:
            spectra *= self._correction
        parts = spectra.view(np.float32)
        exponent = math.frexp(float(np.abs(parts).max()))[1]
        exponent = max(-120, min(exponent, 120))  # so that the factor is a normal float32
        parts *= np.float32(2.0**-exponent)
        return Spectra(
            spectra, unit * 2.0**exponent, live, channels, cleaned.window, cleaned.correlation,
            (BLANKED, *cleaned.warnings) if len(blank) else cleaned.warnings,
        )  # fmt: skip

    def _analyse(
        self, samples: Samples, given: np.dtype[np.generic], peaks: Samples, plain: bool
    ) -> tuple[Phasors, Singles, Mask, Glance | None]:
        """Return the plain transform, and each column's peak-to-peak value and clipping.

        Unless `plain`, a sum stands in for the transform, to show what is not finite. The health
        check takes less time than the transform, so its thread also glances at a block of plain
        columns, as if all were live.
        """
        results: list[np.ndarray] = [np.empty(0)] * 3
        glance: Glance | None = None

        def work(task: int, _: int) -> None:
            nonlocal glance
            if task:
                results[1:] = health.examine(samples, given, peaks)
                if self._array.channels is None and not (self._complex or self._some_masked):
                    glance = self._cleaner.glance(samples, self._columns, results[1])
            elif plain:
                results[0] = self._analyser(samples)
            elif given.kind in "fc":
                with np.errstate(invalid="ignore", over="ignore"):
                    sums = samples.sum(axis=0, dtype=np.float32)
                results[0] = (sums.view(np.complex64) if self._complex else sums)[None, None]

        # Waking a thread for a small block costs more than it saves.
        workers.ParallelFor(work, 2, 2, alone=samples.size < 2**19).finish()
        return results[0], results[1], results[2], glance

    def _rail_together(self, samples: Samples, peaks: Samples) -> bool:
        """Say whether two of three channels far apart have the same extreme in the same row."""
        for side in peaks:
            for one, other in self._sentinels:
                if side[one] == side[other] != 0:
                    first, second = samples[:, one] == side[one], samples[:, other] == side[one]
                    if (first & second).any():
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

    def _channel_health(
        self, ptp: np.ndarray, clipped: Mask, finite: Mask | None
    ) -> tuple[Mask, ChannelHealth]:
        """Return the elements to use, and the faults of the others by channel number."""
        sound = not clipped.any() and (finite is None or finite.all())
        if sound and self._gain is None and health.alike(ptp):
            return self.unmasked.copy(), _HEALTHY
        usable, broken = self.unmasked, np.zeros(len(clipped), bool)
        if finite is not None:
            broken = usable & ~finite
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


def _kept_samples(start: float | None, stop: float | None, rate: float, samples: int) -> slice:
    """Return the part of a block from `start` to `stop` seconds, or to its end if sooner."""
    begin = 0.0 if start is None else checks.number("start", start, "s")
    end = (
        samples / rate if stop is None else min(checks.positive("stop", stop, "s"), samples / rate)
    )
    if not 0 <= begin < end or round(end * rate) - round(begin * rate) < 4:
        raise InputError(
            f"start, stop: got {start}, {stop}; give seconds from the window's beginning that keep "
            f"at least 4 of its samples; it lasts {samples / rate:g} s"
        )
    return slice(round(begin * rate), round(end * rate))


def _without_offset(
    given: np.ndarray, samples: Samples, ptp: Singles
) -> tuple[np.ndarray, Mask] | None:
    """Return the block less offsets too large for single precision, and the columns with one."""
    if samples.dtype == np.int16 or given.dtype.kind == "c":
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
            block = block / unit
    short = block.dtype.kind in "iu" and np.can_cast(block.dtype, np.int16)
    kind = np.int16 if short else np.complex64 if block.dtype.kind == "c" else np.float32
    with np.errstate(over="ignore"):
        native = np.require(block, kind, ["C", "A"]).view(np.int16 if short else np.float32)
    # Kernels are compiled for read-only input, which is what a frame off the wire is.
    native.flags.writeable = False
    return native, unit
