"""`medium`: the speed of sound, and where the array lies in it."""

import warnings
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

import stratapam as sp
from stratapam.formats import (
    read_profile,
    read_speed_field,
)
from stratapam.model.media import MAX_UNCERTAINTY, with_uncertainty
from stratapam.model.types import Floats
from stratapam_service.config.base import (
    Attenuation,
    ConfigPath,
    Fraction,
    Frequency,
    Length,
    LibrarySection,
    ReadsTables,
    Speed,
)
from stratapam_service.config.boundaries import BoundaryConfig
from stratapam_service.config.flow import NO_HEADING, CompassFlow, Degrees, Flow

Medium = sp.Profile | sp.SpeedField
_PROFILE = ("z_unit", "speed_unit", "z_sign", "order", "spikes", "cast", "latitude", "salinity")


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
    # Ascribed to this module: the commands silence the pipeline's, which they take for a window's.
    warnings.warn(text, sp.StratapamWarning, stacklevel=2)
