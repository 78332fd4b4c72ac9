"""Levels put in order of z, and checked for plausibility."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats.guards import Warn
from stratapam.model.types import Floats

Indices = NDArray[np.intp]

_PLAUSIBLE = {"water": (1400.0, 1750.0), "air": (200.0, 900.0), None: (200.0, 7000.0)}
_SPIKE = {"water": 0.01, "air": 0.05, None: 0.05}  # of the speed, against both neighbours
_COLDEST_SEA = -2.4  # °C; colder than this, open water is ice
_SALTIEST_SEA = 42.0  # the Red Sea stays below this
_HEAVE = 0.1  # of the cast's range: a ship's roll undoes less than this


def order_levels(z: Floats, order: str | None, warn: Warn) -> Indices:
    """Return the rows to keep, in order of rising z."""
    steps = np.diff(z)
    if order == "sort":
        return np.argsort(z, kind="stable")
    if (steps >= 0).all():
        return np.arange(len(z))
    if (steps <= 0).all():
        return np.arange(len(z))[::-1]
    return _down_or_upcast(z, order, warn)


def merge_repeats(z: Floats, speed: Floats, measured: bool, warn: Warn) -> tuple[Floats, Floats]:
    """Average the readings at a repeated z if `measured`; otherwise it is a step, and stays.

    `speed` has a column for the sound's, and one for each component of any flow.
    """
    levels, first, counts = np.unique(z, return_index=True, return_counts=True)
    if measured:
        return levels, np.add.reduceat(speed, first) / counts[:, None]
    distinct = np.r_[True, (np.diff(z) != 0) | np.diff(speed, axis=0).any(axis=1)]
    z, speed = z[distinct], speed[distinct]
    inner = np.zeros(len(z), dtype=bool)
    inner[1:-1] = z[:-2] == z[2:]
    if inner.any():
        warn(
            f"z = {z[inner][0]:g} m has more than two speeds; "
            "the first and last were kept, as a step between layers"
        )
    return z[~inner], speed[~inner]


def _down_or_upcast(z: Floats, order: str | None, warn: Warn) -> Indices:
    """Pick one leg of a cast that goes down and up, without its soak and its reversals."""
    rows = np.arange(len(z))
    legs = {"down": _leg(z, rows), "up": _leg(z, rows[::-1])}
    if order is not None:
        return legs[order]
    if _is_cast(z):
        # The sensor meets undisturbed water on the way down, so that leg is preferred.
        for name, leg in legs.items():
            gaps = np.diff(z[leg])
            if gaps.sum() >= 0.8 * np.ptp(z) and gaps.max() <= 0.9 * gaps.sum():
                warn(
                    f"z goes both ways: kept the {name}cast, {len(leg)} of {len(z)} levels; "
                    "the option order ('down', 'up' or 'sort') chooses"
                )
                return leg
    raise FormatError(
        f"z goes up and down between {z.min():g} and {z.max():g} m with no clear cast, so this is "
        "not a usable profile; if the rows are only out of order, set the option order to 'sort', "
        "or to 'down' or 'up' for one leg"
    )


def _leg(z: Floats, rows: Indices) -> Indices:
    """Return the rows from the shallowest before the deepest to the deepest, never going back."""
    rows = rows[: np.argmax(z[rows]) + 1]
    rows = rows[np.argmin(z[rows]) :]
    return rows[z[rows] >= np.maximum.accumulate(z[rows])]


def _is_cast(z: Floats) -> bool:
    """Whether z goes down and then up, apart from heave and from a soak before or after."""
    # Whatever the winch did, many small steps are a sensor's path and not rows out of order.
    if len(z) >= 50 and np.percentile(abs(np.diff(z)), 95) <= _HEAVE * np.ptp(z):
        return True
    deepest = int(np.argmax(z))
    for side in (z[: deepest + 1], z[deepest:][::-1]):
        top = int(np.argmin(side))
        soak, leg = side[: top + 1], side[top:]
        if np.ptp(soak) > 0.5 * np.ptp(z):
            return False
        if (np.maximum.accumulate(leg) - leg).max() > _HEAVE * np.ptp(z):
            return False
    return True


def warn_of_implausible(
    z: Floats, values: Mapping[str, Floats], medium: str | None, warn: Warn
) -> None:
    speed = values["sound_speed"]
    low, high = _PLAUSIBLE[medium]
    tests = {
        f"a speed outside {low:g} to {high:g} m/s": (speed < low) | (speed > high),
        "a speed far from both neighbours": _spikes(z, speed, _SPIKE[medium]),
    }
    if medium == "water" and "temperature" in values:
        tests["a temperature below freezing"] = values["temperature"] < _COLDEST_SEA
    if "salinity" in values:
        tests[f"a salinity above {_SALTIEST_SEA:g}"] = values["salinity"] > _SALTIEST_SEA
    for reason, where in tests.items():
        if where.any():
            warn(
                f"{where.sum()} of {len(z)} levels, from z = {z[where].min():g} to "
                f"{z[where].max():g} m, are implausible: {reason}; they were kept"
            )


def _spikes(z: Floats, speed: Floats, fraction: float) -> NDArray[np.bool_]:
    spikes = np.zeros(len(z), dtype=bool)
    if len(z) >= 5:  # a sketch of a few levels has no neighbours to speak of
        before, after = speed[1:-1] - speed[:-2], speed[1:-1] - speed[2:]
        jump = np.minimum(abs(before), abs(after))
        at_step = (z[1:-1] == z[:-2]) | (z[1:-1] == z[2:])
        spikes[1:-1] = (before * after > 0) & (jump > fraction * speed[:-2]) & ~at_step
    return spikes
