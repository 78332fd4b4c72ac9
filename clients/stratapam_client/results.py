"""What the service reports, as frozen types. SI units; keys that are not known here are ignored."""

import json
import math
import struct
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class Source:
    """A located source. `id` lasts from window to window; a sigma is None if not estimated.

    Latitude and longitude, in degrees, and elevation or depth are None unless the array has them.
    `echo_of` is the id of the source that this one is likely an echo of.
    """

    id: int
    band: str
    x: float
    y: float
    z: float
    sigma_x: float | None
    sigma_y: float | None
    sigma_z: float | None
    rho_xz: float | None
    level_db: float | None
    snr_db: float | None
    edge: bool
    coherence: float | None = None
    echo_of: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    depth: float | None = None
    extent_x: float = 0.0
    extent_y: float = 0.0
    extent_z: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Bearing:
    """A far arrival. `azimuth_deg` is whence it comes, clockwise from +y; `polar_deg` is from +z.

    `id` lasts from window to window; a sigma is None if not estimated. The level is at the array.
    `trace_speed` is infinite for a wave that reaches every element at once.
    """

    id: int
    band: str
    azimuth_deg: float
    polar_deg: float
    trace_speed: float
    sigma_azimuth_deg: float | None
    sigma_polar_deg: float | None
    sigma_trace_speed: float | None
    level_db: float | None
    snr_db: float | None
    coherence: float | None


@dataclass(frozen=True, kw_only=True)
class RegionReading:
    """One region in one band. `level_db` is None when there is nothing to measure.

    Unless it is `armed`, a `flag` that is down proves nothing. `cause` is why the flag is up.
    Results of the first release have None in the fields after `flag`.
    """

    name: str
    band: str
    level_db: float | None
    relative_db: float | None
    dose: float
    coverage: float
    threshold_db: float | None
    flag: bool
    armed: bool | None = None
    unarmed_reason: str | None = None
    dose_limit: float | None = None
    cause: Literal["level", "dose", "unusable"] | None = None


@dataclass(frozen=True, kw_only=True)
class Region:
    """A watched box in metres, its limits, and whether all of those are in force."""

    name: str
    x: list[float]
    y: list[float] | None
    z: list[float]
    band: str | None
    threshold_db: float | None
    over_baseline_db: float | None
    dose_limit: float | None
    armed: bool
    unarmed_reason: str | None


@dataclass(frozen=True, kw_only=True)
class Regions:
    """A stream's regions by name. `configured` says that they are the config's."""

    regions: Mapping[str, Region]
    configured: bool
    warnings: list[str]

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Read the answer of any route for regions."""
        return cls(**_known(cls, {**record, "regions": _regions(record)}))


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A spell for which one region's flag was up in one band, for one cause."""

    id: int
    region: str
    band: str
    cause: Literal["level", "dose", "unusable"]
    start: datetime
    end: datetime
    first_window: int
    last_window: int
    windows: int
    peak_db: float | None
    threshold_db: float | None
    dose: float | None
    dose_limit: float | None
    active: bool
    acknowledged: bool

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Read one alarm of a listing."""
        times = {key: datetime.fromisoformat(record[key]) for key in ("start", "end")}
        return cls(**_known(cls, {**record, **times}))


@dataclass(frozen=True, kw_only=True)
class Change:
    """Something that was done to a stream while it ran."""

    time: datetime
    kind: str
    detail: Mapping[str, Any]

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Read one change of a listing."""
        return cls(**_known(cls, {**record, "time": datetime.fromisoformat(record["time"])}))


@dataclass(frozen=True, kw_only=True, eq=False)
class LiveMap:
    """A map from the websocket: `level_db` has shape (rows, columns), in 255 steps below its peak.

    `axes` names the rows and columns, such as ("z", "x"); their coordinates are in metres.
    Those of "slowness_x" and "slowness_y" are in s/m.
    """

    band: str
    axes: tuple[str, str]
    rows: NDArray[np.float64]
    columns: NDArray[np.float64]
    level_db: NDArray[np.float32]
    beamformer: str = "conventional"

    @classmethod
    def from_message(cls, message: bytes) -> Self:
        """Read a binary message of the live route."""
        end = 4 + struct.unpack_from("<I", message)[0]
        head = json.loads(message[4:end])
        if head["v"] != 1:
            raise ValueError(f"the map is of version {head['v']}; upgrade this client")
        steps = np.frombuffer(message, np.uint8, offset=end).reshape(head["shape"])
        peak = -np.inf if head["peak_db"] is None else head["peak_db"]
        rows, columns = head["rows"], head["columns"]
        return cls(
            band=head["band"],
            axes=(rows["axis"], columns["axis"]),
            rows=np.linspace(rows["first"], rows["last"], steps.shape[0]),
            columns=np.linspace(columns["first"], columns["last"], steps.shape[1]),
            level_db=peak - head["range_db"] * (1 - steps.astype(np.float32) / 255),
            beamformer=head.get("beamformer", "conventional"),
        )


