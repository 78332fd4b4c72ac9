"""A profile as a short stack of layers, for ray integrals in closed form."""

import numpy as np

from stratapam.model.media import Profile
from stratapam.model.types import Floats

# Levels that change the speed by less than this share are dropped.
_TOLERANCE = 5e-6
# Across this share of change, 1/c² is as good as linear wherever c is.
_LARGEST_CHANGE = 2e-3
_MOST_LEVELS = 2048


def layers(
    profile: Profile, depth: float, thin: float, most: int = _MOST_LEVELS
) -> tuple[Floats, Floats]:
    """Return levels from 0 to `depth` and their speeds, between which 1/c² may be taken as linear.

    A layer no thicker than `thin` is left whole, since a wave meets it as a step. A profile that
    needs more than `most` levels is averaged.
    """
    inside = (profile.z > 0) & (profile.z <= depth)
    z = np.concatenate([[0.0], profile.z[inside], [depth]])
    speed = np.concatenate([profile.at([0.0]), profile.sound_speed[inside], profile.at([depth])])
    z, speed = _thinned(z, speed, most)
    if len(z) > most:
        z, speed = _averaged(z, speed, most)
    change = np.abs(np.diff(np.log(speed)))
    parts = np.ceil(change / max(_LARGEST_CHANGE, change.sum() / most))
    parts = np.where(np.diff(z) > thin, np.maximum(parts, 1), 1)
    ends = np.concatenate([[0], np.cumsum(parts)])
    finer = np.arange(ends[-1] + 1)
    return np.interp(finer, ends, z), np.interp(finer, ends, speed)


def integral(z: Floats, values: Floats, depths: Floats) -> Floats:
    """Return ∫ values dz from z[0] to each of `depths`, for values linear between levels."""
    whole = np.concatenate([[0], np.cumsum(np.diff(z) * (values[1:] + values[:-1]) / 2)])
    level = np.clip(np.searchsorted(z, depths, side="right") - 1, 0, len(z) - 1)
    rest = (depths - z[level]) * (values[level] + np.interp(depths, z, values)) / 2
    return np.asarray(whole[level] + rest)


def _thinned(z: Floats, speed: Floats, most: int) -> tuple[Floats, Floats]:
    """Keep the steps, then each stretch's worst-fitted level until all fit (Douglas-Peucker)."""
    step = np.diff(z) == 0
    keep = np.concatenate([[True], step]) | np.concatenate([step, [True]])
    while np.count_nonzero(keep) <= most:
        error = np.where(keep, 0, np.abs(np.interp(z, z[keep], speed[keep]) / speed - 1))
        worst = np.maximum.reduceat(error, np.flatnonzero(keep))[np.cumsum(keep) - 1]
        added = (error == worst) & (error > _TOLERANCE)
        if not added.any():
            return z[keep], speed[keep]
        keep |= added
    return z, speed


def _averaged(z: Floats, speed: Floats, most: int) -> tuple[Floats, Floats]:
    """Resample a rough profile evenly, keeping the travel time along z."""
    levels = np.linspace(0, z[-1], most)
    edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [z[-1]]])
    return levels, np.diff(edges) / np.diff(integral(z, 1 / speed, edges))
