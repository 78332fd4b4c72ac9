"""What every reader shares: limits, checked options, and one kind of error."""

import dataclasses
import difflib
import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np

from stratapam.errors import FormatError, InputError, LimitError, StratapamWarning

MAX_TABLE_BYTES = 16 * 2**20  # a profile or positions file, and an xlsx once unpacked
MAX_ROWS = 100_000  # levels of a profile; a raw 24 Hz cast to 4,000 m fits
MAX_COLUMNS = 256
MAX_CELLS = 2_000_000
MAX_FIELD_BYTES = 256 * 2**20  # a speed field, packed or unpacked
MAX_SMALL_VALUES = 2**22  # an array that is read whole, such as positions or a time axis
MAX_NODES = 500_000  # variables, fields and cells in one file
MAX_CHANNELS = 65_536
MAX_BURSTS = 1_000_000
# A compressed recording is refused when it unpacks to more than both of these.
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_UNPACKED_RATIO = 200

ZIP_SIGNATURE = b"PK\x03\x04"  # of xlsx and npz alike

PathLike = str | os.PathLike[str]
Warn = Callable[[str], None]
_T = TypeVar("_T")


def warn(message: str) -> None:
    warnings.warn(message, StratapamWarning, stacklevel=3)


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise LimitError(f"{what} takes {size:,} bytes; the limit is {limit:,}")


def open_file(path: PathLike) -> BinaryIO:
    """Open a regular file; a pipe or a device could block for ever."""
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            raise InputError("this is a folder or a device; give a file")
        return file.open("rb")
    except OSError as error:
        raise InputError(f"cannot be opened: {error.strerror}") from None


def read_limited(path: PathLike, limit: int) -> bytes:
    with open_file(path) as file:
        size = os.fstat(file.fileno()).st_size
        check_size(size, limit, "the file")
        return file.read(size)


@contextmanager
def prefix_errors(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of any of our errors."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from error.__cause__


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Turn whatever another library raises on bad bytes into our own error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = f"{type(error).__name__}: {error}"[:200]
        raise FormatError(f"not a readable {kind} file ({detail!r})") from error


@contextmanager
def reading(path: PathLike) -> Iterator[Warn]:
    """Name the file in errors, and in warnings, which are issued only if it can be read."""
    notes: list[str] = []
    with prefix_errors(path), np.errstate(all="ignore"):
        yield notes.append
    for note in notes:
        warn(f"{os.fspath(path)}: {note}")


def open_zip(file: BinaryIO, limit: int) -> zipfile.ZipFile:
    """Open an archive whose members together unpack to at most `limit` bytes.

    Read members by a count of bytes: only then does zipfile stop inflating at the stated size.
    Its other methods unpack each block without a bound, so they are refused.
    """
    with damaged("zip"):
        archive = zipfile.ZipFile(file)
    members = archive.infolist()
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise FormatError("the archive is compressed with a method other than deflate")
    check_size(sum(member.file_size for member in members), limit, "unpacked, the file")
    return archive


def option(convert: Callable[[Any], Any]) -> Any:
    """Declare a dataclass field that is None unless given, and then goes through `convert`."""
    return dataclasses.field(default=None, metadata={"convert": convert})


def parse_options(kind: type[_T], given: Mapping[str, object]) -> _T:
    """Build a dataclass of `option` fields from text or numbers, as a config or a URL has them."""
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    values = {}
    for name, value in given.items():
        if value is None:
            continue
        if name not in fields:
            near = difflib.get_close_matches(name[:40], fields, 1)
            hint = f"did you mean {near[0]}? " if near else ""
            raise InputError(f"unknown option {name!r:.40}; {hint}use {', '.join(fields)}")
        try:
            values[name] = fields[name].metadata["convert"](value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return kind(**values)


def number(low: float, high: float) -> Callable[[Any], float]:
    def convert(value: Any) -> float:
        try:
            result = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            result = math.nan
        if not low <= result <= high:
            raise InputError(f"got {value!r:.40}; give a number from {low:g} to {high:g}")
        return result

    return convert


def whole(low: int, high: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        result = number(low, high)(value)
        if not result.is_integer():
            raise InputError(f"got {value!r:.40}; give a whole number")
        return int(result)

    return convert


def one_of(*choices: str) -> Callable[[Any], str]:
    def convert(value: Any) -> str:
        for choice in choices:
            if str(value).strip().lower() == choice.lower():
                return choice
        raise InputError(f"got {value!r:.40}; give one of {', '.join(map(repr, choices))}")

    return convert


def switch(value: Any) -> bool:
    """Convert true or false, as a program, a config or a URL has it."""
    return one_of("true", "false")(value) == "true"


def names(value: Any) -> tuple[str, ...]:
    """Convert "a, b" or ["a", "b"]."""
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(str(part).strip() for part in parts)
