"""MAT files of versions 5 to 7, indexed without loading them.

SciPy's reader can only load a variable whole, and allocates whatever size a header claims.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import IO, BinaryIO, NamedTuple, cast

import numpy as np

from stratapam.errors import FormatError, LimitError
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.containers.node import Node, complex_pair, transposed
from stratapam.formats.containers.views import Sparse

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR = 1, 2, 4
_COMPLEX_FLAG = 0x800
_STORAGE = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4"), 1))
_STORAGE |= {9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
# Buffers that are allocated far larger than they are filled. Their zeros are neither stored nor
# counted, and cost only time, which the format's 4 GiB for a variable bounds.
_PREALLOCATED = ("RcvData",)
_DEFLATE_RATIO = 1032  # the most that the method can reach
_PACKED_PIECE = 2**16
_UNPACKED = "unpacked, the file"


class _Element(NamedTuple):
    kind: int
    offset: int
    size: int


def open_mat5(file: BinaryIO, stack: ExitStack) -> Node:
    return Node(children=_Variables(file, stack))


class _Variables(Mapping[str, Node]):
    """Unpacks a variable when it is first asked for: a workspace holds much that is never read."""

    def __init__(self, file: BinaryIO, stack: ExitStack) -> None:
        order = "<" if stored.read_at(file, 126, 2) == b"IM" else ">"
        self._plain, self._stack = _Parser(file, order, iter(range(guards.MAX_NODES))), stack
        self._limit, self._unpacked = stored.unpacked_limit(file), 0
        self._scratch = stored.scratch(0, stack)
        self._found: dict[str, Node | tuple[_Element, int]] = {}
        for element in list(self._plain.elements(128, stored.size_of(file))):
            if element.kind == _COMPRESSED:
                name, size = self._peek(element)
                self._found[name] = element, size
            else:
                name, node = self._plain.matrix(element)
                self._found[name] = node
        self._found.pop("", None)  # what has no name is MATLAB's own bookkeeping

    def __getitem__(self, name: str) -> Node:
        found = self._found[name]
        if not isinstance(found, Node):
            unpack = self._without_zeros if name in _PREALLOCATED else self._whole
            file, start = unpack(*found)
            parser = replace(self._plain, file=file)
            found = self._found[name] = parser.matrix(_Element(_MATRIX, start + 8, found[1] - 8))[1]
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def _peek(self, element: _Element) -> tuple[str, int]:
        """Return a compressed variable's name and unpacked size, from its first bytes."""
        packed = stored.read_at(self._plain.file, element.offset, min(element.size, 4096))
        with guards.damaged("MAT"):
            head = zlib.decompressobj().decompress(packed, 512)
            size = 8 + int(struct.unpack_from(self._plain.order + "II", head)[1])
        guards.check_size(size, max(self._limit, _DEFLATE_RATIO * element.size), _UNPACKED)
        parser = replace(self._plain, file=io.BytesIO(head))
        return parser.header(parser.elements(8, size))[2] if size > 8 else "", size

    def _whole(self, element: _Element, size: int) -> tuple[IO[bytes], int]:
        self._count(size)
        start = stored.size_of(self._scratch)
        for piece in _inflated(self._plain.file, element, size):
            self._scratch.write(piece)
        return self._scratch, start

    def _without_zeros(self, element: _Element, size: int) -> tuple[IO[bytes], int]:
        sparse = Sparse(stored.scratch(0, self._stack))
        for piece in _inflated(self._plain.file, element, size):
            before = sparse.stored
            sparse.append(piece)
            self._count(sparse.stored - before)
        return cast(IO[bytes], sparse), 0

    def _count(self, size: int) -> None:
        self._unpacked += size
        guards.check_size(self._unpacked, self._limit, _UNPACKED)
        stored.check_room(size)


