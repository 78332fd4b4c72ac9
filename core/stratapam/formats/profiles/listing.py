"""Numbers and coordinates in the text that instruments and models write."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats.cells import Row, limited, to_number
from stratapam.model.types import Floats


def spaced_rows(lines: Sequence[str], start: int, stop: int | None = None) -> list[Row]:
    """Cut lines[start:stop] at white space, leaving out empty lines and comments."""
    numbered = enumerate(lines[start:stop], start + 1)
    return limited(Row(n, line.split()) for n, line in numbered if line.lstrip()[:1] != "#")


def pick(
    rows: Iterable[Row], columns: Mapping[str, int]
) -> tuple[dict[str, Floats], NDArray[np.int64]]:
    """Return the named columns, NaN where blank, and the line of each row."""
    values: dict[str, list[float]] = {name: [] for name in columns}
    lines = []
    for row in rows:
        lines.append(row.line)
        for name, column in columns.items():
            if column >= len(row.cells):
                raise FormatError(f"line {row.line} ends before its {name}; is the file cut short?")
            values[name].append(_value(str(row.cells[column]).strip(), row.line))
    return {name: np.array(v) for name, v in values.items()}, np.array(lines, dtype=np.int64)


def _value(cell: str, line: int) -> float:
    if cell.lower() in ("", "nan"):
        return np.nan
    # These formats never group thousands, so a comma is the decimal mark of the writer's locale.
    value = to_number(cell.replace(",", "."))
    if value is None:
        raise FormatError(f"line {line}: cannot read {cell!r:.40} as a number")
    return value


def find_line(lines: Sequence[str], pattern: str) -> int | None:
    """Return the index of the first line that begins with `pattern`, in any letter case."""
    compiled = re.compile(pattern, re.IGNORECASE)
    return next((n for n, line in enumerate(lines[:3000]) if compiled.match(line.lstrip())), None)


def header_value(lines: Sequence[str], key: str) -> str:
    """Return what follows "=" or ":" on the first line that begins with the pattern `key`."""
    index = find_line(lines, key + r"\s*[=:]")
    return "" if index is None else re.split("[=:]", lines[index], maxsplit=1)[1].strip()


def degrees(text: str) -> float | None:
    """Read "25 27.85 S" or "-25.46" as signed degrees."""
    parts = re.findall(r"\d{1,3}(?:\.\d+)?", text[:60])[:3]
    if not parts:
        return None
    size: float = sum(float(part) / 60**n for n, part in enumerate(parts))
    return -size if re.search(r"^-|[SW]\s*$", text.upper()[:60]) else size
