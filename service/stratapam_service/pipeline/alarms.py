"""Raised flags, listed until someone acknowledges them."""

import threading
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from stratapam.monitoring import RegionReading

MAX_ALARMS = 200
# A level that hovers at its threshold is one alarm, and not hundreds.
_REJOIN_SECONDS = 1.0


@dataclass(slots=True, kw_only=True)
class Alarm:
    """A spell for which one region's flag was up in one band, for one cause.

    Attributes:
        cause: As in `RegionReading`.
        start, end: The times of the first and the last flagged window, as results give them.
        windows: How many were flagged.
        peak_db, threshold_db: The highest level, and the threshold in that window.
        dose, dose_limit: In the last flagged window.
        active: The flag was still up in the newest window.
    """

    id: int
    region: str
    band: str
    cause: str
    start: str
    end: str
    first_window: int
    last_window: int
    windows: int = 0
    peak_db: float | None = None
    threshold_db: float | None = None
    dose: float | None = None
    dose_limit: float | None = None
    active: bool = True
    acknowledged: bool = False


class Alarms:
    """An alarm is listed until it has been acknowledged and has ended. Thread-safe.

    Past `MAX_ALARMS` the oldest that have ended go, and are counted in `dropped`.
    """

    def __init__(self) -> None:
        self.last_id = self.dropped = 0
        self._lock = threading.Lock()
        self._listed: dict[int, Alarm] = {}
        self._open: dict[tuple[str, str, str], tuple[Alarm, float]] = {}

    def listed(self) -> list[Alarm]:
        """Return a copy of the alarms, oldest first."""
        with self._lock:
            return list(map(replace, self._listed.values()))

    def update(self, readings: Sequence[RegionReading], window: int, time: str, now: float) -> None:
        """Take in one window's readings. `now` is in seconds on a monotonic clock."""
        raised = {(one.name, one.band, cause): one for one in readings for cause in _causes(one)}
        with self._lock:
            for key, (alarm, seen) in list(self._open.items()):
                if not alarm.active and now - seen > _REJOIN_SECONDS:
                    del self._open[key]
                elif key not in raised:
                    alarm.active = False
            self._forget()
            for key, reading in raised.items():
                alarm = self._open[key][0] if key in self._open else self._begin(key, window, time)
                self._open[key] = alarm, now
                _extend(alarm, reading, window, time)

    def acknowledge(self, ids: Collection[int] | None) -> list[int]:
        """Acknowledge these alarms, or all. Return the ids of those that still needed it."""
        with self._lock:
            due = [
                alarm
                for alarm in self._listed.values()
                if not alarm.acknowledged and (ids is None or alarm.id in ids)
            ]
            for alarm in due:
                alarm.acknowledged = True
            self._forget()
        return [alarm.id for alarm in due]

    def restore(self, alarms: Sequence[Alarm], last_id: int) -> None:
        """List what an earlier process left unacknowledged, as ended."""
        with self._lock:
            self.last_id = last_id
            self._listed = {a.id: replace(a, active=False) for a in alarms if not a.acknowledged}

    def _begin(self, key: tuple[str, str, str], window: int, time: str) -> Alarm:
        if len(self._listed) >= MAX_ALARMS:
            # Open alarms are never dropped; the regions and bands bound their number.
            held = {alarm.id for alarm, _ in self._open.values()}
            oldest = next((id_ for id_ in self._listed if id_ not in held), None)
            if oldest is not None:
                del self._listed[oldest]
                self.dropped += 1
        self.last_id += 1
        alarm = self._listed[self.last_id] = Alarm(
            id=self.last_id, region=key[0], band=key[1], cause=key[2], start=time, end=time,
            first_window=window, last_window=window,
        )  # fmt: skip
        return alarm

    def _forget(self) -> None:
        for id_ in [a.id for a in self._listed.values() if a.acknowledged and not a.active]:
            del self._listed[id_]
        self._open = {key: one for key, one in self._open.items() if one[0].id in self._listed}


def _causes(reading: RegionReading) -> set[str]:
    """Return the reading's cause, and "dose" too if that is over its limit, whatever is named."""
    over = reading.dose_limit is not None and reading.dose >= reading.dose_limit
    return {cause for cause in (reading.cause, "dose" if over else None) if cause}


def _extend(alarm: Alarm, reading: RegionReading, window: int, time: str) -> None:
    alarm.active, alarm.end, alarm.last_window = True, time, window
    alarm.windows += 1
    alarm.dose, alarm.dose_limit = reading.dose, reading.dose_limit
    if alarm.peak_db is None or (reading.level_db is not None and reading.level_db > alarm.peak_db):
        alarm.peak_db, alarm.threshold_db = reading.level_db, reading.threshold_db
