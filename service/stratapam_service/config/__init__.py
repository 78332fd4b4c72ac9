"""The configuration: every table of the one TOML file that all commands read."""

from stratapam_service.config.base import ConfigError
from stratapam_service.config.load import load_config, parse_config
from stratapam_service.config.root import Config
from stratapam_service.config.stream import StreamConfig

__all__ = ["Config", "ConfigError", "StreamConfig", "load_config", "parse_config"]
