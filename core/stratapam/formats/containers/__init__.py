"""Files of named arrays (NumPy, MAT and HDF5), all seen as one kind of tree of `Node`s."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import BinaryIO

from stratapam.formats import guards
from stratapam.formats.containers import hdf5, mat5, npy
from stratapam.formats.containers.node import Node

HEAD_BYTES = 4104  # enough to see an HDF5 signature behind a user block

_CONTAINERS: tuple[tuple[Callable[[bytes], bool], Callable[[BinaryIO, ExitStack], Node]], ...] = (
    (lambda head: head.startswith(b"\x93NUMPY"), npy.open_npy),
    (lambda head: head.startswith(guards.ZIP_SIGNATURE) and b".npy" in head[:512], npy.open_npz),
    (hdf5.is_hdf5, hdf5.open_hdf5),
    (lambda head: head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"), mat5.open_mat5),
)


def is_container(head: bytes) -> bool:
    return any(matches(head) for matches, _ in _CONTAINERS)


def open_container(file: BinaryIO, stack: ExitStack) -> Node:
    """Return the root of a file that `is_container` accepts; `stack` closes what it opens."""
    file.seek(0)
    head = file.read(HEAD_BYTES)
    file.seek(0)
    return next(opener for matches, opener in _CONTAINERS if matches(head))(file, stack)
