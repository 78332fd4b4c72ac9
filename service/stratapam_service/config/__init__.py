"""The configuration: one TOML file for `serve`, `map` and `check`."""

import importlib
from typing import TYPE_CHECKING, Any

from stratapam_service.config.base import ConfigError

if TYPE_CHECKING:
    from stratapam_service.config.load import load_config, parse_config
    from stratapam_service.config.root import Config
    from stratapam_service.config.stream import StreamConfig

__all__ = ["Config", "ConfigError", "StreamConfig", "load_config", "parse_config"]

# Imported on first use: the HTTP, history and limits tables build on `base`, and `root` on them.
_HOMES = {"Config": "root", "StreamConfig": "stream", "load_config": "load", "parse_config": "load"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
