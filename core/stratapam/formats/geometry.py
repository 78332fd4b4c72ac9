"""Coordinates from a file, reduced to the positions that an `Array` takes."""

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats.guards import Warn
from stratapam.model.types import Floats

_FLAT = 1e-5  # of the aperture: rounding in a file, and far less than any real curvature


def reduced(points: Floats, warn: Warn) -> Floats:
    """Turn (n, 1 to 3) coordinates into (n, 3) if z varies, else (n, 2), or (n,) if y is zero."""
    if len(points) < 2 or not (np.abs(points) < 1e8).all():
        raise FormatError("positions must be finite, and there must be two or more")
    x, y, z = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T
    tolerance = _FLAT * max(np.ptp(x), np.ptp(y), np.ptp(z))
    has_y = np.abs(y).max() > tolerance
    if np.ptp(z) > tolerance:
        return np.column_stack([x, y if has_y else np.zeros_like(y), z])
    if abs(z[0]) > tolerance:
        warn(f"the elements all lie at z = {z[0]:g} m; maps count z from the elements")
    return np.column_stack([x, y]) if has_y else x.copy()
