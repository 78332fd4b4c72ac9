"""Quantities as people type them, such as "0.3 mm" or "1 MHz", turned into SI numbers."""

import math
import numbers
import re
import unicodedata
from decimal import Decimal

from stratapam.errors import InputError

__all__ = ["parse_quantity"]

# Factors are decimal text, so that "0.3 mm" gives exactly the float 0.3e-3.
_UNITS: dict[str, dict[str, str]] = {
    "m": {
        "m": "1", "km": "1e3", "cm": "1e-2", "mm": "1e-3", "um": "1e-6",
        "in": "0.0254", "ft": "0.3048", "fathom": "1.8288",
    },
    "Hz": {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9"},
    "s": {
        "s": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "min": "60", "h": "3600", "d": "86400",
    },
    "m/s": {"m/s": "1", "km/s": "1e3", "cm/s": "1e-2", "mm/us": "1e3", "ft/s": "0.3048"},
    "Pa": {
        "Pa": "1", "uPa": "1e-6", "mPa": "1e-3", "hPa": "1e2", "kPa": "1e3", "MPa": "1e6",
        "mbar": "1e2", "dbar": "1e4", "bar": "1e5", "psi": "6894.757293168",
    },
    "B": {
        "B": "1", "kB": "1e3", "MB": "1e6", "GB": "1e9", "TB": "1e12",
        "KiB": str(2**10), "MiB": str(2**20), "GiB": str(2**30), "TiB": str(2**40),
    },
}  # fmt: skip

_WORDS = {
    "meter": "m", "metre": "m", "kilo": "k", "centi": "c", "milli": "m", "micro": "u",
    "micron": "um", "inch": "in", "inches": "in", "foot": "ft", "feet": "ft", "hertz": "hz",
    "second": "s", "sec": "s", "minute": "min", "hour": "h", "day": "d", "decibar": "dbar",
    "pascal": "pa", "byte": "b", "fathom": "fathom",
}  # fmt: skip
_WORD = re.compile(f"({'|'.join(sorted(_WORDS, key=len, reverse=True))})(?:s(?![a-z]))?")
_QUANTITY = re.compile(r"([+-]?(?:\d[\d_]*(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.ASCII)


def parse_quantity(value: object, unit: str) -> float:
    """Return `value` in the SI `unit`: one of "m", "Hz", "s", "m/s", "Pa" and "B".

    A number, or text without a unit, is taken to be SI already.

    >>> parse_quantity("0.3 mm", "m")
    0.0003
    """
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"got {value!r:.60}; give a number in {unit}, or text such as '2 {unit}'")
    try:
        result = _parse_text(value, unit) if isinstance(value, str) else float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"got {result}; give a finite number in {unit}")
    return result


def _parse_text(value: str, unit: str) -> float:
    text = unicodedata.normalize("NFKC", value[:100]).replace("−", "-").strip()
    if re.search(r"\d,\d", text):
        raise InputError(
            f"got {value!r:.60}, whose comma could mark decimals or thousands; "
            "write a decimal point and no separators"
        )
    match = _QUANTITY.fullmatch(text)
    if match is None or len(value) > 100:
        raise InputError(f"got {value!r:.60}; give a number in {unit}, or text such as '2 {unit}'")
    factor = _factor(match[2], unit) if match[2] else "1"
    if factor is None:
        raise InputError(f"got {value!r:.60}; the unit must be one of {unit_names(unit)}")
    return float(Decimal(match[1].replace("_", "")) * Decimal(factor))


def unit_names(unit: str) -> str:
    """List the units that convert to the SI `unit`, for messages."""
    return ", ".join(_UNITS[unit])


def unit_factor(name: str, unit: str) -> float | None:
    """Return how many of the SI `unit` one `name` is, or None if it is not such a unit."""
    factor = _factor(name, unit)
    return None if factor is None else float(factor)


def _factor(name: str, unit: str) -> str | None:
    known = _UNITS[unit]
    name = unicodedata.normalize("NFKC", name).strip().replace("μ", "u").replace("Μ", "u")  # noqa: RUF001
    if name in known:
        return known[name]
    if name == "mHz":
        return "1e-3" if unit == "Hz" else None
    plain = _WORD.sub(lambda match: _WORDS[match[1]], name.lower())
    plain = re.sub(r"[ _]per[ _]", "/", plain)
    plain = re.sub(r"[ .*·_]?s\^?[-−]1$|(?<=m)[ _p]s$|(?<=ft)[ _p]s$", "/s", plain).replace(" ", "")
    # Letter case is forgiven only where it decides nothing: "mpa" could be mPa or MPa.
    matches = [factor for key, factor in known.items() if key.lower() == plain]
    return matches[0] if len(matches) == 1 else None
