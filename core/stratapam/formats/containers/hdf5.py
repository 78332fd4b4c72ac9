"""HDF5 files, and MAT 7.3, which is HDF5 with its axes reversed and cells as references."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from stratapam.errors import FormatError
from stratapam.formats import guards
from stratapam.formats.containers.node import Index, Node, transposed

_T = TypeVar("_T")
_CACHE_BYTES = 16 * 2**20  # a window's worth of chunks, so that each is unpacked about once


class _Lazy(Mapping[str, _T]):
    """Opens members when asked, so that a file with many costs nothing until then."""

    def __init__(self, names: Callable[[], Iterable[str]], load: Callable[[str], _T | None]):
        self._names, self._load = names, load

    def __getitem__(self, name: str) -> _T:
        with guards.damaged("HDF5"):
            member = self._load(name)
        if member is None:
            raise KeyError(name)
        return member

    def __iter__(self) -> Iterator[str]:
        with guards.damaged("HDF5"):
            return iter([name for name in self._names() if isinstance(name, str)])

    def __len__(self) -> int:
        return sum(1 for _ in self)


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048, 4096))


def open_hdf5(file: BinaryIO, stack: ExitStack) -> Node:
    import h5py

    matlab = file.read(10) == b"MATLAB 7.3"
    with guards.damaged("HDF5"):
        root = h5py.File(file.name, "r", rdcc_nbytes=_CACHE_BYTES)
    return _group(stack.enter_context(root), matlab)


def _group(group: Any, matlab: bool) -> Node:
    def load(name: str) -> Node | None:
        # A link to nowhere is listed, but cannot be opened.
        return _node(group.get(name), matlab) if name in group else None

    def names() -> list[str]:
        return [name for name in group if not (matlab and str(name).startswith("#"))]

    return Node(children=_Lazy(names, load), attrs=_attributes(group))


def _attributes(item: Any) -> Mapping[str, Any]:
    return _Lazy(lambda: item.attrs, item.attrs.get)


def _node(item: Any, matlab: bool) -> Node:
    import h5py

    if isinstance(item, h5py.Group):
        return _group(item, matlab)
    if not isinstance(item, h5py.Dataset) or not item.size:
        return Node()
    if item.chunks:  # a chunk is unpacked whole, whatever part of it is wanted
        size = math.prod(item.chunks) * item.dtype.itemsize
        guards.check_size(size, guards.MAX_UNPACKED_BYTES, f"one chunk of {item.name!r}")
    if matlab:
        return _matlab(item, references=h5py.check_ref_dtype(item.dtype) is not None)
    return _array(item)


def _matlab(item: Any, *, references: bool) -> Node:
    if item.attrs.get("MATLAB_empty"):
        return Node()
    if item.attrs.get("MATLAB_class") == b"char":
        codes = item[()].ravel() if item.size <= 256 else ()
        return Node(text="".join(map(chr, codes)))
    if references and item.size <= guards.MAX_NODES:
        targets = {str(n): target for n, target in enumerate(item[()].ravel(), 1)}
        file = item.file

        def load(name: str) -> Node | None:
            return _node(file[targets[name]], True) if name in targets else None

        return Node(children=_Lazy(targets.keys, load))
    array = _array(item)
    return array if array.dtype is None else transposed(array)


def _array(item: Any) -> Node:
    paired = item.dtype.names == ("real", "imag")
    if not paired and item.dtype.kind not in "iufc":
        return Node()
    dtype = np.result_type(item.dtype["real"], np.complex64) if paired else item.dtype

    @functools.cache
    def check_written() -> None:
        # HDF5 reads a dataset that was never written as zeros, which would pass for silence.
        if not (item.is_virtual or item.external or item.id.get_space_status()):
            raise FormatError(f"{item.name!r} was created, but nothing was ever written to it")

    def fetch(index: Index) -> NDArray[Any]:
        with guards.damaged("HDF5"):
            check_written()
            values = np.asarray(item[index])
        return (values["real"] + 1j * values["imag"]).astype(dtype) if paired else values

    return Node(item.shape, dtype, fetch, attrs=_attributes(item))
