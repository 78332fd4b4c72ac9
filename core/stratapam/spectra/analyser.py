"""From a block of samples to the complex pressure of each channel in each bin."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from stratapam.errors import LimitError
from stratapam.kernels import workers
from stratapam.kernels.compiled import compiled
from stratapam.kernels.lanes import WIDTH, aligned, load, plus, prefetch, scale, store
from stratapam.model import checks
from stratapam.model.types import Floats, Phasors, Singles

Samples = NDArray[Any]
"""Contiguous int16 or float32, shape (samples, columns)."""

TAPERS = ("none", "tukey", "hann", "blackman-harris")
_SCIPY_NAMES = {"tukey": ("tukey", 0.25), "blackman-harris": "blackmanharris"}
# Up to this many bins, summing each one directly beats an FFT.
_FEW_BINS = 24
_LARGEST_BASIS = 2**21  # bins × samples, 16 MiB; past it the FFT serves
# The direct sum takes this many bins and channels at a time: its sums stay in registers.
_GROUP, _STRIP = 3, WIDTH
# More rows than this, a power of two apart in memory, would push each other out of the cache.
_ROWS = 16


def time_window(taper: str, size: int) -> Floats:
    """Return the periodic form of one of `TAPERS`."""
    if checks.choice("taper", taper, TAPERS) == "none":
        return np.ones(size)
    from scipy.signal import get_window  # It would nearly double the time to import stratapam.

    return np.array(get_window(_SCIPY_NAMES.get(taper, taper), size))


def snapshot_starts(samples: int, segment: int) -> list[int]:
    """Return where the fewest snapshots begin that cover a block and overlap by half or more."""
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
            basis = np.zeros((-(-len(cycles) // _GROUP) * _GROUP, segment), np.complex128)
            waves = np.exp(np.outer(cycles, phase))
            self._waves = (gain * np.concatenate([waves.real, waves.imag])).astype(np.float32)
            basis[: len(cycles)] = window * waves
            if not self.is_complex:
                # A converter's offset would leak in as a wave from straight ahead.
                basis -= basis.mean(axis=1, keepdims=True)
            grouped = basis.astype(np.complex64).reshape(-1, _GROUP, segment).swapaxes(1, 2)
            self._basis = np.ascontiguousarray(grouped).view(np.float32)

    def __call__(self, samples: Samples) -> Phasors:
        """Return shape (snapshots, bins, channels). Complex channels come as pairs of columns."""
        direct = self._basis is not None and samples.shape[1] >= _STRIP
        transform = self._by_direct_sum if direct else self._by_fft
        if self.snapshots == 1:
            return transform(samples)[None]
        return np.stack([transform(samples[i : i + self._size]) for i in self._starts])

    def weighted(self, values: Samples) -> Phasors:
        """Return shape (bins, channels) for one snapshot, float32 or complex64, as it is.

        It has been weighted already, and weights of 1 stand for no taper.
        """
        if self._waves is not None:
            sums = (self._waves @ values.view(np.float32)).view(values.dtype)
            return np.asarray(sums[: len(self._bins)] + np.complex64(1j) * sums[len(self._bins) :])
        return self._fft(values if self._shift is None else values * self._shift) * self._gain

    def _fft(self, values: Samples) -> Phasors:
        transform = scipy.fft.fft if np.iscomplexobj(values) else scipy.fft.rfft
        threads = workers.threads() if values.size > 2**17 else 1
        return np.asarray(transform(values, axis=0, workers=threads)[self._bins])

    def _by_direct_sum(self, samples: Samples) -> Phasors:
        assert self._basis is not None
        out = _sum_directly(samples, self._basis)[: len(self._bins)]
        return out[:, ::2] + np.complex64(1j) * out[:, 1::2] if self.is_complex else out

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
                out *= self._weights[0]
        return out


def zero_blocks() -> list[Samples]:
    """Return a block of each type that kernels are compiled for."""
    blocks: list[Samples] = [np.zeros((1, _STRIP), np.int16), np.zeros((1, _STRIP), np.float32)]
    for block in blocks:
        block.flags.writeable = False
    return blocks


def compile_ahead() -> None:
    """Compile now, and not on the first window."""
    for block in zero_blocks():
        _sum_directly(block, np.zeros((1, 1, 2 * _GROUP), np.float32))


def _sum_directly(samples: Samples, basis: Singles) -> Phasors:
    """Return the DFT at a few bins, from a basis of shape (groups, samples, `_GROUP` × 2)."""
    out = np.empty((len(basis) * _GROUP, samples.shape[1]), np.complex64)
    sums = aligned(len(out) * -(-samples.shape[1] // _STRIP) * 2 * WIDTH)
    _sum_bins(samples.reshape(-1), basis, sums, out)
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


@compiled
def _sum_bins(samples: Samples, basis: Singles, sums: Singles, out: Phasors) -> None:
    """Write out = basis @ samples, 16 channels and three bins at a time, in registers."""
    groups, length, _ = basis.shape
    channels = out.shape[1]
    strips = (channels + _STRIP - 1) // _STRIP
    for top in range(0, length, _ROWS):
        for group in range(groups):
            terms = basis[group, top : top + _ROWS]
            for strip in range(strips):
                # The last strip overlaps the one before, so that it stays inside the row.
                source = top * channels + min(strip * _STRIP, channels - _STRIP)
                at = (group * strips + strip) * 2 * _GROUP * WIDTH
                a, b, c = load(sums, at), load(sums, at + WIDTH), load(sums, at + 2 * WIDTH)
                d, e = load(sums, at + 3 * WIDTH), load(sums, at + 4 * WIDTH)
                f = load(sums, at + 5 * WIDTH)
                ahead = (top + _ROWS) * channels + strip * _ROWS * _STRIP
                for t in range(len(terms)):
                    # The processor does not foresee this order, and a fresh block is in no cache.
                    prefetch(samples, ahead + t * _STRIP)
                    x, w = load(samples, source + t * channels), terms[t]
                    a, b = plus(a, scale(x, w[0], w[0])), plus(b, scale(x, w[1], w[1]))
                    c, d = plus(c, scale(x, w[2], w[2])), plus(d, scale(x, w[3], w[3]))
                    e, f = plus(e, scale(x, w[4], w[4])), plus(f, scale(x, w[5], w[5]))
                store(sums, at, a)
                store(sums, at + WIDTH, b)
                store(sums, at + 2 * WIDTH, c)
                store(sums, at + 3 * WIDTH, d)
                store(sums, at + 4 * WIDTH, e)
                store(sums, at + 5 * WIDTH, f)
    for row in range(len(out)):
        for strip in range(strips):
            at = ((row // _GROUP * strips + strip) * _GROUP + row % _GROUP) * 2 * WIDTH
            first = min(strip * _STRIP, channels - _STRIP)
            for lane in range(_STRIP):
                out[row, first + lane] = complex(sums[at + lane], sums[at + WIDTH + lane])
