"""How a text file of samples is laid out, judged from its first lines."""

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.cells import Row, is_number, plain, text_rows, to_number
from stratapam.formats.recordings import times
from stratapam.formats.tables import is_missing
from stratapam.formats.text import unicode_encoding
from stratapam.model.units import unit_factor

_TYPICAL = 200  # rows, from the end of the sample, that show what a row of samples is like
_LABEL = re.compile(r"(?!inf$)[^\W\d](?:\D|(?<=\w)\d)*", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)(?:\s*[(\[]([^()\[\]]*)[)\]]|[_/ ]([munµμk]?(?:V|Pa)))")
_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|^fs)[\s(\[_]*(?P<before>[kM]?Hz)?[\s)\]:=]*"
    r"(?P<value>\d+(?P<fraction>\.\d+)?(?:e\+?\d\d?)?) ?(?P<after>[kM]?(?:Hz|Sa?/s))?$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TextLayout:
    """What is needed to read the rest of the file a line at a time.

    Attributes:
        first: The line of the first samples, from 1.
        width: The cells in a row, without empty ones at its end.
        numeric: The columns that hold numbers.
        stamps: The column of written times, such as 10:00:00.25, if there is one.
        headings: One for each column, with any unit in brackets; none if the file has none.
        repeated: Rows of the header that may come again, at a page break.
        rate: The rate in Hz that the header states.
    """

    separator: str
    decimal: str
    first: int
    width: int
    numeric: list[int]
    stamps: int | None
    headings: list[str]
    repeated: list[list[str]]
    rate: float | None


def text_encoding(head: bytes) -> str | None:
    """Return the encoding of a file that begins so, or None if it is not text."""
    for name in (unicode_encoding(head), "cp1252"):
        try:
            text = codecs.getincrementaldecoder(name)().decode(head)
        except UnicodeError:
            continue
        controls = re.search(r"[\0-\x08\x0e-\x19\x1b-\x1f]", text.rstrip("\0"))
        return name if text and not controls else None
    return None


def find_layout(lines: Sequence[str], decimal: str | None) -> TextLayout | None:
    """Return None if the lines hold no rows of numbers."""
    rows, separator = text_rows([plain(line) for line in lines], decimal)
    typical = [row for row in rows if not row.comment and any(map(is_number, row.cells))]
    typical = typical[-_TYPICAL:]
    if len(typical) < 2:
        return None
    width = Counter(len(row.cells) for row in reversed(typical)).most_common(1)[0][0]
    typical = [row for row in typical if len(row.cells) == width]
    columns = [[str(row.cells[n]) for row in typical] for n in range(width)]
    numeric = [n for n, cells in enumerate(columns) if _holds_numbers(cells)]
    first = next((n for n, row in enumerate(rows) if _is_samples(row, width, numeric)), None)
    if first is None:
        return None
    stamps = next((n for n, cells in enumerate(columns) if times.stamp(cells[0])), None)
    width = _full_width(rows[:first], rows[first], width)
    headings = _headings(rows[:first], width, separator)
    cells = [str(row.cell(n)) for row in rows[first:] if not row.comment for n in numeric]
    mark = decimal or _decimal_mark(cells[:20_000], separator)
    repeated = [[str(cell) for cell in row.cells] for row in rows[:first][-3:]]
    rate = _stated_rate(rows[:first], mark)
    return TextLayout(
        separator, mark, rows[first].line, width, numeric, stamps, headings, repeated, rate
    )


def _holds_numbers(cells: list[str]) -> bool:
    """A channel that is all NaN is still one. So is a column with a few slips, to be refused."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(is_number(cell) or is_missing(cell) for cell in filled) > len(filled)


def _is_samples(row: Row, width: int, numeric: list[int]) -> bool:
    """A damaged row counts too, so that it is refused and not taken for headings."""
    cells = [str(row.cell(n)) for n in numeric]
    if row.comment or not cells or 2 * len(row.cells) <= width or _is_numbered(row, numeric):
        return False
    labelled = _LABEL.fullmatch(cells[0][:120]) and not is_missing(cells[0])
    values = sum(is_number(cell) or is_missing(cell) for cell in cells)
    return 2 * values >= len(cells) and any(map(is_number, cells)) and not labelled


def _is_numbered(row: Row, numeric: Sequence[int]) -> bool:
    """Headings may be the channels' numbers, after one for the index or the time."""
    cells = [str(row.cell(n)) for n in numeric]
    cells = cells if is_number(cells[0]) else cells[1:]
    counts = [[str(n + start) for n in range(len(cells))] for start in (0, 1)]
    return cells in counts and len(cells) > 1 + is_number(row.cell(0))


