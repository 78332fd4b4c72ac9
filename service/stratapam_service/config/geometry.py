"""The tables that say where things are: the array, the medium and the map."""

import datetime
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

import stratapam as sp
from stratapam.formats import (
    read_array,
    read_delays,
    read_element_names,
    read_gains,
    read_profile,
    read_speed_field,
)
from stratapam.model.geography import GEOGRAPHIC
from stratapam.model.media import MAX_UNCERTAINTY, with_uncertainty
from stratapam.model.types import Floats
from stratapam_service.config.base import (
    Attenuation,
    ConfigPath,
    Count,
    Duration,
    Fraction,
    Frequency,
    Length,
    LibrarySection,
    Pressure,
    ReadsTables,
    Speed,
)
from stratapam_service.config.boundaries import BoundaryConfig
from stratapam_service.config.calibration import ColumnFile, SensitivityConfig, by_column
from stratapam_service.config.flow import NO_HEADING, CompassFlow, Degrees, Flow

Medium = sp.Profile | sp.SpeedField
Span = tuple[Length, Length]
Point = tuple[Length, Length, Length]

_FORMS = (
    {"elements", "pitch"},
    {"elements", "pitch", "radius"},
    {"positions"},
    *({"latitude", "longitude", *more} for more in ((), ("elevation",), ("depth",))),
)
# The keys that may stand alone, for recordings that hold their own geometry.
_CALIBRATION = {"gain", "delay", "sensitivity", "calibrated", "masked"}
_PROFILE = ("z_unit", "speed_unit", "z_sign", "order", "spikes", "cast", "latitude", "salinity")
_POSITIONS = ("unit", "dataset", "date")


class ArrayConfig(ReadsTables):
    """`array`: a line, an arc, a plane, places on the Earth, or positions from a file or a list."""

    elements: Count | tuple[Count, Count] | None = None
    pitch: Length | Span | None = None
    radius: Length | None = None
    positions: ConfigPath | list[Length] | list[Span] | list[Point] | None = None
    latitude: float | list[float] | None = None
    longitude: float | list[float] | None = None
    elevation: Length | list[Length] | None = None
    depth: Length | list[Length] | None = None
    origin: tuple[float, float] | None = None
    unit: str | None = None
    dataset: str | None = None
    date: str | datetime.datetime | datetime.date | None = None
    channels: list[int] | None = None
    gain: ColumnFile | ConfigPath | list[float] | None = None
    delay: ColumnFile | ConfigPath | list[Duration] | None = None
    sensitivity: SensitivityConfig | None = None
    calibrated: bool = False
    masked: list[int] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key in set.union(*_FORMS) if getattr(self, key) is not None}
        if given not in _FORMS and not set() < self.model_fields_set <= _CALIBRATION:
            raise ValueError(
                "give either elements and pitch, or positions, or latitude and longitude; radius "
                "may go with the first, and elevation or depth with the last; got "
                + (", ".join(sorted(given)) or "none")
            )
        if self.radius is not None and tuple in (type(self.elements), type(self.pitch)):
            raise ValueError("radius bends a line; give one number each for elements and pitch")
        if not isinstance(self.positions, Path):
            self.refuse_options("a positions file", *_POSITIONS)
        return self

    @property
    def placed(self) -> bool:
        """Whether it gives the geometry. If not, it describes the channels of a file's array."""
        return any(getattr(self, key) is not None for key in set.union(*_FORMS))

    def wiring(self) -> Any:
        """Return the keywords of `Array` that describe its channels, reading their files."""
        return self.model_dump(include={"channels", "masked", "calibrated"}) | {
            "gain": by_column("gain", self.gain, read_gains),
            "delay": by_column("delay", self.delay, read_delays),
            "sensitivity": self.sensitivity and self.sensitivity.build(),
        }

    def build(self) -> sp.Array:
        """Return the array, reading its file if it has one."""
        shape = self._shape()
        origin = shape.origin or (sp.Origin(*self.origin) if self.origin else None)
        return sp.Array(shape.positions, origin=origin, **self.wiring())

    def element_names(self) -> tuple[str, ...] | None:
        """Return the names in the positions file, unless `channels` says where each element is."""
        if not isinstance(self.positions, Path) or self.channels is not None:
            return None
        return read_element_names(self.positions, **self.options(*_POSITIONS))

    def _shape(self) -> sp.Array:
        if isinstance(self.positions, list):
            return sp.Array(self.positions)
        if self.positions is not None:
            return read_array(self.positions, self.origin, **self.options(*_POSITIONS))
        if self.latitude is not None:
            return sp.Array.geographic(**self.model_dump(include={*GEOGRAPHIC, "origin"}))
        pitch: Any = self.pitch
        if isinstance(self.elements, tuple):
            return sp.Array.planar(self.elements, pitch)
        if self.radius is not None:
            return sp.Array.convex(self.elements or 0, pitch, self.radius)
        return sp.Array.linear(self.elements or 0, pitch)


