"""Results as CSV that a spreadsheet can open safely, for the history and for `map`."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

from stratapam.model.geography import GEOGRAPHIC
from stratapam_service.pipeline.result import BEARING_KEYS, REGION_KEYS, SOURCE_KEYS

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_WINDOW = ("time", "window", "seq", "sample", "profile")
# Version 1 has rho_xz beside the standard errors. Fields that came later follow its columns.
_SOURCE = [key for key in SOURCE_KEYS if key not in GEOGRAPHIC]
_SOURCE.insert(_SOURCE.index("level_db"), _SOURCE.pop(_SOURCE.index("rho_xz")))
# Results of the first release have none of these.
_TRUST = ("degraded", "warnings", "calibration", "calibrated")
_COLUMNS = {
    "sources": (*_WINDOW, *_SOURCE, *_TRUST),
    "regions": (*_WINDOW, *REGION_KEYS, *_TRUST),
    "bearings": (*_WINDOW, *BEARING_KEYS, *_TRUST),
}


def _keys(table: str, extra: tuple[str, ...], geographic: bool) -> tuple[str, ...]:
    return _COLUMNS[table] + GEOGRAPHIC * (geographic and table == "sources") + extra


def heading(table: str, extra: tuple[str, ...] = (), *, geographic: bool = False) -> str:
    """Return the first line of `sources`, `bearings` or `regions`, ending in `extra` keys."""
    return ",".join(_keys(table, extra, geographic)) + "\r\n"


def rows(
    table: str,
    results: Iterable[Mapping[str, Any]],
    extra: tuple[str, ...] = (),
    *,
    geographic: bool = False,
) -> str:
    """Return a line for each item of `table` in each result, which is in its JSON form.

    A window with none still has a line, which tells "nothing found" from "not mapped".
    """
    text, keys = io.StringIO(), _keys(table, extra, geographic)
    for result in results:
        window = {key: result[key] for key in _WINDOW + extra}
        window |= {key: result.get(key) for key in _TRUST}
        window["warnings"] = " | ".join(result.get("warnings", ()))
        records = (window | item for item in result.get(table) or [{}])
        csv.writer(text).writerows([_cell(one.get(key)) for key in keys] for one in records)
    return text.getvalue()


def _cell(value: object) -> object:
    """Keep text from being run as a formula. Numbers keep their minus sign."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
