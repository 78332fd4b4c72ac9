"""`array`: where the elements are, and how their channels are wired."""

import datetime
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

import stratapam as sp
from stratapam.formats import (
    read_array,
    read_delays,
    read_element_names,
    read_gains,
)
from stratapam.model.geography import GEOGRAPHIC
from stratapam_service.config.base import (
    ConfigPath,
    Count,
    Duration,
    Length,
    ReadsTables,
    Span,
)
from stratapam_service.config.sensitivity import ColumnFile, SensitivityConfig, by_column

Point = tuple[Length, Length, Length]

_FORMS = (
    {"elements", "pitch"},
    {"elements", "pitch", "radius"},
    {"positions"},
    *({"latitude", "longitude", *more} for more in ((), ("elevation",), ("depth",))),
)
# The keys that may stand alone, for recordings that hold their own geometry.
_CALIBRATION = {"gain", "delay", "sensitivity", "calibrated", "masked"}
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
