"""The configuration: every table of the one TOML file that all commands read."""

from stratapam_service.config.base import ConfigError, within
from stratapam_service.config.limits import DEFAULT_LIMITS, Limits
from stratapam_service.config.load import load_config, parse_config
from stratapam_service.config.medium import Medium
from stratapam_service.config.root import Config, SelectedStream
from stratapam_service.config.stream import StreamConfig

__all__ = [
    "DEFAULT_LIMITS",
    "Config",
    "ConfigError",
    "Limits",
    "Medium",
    "SelectedStream",
    "StreamConfig",
    "load_config",
    "parse_config",
    "within",
]
