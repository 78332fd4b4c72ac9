"""Carries a stream's results from its mapping thread to clients on the event loop.

The mapping thread only notifies the loop. Each client pulls what it needs when it is ready, so no
queue grows for a slow one.
"""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any, NamedTuple

from stratapam_service.api.turns import CROWD, HEAD_START, Turns
from stratapam_service.config.api import (
    MAX_PICTURES,
    MAX_VIEWER_LAG_RESULTS,
    MAX_VIEWER_LAG_SECONDS,
)
from stratapam_service.pipeline import Stream, WindowResult, dumps
from stratapam_service.pipeline.result import NO_BAD_CHANNELS

Truth = Callable[[str, int], list[dict[str, float]]]
"""A simulation's true positions, from a stream's name and a window's first sample."""

_COUNTERS = ("results_skipped", "clients_refused", "profiles_refused")
_NO_DATA = dumps(
    dict.fromkeys(("window", "seq", "sample", "time", "age", "profile", "calibrated"))
    | {"stale": True, "sources": [], "regions": [], "flag": False, "channels": NO_BAD_CHANNELS}
    | {"calibration": None, "bearings": [], "degraded": False, "warnings": []}
)


class _Encoded(NamedTuple):
    """A result's JSON up to its age and staleness, and when it was encoded."""

    window: int
    arrived: float
    head: str
    encoded_at: float


class Feed:
    """One stream as the API sees it. Use it only on the event loop."""

    def __init__(self, name: str, stream: Stream, encoders: Executor, truth: Truth | None) -> None:
        self.name, self.stream = name, stream
        self.counters = Counter(dict.fromkeys(_COUNTERS, 0))
        #: What wakes each viewer, and whether it takes maps too.
        self.viewers: dict[asyncio.Event, bool] = {}
        self.pollers: dict[asyncio.Future[Any], int] = {}
        self.uploads, self.upload_turn = 0, asyncio.Lock()
        self.turns = Turns(lambda: stream.mapping)
        self.edit_turn = asyncio.Lock()
        self._encoders, self._truth = encoders, truth
        self._loop: asyncio.AbstractEventLoop | None = None
        self._notified = self._closed = False
        self._encoded: _Encoded | None = None
        self._recent: deque[_Encoded] = deque(maxlen=MAX_VIEWER_LAG_RESULTS)
        self._cache: dict[Hashable, asyncio.Future[bytes]] = {}
        self._cached_window: int | None = None
        stream.subscribe(self._publish)

    def open(self) -> None:
        """Start waking clients on the running loop."""
        self._loop = asyncio.get_running_loop()

    def close(self) -> None:
        """Answer every long poll now, and let none wait from here on. Any thread may call it."""
        self._closed = True
        self._notify()

    def text(self, result: WindowResult | None) -> str:
        """Return a result as JSON. All but its age and staleness is encoded once a window."""
        return _NO_DATA if result is None else self._with_age(self._encode(result))

    def between(self, sent: int, newest: int) -> list[str]:
        """Return the JSON of the results between two windows, unless that is a backlog."""
        if newest == sent + 1:
            return []
        missed = [each for each in self._recent.copy() if sent < each.window < newest]
        if not missed or time.monotonic() - missed[0].encoded_at > MAX_VIEWER_LAG_SECONDS:
            return []
        return [self._with_age(each) for each in missed]

    def has_after(self, window: int) -> bool:
        """Whether a long poll for a window above this one has nothing to wait for."""
        newest = self.stream.newest
        return self._closed or (newest is not None and newest.window > window)

    async def encode_once(
        self, result: WindowResult, key: Hashable, encode: Callable[[], bytes]
    ) -> bytes:
        """Return ``encode()``, run off the loop. Requests with one window and key share it."""
        if self._cached_window != result.window:
            self._cached_window, self._cache = result.window, {}
        if key not in self._cache:
            if len(self._cache) >= MAX_PICTURES:
                del self._cache[next(iter(self._cache))]
            self._cache[key] = asyncio.get_running_loop().run_in_executor(self._encoders, encode)
        # Shielded, because others may still want it after this client has gone.
        return await asyncio.shield(self._cache[key])

    def clear_cache(self) -> None:
        """Drop the cached encodings, after a reset has changed the cumulative maps."""
        self._cache = {}

    def _encode(self, result: WindowResult) -> _Encoded:
        encoded = self._encoded
        if encoded is None or encoded.window != result.window:
            record = result.to_json()
            del record["age"], record["stale"]
            if self._truth is not None:
                record["truth"] = self._truth(self.name, result.sample)
            head = dumps(record).removesuffix("}")
            self._encoded = encoded = _Encoded(
                result.window, result.arrived, head, time.monotonic()
            )
        return encoded

    def _with_age(self, encoded: _Encoded) -> str:
        age, stale = time.monotonic() - encoded.arrived, "true" if self.stream.stale else "false"
        return f'{encoded.head},"age":{age:.6f},"stale":{stale}}}'

    def _publish(self, result: WindowResult) -> None:
        """Run on the mapping thread, which may give several results before the loop has a turn."""
        if self.viewers:
            self._recent.append(self._encode(result))
        self._notify()

    def _notify(self) -> None:
        if self._loop and not self._notified and (self.viewers or self.pollers):
            self._notified = True
            with suppress(RuntimeError):  # the loop has just closed
                self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        """Wake those who take only results, and the others once these have been sent theirs."""
        self._notified = False
        for viewer, with_maps in self.viewers.items():
            if not with_maps:
                viewer.set()
        loop, crowd = asyncio.get_running_loop(), len(self.pollers) + sum(self.viewers.values())
        if crowd > CROWD and not all(self.viewers.values()):
            loop.call_later(HEAD_START, self._wake_others)
        else:
            loop.call_soon(self._wake_others)

    def _wake_others(self) -> None:
        for viewer, with_maps in self.viewers.items():
            if with_maps:
                viewer.set()
        self.turns.add(poll for poll, after in self.pollers.items() if self.has_after(after))
