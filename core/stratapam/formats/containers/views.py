"""Files that are read like any other, but cost less to keep: in disk space, or in descriptors."""

import io
import os
from array import array
from pathlib import Path
from typing import IO, Any

import numpy as np

_BLOCK = 4096


class _View(io.RawIOBase):
    """The seeking that a read-only file of `size` bytes needs."""

    size = position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position


class Reopened(_View):
    """A file that is opened for each read, because a process may hold only so many open."""

    def __init__(self, name: str) -> None:
        self.name, self._path = name, Path(name).absolute()
        self.size = self._path.stat().st_size

    def readinto(self, buffer: Any) -> int:
        with self._path.open("rb") as file:
            file.seek(self.position)
            count = file.readinto(buffer)
        self.position += count
        return count


class Sparse(_View):
    """Appended bytes, of which only the blocks that are not all zero go into `store`."""

    def __init__(self, store: IO[bytes]) -> None:
        self.stored = 0  # bytes
        self._store, self._tail = store, b""
        self._slots = array("i")  # each block's place in the store, or -1

    def append(self, data: bytes) -> None:
        self.size += len(data)
        data = self._tail + data
        whole = len(data) // _BLOCK
        self._tail = data[whole * _BLOCK :]
        blocks = np.frombuffer(data, np.uint64, whole * _BLOCK // 8).reshape(whole, _BLOCK // 8)
        used = blocks.max(axis=1) > 0
        slots = np.where(used, self.stored // _BLOCK + np.cumsum(used) - 1, -1)
        self._slots.frombytes(slots.astype(np.intc).tobytes())
        self._store.seek(self.stored)
        self.stored += self._store.write(blocks[used].tobytes())

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self.size - self.position), 0)
        first, skip = divmod(self.position, _BLOCK)
        slots = np.array(self._slots[first : (self.position + count) // _BLOCK + 1], np.intp)
        blocks, used = np.zeros((len(slots) + 1, _BLOCK), np.uint8), np.flatnonzero(slots >= 0)
        if len(used):
            self._store.seek(int(slots[used[0]]) * _BLOCK)
            data = self._store.read(len(used) * _BLOCK)
            blocks[used] = np.frombuffer(data, np.uint8).reshape(-1, _BLOCK)
        blocks[-1, : len(self._tail)] = np.frombuffer(self._tail, np.uint8)
        buffer[:count] = blocks.reshape(-1)[skip : skip + count].data
        self.position += count
        return count
