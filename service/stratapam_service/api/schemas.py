"""The shapes of the API's answers, for ``/openapi.json``.

Routes encode their answers themselves, for speed. Tests hold those answers to these models.
"""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from stratapam_service.api.control_schemas import (
    Alarms,
    Cause,
    Fault,
    RegionSetup,
    RegionState,
    Resumed,
    Span,
)
from stratapam_service.api.control_schemas import about as _about
from stratapam_service.pipeline.result import BEARING_KEYS, SOURCE_KEYS

State = Literal["waiting", "live", "stale"]
HistoryState = Literal["ok", "failing", "off"]


class Error(BaseModel):
    """A refusal."""

    detail: str = _about("The cause.", "there is no stream 'prob'; there are: probe")


_SOURCE_NOTES = {
    "id": _about("The same from window to window.", 7),
    "band": _about("The band that it was found in.", "main"),
    "x": _about("Metres along the array, or east.", 0.0101),
    "y": _about("Metres across the array, or north; 0 in a map of x and z.", 0.0),
    "z": _about("Metres on the map's z axis; see `setup.direction`.", 0.0498),
    "sigma_x": _about("Standard error in metres; null if not estimated.", 1e-5),
    "sigma_y": _about("Standard error in metres; null if not estimated.", None),
    "sigma_z": _about("Standard error in metres; null if not estimated.", 6e-5),
    "rho_xz": _about("Correlation of the errors in x and z.", 0.2),
    "level_db": _about("RMS at 1 m, in `setup.level_unit`.", -3.1),
    "snr_db": _about("Over the noise, after focusing.", 31.0),
    "edge": _about("On the edge of the grid, so it may lie outside.", False),
    "coherence": _about("0 to 1: how well the model's wavefront fits what arrived.", None),
    "echo_of": _about("The id of the source that this is likely an echo of, or null.", None),
    "extent_x": _about("A cloud's standard deviation in metres; 0 for a point.", 5e-4),
    "extent_y": _about("A cloud's standard deviation in metres; 0 for a point.", 0.0),
    "extent_z": _about("A cloud's standard deviation in metres; 0 for a point.", 2e-3),
    "latitude": Field(None, description="Degrees north; only with `setup.origin` and a y."),
    "longitude": Field(None, description="Degrees east; only with `setup.origin` and a y."),
    "elevation": Field(None, description="Metres above sea level; only if the origin has one."),
    "depth": Field(None, description="Metres below the surface; only if the origin has one."),
}
# A field needs no note to be listed. Only a position is always finite, and so never null.
_SOURCE_FIELDS: dict[str, Any] = {
    key: (kind | None if kind is float and key not in "xyz" else kind, _SOURCE_NOTES.get(key, ...))
    for key, kind in SOURCE_KEYS.items()
}
Source = create_model(
    "Source", __doc__="A point or a cloud that stands out from the noise.", **_SOURCE_FIELDS
)
_BEARING_NOTES = _SOURCE_NOTES | {
    "azimuth_deg": _about("Whence it comes, clockwise from +y toward +x.", 318.2),
    "polar_deg": _about("From +z.", 66.4),
    "trace_speed": _about("Metres a second across a level plane; null if infinite.", 371.0),
    "sigma_azimuth_deg": _about("Standard error; null for a line.", 0.6),
    "sigma_polar_deg": _about("Standard error; null for a wave slower than sound.", 1.4),
    "sigma_trace_speed": _about("Standard error in metres a second.", 4.0),
    "level_db": _about("RMS at the array, in `setup.level_unit`.", 52.0),
}
_BEARING_FIELDS: dict[str, Any] = {
    key: (kind | None if kind is float else kind, _BEARING_NOTES.get(key, ...))
    for key, kind in BEARING_KEYS.items()
}
Bearing = create_model("Bearing", __doc__="Sound from a far source.", **_BEARING_FIELDS)


