"""The websocket: each result as it comes, or the newest one for a viewer that lags."""

import asyncio
import time
from dataclasses import dataclass, field, replace
from typing import Annotated

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect

from stratapam_service.api import pictures
from stratapam_service.api.access import accept
from stratapam_service.api.feed import Feed
from stratapam_service.api.hub import NamedFeed, hub_of
from stratapam_service.api.pictures import MapChoice
from stratapam_service.api.routes.maps import ChosenMap, plane
from stratapam_service.pipeline import WindowResult

router = APIRouter()


@dataclass(frozen=True, slots=True, kw_only=True)
class _Viewer:
    socket: WebSocket
    feed: Feed
    choices: tuple[MapChoice, ...]
    period: float
    acknowledged: asyncio.Event | None
    updated: asyncio.Event = field(default_factory=asyncio.Event)

    async def send_results(self, sent: int) -> None:
        """Send the results after window `sent`, until the viewer has gone."""
        # Maps are large, and a viewer that sets its own pace wants only the newest.
        every = not self.choices and self.acknowledged is None and not self.period
        self.updated.set()
        while True:
            await self.updated.wait()
            self.updated.clear()
            result = self.feed.stream.newest
            if result is None or result.window == sent:
                continue
            due = time.monotonic() + self.period
            earlier = self.feed.between(sent, result.window) if every else []
            self.feed.counters["results_skipped"] += result.window - sent - 1 - len(earlier)
            for text in earlier:
                await self._deliver("text", text)
            sent = result.window
            if not await self._send(result):
                return
            del result  # its maps need not outlive the waits below
            if self.acknowledged is not None:
                await self.acknowledged.wait()
                self.acknowledged.clear()
            if self.period:
                await asyncio.sleep(due - time.monotonic())

    async def receive_acks(self) -> None:
        """Take acknowledgements until the viewer has gone."""
        while (await self.socket.receive())["type"] != "websocket.disconnect":
            if self.acknowledged is not None:
                self.acknowledged.set()

    async def _send(self, result: WindowResult) -> bool:
        delivered = await self._deliver("text", self.feed.text(result))
        for choice in self.choices:
            delivered = delivered and await self._send_map(result, choice)
        return delivered

    async def _send_map(self, result: WindowResult, choice: MapChoice) -> bool:
        feed = self.feed
        message = await feed.encode_once(
            result,
            ("message", choice),
            lambda: pictures.to_message(plane(feed, result, choice), result.window),
        )
        await feed.turns.take()
        return await self._deliver("bytes", message)

    async def _deliver(self, kind: str, data: str | bytes) -> bool:
        try:
            await self.socket.send({"type": "websocket.send", kind: data})
        except (WebSocketDisconnect, RuntimeError):  # the latter: the server closed it meanwhile
            return False
        return True


@router.websocket("/v1/streams/{name}/live")
async def live(
    socket: WebSocket,
    feed: NamedFeed,
    choice: ChosenMap,
    with_map: Annotated[bool, Query(alias="map")] = False,
    rate: Annotated[float | None, Query(ge=0.001, allow_inf_nan=False)] = None,
    ack: bool = False,
    every_band: bool = False,
) -> None:
    """Send the newest result at once, then each later one that the viewer has room for."""
    hub_of(socket).admit(feed, "viewers")
    bands = [band["name"] for band in feed.stream.description()["bands"]]
    choices = tuple(replace(choice, band=band) for band in bands) if every_band else (choice,)
    viewer = _Viewer(
        socket=socket,
        feed=feed,
        choices=choices if with_map else (),
        period=1 / rate if rate else 0.0,
        acknowledged=asyncio.Event() if ack else None,
    )
    feed.viewers[viewer.updated] = with_map
    first = feed.stream.newest.window if feed.stream.newest else 1
    tasks: list[asyncio.Task[None]] = []
    try:
        await accept(socket)
        tasks += map(asyncio.create_task, (viewer.send_results(first - 1), viewer.receive_acks()))
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()
    finally:
        del feed.viewers[viewer.updated]
        for task in tasks:
            task.cancel()
