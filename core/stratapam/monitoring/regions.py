"""Named boxes in the map, and the level and dose in each."""

import math
from dataclasses import dataclass

import numpy as np

from stratapam.errors import InputError
from stratapam.model import checks
from stratapam.model.results import Source
from stratapam.model.types import Floats

Span = tuple[float, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class Region:
    """A box to watch.

    Attributes:
        x, z, y: (first, last) in metres. Without y, a volume's whole extent in y.
        band: The one band to watch, or None for each of them.
        threshold_db: The level at which the flag goes up.
        over_baseline_db: The same, in dB over the baseline, once one has been taken.
        dose_limit: The dose in Pa² s from which the flag stays up, until a reset.
    """

    name: str
    x: Span
    z: Span
    y: Span | None = None
    band: str | None = None
    threshold_db: float | None = None
    over_baseline_db: float | None = None
    dose_limit: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise checks.refuse("name", self.name, "some text")
        for axis in ("x", "z") if self.y is None else ("x", "y", "z"):
            checks.settle(self, **{axis: checks.span(axis, getattr(self, axis), "metres")})
        for limit in ("threshold_db", "over_baseline_db"):
            if getattr(self, limit) is not None:
                checks.settle(self, **{limit: checks.number(limit, getattr(self, limit), "dB")})
        if self.dose_limit is not None:
            checks.settle(self, dose_limit=checks.positive("dose_limit", self.dose_limit, "Pa² s"))

    @property
    def limited(self) -> bool:
        """Whether it has a threshold or a dose limit, and so is meant to raise a flag."""
        return (self.threshold_db, self.over_baseline_db, self.dose_limit) != (None, None, None)

    def share_inside(self, x: Span, y: Span | None, z: Span) -> float:
        """Return the share of the box that lies in a map with these ends, 0 to 1.

        An axis along which the map has no extent counts as 1 if the box holds it, and else as 0.
        """
        share = 1.0
        for box, (first, last) in ((self.x, x), (self.y, y or (0.0, 0.0)), (self.z, z)):
            if box is not None:
                common = min(box[1], last) - max(box[0], first)
                flat = first == last or box[0] == box[1]
                share *= float(common >= 0) if flat else max(common, 0.0) / (box[1] - box[0])
        return share

    def pixels(self, x: Floats, y: Floats | None, z: Floats) -> tuple[slice, ...]:
        """Return the index of the region in a map with these axes; refuse one that it misses."""
        axes = (("z", z, self.z), ("y", y, self.y), ("x", x, self.x))
        return tuple(self._slice(name, axis, span) for name, axis, span in axes if axis is not None)

    def holds(self, source: Source) -> bool:
        """Say whether the source lies inside."""
        spans = ((self.x, source.x), (self.y, source.y), (self.z, source.z))
        return all(span is None or span[0] <= at <= span[1] for span, at in spans)

    def share_of(self, source: Source) -> float:
        """Return the share of the source that lies inside, taking a cloud as Gaussian."""
        share = 1.0
        for span, at, extent in (
            (self.x, source.x, source.extent_x),
            (self.y, source.y, source.extent_y),
            (self.z, source.z, source.extent_z),
        ):
            if span is not None and extent and span[0] < span[1]:
                first, last = (math.erf((end - at) / (extent * math.sqrt(2))) for end in span)
                share *= (last - first) / 2
            elif span is not None and not span[0] <= at <= span[1]:
                return 0.0
        return share

    def _slice(self, name: str, axis: Floats, span: Span | None) -> slice:
        if span is None:
            return slice(None)
        slack = 1e-9 * max(abs(axis[0]), abs(axis[-1]))
        if span[1] < axis[0] - slack or span[0] > axis[-1] + slack:
            raise InputError(
                f"region {self.name!r}: got {name} from {span[0]:g} to {span[1]:g} m; give a "
                f"range that meets the map's, {axis[0]:g} to {axis[-1]:g} m"
            )
        first, stop = axis.searchsorted((span[0] - slack, span[1] + slack)).tolist()
        if first == stop:  # thinner than a pixel
            first = int(np.abs(axis - (span[0] + span[1]) / 2).argmin())
            stop = first + 1
        return slice(first, stop)


@dataclass(frozen=True, slots=True, kw_only=True)
class RegionReading:
    """One region in one band, after a window.

    Attributes:
        level_db: RMS pressure at 1 m in dB re the reference pressure; None for silence, or when
            no channel could be used.
        relative_db: The level over the baseline; None without one.
        dose: Mean square pressure at 1 m, summed over time since the reset, in Pa² s.
        coverage: The share of the signal's time that the dose includes, 0 to 1.
        threshold_db: The level that raises the flag now; None if there is none.
        armed: It has a threshold or a dose limit, and all that it has are in force.
        unarmed_reason: Why it is not armed.
        dose_limit: The region's own, in Pa² s.
        cause: Why the flag is up: "unusable" for a window with no level, or else "level", or
            else "dose". None while it is down.
    """

    name: str
    band: str
    level_db: float | None
    relative_db: float | None
    dose: float
    coverage: float
    threshold_db: float | None
    flag: bool
    armed: bool = False
    unarmed_reason: str | None = None
    dose_limit: float | None = None
    cause: str | None = None
