"""Text and workbooks cut into rows of cells, and cells read as numbers."""

import csv
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stratapam.errors import FormatError, LimitError, optional
from stratapam.formats import guards

Cell = str | float  # only a workbook knows that a cell is a number

_MAX_LINE = 16_384
_MAX_TABLE_ROWS = guards.MAX_ROWS + 1000  # titles take rows too; levels are counted later
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|!|```)+\s*")
_TIMESTAMP = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}(?:[ T][\d:.]+Z?)?|\d+:\d+[\d:.,]*")
_GROUP = "[ '’_]"  # noqa: RUF001
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:{_GROUP}|[{other}])\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None}
) | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms of ASCII


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]
    comment: bool = False
    blanks: int = 0  # empty cells cut from its end

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


def to_number(cell: Cell, decimal: str = ".") -> float | None:
    """Return the finite number in a cell, given its decimal mark, or None."""
    if isinstance(cell, str):
        if len(cell) > 64 or not _NUMBERS[decimal].fullmatch(cell):
            return None
        digits = re.sub(rf"[^\deEdD+\-{decimal}]", "", cell)
        cell = float(digits.replace(",", ".").lower().replace("d", "e"))
    return cell if math.isfinite(cell) else None


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(p.fullmatch(cell[:65]) for p in _NUMBERS.values())


def is_timestamp(cell: Cell) -> bool:
    return isinstance(cell, str) and _TIMESTAMP.fullmatch(cell[:65]) is not None


def split_lines(text: str) -> list[str]:
    if text.count("\n") > 3 * guards.MAX_ROWS:  # room for headers and empty lines
        raise LimitError(f"the file has too many lines; the limit is {guards.MAX_ROWS:,} rows")
    lines = text.translate(_PLAIN).split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        raise LimitError(f"a line is longer than the limit of {_MAX_LINE:,} characters")
    return lines


def without_comments(text: str) -> str:
    """Blank the lines that are comments or code fences, keeping the others' numbers."""
    return re.sub(r"(?m)^[ \t]*(?:#|%|//|!|```).*", "", text)


def text_rows(lines: Sequence[str], decimal: str | None) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the separator that was found."""
    filled = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    if len(filled) > _MAX_TABLE_ROWS:
        raise LimitError(f"the table passes the limit of {guards.MAX_ROWS:,} rows")
    sample = _table_lines(filled)
    sample = sample[:: len(sample) // 200 + 1]
    quoted = any('"' in line for line in sample)
    separator = _separator(sample, commas=decimal != "," or quoted)

    def rows() -> Iterable[Row]:
        for number, line in _records(lines):
            comment = _COMMENT.match(line) or (
                re.match(r"\s*;", line) if separator == " " else None
            )
            body = line[comment.end() :] if comment else line
            yield Row(number, split_cells(body, separator), comment is not None)

    return limited(rows()), separator


def _table_lines(lines: list[str]) -> list[str]:
    """Return the last long run of lines that are mostly digits; a header has other separators."""

    def digits(line: str) -> bool:
        return 2 * len(re.sub(r"[^0-9]+", "", line)) > len(re.sub(r"[\W_]+", "", line))

    runs = [list(run) for numeric, run in itertools.groupby(lines, digits) if numeric]
    longest = min(max(map(len, runs), default=0), 8)
    return next(run for run in reversed(runs) if len(run) >= longest) if longest > 2 else lines


def _records(lines: Sequence[str]) -> Iterable[tuple[int, str]]:
    """Join the lines of a quoted cell that holds line breaks, as a wrapped heading does."""
    index = 0
    while index < len(lines):
        count = 1
        if lines[index].count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', lines[index]):
            later = enumerate(lines[index + 1 : index + 10], 2)
            count, last = next(((n, line) for n, line in later if '"' in line), (1, ""))
            if not re.match(r'(?:[^"]|"")*"([,;\t]|\s*$)', last):
                count = 1  # a stray quote must not swallow rows
        yield index + 1, " ".join(lines[index : index + count])
        index += count


def plain(text: str) -> str:
    """Replace typographic minus signs, spaces and digits by those of ASCII."""
    return text.translate(_PLAIN)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        with guards.damaged("CSV"):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _separator(sample: Sequence[str], *, commas: bool) -> str:
    """Choose the separator that makes the most rows of numbers."""
    rows, purity = {}, {}
    for separator in ";\t|, " if commas else ";\t| ":
        kinds = [[_is_value(c) for c in split_cells(line, separator)[:64] if c] for line in sample]
        rows[separator] = sum(sum(row) > 1 for row in kinds)
        share = sum(2 * sum(row) - len(row) for row in kinds if any(row))
        purity[separator] = share, sum(map(any, kinds))  # a name and a number make a share of 0
    best = max(rows.values())
    close = [separator for separator in rows if rows[separator] >= 0.5 * best]
    # A comma or a space may lie inside a number; the others cannot.
    if best and close[0] not in ", ":
        return close[0]
    return max(close, key=purity.__getitem__)


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit after it."""
    return is_number(re.sub(r"(?<=\d) ?[^\W\d]{1,4}(/\w{1,2})?$", "", cell[:65]))


