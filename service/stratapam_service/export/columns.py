"""Stored results as CSV that a spreadsheet can open safely."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_WINDOW = ("time", "window", "seq", "sample", "profile")
_COLUMNS = {
    "sources": (
        *("id", "band", "x", "y", "z", "sigma_x", "sigma_y", "sigma_z", "rho_xz"),
        *("level_db", "snr_db", "edge"),
    ),
    "regions": (
        *("name", "band", "level_db", "relative_db"),
        *("dose", "coverage", "threshold_db", "flag"),
    ),
}


def heading(table: str) -> str:
    """Return the first line of the table ``sources`` or ``regions``."""
    return ",".join(_WINDOW + _COLUMNS[table]) + "\r\n"


def rows(table: str, results: Iterable[str]) -> str:
    """Return a line for each source or region of each result.

    A window with none still has a line, which tells "nothing found" from "not mapped".
    """
    text = io.StringIO()
    writer = csv.writer(text)
    for result in map(json.loads, results):
        window = [cell(result[key]) for key in _WINDOW]
        for item in result[table] or [{}]:
            writer.writerow(window + [cell(item.get(key)) for key in _COLUMNS[table]])
    return text.getvalue()


def cell(value: object) -> object:
    """Keep text from being run as a formula. Numbers keep their minus sign."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