class RegionReading(BaseModel):
    """One region in one band."""

    name: str = _about("As in the config.", "target")
    band: str = _about("As in the config.", "main")
    level_db: float | None = _about("On the scale of a source's level; null in silence.", -3.4)
    relative_db: float | None = _about("Over the baseline; null without one.", 1.2)
    dose: float | None = _about(
        "Pa² s at 1 m since the last reset; relative unless `setup.calibrated`.", 0.037
    )
    coverage: float = _about("The share of the time that the dose covers.", 1.0)
    threshold_db: float | None = _about("The level at which the flag goes up.", 0.0)
    flag: bool = _about("A limit is reached, or the window cannot be measured.", False)
    # These have defaults only because the history may hold results of releases without them.
    armed: bool | None = Field(None, description="It has a limit, and all its limits are in force.")
    unarmed_reason: str | None = Field(None, description="Why not.")
    dose_limit: float | None = Field(None, description="The dose from which the flag stays up.")
    cause: Cause | None = Field(None, description="Why the flag is up.")


class Channels(BaseModel):
    """Data columns, counted from 0, that were left out of the map."""

    dead: list[int]
    clipped: list[int]
    non_finite: list[int]
    noisy: list[int]


class Position(BaseModel):
    """Metres."""

    x: float
    y: float
    z: float


class Result(BaseModel):
    """What one window showed. Before any data, `window` is null and `sources` is empty."""

    window: int | None = _about("Counts up for the life of the process.", 812)
    seq: int | None = _about("The last frame in the window.", 4059)
    sample: int | None = _about("The window's first sample.", 2078720)
    time: datetime | None = _about("Of that sample.", "2026-01-05T10:00:00.103936Z")
    age: float | None = _about("Seconds since the window's last frame arrived.", 0.004)
    stale: bool = _about("Frames have stopped coming. Do not act on a stale result.", False)
    profile: str | None = _about("The id of the medium that it was mapped with.", "9f2c41")
    calibration: str | None = Field(None, description="The id of its calibration, if it had one.")
    calibrated: bool | None = Field(None, description="False if levels are only relative.")
    sources: list[Source] = _about("Strongest first within each band.")  # type: ignore[valid-type]
    bearings: list[Bearing] = Field([], description="Far arrivals, likewise.")  # type: ignore[valid-type]
    regions: list[RegionReading]
    flag: bool = _about("Any region's flag is up.", False)
    channels: Channels
    degraded: bool | None = Field(None, description="Levels, doses or flags are not reliable.")
    warnings: list[str] = Field([], description="Why.")
    truth: list[Position] = Field([], description="Only in the demo: the true positions.")


class StreamState(BaseModel):
    """A stream in brief."""

    name: str = _about("As in the config.", "probe")
    state: State


class StreamList(BaseModel):
    """The streams of this process."""

    streams: list[StreamState]


class Counters(BaseModel):
    """Totals since the process started."""

    frames: int = _about("Frames taken in.", 4060)
    frames_lost: int = _about("Frames that were sent and never arrived.", 0)
    frames_rejected: int = _about("Frames that arrived and could not be used.", 0)
    frames_late: int = _about("Those of the lost frames that came after all, too late.", 0)
    frames_foreign: int = _about("Messages of another topic that starts with this one.", 0)
    bytes: int = _about("Bytes of samples taken in.", 2078720000)
    samples_unused: int = _about("Samples that ended up in no window.", 0)
    restarts: int = _about("Times that the sender began a new run.", 0)
    disconnects: int = _about("Times that a sender's connection ended.", 0)
    windows: int = _about("Windows mapped.", 812)
    windows_skipped: int = _about("Windows that gave no result, mostly under overload.", 0)
    windows_failed: int = _about("Those of the skipped windows whose mapping failed.", 0)
    errors: int = _about("Unexpected exceptions, each of which is a bug.", 0)
    results_skipped: int = _about("Windows that viewers were not sent, summed over viewers.", 0)
    clients_refused: int = _about("Viewers and pollers turned away at http.max_clients.", 0)
    profiles_refused: int = _about("Profile changes that were invalid, or too many at once.", 0)


