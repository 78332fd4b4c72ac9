"""Past results: pages of JSON, or CSV."""

import asyncio
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from sqlite3 import Connection
from typing import Annotated, Literal, TypeVar
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request, Response
from starlette.responses import StreamingResponse

from stratapam import InputError
from stratapam_service.api import control_schemas, schemas
from stratapam_service.api.hub import NamedFeed, hub_of
from stratapam_service.config.api import MAX_PAGE
from stratapam_service.export import columns
from stratapam_service.history import states, store
from stratapam_service.history.writer import History
from stratapam_service.pipeline import dumps
from stratapam_service.pipeline.result import iso_time

router = APIRouter(tags=["history"])

_T = TypeVar("_T")
_DEFAULT_PAGE = 1000
_TIME = "An ISO 8601 time with its zone, or Unix seconds."


def history_of(request: Request) -> History:
    """Return the history, or refuse with 404 if none is kept."""
    history = hub_of(request).history
    if history is None:
        raise HTTPException(404, "no history is kept: the config has history.enabled = false")
    return history


async def read(history: History, reader: Callable[[Connection], _T]) -> _T:
    """Read off the loop, after a flush, so that every result seen live is found."""

    def run() -> _T:
        history.flush()
        with store.reading(history.path) as db:
            return reader(db)

    try:
        return await asyncio.to_thread(run)
    except store.FAILURES as error:
        raise HTTPException(503, f"the history cannot be read: {error}") from None


@router.get(
    "/v1/streams/{name}/history",
    response_model=schemas.HistoryPage,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}
    | schemas.errors(404, 422, 503),
)
async def past_results(
    request: Request,
    feed: NamedFeed,
    start: Annotated[str | None, Query(description=f"From this time on. {_TIME}")] = None,
    end: Annotated[str | None, Query(description=f"Before this time. {_TIME}")] = None,
    limit: Annotated[
        int | None,
        Query(ge=1, le=MAX_PAGE, description="Results in a page: 1000, or for CSV all of them."),
    ] = None,
    cursor: Annotated[
        str | None, Query(pattern=r"^-?[0-9]{1,19}_[0-9]{1,19}$", description="A page's `next`.")
    ] = None,
    step: Annotated[
        float, Query(ge=0, le=1e9, description="Thin results out to this many seconds apart.")
    ] = 0,
    order: Literal["asc", "desc"] = "asc",
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    table: Annotated[
        Literal["sources", "bearings", "regions"], Query(description="What a line of CSV holds.")
    ] = "sources",
) -> Response:
    """Past results in order of their `time`."""
    history = history_of(request)
    query = store.Query(
        stream=feed.name,
        limit=limit or _DEFAULT_PAGE,
        start_ns=store.EARLIEST if start is None else _parse_time("start", start),
        end_ns=store.LATEST if end is None else _parse_time("end", end),
        step_ns=round(step * 1e9),
        descending=order == "desc",
        cursor=store.Cursor(*(store.clamp(int(n)) for n in cursor.split("_"))) if cursor else None,
    )
    if form == "json":
        body = await read(history, lambda db: _json(store.read_page(db, query)))
        return Response(body, media_type="application/json")
    filename = quote(f"{feed.name}-{table}.csv", safe="")
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{filename}"}
    geographic = feed.stream.array.origin is not None
    if limit is None:
        # Results that arrive during the download are left out, or it might never end.
        query = replace(query, last_id=await read(history, store.last_id))
        whole = _whole_csv(history, query, table, geographic)
        return StreamingResponse(whole, 200, headers, "text/csv")
    page = await read(history, lambda db: store.read_page(db, query))
    if page.next is not None:
        headers["X-Next-Cursor"] = _token(page.next)
    results = map(json.loads, page.results)
    lines = await asyncio.to_thread(columns.rows, table, results, geographic=geographic)
    return Response(columns.heading(table, geographic=geographic) + lines, 200, headers, "text/csv")


@router.get(
    "/v1/streams/{name}/changes",
    response_model=control_schemas.Changes,
    responses=schemas.errors(404, 422, 503),
)
async def past_changes(
    request: Request,
    feed: NamedFeed,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE, description="The most to give.")] = 100,
) -> Response:
    """What was done to the stream while it ran, newest first."""
    rows = await read(history_of(request), lambda db: states.read_changes(db, feed.name, limit))
    changes = [
        {"id": id_, "time": iso_time(one.time_ns), "kind": one.kind, "detail": json.loads(one.json)}
        for id_, one in rows
    ]
    return Response(dumps({"changes": changes}), media_type="application/json")


def _token(cursor: store.Cursor) -> str:
    return f"{cursor.time_ns}_{cursor.id}"


def _json(page: store.Page) -> bytes:
    following = dumps(None if page.next is None else _token(page.next))
    return f'{{"results":[{",".join(page.results)}],"next":{following}}}'.encode()


def _whole_csv(history: History, query: store.Query, table: str, geographic: bool) -> Iterator[str]:
    yield columns.heading(table, geographic=geographic)
    while True:
        # A connection for each page: one held open by a slow client would let the WAL grow.
        with store.reading(history.path) as db:
            page = store.read_page(db, query)
        yield columns.rows(table, map(json.loads, page.results), geographic=geographic)
        if page.next is None:
            return
        query = replace(query, cursor=page.next)


def _parse_time(name: str, text: str) -> int:
    """Return Unix nanoseconds."""
    if re.fullmatch(r"-?[0-9]{1,11}(\.[0-9]{1,20})?", text):
        return int(Decimal(text) * 10**9)
    try:
        # The + of a zone arrives as a space if the client did not escape it.
        moment = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text[:64]))
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise InputError(
            f"{name}: got {text[:64]!r}; give a time with its zone, such as "
            "2026-01-05T10:00:00Z, or Unix seconds"
        )
    return (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) * 1000
