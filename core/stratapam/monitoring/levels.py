"""The level in each region of one map."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stratapam.errors import InputError
from stratapam.model.results import Pam
from stratapam.monitoring.regions import Region

# A pixel beside a source has a slightly different calibration, and may read up to 1 dB high.
_PIXEL_TOLERANCE = 10**0.1


class _Reading(NamedTuple):
    """Each source's share inside, their power at 1 m, and what the brightest pixel adds."""

    held: list[float]
    found: float
    extra: float
    calibration: float


def region_powers(
    regions: Sequence[Region], pam: Pam, reference_pressure: float
) -> list[float | None]:
    """Return each region's mean square pressure at 1 m in Pa², or None if the window was unusable.

    It is the sum over the sources and parts of clouds inside, which does not depend on the grid. If
    they do not account for the calibrated brightest pixel, it is that pixel, which also responds to
    emission that is diffuse or undetected. But a source's beam lights up the regions around it too.
    So among regions that do not overlap, pixels share out only what their sources leave of
    `pam.received`.
    """
    if regions and pam.directions:
        raise InputError("regions: a map of Directions has no places to watch; give a Grid")
    readings = [_read(region, pam, reference_pressure) for region in regions]
    powers: list[float | None] = []
    for region, own in zip(regions, readings, strict=True):
        if own is None:
            powers.append(None)
            continue
        extra = own.extra
        if extra and pam.received is not None:
            pairs = zip(regions, readings, strict=True)
            group = [
                own,
                *(reading for other, reading in pairs if reading and _apart(region, other)),
            ]
            held = [min(sum(parts), 1) for parts in zip(*(one.held for one in group), strict=True)]
            left = 1 - sum(share * part for share, part in zip(pam.shares, held, strict=False))
            extra *= min(1.0, max(left, 0) * pam.received / sum(reading.extra for reading in group))
        powers.append(own.found + extra * own.calibration)
    return powers


def _read(region: Region, pam: Pam, reference_pressure: float) -> _Reading | None:
    index = region.pixels(pam.x, pam.y, pam.z)
    inside = pam.intensity[index]
    brightest = np.unravel_index(inside.argmax(), inside.shape)
    calibration = float(pam.calibration[index][brightest])
    peak = float(inside[brightest]) * calibration
    if not math.isfinite(peak) or (not peak and (pam.channels.clipped or pam.channels.non_finite)):
        return None
    held = [region.share_of(source) for source in pam.sources]
    powers = [10 ** (source.level_db / 10) * reference_pressure**2 for source in pam.sources]
    found = math.fsum(part * power for part, power in zip(held, powers, strict=True))
    extra = 0.0 if found * _PIXEL_TOLERANCE >= peak else (peak - found) / calibration
    return _Reading(held, found, extra, calibration)


def _apart(one: Region, other: Region) -> bool:
    """Say whether two regions share no more than a face."""
    spans = ((one.x, other.x), (one.y, other.y), (one.z, other.z))
    return one is not other and any(a and b and (a[1] <= b[0] or b[1] <= a[0]) for a, b in spans)