def limited(rows: Iterable[Row]) -> list[Row]:
    """Collect rows without their empty ends, refusing a table that passes a limit."""
    kept: list[Row] = []
    total = 0
    for row in rows:
        total += len(row.cells)
        width = next((n for n in range(len(row.cells), 0, -1) if row.cells[n - 1] != ""), 0)
        if width:
            kept.append(row._replace(cells=row.cells[:width], blanks=len(row.cells) - width))
        if len(kept) > _MAX_TABLE_ROWS or total > guards.MAX_CELLS:
            raise LimitError(
                f"the table passes the limit of {guards.MAX_ROWS:,} rows "
                f"or {guards.MAX_CELLS:,} cells"
            )
    return kept


def workbook_sheets(data: bytes) -> dict[str, list[Row]]:
    """Return the rows of each sheet of an xlsx file that has any."""
    unpacked = _unpacked_workbook(data)
    openpyxl = optional("openpyxl", "files")
    sheets: dict[str, list[Row]] = {}
    budget = guards.MAX_CELLS
    # openpyxl warns about styles and extensions, which do not matter here.
    with guards.damaged("xlsx"), warnings.catch_warnings(action="ignore", category=UserWarning):
        book = openpyxl.load_workbook(unpacked, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong size
            rows = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                budget -= max(len(values), 1)
                if budget < 0:
                    raise LimitError(f"the workbook passes the limit of {guards.MAX_CELLS:,} cells")
                if values:
                    rows.append(Row(line, [_workbook_cell(value) for value in values]))
            sheets[sheet.title] = limited(rows)
    return {name: rows for name, rows in sheets.items() if rows}


def _unpacked_workbook(data: bytes) -> io.BytesIO:
    """Repack without compression, so that openpyxl meets only sizes that have been checked."""
    archive = guards.open_zip(io.BytesIO(data), guards.MAX_TABLE_BYTES)
    members = {member.filename: member for member in archive.infolist()}
    if "xl/workbook.xml" not in members:
        raise FormatError("this archive is not an xlsx workbook; save the table as xlsx or CSV")
    unpacked = io.BytesIO()
    with guards.damaged("xlsx"), zipfile.ZipFile(unpacked, "w") as copy:
        for name, member in members.items():
            with archive.open(member) as file:
                content = file.read(member.file_size)
            # Entities are how XML names other files or grows; no spreadsheet writes them.
            if b"<!DOCTYPE" in content.replace(b"\0", b""):
                raise FormatError("the workbook declares XML entities, which are not read")
            if name == "xl/workbook.xml" and len(re.findall(rb"[<:]sheet\s", content)) > 64:
                raise LimitError("the workbook passes the limit of 64 sheets")
            copy.writestr(name, content)
    return unpacked


def _workbook_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else " ".join(str(value)[:200].translate(_PLAIN).split())
