"""The flat record that every writer takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import stratapam as sp
from stratapam.model.sensitivity import level_unit
from stratapam_service.config import SelectedStream
from stratapam_service.pipeline import WindowResult


@dataclass(frozen=True, kw_only=True, eq=False)
class MappedWindow(WindowResult):
    """The result of one window of a recording, with where it came from.

    Attributes:
        recording, recording_index: Its name, and its place from 0 among those being mapped.
        offset, duration: The window's start within the recording, and its length, in seconds.
        progress: The share of the recording that has been read, 0 to 1.
    """

    stream: SelectedStream
    array: sp.Array
    recording: str
    recording_index: int
    offset: float
    duration: float
    sample_rate: float
    progress: float

    @property
    def level_unit(self) -> str:
        """The label of its levels."""
        return level_unit(self.stream.config.map.reference_pressure, self.calibrated)

    @cached_property
    def json(self) -> dict[str, Any]:
        """The service's form of the result, with `recording` and `offset`."""
        return self.to_json() | {"recording": self.recording, "offset": self.offset}
