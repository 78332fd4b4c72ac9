"""The state that one stream carries from window to window."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

from stratapam.errors import LimitError
from stratapam.model import checks
from stratapam.model.array import Array
from stratapam.model.results import Bearing, Pam, Source
from stratapam.model.sensitivity import pascals_per_count
from stratapam.monitoring.cumulative import CumulativeMap
from stratapam.monitoring.dosimeter import Dosimeter, Totals
from stratapam.monitoring.regions import Region, RegionReading
from stratapam.monitoring.spectrum import MeanSpectrum, Spectrum
from stratapam.monitoring.tracks import Tracker, on_sphere

MAX_REGIONS = 64
MAX_BASELINE_WINDOWS = 1_000_000
_ASSOCIATION_GATE = 0.06  # of the map's diagonal: wider swaps ids, narrower splits a fast track
_BEARING_GATE = math.radians(10)  # likewise


@dataclass(frozen=True, slots=True)
class TrackedSource:
    """A source, with an id that it keeps from window to window, unique within the stream."""

    id: int
    band: str
    source: Source


@dataclass(frozen=True, slots=True)
class TrackedBearing:
    """A bearing, with an id that it keeps from window to window and that no source has."""

    id: int
    band: str
    bearing: Bearing


@dataclass(frozen=True, slots=True)
class Observation:
    """One window's sources and bearings, strongest first in each band, and its regions."""

    sources: tuple[TrackedSource, ...]
    regions: tuple[RegionReading, ...]
    bearings: tuple[TrackedBearing, ...] = ()

    @property
    def flag(self) -> bool:
        """Whether any region's flag is up."""
        return any(reading.flag for reading in self.regions)


