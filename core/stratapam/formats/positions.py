"""Element positions from tables, Acoular XML, and arrays in MAT, NumPy and HDF5 files."""

import os
import re
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError, LimitError
from stratapam.formats import containers, guards, tables
from stratapam.formats.cells import is_number, split_lines, to_number
from stratapam.formats.containers.node import Node
from stratapam.formats.geometry import in_plane
from stratapam.formats.recordings.layouts import stated_positions
from stratapam.formats.tables import Heading, Table
from stratapam.formats.text import decode
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor

_FORMS = (
    "{}", "{} position", "{} pos", "{}pos", "position {}", "pos {}",
    "element {}", "{} coordinate", "{} coord",
)  # fmt: skip
_WORDS = tables.Vocabulary(
    {form.format(axis): axis for axis in "xyz" for form in _FORMS}
    | dict.fromkeys(("element", "channel", "index", "id", "no", "number", "mic"), "number"),
    is_sufficient=lambda found: "x" in found,
    is_unit=lambda text: unit_factor(text, "m") is not None,
)


@dataclass(frozen=True, kw_only=True)
class _Options(tables.TableOptions):
    unit: str | None = guards.option(str)
    dataset: str | None = guards.option(str)


def read_positions(path: guards.PathLike, **options: Any) -> Floats:
    """Return positions in metres in the file's order: (n,) for x alone, or (n, 2) for x and y.

    Args:
        path: A table, an Acoular XML file, or a MAT, NumPy or HDF5 file.
        **options: What the file leaves unclear: `unit`, `columns`, `decimal`, `encoding`,
            `sheet` and `dataset`. docs/files.md describes them.
    """
    notes: list[str] = []
    with guards.prefix_errors(path), guards.open_file(path) as file, np.errstate(all="ignore"):
        points = _read(file, guards.parse_options(_Options, options), notes.append)
        if len(points) > guards.MAX_CHANNELS:
            raise LimitError(f"has {len(points):,} elements; the limit is {guards.MAX_CHANNELS:,}")
        positions = in_plane(points, notes.append)
    for note in notes:
        guards.warn(f"{os.fspath(path)}: {note}")
    return positions


def _read(file: BinaryIO, options: _Options, warn: guards.Warn) -> Floats:
    if containers.is_container(file.read(containers.HEAD_BYTES)):
        with ExitStack() as stack:
            return _from_arrays(containers.open_container(file, stack), options)
    data = guards.read_limited(file.name, guards.MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _from_table(tables.workbook_table(data, _WORDS, options), options, warn)
    text, _ = decode(data, options.encoding)
    if text.lstrip().startswith("<"):
        return _from_xml(text) * _unit(options)
    return _from_table(tables.text_table(split_lines(text), _WORDS, options), options, warn)


def _unit(options: _Options) -> float:
    return tables.scale(Heading(""), "m", options.unit, "unit")


def _from_table(table: Table, options: _Options, warn: guards.Warn) -> Floats:
    if not table.headings:
        table = _name_columns(table, warn)
    columns = {axis: n for axis in "xyz" if (n := table.find(axis)) is not None}
    if "x" not in columns:
        raise FormatError("columns: name one of them x")
    values, lines = tables.read_columns(table, list(columns.values()), options.decimal, warn)
    # Leaving a row out would move every later element onto the wrong channel.
    if (empty := np.isnan(values).any(axis=1)).any():
        raise FormatError(f"line {lines[np.argmax(empty)]}: a coordinate is missing")
    _check_numbering(table, lines, warn)
    headings = [table.headings[column] for column in columns.values()]
    if options.unit is None:
        tables.warn_of_unit_in_title(table, headings[0], "unit", warn)
    factors = [tables.scale(heading, "m", options.unit, "unit") for heading in headings]
    for heading, column in zip(headings, values.T, strict=True):
        if not heading.unit and options.unit is None and column.any() and set(factors) != {1}:
            raise FormatError(f"only column {heading.text!r} has no unit; set the option unit")
    points = np.zeros((len(values), 3))
    points[:, ["xyz".index(axis) for axis in columns]] = values * factors
    return points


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


def _from_xml(text: str) -> Floats:
    if "<!DOCTYPE" in text:
        raise FormatError("the XML declares a document type, which is not read")
    with guards.damaged("XML"):
        # The text is decoded already, so the encoding that it declares no longer applies.
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.lstrip()))
    points: list[list[float | None]] = []
    for element in root.iter():
        if element.tag.rpartition("}")[2].lower() == "pos":
            given = {key.lower(): value.strip() for key, value in element.attrib.items()}
            cells = [given.get("x", ""), given.get("y", "0"), given.get("z", "0")]
            point = [to_number(cell.replace(",", ".").replace("−", "-")) for cell in cells]
            if None in point:
                raise FormatError(f"<pos> number {len(points) + 1} needs numbers for x, y and z")
            points.append(point)
    if not points:
        raise FormatError('found no <pos x="..." y="..." z="..."/> elements')
    return np.array(points, dtype=np.float64)


def _from_arrays(root: Node, options: _Options) -> Floats:
    if options.dataset is None and (stated := stated_positions(root)) is not None:
        if options.unit is not None:
            raise FormatError("unit: this file's layout fixes its own unit; leave the option out")
        return stated
    x, y, z = (root.values(axis) if options.dataset is None else None for axis in "xyz")
    if x is not None and all(v is None or v.size == x.size for v in (y, z)):
        axes = [np.zeros(x.size) if v is None else v.ravel() for v in (x, y, z)]
        return np.column_stack(axes) * _unit(options)
    name = options.dataset or _only_candidate(root)
    values = root.values(name)
    if values is None or not _could_be_positions(values.shape):
        raise FormatError(f"dataset: {name!r} is not an array of 1 to 3 coordinates an element")
    values = np.atleast_2d(values.squeeze())
    if len(values) > 1 and max(values.shape) <= 3:
        raise FormatError(
            f"{name!r} has shape {values.shape}, so rows and columns could each be the elements; "
            "give the positions as a table with headings"
        )
    return (values if values.shape[0] > 3 else values.T) * _unit(options)


def _could_be_positions(shape: tuple[int, ...]) -> bool:
    sizes = [size for size in shape if size > 1]
    return len(sizes) == 1 or (len(sizes) == 2 and min(sizes) <= 3)


def _only_candidate(root: Node) -> str:
    found = [path for path, node in root.walk() if node.size and _could_be_positions(node.shape)]
    if len(found) != 1:
        listed = ", ".join(map(repr, found[:12])) or "no array"
        raise FormatError(f"{listed} could hold the positions; name one with the option dataset")
    return found[0]
