"""The window in time, as each element lays it over a source's sound; see `leakage`."""

from dataclasses import dataclass

import numpy as np

from stratapam.estimation.cached import cached
from stratapam.kernels.compiled import compiled, helper
from stratapam.model.types import Floats


@dataclass(frozen=True, eq=False)
class TimeWindow:
    """The weights w that a snapshot's samples were given, and its length in seconds.

    Results are for w scaled to a peak of 1.
    """

    weights: Floats
    duration: float

    @cached
    def energy(self) -> float:
        """∫ w² dt."""
        mean_square = self.weights @ self.weights / len(self.weights)
        return float(mean_square / self.weights.max() ** 2 * self.duration)

    @cached
    def rectangular(self) -> bool:
        """Whether all weights are equal."""
        return bool(self.weights.min() == self.weights.max())

    def mean(self, times: Floats, lags: Floats, step: float) -> Floats:
        """Return the mean of w over `step` seconds around each t + τ, shape (times, lags)."""
        rate, out = len(self.weights) / self.duration, np.empty((len(times), len(lags)))
        window_means(self.integral, times * rate, lags * rate, step * rate, out)
        return out

    @cached
    def integral(self) -> Floats:
        """∫ w from the start to each edge between samples, in samples."""
        return np.append(0.0, np.cumsum(self.weights) / self.weights.max())


@helper
def _between(integral: Floats, place: float) -> float:
    place = min(max(place, 0.0), len(integral) - 1.0)
    i = min(np.uint64(place), np.uint64(len(integral) - 2))
    return float(integral[i] + (place - i) * (integral[i + np.uint64(1)] - integral[i]))


@compiled
def window_means(integral: Floats, times: Floats, lags: Floats, step: float, out: Floats) -> None:
    """Do `TimeWindow.mean` in units of samples, from w's integral at the edges between them."""
    for t in range(len(times)):
        for n in range(len(lags)):
            first = times[t] + lags[n] + (1 - step) / 2
            out[t, n] = (_between(integral, first + step) - _between(integral, first)) / step
