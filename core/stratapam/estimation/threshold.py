"""How high the greatest peak of noise can be.

In one cell (a bin of a snapshot), let t be the energy that a source at a given point explains, over
the noise that the residual shows at the elements which hear it. With ν of those, ν ln(1 + t/ν) is
exponentially distributed for noise, whatever its level, so the log-likelihood ratio, its sum over
the cells, follows a gamma law. The probability that the greatest sum anywhere in the map passes u
is close to the expected Euler characteristic of the region above u.
"""

import math
from typing import NamedTuple

import scipy.optimize
import scipy.special

from stratapam.model.types import Floats

# Noise passes this much less often than is allowed: the law is approximate, the setting a promise.
_MARGIN = 6


class Thresholds(NamedTuple):
    """What a source must pass in the end, and what keeps one while others are sought."""

    final: float
    provisional: float


def thresholds(
    false_alarm: float, cells: int, correlation: tuple[float, float], resels: Floats
) -> Thresholds:
    """Return thresholds on the log-likelihood ratio, summed over `cells` = snapshots × bins.

    The probability that noise passes the final one anywhere in a map of these `resels` is about
    `false_alarm` / 6. A `false_alarm` of 1 passes any peak.
    """
    if false_alarm == 1:
        return Thresholds(0.0, 0.0)
    final = _threshold(false_alarm / _MARGIN, cells, correlation, resels)
    return Thresholds(final, min(final, _threshold(0.15, cells, correlation, resels)))


def _threshold(
    probability: float, cells: int, correlation: tuple[float, float], resels: Floats
) -> float:
    """Return the sum that noise passes with this `probability`.

    Correlated cells are treated as fewer and larger ones, with the same mean and variance and a
    tail that is no lighter.
    """
    scale, variance = correlation
    shape = cells * variance / scale**2

    def excess(u: float) -> float:
        density = math.exp((shape - 1) * math.log(u) - u - math.lgamma(shape))
        crossings = density * math.sqrt(u / math.pi)
        sharpness = (u - shape + 1) / math.sqrt(math.pi * u)
        peaks = sum(count * sharpness**i for i, count in enumerate(resels))
        return float(scipy.special.gammaincc(shape, u) + crossings * peaks) - probability

    if excess(shape) <= 0:
        return float(cells)
    high = 2 * shape + 200
    while excess(high) > 0:
        high *= 2
    return cells + scale * (float(scipy.optimize.brentq(excess, shape, high)) - shape)
