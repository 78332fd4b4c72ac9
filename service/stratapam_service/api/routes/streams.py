"""A stream's status, its newest result, and its running totals."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from stratapam.monitoring.monitor import MAX_BASELINE_WINDOWS
from stratapam_service.api import schemas
from stratapam_service.api.feed import Feed
from stratapam_service.api.hub import NamedFeed, StreamName, hub_of
from stratapam_service.api.turns import release
from stratapam_service.config.api import MAX_POLL_SECONDS
from stratapam_service.pipeline import dumps

router = APIRouter(tags=["streams"])


def as_json(value: Any, status: int = 200) -> Response:
    """Answer through the one encoder, which writes null for what is not finite."""
    return Response(dumps(value), status, media_type="application/json")


@router.get(
    "/v1/streams/{name}/sources",
    response_model=schemas.Result,
    responses=schemas.errors(404, 422, 503),
)
async def sources(
    request: Request,
    name: StreamName,
    after: Annotated[int | None, Query(description="Wait for a `window` above this.")] = None,
    timeout: Annotated[
        float, Query(ge=0, le=MAX_POLL_SECONDS, description="The longest wait, in seconds.")
    ] = 10,
) -> Response:
    """The newest result. A wait that runs out gives it too, so check its `window`."""
    hub = hub_of(request)
    feed = hub.feed(name)
    if after is not None and not feed.has_after(after):
        hub.admit(feed, "pollers")
        await _wait(feed, after, timeout, request)
    return Response(feed.text(feed.stream.newest), media_type="application/json")


async def _wait(feed: Feed, after: int, timeout: float, request: Request) -> None:
    loop = asyncio.get_running_loop()
    poll = loop.create_future()
    feed.pollers[poll] = after
    timer = loop.call_later(timeout, release, poll)
    watcher = loop.create_task(_release_when_gone(poll, request))
    try:
        # The mapping thread notifies only if a client waits, and may have just found none.
        if not feed.has_after(after):
            await poll
    finally:
        del feed.pollers[poll]
        timer.cancel()
        watcher.cancel()


async def _release_when_gone(poll: asyncio.Future[Any], request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    release(poll)


@router.get("/v1/streams", response_model=schemas.StreamList, responses=schemas.errors())
async def list_streams(request: Request) -> Response:
    """The streams that this process maps."""
    feeds = hub_of(request).feeds.values()
    listed = [{"name": feed.name, "state": feed.stream.state} for feed in feeds]
    return as_json({"streams": listed})


@router.get("/v1/streams/{name}", response_model=schemas.Status, responses=schemas.errors(404))
async def status(request: Request, feed: NamedFeed) -> Response:
    """A stream's state, counters and setup."""
    return as_json(hub_of(request).status(feed))


@router.get(
    "/v1/streams/{name}/spectrum", response_model=schemas.Spectrum, responses=schemas.errors(404)
)
async def spectrum(feed: NamedFeed) -> Response:
    """The mean spectrum at the sensors since the last reset. It is empty before any data."""

    def encode() -> bytes:
        frequency, level_db = feed.stream.monitor.spectrum()
        levels = level_db.astype(float).round(2).tolist()
        return dumps({"frequency": frequency.tolist(), "level_db": levels}).encode()

    newest = feed.stream.newest
    body = encode() if newest is None else await feed.encode_once(newest, "spectrum", encode)
    return Response(body, media_type="application/json")


@router.post("/v1/streams/{name}/reset", status_code=204, responses=schemas.errors(404))
async def reset(request: Request, feed: NamedFeed) -> None:
    """Clear the doses, the cumulative maps and the mean spectrum."""
    await asyncio.to_thread(feed.stream.reset)
    feed.clear_cache()
    await hub_of(request).record(feed, "reset", {})


@router.post("/v1/streams/{name}/baseline", status_code=204, responses=schemas.errors(404, 422))
async def baseline(
    request: Request,
    feed: NamedFeed,
    windows: Annotated[
        int, Query(ge=1, le=MAX_BASELINE_WINDOWS, description="How many windows to average.")
    ] = 20,
    region: Annotated[str | None, Query(description="Only this region.")] = None,
) -> None:
    """Take the mean level of the next windows as each region's baseline."""
    await asyncio.to_thread(feed.stream.monitor.start_baseline, windows, region)
    await hub_of(request).record(feed, "baseline", {"windows": windows, "region": region})
