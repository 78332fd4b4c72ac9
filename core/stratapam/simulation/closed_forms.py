"""Exact fields of a point source.

All fields in this package have NumPy's sign, exp(+i omega t), and unit amplitude at 1 m:
far from a source in a uniform medium they are exp(-i k R) / R (spherical spreading) or
exp(-i k R) / sqrt(R) (cylindrical). `depth` is the source's z less each receiver's.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0, y0

from stratapam.model.types import Floats

Complex = NDArray[np.complex128]
Spreading = Literal["spherical", "cylindrical"]


def uniform_field(
    speed: float, frequencies: Floats, ranges: Floats, depth: Floats | float, spreading: Spreading
) -> Complex:
    """Return exp(-i k R) / R, or the Hankel function scaled to match, as (frequencies, ranges)."""
    k = 2 * np.pi * frequencies[:, np.newaxis] / speed
    distance = np.hypot(ranges, depth)
    if spreading == "spherical":
        return np.asarray(np.exp(-1j * k * distance) / distance)
    hankel = j0(k * distance) - 1j * y0(k * distance)
    return np.asarray(hankel * np.sqrt(np.pi * k / 2) * np.exp(-0.25j * np.pi))


def gradient_field(
    speed: Floats | float,
    gradient: float,
    frequencies: Floats,
    ranges: Floats,
    depth: Floats | float,
) -> Complex:
    """Return Pekeris's three-dimensional field in a constant gradient, as (frequencies, ranges).

    `speed` is that at each receiver.
    With h the distance from the plane where c would vanish, R the distance from the source
    and R1 that from its mirror image in that plane,

        p = 2 sqrt(h hs) / (R R1) exp(-2i sqrt(omega^2 / g^2 - 1/4) atanh(R / R1)).
    """
    h_array, h_source = speed / gradient, speed / gradient + depth
    direct, mirrored = np.hypot(ranges, depth), np.hypot(ranges, h_array + h_source)
    order = np.sqrt((2 * np.pi * frequencies[:, np.newaxis] / gradient) ** 2 - 0.25 + 0j)
    amplitude = 2 * np.sqrt(h_array * h_source) / (direct * mirrored)
    return np.asarray(amplitude * np.exp(-2j * order.conj() * np.arctanh(direct / mirrored)))
