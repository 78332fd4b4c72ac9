"""From a block of samples to the complex pressure of each channel in each bin."""

import math

import numpy as np
import scipy.fft

from stratapam.errors import LimitError
from stratapam.model import checks
from stratapam.model.types import Floats, Phasors
from stratapam.spectra.column_fft import ColumnFft
from stratapam.spectra.health import Samples
from stratapam.spectra.sums import GROUP, STRIP, sum_bins

TAPERS = ("none", "tukey", "hann", "blackman-harris")
_SCIPY_NAMES = {"tukey": ("tukey", 0.25), "blackman-harris": "blackmanharris"}
# Up to this many bins, summing each one directly beats an FFT.
_FEW_BINS = 24
_LARGEST_BASIS = 2**21  # bins × samples, 16 MiB; past it the FFT serves


def time_window(taper: str, size: int) -> Floats:
    """Return the periodic form of one of `TAPERS`."""
    if checks.choice("taper", taper, TAPERS) == "none":
        return np.ones(size)
    from scipy.signal import get_window  # It would nearly double the time to import stratapam.

    return np.array(get_window(_SCIPY_NAMES.get(taper, taper), size))


def snapshot_starts(samples: int, segment: int) -> list[int]:
    """Return where the fewest snapshots begin that cover a block and overlap by half or more."""
    if samples == segment:
        return [0]
    count = math.ceil((samples - segment) / max(1, segment // 2)) + 1
    return [int(at) for at in np.linspace(0, samples - segment, count).round()]


def check_length(size: int, memory_limit: int) -> None:
    """Refuse a transform whose own weights would not fit in memory."""
    if 64 * size > memory_limit:
        raise LimitError(
            f"samples: got {size}, which needs more than the memory_limit of {memory_limit:,} "
            "bytes; give a shorter window or a segment, or raise the limit"
        )


class Analyser:
    """Gives spectra d, scaled so that Σ_bins |d|² is the mean square pressure in the band.

    A window is one snapshot, or half-overlapping ones of `segment` samples. Complex samples z
    stand for the pressure Re(z exp(2πi carrier t)).

    Attributes:
        window: The taper's weights, shape (segment,).
        correlation: The eigenvalues' greatest value and mean square, for white noise's correlation
            between the cells (snapshots and bins). Both are 1 where the cells are independent.
    """

    def __init__(
        self,
        frequencies: Floats,
        *,
        sample_rate: float,
        samples: int,
        segment: int,
        taper: str,
        carrier: float | None,
    ) -> None:
        window = time_window(taper, segment)
        self.taper, self.window, self.is_complex = taper, window.copy(), carrier is not None
        self.window.flags.writeable = False
        self._size, self._starts = segment, snapshot_starts(samples, segment)
        self.snapshots = len(self._starts)
        self.correlation = correlation(window, len(frequencies), self._starts)
        gain = math.sqrt(0.5 if self.is_complex else 2) / segment
        window *= gain * math.sqrt(segment / (window @ window))

        cycles = (frequencies - (carrier or 0.0)) * segment / sample_rate
        offset = float(cycles[0] - round(cycles[0]))
        self._bins = np.round(cycles - offset).astype(np.int64) % segment
        self._fft = ColumnFft(segment, self._bins)
        phase = -2j * np.pi * np.arange(segment) / segment
        on_bins = abs(offset) < 1e-7
        self._weights = (
            window.astype(np.float32)
            if on_bins
            else (window * np.exp(phase * offset)).astype(np.complex64)
        )[:, None]
        self._plain = on_bins and taper == "none"
        self._gain = np.float32(gain)
        self._shift = None if on_bins else np.exp(phase * offset).astype(np.complex64)[:, None]
        self._basis = self._waves = None
        if len(frequencies) <= _FEW_BINS and len(frequencies) * segment <= _LARGEST_BASIS:
            basis = np.zeros((-(-len(cycles) // GROUP) * GROUP, segment), np.complex128)
            waves = np.exp(np.outer(cycles, phase))
            self._waves = (gain * np.concatenate([waves.real, waves.imag])).astype(np.float32)
            basis[: len(cycles)] = window * waves
            if not self.is_complex:
                # A converter's offset would leak in as a wave from straight ahead.
                basis -= basis.mean(axis=1, keepdims=True)
            grouped = basis.astype(np.complex64).reshape(-1, GROUP, segment).swapaxes(1, 2)
            self._basis = np.ascontiguousarray(grouped).view(np.float32)

    def __call__(self, samples: Samples) -> Phasors:
        """Return shape (snapshots, bins, channels). Complex channels come as pairs of columns."""
        direct = self._basis is not None and samples.shape[1] >= STRIP
        transform = (lambda part: self._by_direct_sum(part)[0]) if direct else self._by_fft
        if self.snapshots == 1:
            return transform(samples)[None]
        return np.stack([transform(samples[i : i + self._size]) for i in self._starts])

    def with_extremes(self, samples: Samples) -> tuple[Phasors, Samples] | None:
        """Return the spectra and `health.extremes`, if both cost little more than the second.

        Otherwise the spectra should wait until it is known that the block needs no cleaning.
        """
        if self._basis is None or len(self._basis) > 1:
            return None
        if len(samples) != self._size or self.snapshots > 1 or samples.shape[1] < STRIP:
            return None
        spectra, extremes = self._by_direct_sum(samples)
        return spectra[None], extremes

    def weighted(self, values: Samples) -> Phasors:
        """Return shape (bins, channels) for one snapshot, float32 or complex64, as it is.

        It has been weighted already, and weights of 1 stand for no taper.
        """
        if self._waves is not None:
            sums = (self._waves @ values.view(np.float32)).view(values.dtype)
            return np.asarray(sums[: len(self._bins)] + np.complex64(1j) * sums[len(self._bins) :])
        return self._fft(values if self._shift is None else values * self._shift) * self._gain

    def _by_direct_sum(self, samples: Samples) -> tuple[Phasors, Samples]:
        assert self._basis is not None
        out, extremes = sum_bins(samples, self._basis)
        out = out[: len(self._bins)]
        if self.is_complex:
            with np.errstate(invalid="ignore", over="ignore"):
                out = out[:, ::2] + np.complex64(1j) * out[:, 1::2]
        return out, extremes

    def _by_fft(self, samples: Samples) -> Phasors:
        values = (
            samples.view(np.complex64)
            if self.is_complex
            else samples.astype(np.float32, copy=False)
        )
        with np.errstate(invalid="ignore", over="ignore"):
            if not self._plain:
                values = (
                    values if self.is_complex else values - values.mean(axis=0)
                ) * self._weights
            out = self._fft(values)
            if self._plain:
                out *= self._gain
        return out


def correlation(window: Floats, bins: int, starts: list[int]) -> tuple[float, float]:
    """Return `Analyser.correlation`, as the product of that across bins and across snapshots."""
    size = len(window)
    lags = np.arange(min(bins, 32))
    across = scipy.fft.fft(window**2)[lags[:, None] - lags] / (window @ window)
    spectrum = np.linalg.eigvalsh(across)
    hop = starts[1] if len(starts) > 1 else size
    shared = [window[lag:] @ window[:-lag] / (window @ window) for lag in range(hop, size, hop)]
    shared = shared[: len(starts) - 1]
    greatest = spectrum[-1] * (1 + 2 * sum(shared))
    return float(greatest), float(np.mean(spectrum**2) * (1 + 2 * sum(s * s for s in shared)))
