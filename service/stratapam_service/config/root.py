"""The whole configuration file."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from stratapam_service.config.api import HttpConfig, ResultsConfig
from stratapam_service.config.base import ConfigError, Section
from stratapam_service.config.history import HistoryConfig
from stratapam_service.config.limits import STREAMS, Limits
from stratapam_service.config.stream import Name, StreamConfig


def _fits_a_url(name: str) -> str:
    if "/" in name or name in (".", ".."):
        raise ValueError("a stream's name is part of its URL; give one without a slash")
    return name


@dataclass(frozen=True, slots=True)
class SelectedStream:
    """One stream of a config file."""

    name: str
    config: StreamConfig
    limits: Limits

    @property
    def topic(self) -> str | None:
        """The topic that the service would subscribe to."""
        return self.config.topic_for(self.name)

    def changed(self, table: str, **values: object) -> Self:
        """Return the stream with these keys of one of its tables replaced, unchecked."""
        new = getattr(self.config, table).model_copy(update=values)
        return replace(self, config=self.config.model_copy(update={table: new}))


class Config(Section):
    """Everything that `serve` and `map` need."""

    streams: dict[Annotated[Name, AfterValidator(_fits_a_url)], StreamConfig] = Field(
        min_length=1, max_length=STREAMS
    )
    http: HttpConfig = Field(default_factory=HttpConfig)
    history: HistoryConfig = Field(default_factory=HistoryConfig)
    results: ResultsConfig | None = None
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _shared_sockets_agree(self) -> Self:
        first: dict[str, str] = {}
        for name, stream in self.streams.items():
            if stream.bind and not stream.bind.endswith((":*", ":0")):
                other = first.setdefault(stream.bind, name)
                both = f"streams.{other} and streams.{name} bind {stream.bind}"
                if self.streams[other].curve != stream.curve:
                    raise ValueError(f"{both}; give them the same curve, or an address each")
                # One sender's leaving would make the other's decoder lose its place in a row.
                if other != name and (stream.raw or self.streams[other].raw):
                    raise ValueError(f"{both}; give a raw stream an address of its own")
        return self

    def select(self, name: str | None) -> SelectedStream:
        """Return the stream that `--stream` names, or without a name the only one."""
        if name is None and len(self.streams) == 1:
            (name,) = self.streams
        if name is None or name not in self.streams:
            got = "none" if name is None else repr(name)
            names = ", ".join(map(repr, self.streams))
            raise ConfigError(f"--stream: got {got}; give one of the config's streams: {names}")
        return SelectedStream(name, self.streams[name], self.limits)
