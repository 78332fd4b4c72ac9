"""Sensitivities, gains and delays from tables, and gains from Acoular's calibration XML."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import guards, tables
from stratapam.formats.cells import split_lines
from stratapam.formats.markup import attribute_number, pos_attributes
from stratapam.formats.tables import Heading, Table
from stratapam.formats.text import decode
from stratapam.model.types import Floats
from stratapam.model.units import parse_sensitivity, sensitivity_unit, unit_factor

_NAMES = {
    "channel": ("channel", "ch", "column", "element", "sensor", "mic", "index", "no", "number"),
    "frequency": ("frequency", "freq", "f"),
    "sensitivity": ("sensitivity", "sens", "receive sensitivity", "rvs", "ocv", "ffvs"),
    "gain": ("gain", "factor", "correction", "calibration factor"),
    "delay": ("delay", "lag", "time delay"),
}


@dataclass(frozen=True, kw_only=True)
class _Options(tables.TableOptions):
    unit: str | None = guards.option(str)


class SensitivityTable(NamedTuple):
    """The arguments `value`, in V/Pa, and `frequency`, in Hz, of a `Sensitivity`."""

    value: Floats
    frequency: Floats | None


def read_sensitivity(path: guards.PathLike, **options: Any) -> SensitivityTable:
    """Read a column `sensitivity`, with a row for each `channel`, each `frequency`, or each pair.

    Args:
        path: A text table or a workbook.
        **options: What the file leaves unclear: `unit`, `columns`, `decimal`, `encoding`, `sheet`.
    """
    with guards.reading(path) as warn:
        settings = guards.parse_options(_Options, options)
        table = _table(_content(path, settings), "sensitivity", settings)
        found = _columns(table, ("sensitivity", "channel", "frequency"), settings, warn)
        heading, numbers = found["sensitivity"]
        values = _volts_per_pascal(numbers, heading, settings.unit)
        channels = found["channel"][1] if "channel" in found else None
        if "frequency" not in found:
            return SensitivityTable(_by_channel(values, channels), None)
        heading, numbers = found["frequency"]
        if heading.unit and unit_factor(heading.unit, "Hz") is None:
            raise FormatError(f"the unit of column {heading.text!r} is unknown; use Hz, kHz or MHz")
        return _curves(values, numbers * (unit_factor(heading.unit, "Hz") or 1.0), channels)


def read_gains(path: guards.PathLike, **options: Any) -> Floats:
    """Return a factor for each data column, from Acoular's XML or a column `gain`.

    The column holds factors, or decibels if its unit is dB. The options are those of
    `read_sensitivity`.
    """
    with guards.reading(path) as warn:
        settings = guards.parse_options(_Options, options)
        content = _content(path, settings)
        if isinstance(content, str) and content.lstrip().startswith("<"):
            if settings.unit is not None:
                raise FormatError("unit: Acoular's XML holds plain factors; leave the option out")
            return _acoular_factors(content)
        heading, values = _one_column(content, "gain", settings, warn)
        if heading.unit.strip("-1") or settings.unit:
            tables.scale(heading, "dB", settings.unit, "unit")
            return 10 ** (values / 20)
        if isinstance(content, str) and re.search(r"\bdB\b", content):
            warn("dB is mentioned, but the gains were read as factors; if wrong, set unit to dB")
        return values


def read_delays(path: guards.PathLike, **options: Any) -> Floats:
    """Return seconds for each data column, from a column `delay`. See `read_sensitivity`."""
    with guards.reading(path) as warn:
        settings = guards.parse_options(_Options, options)
        heading, values = _one_column(_content(path, settings), "delay", settings, warn)
        if not (heading.unit or settings.unit):
            warn("the delays have no unit and were read as seconds; the option unit settles it")
        return values * tables.scale(heading, "s", settings.unit, "unit")


def _content(path: guards.PathLike, options: _Options) -> str | bytes:
    """Return the file's text, or the bytes of a workbook."""
    data = guards.read_limited(path, guards.MAX_TABLE_BYTES)
    return data if data.startswith(guards.ZIP_SIGNATURE) else decode(data, options.encoding)[0]


