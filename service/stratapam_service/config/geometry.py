"""The tables that say where things are: the array, the medium and the map."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

import stratapam as sp
from stratapam.formats import (
    read_delays,
    read_gains,
    read_positions,
    read_profile,
    read_speed_field,
)
from stratapam_service.config.base import (
    Attenuation,
    ConfigPath,
    Count,
    Duration,
    Frequency,
    Length,
    LibrarySection,
    Pressure,
    ReadsTables,
    Speed,
)
from stratapam_service.config.calibration import ColumnFile, SensitivityConfig, by_column

Medium = sp.Profile | sp.SpeedField
Span = tuple[Length, Length]

_POSITIONS = ("unit", "dataset")
_PROFILE = ("z_unit", "speed_unit", "z_sign", "order", "cast", "latitude", "salinity")


class ArrayConfig(ReadsTables):
    """`array`: a line, a plane, or positions from a file or a list."""

    elements: Count | tuple[Count, Count] | None = None
    pitch: Length | Span | None = None
    positions: ConfigPath | list[Length] | list[Span] | None = None
    unit: str | None = None
    dataset: str | None = None
    channels: list[int] | None = None
    gain: ColumnFile | ConfigPath | list[float] | None = None
    delay: ColumnFile | ConfigPath | list[Duration] | None = None
    sensitivity: SensitivityConfig | None = None
    calibrated: bool = False
    masked: list[int] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        regular = (self.elements is not None, self.pitch is not None)
        if regular != (self.positions is None,) * 2:
            raise ValueError("give either elements and pitch, or positions")
        if not isinstance(self.positions, Path):
            self.refuse_options("a positions file", *_POSITIONS)
        return self

    def wiring(self) -> Any:
        """Return the keywords of `Array` that describe its channels, reading their files."""
        return self.model_dump(include={"channels", "masked", "calibrated"}) | {
            "gain": by_column("gain", self.gain, read_gains),
            "delay": by_column("delay", self.delay, read_delays),
            "sensitivity": self.sensitivity and self.sensitivity.build(),
        }

    def build(self) -> sp.Array:
        """Return the array, reading its file if it has one."""
        wiring = self.wiring()
        if isinstance(self.positions, list):
            return sp.Array(self.positions, **wiring)
        if self.positions is not None:
            options = self.options(*_POSITIONS)
            return sp.Array(read_positions(self.positions, **options), **wiring)
        pitch: Any = self.pitch
        if isinstance(self.elements, tuple):
            return sp.Array.planar(self.elements, pitch, **wiring)
        return sp.Array.linear(self.elements or 0, pitch, **wiring)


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
    cast: int | None = None
    latitude: float | None = None
    salinity: float | None = None
    axis: Literal["depth", "height"] = "depth"
    array_at: Length = 0.0
    looking: Literal["down", "up"] | None = None
    absorption: AbsorptionConfig | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.profile is None:
            self.refuse_options("a profile file", *_PROFILE)
        return self

    @property
    def direction(self) -> str:
        """Where the map's z points; by default along the profile's own axis."""
        return self.looking or ("down" if self.axis == "depth" else "up")

    @property
    def reverse(self) -> bool:
        """Whether the map's z runs against the profile's."""
        return (self.direction == "up") == (self.axis == "depth")

    def build(self) -> Medium:
        """Return the medium in its own coordinates, reading its file if it has one."""
        if self.profile is not None:
            return read_profile(self.profile, **self.options(*_PROFILE))
        if self.field is not None:
            return read_speed_field(self.field)
        return sp.Profile.constant(self.sound_speed or 0.0)

    def seen_by_array(self, medium: Medium) -> Medium:
        """Return `medium` with z measured from the array, in the direction that it looks."""
        if not (self.array_at or self.reverse):
            return medium
        if isinstance(medium, sp.Profile):
            return medium.seen_from(self.array_at, self.reverse)
        sign = -1 if self.reverse else 1
        z = sign * (medium.z[::sign] - self.array_at)
        return sp.SpeedField(medium.x, z, medium.sound_speed[::sign], y=medium.y)


class MapConfig(LibrarySection):
    """`map`: the region, the method and what levels refer to."""

    x: Span
    z: Span
    y: Span | None = None
    step: Length | list[Length] | None = None
    method: Literal["matched", "first-order", "homogeneous", "heterogeneous"] | None = None
    spreading: Literal["spherical", "cylindrical"] = "spherical"
    reference_pressure: Pressure = Field(1.0, gt=0)

    def build(self) -> sp.Grid:
        """Return the grid."""
        return sp.Grid(x=self.x, y=self.y, z=self.z, step=self.step)
