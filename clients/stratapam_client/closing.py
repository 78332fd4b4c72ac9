"""Closing sockets and files: at the end of a `with` block, and at exit."""

import atexit
import weakref
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, Self

import zmq.utils.garbage  # noqa: F401  Registers its exit handler now, so that ours runs first.

#: Closed at exit. After that pyzmq frees uncopied arrays that a publisher may still be sending,
#: and closing a websocket would wait for ever on a frozen thread.
OPEN: weakref.WeakSet[Any] = weakref.WeakSet()


class Closing(ABC):
    """Calls `close` at the end of a `with` block."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@atexit.register
def _close_all() -> None:
    for each in list(OPEN):
        with suppress(ValueError):  # a generator that a daemon thread is running
            each.close()
