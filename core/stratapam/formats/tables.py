"""Rows of cells read as named columns of numbers: headings, units, decimal marks and notes."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.cells import (
    Cell,
    Row,
    is_number,
    is_timestamp,
    text_rows,
    to_number,
    workbook_sheets,
)
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor, unit_names

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none"}
_OTHER_LENGTH = re.compile(
    r"(?:\bin |\bunits?\W{1,4}|[(\[])(km|cm|mm|ft|feet|inches|(?:kilo|centi|milli)met\w+)\b", re.I
)
_COUNT = re.compile(r"(?i)data ?set|scan|rec|index|n[or]\b|sample|date|time|[/&]")
_TIME_HEADING = re.compile(r"(?i)(?:date|time|stamp|utc|[\W_])+")
_NO_UNIT = {"", "-", "--", "1"}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    columns: tuple[str, ...] | None = guards.option(guards.names)
    decimal: str | None = guards.option(guards.one_of(".", ","))
    encoding: str | None = guards.option(str)
    sheet: str | None = guards.option(str)


@dataclass(frozen=True)
class Heading:
    text: str
    quantity: str | None = None
    unit: str = ""


@dataclass(frozen=True)
class Vocabulary:
    """The headings that one kind of table uses."""

    quantities: Mapping[str, str]  # words in lower case, joined by spaces -> quantity
    is_sufficient: Callable[[Collection[str]], bool]  # whether these quantities make such a table
    is_unit: Callable[[str], bool]

    def heading(self, text: str) -> Heading:
        """Read "Depth (m)", "depth_m", "Depth/m", "Depth in m", "DEPTH;M" or "SoundSpeed [m/s]"."""
        text = unicodedata.normalize("NFKC", text[:120]).strip(" '*:")
        bracket = re.fullmatch(r"([^(\[{]*)[(\[{](.*)[)\]}]", text)
        bracket = bracket or re.fullmatch(r"([^;]+);(.*)", text)
        name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", bracket[1] if bracket else text)
        words = list(re.finditer(r"[^\W_]+", name))
        for count in range(min(len(words), 4), 0, -1):
            key = " ".join(word[0] for word in words[:count]).lower()
            rest = name[words[count - 1].end() :].strip(" _-/,.:")
            rest = re.sub(r"(?i)^in[ _]", "", rest)
            # "Depth error" and "Temperature 2" are other columns, not units that we lack.
            if key in self.quantities and (not rest or (not bracket and self.is_unit(rest))):
                return Heading(text, self.quantities[key], bracket[2].strip() if bracket else rest)
        return Heading(text)


@dataclass(frozen=True)
class Table:
    headings: Sequence[Heading]  # empty where the file has none
    rows: Sequence[Row]
    separator: str  # empty for a workbook
    preamble: Sequence[Row]

    def find(self, quantity: str) -> int | None:
        found = [n for n, heading in enumerate(self.headings) if heading.quantity == quantity]
        if len(found) > 1:
            both = " and ".join(repr(self.headings[n].text) for n in found[:4])
            raise FormatError(
                f"columns {both} could each be the {quantity}; name every column in order with "
                "the option columns, writing - for those to skip"
            )
        return found[0] if found else None


def text_table(lines: Sequence[str], words: Vocabulary, options: TableOptions) -> Table:
    rows, separator = text_rows(lines, options.decimal)
    return find_table(rows, separator, words, options)


def workbook_table(data: bytes, words: Vocabulary, options: TableOptions) -> Table:
    return find_table(sheet_rows(data, words, options), "", words, options)


def sheet_rows(data: bytes, words: Vocabulary, options: TableOptions) -> Sequence[Row]:
    """Return the rows of the named sheet, or of the only sheet that has a table."""
    sheets = workbook_sheets(data)
    if options.sheet is not None:
        found = [name for name in sheets if name.lower() == options.sheet.lower()]
    else:
        found = [name for name, rows in sheets.items() if _heading_row(rows, "", words)]
        found = found or list(sheets)
    if not sheets:
        raise FormatError("the workbook is empty")
    if len(found) != 1:
        listed = ", ".join(map(repr, found or sheets))
        raise FormatError(f"the workbook has sheets {listed}; choose one with the option sheet")
    return sheets[found[0]]


def find_table(
    rows: Sequence[Row], separator: str, words: Vocabulary, options: TableOptions
) -> Table:
    """Separate the titles, headings and units from the rows of numbers below them."""
    start, headings = _heading_row(rows, separator, words) or (0, [])
    if headings and separator != " ":
        rows, headings = _units_from_cells(rows, start, headings, words)
    least = 1 if headings else min(2, max(map(_numbers_in, rows[-50:]), default=1) or 1)
    first = next((n for n in range(start, len(rows)) if _numbers_in(rows[n]) >= least), None)
    if first is None:
        raise FormatError("found no rows of numbers")
    for row in rows[start:first][:10] if headings else ():
        try:
            headings = _with_units(headings, row, separator, words)
        except FormatError:
            if not any(words.heading(name).unit for name in options.columns or ()):
                raise
    if separator == " ":
        headings = _with_timestamps(headings, rows[first])
    if options.columns:
        if not headings and separator != " ":
            headings = _units_of_unknown_headings(rows[max(first - 2, 0) : first], words)
        headings = _renamed(headings, [words.heading(name) for name in options.columns])
    # Headings that come again, at a page break, say nothing new.
    above = [row.cells for row in rows[max(start - 1, 0) : first][-3:]]
    body = [row for row in rows[first:] if not row.comment and row.cells not in above]
    return Table(headings, body, separator, rows[:first])


def _numbers_in(row: Row) -> int:
    return 0 if row.comment else sum(map(is_number, row.cells))


def _heading_row(
    rows: Sequence[Row], separator: str, words: Vocabulary
) -> tuple[int, list[Heading]] | None:
    """Return the index after the last row of headings that comes before data, and those."""
    found = None
    budget = 20_000  # cells, far more than the longest real preamble
    for index, row in enumerate(rows):
        budget -= len(row.cells)
        if budget < 0 or (found and _numbers_in(row)):
            break
        # A remark below the headings, such as "# depth, speed", must not replace them.
        if not (found and row.comment) and (headings := as_headings(row, separator, words)):
            found = index + 1, headings
    return found


def as_headings(row: Row, separator: str, words: Vocabulary) -> list[Heading]:
    """Return the row as headings, or none unless they make a table of this kind."""
    if len(row.cells) > guards.MAX_COLUMNS or _numbers_in(row) > len(row.cells) / 2:
        return []
    cells = _without_key(row) + [""] * min(row.blanks, guards.MAX_COLUMNS)
    if separator == " ":
        cells = _join_words(cells, words)
    headings = [words.heading(cell) for cell in cells]
    quantities = {heading.quantity for heading in headings if heading.quantity}
    return headings if words.is_sufficient(quantities) else []


def _without_key(row: Row) -> list[str]:
    """Return the cells of a line such as "Columns=Depth,Speed" or "Units=m,m/s"."""
    first, *rest = map(str, row.cells)
    return [re.sub(r"(?i)^(?:columns|fields|units) ?[=:] ?(?=.)", "", first), *rest]


def _join_words(cells: list[str], words: Vocabulary) -> list[str]:
    """Put together headings that spaces cut apart, such as "Sound speed (m/s)"."""
    tokens = re.findall(r"[(\[][^()\[\]]*[)\]]|\S+", " ".join(cells))
    joined: list[str] = []
    while tokens:
        # A unit in brackets ends its heading.
        longest = next((n for n, token in enumerate(tokens[:4], 1) if token[0] in "(["), 4)
        tried = {n: words.heading(" ".join(tokens[:n])) for n in range(longest, 1, -1)}
        # In "z t c", the c is a column and not degrees Celsius.
        known = (n for n, h in tried.items() if h.quantity and h.unit not in words.quantities)
        count = next(known, 1)
        if tokens[0][0] in "([" and joined:
            joined[-1] += " " + tokens[0]
        else:
            joined.append(" ".join(tokens[:count]))
        del tokens[:count]
    return joined


def _with_units(
    headings: Sequence[Heading], row: Row, separator: str, words: Vocabulary
) -> list[Heading]:
    """Take units from a row of them under the headings."""
    cells = _without_key(row)
    if separator == " ":
        cells = re.findall(r"[(\[][^()\[\]]*[)\]]|\S+", " ".join(cells))
    units = [cell.strip("()[] ") for cell in cells]
    if not any(words.is_unit(unit) for unit in units if unit not in _NO_UNIT):
        return list(headings)
    # Spaces leave no trace of the blank under a row's number or its time.
    blanks = len(headings) - len(units)
    if separator == " " and blanks > 0 and all(_COUNT.match(h.text) for h in headings[:blanks]):
        units = [""] * blanks + units
    if separator == " " and len(units) != len(headings):
        raise FormatError(
            f"line {row.line} has {len(units)} units for {len(headings)} columns; "
            "name each column and its unit with the option columns"
        )
    units += [""] * len(headings)
    return [
        heading
        if heading.unit or unit in _NO_UNIT
        else Heading(heading.text, heading.quantity, unit)
        for heading, unit in zip(headings, units, strict=False)
    ]


def _with_timestamps(headings: list[Heading], row: Row) -> list[Heading]:
    """Spaces cut "Date / Time" into three headings, and its values into two cells."""
    stamps = len(list(itertools.takewhile(is_timestamp, row.cells)))
    titles = len(list(itertools.takewhile(lambda h: _TIME_HEADING.fullmatch(h.text), headings)))
    return [Heading("time")] * stamps + headings[titles:] if stamps and titles else headings


def _units_from_cells(
    rows: Sequence[Row], start: int, headings: list[Heading], words: Vocabulary
) -> tuple[Sequence[Row], list[Heading]]:
    """Move a unit that a whole column repeats, as in "10 mm", up into its heading."""
    headings, body = list(headings), [row._replace(cells=list(row.cells)) for row in rows[start:]]
    for column, heading in enumerate(headings):
        if not (heading.quantity and body):
            continue
        match = re.fullmatch(r"[-+]?[\d.,]+ ?([^\d.,].*)", str(body[0].cell(column))[:64])
        if not match or not words.is_unit(match[1]) or heading.unit not in ("", match[1]):
            continue
        cells = [str(row.cell(column)) for row in body]
        if not any(map(is_number, cells)):
            headings[column] = Heading(heading.text, heading.quantity, match[1])
            for row, cell in zip(body, cells, strict=True):
                if cell and isinstance(row.cells, list):
                    row.cells[column] = cell.removesuffix(match[1]).strip()
    return [*rows[:start], *body], headings


def _units_of_unknown_headings(above: Sequence[Row], words: Vocabulary) -> list[Heading]:
    """Find units in headings whose names are unknown, such as "Tiefe (mm)" or "tiefe_mm"."""
    headings: dict[int, Heading] = {}
    for row in above:
        for column, cell in enumerate(map(str, row.cells[: guards.MAX_COLUMNS])):
            bracket = re.search(r"[(\[]([^()\[\]]+)[)\]]$", cell[:120])
            last = re.split(r"[ _]", cell)[-1]
            # A bare "c" names the sound speed, and is not degrees Celsius.
            if bracket or (words.is_unit(last[:40]) and last.lower() not in words.quantities):
                headings[column] = Heading(cell, None, bracket[1] if bracket else last)
    return [headings.get(n, Heading("")) for n in range(max(headings, default=-1) + 1)]


def _renamed(own: Sequence[Heading], named: Sequence[Heading]) -> list[Heading]:
    """Naming a column must not lose the unit that the file gives it."""
    return [
        Heading(new.text, new.quantity, new.unit or (own[n].unit if n < len(own) else ""))
        for n, new in enumerate(named)
    ]


def warn_of_unit_in_title(table: Table, heading: Heading, option: str, warn: guards.Warn) -> None:
    """A length without a unit is in metres, but a title that says otherwise must not pass."""
    for row in () if heading.unit else table.preamble[:100]:
        text = " ".join(map(str, row.cells))
        if found := _OTHER_LENGTH.search(text):
            warn(
                f"line {row.line} mentions {found[1]!r}, but column {heading.text!r} has no unit "
                f"and was read as metres; the option {option} settles it"
            )
            return


def scale(heading: Heading, unit: str, given: str | None, option: str) -> float:
    """Return the factor to SI of a column, from its heading or the option; SI without either."""
    stated = unit_factor(heading.unit, unit)
    chosen = unit_factor(given or "", unit)
    if given is not None and chosen is None:
        raise FormatError(f"{option}: got {given!r:.40}; give one of {unit_names(unit)}")
    if stated and chosen and stated != chosen:
        raise FormatError(f"{option} is {given!r}, but the file says {heading.unit!r}")
    if heading.unit and not (stated or chosen):
        raise FormatError(
            f"the unit {heading.unit!r} of column {heading.text!r} is unknown; "
            f"set the option {option} to one of {unit_names(unit)}"
        )
    return stated or chosen or 1.0


def read_columns(
    table: Table, columns: Sequence[int], decimal: str | None, warn: guards.Warn
) -> tuple[Floats, NDArray[np.int64]]:
    """Return values (rows, columns), NaN where a cell is empty, and each row's line number."""
    rows = _without_footer(table, columns, warn)
    _check_widths(table, rows)
    cells = [row.cell(column) for row in rows for column in columns]
    lines = np.array([row.line for row in rows], dtype=np.int64)
    readings = {mark: _read_cells(cells, mark) for mark in decimal or ".,"}
    complete = {mark: values for mark, values in readings.items() if len(values) == len(cells)}
    if not complete:
        index = max(map(len, readings.values()))
        hint = "; it does not use the same decimal mark as the rest" * is_number(cells[index])
        raise FormatError(
            f"line {lines[index // len(columns)]}: "
            f"cannot read {cells[index]!r:.40} as a number{hint}"
        )
    values = np.array(list(complete.values()), dtype=np.float64)
    differ = np.flatnonzero((values[0] != values[-1]) & ~np.isnan(values[0]))
    # A lone point is a decimal point, except beside semicolons, which come with decimal commas.
    if len(differ) and (table.separator == ";" or "," in str(cells[differ[0]])):
        index = int(differ[0])
        raise FormatError(
            f"line {lines[index // len(columns)]}: {cells[index]!r} could be {values[0, index]:g} "
            f"or {values[1, index]:g}; set the option decimal to '.' or ','"
        )
    return values[0].reshape(len(rows), len(columns)), lines


