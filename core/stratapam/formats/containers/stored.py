"""Arrays that lie in a file as plain bytes, and scratch space for those that are compressed.

Reads are ordinary reads. A memory map would count every page touched towards the process, and
would kill it if the file were cut short meanwhile.
"""

import itertools
import math
import os
import shutil
import tempfile
from contextlib import ExitStack
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError, LimitError
from stratapam.formats import guards
from stratapam.formats.containers.node import Index, Node

PIECE_BYTES = 2**20


def size_of(file: IO[bytes]) -> int:
    return file.seek(0, os.SEEK_END)


def read_at(file: IO[bytes], offset: int, count: int) -> bytes:
    with guards.damaged("data"):  # a damaged index can point anywhere
        file.seek(offset)
        data = file.read(count)
    if len(data) != count:
        raise FormatError("the file ends too soon; is it cut short?")
    return data


def stored(file: IO[bytes], offset: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Node:
    """Describe an array in C order that begins at `offset`."""

    def fetch(index: Index) -> NDArray[Any]:
        if not shape:
            return np.frombuffer(read_at(file, offset, dtype.itemsize), dtype).reshape(())
        spans = [
            range(n)[i] if isinstance(i, slice) else range(i, i + 1)
            for i, n in zip(index, shape, strict=True)
        ]
        block = _read_block(file, offset, dtype, shape, spans)
        return block[tuple(slice(None) if isinstance(i, slice) else 0 for i in index)]

    return Node(shape, dtype, fetch)


def _read_block(
    file: IO[bytes], offset: int, dtype: np.dtype[Any], shape: tuple[int, ...], spans: list[range]
) -> NDArray[Any]:
    """Read runs along one axis, taking whole rows of the later axes and cutting them here."""
    block = np.empty([len(span) for span in spans], dtype)
    if not block.size:
        return block
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]

    def cost(axis: int) -> int:  # a read costs about as much as copying 8 kB
        return math.prod(block.shape[:axis]) * (8192 + len(spans[axis]) * strides[axis])

    axis = min((a for a in range(len(shape)) if strides[a] <= PIECE_BYTES), key=cost)
    later = tuple(slice(span.start, span.stop) for span in spans[axis + 1 :])
    run, rows = spans[axis], PIECE_BYTES // strides[axis]
    for outer in itertools.product(*map(range, block.shape[:axis])):
        base = offset + sum(spans[a][i] * strides[a] for a, i in enumerate(outer))
        for first in range(0, len(run), rows):
            count = min(rows, len(run) - first)
            data = read_at(file, base + run[first] * strides[axis], count * strides[axis])
            piece = np.frombuffer(data, dtype).reshape(count, *shape[axis + 1 :])
            block[outer][first : first + count] = piece[(slice(None), *later)]
    return block


def unpacked_limit(file: BinaryIO) -> int:
    return max(guards.MAX_UNPACKED_BYTES, guards.MAX_UNPACKED_RATIO * size_of(file))


def check_room(size: int) -> None:
    """Refuse to write more to temporary files than their disk has free."""
    if size >= PIECE_BYTES // 16 and size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise LimitError(
            f"unpacking needs another {size:,} bytes, more than {tempfile.gettempdir()} has free; "
            "set TMPDIR to a larger disk, or save the samples as an uncompressed array"
        )


def scratch(size: int, stack: ExitStack) -> IO[bytes]:
    """Return a nameless temporary file with room for `size` bytes."""
    check_room(size)
    return stack.enter_context(tempfile.SpooledTemporaryFile(PIECE_BYTES))
