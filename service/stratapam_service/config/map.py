"""`map`: the places or the directions that are mapped."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

import stratapam as sp
from stratapam_service.config.base import (
    Length,
    LibrarySection,
    Pressure,
    Span,
    Speed,
)


def _unbounded(value: object) -> object:
    """Hold an infinite speed as None, since JSON has no infinity."""
    return None if value in (math.inf, "inf") else value


Beamformer = Literal["conventional", "capon"]


class MapConfig(LibrarySection):
    """`map`: the region or the directions, the method and what levels refer to."""

    x: Span | None = None
    z: Span | None = None
    y: Span | None = None
    trace_speed: tuple[Speed, Annotated[Speed | None, BeforeValidator(_unbounded)]] | None = None
    side: Literal["+z", "-z"] | None = None
    step: Length | list[Length] | None = None
    method: Literal["matched", "first-order", "homogeneous", "heterogeneous"] | None = None
    beamformer: Beamformer = "conventional"
    spreading: Literal["spherical", "cylindrical"] = "spherical"
    reference_pressure: Pressure = Field(1.0, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _no_lengths_in_slowness(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("trace_speed") is not None:
            for key in (key for key in "xyz" if table.get(key) is not None):
                raise ValueError(f"give either x and z, or trace_speed; got {key} and trace_speed")
            if isinstance(table.get("step"), str | list):
                raise ValueError("step: with trace_speed, give one number in s/m")
        return table

    def build(self) -> sp.Grid | sp.Directions:
        """Return what is mapped."""
        if self.trace_speed is None:
            return self.grid()
        low, high = self.trace_speed
        step: Any = self.step
        speeds = (low, math.inf if high is None else high)
        return sp.Directions(trace_speed=speeds, step=step, side=self.side)

    def grid(self) -> sp.Grid:
        """Return the grid, for what needs places. Raises InputError if directions are mapped."""
        if self.trace_speed is not None:
            raise sp.InputError(
                "map.trace_speed gives bearings, and no places; give map.x and map.z"
            )
        if self.x is None or self.z is None:
            missing = " and ".join(key for key in "xz" if getattr(self, key) is None)
            raise sp.InputError(f"{missing}: missing; give x and z, or trace_speed for bearings")
        if self.side is not None:
            raise sp.InputError("side goes with trace_speed; leave it out")
        return sp.Grid(x=self.x, y=self.y, z=self.z, step=self.step)
