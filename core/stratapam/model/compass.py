"""Flows given by the compass, turned onto an array's x and y.

Directions are degrees clockwise from true north. An array's heading is the direction of its +y, and
its +x lies 90° clockwise of that, seen from above: at a heading of 0, x is east and y north.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from stratapam.model.types import Floats


def east_north(speed: ArrayLike, toward_deg: ArrayLike) -> Floats:
    """Return the components of a flow that goes toward this direction, shape (..., 2)."""
    return np.stack([np.multiply(speed, f(toward_deg)) for f in (sindg, cosdg)], axis=-1)


def along_axes(flow: Floats, heading_deg: float) -> Floats:
    """Return east and north components, of shape (..., 2), as those along x and y."""
    cos, sin = cosdg(heading_deg), sindg(heading_deg)
    return np.asarray(flow @ np.array([[cos, sin], [-sin, cos]]))
