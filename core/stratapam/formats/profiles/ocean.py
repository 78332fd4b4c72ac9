"""Casts from instruments at sea: Sea-Bird, Sippican, CastAway, Kongsberg and Caris."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats.cells import Row, is_number, to_number
from stratapam.formats.guards import Warn
from stratapam.formats.profiles import table
from stratapam.formats.profiles.cast import Cast, ProfileOptions, choose_cast
from stratapam.formats.profiles.listing import degrees, find_line, header_value, pick, spaced_rows
from stratapam.formats.tables import Table

# Quantity, pattern of Sea-Bird's code, offset and factor to our unit; the first found is used.
_SEABIRD = (
    ("z", "dep[SF]M", 0, 1),
    ("z", "dep[SF]F", 0, 0.3048),
    ("pressure", "pr(?:[DdS]?M)?", 0, 1),
    ("pressure", "pr[DdS]?E", 0, 0.6894757),
    ("sound_speed", "sv[CDW]M", 0, 1),
    ("sound_speed", "sv[CDW]F", 0, 0.3048),
    ("temperature", "t(?:0|v2|4|nc|nc2)?90C?", 0, 1),
    ("temperature", "t(?:0|v2|4|nc|nc2)?68C?", 0, 1 / 1.00024),  # the scale of 1968
    ("temperature", "t(?:0|v2)90F", -32, 5 / 9),
    ("salinity", "sal00", 0, 1),
    ("conductivity", "c(?:ond)?0?S/m", 0, 10),
    ("conductivity", "c(?:ond)?0?mS/cm", 0, 1),
)
_SEABIRD_WIDTH = 11


def read_seabird(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    end = find_line(lines, r"\*END\*")
    if end is None:
        raise FormatError("the Sea-Bird header has no *END* line; is the file cut short?")
    header = lines[:end]
    if header_value(header, "# file_type").lower() not in ("", "ascii"):
        raise FormatError("this Sea-Bird file is binary; convert it to ASCII with Translate")
    named = (re.match(r"# name (\d{1,3}) = ([^:\s]+)", line) for line in header)
    codes = {int(match[1]): match[2] for match in named if match}
    if not codes:
        raise FormatError("this Sea-Bird file names no columns; convert it to .cnv first")
    found: dict[str, tuple[int, float, float]] = {}
    for name, pattern, offset, factor in _SEABIRD:
        for column, code in codes.items():
            if re.fullmatch(pattern, code):
                found.setdefault(name, (column, offset, factor))
    rows = _seabird_rows(lines, end + 1, len(codes))
    stated = to_number(header_value(header, "# nvalues"))
    if stated and len(rows) < stated:
        warn(f"the header promises {stated:g} rows but there are {len(rows)}; is it cut short?")
    values, numbers = pick(rows, {name: entry[0] for name, entry in found.items()})
    flag = to_number(header_value(header, "# bad_flag"))
    for name, (_, shift, gain) in found.items():
        values[name] = np.where(values[name] == flag, np.nan, (values[name] + shift) * gain)
    latitude = degrees(header_value(header, r"\*+ *(?:NMEA )?Latitude"))
    longitude = degrees(header_value(header, r"\*+ *(?:NMEA )?Longitude"))
    marks = [column for column, code in codes.items() if code == "flag"]
    if marks:  # the maker's own editing marks whole scans here
        bad = pick(rows, {"flag": marks[0]})[0]["flag"] == flag
        values = {name: np.where(bad, np.nan, column) for name, column in values.items()}
    return Cast(values, numbers, "water", latitude=latitude, longitude=longitude)


def _seabird_rows(lines: Sequence[str], start: int, count: int) -> list[Row]:
    rows = spaced_rows(lines, start)
    if rows and not any(map(is_number, rows[0].cells)):
        del rows[0]  # titles that someone added
    for index, row in enumerate(rows):
        if len(row.cells) != count:  # wide values run together
            line = lines[row.line - 1].rstrip()
            if len(line) != count * _SEABIRD_WIDTH:
                raise FormatError(f"line {row.line} has {len(row.cells)} of {count} columns")
            starts = range(0, len(line), _SEABIRD_WIDTH)
            rows[index] = Row(row.line, [line[n : n + _SEABIRD_WIDTH] for n in starts])
    return rows


def read_sippican(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    start = find_line(lines, r"// *Data\s*$")
    if start is not None:
        fields = (re.match(r"Field\d+\s*:(.*)", line) for line in lines[:start])
        names = [field[1].strip() for field in fields if field]
    elif (start := find_line(lines, r"Depth \(\w+\) +- ")) is not None:
        names = lines[start].split(" - ")
    else:
        raise FormatError("this Sippican file does not name its columns; is it cut short?")
    rows = spaced_rows(lines, start + 1)
    if not rows:
        raise FormatError("this Sippican file has no levels")
    headings = [table.WORDS.heading(name) for name in names]
    cast = table.from_table(Table(headings, rows, " ", ()), options, warn)
    latitude = degrees(header_value(lines[:start], "Latitude"))
    return dataclasses.replace(cast, medium="water", measured=True, latitude=latitude)


def read_castaway(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    if find_line(lines, r"% *Sample type.Invalid") is not None:
        warn("the CastAway marked this cast as invalid")
    index = find_line(lines, r"% *Start latitude.")
    latitude = None if index is None else degrees(lines[index].lower().split("latitude")[-1][1:])
    cast = table.read_text(lines, options, warn)
    return dataclasses.replace(cast, medium="water", measured=True, latitude=latitude)


def _pairs(rows: Sequence[Row]) -> Cast:
    values, numbers = pick(rows, {"z": 0, "sound_speed": 1})
    return Cast(values, numbers, "water")


def read_kongsberg(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    cast = _pairs(spaced_rows(lines, (find_line(lines, r"\( *SoundVelocity") or 0) + 1))
    z = cast.values["z"]
    if len(z) > 1 and z[-1] == 12_000:
        warn("the cast ends at 12,000 m, so its deepest levels were filled in and not measured")
    return cast


def read_caris(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    starts = [n for n, line in enumerate(lines) if line.lstrip().lower().startswith("section ")]
    start, stop = choose_cast(list(zip(starts, [*starts[1:], len(lines)], strict=False)), options)
    return _pairs(spaced_rows(lines, start + 1, stop))
