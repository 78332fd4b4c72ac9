"""Where the table lies in an instrument's file, among a header, a footer and garbled lines."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

from stratapam.formats import tables
from stratapam.formats.cells import Row, is_number
from stratapam.formats.guards import Warn
from stratapam.formats.tables import Table, TableOptions, Vocabulary

_TABLE_ROWS = 8  # so many rows of one shape are a table, and not a part of its header
_SEARCHED_ROWS = 300  # above the table, for its headings
_TITLE_ROWS = 4  # of units and section titles, that may lie between headings and their table
_GARBLED_SHARE = 0.05  # with more, the file has been misunderstood and not just damaged


def find_table(
    rows: Sequence[Row], separator: str, words: Vocabulary, options: TableOptions
) -> Table:
    """Return the table below a header of any length, with any headings that belong to it."""
    first = _first_row(rows)
    if first is None:
        return tables.find_table(rows, separator, words, options)
    start = _heading_row(rows, first, separator, words)
    if start is None:
        # Headings in unknown words may yet give units.
        above = itertools.takewhile(lambda row: not _numeric(row), rows[:first][:-3:-1])
        start = first - len(list(above))
        words = dataclasses.replace(words, is_sufficient=lambda found: False)
    table = tables.find_table(rows[start:], separator, words, options)
    table = dataclasses.replace(table, preamble=[*rows[:start], *table.preamble])
    if table.preamble and _is_garbled(last := table.preamble[-1], table.rows):
        table = dataclasses.replace(table, preamble=table.preamble[:-1], rows=[last, *table.rows])
    return table


def _numeric(row: Row) -> frozenset[int]:
    """Return the columns that hold numbers."""
    cells = () if row.comment else row.cells[:64]
    return frozenset(n for n, cell in enumerate(cells) if is_number(cell))


def _is_worded(row: Row) -> bool:
    return not all(map(tables.is_value_or_missing, row.cells[:64]))


def _is_garbled(row: Row, rows: Sequence[Row]) -> bool:
    """Whether the line above a table is a damaged row of it, and not the end of its header."""
    if row.comment or len(rows) < _TABLE_ROWS or len(row.cells) != len(rows[0].cells):
        return False
    setting = any(re.search(r"[^\d][:=]", str(cell)) for cell in row.cells)
    return not setting and len(_numeric(rows[0]) - _numeric(row)) == 1 and bool(_numeric(row))


def _first_row(rows: Sequence[Row]) -> int | None:
    """Find the last long run of rows with numbers in the same columns, and follow it upward."""
    places = [n for n, row in enumerate(rows) if not row.comment]
    shapes = [_numeric(rows[n]) for n in places]
    runs = [list(run) for _, run in itertools.groupby(range(len(places)), shapes.__getitem__)]
    runs = [run for run in runs if len(shapes[run[0]]) > 1]
    longest = min(max(map(len, runs), default=0), _TABLE_ROWS)
    if longest < 2:
        return None
    first = next(run[0] for run in reversed(runs) if len(run) >= longest)
    shape = shapes[first]
    for run in reversed([run for run in runs if run[0] < first]):
        own = shapes[run[0]]
        alike = len(own & shape) >= 0.6 * len(own | shape)
        gaps_only = own < shape and not _is_worded(rows[places[run[0]]])
        near = first - run[-1] <= 2
        if (near and (alike or gaps_only)) or (own == shape and len(run) >= _TABLE_ROWS):
            first = run[0]
    return places[first]


def _heading_row(rows: Sequence[Row], first: int, separator: str, words: Vocabulary) -> int | None:
    """Choose among the lines that could be headings: one as wide as the table, or near it."""
    found, worded = [], 0
    for index in range(first - 1, max(first - _SEARCHED_ROWS, 0) - 1, -1):
        row = rows[index]
        if headings := tables.as_headings(row, separator, words):
            fits = len(rows[first].cells) <= len(headings) <= len(rows[first].cells) + row.blanks
            if fits or worded <= _TITLE_ROWS:
                found.append((fits or not row.comment, not row.comment, index))
        worded += not row.comment and _is_worded(row)
    return max(found)[-1] if found else None


def without_garbled(table: Table, columns: Sequence[int], warn: Warn) -> Table:
    """Leave out a footer and a few unreadable lines, where enough rows show what a row is."""
    good = [
        not tables.is_misaligned(table, row)
        and all(tables.is_missing(row.cell(n)) or is_number(row.cell(n)) for n in columns)
        for row in table.rows
    ]
    if all(good) or sum(good) < _TABLE_ROWS:
        return table
    end = len(good) - good[::-1].index(True)
    # Rows of numbers alone are no footer, unless a logger was cut off in the last of them.
    if sum(not _is_worded(row) for row in table.rows[end:]) > 1:
        end = len(good)
    garbled = [row for row, fine in zip(table.rows[:end], good, strict=False) if not fine]
    if len(garbled) > max(1, _GARBLED_SHARE * end):
        return table
    if garbled:
        warn(f"left out {len(garbled)} of {end} rows as unreadable, first {_quote(garbled[0])}")
    if table.rows[end:]:
        warn(f"the table was taken to end before {_quote(table.rows[end])}")
    return dataclasses.replace(table, rows=list(itertools.compress(table.rows, good)))


def _quote(row: Row) -> str:
    return f"line {row.line} ({' '.join(map(str, row.cells)).strip()!r:.40})"
