"""Ending a command on SIGINT or SIGTERM."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

_AGAIN_SECONDS = 1.0


@contextmanager
def on_signals(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    """Give both signals to `handler` for the length of the block."""
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def until_signal() -> Iterator[None]:
    """End the block quietly on either signal.

    Python drops an exception that is raised inside a destructor, and sending without a copy runs
    one for every frame. So the signal is repeated until the block has ended.
    """
    repeats: list[threading.Timer] = []

    def interrupt(number: int, _: FrameType | None) -> None:
        repeats.append(threading.Timer(_AGAIN_SECONDS, signal.raise_signal, [number]))
        repeats[-1].start()
        raise KeyboardInterrupt

    with on_signals(interrupt), suppress(KeyboardInterrupt):
        try:
            yield
        finally:
            for repeat in repeats:
                repeat.cancel()
