"""The mean spectrum of a stream, at a small and bounded cost for each window."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import NDArray

from stratapam.model.array import Array
from stratapam.model.results import ChannelHealth
from stratapam.model.types import Floats

CHANNELS_PER_WINDOW = 4
MAX_SEGMENT = 8192
_FLOOR = 1e-30  # keeps the decibels of silence finite


class Spectrum(NamedTuple):
    """Rising frequencies in Hz, and levels in dB at which a tone reads its RMS at the sensors."""

    frequency: Floats
    level_db: Floats


class MeanSpectrum:
    """Hann-tapered power spectra, averaged over time and over a rotating subset of channels."""

    def __init__(self, array: Array | None) -> None:
        self._gain = None if array is None else array.gain
        self._columns = None if array is None else np.setdiff1d(array.columns, array.masked)
        self._sensitivity = None if array is None else array.sensitivity
        self._rotation = 0
        self.reset()

    def reset(self) -> None:
        """Forget all windows so far."""
        self._setting: tuple[int, float, float | None, bool] | None = None
        self._taper, self._frequencies = np.empty(0, np.float32), np.empty(0)
        self._sum, self._count = np.empty(0), 0

    def add(
        self,
        block: NDArray[Any],
        health: ChannelHealth,
        *,
        scale: float,
        sample_rate: float,
        carrier: float | None,
    ) -> None:
        """Add a (samples, channels) window. A new length, rate or carrier starts a new mean."""
        length, is_complex = min(len(block), MAX_SEGMENT), block.dtype.kind == "c"
        columns = self._next_columns(block.shape[1], health)
        if length < 4 or not columns:
            return
        if self._setting != (length, sample_rate, carrier, is_complex):
            self._begin((length, sample_rate, carrier, is_complex))
        used = len(block) // length * length
        rows = np.empty((len(columns), used), np.complex64 if is_complex else np.float32)
        # Values too large for single precision become infinite, and are left out below.
        with np.errstate(over="ignore", invalid="ignore"):
            for row, column in zip(rows, columns, strict=True):
                row[:] = block[:used, column]
            if self._gain is not None:
                rows *= self._gain[columns, np.newaxis]
            segments = rows.reshape(-1, length)
            if not is_complex:
                segments -= segments.mean(axis=1, keepdims=True)
            segments *= self._taper
            bins = scipy.fft.fft(segments) if is_complex else scipy.fft.rfft(segments)
            by_column = bins.reshape(len(columns), -1, bins.shape[1])
            powers = np.square(np.abs(by_column), dtype=np.float64).sum(axis=1)
            if self._sensitivity is not None:
                powers *= self._sensitivity.correction(self._frequencies, columns).T ** 2
            power = powers.sum(axis=0) * scale**2
        if np.isfinite(power).all():
            # A real tone shows half its amplitude in its bin; a complex one is its own envelope.
            self._sum += power * (0.5 if is_complex else 2.0)
            self._count += len(segments)

    def spectrum(self, reference_pressure: float) -> Spectrum:
        """Return the mean so far, which is empty before any window."""
        if self._setting is None or not self._count:
            return Spectrum(np.empty(0), np.empty(0))
        level = 10 * np.log10(np.maximum(self._sum / self._count / reference_pressure**2, _FLOOR))
        rising = np.argsort(self._frequencies)
        return Spectrum(self._frequencies[rising], level[rising])

    def _begin(self, setting: tuple[int, float, float | None, bool]) -> None:
        length, rate, carrier, is_complex = setting
        if is_complex:
            self._frequencies = (carrier or 0.0) + scipy.fft.fftfreq(length, 1 / rate)
        else:
            self._frequencies = scipy.fft.rfftfreq(length, 1 / rate)
        taper = scipy.signal.get_window("hann", length)
        self._setting, self._taper = setting, (taper / taper.sum()).astype(np.float32)
        self._sum, self._count = np.zeros(length if is_complex else length // 2 + 1), 0

    def _next_columns(self, column_count: int, health: ChannelHealth) -> list[int]:
        """Return a few good columns, spread across the array, shifted by one each window."""
        columns = np.arange(column_count) if self._columns is None else self._columns
        bad = health.dead + health.clipped + health.non_finite + health.noisy
        if bad:
            columns = columns[~np.isin(columns, bad)]
        self._rotation += 1
        count = min(len(columns), CHANNELS_PER_WINDOW)
        indices = (self._rotation + len(columns) * n // count for n in range(count))
        return [int(columns[index % len(columns)]) for index in indices]
