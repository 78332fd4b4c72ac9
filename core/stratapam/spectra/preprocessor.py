"""From a user's block to corrected spectra of the elements that can be trusted."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.results import ChannelHealth
from stratapam.model.types import Floats, Mask, Phasors
from stratapam.spectra import column_fft, envelope, glance, health, peaks, sums
from stratapam.spectra.analyser import Analyser
from stratapam.spectra.cleaner import Cleaner
from stratapam.spectra.drive import Drive
from stratapam.spectra.health import Samples
from stratapam.spectra.inspection import Inspection, Inspector
from stratapam.spectra.leakage import Passband

BLANKED = (
    "a few rows of samples are at full scale on all channels, and were blanked; if they begin "
    "each window, set start (window.start) to skip them"
)

_HEALTHY = ChannelHealth()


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
        kept = _kept_samples(start, stop, sample_rate, samples)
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
        self._inspector = Inspector(array, self.unmasked, samples, kept, carrier is not None)
        count = int(self.unmasked.sum())
        cycles = (frequencies - (carrier or 0.0)) / sample_rate
        self._cleaner = Cleaner(
            analyser,
            Passband.of(cycles, len(analyser.window), analyser.snapshots, max(1, count)),
            None if drive is None else Drive(drive, sample_rate, carrier or 0.0),
            samples=samples,
            first=kept.start,
            last=kept.stop,
            automatic=start is None or stop is None,
        )

    def __call__(
        self, block: ArrayLike, inspections: dict[Hashable, Inspection] | None = None
    ) -> Spectra:
        """Analyse one block of shape (samples, channels).

        Preprocessors that are given one block may share a dict of `inspections`, empty at first.
        """
        inspections, key = {} if inspections is None else inspections, self._inspector.key
        if key not in inspections:
            inspections[key] = self._inspector(block, self._analyser)
        seen, columns = inspections[key], self._array.channels
        live, channels = self._channel_health(seen.ptp, seen.clipped, seen.finite)
        some_dropped = channels is not _HEALTHY or self._some_masked
        used = live if some_dropped else slice(None)
        cleaned = self._cleaner(seen, self._columns[used], seen.ptp[used])
        spectra = seen.found.pop(self._analyser, None)
        if cleaned.spectra is not None:
            spectra = cleaned.spectra
        elif spectra is None:
            spectra = self._analyser(seen.samples)
        if columns is not None:
            spectra = spectra.take(columns, axis=2)
        if some_dropped:
            spectra[..., ~live] = 0
        if self._correction is not None:
            spectra *= self._correction
        parts = spectra.view(np.float32)
        exponent = math.frexp(health.largest(parts))[1]
        exponent = max(-120, min(exponent, 120))  # so that the factor is a normal float32
        parts *= np.float32(2.0**-exponent)
        return Spectra(
            spectra, seen.unit * 2.0**exponent, live, channels, cleaned.window, cleaned.correlation,
            (BLANKED, *cleaned.warnings) if len(seen.blank) else cleaned.warnings,
        )  # fmt: skip

    def _channel_health(
        self, ptp: np.ndarray, clipped: Mask, finite: Mask | None
    ) -> tuple[Mask, ChannelHealth]:
        """Return the elements to use, and the faults of the others by channel number."""
        sound = not np.count_nonzero(clipped) and (finite is None or finite.all())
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


def compile_ahead() -> None:
    """Compile now, and not on the first window."""
    blocks: list[Samples] = [np.zeros((1, sums.STRIP), kind) for kind in (np.int16, np.float32)]
    for block in blocks:
        block.flags.writeable = False
        sums.sum_bins(block, np.zeros((1, 1, 2 * sums.GROUP), np.float32))
    column_fft.compile_ahead()
    health.compile_ahead(blocks)
    glance.compile_ahead(blocks)
    envelope.compile_ahead(blocks)
    peaks.compile_ahead()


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
