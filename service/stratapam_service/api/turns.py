"""Keeps the serving of a crowd from delaying a stream's next result.

A long poll or a map costs the event loop far more than a result on a websocket. Served all at once,
a crowd of them would stand between the next result and its viewers, and would take the GIL from the
thread that is mapping it.
"""

import asyncio
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from starlette.types import ASGIApp, Receive, Scope, Send

# So few clients delay nobody, and never wait for the mapping.
CROWD = 4
# Seconds. A small map ends sooner; a larger one spends its time in kernels, without the GIL.
LONGEST_PAUSE = 0.01
# Seconds that a crowd leaves the cores to the readers of results that have just been sent.
HEAD_START = 0.001
_TICK = 0.001
_POLL = re.compile(r"/v1/streams/([^/]+)/sources$")


class Turns:
    """Releases one waiting client for each turn of the loop, in order. Use it only on the loop.

    A crowd pauses while the stream is `mapping`. Each pause is followed by as long a time without
    one, so that a stream which never rests cannot starve its clients.
    """

    def __init__(self, mapping: Callable[[], bool]) -> None:
        self._mapping = mapping
        self._waiting: dict[asyncio.Future[Any], None] = {}
        self._paused_at: float | None = None
        self._next_pause = 0.0

    def add(self, futures: Iterable[asyncio.Future[Any]]) -> None:
        """Release each in its turn. One that is waiting already keeps its place."""
        idle = not self._waiting
        self._waiting |= dict.fromkeys(futures)
        if idle and self._waiting:
            asyncio.get_running_loop().call_soon(self._release_one)

    async def take(self) -> None:
        """Wait for a turn."""
        turn = asyncio.get_running_loop().create_future()
        self.add([turn])
        await turn

    def _release_one(self) -> None:
        loop = asyncio.get_running_loop()
        if self._pauses(loop.time()):
            loop.call_later(_TICK, self._release_one)
            return
        first = next(iter(self._waiting))
        del self._waiting[first]
        release(first)
        if self._waiting:
            loop.call_soon(self._release_one)

    def _pauses(self, now: float) -> bool:
        began = now if self._paused_at is None else self._paused_at
        wanted = len(self._waiting) > CROWD and now >= self._next_pause and self._mapping()
        if wanted and now - began < LONGEST_PAUSE:
            self._paused_at = began
            return True
        if self._paused_at is not None:
            self._paused_at, self._next_pause = None, now + (now - began)
        return False


class TurnsMiddleware:
    """Routes long polls in turn, since routing one costs as much as answering it."""

    def __init__(self, app: ASGIApp, turns: Mapping[str, Turns]) -> None:
        self._app, self._turns = app, turns

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if b"after=" in scope.get("query_string", b""):
            found = _POLL.search(scope["path"])
            if found and found[1] in self._turns:
                await self._turns[found[1]].take()
        await self._app(scope, receive, send)


def release(waiter: asyncio.Future[Any]) -> None:
    """End a client's wait, unless something else already has."""
    if not waiter.done():
        waiter.set_result(None)
