"""The parts of `array` that turn counts into pascals: `sensitivity`, and files of corrections."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from pydantic import Field, StrictFloat, model_validator

import stratapam as sp
from stratapam.formats import read_sensitivity
from stratapam.model.types import Floats
from stratapam_service.config.base import (
    ConfigPath,
    Count,
    Decibels,
    Frequency,
    ReadsTables,
    Voltage,
    within,
)

_Value = StrictFloat | str


class ColumnFile(ReadsTables):
    """`array.gain` or `array.delay` from a file, with what the file leaves unclear."""

    file: ConfigPath
    unit: str | None = None


def by_column(
    key: str, given: ColumnFile | Path | list[float] | None, read: Callable[..., Floats]
) -> Floats | list[float] | None:
    """Return the values of `key` for each data column, reading its file if it has one."""
    with within(key):
        if isinstance(given, ColumnFile):
            return read(given.file, **given.options("unit"))
        return read(given) if isinstance(given, Path) else given


class SensitivityConfig(ReadsTables):
    """`array.sensitivity`: the figures of the sensors, amplifiers and converter."""

    one_of = ("value", "file")
    value: _Value | list[_Value] | list[list[_Value]] | None = None
    file: ConfigPath | None = None
    unit: str | None = None
    frequency: list[Frequency] | None = None
    gain_db: Decibels | list[Decibels] = 0.0
    full_scale: Voltage = Field(gt=0)
    bits: Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_table(cls, given: Any) -> Any:
        if isinstance(given, str | int | float | list):
            raise ValueError(
                "give the converter's range too, as in "
                '{ value = "-170 dB re 1 V/uPa", gain_db = 20, full_scale = "2.5 V" }'
            )
        return given

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if self.file is None:
            self.refuse_options("a sensitivity file")
            self.build()
        elif self.frequency is not None:
            raise ValueError("frequency goes with value; a file has a column for it")
        return self

    def build(self) -> sp.Sensitivity:
        """Return the library's form, reading its file if it has one."""
        chain = self.model_dump(include={"gain_db", "full_scale", "bits"})
        if self.file is None:
            typed = self.model_dump(include={"value", "unit", "frequency"})
            return sp.Sensitivity(**typed, **chain)
        with within("sensitivity"):
            table = read_sensitivity(self.file, **self.options("unit"))
            return sp.Sensitivity(table.value, frequency=table.frequency, **chain)