def _inflated(file: IO[bytes], element: _Element, size: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    end = element.offset + element.size
    # Small pieces, because what is left of one is copied for each piece that comes out.
    for offset in range(element.offset, end, _PACKED_PIECE):
        packed = stored.read_at(file, offset, min(_PACKED_PIECE, end - offset))
        while size >= 0 and not inflater.eof:
            with guards.damaged("MAT"):
                piece = inflater.decompress(packed, stored.PIECE_BYTES)
            if not piece:
                break
            size -= len(piece)
            yield piece
            packed = inflater.unconsumed_tail
    if size or not inflater.eof:
        raise FormatError("a compressed variable does not have the size that it states")


@dataclass(frozen=True)
class _Parser:
    file: IO[bytes]
    order: str
    budget: Iterator[int]

    def elements(self, offset: int, end: int) -> Iterator[_Element]:
        while offset + 8 <= end:
            kind, size = struct.unpack(self.order + "II", stored.read_at(self.file, offset, 8))
            if kind >> 16:  # up to four bytes, held in the tag itself
                element, length = _Element(kind & 0xFFFF, offset + 4, min(kind >> 16, 4)), 8
            else:
                element = _Element(kind, offset + 8, size)
                length = 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if not kind or element.offset + element.size > end:
                raise FormatError("a variable runs past its end; is the file cut short?")
            if kind in (_MATRIX, _COMPRESSED) and next(self.budget, None) is None:
                raise LimitError(f"the file passes the limit of {guards.MAX_NODES:,} variables")
            yield element
            offset += length

    def content(self, element: _Element) -> bytes:
        guards.check_size(element.size, stored.PIECE_BYTES, "a variable's header")
        return stored.read_at(self.file, element.offset, element.size)

    def integers(self, element: _Element) -> tuple[int, ...]:
        if not 4 <= element.size <= 128:
            raise FormatError("a variable's header is damaged")
        return struct.unpack_from(f"{self.order}{element.size // 4}I", self.content(element))

    def header(self, parts: Iterator[_Element]) -> tuple[int, tuple[int, ...], str]:
        """Return a variable's flags, shape and name; only the first for a kind that is not read."""
        flags = self.integers(_take(parts))[0]
        if flags & 0xFF not in (_CELL, _STRUCT, _CHAR, *_CLASSES):
            return flags, (), ""
        return flags, self.integers(_take(parts)), self.content(_take(parts)).decode("latin-1")

    def matrix(self, element: _Element, depth: int = 0) -> tuple[str, Node]:
        """Return the name and content of a variable; kinds that hold no samples come empty."""
        if element.kind != _MATRIX or depth > 32:
            raise FormatError("the file is damaged, or its variables nest too deeply")
        if not element.size:
            return "", Node()
        parts = self.elements(element.offset, element.offset + element.size)
        flags, shape, name = self.header(parts)
        kind = flags & 0xFF
        if not shape:
            return "", Node()
        if kind == _CELL:
            cells = (self.matrix(part, depth + 1)[1] for part in parts)
            return name, Node(children={str(n): cell for n, cell in enumerate(cells, 1)})
        if kind == _STRUCT:
            return name, self.structure(parts, math.prod(shape), depth)
        if kind == _CHAR:
            text = next(parts, _Element(0, 0, 0))
            data = self.content(text._replace(size=min(text.size, 512)))
            return name, Node(text=data.replace(b"\0", b"").decode("latin-1"))
        if 0 in shape:
            return name, Node()
        real = self.numbers(_take(parts), shape, kind)
        if flags & _COMPLEX_FLAG:
            return name, complex_pair(real, self.numbers(_take(parts), shape, kind))
        return name, real

    def structure(self, parts: Iterator[_Element], count: int, depth: int) -> Node:
        """Return a lone struct as its fields, and an array of them as field -> "1", "2", ..."""
        width = max(self.integers(_take(parts))[0], 1)
        packed = self.content(_take(parts))
        names = [
            packed[n : n + width].split(b"\0")[0].decode("latin-1")
            for n in range(0, len(packed), width)
        ]
        fields: dict[str, dict[str, Node]] = {name: {} for name in names}
        for entry in range(1, count + 1 if names else 0):
            for name in names:
                fields[name][str(entry)] = self.matrix(_take(parts), depth + 1)[1]
        return Node(
            children={n: v["1"] if count == 1 else Node(children=v) for n, v in fields.items()}
        )

    def numbers(self, element: _Element, shape: tuple[int, ...], kind: int) -> Node:
        # MATLAB may store an array in a smaller type than its class.
        storage = np.dtype(self.order + _STORAGE.get(element.kind, "V1"))
        if storage.kind == "V" or element.size != math.prod(shape) * storage.itemsize:
            raise FormatError(f"an array does not hold the {shape} values that it states")
        array = transposed(stored.stored(self.file, element.offset, storage, shape[::-1]))
        dtype = np.dtype(_CLASSES[kind])
        return Node(shape, dtype, lambda index: array.read(index).astype(dtype, copy=False))


def _take(parts: Iterator[_Element]) -> _Element:
    part = next(parts, None)
    if part is None:
        raise FormatError("a variable ends too soon; the file is damaged")
    return part
