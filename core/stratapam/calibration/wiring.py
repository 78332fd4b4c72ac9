"""Channels that are swapped or reversed, and delays that are wrong by whole cycles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stratapam.calibration.wavefronts import Neighbours, aligned
from stratapam.calibration.windows import Window
from stratapam.model.types import Floats, Indices, Mask
from stratapam.propagation.phasors import delays

# An element is tried in others' places if its misfit is this many times the typical one.
_SUSPECT, _MOST_SUSPECTS = 3.0, 64
# One channel in a hundred is expected to be reversed.
_REVERSAL_NATS = np.log(100)
# Half periods either side of an element's delay within which its envelope is looked for.
_REACH = 6


@dataclass(frozen=True, slots=True, eq=False)
class Wiring:
    """Element n's sound is in the spectra of element `order[n]`, times `sign[n]`."""

    order: Indices
    sign: Floats

    def mended(self, windows: Sequence[Window]) -> list[Window]:
        """Return the windows as a rightly wired array would have heard them."""
        if (self.sign > 0).all() and (np.diff(self.order) == 1).all():
            return list(windows)
        sign = self.sign.astype(np.float32)
        return [
            replace(w, spectra=w.spectra.take(self.order, axis=1) * sign, live=w.live[self.order])
            for w in windows
        ]


def steady(response: np.ndarray) -> Mask:
    """Say which elements keep one phase from window to window, as clutter and noise do not.

    The mean of m random phasors exceeds R with a chance of exp(-m R²) (Rayleigh's test). Too few
    windows for that must agree all but exactly.
    """
    count = np.count_nonzero(response, axis=0)
    mean = np.abs((response / (np.abs(response) + 1e-300)).sum(axis=0)) / np.maximum(count, 1)
    return np.asarray((count * mean**2 > np.log(1000)) | (mean > 0.99))


def swaps(
    windows: Sequence[Window], travel: Floats, amplitudes: Floats, *, delay: Floats,
    misfit: Floats, neighbours: Neighbours,
) -> tuple[Indices, Floats]:  # fmt: skip
    """Return the order that puts swapped pairs back, and the delays in seconds that go with it.

    A pair is swapped if each one's sound follows the other's `travel` times, from window to window,
    better than its own or any other's. The sum is taken with a free phase, so no delay is needed.
    """
    order, delay = np.arange(len(delay)), delay.copy()
    suspects = np.argsort(-misfit)[:_MOST_SUSPECTS]
    suspects = suspects[misfit[suspects] > _SUSPECT]
    if len(suspects) < 2:
        return order, delay
    usual = np.median(delay[neighbours.around[suspects]], axis=1)
    sums, omega = np.zeros((len(suspects),) * 2, complex), 0.0
    for window, times, amplitude in zip(windows, travel, amplitudes, strict=True):
        beam = aligned(window, times + delay, amplitude)[1]
        power = np.abs(beam) ** 2 + 1e-30
        advance = delays(window.frequencies, -(times[suspects] + usual))
        sums += (window.spectra[:, suspects].T * (beam.conj() / power.sum())) @ advance
        omega += 2 * np.pi * (window.frequencies @ power) / power.sum() / len(windows)
    typical = np.abs(amplitudes / np.vecdot(amplitudes, amplitudes)[:, None]).sum(axis=0)[suspects]
    best = np.abs(sums).argmax(axis=1)
    found = sums[np.arange(len(best)), best]
    # Two channels of noise may also choose each other, but then agree with nothing.
    clear = np.abs(found) > typical[best] / 3
    paired = (best[best] == np.arange(len(best))) & (best != np.arange(len(best)))
    paired &= clear & clear[best]
    order[suspects[best[paired]]] = suspects[paired]
    delay[suspects[best[paired]]] = usual[best[paired]] - np.angle(found[paired]) / omega
    return order, delay


def half_cycles(
    windows: Sequence[Window], times: Floats, amplitudes: Floats, *, delay: Floats, half: float,
    neighbours: Neighbours,
) -> Indices:  # fmt: skip
    """Return the half periods, of `half` seconds, to add to each delay; odd for a reversal.

    The phase cannot tell them. The envelope can, if the band is wide, and so can the neighbours'
    delays, if delays are smooth. Each counts by how well it agrees over the whole array.
    """
    lags = np.arange(-2 * _REACH, 2 * _REACH + 1) / 2
    sums, width = np.zeros((len(lags), len(delay)), complex), 0.0
    for window, own, amplitude in zip(windows, times, amplitudes, strict=True):
        advanced, beam = aligned(window, own, amplitude)
        power = np.abs(beam) ** 2 + 1e-30
        cycles = window.frequencies * half - 0.5
        sums += (delays(lags, -cycles) * (beam.conj() / power.sum())) @ advanced
        width += float(np.cov(cycles, aweights=power, ddof=0)) / len(windows)
    envelope, used, each = np.abs(sums), neighbours.order, np.arange(len(delay))
    # The envelope of harmonics repeats, so of peaks that are about as high the nearest is taken.
    inner = envelope[1:-1]
    peaks = (inner >= envelope[:-2]) & (inner >= envelope[2:]) & (inner > 0.9 * inner.max(axis=0))
    nearest = np.where(peaks, np.abs(lags[1:-1, None]), np.inf).argmin(axis=0)
    peak = np.where(peaks.any(axis=0), nearest, inner.argmax(axis=0)) + 1
    before, top, after = (envelope[peak + step, each] for step in (-1, 0, 1))
    group = lags[peak] + ((after - before) / (4 * (2 * top - before - after) + 1e-300)).clip(-1, 1)
    group -= np.median(group[used])
    departure = (delay - np.median(delay[neighbours.around], axis=1)) / half
    # No envelope is trusted to under a fiftieth of its length, and nothing to under 0.1.
    group_scale = max(_scatter(group[used]), 0.02 / (2 * np.pi * np.sqrt(width) + 1e-9), 0.1)
    scale = max(_scatter(departure[used]), 0.1)
    steps = np.arange(-_REACH, _REACH + 1)[:, None]
    off_envelope = (group - steps) / group_scale
    # Student's t with four degrees of freedom, since one cable may be unlike the rest.
    nats = off_envelope**2 / 2 + 2.5 * np.log1p(((departure + steps) / scale) ** 2 / 4)
    best = (nats + _REVERSAL_NATS * (steps % 2)).argmin(axis=0)
    heard = np.isin(each, used) & (top > np.median(top[used]) / 4)
    return np.asarray(steps[best, 0] * (heard & (np.abs(off_envelope[best, each]) < 4)))


def _scatter(values: Floats) -> float:
    """Return the standard deviation about 0 that the median size implies."""
    return float(1.4826 * np.median(np.abs(values)))
