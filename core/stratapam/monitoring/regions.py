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
    """

    name: str
    x: Span
    z: Span
    y: Span | None = None
    band: str | None = None
    threshold_db: float | None = None
    over_baseline_db: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise checks.refuse("name", self.name, "some text")
        for axis in ("x", "z") if self.y is None else ("x", "y", "z"):
            checks.settle(self, **{axis: checks.span(axis, getattr(self, axis), "metres")})
        for limit in ("threshold_db", "over_baseline_db"):
            if getattr(self, limit) is not None:
                checks.settle(self, **{limit: checks.number(limit, getattr(self, limit), "dB")})

    def pixels(self, x: Floats, y: Floats | None, z: Floats) -> tuple[slice, ...]:
        """Return the index of the region in a map with these axes; refuse one that it misses."""
        axes = (("z", z, self.z), ("y", y, self.y), ("x", x, self.x))
        return tuple(self._slice(name, axis, span) for name, axis, span in axes if axis is not None)

    def holds(self, source: Source) -> bool:
        """Say whether the source lies inside."""
        spans = ((self.x, source.x), (self.y, source.y), (self.z, source.z))
        return all(span is None or span[0] <= at <= span[1] for span, at in spans)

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
    """

    name: str
    band: str
    level_db: float | None
    relative_db: float | None
    dose: float
    coverage: float
    threshold_db: float | None
    flag: bool


class RegionIntegrator:
    """The running dose and the baseline of one region in one band."""

    def __init__(self, region: Region, band: str, reference_pressure: float) -> None:
        self._region, self._band, self._reference = region, band, reference_pressure**2
        self._baseline_db: float | None = None
        self.start_baseline(0)
        self.reset()

    def reset(self) -> None:
        """Start the dose again."""
        self._dose = self._covered = self._missed = 0.0

    def start_baseline(self, windows: int) -> None:
        """Average the next `windows` levels. The old baseline serves until they are in."""
        self._baseline_windows, self._baseline_count, self._baseline_sum = windows, 0, 0.0

    def add(self, power: float | None, seconds: float, missed: float) -> RegionReading:
        """Integrate a window that adds `seconds` of signal, after `missed` seconds of loss."""
        self._missed += missed + (seconds if power is None else 0.0)
        if power is not None:
            self._dose += power * seconds
            self._covered += seconds
            self._update_baseline(power)
        level, baseline, threshold = self._decibels(power), self._baseline_db, self._threshold()
        elapsed = self._covered + self._missed
        return RegionReading(
            name=self._region.name,
            band=self._band,
            level_db=level,
            relative_db=None if level is None or baseline is None else level - baseline,
            dose=self._dose,
            coverage=self._covered / elapsed if elapsed else 1.0,
            threshold_db=threshold,
            # A window too loud to measure is not a safe one.
            flag=threshold is not None
            and (power is None or (level is not None and level >= threshold)),
        )

    def _update_baseline(self, power: float) -> None:
        if self._baseline_count < self._baseline_windows:
            self._baseline_count += 1
            self._baseline_sum += power
            if self._baseline_count == self._baseline_windows:
                self._baseline_db = self._decibels(self._baseline_sum / self._baseline_count)

    def _threshold(self) -> float | None:
        limits = [] if self._region.threshold_db is None else [self._region.threshold_db]
        if self._region.over_baseline_db is not None and self._baseline_db is not None:
            limits.append(self._baseline_db + self._region.over_baseline_db)
        return min(limits, default=None)

    def _decibels(self, power: float | None) -> float | None:
        return 10 * math.log10(power / self._reference) if power else None
