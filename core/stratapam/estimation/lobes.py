"""Choosing among the lobes of a slowness map. Those of a few sensors are nearly equally high."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from stratapam.beamforming.slowness import SlownessSearch
from stratapam.estimation.arrival import Arrival
from stratapam.estimation.fit import Fit, Fitter
from stratapam.estimation.peaks import peaks
from stratapam.model.types import Phasors, Singles

# The prior, in nats, against the less likely side and against a trace speed that was not asked for.
_UNEXPECTED = 3.0
# It bounds the cost. With more lobes than this of one height, the error bars span the map anyway.
_MOST_LOBES = 12
# The search's points see at least this share of a peak; see `directions`.
_SAMPLED = 0.8
_STEPS = 4


def starts(search: SlownessSearch, surface: Singles, floor: float) -> Iterator[Arrival]:
    """Yield a plane wave at each peak of a scan that may be the highest."""
    least = floor + _SAMPLED * (float(surface.max()) - floor)
    for side, plane in zip(search.sides, surface, strict=True):
        if plane.max() >= least:
            for start in itertools.islice(peaks(plane, search.axes[:2], floor), _MOST_LOBES):
                column, row = (np.abs(search.axes[i] - start[i]).argmin() for i in range(2))
                if plane[row, column] < least:
                    break
                yield Arrival(side, start)


def prior(search: SlownessSearch, arrival: Arrival) -> float:
    """Return the nats that count against `arrival` before any data is seen."""
    low, high = search.wanted
    outside = not low <= math.hypot(*search.sides[0].slowness(arrival.position)[:2]) <= high
    return _UNEXPECTED * (outside + (arrival.propagation is not search.sides[0]))


def lobes(
    search: SlownessSearch, surface: Singles, floor: float, spectra: Phasors, fitter: Fitter
) -> list[Fit]:
    """Return one plane wave fitted to `spectra` in each high lobe, the likeliest first."""
    tried: list[Fit] = []
    for start in starts(search, surface, floor):
        same = (fit for fit in tried if fit.arrivals[0].propagation is start.propagation)
        if not any(fit.covers(start.parameters) for fit in same):
            tried.append(fitter([start], spectra, _STEPS))
    noise = min(fit.noise for fit in tried)
    return sorted(tried, key=lambda fit: left(fit) + noise * prior(search, fit.arrivals[0]))


def left(fit: Fit) -> float:
    """Return the energy that `fit` leaves, after the last small step that it took unchecked."""
    return fit.cost - min(fit.gain, fit.cost / 2) * fit.settled
