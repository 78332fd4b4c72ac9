"""The application state that routes share, and the FastAPI dependencies that reach it."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path
from starlette.requests import HTTPConnection

from stratapam_service.api.feed import Feed
from stratapam_service.api.startup import Startup
from stratapam_service.config.api import HttpConfig
from stratapam_service.history.writer import History
from stratapam_service.pipeline import dumps
from stratapam_service.pipeline.faults import Fault

log = logging.getLogger(__name__)

_HISTORY_OFF = {"state": "off", "last_error": None, "waiting": 0, "written": 0, "dropped": 0}


@dataclass(frozen=True, slots=True, kw_only=True)
class Hub:
    """The running service, as the routes see it."""

    feeds: dict[str, Feed]
    settings: HttpConfig
    history: History | None
    listening: Callable[[], bool]
    startup: Startup

    def feed(self, name: str) -> Feed:
        """Return the stream of this name, or refuse with 404."""
        if name not in self.feeds:
            known = ", ".join(self.feeds)
            raise HTTPException(404, f"there is no stream {name[:128]!r}; there are: {known}")
        return self.feeds[name]

    def admit(self, feed: Feed, kind: str) -> None:
        """Refuse with 503 if there is no room for one more of the ``viewers`` or ``pollers``."""
        limit = self.settings.max_clients
        if sum(len(getattr(each, kind)) for each in self.feeds.values()) >= limit:
            feed.counters["clients_refused"] += 1
            detail = f"there are already {limit} {kind} (http.max_clients); try again later"
            raise HTTPException(503, detail, {"Retry-After": "1"})

    async def record(self, feed: Feed, kind: str, detail: dict[str, Any]) -> str | None:
        """Log a change and keep it in the history. Return a warning if it is not on disk yet."""
        log.info("%s%s", kind, f": {dumps(detail)}" if detail else "", extra={"stream": feed.name})
        if self.history is None:
            return None
        failure = await asyncio.to_thread(self.history.record, feed.name, kind, detail)
        return failure and f"this change is not saved yet, so a restart would undo it: {failure}"

    def _history_faults(self, feed: Feed) -> list[Fault]:
        problem = self.history and self.history.problem(feed.name)
        detail = f"the history cannot be written, so a crash would lose the doses: {problem}"
        return [Fault("history", detail)] if problem else []

    def status(self, feed: Feed) -> dict[str, Any]:
        """Return a stream's state and counters, with those of its clients and its history."""
        status = feed.stream.status(self._history_faults(feed))
        return status | {
            "counters": status["counters"] | dict(feed.counters),
            "viewers": len(feed.viewers),
            "pollers": len(feed.pollers),
            "history": self.history.status(feed.name) if self.history else _HISTORY_OFF,
        }


def hub_of(connection: HTTPConnection) -> Hub:
    """Return the service that a request came to."""
    hub: Hub = connection.app.state.hub
    return hub


StreamName = Annotated[str, Path(description="The stream's name.", examples=["probe"])]


async def _feed(connection: HTTPConnection, name: StreamName) -> Feed:
    return hub_of(connection).feed(name)


NamedFeed = Annotated[Feed, Depends(_feed)]