class HistoryStatus(BaseModel):
    """What became of this stream's results."""

    state: HistoryState
    last_error: str | None = _about("Why it is failing.", None)
    waiting: int = _about("Results not yet on disk.", 3)
    written: int = _about("Results written by this process.", 809)
    dropped: int = _about("Results that there was no room for.", 0)


class ArraySetup(BaseModel):
    """Element positions in metres; y or z is null where it was not given, and is then 0."""

    x: list[float]
    y: list[float] | None
    z: list[float] | None


class Origin(BaseModel):
    """Where x = y = z = 0 lies on the Earth. From there x runs east and y north."""

    latitude: float
    longitude: float
    elevation: float | None
    depth: float | None
    reverse: bool = _about("The map's z runs against the elevation or depth.", False)


class GridSetup(BaseModel):
    """The first and last coordinate of each axis in metres; y is null for a plane."""

    x: Span
    y: Span | None
    z: Span


class BandSetup(BaseModel):
    """A band."""

    name: str
    ranges: list[Span] = _about("From and to, in Hz.", [[990e3, 1010e3]])
    beamformer: str = _about("conventional, or capon, which gives both maps.", "conventional")


class BoundarySetup(BaseModel):
    """A level surface whose echoes are modelled."""

    z: float = _about("Metres on the map's z axis.", -4.0)
    preset: str | None = _about("Its name in the config, if it has one.", "surface")
    reflection: float | None = _about("The pressure coefficient; null for a fluid.", -1.0)
    sound_speed: float | None = _about("Of the fluid beyond it, in m/s.", None)
    density_ratio: float | None = _about("That fluid's density over the medium's.", None)


class Setup(BaseModel):
    """Where a stream listens, what it expects and what it maps."""

    address: str = _about("The ZeroMQ address.", "tcp://127.0.0.1:5555")
    mode: Literal["connect", "bind"]
    topic: str = _about("Empty for a headerless stream that takes everything.", "probe")
    channels: int = _about("Data columns.", 128)
    sample_rate: float | None = _about("Null until the config or a frame gives it.", 20e6)
    samples: int | None = _about("In a window; null until it is known.", 2560)
    method: str | None = _about("The mapping method.", "matched")
    direction: Literal["down", "up"] = _about("Where the map's z points.")
    array: ArraySetup
    origin: Origin | None = _about("Null unless the array is placed on the Earth.")
    grid: GridSetup
    trace_speed: tuple[float, float | None] | None = _about(
        "Null unless directions are mapped; `grid` is then slowness in s/m. A null end is infinite."
    )
    boundaries: list[BoundarySetup]
    array_at: float = _about("The array's place on the profile's z axis, in metres.", 0.0)
    reverse: bool = _about("The map's z runs against the profile's.", False)
    reference_pressure: float = _about("0 dB, in Pa.", 1.0)
    uncertainty: float = _about("Of the sound speed in use; 0 if error bars leave it out.", 0.02)
    calibrated: bool = _about("False if levels and doses are only relative, not in pascals.", True)
    level_unit: str = _about("The label of every level; else `dB (relative)`.", "dB re 1 Pa")
    bands: list[BandSetup]
    regions: list[RegionSetup]


class Flagged(BaseModel):
    """A window in which a flag was up, with the readings that raised it."""

    window: int
    time: datetime
    regions: list[RegionReading]


