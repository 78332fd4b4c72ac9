"""The sound-speed table of a Bellhop or Kraken environment file."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats.cells import to_number
from stratapam.formats.guards import Warn
from stratapam.formats.profiles.cast import Cast, ProfileOptions

_CURVES = {"N": "n²-linear", "S": "spline", "P": "PCHIP"}
_NO_TABLE = {
    "A": "asks for an analytic profile, and has no table",
    "Q": "keeps its speeds in a separate .ssp file, which varies with range",
    "H": "keeps its speeds in a separate .ssp file, which varies with range",
}


def _records(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not empty, without comments; the title is always the first."""
    for number, line in enumerate(lines, 1):
        if text := line.split("!")[0].strip():
            yield number, text


def _numbers(text: str) -> list[float]:
    """Read as Fortran does: up to a slash, or to the first thing that is not a number."""
    values = []
    for word in re.split(r"[\s,]+", text.split("/")[0].strip())[:8]:
        if (value := to_number(word)) is None:
            break
        values.append(value)
    return values


def is_bellhop(lines: Sequence[str]) -> bool:
    head = [text for _, text in _records(lines[:40])][:4]
    return (
        len(head) == 4
        and all(_numbers(text) for text in head[1:3])
        and re.match(r"""['"][A-Za-z][A-Za-z *]{0,7}['"]""", head[3]) is not None
    )


def read_bellhop(lines: Sequence[str], options: ProfileOptions, warn: Warn) -> Cast:
    records = _records(lines)
    _, _, media, top = (next(records)[1] for _ in range(4))
    letters = top[1:].upper().ljust(4)
    if letters[0] in _NO_TABLE:
        raise FormatError(f"this Bellhop file {_NO_TABLE[letters[0]]}; give a table of levels")
    # A half-space above, and Francois-Garrison absorption, each take one more line.
    for _ in range((letters[1] == "A") + (letters[3] == "F")):
        next(records, None)
    levels: list[tuple[int, float, float]] = []
    for _ in range(max(1, int(_numbers(media)[0]))):
        _read_medium(records, levels)
    if letters[0] in _CURVES:
        warn(f"the file asks for {_CURVES[letters[0]]} interpolation; here levels join linearly")
    numbers, z, speed = np.array(levels).T
    return Cast(
        {"z": z, "sound_speed": speed}, numbers.astype(np.int64), measured=False, exact=True
    )


def _read_medium(
    records: Iterator[tuple[int, str]], levels: list[tuple[int, float, float]]
) -> None:
    number, text = next(records, (0, ""))
    if len(header := _numbers(text)) < 3:
        where = f"line {number}" if number else "the end of the file"
        raise FormatError(f"{where}: expected a medium's mesh count, roughness and bottom depth")
    for number, text in records:
        # A slash keeps the values of the row before.
        row = _numbers(text)
        if not row or (len(row) < 2 and not (levels and re.match(r"[^\s,/]+[\s,]*/", text))):
            raise FormatError(
                f"line {number}: expected a depth and a speed, down to {header[2]:g} m; "
                f"got {text!r:.40}"
            )
        levels.append((number, row[0], row[1] if len(row) > 1 else levels[-1][2]))
        if row[0] >= header[2] * (1 - 1e-6):
            return
    raise FormatError(f"the levels end before the bottom at {header[2]:g} m")
