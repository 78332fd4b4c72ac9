"""From a file or a dictionary to a checked `Config`."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stratapam_service.config.base import ConfigError
from stratapam_service.config.environment import override
from stratapam_service.config.explain import explain
from stratapam_service.config.limits import CONFIG_BYTES
from stratapam_service.config.root import Config
from stratapam_service.config.toml import parse_toml


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read the TOML file at `path`, with the environment's STRATAPAM_* variables on top."""
    file = Path(path)
    try:
        with file.open("rb") as source:
            data = source.read(CONFIG_BYTES + 1)
        if len(data) > CONFIG_BYTES:
            raise ConfigError(f"over {CONFIG_BYTES} bytes, so this is no configuration file")
        return parse_config(parse_toml(data), file.absolute().parent, os.environ)
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}; `stratapam init` writes a config") from None
    except ConfigError as error:
        raise ConfigError(f"{file}: {error}") from None


def parse_config(
    data: Mapping[str, Any], base: Path = Path(), environ: Mapping[str, str] | None = None
) -> Config:
    """Check `data`, which has the shape of the TOML file. Paths in it are relative to `base`."""
    tables = copy.deepcopy(dict(data))
    origins = override(tables, environ or {})
    try:
        return Config.model_validate(tables, context={"base": base})
    except ValidationError as error:
        raise ConfigError(explain(error, Config, origins)) from None
