"""TOML as editors save it and people type it."""

import re
import tomllib
from typing import Any

from stratapam.errors import FormatError
from stratapam.formats.text import decode
from stratapam_service.config.base import ConfigError

# The first pattern that the faulty line matches gives the remedy.
_HINTS = (
    (r"^\s*```", "remove the code fence"),
    (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    (r"[\u2212\u2013]", "use a plain minus sign"),
    (r'"[^"]*\\', "write a path with forward slashes, or in single quotes"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r"[=\[,]\s*-?\.\d", "put a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"[=\[,]\s*-?[\d.]+ ?(?![eE][-+\d])[^\W\d]", 'put a number with a unit in quotes: "0.3 mm"'),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotes"),
    (r"\{[^}]*$", "keep a { table } on one line"),
)


def parse_toml(data: bytes) -> dict[str, Any]:
    """Return the tables in `data`, or raise ConfigError naming the line and the remedy."""
    text = _decode(data).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"not valid TOML: {error}{_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise ConfigError("not valid TOML: a value is nested too deeply or too long") from None


def _decode(data: bytes) -> str:
    try:
        text, guessed = decode(data)
    except FormatError as error:
        raise ConfigError(f"{error}; save the file as UTF-8") from None
    # A guessed code page is harmless in a comment, and they all agree on the micro sign.
    for number, line in enumerate(text.split("\n") if guessed else (), 1):
        code = re.sub(r"""("(?:\\.|[^"\\])*"|'[^']*')|#.*""", lambda match: match[1] or "", line)
        if not code.replace("\xb5", "").replace("\xa0", "").isascii():
            raise ConfigError(f"line {number} is in an unknown code page; save the file as UTF-8")
    return text


def _hint(text: str, message: str) -> str:
    """Return a remedy for the line that `message` names. The line may hold a token: never quote."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    return next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
