"""What a stream needs to go on after a crash, and how much signal passed meanwhile."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from stratapam.monitoring import Region, Totals
from stratapam_service.config import StreamConfig
from stratapam_service.ingest.windower import LastFrame, Window
from stratapam_service.pipeline.alarms import Alarm


@dataclass(frozen=True, slots=True, kw_only=True)
class Position:
    """The end of the last window that the doses include.

    Attributes:
        arrived: When its last frame came, in Unix seconds.
        duty: The share of the stream's time that was signal; under 1 for bursts.
    """

    seq: int
    frame: LastFrame
    arrived: float
    duty: float

    @classmethod
    def after(cls, window: Window, arrived: float) -> Self:
        """Return the position at the end of `window`."""
        duty = (window.signal + window.duration) / (window.start + window.duration)
        return cls(seq=window.seq, frame=window.last_frame, arrived=arrived, duty=min(duty, 1.0))

    def signal_until(self, later: "Position") -> float:
        """Return the seconds of signal from here to `later`.

        Within one run of the sender, its frame numbers tell. Otherwise our own clock has to.
        """
        if (
            self.frame.run is not None
            and later.frame.run == self.frame.run
            and later.seq > self.seq
        ):
            frames = (later.seq - self.seq) * later.frame.duration
            return frames + self.frame.beyond - later.frame.beyond
        return (later.arrived - self.arrived) * self.duty


@dataclass(frozen=True, slots=True, kw_only=True)
class Checkpoint:
    """A stream's running state.

    Attributes:
        regions: Those set while running; None for the config's.
        position: None before any window.
        last_source, last_alarm: The highest ids given so far.
    """

    regions: tuple[Region, ...] | None = None
    totals: tuple[Totals, ...] = ()
    position: Position | None = None
    last_source: int = 0
    alarms: tuple[Alarm, ...] = ()
    last_alarm: int = 0

    def to_json(self) -> dict[str, Any]:
        """Return plain values."""
        return asdict(self)

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        """Read what `to_json` gave."""
        at, regions = record.get("position"), record.get("regions")
        return cls(
            regions=None if regions is None else tuple(Region(**one) for one in regions),
            totals=tuple(Totals(**one) for one in record.get("totals", ())),
            position=at and Position(**at | {"frame": LastFrame(*at["frame"])}),
            last_source=record.get("last_source", 0),
            alarms=tuple(Alarm(**one) for one in record.get("alarms", ())),
            last_alarm=record.get("last_alarm", 0),
        )


def digest(config: StreamConfig, *keys: str) -> str:
    """Return a hash of these keys of the config, or of all. A file counts by its content."""

    def content(value: object) -> str:
        if not isinstance(value, Path):
            return repr(value)
        with value.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    # Without the defaults, so that a key that a later release adds changes nothing.
    values = config.model_dump(include=set(keys) or None, exclude={"curve"}, exclude_defaults=True)
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=content).encode()).hexdigest()
