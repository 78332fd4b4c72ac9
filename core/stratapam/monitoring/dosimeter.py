"""The dose, baseline and flag of each region in each band."""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from stratapam.model import checks
from stratapam.model.results import Pam
from stratapam.monitoring.levels import region_powers
from stratapam.monitoring.regions import Region, RegionReading


@dataclass(slots=True, kw_only=True)
class Totals:
    """All that one region carries from window to window in one band.

    Attributes:
        dose: Pa² s since the reset.
        covered, missed: The seconds of signal that the dose includes, and those that it lacks.
        baseline: A mean square pressure in Pa², or None before one has been taken.
        baseline_windows: How many windows the next baseline is the mean of.
        baseline_count, baseline_sum: How many of them are in, and their sum in Pa².
    """

    region: str
    band: str
    dose: float = 0.0
    covered: float = 0.0
    missed: float = 0.0
    baseline: float | None = None
    baseline_windows: int = 0
    baseline_count: int = 0
    baseline_sum: float = 0.0


def unusable(pam: Pam) -> bool:
    """Say whether so many channels were left out that nothing was mapped."""
    bad = pam.channels
    if not (bad.dead or bad.clipped or bad.non_finite or bad.noisy):
        return False
    return not pam.sources and not pam.intensity.flat[0] and not pam.intensity.any()


class Dosimeter:
    """Integrates the regions' levels. It has a lock of its own, so that asking it is quick."""

    def __init__(self, reference_pressure: float) -> None:
        self.regions: tuple[Region, ...] = ()
        self._reference = reference_pressure
        self._lock = threading.Lock()
        self._totals: dict[tuple[str, str], Totals] = {}
        # A baseline may be asked for before a window has told a region its bands.
        self._requested: dict[str, int] = {}

    def set_regions(self, regions: Sequence[Region]) -> None:
        """Replace the regions, and drop the totals of any box that is no longer watched."""
        with self._lock:
            boxes = {(old.name, old.x, old.y, old.z) for old in self.regions}
            kept = {
                new.name: new.band for new in regions if (new.name, new.x, new.y, new.z) in boxes
            }
            self._totals = {
                (name, band): totals
                for (name, band), totals in self._totals.items()
                if name in kept and kept[name] in (None, band)
            }
            self._requested = {name: n for name, n in self._requested.items() if name in kept}
            self.regions = tuple(regions)

    def add(self, pams: Mapping[str, Pam], seconds: float, missed: float) -> list[RegionReading]:
        """Integrate a window that adds `seconds` of signal, after `missed` seconds of loss."""
        with self._lock:
            blind = {band for band, pam in pams.items() if self.regions and unusable(pam)}
            powers = _powers(self.regions, pams, self._reference)
            readings = []
            for region, band, measured in powers:
                power = None if band in blind else measured
                totals = self._totals_of(region.name, band)
                _integrate(totals, power, seconds, missed)
                readings.append(self._reading(region, totals, power))
            self._requested.clear()
        return readings

    def reset(self) -> None:
        """Start every dose again."""
        with self._lock:
            for totals in self._totals.values():
                totals.dose = totals.covered = totals.missed = 0.0

    def start_baseline(self, windows: int, name: str | None) -> None:
        """Average the next `windows` levels of the region with this name, or of all."""
        with self._lock:
            self._requested |= {r.name: windows for r in self.regions if name in (None, r.name)}
            for totals in self._totals.values():
                if name in (None, totals.region):
                    totals.baseline_windows = windows
                    totals.baseline_count, totals.baseline_sum = 0, 0.0

    def totals(self) -> tuple[Totals, ...]:
        """Return a copy of all totals."""
        with self._lock:
            return tuple(map(replace, self._totals.values()))

    def restore(self, totals: Iterable[Totals]) -> None:
        """Take over those of `totals` that belong to a watched region."""
        with self._lock:
            bands = {region.name: region.band for region in self.regions}
            for one in totals:
                if one.region in bands and bands[one.region] in (None, one.band):
                    self._totals[one.region, one.band] = replace(one)

    def unarmed_reason(self, region: Region) -> str | None:
        """Return the first reason that holds in any of the region's bands."""
        with self._lock:
            known = [one for one in self._totals.values() if one.region == region.name]
            reasons = (
                _unarmed_reason(region, one) for one in known or [self._new(region.name, "")]
            )
            return next(filter(None, reasons), None)

    def _new(self, name: str, band: str) -> Totals:
        return Totals(region=name, band=band, baseline_windows=self._requested.get(name, 0))

    def _totals_of(self, name: str, band: str) -> Totals:
        if (name, band) not in self._totals:
            self._totals[name, band] = self._new(name, band)
        return self._totals[name, band]

    def _reading(self, region: Region, totals: Totals, power: float | None) -> RegionReading:
        level, baseline = self._decibels(power), self._decibels(totals.baseline)
        limits = [] if region.threshold_db is None else [region.threshold_db]
        if region.over_baseline_db is not None and baseline is not None:
            limits.append(baseline + region.over_baseline_db)
        threshold, cause = min(limits, default=None), None
        # A window that cannot be measured is not a safe one.
        if power is None and (limits or region.dose_limit is not None):
            cause = "unusable"
        elif threshold is not None and level is not None and level >= threshold:
            cause = "level"
        elif region.dose_limit is not None and totals.dose >= region.dose_limit:
            cause = "dose"
        elapsed, reason = totals.covered + totals.missed, _unarmed_reason(region, totals)
        return RegionReading(
            name=region.name,
            band=totals.band,
            level_db=level,
            relative_db=None if level is None or baseline is None else level - baseline,
            dose=totals.dose,
            coverage=totals.covered / elapsed if elapsed else 1.0,
            threshold_db=threshold,
            flag=cause is not None,
            armed=reason is None,
            unarmed_reason=reason,
            dose_limit=region.dose_limit,
            cause=cause,
        )

    def _decibels(self, power: float | None) -> float | None:
        return 10 * math.log10(power / self._reference**2) if power else None


def _integrate(totals: Totals, power: float | None, seconds: float, missed: float) -> None:
    totals.missed += missed + (seconds if power is None else 0.0)
    if power is None:
        return
    totals.dose += power * seconds
    totals.covered += seconds
    if totals.baseline_count < totals.baseline_windows:
        totals.baseline_count += 1
        totals.baseline_sum += power
        if totals.baseline_count == totals.baseline_windows:
            totals.baseline = totals.baseline_sum / totals.baseline_count


def _unarmed_reason(region: Region, totals: Totals) -> str | None:
    if not region.limited:
        return "it has no threshold or dose limit"
    if region.over_baseline_db is None or totals.baseline:
        return None
    if totals.baseline_count < totals.baseline_windows:
        return "its baseline is being taken"
    if totals.baseline is None:
        return "over_baseline_db waits for a baseline"
    return "its baseline was silence, so over_baseline_db needs another"


def _powers(
    regions: Sequence[Region], pams: Mapping[str, Pam], reference_pressure: float
) -> list[tuple[Region, str, float | None]]:
    """Return the power of each region in each of its bands."""
    found = {}
    for band, pam in pams.items():
        watched = [region for region in regions if region.band in (None, band)]
        found[band] = dict(
            zip(watched, region_powers(watched, pam, reference_pressure), strict=True)
        )
    return [
        (region, band, found[band][region]) for region in regions for band in _bands(region, pams)
    ]


def _bands(region: Region, pams: Mapping[str, Pam]) -> list[str]:
    if region.band is None:
        return list(pams)
    return [checks.choice(f"band of region {region.name!r}", region.band, pams)]
