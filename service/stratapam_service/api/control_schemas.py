"""The shapes of regions, alarms, faults and changes, for ``/openapi.json``."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from stratapam_service.pipeline.faults import KINDS

Span = tuple[float, float]
Cause = Literal["level", "dose", "unusable"]


def about(description: str, *examples: Any) -> Any:
    """Return a required field with a description and examples."""
    return Field(description=description, examples=list(examples) or None)


class RegionSetup(BaseModel):
    """A watched box, in metres."""

    name: str
    x: Span
    y: Span | None
    z: Span
    band: str | None = about("Null for every band.")
    threshold_db: float | None
    over_baseline_db: float | None
    dose_limit: float | None = about("In the unit of `dose`.")


REGION_BODY = {
    "type": "object",
    "description": "The keys of a region in the config. PUT needs x and z.",
    "properties": {
        key: value
        for key, value in RegionSetup.model_json_schema()["properties"].items()
        if key != "name"
    },
    "examples": [{"x": [-0.005, 0.005], "z": ["30 mm", "45 mm"], "threshold_db": 20}],
}


class RegionState(RegionSetup):
    """A watched box, and whether it can raise its flag."""

    armed: bool = about("It has a limit, and all that it has are in force in all its bands.", True)
    unarmed_reason: str | None = about("Why not.", None)


class Regions(BaseModel):
    """The regions that are watched now."""

    regions: list[RegionState]
    configured: bool = about("They are the config's.", True)
    warnings: list[str] = about("Regions not armed or outside the map; a change not yet saved.")


class Alarm(BaseModel):
    """A spell for which one region's flag was up in one band, for one cause."""

    id: int = about("Counts up, across restarts too while the history is on.", 3)
    region: str
    band: str
    cause: Cause
    start: datetime = about("The `time` of the first flagged window.")
    end: datetime = about("That of the last so far.")
    first_window: int
    last_window: int
    windows: int = about("How many were flagged.", 2)
    peak_db: float | None = about("The highest level.", 23.1)
    threshold_db: float | None = about("The threshold in that window.", 20.0)
    dose: float | None = about("A region's `dose`, in the last flagged window.", 0.037)
    dose_limit: float | None
    active: bool = about("The flag was up in the newest window.", False)
    acknowledged: bool = about("It is listed only because it is still active.", False)


class Alarms(BaseModel):
    """The alarms that are active or not acknowledged, oldest first."""

    alarms: list[Alarm]
    alarms_dropped: int = about("Unacknowledged alarms that the list had no room for.", 0)


class Fault(BaseModel):
    """A reason why levels, doses or flags cannot be relied on."""

    kind: str = about(f"One of {', '.join(KINDS)}. More may be added.", "lost")
    detail: str = about("A sentence.", "3 of the last 1,000 frames (0.3 %) were lost")


class Resumed(BaseModel):
    """The crash that baselines, doses and coverage were carried over."""

    saved: datetime = about("When the state was last saved before it.")
    downtime: float = about("Seconds from then to the restart.", 4.2)


class Change(BaseModel):
    """Something that was done to a stream while it ran."""

    id: int
    time: datetime = about("By the service's clock.")
    kind: str = about("What was done.", "region set")
    detail: dict[str, Any] = about("Its values.", {"name": "target", "threshold_db": 20})


class Changes(BaseModel):
    """Changes, newest first."""

    changes: list[Change]
