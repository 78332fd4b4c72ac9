"""How high the greatest peak of noise can be.

In one cell (a bin of a snapshot), let t be the energy that a source at a given point explains, over
the noise that the residual shows at the elements which hear it. With ν of those, ν ln(1 + t/ν) is
exponentially distributed for noise, whatever its level, so the evidence, its sum over the cells,
follows a gamma
law. The chance that the greatest sum anywhere in the map passes u is close to the expected Euler
characteristic of the region above u.
"""

import math
from typing import NamedTuple

import scipy.special

from stratapam.model.types import Floats

# Noise passes this much less often than is allowed: the law is approximate, the setting a promise.
_MARGIN = 6


class Bars(NamedTuple):
    """The evidence that a source needs, and that which lets one stand while others are sought."""

    sure: float
    likely: float


def bars(false_alarm: float, cells: int, correlation: tuple[float, float], volumes: Floats) -> Bars:
    """Return the bars for a map with this many cells. A `false_alarm` of 1 passes any peak."""
    if false_alarm == 1:
        return Bars(0.0, 0.0)
    sure = _threshold(false_alarm / _MARGIN, cells, correlation, volumes)
    return Bars(sure, min(sure, _threshold(0.15, cells, correlation, volumes)))


def _threshold(
    chance: float, cells: int, correlation: tuple[float, float], volumes: Floats
) -> float:
    """Return the sum that noise passes with this `chance` in a map of these `Sharpness.volumes`.

    Correlated cells are treated as fewer and larger ones, with the same mean and variance and a
    tail that is no lighter.
    """
    scale, variance = correlation
    shape = cells * variance / scale**2

    def tail(u: float) -> float:
        density = math.exp((shape - 1) * math.log(u) - u - math.lgamma(shape))
        crossings = density * math.sqrt(u / math.pi)
        sharpness = (u - shape + 1) / math.sqrt(math.pi * u)
        peaks = sum(volume * sharpness**i for i, volume in enumerate(volumes))
        return float(scipy.special.gammaincc(shape, u) + crossings * peaks)

    low, high = shape, 2 * shape + 200
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle) > chance else (low, middle)
    return cells + scale * (high - shape)
