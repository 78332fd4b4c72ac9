"""Coordinates from a file, reduced to positions in the array's plane."""

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats.guards import Warn
from stratapam.model.types import Floats

_FLAT = 1e-5  # of the aperture: rounding in a file, and far less than any real curvature


def in_plane(points: Floats, warn: Warn) -> Floats:
    """Turn (n, 1 to 3) coordinates into (n,) if y is zero throughout, and else into (n, 2)."""
    if len(points) < 2 or not (np.abs(points) < 1e8).all():
        raise FormatError("positions must be finite, and there must be two or more")
    x, y, z = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T
    tolerance = _FLAT * max(np.ptp(x), np.ptp(y))
    if np.ptp(z) > tolerance:
        raise FormatError(
            f"the elements' z runs from {z.min():g} to {z.max():g} m, but an array must lie in one "
            "plane of constant z; give its x and y in that plane"
        )
    if abs(z[0]) > tolerance:
        warn(f"the elements lie at z = {z[0]:g} m; maps count z from the elements")
    return np.column_stack([x, y]) if np.abs(y).max() > tolerance else x.copy()
