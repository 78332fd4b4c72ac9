"""Whether a region or a medium suits a stream. Either may be valid, and still be a mistake."""

from collections.abc import Iterable, Iterator

import numpy as np

from stratapam.model.media import as_profile
from stratapam.monitoring import Region
from stratapam.report import unlike_scale
from stratapam_service.config import Medium, StreamConfig
from stratapam_service.pipeline.faults import Fault

# Water, tissue and sediment are within a factor of 1.5 of each other; air is 4 from them.
_SPEED_RATIO = 1.5
# More than temperature explains. It moves sources by about as much of their depth.
_NOTABLE_CHANGE = 0.05


def of_regions(config: StreamConfig, regions: Iterable[Region]) -> Iterator[Fault]:
    """Yield a fault for each region that lies mostly outside the map."""
    for region in regions:
        grid = config.map.grid()
        share = region.share_inside(grid.x, grid.y, grid.z)
        if share < 0.5 - 1e-9:
            yield Fault(
                "region",
                f"only {100 * share:.2g} % of region {region.name!r} lies in the map, and the rest "
                "is not watched; move the region or widen the map (lengths are in metres)",
            )


def of_medium(config: StreamConfig, medium: Medium, configured: Medium) -> Iterator[Fault]:
    """Yield a fault if `medium` has a scale unlike the map's, or speeds unlike the config's."""
    if unlike := unlike_scale(as_profile(config.medium.seen_by_array(medium)), _reach(config)[1]):
        yield Fault("profile", unlike)
    new, old = _mean_speed(config, medium), _mean_speed(config, configured)
    if not 1 / _SPEED_RATIO < new / old < _SPEED_RATIO:
        yield Fault(
            "profile",
            f"the profile's mean speed over the map is {new:.0f} m/s and the config's is "
            f"{old:.0f} m/s; check that it is this stream's profile, and the unit of its speeds",
        )


def of_change(config: StreamConfig, new: Medium, old: Medium) -> Iterator[str]:
    """Yield a sentence if going from `old` to `new` would move sources far."""
    after, before = _mean_speed(config, new), _mean_speed(config, old)
    if abs(after / before - 1) > _NOTABLE_CHANGE:
        yield (
            f"the mean speed over the map changes from {before:.0f} to {after:.0f} m/s, which "
            "moves sources against the regions"
        )


def _reach(config: StreamConfig) -> tuple[float, float]:
    """Return the z that the array and the map span. Bearings depend only on the array's."""
    first, last = config.map.z or (0.0, 0.0)
    return min(first, 0.0), max(last, 0.0)


def _mean_speed(config: StreamConfig, medium: Medium) -> float:
    """Return the harmonic mean, in m/s, from the array to the far end of the map."""
    profile = as_profile(config.medium.seen_by_array(medium))
    return float(1 / np.mean(1 / profile.at(np.linspace(*_reach(config), 256))))