class AbsorptionConfig(LibrarySection):
    """`medium.absorption`: a power law, which corrects levels."""

    db_per_m: Attenuation
    frequency: Frequency
    power: float = 1.0

    def build(self) -> sp.Absorption:
        """Return the library's form."""
        return sp.Absorption(self.db_per_m, self.frequency, self.power)


class MediumConfig(ReadsTables):
    """`medium`: the speed of sound, and where the array lies in it."""

    one_of = ("sound_speed", "profile", "field")
    sound_speed: Speed | None = Field(None, gt=0)
    profile: ConfigPath | None = None
    field: ConfigPath | None = None
    z_unit: str | None = None
    speed_unit: str | None = None
    z_sign: int | None = None
    order: str | None = None
    spikes: str | None = None
    cast: int | None = None
    latitude: float | None = None
    salinity: float | None = None
    axis: Literal["depth", "height"] = "depth"
    array_at: Length = 0.0
    looking: Literal["down", "up"] | None = None
    absorption: AbsorptionConfig | None = None
    boundaries: list[BoundaryConfig] = Field(default_factory=list, max_length=2)
    uncertainty: Fraction = 0.0
    flow: Flow | None = None
    heading_deg: Degrees | None = None

    @field_validator("uncertainty")
    @classmethod
    def _a_share(cls, share: float) -> float:
        if not 0 <= share <= MAX_UNCERTAINTY:
            raise ValueError(f'got {share:g}; give 0 to {MAX_UNCERTAINTY}, as in 0.02 or "2 %"')
        return share

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.profile is None:
            self.refuse_options("a profile file", *_PROFILE)
        if self.flow and self.field is not None:
            raise ValueError("flow goes with sound_speed or profile; a field cannot have one")
        if self.flow is True and self.profile is None:
            raise ValueError("flow = true reads a profile file's, and there is none; give [x, y]")
        if self.flow and not isinstance(self.flow, tuple) and self.heading_deg is None:
            raise ValueError(NO_HEADING)
        return self

    @property
    def typed_flow(self) -> Floats | None:
        """The flow along x and y, if the config itself holds one."""
        if isinstance(self.flow, CompassFlow):
            return self.flow.along_axes(self.heading_deg or 0.0)
        return np.array(self.flow) if isinstance(self.flow, tuple) else None

    @property
    def flow_options(self) -> dict[str, Any]:
        """What a profile's reader is told of wind and current."""
        asked = self.flow if isinstance(self.flow, bool) else None
        return {"flow": asked, "heading_deg": self.heading_deg}

    @property
    def direction(self) -> str:
        """Where the map's z points; by default along the profile's own axis."""
        return self.looking or ("down" if self.axis == "depth" else "up")

    @property
    def reverse(self) -> bool:
        """Whether the map's z runs against the profile's."""
        return (self.direction == "up") == (self.axis == "depth")

    def build(self, notes: list[str] | None = None) -> Medium:
        """Return the medium in its own coordinates, reading its file if it has one.

        What the reader assumed or left out is issued as warnings, and also added to `notes`.
        """
        found: list[str] = []
        medium = with_uncertainty(self._speeds(found), self.uncertainty)
        for text in found:
            _warn(text)
        if notes is not None:
            notes += found
        return medium

    def _speeds(self, notes: list[str]) -> Medium:
        if self.profile is not None:
            options = self.options(*_PROFILE) | self.flow_options
            profile = read_profile(self.profile, on_warning=notes.append, **options)
            return profile if self.typed_flow is None else replace(profile, flow=self.typed_flow)
        if self.field is not None:
            return read_speed_field(self.field)
        return sp.Profile.constant(self.sound_speed or 0.0, flow=self.typed_flow)

    def direction_of(self, array: sp.Array) -> str:
        """Return where the map's z points, for an array from `placed` or `oriented`."""
        return (array.origin and array.origin.direction) or self.direction

    def placed(self, array: sp.Array) -> sp.Array:
        """Return the config's array on the map's z axis, whose zero lies at `array_at`.

        A z in metres is on that axis already. An elevation or a depth is on the profile's.
        """
        self._check_heading(array)
        if array.origin is None or array.origin.direction is None:
            if self.array_at and 0 < array.z.min() <= self.array_at <= array.z.max():
                _warn(
                    f"the elements' z count from medium.array_at = {self.array_at:g} m; if they "
                    "are on the profile's axis already, leave array_at out"
                )
            return array
        up = self.axis == "height" if self._axis_stated else array.origin.direction == "up"
        return self._moved(array, array.origin, self.array_at if up else -self.array_at)

    def oriented(self, array: sp.Array) -> sp.Array:
        """Return a recording's array on the map's z axis, whose zero stays amid the sensors."""
        self._check_heading(array)
        origin = array.origin
        if origin is None or origin.direction is None:
            return array
        zero = _elevation(origin)
        if zero and self.sound_speed is None and "array_at" not in self.model_fields_set:
            _warn(
                f"the sensors, at a mean elevation of {zero:g} m, were put at the medium's z = 0; "
                "medium.array_at confirms or changes this"
            )
        return self._moved(array, origin, zero)

    def _check_heading(self, array: sp.Array) -> None:
        if array.origin is not None and (self.heading_deg or 0) % 360:
            raise sp.InputError(
                f"medium.heading_deg: got {self.heading_deg:g}, but an array given by latitude and "
                "longitude has x east and y north; give 0"
            )

    @property
    def _axis_stated(self) -> bool:
        return "axis" in self.model_fields_set or self.looking is not None

    def _moved(self, array: sp.Array, origin: sp.Origin, zero: float) -> sp.Array:
        """Put z = 0 at the elevation `zero`, and turn z as the config says, if it says."""
        up = (self.direction if self._axis_stated else origin.direction) == "up"
        if up and not self._axis_stated and self.sound_speed is None and array.z.any():
            _warn(
                "the array gives elevations, so the medium's z was taken for a height; "
                "medium.axis confirms or changes this"
            )
        positions = array.positions.copy()
        if array.dimensions == 3:
            height = _elevation(origin) - zero + array.z * (1 if origin.direction == "up" else -1)
            positions[:, 2] = height if up else 0.0 - height
        if origin.depth is None:
            origin = replace(origin, elevation=zero + 0.0, reverse=not up)
        else:
            origin = replace(origin, depth=0.0 - zero, reverse=up)
        return replace(array, positions=positions, origin=origin)

    def seen_boundaries(self) -> list[sp.Boundary]:
        """Return the boundaries on the map's z axis."""
        sign = -1 if self.reverse else 1
        return [replace(b.build(), z=sign * (b.z - self.array_at) + 0.0) for b in self.boundaries]

    def seen_by_array(self, medium: Medium) -> Medium:
        """Return `medium` on the map's z axis: from `array_at`, in the direction of `looking`."""
        if not (self.array_at or self.reverse):
            return medium
        if isinstance(medium, sp.Profile):
            return medium.seen_from(self.array_at, self.reverse)
        sign = -1 if self.reverse else 1
        z = sign * (medium.z[::sign] - self.array_at)
        return replace(medium, z=z, sound_speed=medium.sound_speed[::sign])


def _elevation(origin: sp.Origin) -> float:
    return origin.elevation or -(origin.depth or 0.0)


def _warn(text: str) -> None:
    warnings.warn(text, sp.StratapamWarning, stacklevel=3)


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
