"""The one stream of a config that a command works on."""

from dataclasses import dataclass

from stratapam import InputError
from stratapam_service.config.limits import Limits
from stratapam_service.config.root import Config
from stratapam_service.config.stream import StreamConfig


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


def select_stream(config: Config, name: str | None) -> SelectedStream:
    """Return the config's stream of that name, or its only one."""
    if name is None and len(config.streams) == 1:
        (name,) = config.streams
    if name is None or name not in config.streams:
        got = "none" if name is None else repr(name)
        names = ", ".join(map(repr, config.streams))
        raise InputError(f"--stream: got {got}; give one of the config's streams: {names}")
    return SelectedStream(name, config.streams[name], config.limits)