def _full_width(above: Sequence[Row], first: Row, width: int) -> int:
    """Count the columns at the end that have a heading, but no values."""
    widths = (len(row.cells) for row in above[-2:] if row.cells[-1] != "Comment")
    return max([width, *(n for n in widths if n <= len(first.cells) + first.blanks)])


def _headings(above: Sequence[Row], width: int, separator: str) -> list[str]:
    """Return the last row of names, each with its unit from a row below it."""
    units, found = [""] * width, list[str]()
    for row in reversed(above[-10:]):
        cells = [str(cell) for cell in row.cells]
        if separator == " ":
            cells = re.findall(r"\S+(?: [(\[][^()\[\]]*[)\]])?", " ".join(cells))
        if len(cells) == width - 1 and not row.comment and width > 2 and not row.blanks:
            cells = ["", *cells]  # R gives the rows' numbers no heading
        cells = cells[:width] if len(cells) == width + 1 and cells[-1] == "Comment" else cells
        bare = [cell.strip("()[] ") for cell in cells]
        if len(cells) != width:
            if not row.comment and row is above[-1]:
                _check_split(row, width, separator)
        elif 2 * sum(map(_is_unit, bare)) > width:
            units = bare
        elif 2 * sum(map(is_number, cells)) >= width and not _is_numbered(row, range(width)):
            if row is above[-1]:
                guards.warn(f"line {row.line} begins with a word, and was taken for a header")
        elif len(set(cells)) == width:
            found = cells
            break
        else:  # Remarks repeat more often than names do, so look further up.
            found = found or cells
    return [
        f"{cell} ({unit})".strip() if _is_unit(unit) and not split_unit(cell)[1] else cell
        for cell, unit in zip(found or [""] * width * any(units), units, strict=False)
    ]


def _check_split(row: Row, width: int, separator: str) -> None:
    if separator == "," and not row.blanks and width > len(row.cells) >= width / 2 > 1:
        raise FormatError(
            f"line {row.line} has {len(row.cells)} headings for {width} columns; if the numbers "
            "hold commas, part the cells with semicolons"
        )


def _is_unit(text: str) -> bool:
    return any(unit_factor(text[:40], unit) for unit in ("s", "V", "Pa")) or text == "counts"


def split_unit(heading: str) -> tuple[str, float | None]:
    """Return a channel's name, and the factor to volts or pascals of any unit in its heading."""
    match = _UNIT.fullmatch(heading[:120])
    unit = match and (match[2] or match[3])
    factor = unit and (unit_factor(unit, "V") or unit_factor(unit, "Pa"))
    return (match[1], factor) if match and factor else (heading, None)


def _decimal_mark(cells: Sequence[str], separator: str) -> str:
    marked = [cell for cell in cells if "," in cell or "." in cell]
    readings = [(to_number(cell, "."), to_number(cell, ",")) for cell in marked]
    point, comma = (sum(pair[n] is not None for pair in readings) for n in (0, 1))
    unsure = next((c for c, (a, b) in zip(marked, readings, strict=True) if a != b), None)
    # A lone point is a decimal point, except beside semicolons, which come with decimal commas.
    if point == comma and unsure and (separator == ";" or "," in unsure):
        raise FormatError(
            f"{unsure!r:.40} could have a decimal mark or grouped thousands; set the option "
            "decimal to '.' or ','"
        )
    return "," if comma > point else "."


def _stated_rate(above: Sequence[Row], decimal: str) -> float | None:
    for row in above:
        match = _RATE.search(" ".join(map(str, row.cells))[-200:])
        if match and not (match["fraction"] and decimal == ","):
            prefix = (match["after"] or match["before"] or "Hz")[0]
            return float(match["value"]) * {"k": 1e3, "K": 1e3, "M": 1e6, "m": 0}.get(prefix, 1)
    return None
