"""A stream's calibration of its sound speed and its array, as frozen types."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from .results import _known

_Values = list[float | None]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What a fit found, on top of `based_on`. An estimate is None if not fitted or determined.

    Results that were mapped with it carry its `id`. `summary` has the findings in words.
    """

    id: str
    based_on: str | None
    windows: int
    improved: bool
    coherence_before: float | None
    coherence_after: float | None
    total_speed_factor: float
    speed_factor: float | None
    sigma_speed_factor: float | None
    gradient: float | None
    sigma_gradient: float | None
    delay: _Values | None
    sigma_delay: _Values | None
    gain: _Values | None
    sigma_gain: _Values | None
    offsets: list[_Values] | None
    sigma_offsets: list[_Values] | None
    reversed: list[int]
    swapped: list[list[int]]
    undetermined: list[str]
    summary: list[list[str]]
    boundaries: list[float] | None = None
    sigma_boundaries: _Values | None = None


@dataclass(frozen=True, kw_only=True)
class CalibrationState:
    """The calibration in use, and how far a requested one has come.

    `done` and `total` count windows while `collecting`, and steps while `fitting`. `note` says
    why it failed, or has other windows than were asked for.
    """

    in_use: Calibration | None
    can_undo: bool
    following: Literal["off", "on", "paused"]
    warnings: list[str]
    state: Literal["idle", "collecting", "fitting", "proposed", "failed"] = "idle"
    done: int = 0
    total: int = 0
    note: str | None = None
    proposal: Calibration | None = None

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Read the answer of the calibration routes."""
        values = {**record, **(record["requested"] or {})}
        for key in ("in_use", "proposal"):
            values[key] = values.get(key) and Calibration(**_known(Calibration, values[key]))
        return cls(**_known(cls, values))
