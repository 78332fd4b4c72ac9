"""Why a level, a dose or a flag cannot be relied on: in one window, and in the recent past."""

import dataclasses
import logging
import re
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import stratapam as sp
from stratapam.monitoring import Region, RegionReading
from stratapam.monitoring.dosimeter import unusable
from stratapam_service.ingest.counters import StreamCounters

log = logging.getLogger(__name__)

KINDS = (
    *("stopped", "stale", "skipped", "lost", "rejected", "missed", "unusable", "channels"),
    *("window", "unarmed", "coverage", "region", "profile", "history"),
)
HOLD_SECONDS = 10.0
"""How long a passing fault stays in the status: enough for a glance, or a scrape every 10 s."""

_SAMPLE_SECONDS = 0.25
_LOG_SECONDS = 60.0
_LISTED = 8
_REASONS = tuple(reason.name for reason in dataclasses.fields(sp.ChannelHealth))
# A dose that lacks 1 % of the time is 0.04 dB low for a steady source, far inside a level's error.
_LEAST_COVERAGE = 0.99
# These describe the present, which the status asks for itself, so they are not held.
_LASTING = ("unarmed", "coverage", "region", "profile")


class Fault(NamedTuple):
    """One of `KINDS`, and a sentence that says what is wrong."""

    kind: str
    detail: str

    @property
    def topic(self) -> str:
        """What stays the same while a fault goes on: a mapper's warning without its figures."""
        return re.sub(r"[-\d.,]+", "", self.detail) if self.kind == "window" else self.kind


def bad_channels(pams: Mapping[str, sp.Pam]) -> dict[str, list[int]]:
    """Return the data columns that were left out of any band's map, by reason."""
    return {
        reason: sorted({int(c) for pam in pams.values() for c in getattr(pam.channels, reason)})
        for reason in _REASONS
    }


def of_maps(pams: Mapping[str, sp.Pam]) -> Iterator[Fault]:
    """Yield what is wrong with one window's maps."""
    bad = bad_channels(pams)
    listed = "; ".join(f"{why.replace('_', '-')} {_some(cs)}" for why, cs in bad.items() if cs)
    if any(map(unusable, pams.values())):
        yield Fault("unusable", f"too few channels are usable to measure anything: {listed}")
    elif listed:
        yield Fault("channels", f"channels are left out: {listed}")
    bands: dict[str, list[str]] = {}
    for band, pam in pams.items():
        for text in pam.warnings:
            bands.setdefault(text, []).append(band)
    for text, names in bands.items():
        everywhere = len(names) == len(pams)
        yield Fault("window", text if everywhere else f"band {', '.join(names)}: {text}")


def of_arming(reasons: Iterable[tuple[Region, str | None]]) -> Iterator[Fault]:
    """Yield a fault for each region that is meant to raise a flag, and has a reason not to."""
    for region, reason in reasons:
        if reason and region.limited:
            yield Fault("unarmed", f"region {region.name!r} is not armed: {reason}")


def of_readings(regions: Sequence[Region], readings: Sequence[RegionReading]) -> Iterator[Fault]:
    """Yield the regions that are not armed, and those whose dose limit would come too late."""
    named = {region.name: region for region in regions}
    yield from of_arming((named[r.name], r.unarmed_reason) for r in readings if r.name in named)
    for reading in readings:
        if reading.dose_limit is not None and reading.coverage < _LEAST_COVERAGE:
            yield Fault(
                "coverage",
                f"the dose of region {reading.name!r} lacks {1 - reading.coverage:.0%} of the "
                "time, so it reaches its limit late",
            )


class RecentFaults:
    """Holds passing faults for `HOLD_SECONDS`, and logs each topic at most once a minute.

    Times are in seconds on a monotonic clock. Thread-safe.
    """

    def __init__(self, stream: str, counters: StreamCounters) -> None:
        self._stream, self._counters = stream, counters
        self._lock = threading.Lock()
        self._held: dict[str, tuple[float, list[Fault]]] = {}
        self._logged: dict[str, float] = {}
        self._samples = deque([(-HOLD_SECONDS, dataclasses.replace(counters))])

    def add(self, faults: Sequence[Fault], now: float) -> None:
        """Note a window's faults. On each topic, only the newest window's are held."""
        topics: dict[str, list[Fault]] = {}
        for fault in faults:
            topics.setdefault(fault.topic, []).append(fault)
        due = []
        with self._lock:
            self._sample(now)
            for topic, alike in topics.items():
                new = topic not in self._held or alike != self._held[topic][1]
                self._held[topic] = now, alike
                if new and topic not in self._logged:
                    self._logged[topic] = now
                    due += alike
        for fault in due:
            log.warning("%s", fault.detail, extra={"stream": self._stream})

    def current(self, now: float, last_error: str | None) -> list[Fault]:
        """Return what the counters and the windows have shown of late."""
        with self._lock:
            self._sample(now)
            counted = list(_of_counters(self._samples[0][1], self._counters, last_error))
            # Time is missed because of those, which say more.
            left_out = (*_LASTING, "missed") if counted else _LASTING
            return counted + [
                fault
                for _, faults in self._held.values()
                for fault in faults
                if fault.kind not in left_out
            ]

    def _sample(self, now: float) -> None:
        """Forget what has expired, but for the counters' newest sample of that age."""
        self._held = {key: one for key, one in self._held.items() if now - one[0] <= HOLD_SECONDS}
        self._logged = {key: at for key, at in self._logged.items() if now - at < _LOG_SECONDS}
        if now - self._samples[-1][0] >= _SAMPLE_SECONDS:
            self._samples.append((now, dataclasses.replace(self._counters)))
        while len(self._samples) > 1 and now - self._samples[1][0] >= HOLD_SECONDS:
            self._samples.popleft()


def _of_counters(
    old: StreamCounters, new: StreamCounters, last_error: str | None
) -> Iterator[Fault]:
    grown = StreamCounters(
        *(getattr(new, f.name) - getattr(old, f.name) for f in dataclasses.fields(new))
    )
    frames = grown.frames + grown.frames_lost + grown.frames_rejected
    if grown.windows_skipped:
        share = _share(grown.windows_skipped, grown.windows + grown.windows_skipped, "windows")
        why = f"mapping failed: {last_error}" if grown.windows_failed else "mapping fell behind"
        yield Fault("skipped", f"{share} were skipped, since {why}")
    if grown.frames_lost:
        yield Fault("lost", f"{_share(grown.frames_lost, frames, 'frames')} were lost")
    if grown.frames_rejected:
        share = _share(grown.frames_rejected, frames, "frames")
        yield Fault("rejected", f"{share} were refused: {last_error}")
    if grown.samples_unused and not (grown.windows or grown.windows_skipped):
        yield Fault("missed", f"{grown.samples_unused:,} recent samples filled no window")


def _share(part: int, whole: int, what: str) -> str:
    return f"{part:,} of the last {whole:,} {what} ({100 * part / whole:.3g} %)"


def _some(columns: Sequence[int]) -> str:
    more = f" and {len(columns) - _LISTED} more" if len(columns) > _LISTED else ""
    return ", ".join(map(str, columns[:_LISTED])) + more