@dataclass(frozen=True, kw_only=True)
class Result:
    """One mapped window.

    `age` and `stale` are as they were when the service sent it. `channels` lists the data
    columns that are dead, clipped, non_finite or noisy. `map` comes only from `Client.live`.
    Unless it is `calibrated`, its levels and doses are only relative. `calibration` is another
    thing: the id of what corrected the sound speed and the array, if anything did.
    If it is `degraded`, its levels, doses or flags cannot be relied on, and `warnings` says why.
    """

    window: int
    seq: int
    sample: int
    time: datetime
    age: float | None
    stale: bool
    profile: str
    sources: tuple[Source, ...]
    regions: tuple[RegionReading, ...]
    flag: bool
    channels: Mapping[str, list[int]]
    calibrated: bool = False
    calibration: str | None = None
    degraded: bool = False
    warnings: tuple[str, ...] = ()
    bearings: tuple[Bearing, ...] = ()
    map: LiveMap | None = field(default=None, compare=False, repr=False)

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Read a result as any route, or `stratapam map --json`, gives it."""
        values: dict[str, Any] = _known(cls, record)
        values |= {
            "time": datetime.fromisoformat(record["time"]),
            "stale": bool(record.get("stale")),
            "calibrated": bool(record.get("calibrated")),
            "degraded": bool(record.get("degraded")),
            "warnings": tuple(record.get("warnings", ())),
            "sources": tuple(Source(**_known(Source, s)) for s in record["sources"]),
            "bearings": tuple(map(_bearing, record.get("bearings", ()))),
            "regions": tuple(RegionReading(**_known(RegionReading, r)) for r in record["regions"]),
        }
        return cls(**values)

    def region(self, name: str, band: str | None = None) -> RegionReading:
        """Return a region's reading. `band` is needed if the region has several."""
        found = [r for r in self.regions if r.name == name and band in (None, r.band)]
        if len(found) != 1:
            known = [(r.name, r.band) for r in self.regions]
            raise KeyError(f"got region {name!r}, band {band!r}; give one pair of {known}")
        return found[0]


@dataclass(frozen=True, kw_only=True)
class Status:
    """How a stream is doing. `latency` is in seconds, and `setup` describes its configuration.

    If it is `degraded`, whatever its `state`, levels, doses or flags cannot be relied on. Each of
    `faults` has a `kind` and a `detail`. `resumed` tells of a crash that the doses span.
    """

    name: str
    state: Literal["waiting", "live", "stale"]
    last_error: str | None
    latency: float | None
    counters: Mapping[str, int]
    warnings: list[str]
    setup: Mapping[str, Any]
    degraded: bool = False
    faults: tuple[Mapping[str, str], ...] = ()
    resumed: Mapping[str, Any] | None = None
    regions: Mapping[str, Region] = field(default_factory=dict)
    alarms: tuple[Alarm, ...] = ()
    alarms_dropped: int = 0
    calibration: str | None = None

    @property
    def calibrated(self) -> bool:
        """Whether levels and doses are in true pascals. If not, they are only relative."""
        return bool(self.setup.get("calibrated"))

    @property
    def boundaries(self) -> list[Mapping[str, Any]]:
        """The surfaces whose echoes are modelled, each with its `z` on the map's axis."""
        return list(self.setup.get("boundaries", ()))

    @property
    def level_unit(self) -> str:
        """The label of every `level_db`, such as "dB re 1 µPa" or "dB (relative)"."""
        return str(self.setup.get("level_unit", "dB (relative)"))

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Read the answer of GET /v1/streams/{name}."""
        values: dict[str, Any] = _known(cls, record)
        values |= {
            "faults": tuple(record.get("faults", ())),
            "regions": _regions(record),
            "alarms": tuple(map(Alarm.from_json, record.get("alarms", ()))),
        }
        return cls(**values)


@dataclass(frozen=True, kw_only=True)
class StreamProfile:
    """A stream's sound speed profile. Results that were mapped with it carry its `id`."""

    id: str
    z: list[float]
    sound_speed: list[float]
    warnings: list[str]
    uncertainty: float = 0.0
    #: Wind or current in m/s along x and y at each level, if there is any.
    flow: list[list[float]] | None = None

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """Read the answer of the profile route."""
        return cls(**_known(cls, {"warnings": [], **record}))


def _regions(record: Mapping[str, Any]) -> dict[str, Region]:
    return {one["name"]: Region(**_known(Region, one)) for one in record.get("regions", ())}


def _bearing(record: Mapping[str, Any]) -> Bearing:
    values = _known(Bearing, record)
    if values["trace_speed"] is None:  # JSON has no infinity.
        values |= {"trace_speed": math.inf, "sigma_trace_speed": math.inf}
    return Bearing(**values)


def _known(kind: Any, record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of `kind`. One that an older service lacks takes its default, or None."""
    return {
        item.name: record.get(item.name, None if item.default is MISSING else item.default)
        for item in fields(kind)
    }
