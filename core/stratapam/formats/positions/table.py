"""Tables of element positions: x, y and z, or latitude, longitude and elevation or depth."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats import guards, tables
from stratapam.formats.cells import is_number, to_number
from stratapam.formats.tables import Heading, Table, Vocabulary
from stratapam.model.geography import GEOGRAPHIC
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor

_FORMS = (
    "{}", "{} position", "{} pos", "{}pos", "position {}", "pos {}",
    "element {}", "{} coordinate", "{} coord",
)  # fmt: skip
_DEGREES = re.compile(
    r"(?:(?:dec(?:imal)?\W*_?)?(?:°|º|o|dd|deg(?:ree)?s?)|wgs ?84)?[ _]?"
    r"(?P<side>n|s|e|w|north|south|east|west)?",
    re.I,
)
_SUMMARY = re.compile(r"(?:(?:grand )?totals?|sum|mean|average|min|max):?", re.I)
_NAME = re.compile(
    r"(?:sta(?:tion)?|kstnm|site|sensor|hydrophone|microphone|label|name|code"
    r"|element(?=.)|channel(?=.))[ _]?(?:name|code|id)?",
    re.I,
)
_METRES = Vocabulary(
    {form.format(axis): axis for axis in "xyz" for form in _FORMS}
    | dict.fromkeys(("element", "channel", "index", "id", "no", "number", "mic"), "number"),
    is_sufficient=lambda found: "x" in found,
    is_unit=lambda text: unit_factor(text, "m") is not None,
)
_PLACES = Vocabulary(
    {**_METRES.quantities}
    | dict.fromkeys(("latitude", "lat", "stla"), "latitude")
    | dict.fromkeys(("longitude", "lon", "long", "lng", "stlo"), "longitude")
    | dict.fromkeys(("elevation", "elev", "altitude", "alt", "height", "stel"), "elevation")
    | dict.fromkeys(("depth", "sensor depth", "hydrophone depth"), "depth"),
    is_sufficient=lambda found: bool(set(found) - {"number"}),
    is_unit=lambda text: _METRES.is_unit(text) or bool(text and _DEGREES.fullmatch(text)),
)


def read_coordinates(
    parse: Callable[[Vocabulary], Table], decimal: str | None, unit: str | None, warn: guards.Warn
) -> tuple[dict[str, Floats], list[str]]:
    """Return some of x, y and z or of `GEOGRAPHIC`, in metres and degrees, and any names."""
    table = _without_summary(_find_table(parse, warn), warn)
    columns = _choose_columns(table, warn)
    values, lines = tables.read_columns(table, list(columns.values()), decimal, warn)
    # Leaving a row out would move every later element onto the wrong channel.
    if (empty := np.isnan(values).any(axis=1)).any():
        raise FormatError(f"line {lines[np.argmax(empty)]}: a coordinate is missing")
    _check_numbering(table, lines, warn)
    found = dict(zip(columns, values.T, strict=True))
    headings = {name: table.headings[column] for name, column in columns.items()}
    lengths = {name: one for name, one in headings.items() if name not in GEOGRAPHIC[:2]}
    if unit is None and lengths:
        tables.warn_of_unit_in_title(table, next(iter(lengths.values())), "unit", warn)
    factors = {name: tables.scale(one, "m", unit, "unit") for name, one in lengths.items()}
    for name, one in lengths.items():
        if not one.unit and unit is None and found[name].any() and set(factors.values()) != {1}:
            raise FormatError(f"only column {one.text!r} has no unit; set the option unit")
    scaled = {
        name: column * (factors.get(name) or _sign(headings[name], column))
        for name, column in found.items()
    }
    return scaled, _names(table, lines)


def _names(table: Table, lines: NDArray[np.int64]) -> list[str]:
    """Return the first column that names each row. Under a heading such as "id", numbers count."""
    used = set(lines.tolist())
    rows = [row for row in table.rows if row.line in used]
    for column, heading in enumerate(table.headings):
        cells = [row.cell(column) for row in rows]
        worded = heading.quantity == "number" and not any(map(is_number, cells))
        names = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]
        if (worded or _NAME.fullmatch(heading.text)) and len({*names, ""}) > len(names):
            return names
    return []


def _find_table(parse: Callable[[Vocabulary], Table], warn: guards.Warn) -> Table:
    """A table with an x is in metres, whatever else it has."""
    with suppress(FormatError):
        table = parse(_METRES)
        if any(heading.quantity == "x" for heading in table.headings):
            return table
    table = parse(_PLACES)
    return table if table.headings else _name_columns(table, warn)


def _without_summary(table: Table, warn: guards.Warn) -> Table:
    """Drop closing rows such as "Mean", which beside a column of names would pass for elements."""
    rows = list(table.rows)
    while len(rows) > 1 and _SUMMARY.fullmatch(name := str(rows[-1].cell(0))):
        warn(f"line {rows.pop().line} ({name!r}) was not taken for an element")
    return replace(table, rows=rows)


def _choose_columns(table: Table, warn: guards.Warn) -> dict[str, int]:
    local = {axis: n for axis in "xyz" if (n := table.find(axis)) is not None}
    advice = "name every column in order with the option columns, writing - for those to skip"
    if "x" in local:
        for heading in () if "z" in local else table.headings:
            if _PLACES.heading(heading.text).quantity in GEOGRAPHIC[2:]:
                warn(f"column {heading.text!r} was not used; to make it z, {advice}")
        return local
    places = {name: n for name in GEOGRAPHIC if (n := table.find(name)) is not None}
    upward = [name for name in (*local, *places) if name in ("z", *GEOGRAPHIC[2:])]
    if len(upward) > 1:
        raise FormatError(f"{' and '.join(upward)} could each be the sensors' z; {advice}")
    if "latitude" in places and "longitude" in places:
        if "z" in local:
            raise FormatError(f"z could be an elevation or a depth; to say which, {advice}")
        return places
    columns = local | ({"z": places[upward[0]]} if upward and "z" not in local else {})
    # Beside a lone y or z, other numbers may be an x whose heading is not known.
    others = [
        heading.text
        for n, heading in enumerate(table.headings)
        if heading.quantity != "number" and n not in columns.values()
        and not _NAME.fullmatch(heading.text)
        and heading.text != "-" and is_number(table.rows[0].cell(n))
    ]  # fmt: skip
    if others or not columns:
        found = ", ".join(heading.text for heading in table.headings)
        raise FormatError(f"found no x, nor latitude and longitude, among {found!r:.200}; {advice}")
    return columns


def _sign(heading: Heading, degrees: Floats) -> float:
    """Return -1 for a column of degrees south or west."""
    match = _DEGREES.fullmatch(heading.unit)
    side = (match["side"] or "")[:1].lower() if match else "?"
    if side not in ("ns" if heading.quantity == "latitude" else "ew"):
        raise FormatError(f"column {heading.text!r} is in {heading.unit!r}; give decimal degrees")
    if side in ("s", "w") and (degrees < 0).all():
        raise FormatError(
            f"column {heading.text!r} is both negative and in {heading.unit!r}; give degrees "
            "north and east, with the sign alone"
        )
    return -1.0 if side in ("s", "w") else 1.0


def _check_numbering(table: Table, lines: NDArray[np.int64], warn: guards.Warn) -> None:
    used = set(lines.tolist())
    rows = [row for row in table.rows if row.line in used]
    for column, heading in enumerate(table.headings):
        if heading.quantity == "number":
            numbers = [to_number(row.cell(column)) for row in rows]
            if (np.diff([n for n in numbers if n is not None]) != 1).any():
                warn(
                    f"column {heading.text!r} does not count up by one; rows are still taken in "
                    "the file's order, so set the array's channels if that is not the data's"
                )


def _name_columns(table: Table, warn: guards.Warn) -> Table:
    advice = "name the columns in order with the option columns, such as '-,x (mm),y (mm)'"
    above, first = table.preamble[-1:], table.rows[0].cells
    if above and not above[0].comment and len(above[0].cells) >= len(first):
        found = ", ".join(map(str, above[0].cells))
        raise FormatError(f"line {above[0].line}: found no x among {found!r:.200}; {advice}")
    numbers = [to_number(row.cells[0]) for row in table.rows[:50]]
    counted = any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))
    if len(first) > 3 or not all(map(is_number, first)) or (counted and len(first) > 1):
        raise FormatError(f"without headings it is unclear which columns are x and y; {advice}")
    names = "xyz"[: len(first)]
    warn(
        f"the table has no headings; it was read as {','.join(names)}, in metres unless the option "
        "unit is set; the option columns confirms or changes this"
    )
    return Table([Heading(name, name) for name in names], table.rows, table.separator, ())
