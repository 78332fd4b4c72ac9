"""How high the greatest peak of noise can be.

In one cell (a bin of a snapshot), let ρ be the share of the energy that a source at a given
point explains. For noise, -(N - 1) ln(1 - ρ) is exponentially distributed whatever its level, so
the sum over the cells follows a gamma law. The chance that the greatest sum anywhere in the map
passes u is close to the expected Euler characteristic of the region above u (Adler and Taylor).
"""

import math

import numpy as np
import scipy.special

from stratapam.checks import Floats


def evidence(ratios: Floats, elements: int, others: int) -> Floats:
    """Return each source's sum, from `ratios` = N ρ of shape (sources, snapshots, bins)."""
    share = np.minimum(ratios / elements, 1 - 1e-7)
    return np.asarray(-(elements - 1 - others) * np.log1p(-share).sum(axis=(1, 2)))


def threshold(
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
