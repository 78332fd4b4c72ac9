"""`calibration`: a file from `stratapam calibrate`, and how new calibrations are made."""

from typing import Any, Literal

from pydantic import Field, model_validator

from stratapam_service.config.base import ConfigPath, Count, Duration, Section
from stratapam_service.config.limits import CALIBRATION_WINDOWS

Unknown = Literal["speed", "delay", "gradient", "gain", "position", "boundary"]


class CalibrationConfig(Section):
    """The calibration of the sound speed and the array. It has no bearing on `array.calibrated`.

    Attributes:
        band: Whose mapper is calibrated; by default the first. The result serves all bands.
        stride: Live, one window in this many is taken, which gives sources time to move.
        follow: Live, the seconds from one automatic calibration to the start of the next.
    """

    file: ConfigPath | None = None
    fit: tuple[Unknown, ...] = Field(default=("speed", "delay"), min_length=1)
    windows: Count = Field(default=60, le=CALIBRATION_WINDOWS)
    band: str | None = None
    stride: Count = 1
    follow: Duration | None = Field(default=None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _file_alone(cls, table: Any) -> Any:
        return {"file": table} if isinstance(table, str) else table