def _is_unit(text: str) -> bool:
    return bool(sensitivity_unit(text)) or any(unit_factor(text, si) for si in ("Hz", "s", "dB"))


def _table(content: str | bytes, quantity: str, options: _Options) -> Table:
    names = {name: key for key, spellings in _NAMES.items() for name in spellings}
    words = tables.Vocabulary(names, lambda found: quantity in found, _is_unit)
    if isinstance(content, bytes):
        table = tables.workbook_table(content, words, options)
    else:
        table = tables.text_table(split_lines(content), words, options)
    if table.find(quantity) is not None:
        return table
    # A bare list can only be the quantity. One under an unknown heading might be anything.
    bare = not table.headings and all(row.comment for row in table.preamble)
    if bare and all(len(row.cells) == 1 for row in table.rows):
        return Table([Heading(quantity, quantity)], table.rows, table.separator, ())
    raise FormatError(
        f"found no column {quantity}; name the columns in order with the option columns, such as "
        f"'channel,{quantity}'"
    )


def _columns(
    table: Table, quantities: Sequence[str], options: _Options, warn: guards.Warn
) -> dict[str, tuple[Heading, Floats]]:
    """Return the heading and the numbers of each of `quantities` that the table has."""
    places = {name: n for name in quantities if (n := table.find(name)) is not None}
    values, lines = tables.read_columns(table, list(places.values()), options.decimal, warn)
    # Leaving a row out would move every later value onto the wrong channel.
    if (empty := ~np.isfinite(values).all(axis=1)).any():
        raise FormatError(f"line {lines[np.argmax(empty)]}: a value is missing")
    return {
        name: (table.headings[n], column)
        for (name, n), column in zip(places.items(), values.T, strict=True)
    }


def _one_column(
    content: str | bytes, quantity: str, options: _Options, warn: guards.Warn
) -> tuple[Heading, Floats]:
    found = _columns(_table(content, quantity, options), (quantity, "channel"), options, warn)
    heading, values = found[quantity]
    return heading, _by_channel(values, found["channel"][1] if "channel" in found else None)


def _by_channel(values: Floats, channels: Floats | None) -> Floats:
    """Put rows in the order of their channels, which count from 0 or from 1."""
    if channels is None:
        return values
    order = np.argsort(channels)
    first = channels[order[0]]
    if first not in (0, 1) or (channels[order] != first + np.arange(len(channels))).any():
        raise FormatError(
            "the channels must count up from 0 or from 1, each once and with none left out"
        )
    return values[order]


def _curves(values: Floats, frequencies: Floats, channels: Floats | None) -> SensitivityTable:
    known, counts = np.unique(frequencies, return_counts=True)
    if np.ptp(counts) or (channels is None and counts[0] > 1):
        raise FormatError("give each frequency once, or with a column channel once for each")
    rows = np.argsort(frequencies, kind="stable").reshape(len(known), -1)
    curves = [_by_channel(values[at], None if channels is None else channels[at]) for at in rows]
    if len(known) == 1:  # a certificate's test frequency
        return SensitivityTable(curves[0], None)
    return SensitivityTable(np.array(curves), known)


def _volts_per_pascal(numbers: Floats, heading: Heading, option: str | None) -> Floats:
    own = heading.unit if sensitivity_unit(heading.unit) else None
    unit = option or own
    if unit is None:
        got = f"the unit {heading.unit!r} is unclear" if heading.unit else "there is no unit"
        raise FormatError(
            f"column {heading.text!r}: {got}; set the option unit, such as 'dB re 1 V/uPa' or "
            "'mV/Pa'"
        )
    if own and sensitivity_unit(own) != sensitivity_unit(unit):
        raise FormatError(f"unit is {option!r}, but the file says {own!r}")
    return np.array([parse_sensitivity(number, unit) for number in numbers.tolist()])


def _acoular_factors(text: str) -> Floats:
    factors = [attribute_number(given.get("factor", "")) for given in pos_attributes(text)]
    if not factors:
        raise FormatError('found no <pos factor="..."/> elements')
    if None in factors:
        raise FormatError(f"<pos> number {factors.index(None) + 1} needs a number for factor")
    return np.array(factors, np.float64)