class Monitor:
    """Tracks, doses, baselines, cumulative maps and the mean spectrum. Thread-safe.

    Args:
        regions: The boxes to watch.
        reference_pressure: The mappers' 0 dB, in Pa.
        array: Gives the spectrum its gains, and keeps masked and spare columns out of it.

    >>> import stratapam as sp
    >>> from stratapam.monitoring import Monitor, Region
    >>> from stratapam.simulation import PointSource, simulate
    >>> array, medium = sp.Array.linear(128, 0.3e-3), sp.Profile.constant(1540)
    >>> timing = {"sample_rate": 10e6, "samples": 1000}
    >>> grid, band = sp.Grid(x=(-0.01, 0.01), z=(0.02, 0.04)), sp.Band(frequency=2e6)
    >>> mappers = {"main": sp.Mapper(array=array, medium=medium, grid=grid, band=band, **timing)}
    >>> monitor = Monitor([Region(name="focus", x=(-0.003, 0.003), z=(0.025, 0.035))])
    >>> bubble = PointSource(x=0.001, z=0.03, frequency=2e6, amplitude=14.14)  # 10 Pa RMS
    >>> for pulse in range(5):
    ...     pams = sp.map_bands(mappers, simulate(array, medium, [bubble], **timing))
    ...     (reading,) = monitor.update(pams, start=pulse / 10, duration=1e-4).regions
    >>> print(f"{reading.level_db:.0f} dB, {reading.dose:.2f} Pa² s")
    20 dB, 0.05 Pa² s
    """

    def __init__(
        self,
        regions: Sequence[Region] = (),
        *,
        reference_pressure: float = 1.0,
        array: Array | None = None,
    ) -> None:
        self._reference = checks.positive("reference_pressure", reference_pressure, "Pa")
        self._lock = threading.Lock()
        self._ids = _Ids()
        self._trackers: dict[str, Tracker] = {}
        self._bearing_trackers: dict[str, Tracker] = {}
        self._dosimeter = Dosimeter(self._reference)
        self._maps: dict[str, CumulativeMap] = {}
        self._spectrum = MeanSpectrum(array)
        self._sensitivity = None if array is None else array.sensitivity
        self._previous: tuple[float, float] | None = None
        self._time = 0.0
        self._deferred: deque[Callable[[], None]] = deque()
        self.set_regions(regions)

    @property
    def regions(self) -> tuple[Region, ...]:
        """The boxes that are watched now."""
        return self._dosimeter.regions

    @property
    def last_id(self) -> int:
        """The highest id that a source or a bearing has been given, or 0."""
        return self._ids.last

    def set_regions(self, regions: Sequence[Region]) -> None:
        """Watch these regions from the next window on.

        One that keeps its name and its box keeps its dose and baseline. Any other starts afresh.
        """
        if len(regions) > MAX_REGIONS:
            raise LimitError(f"regions: got {len(regions)}; give at most {MAX_REGIONS}")
        names = [region.name for region in regions]
        if len(set(names)) < len(names):
            raise checks.refuse("regions", names, "each a name of its own")
        self._dosimeter.set_regions(regions)

    def unarmed_reason(self, region: Region) -> str | None:
        """Return why one of `regions` is not armed in all of its bands, or None if it is."""
        return self._dosimeter.unarmed_reason(region)

    def totals(self) -> tuple[Totals, ...]:
        """Return the dose, times and baseline of each region in each band, for `restore`."""
        return self._dosimeter.totals()

    def restore(self, totals: Iterable[Totals] = (), *, last_id: int = 0) -> None:
        """Go on from another monitor's `totals`, and give no source an id up to `last_id`."""
        with self._lock:
            self._dosimeter.restore(totals)
            self._ids.last = max(self._ids.last, last_id)

    def update(
        self,
        pams: Mapping[str, Pam],
        *,
        start: float,
        duration: float,
        missed: float = 0.0,
        block: NDArray[Any] | None = None,
        scale: float = 1.0,
        sample_rate: float | None = None,
        carrier: float | None = None,
        bits: int | None = None,
        defer: bool = False,
    ) -> Observation:
        """Update the tracks and totals from one window's map for each band.

        Args:
            start: Seconds on the stream's clock. One that does not advance marks a restart.
            duration: The window's length in seconds.
            missed: Seconds of signal since the last update that no mapped window held.
            block: The (samples, channels) window, for the spectrum.
            scale, bits: As for `Mapper.map`.
            defer: Return sooner, and leave the cumulative maps and the spectrum to `catch_up`. The
                maps and the block must not change until then.
        """
        checks.number("start", start, "seconds")
        checks.positive("duration", duration, "seconds")
        if checks.number("missed", missed, "seconds") < 0:
            raise checks.refuse("missed", missed, "0 or more seconds")
        with self._lock:
            self._catch_up()
            step, seconds = self._step(start, duration)
            # First, since it may refuse the window, which must then leave no trace.
            readings = self._dosimeter.add(pams, seconds, missed)
            self._previous, self._time = (start, duration), self._time + step
            sources = [found for band, pam in pams.items() for found in self._track(band, pam)]
            bearings = [found for band, pam in pams.items() for found in self._follow(band, pam)]
            self._deferred += [partial(self._accumulate, *item, seconds) for item in pams.items()]
            if block is not None and pams:
                add = partial(
                    self._spectrum.add, block, next(iter(pams.values())).channels,
                    scale=pascals_per_count(self._sensitivity, block.dtype, scale, bits),
                    sample_rate=sample_rate or len(block) / duration, carrier=carrier,
                )  # fmt: skip
                self._deferred.append(add)
            if not defer:
                self._catch_up()
        return Observation(tuple(sources), tuple(readings), tuple(bearings))

    def catch_up(self) -> None:
        """Do what an `update` deferred. The next update, a reset or a reading would also do it."""
        with self._lock:
            self._catch_up()

    def reset(self) -> None:
        """Clear the doses, the cumulative maps and the spectrum. Tracks and baselines stay."""
        with self._lock:
            self._catch_up()
            self._dosimeter.reset()
            self._maps = {band: CumulativeMap(held.newest) for band, held in self._maps.items()}
            self._spectrum.reset()

    def start_baseline(self, windows: int, region: str | None = None) -> None:
        """Take the mean level of the next `windows` windows as the baseline of one region, or all.

        The old baseline serves until they are in.
        """
        windows = checks.count("windows", windows, 1, MAX_BASELINE_WINDOWS)
        if region is not None:
            checks.choice("region", region, [each.name for each in self.regions])
        self._dosimeter.start_baseline(windows, region)

    def cumulative(self, band: str) -> Pam | None:
        """Return the band's intensity summed over time, in Pa² s; None before its first window."""
        with self._lock:
            self._catch_up()
            return self._maps[band].pam() if band in self._maps else None

    def spectrum(self) -> Spectrum:
        """Return the mean spectrum at the sensors since the last reset."""
        with self._lock:
            self._catch_up()
            return self._spectrum.spectrum(self._reference)

    def _catch_up(self) -> None:
        while self._deferred:
            self._deferred.popleft()()

    def _accumulate(self, band: str, pam: Pam, seconds: float) -> None:
        if band not in self._maps:
            self._maps[band] = CumulativeMap(pam)
        self._maps[band].add(pam, seconds)

    def _step(self, start: float, duration: float) -> tuple[float, float]:
        """Return the step of the trackers' clock, and the seconds that no earlier window held."""
        step, new_seconds = duration, duration
        if self._previous is not None and start > self._previous[0]:
            step = start - self._previous[0]
            new_seconds = min(duration, max(0.0, step + duration - self._previous[1]))
        return step, new_seconds

    def _track(self, band: str, pam: Pam) -> list[TrackedSource]:
        if band not in self._trackers:
            self._trackers[band] = Tracker(self._ids)
        extents = (axis[-1] - axis[0] for axis in (pam.x, pam.y, pam.z) if axis is not None)
        gate = _ASSOCIATION_GATE * math.hypot(*extents) or 1.0  # a map of one pixel has no size
        ids = self._trackers[band].identify(pam.sources, self._time, gate)
        return [TrackedSource(i, band, source) for i, source in zip(ids, pam.sources, strict=True)]

    def _follow(self, band: str, pam: Pam) -> list[TrackedBearing]:
        if pam.directions is None and not pam.bearings:
            return []
        if band not in self._bearing_trackers:
            self._bearing_trackers[band] = Tracker(self._ids)
        places = [on_sphere(bearing) for bearing in pam.bearings]
        ids = self._bearing_trackers[band].identify(places, self._time, _BEARING_GATE)
        return [TrackedBearing(i, band, one) for i, one in zip(ids, pam.bearings, strict=True)]


class _Ids:
    """Counts from 1, and tells where it has got to."""

    def __init__(self) -> None:
        self.last = 0

    def __iter__(self) -> "_Ids":
        return self

    def __next__(self) -> int:
        self.last += 1
        return self.last
