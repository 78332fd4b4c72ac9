"""The tables that say what to look for: windows, bands, detection and regions."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

import stratapam as sp
from stratapam.methods import BEAMFORMERS
from stratapam.model import checks
from stratapam.monitoring import Region
from stratapam_service.config.base import (
    Count,
    Decibels,
    Duration,
    Frequency,
    LibrarySection,
    Section,
    Span,
)
from stratapam_service.config.map import Beamformer

CAVITATION_BANDS = ("harmonic", "ultraharmonic", "subharmonic", "broadband")


class WindowConfig(Section):
    """`window`: how samples are cut and weighted."""

    samples: Count | None = Field(default=None, ge=4)
    hop: Count | None = None
    taper: Literal["none", "tukey", "hann", "blackman-harris"] | None = None
    segment: Count | None = None
    start: Duration | None = Field(default=None, ge=0)
    stop: Duration | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.samples is None and self.hop is not None:
            raise ValueError("hop needs samples too")
        if self.samples and self.segment and self.segment > self.samples:
            raise ValueError(f"segment: got {self.segment}; give at most samples, {self.samples}")
        if self.stop is not None and self.stop <= (self.start or 0):
            raise ValueError(f"stop: got {self.stop:g} s; give more than start, {self.start:g} s")
        return self


class BandConfig(Section):
    """`bands.NAME`: bins around a frequency, or all from low to high."""

    frequency: Frequency | None = None
    bins: Count = 3
    low: Frequency | None = None
    high: Frequency | None = None
    exclude: tuple[tuple[Frequency, Frequency], ...] = ()
    beamformer: Beamformer | None = None

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if self.frequency is None and "bins" in self.model_fields_set and self.bins != 3:
            raise ValueError("bins goes with frequency; low and high take every bin between them")
        self.build()
        return self

    @property
    def centre(self) -> float:
        """The middle of the band in Hz."""
        return self.frequency or ((self.low or 0.0) + (self.high or 0.0)) / 2

    def build(self) -> sp.Band:
        """Return the library's form."""
        return sp.Band(**self.model_dump(exclude={"beamformer"}))


class CavitationConfig(Section):
    """`cavitation`: bands that follow from a drive frequency."""

    drive: Frequency = Field(gt=0)
    low: Frequency | None = Field(None, gt=0)
    high: Frequency | None = Field(None, gt=0)
    guard: Frequency | None = Field(None, gt=0)
    beamformer: dict[str, Beamformer] | None = None

    @field_validator("beamformer", mode="before")
    @classmethod
    def _for_each_band(cls, given: Any) -> Any:
        if isinstance(given, str):
            return dict.fromkeys(CAVITATION_BANDS, checks.choice("beamformer", given, BEAMFORMERS))
        for name in given if isinstance(given, dict) else ():
            checks.choice("band", name, CAVITATION_BANDS)
        return given


class DetectionConfig(LibrarySection):
    """`detection`: what counts as a source. A key left out takes the library's default."""

    false_alarm: float | None = None
    max_sources: Count | None = None
    dynamic_range_db: Decibels | None = None

    def build(self) -> sp.Detection:
        """Return the library's form."""
        return sp.Detection(**self.model_dump(exclude_none=True))


class RegionConfig(LibrarySection):
    """`regions.NAME`: a box whose level and dose are followed."""

    x: Span
    z: Span
    y: Span | None = None
    band: str | None = None
    threshold_db: Decibels | None = None
    over_baseline_db: Decibels | None = None
    dose_limit: float | None = None

    def build(self, name: str = "region") -> Region:
        """Return the library's form."""
        return Region(name=name, **self.model_dump())
