"""Levels that are no reading of the medium: flags, summaries, a sensor in the air, and spikes.

Each test returns a mask of the levels to leave out. Levels are in the file's order, which for an
instrument is that of time.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from stratapam.model.types import Floats, Mask

WATER = (1380.0, 1700.0)
"""The speeds of open water in m/s, from fresh and freezing to the deepest sea."""
DENSE = 20
"""From this many levels on, neighbours are readings of much the same water or air."""

FILL_VALUES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -8888, -9999, -99999, -9.99e-29,
               999.9, 999.99, 9999, 9999.9, 9999.99, 99999)  # fmt: skip
# A cell in air reads under 0.01, in mS/cm or as salinity; a mountain lake reads several times this.
_DRY = 0.02
_ATMOSPHERE = (8.0, 11.0)  # dbar, or metres of water
# The least departure that is a spike, as a share of the speed. Fine structure stays below it.
_SPIKE_IN_WATER, _SPIKE_ELSEWHERE = 0.003, 0.02


def is_flag(name: str, column: Floats) -> Mask:
    """Find values that stand for no reading."""
    flags = np.isin(column, FILL_VALUES)
    if name == "sound_speed":
        flags |= column <= 0
    elif name in ("z", "pressure", "temperature") and not (flags | np.isnan(column)).all():
        # These may pass through a flag's value on their way, or end at it.
        others = column[~flags & ~np.isnan(column)]
        reach = np.ptp(others) / np.sqrt(len(others))
        near = (column >= others.min() - reach) & (column <= others.max() + reach)
        flags &= ~near | (column == -9.99e-29)
        flags &= column < 0 if name == "z" else True  # and a height may be any of them
    return flags | np.isnan(column)


def is_summary(z: Floats, lines: NDArray[np.int64]) -> Mask:
    """Find short paragraphs that span the cast again, as its minimum, maximum and mean do."""
    paragraphs = np.split(np.arange(len(z)), np.flatnonzero(np.diff(lines) > 1) + 1)
    found = np.zeros(len(z), dtype=bool)
    cast = z[max(paragraphs, key=len)]
    if len(cast) >= DENSE:
        for rows in paragraphs:
            shared = min(z[rows].max(), cast.max()) - max(z[rows].min(), cast.min())
            found[rows] = len(rows) <= 5 and shared > 0.5 * np.ptp(cast)
    return found


def is_dry(z: Floats, values: Mapping[str, Floats]) -> Mask:
    """Find levels at which a conductivity cell was in the air, draining, or not answering."""
    found = np.zeros(len(z), dtype=bool)
    for name in values.keys() & {"salinity", "conductivity"} if len(z) >= DENSE else ():
        salt = values[name]
        typical = np.median(salt[z >= (z.min() + z.max()) / 2])
        if not typical > 10 * _DRY:
            continue
        dry = salt < _DRY
        # River water over the sea's may read as 0 too, but it has depth, as the deck has not.
        above = dry & (z < z[~dry].min())
        if name == "salinity" and above.any() and np.ptp(z[above]) > 1:
            dry &= ~above
        found |= dry
        if (on_deck := dry & (z < z.min() + 0.5)).any():
            found |= (z < np.median(z[on_deck]) + 0.1) & (salt < typical / 2)
    return found


def is_water(z: Floats, speed: Floats) -> bool:
    """Whether the deeper half has water's speed. Under a metre deep, it may as well be tissue."""
    typical = np.median(speed[z >= (z.min() + z.max()) / 2])
    return bool(WATER[0] < typical < WATER[1] and np.ptp(z) >= 1)


def atmosphere(z: Floats, in_air: Mask) -> float:
    """Return what a pressure sensor that was never zeroed read in the air, or else 0."""
    known = ~np.isnan(z)
    if np.sum(in_air & known) < 5:
        return 0.0
    low, middle, high = np.percentile(z[in_air & known], [25, 50, 75])
    shallowest = np.percentile(z[known], 1) > middle - 0.5
    unzeroed = _ATMOSPHERE[0] < middle < _ATMOSPHERE[1] and high - low < 0.2 and shallowest
    return float(middle) if unzeroed else 0.0


def is_spike(z: Floats, speed: Floats) -> Mask:
    """Find levels that leave the running median by far more than it changes around them.

    The median follows any step or slope, so only what comes back within three levels is found,
    or within one in a sparse profile.
    """
    if len(z) < 5:
        return np.zeros(len(z), dtype=bool)
    dense = len(z) >= DENSE
    half = 3 if dense else 1
    least = _SPIKE_IN_WATER if dense and is_water(z, speed) else _SPIKE_ELSEWHERE
    departure, median = _departure(speed, half)
    found = departure > least * median
    # An end has neighbours on one side alone, and the surface or the bottom may truly differ.
    steps = abs(np.diff(z))
    for end in (slice(None, half), slice(-half, None)):
        near = dense and steps[end].max() <= 5 * np.percentile(steps, 75)
        found[end] &= near & (departure[end] > _SPIKE_ELSEWHERE * median[end])
    return found


def is_depth_spike(z: Floats) -> Mask:
    """Find the odd level that lies far along the cast from both of its neighbours."""
    found = np.zeros(len(z), dtype=bool)
    if len(z) >= DENSE:
        departure, median = _departure(z, 1)
        found[1:-1] = departure[1:-1] > 0.1 * np.ptp(median)
    # Many of them are rows out of order.
    return found if found.sum() <= max(1, 0.02 * len(z)) else np.zeros_like(found)


def _departure(values: Floats, half: int) -> tuple[Floats, Floats]:
    """Return each value's distance from the running median, or 0 if that varies half as much."""
    median = ndimage.median_filter(values, 2 * half + 1, mode="mirror")
    spread = ndimage.maximum_filter1d(median, 5) - ndimage.minimum_filter1d(median, 5)
    distance = abs(values - median)
    return np.where(distance > 2 * spread, distance, 0.0), median
