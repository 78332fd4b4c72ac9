"""TOML as editors save it and people type it."""

import codecs
import re
import tomllib
from typing import Any

from stratapam_service.config.base import ConfigError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The first pattern that the faulty line matches gives the remedy.
_HINTS = (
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
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a\0")
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"not valid TOML: {error}{_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise ConfigError("not valid TOML: a value is nested too deeply or too long") from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ConfigError(f"damaged {encoding} text; save the file as UTF-8") from None
    # The code page is unknown. That is harmless in a comment, and they agree on the micro sign.
    text = data.decode("latin-1")
    for number, line in enumerate(text.split("\n"), 1):
        code = re.sub(r"""("(?:\\.|[^"\\])*"|'[^']*')|#.*""", lambda match: match[1] or "", line)
        if not code.replace("\xb5", "").replace("\xa0", "").isascii():
            raise ConfigError(f"line {number} is in an unknown code page; save the file as UTF-8")
    return text


def _hint(text: str, message: str) -> str:
    """Return a remedy for the line that `message` names. The line may hold a token: never quote."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    return next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
