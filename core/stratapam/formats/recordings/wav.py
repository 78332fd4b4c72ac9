"""WAV, RF64 and W64 files of plain samples, whether or not their header was ever finished.

A recorder writes the length last. One that loses power leaves zero there, or an earlier length,
and audio libraries then stop at that length without a word.
"""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.recordings.recording import Content, Samples, Segment

_EXTENSIBLE = 0xFFFE
# (format, bytes in a sample) -> the type that is returned.
_TYPES = {(1, 1): "i2", (1, 2): "i2", (1, 3): "i4", (1, 4): "i4", (3, 4): "f4", (3, 8): "f8"}
_MAX_CHUNKS = 10_000


class _Flavour(NamedTuple):
    """How chunks are laid out. W64 counts a chunk's head in its size."""

    first: int
    head: struct.Struct
    align: int
    counted: int = 0


_RIFF = _Flavour(12, struct.Struct("<4sI"), 2)
_FLAVOURS = {
    b"RIFF": _RIFF,
    b"RF64": _RIFF,
    b"RIFX": _Flavour(12, struct.Struct(">4sI"), 2),
    b"riff": _Flavour(40, struct.Struct("<4s12xQ"), 8, 24),
}


def read_wav(file: BinaryIO) -> Content | None:
    """Return None for samples that are compressed."""
    flavour = _FLAVOURS[stored.read_at(file, 0, 4)]
    order, chunks = flavour.head.format[0], {}
    for name, offset, size in _chunks(file, flavour, flavour.first):
        chunks[name] = offset, size
        if b"data" in chunks and b"fmt " in chunks:
            break
    else:
        raise FormatError("this WAV file lacks its format or its samples; is it cut short?")
    described = stored.read_at(file, chunks[b"fmt "][0], 16)
    code, channels, rate, _, row, bits = struct.unpack(order + "HHIIHH", described)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack(order + "H", stored.read_at(file, chunks[b"fmt "][0] + 24, 2))
    start, stated = chunks[b"data"]
    if b"ds64" in chunks and stated == 2**32 - 1:
        (stated,) = struct.unpack("<Q", stored.read_at(file, chunks[b"ds64"][0] + 8, 8))
    size, width = _sample_bytes(file, flavour, start, stated, row), row // max(channels, 1)
    if (code, width) not in _TYPES or row != width * channels or bits > 8 * width:
        if size != stated:
            guards.warn(f"{file.name}: the header gives a wrong length, so samples may be missing")
        return None
    if size < stated:
        guards.warn(
            f"{file.name}: the file is shorter than its header says, so it was cut short or never "
            f"closed; the {size // row:,} samples that it holds were read"
        )
    elif size > stated:
        guards.warn(
            f"{file.name}: the header was never finished, and says {stated // row:,} samples; all "
            f"{size // row:,} in the file were read"
        )
    dtype = np.dtype(_TYPES[code, width])

    def read(first: int, stop: int) -> Samples:
        data = stored.read_at(file, start + first * row, (stop - first) * row)
        return _decoded(data, width, dtype.newbyteorder(order)).reshape(-1, channels)  # type: ignore[arg-type]

    depth = 8 * width if dtype.kind == "i" else None
    return Content([Segment(size // row, read)], channels, dtype, rate, bits=depth)


def _chunks(file: BinaryIO, flavour: _Flavour, offset: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's name, and the offset and stated size of its content."""
    end, head = stored.size_of(file), flavour.head
    for _ in range(_MAX_CHUNKS):
        if offset + head.size > end:
            return
        name, size = head.unpack(stored.read_at(file, offset, head.size))
        size = max(size - flavour.counted, 0)
        yield name, offset + head.size, size
        offset += head.size + size + -size % flavour.align


def _sample_bytes(file: BinaryIO, flavour: _Flavour, start: int, stated: int, row: int) -> int:
    """Return how many bytes from `start` are samples: those stated, or all up to the end."""
    held = stored.size_of(file) - start
    # Past 4 GiB some writers let the 32-bit size wrap round, and still add their metadata.
    for size in range(stated, held, 2**32):
        # Writers differ on whether they pad a chunk of odd length.
        ends = {start + size, start + size + -size % flavour.align}
        if held - size < row or any(_is_metadata(file, flavour, end) for end in ends):
            return size
    return held


def _is_metadata(file: BinaryIO, flavour: _Flavour, offset: int) -> bool:
    """Say whether what follows the samples is chunks, a tag, or padding of zeros."""
    end = stored.size_of(file)
    head = stored.read_at(file, min(offset, end), max(min(end - offset, 5), 0))
    if re.match(rb"ID3[\2-\4]\0", head) or (head[:3] == b"TAG" and end - offset == 128):
        return True
    for name, at, size in _chunks(file, flavour, offset):
        # Samples pass for a name once in 200 times, and for a size that fits far more rarely.
        named = re.fullmatch(rb"[A-Za-z_][\w ]{3}", name)
        if name in (b"LIST", b"id3 ") or (named and 0 <= end - at - size < flavour.align):
            return True
        if not named or at + size > end:
            break
        offset = at + size
    pieces = range(offset, end, stored.PIECE_BYTES)
    return not any(
        stored.read_at(file, at, min(stored.PIECE_BYTES, end - at)).strip(b"\0") for at in pieces
    )


def _decoded(data: bytes, width: int, dtype: np.dtype[np.generic]) -> Samples:
    if width == 1:  # unsigned, about 128
        return np.frombuffer(data, np.uint8).astype(np.int16) - 128
    if width != 3:
        return np.frombuffer(data, dtype)
    padded = np.zeros((len(data) // 3, 4), np.uint8)
    high = slice(0, 3) if dtype.str[0] == ">" else slice(1, 4)
    padded[:, high] = np.frombuffer(data, np.uint8).reshape(-1, 3)
    counts: Samples = padded.view(dtype)
    return counts >> 8
