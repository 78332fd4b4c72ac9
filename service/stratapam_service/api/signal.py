"""One window as the sensors gave it: its spectrum, and each channel's level and waveform.

Nothing here runs unless a viewer asks, and none of it on the mapping thread.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

import stratapam as sp
from stratapam.model.sensitivity import pascals_per_count
from stratapam.monitoring.spectrum import CHANNELS_PER_WINDOW, MeanSpectrum
from stratapam_service.ingest.windower import Window

SPECTRUM_CHANNELS = 16
"""Channels averaged in one spectrum. Noise then varies by about 1 dB from bin to bin."""
_CHUNK_VALUES = 2**18  # converted at a time, so that a long window needs no second copy


def window_spectrum(
    window: Window,
    array: sp.Array,
    health: sp.ChannelHealth,
    reference_pressure: float,
    *,
    bins: int,
    high: float | None,
) -> dict[str, list[float]]:
    """Return the spectrum up to `high` Hz in at most `bins` bins, on the mean spectrum's scale.

    Merged bins take their highest level, so that a tone keeps its own.
    """
    mean = MeanSpectrum(array)
    for _ in range(SPECTRUM_CHANNELS // CHANNELS_PER_WINDOW):
        mean.add(
            window.block,
            health,
            scale=_nominal_scale(window, array),
            sample_rate=window.sample_rate,
            carrier=window.carrier,
        )
    frequency, level_db = mean.spectrum(reference_pressure)
    count = len(frequency) if high is None else int(np.searchsorted(frequency, high, "right"))
    if not count:
        return {"frequency": [], "level_db": []}
    merged = -(-count // bins)
    starts = np.arange(0, count, merged)
    spacing = frequency[1] - frequency[0]
    return {
        "frequency": (frequency[starts] + spacing * (merged - 1) / 2).tolist(),
        "level_db": np.maximum.reduceat(level_db[:count], starts).round(2).tolist(),
    }


def channel_levels(window: Window, array: sp.Array, reference_pressure: float) -> list[float]:
    """Return each data column's RMS pressure at all frequencies, in dB re `reference_pressure`.

    Real samples are taken about their mean. IQ samples are an envelope a, whose mean square
    pressure is |a|² / 2. A column that is silent or not finite has no finite level.
    """
    count = window.block.shape[1]
    at_once = max(1, _CHUNK_VALUES // window.samples)
    powers = []
    with np.errstate(all="ignore"):
        for first in range(0, count, at_once):
            pressure = _pressure(window, array, np.arange(first, min(first + at_once, count)))
            if pressure.dtype.kind == "c":
                powers.append(np.square(np.abs(pressure)).mean(axis=0) / 2)
            else:
                # From the first sample, so that a constant has exactly no variance.
                powers.append((pressure - pressure[0]).var(axis=0))
        levels = 10 * np.log10(np.concatenate(powers) / reference_pressure**2)
    return list(levels.round(2).tolist())


def waveforms(
    window: Window, array: sp.Array, columns: Sequence[int], *, points: int
) -> list[dict[str, Any]]:
    """Return the lowest and highest pressure, in Pa, in each of at most `points` equal intervals.

    So no spike or clipping is lost to the thinning. IQ samples give their envelope, ±|a|.
    """
    intervals = min(points, window.samples)
    starts = np.arange(intervals) * window.samples // intervals
    traces = []
    with np.errstate(all="ignore"):
        for column in columns:
            pressure = _pressure(window, array, np.array([column]))[:, 0]
            upper = np.abs(pressure) if pressure.dtype.kind == "c" else pressure
            lower = -upper if pressure.dtype.kind == "c" else pressure
            low, high = np.minimum.reduceat(lower, starts), np.maximum.reduceat(upper, starts)
            traces.append({"channel": column, "low": low.tolist(), "high": high.tolist()})
    return traces


def _nominal_scale(window: Window, array: sp.Array) -> float:
    return pascals_per_count(array.sensitivity, window.block.dtype, window.scale, window.bits)


def _pressure(window: Window, array: sp.Array, columns: NDArray[np.intp]) -> NDArray[Any]:
    """Return data columns in Pa, shape (samples, columns). Spare ones get the nominal scale."""
    factors = np.full(len(columns), _nominal_scale(window, array))
    pressure: NDArray[Any] = window.block[:, columns] * factors
    used, sensitivity = np.isin(columns, array.columns), array.sensitivity
    if array.gain is not None:
        pressure[:, used] *= array.gain[columns[used]]
    if sensitivity is None or not used.any():
        return pressure
    if sensitivity.frequency is None:
        pressure[:, used] *= sensitivity.correction(np.zeros(1), columns[used])
        return pressure
    offsets = scipy.fft.fftfreq(window.samples, 1 / window.sample_rate)
    correction = sensitivity.correction(np.abs((window.carrier or 0.0) + offsets), columns[used])
    filtered = scipy.fft.ifft(scipy.fft.fft(pressure[:, used], axis=0) * correction, axis=0)
    pressure[:, used] = filtered if pressure.dtype.kind == "c" else filtered.real
    return pressure
