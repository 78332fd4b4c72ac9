"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import shutil
import struct
import zipfile
from contextlib import ExitStack
from typing import IO, Any, BinaryIO

import numpy as np

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.containers import stored
from stratapam.formats.containers.node import Node, transposed


def read_header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Return shape, Fortran order and type of the .npy of `size` bytes that `file` is at."""
    start = file.tell()
    with guards.damaged("NumPy"):
        major, _ = np.lib.format.read_magic(file)
        if major == 1:
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            guards.check_size(int.from_bytes(file.read(4), "little"), 2**16, "the array's header")
            file.seek(start + 8)
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    needed = file.tell() - start + math.prod(shape) * dtype.itemsize
    if dtype.kind in "iufc" and (needed > size or min(shape, default=0) < 0):
        raise FormatError(f"an array of shape {shape} does not fit the file; is it cut short?")
    return shape, fortran, dtype


def _array(file: IO[bytes], offset: int, size: int) -> Node:
    file.seek(offset)
    shape, fortran, dtype = read_header(file, size)
    if dtype.kind not in "iufc":
        return Node()
    if fortran:
        return transposed(stored.stored(file, file.tell(), dtype, shape[::-1]))
    return stored.stored(file, file.tell(), dtype, shape)


def open_npy(file: BinaryIO, stack: ExitStack) -> Node:
    return Node(children={"array": _array(file, 0, stored.size_of(file))})


def open_npz(file: BinaryIO, stack: ExitStack) -> Node:
    archive = guards.open_zip(file, stored.unpacked_limit(file))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    packed = sum(m.file_size for m in members if m.compress_type != zipfile.ZIP_STORED)
    scratch = stored.scratch(packed, stack)
    arrays = {}
    for member in members:
        if member.compress_type == zipfile.ZIP_STORED:
            lengths = struct.unpack("<HH", stored.read_at(file, member.header_offset + 26, 4))
            array = _array(file, member.header_offset + 30 + sum(lengths), member.file_size)
        else:
            offset = stored.size_of(scratch)
            with guards.damaged("npz"), archive.open(member) as source:
                shutil.copyfileobj(source, scratch, stored.PIECE_BYTES)
            array = _array(scratch, offset, member.file_size)
        arrays[member.filename.removesuffix(".npy").replace("/", "_")] = array
    return Node(children=arrays)
