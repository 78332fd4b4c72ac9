"""Tables that were built before, kept up to a limit in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar, cast

from stratapam.model import checks


class Sized(Protocol):
    """Anything that knows its memory."""

    @property
    def nbytes(self) -> int:
        """Bytes held."""


T = TypeVar("T", bound=Sized)


class TableCache:
    """Drops the least recently used tables once they pass `limit` bytes.

    A `Mapper` keeps its own tables alive, so dropping them never disturbs one that is in use.
    """

    def __init__(self, limit: int) -> None:
        self._lock = threading.Lock()
        self._entries: OrderedDict[Hashable, Any] = OrderedDict()
        self.hits = self.misses = 0
        self.limit = limit

    @property
    def limit(self) -> int:
        """The most bytes that are kept. Lowering it drops tables at once."""
        return self._limit

    @limit.setter
    def limit(self, limit: int) -> None:
        self._limit = checks.count("limit", limit, 0, 2**62)
        self._trim()

    @property
    def nbytes(self) -> int:
        """The bytes that are kept now."""
        with self._lock:
            return sum(entry.nbytes for entry in self._entries.values())

    def clear(self) -> None:
        """Drop everything."""
        with self._lock:
            self._entries.clear()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return what is kept under `key`, or build it, without making other threads wait."""
        with self._lock:
            if key in self._entries:
                self.hits += 1
                self._entries.move_to_end(key)
                return cast(T, self._entries[key])
            self.misses += 1
        built = build()
        if built.nbytes <= self._limit:
            with self._lock:
                self._entries[key] = built
            self._trim()
        return built

    def _trim(self) -> None:
        with self._lock:
            total = sum(entry.nbytes for entry in self._entries.values())
            while total > self._limit:
                total -= self._entries.popitem(last=False)[1].nbytes


table_cache = TableCache(2**29)
