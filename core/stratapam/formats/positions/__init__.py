"""Element positions from tables, StationXML, Acoular XML, and MAT, NumPy and HDF5 arrays."""

import functools
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np

from stratapam.errors import FormatError, LimitError
from stratapam.formats import containers, guards, tables
from stratapam.formats.cells import split_lines
from stratapam.formats.containers.node import Node
from stratapam.formats.geometry import reduced
from stratapam.formats.markup import attribute_number, parse_xml, pos_attributes, tag
from stratapam.formats.positions import stationxml
from stratapam.formats.positions.table import read_coordinates
from stratapam.formats.recordings.layouts import stated_positions
from stratapam.formats.tables import Heading
from stratapam.formats.text import decode
from stratapam.model.array import Array
from stratapam.model.geography import Origin, project
from stratapam.model.types import Floats


@dataclass(frozen=True, kw_only=True)
class _Options(tables.TableOptions):
    unit: str | None = guards.option(str)
    dataset: str | None = guards.option(str)
    date: datetime | None = guards.option(stationxml.moment)  # noqa: RUF009


def read_positions(path: guards.PathLike, **options: Any) -> Floats:
    """Return positions in metres in the file's order: (n,) for x, (n, 2) with y, (n, 3) with z.

    Latitudes and longitudes become metres as in `Array.geographic`; `read_array` keeps the origin.

    Args:
        path: A table, or a StationXML, Acoular XML, MAT, NumPy or HDF5 file.
        **options: What the file leaves unclear: `unit`, `columns`, `decimal`, `encoding`,
            `sheet`, `dataset` and `date`. docs/files.md describes them.
    """
    return _read_positions(path, None, options)[0]


def read_array(
    path: guards.PathLike, origin: tuple[float, float] | None = None, **options: Any
) -> Array:
    """Return the array that a positions file describes, with its `origin` if it has one.

    Args:
        origin: The latitude and longitude of x = y = 0, from which x runs east and y north.
        **options: As for `read_positions`.
    """
    positions, zero = _read_positions(path, origin, options)
    with guards.prefix_errors(path):
        return Array(positions, origin=zero)


def read_element_names(path: guards.PathLike, **options: Any) -> tuple[str, ...] | None:
    """Return each element's name, or None if the file gives none.

    `open_recording` takes them as `element_names`. The options are those of `read_positions`.
    """
    with guards.reading(path), guards.open_file(path) as file:
        _, names = _read(file, guards.parse_options(_Options, options), lambda _: None)
    return tuple(names) or None


def _read_positions(
    path: guards.PathLike, origin: tuple[float, float] | None, options: dict[str, Any]
) -> tuple[Floats, Origin | None]:
    with guards.reading(path) as warn, guards.open_file(path) as file:
        columns, _ = _read(file, guards.parse_options(_Options, options), warn)
        count = len(next(iter(columns.values())))
        if count > guards.MAX_CHANNELS:
            raise LimitError(f"has {count:,} elements; the limit is {guards.MAX_CHANNELS:,}")
        zero = None if origin is None else Origin(*origin)
        if "latitude" in columns and count > 1:
            positions, zero = project(origin=origin, **columns)
        else:
            points = np.column_stack([columns.get(axis, np.zeros(count)) for axis in "xyz"])
            positions = reduced(points, warn)
    return positions, zero


def _read(
    file: BinaryIO, options: _Options, warn: guards.Warn
) -> tuple[dict[str, Floats], list[str]]:
    """Return the columns of coordinates, and any names."""
    if containers.is_container(file.read(containers.HEAD_BYTES)):
        with ExitStack() as stack:
            return _by_axis(_from_arrays(containers.open_container(file, stack), options)), []
    data = guards.read_limited(file.name, guards.MAX_TABLE_BYTES)
    if data.startswith(guards.ZIP_SIGNATURE):
        parse = functools.partial(tables.workbook_table, data, options=options)
    else:
        text, _ = decode(data, options.encoding)
        if text.lstrip().startswith("<"):
            if tag(root := parse_xml(text)) != "fdsnstationxml":
                return _by_axis(_from_xml(text) * _unit(options)), []
            _refuse_unit(options)
            return stationxml.read_stations(root, options.dataset, options.date, warn)
        parse = functools.partial(tables.text_table, split_lines(text), options=options)
    return read_coordinates(parse, options.decimal, options.unit, warn)


def _by_axis(points: Floats) -> dict[str, Floats]:
    return dict(zip("xyz", points.T, strict=False))


def _unit(options: _Options) -> float:
    return tables.scale(Heading(""), "m", options.unit, "unit")


def _refuse_unit(options: _Options) -> None:
    if options.unit is not None:
        raise FormatError("unit: this file's layout fixes its own unit; leave the option out")


def _from_xml(text: str) -> Floats:
    points: list[list[float | None]] = []
    for given in pos_attributes(text):
        cells = [given.get("x", ""), given.get("y", "0"), given.get("z", "0")]
        point = [attribute_number(cell) for cell in cells]
        if None in point:
            raise FormatError(f"<pos> number {len(points) + 1} needs numbers for x, y and z")
        points.append(point)
    if not points:
        raise FormatError('found no <pos x="..." y="..." z="..."/> elements')
    return np.array(points, dtype=np.float64)


def _from_arrays(root: Node, options: _Options) -> Floats:
    if options.dataset is None and (stated := stated_positions(root)) is not None:
        _refuse_unit(options)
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
