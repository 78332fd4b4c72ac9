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
    "m/s": {
        "m/s": "1", "km/s": "1e3", "cm/s": "1e-2", "mm/us": "1e3", "ft/s": "0.3048", "mm/s": "1e-3",
        "km/h": "0.2777777777777778", "mph": "0.44704",
        **dict.fromkeys(("kn", "kt"), "0.5144444444444444"),
    },
    "Pa": {
        "Pa": "1", "uPa": "1e-6", "mPa": "1e-3", "hPa": "1e2", "kPa": "1e3", "MPa": "1e6",
        "mbar": "1e2", "dbar": "1e4", "bar": "1e5", "psi": "6894.757293168",
    },
    "V": {"V": "1", "mV": "1e-3", "uV": "1e-6", "nV": "1e-9"},
    "dB": {"dB": "1"},
    "dB/m": {"dB/m": "1", "dB/km": "1e-3", "dB/cm": "1e2", "dB/mm": "1e3"},
    "B": {
        "B": "1", "kB": "1e3", "MB": "1e6", "GB": "1e9", "TB": "1e12",
        "KiB": str(2**10), "MiB": str(2**20), "GiB": str(2**30), "TiB": str(2**40),
    },
}  # fmt: skip

_WORDS = {
    "meter": "m", "metre": "m", "kilo": "k", "centi": "c", "milli": "m", "micro": "u",
    "micron": "um", "inch": "in", "inches": "in", "foot": "ft", "feet": "ft", "hertz": "hz",
    "second": "s", "sec": "s", "minute": "min", "hour": "h", "day": "d", "decibar": "dbar",
    "pascal": "pa", "byte": "b", "fathom": "fathom", "volt": "v", "decibel": "db",
    "knot": "kn", "kt": "kt",
}  # fmt: skip
_WORD = re.compile(f"({'|'.join(sorted(_WORDS, key=len, reverse=True))})(?:s(?![a-z]))?")
_QUANTITY = re.compile(r"([+-]?(?:\d[\d_]*(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.ASCII)
_SENSITIVITY = re.compile(
    r"(?:(dB) *(?:re[fl]?\.?|//)? *)?(?:1 *)?(\w?V)(?: */ *| per )(?:1 *)?(\w+)", re.I
)
_SENSITIVITY_UNITS = "'dB re 1 V/uPa', 'dB re 1 V/Pa', 'mV/Pa' or 'nV/Pa'"


def parse_quantity(value: object, unit: str) -> float:
    """Return `value` in the SI `unit`: "m", "Hz", "s", "m/s", "Pa", "V", "dB", "dB/m" or "B".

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


def parse_fraction(value: object) -> float:
    """Return a number, or text such as "2 %", as a share of 1."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"got {value!r:.60}; give a share, such as 0.02 or '2 %'")
    number, name = _split(str(value), "a share, such as 0.02 or '2 %'")
    if name.lower() not in ("", "%", "percent"):
        raise InputError(f"got {value!r:.60}; give a share, such as 0.02 or '2 %'")
    return float(number / (100 if name else 1))


def parse_sensitivity(value: object, unit: str | None = None) -> float:
    """Return a sensitivity in V/Pa. A number is in `unit`, by default V/Pa.

    >>> parse_sensitivity("-180 dB re 1 V/uPa"), parse_sensitivity(50, "mV/Pa")
    (0.001, 0.05)
    """
    given, name = _split(str(value), "a sensitivity such as '-170 dB re 1 V/uPa' or '50 mV/Pa'")
    name = name or unit or "V/Pa"
    known = sensitivity_unit(name)
    if known is None:
        # Hydrophones are stated re 1 V/µPa and microphones re 1 V/Pa, which are 120 dB apart.
        raise InputError(f"got the unit {name!r:.40}; give a whole one: {_SENSITIVITY_UNITS}")
    decibels, factor = known
    number = float(given)
    result = factor * (10 ** (min(number, 1e3) / 20) if decibels else number)
    if not 1e-15 <= result <= 1e6:
        raise InputError(
            f"got {number:g} {name:.40}, which no sensor has; check the sign, and give the unit, "
            f"such as {_SENSITIVITY_UNITS}"
        )
    return result


def sensitivity_unit(name: str) -> tuple[bool, float] | None:
    """Return whether a unit is in decibels, and its size or reference in V/Pa; None if unknown."""
    match = _SENSITIVITY.fullmatch(unicodedata.normalize("NFKC", name[:60]).strip())
    if match is None:
        return None
    volts, pascals = _factor(match[2], "V"), _factor(match[3], "Pa")
    if volts is None or pascals is None:
        return None
    return bool(match[1]), float(Decimal(volts) / Decimal(pascals))


def _parse_text(value: str, unit: str) -> float:
    number, name = _split(value, f"a number in {unit}, or text such as '2 {unit}'")
    factor = _factor(name, unit) if name else "1"
    if factor is None:
        raise InputError(f"got {value!r:.60}; the unit must be one of {unit_names(unit)}")
    return float(number * Decimal(factor))


def _split(value: str, wanted: str) -> tuple[Decimal, str]:
    """Return the number that `value` begins with, and the text after it."""
    text = unicodedata.normalize("NFKC", value[:100]).replace("−", "-").strip()
    if re.search(r"\d,\d", text):
        raise InputError(
            f"got {value!r:.60}, whose comma could mark decimals or thousands; "
            "write a decimal point and no separators"
        )
    match = _QUANTITY.fullmatch(text)
    if match is None or len(value) > 100:
        raise InputError(f"got {value!r:.60}; give {wanted}")
    return Decimal(match[1].replace("_", "")), match[2]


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