def _read_cells(cells: Sequence[Cell], decimal: str) -> list[float]:
    """Read cells up to the first that is neither a number nor empty."""
    values = []
    for cell in cells:
        value = to_number(cell, decimal)
        if value is None and not is_missing(cell):
            break
        values.append(np.nan if value is None else value)
    return values


def is_missing(cell: Cell) -> bool:
    return str(cell).lower() in _MISSING


def is_value_or_missing(cell: Cell) -> bool:
    return is_number(cell) or is_missing(cell) or is_timestamp(cell)


def _without_footer(table: Table, columns: Sequence[int], warn: guards.Warn) -> list[Row]:
    """Drop rules, and closing rows that begin with a word, such as "Mean" or "Exported by"."""
    rows = [row for row in table.rows if any(str(cell).strip("-=_*+: ") for cell in row.cells)]
    first_footer = None
    while len(rows) > 1 and _is_footer(rows[-1], columns):
        first_footer = rows.pop()
    if first_footer:
        text = " ".join(map(str, first_footer.cells)).strip()
        warn(f"the table was taken to end before line {first_footer.line} ({text!r:.40})")
    return rows


def _is_footer(row: Row, columns: Sequence[int]) -> bool:
    first = next(str(cell) for cell in row.cells if cell != "")
    worded = re.match(r"\W*[^\W\d]{2}", first) and first.lower() not in _MISSING
    return bool(worded) and not all(is_number(row.cell(column)) for column in columns)


def is_misaligned(table: Table, row: Row) -> bool:
    """Whether a row's cells may have shifted under the wrong heading."""
    width = len(table.headings)
    extra = any(map(is_number, row.cells[width:]))
    if table.separator == " ":
        return extra or len(row.cells) < width
    return extra and table.separator == ","


def _check_widths(table: Table, rows: Sequence[Row]) -> None:
    width = len(table.headings)
    for row in rows:
        if is_misaligned(table, row):
            raise FormatError(
                f"line {row.line} has {len(row.cells)} cells for {width} columns; separate cells "
                "with semicolons if numbers hold commas, or name every column with the option "
                "columns"
            )
