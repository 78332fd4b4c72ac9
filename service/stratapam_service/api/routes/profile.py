"""Reading and changing the medium that a stream is mapped with."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response

from stratapam.model.media import as_profile, with_uncertainty
from stratapam_service.api import schemas
from stratapam_service.api.feed import Feed
from stratapam_service.api.hub import NamedFeed, hub_of
from stratapam_service.api.routes.past import history_of, read
from stratapam_service.api.routes.streams import as_json
from stratapam_service.api.uploads import parse_medium, receive
from stratapam_service.config.api import MAX_WAITING_UPLOADS
from stratapam_service.config.medium import Medium
from stratapam_service.history import store

router = APIRouter(tags=["profile"])

_BODY = {
    "required": True,
    "content": {
        "application/json": {"schema": schemas.Levels.model_json_schema()},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}


@router.get(
    "/v1/streams/{name}/profile", response_model=schemas.Profile, responses=schemas.errors(404, 503)
)
async def get_profile(
    request: Request,
    feed: NamedFeed,
    past: Annotated[
        str | None, Query(alias="id", description="A past result's `profile`, from the history.")
    ] = None,
) -> Response:
    """The profile in use. For a speed field, its mean across the array."""
    medium: Medium | None = feed.stream.medium
    if past is not None and past != feed.stream.medium_id:
        medium = await read(history_of(request), lambda db: store.read_medium(db, past))
    if medium is None:
        raise HTTPException(404, f"the history has no profile {past!r:.80}")
    return await asyncio.to_thread(_describe, medium)


@router.put(
    "/v1/streams/{name}/profile",
    response_model=schemas.ProfileChange,
    responses=schemas.errors(404, 408, 413, 415, 422, 429),
    openapi_extra={"requestBody": _BODY},
)
async def put_profile(
    request: Request,
    feed: NamedFeed,
    preview: Annotated[bool, Query(description="Only say what the change would bring.")] = False,
) -> Response:
    """Change the medium, and answer once it is in use. Mapping goes on meanwhile.

    The body is JSON, a profile file of any known kind, or a speed field as `.npz`. Other query
    parameters are options of the file's reader, such as `z_unit=ft` or `flow=true`.
    """
    async with _turn(feed):
        warnings: list[str] = []
        options = {key: value for key, value in request.query_params.items() if key != "preview"}
        limit = hub_of(request).settings.max_upload
        body = await receive(request, limit, "http.max_upload")
        config = feed.stream.config.medium
        medium = await asyncio.to_thread(parse_medium, body, options, config, warnings)
        del body
        notes = tuple(warnings)
        if not medium.uncertainty:
            medium = with_uncertainty(medium, feed.stream.configured_medium.uncertainty)
        if as_profile(feed.stream.medium).moving and as_profile(medium).flow is None:
            warnings.append("this medium has no wind or current, and the one that it replaces has")
        if preview:
            warnings += await asyncio.wrap_future(feed.stream.preview_medium(medium))
        else:
            warnings += await _change(request, feed, medium, notes)
        return await asyncio.to_thread(_describe, medium, warnings=warnings)


@router.delete(
    "/v1/streams/{name}/profile",
    response_model=schemas.ProfileChange,
    responses=schemas.errors(404, 422, 429),
)
async def revert_profile(request: Request, feed: NamedFeed) -> Response:
    """Go back to the config's medium, now and after a restart."""
    async with _turn(feed):
        medium = feed.stream.configured_medium
        warnings = await _change(request, feed, medium)
        return await asyncio.to_thread(_describe, medium, warnings=warnings)


@asynccontextmanager
async def _turn(feed: Feed) -> AsyncIterator[None]:
    feed.uploads += 1
    try:
        if feed.uploads > MAX_WAITING_UPLOADS:
            detail = f"{MAX_WAITING_UPLOADS} profile changes are already under way; try again later"
            raise HTTPException(429, detail, {"Retry-After": "1"})
        # One at a time bounds memory, and keeps the saved medium the same as the one in use.
        async with feed.upload_turn:
            yield
    except Exception:
        feed.counters["profiles_refused"] += 1
        raise
    finally:
        feed.uploads -= 1


async def _change(
    request: Request, feed: Feed, medium: Medium, notes: tuple[str, ...] = ()
) -> list[str]:
    """Put `medium` to use and save that; return the warnings."""
    hub, configured = hub_of(request), feed.stream.configured_medium.id
    await asyncio.wrap_future(feed.stream.set_medium(medium, notes))
    warnings, override = feed.stream.medium_warnings, None if medium.id == configured else medium
    if hub.history is not None:
        save = hub.history.save_override
        if failure := await asyncio.to_thread(save, feed.name, configured, override):
            warnings.append(f"this profile is not saved yet, so a restart would undo it: {failure}")
    kind = "profile reverted" if override is None else "profile set"
    await hub.record(feed, kind, {"profile": medium.id})
    return warnings


def _describe(medium: Medium, **more: Any) -> Response:
    profile = as_profile(medium)
    levels = {"z": profile.z.tolist(), "sound_speed": profile.sound_speed.tolist()}
    if medium.uncertainty:
        more["uncertainty"] = medium.uncertainty
    if profile.flow is not None:
        more["flow"] = profile.flow.tolist()
    return as_json(levels | {"id": medium.id, "field": profile is not medium} | more)
