"""What one window gives, and its JSON form."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, get_type_hints

import numpy as np

import stratapam as sp
from stratapam.model.geography import GEOGRAPHIC
from stratapam.monitoring import Observation, RegionReading
from stratapam_service.config import Medium
from stratapam_service.pipeline.faults import Fault, bad_channels
from stratapam_service.pipeline.stored_calibration import StoredCalibration

_EPOCH = datetime(1970, 1, 1)
_REAL = (float, float | None)
NO_BAD_CHANNELS: Mapping[str, list[int]] = bad_channels({})
# Every output takes its keys and their types from here, so the library's new fields reach them all.
_SOURCE_FIELDS = get_type_hints(sp.Source)
SOURCE_KEYS = {"id": int, "band": str} | _SOURCE_FIELDS
_BEARING_FIELDS = get_type_hints(sp.Bearing)
BEARING_KEYS = {"id": int, "band": str} | _BEARING_FIELDS
REGION_KEYS = get_type_hints(RegionReading)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class WindowResult:
    """The maps, sources, bearings and region readings of one window.

    Attributes:
        window: Counts from 1 for the life of the process; a jump shows skipped windows.
        seq: The last frame in the window.
        sample, time_ns: Index within the run, and Unix time, of its first sample.
        medium: What it was mapped with, as that was given.
        calibration: What corrected that medium and the array.
        pams: A map for each band.
        arrived: When its last frame came, by `time.monotonic`.
        faults: Why its levels, doses or flags cannot be relied on.
    """

    window: int
    seq: int
    sample: int
    time_ns: int
    medium: Medium = field(repr=False)
    pams: Mapping[str, sp.Pam]
    observation: Observation
    arrived: float
    faults: tuple[Fault, ...] = ()
    calibration: StoredCalibration | None = field(default=None, repr=False)

    @property
    def profile(self) -> str:
        """The id of `medium`."""
        return self.medium.id

    @property
    def calibrated(self) -> bool:
        """Whether its levels are in true pascals, and not only relative."""
        return all(pam.calibrated for pam in self.pams.values())

    @property
    def channels(self) -> dict[str, list[int]]:
        """The data columns that were left out of any band's map, by reason."""
        return bad_channels(self.pams)

    def to_json(self, *, age: float = 0.0, stale: bool = False) -> dict[str, Any]:
        """Return plain values for JSON, with None in place of any number that is not finite."""
        sources: list[dict[str, Any]] = [
            {"id": one.id, "band": one.band} | _values(one.source, _SOURCE_FIELDS)
            for one in self.observation.sources
        ]
        for source in sources:
            if source["echo_of"] is not None:
                ids = [one["id"] for one in sources if one["band"] == source["band"]]
                source["echo_of"] = ids[source["echo_of"]]
        return {
            "window": self.window,
            "seq": self.seq,
            "sample": self.sample,
            "time": iso_time(self.time_ns),
            "age": age,
            "stale": stale,
            "profile": self.profile,
            "calibration": self.calibration and self.calibration.id,
            "calibrated": self.calibrated,
            "sources": sources,
            "bearings": [
                {"id": one.id, "band": one.band} | _values(one.bearing, _BEARING_FIELDS)
                for one in self.observation.bearings
            ],
            "regions": [_values(one, REGION_KEYS) for one in self.observation.regions],
            "flag": self.observation.flag,
            "channels": self.channels,
            "degraded": bool(self.faults),
            "warnings": [fault.detail for fault in self.faults],
        }


def iso_time(time_ns: int) -> str:
    """Return a Unix time as results give it: UTC, to the microsecond."""
    moment = _EPOCH + timedelta(microseconds=time_ns // 1000)
    return moment.isoformat(timespec="microseconds") + "Z"


def dumps(value: object) -> str:
    """Return one line of strict JSON: NaN and infinities become null, NumPy values plain ones."""
    try:
        return json.dumps(value, allow_nan=False, separators=(",", ":"))
    except (ValueError, TypeError):
        return json.dumps(_plain(value), allow_nan=False, separators=(",", ":"))


def _values(holder: object, types: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: (_finite if kind in _REAL else _plain)(getattr(holder, key))
        for key, kind in types.items()
        if key not in GEOGRAPHIC or getattr(holder, key) is not None
    }


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _plain(value: object) -> object:
    if value is None or type(value) in (int, bool, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _finite(value) if isinstance(value, float) else value
