"""Settings from the environment: STRATAPAM_HTTP__PORT=9000 sets `http.port`."""

import tomllib
from collections.abc import Mapping
from typing import Any

from stratapam_service.config.base import ConfigError

PREFIX = "STRATAPAM_"
SEPARATOR = "__"


def override(data: dict[str, Any], environ: Mapping[str, str]) -> dict[tuple[str, ...], str]:
    """Change `data` in place, and return the variable that set each key.

    Only names with a double underscore count, since Kubernetes adds such names as STRATAPAM_PORT
    for a service called stratapam. An empty value removes the key.
    """
    origins = {}
    for variable, text in sorted(environ.items()):
        if variable.startswith(PREFIX) and SEPARATOR in variable:
            origins[_apply(data, variable, text)] = variable
    return origins


def _apply(table: dict[str, Any], variable: str, text: str) -> tuple[str, ...]:
    *parents, last = variable.removeprefix(PREFIX).split(SEPARATOR)
    path = []
    for word in parents:
        path.append(_key(table, word))
        if not text and path[-1] not in table:
            return ()
        table = table.setdefault(path[-1], {})
        if not isinstance(table, dict):
            raise ConfigError(f"{variable}: {'.'.join(path)} is a value, so it has no keys")
    key = _key(table, last)
    if text:
        table[key] = _value(variable, text)
    else:
        table.pop(key, None)
    return (*path, key)


def _key(table: Mapping[str, Any], word: str) -> str:
    """Find the key that `word` spells, given that a variable's name has no case and no hyphen."""
    matches = (key for key in table if key.upper().replace("-", "_") == word.upper())
    return next(matches, word.lower())


def _value(variable: str, text: str) -> object:
    """Lists and tables are TOML. The rest stays text, which each key reads as its own type."""
    if not text.startswith(("[", "{")):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise ConfigError(f'{variable}: give a TOML list or table, such as ["a", "b"]') from None