class Status(StreamState, Alarms):
    """A stream in full."""

    ready: bool = _about("Listening, and able to map.", True)
    last_error: str | None = _about("Why a frame or a window was last refused.", None)
    stale: bool = _about("The newest result is too old to act on.", False)
    last_flag: Flagged | None = _about("The newest such window since the start.")
    profile: str = _about("The id of the medium in use.", "9f2c41")
    calibration: str | None = _about("The id of the calibration in use.", None)
    configured_profile: str = _about("The id of the config's medium.", "9f2c41")
    latency: float | None = _about("Seconds from a window's last frame to its result.", 0.003)
    map_time: float | None = _about("Seconds spent on the newest window.", 0.002)
    rate: float = _about("Maps a second.", 100.0)
    backlog: int = _about("Windows waiting to be mapped.", 0)
    counters: Counters
    channels: Channels
    degraded: bool = _about("Levels, doses or flags cannot be relied on.", False)
    faults: list[Fault] = _about("Why it is degraded, the gravest first.")
    warnings: list[str] = _about("Those, and all else that makes results less trustworthy.")
    resumed: Resumed | None = _about("Null unless the doses were carried over a crash.")
    regions: list[RegionState]
    viewers: int = _about("Open websockets.", 1)
    pollers: int = _about("Long polls that are waiting.", 0)
    history: HistoryStatus
    setup: Setup


class Levels(BaseModel):
    """Sound speed, linear between levels. A repeated z is a step between layers."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"z": [0, 0.05, 0.1], "sound_speed": [1480, 1540, 1560]}]}
    )

    z: list[float] = _about("Metres.")
    sound_speed: list[float] = _about("Metres a second.")
    uncertainty: float = Field(
        0.0, description="A relative error in all speeds; absent if unknown."
    )
    flow: list[tuple[float, float]] | tuple[float, float] | None = Field(
        None,
        description="Wind or current in m/s along x and y, at each level; absent if there is none. "
        "A request may give one pair for all.",
    )


class Profile(Levels):
    """A medium, in its own coordinates."""

    model_config = ConfigDict(json_schema_extra=None)

    id: str = _about("What results mapped with it have as `profile`.", "9f2c41")
    field: bool = _about("These levels are the mean of a speed field.", False)


class ProfileChange(Profile):
    """The medium that is now in use, or for a preview the one that would be."""

    warnings: list[str] = _about("From reading the file, from the mapper and from the history.")


class Spectrum(BaseModel):
    """The mean spectrum at the sensors."""

    frequency: list[float] = _about("Hz.", [0, 7812.5])
    level_db: list[float | None] = _about("In `setup.level_unit`.", [-61.2, -58.0])


class HistoryPage(BaseModel):
    """Past results, each with the `age` that it had when it was made."""

    results: list[Result]
    next: str | None = _about("Pass it as `cursor` for more; null on the last page.", None)


class Health(BaseModel):
    """The process answers."""

    status: Literal["ok", "not listening"]


class Readiness(BaseModel):
    """Whether every stream can map."""

    ready: bool
    starting: str | None = Field(description="How far the start has got; null once it is over.")
    streams: int
    streams_ready: int
    history: HistoryState


_CAUSES = {
    401: "A token is needed, or this one is wrong.",
    403: "The Host or Origin is not allowed, or the token may only read.",
    404: "No such stream, band, profile, calibration, region or alarm, no map yet, or no history.",
    408: "The body came too slowly.",
    409: "It cannot be done now: there is no proposal, say.",
    413: "Past a limit.",
    415: "The body is a form, or is encoded.",
    422: "A parameter or the body cannot be used.",
    429: "Too many changes at once.",
    503: "Too many clients, or the history cannot be read.",
}

Responses = dict[int | str, dict[str, Any]]


def errors(*statuses: int, token: bool = True) -> Responses:
    """Describe a route's refusals, with those of the access check."""
    listed = sorted({*statuses, *((401, 403) if token else ())})
    return {status: {"model": Error, "description": _CAUSES[status]} for status in listed}


def binary(media_type: str) -> Responses:
    """Describe an answer that is a map's file."""
    headers = {
        "X-Window": {"description": "The map's `window`.", "schema": {"type": "integer"}},
        "X-Stale": {"description": "Frames have stopped.", "schema": {"type": "boolean"}},
    }
    content = {media_type: {"schema": {"type": "string", "format": "binary"}}}
    return {200: {"content": content, "headers": headers}}
