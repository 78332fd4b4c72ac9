"""One `[streams.NAME]` table."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stratapam.model.sensitivity import calibrated_twice
from stratapam.monitoring.monitor import MAX_REGIONS
from stratapam_client.curve import Curve
from stratapam_client.wire import encode_topic, sample_type
from stratapam_service.config.analysis import (
    CAVITATION_BANDS,
    BandConfig,
    CavitationConfig,
    DetectionConfig,
    RegionConfig,
    WindowConfig,
)
from stratapam_service.config.array import ArrayConfig
from stratapam_service.config.base import (
    ConfigError,
    ConfigPath,
    Count,
    Duration,
    Frequency,
    Section,
)
from stratapam_service.config.calibration import CalibrationConfig
from stratapam_service.config.limits import BANDS, NAME_CHARACTERS
from stratapam_service.config.map import MapConfig
from stratapam_service.config.medium import MediumConfig

# Bins under 2 % of the frequency apart: enough to place a tone, and still quick to follow it.
_PERIODS_IN_DEFAULT_WINDOW = 128
_DEFAULT_WINDOW_RANGE = (256, 65536)


def _printable(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > NAME_CHARACTERS:
        raise ValueError(f"give a name of 1 to {NAME_CHARACTERS} printable characters")
    return name


def _endpoint(address: str) -> str:
    match = re.fullmatch(r"tcp://\S+:(\d{1,5}|\*)|ipc://.+", address)
    if not match or int((match[1] or "").strip("*") or 0) > 65535:
        raise ValueError(f'got {address!r}; give "tcp://HOST:PORT" or "ipc://PATH"')
    return address


Name = Annotated[str, AfterValidator(_printable)]
Address = Annotated[str, AfterValidator(_endpoint)]


class RawConfig(Section):
    """`raw`: what the header would say, for a sender that cannot add one."""

    dtype: str
    channels: Count | None = None
    scale: float = Field(1.0, gt=0)
    vector_length: Count | None = None

    @model_validator(mode="after")
    def _known_type(self) -> Self:
        sample_type(self.dtype)
        return self


class CurveConfig(Section):
    """`curve`: encrypt the stream, as the server (`allow`) or as a client (`server_key`)."""

    one_of = ("allow", "server_key")
    secret_key: ConfigPath
    allow: list[ConfigPath] | None = Field(None, min_length=1)
    server_key: ConfigPath | None = None

    def build(self) -> Curve:
        """Read the keys."""
        try:
            return Curve.from_files(
                self.secret_key, server=self.server_key, allowed=self.allow or ()
            )
        except (OSError, ValueError) as error:
            raise ConfigError(f"curve: {error}") from None


class StreamConfig(Section):
    """Where one array's samples come from, and how they are mapped.

    Mapping a file needs no address, and no array if the file holds its geometry.
    """

    connect: Address | None = None
    bind: Address | None = None
    topic: str | None = None
    raw: RawConfig | None = None
    curve: CurveConfig | None = None
    sample_rate: Frequency | None = Field(None, gt=0)
    carrier: Frequency | None = Field(None, gt=0)
    stale_after: Duration = Field(3.0, gt=0)
    stale_periods: float = Field(5.0, ge=0)
    max_lag: Duration = Field(0.25, ge=0)
    array: ArrayConfig | None = None
    medium: MediumConfig
    calibration: CalibrationConfig = CalibrationConfig()
    window: WindowConfig = WindowConfig()
    map: MapConfig
    bands: dict[Name, BandConfig] = Field(default_factory=dict, max_length=BANDS)
    cavitation: CavitationConfig | None = None
    detection: DetectionConfig = DetectionConfig()
    regions: dict[Name, RegionConfig] = Field(default_factory=dict, max_length=MAX_REGIONS)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.connect and self.bind:
            raise ValueError("give connect or bind, not both")
        encode_topic(self.topic or "")
        if self.raw and self.sample_rate is None:
            raise ValueError("raw needs sample_rate too, since its messages carry none")
        if self.raw and self.raw.scale != 1 and self.array and self.array.sensitivity:
            raise ValueError(f"raw.{calibrated_twice(self.raw.scale)}")
        return self

    @model_validator(mode="after")
    def _bands_exist(self) -> Self:
        names = self.band_names
        if not names:
            raise ValueError("give a band, such as bands.main = { frequency = 1e6 }, or cavitation")
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"bands.{name}: cavitation makes a band of this name; choose another")
        if self.regions and self.map.trace_speed:
            raise ValueError("regions need map.x and map.z; map.trace_speed gives only bearings")
        if self.calibration.band not in (None, *names):
            raise ValueError(
                f"calibration.band: got {self.calibration.band!r}; give one of {names}"
            )
        for name, region in self.regions.items():
            if region.band not in (None, *names):
                raise ValueError(f"regions.{name}.band: got {region.band!r}; give one of {names}")
        return self

    @property
    def mode(self) -> Literal["connect", "bind"]:
        """Whether the service goes to the sender, or the sender comes to it."""
        return "bind" if self.bind else "connect"

    @property
    def placed_array(self) -> ArrayConfig | None:
        """`array`, unless it leaves the geometry to a recording."""
        return self.array if self.array is not None and self.array.placed else None

    @property
    def band_names(self) -> list[str]:
        """Those of `bands`, and then all that `cavitation` may make."""
        return [*self.bands, *(CAVITATION_BANDS if self.cavitation else ())]

    @property
    def centres(self) -> list[float]:
        """A frequency in Hz for each band, of which the drive's subharmonic stands for its four."""
        derived = [self.cavitation.drive / 2] if self.cavitation else []
        return [band.centre for band in self.bands.values()] + derived

    def beamformer_for(self, band: str) -> str:
        """Return the band's own beamformer, or else the map's."""
        if band in self.bands:
            return self.bands[band].beamformer or self.map.beamformer
        derived = (self.cavitation and self.cavitation.beamformer) or {}
        return derived.get(band, self.map.beamformer)

    def topic_for(self, name: str) -> str | None:
        """Return the topic of the stream called `name`; None takes every raw message."""
        return self.topic if self.topic is not None or self.raw else name

    def window_for(self, sample_rate: float) -> tuple[int, int]:
        """Return (samples, hop) for continuous frames.

        Without `window.samples` it is the largest power of two within 128 periods of the lowest
        band, and at least 8 segments. It never depends on how the sender cuts its frames.
        """
        samples = self.window.samples
        if samples is None:
            least, most = _DEFAULT_WINDOW_RANGE
            wanted = _PERIODS_IN_DEFAULT_WINDOW * sample_rate / min(self.centres)
            samples = 2 ** int(math.log2(min(max(wanted, least), most)))
            samples = max(samples, 8 * (self.window.segment or 0))
        return samples, self.window.hop or samples
