"""Changing a stream's regions while it runs, and acknowledging its alarms."""

import asyncio
import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from pydantic import TypeAdapter, ValidationError

from stratapam import InputError
from stratapam.monitoring import Region
from stratapam_service.api import control_schemas, schemas
from stratapam_service.api.feed import Feed
from stratapam_service.api.hub import NamedFeed, hub_of
from stratapam_service.api.routes.streams import as_json
from stratapam_service.api.uploads import receive
from stratapam_service.config.analysis import RegionConfig
from stratapam_service.config.stream import Name

router = APIRouter(tags=["control"])

_MAX_REGION_BYTES = 2**14
_NAME: TypeAdapter[str] = TypeAdapter(Name)
_REGIONS = "/v1/streams/{name}/regions"
_REGION = _REGIONS + "/{region:path}"
_BODY = {"required": True, "content": {"application/json": {"schema": control_schemas.REGION_BODY}}}
_EDIT: dict[str, Any] = {
    "response_model": control_schemas.Regions,
    "responses": schemas.errors(404, 408, 413, 415, 422),
    "openapi_extra": {"requestBody": _BODY},
}

RegionName = Annotated[str, Path(description="The region's name.", examples=["target"])]
_Regions = dict[str, Region]


@router.get(_REGIONS, response_model=control_schemas.Regions, responses=schemas.errors(404))
async def get_regions(feed: NamedFeed) -> Response:
    """The regions that are watched now, and whether each is armed."""
    return _listing(feed)


@router.put(_REGION, **_EDIT)
async def put_region(request: Request, feed: NamedFeed, region: RegionName) -> Response:
    """Add a region, or replace it whole. It keeps its dose and baseline if its box stays."""
    new = _parse(region, await _body(request))
    return await _edit(request, feed, "region set", region, lambda old: old | {region: new})


@router.patch(_REGION, **_EDIT)
async def patch_region(request: Request, feed: NamedFeed, region: RegionName) -> Response:
    """Change some keys of a region. Null removes a limit."""
    changes = await _body(request)

    def patched(old: _Regions) -> _Regions:
        keys = {key: value for key, value in asdict(_known(old, region)).items() if key != "name"}
        return old | {region: _parse(region, keys | changes)}

    return await _edit(request, feed, "region set", region, patched)


@router.delete(_REGION, response_model=control_schemas.Regions, responses=schemas.errors(404))
async def delete_region(request: Request, feed: NamedFeed, region: RegionName) -> Response:
    """Stop watching a region. Its dose and baseline go with it."""

    def without(old: _Regions) -> _Regions:
        gone = _known(old, region)
        return {name: each for name, each in old.items() if each is not gone}

    return await _edit(request, feed, "region removed", region, without)


@router.delete(_REGIONS, response_model=control_schemas.Regions, responses=schemas.errors(404, 422))
async def revert_regions(request: Request, feed: NamedFeed) -> Response:
    """Go back to the config's regions."""
    configured = {region.name: region for region in feed.stream.configured_regions}
    return await _edit(request, feed, "regions reverted", None, lambda old: configured)


@router.get(
    "/v1/streams/{name}/alarms",
    response_model=control_schemas.Alarms,
    responses=schemas.errors(404),
)
async def get_alarms(feed: NamedFeed) -> Response:
    """Every alarm that is still active or not yet acknowledged, oldest first."""
    return as_json(feed.stream.alarm_listing())


@router.post(
    "/v1/streams/{name}/alarms/acknowledge",
    response_model=control_schemas.Alarms,
    responses=schemas.errors(404, 422),
)
async def acknowledge(
    request: Request,
    feed: NamedFeed,
    ids: Annotated[
        list[int] | None, Query(alias="id", description="May be repeated. Without it, all.")
    ] = None,
) -> Response:
    """Acknowledge alarms, and answer with those that are left. To repeat it does no harm."""
    alarms = feed.stream.alarms
    for unknown in (id_ for id_ in ids or () if not 0 < id_ <= alarms.last_id):
        raise HTTPException(404, f"there has been no alarm {unknown}")
    if done := alarms.acknowledge(ids):
        await hub_of(request).record(feed, "alarms acknowledged", {"ids": done})
    return as_json(feed.stream.alarm_listing())


async def _edit(
    request: Request, feed: Feed, kind: str, name: str | None, edit: Callable[[_Regions], _Regions]
) -> Response:
    # One at a time, so that no change undoes another, and the saved regions are those in use.
    async with feed.edit_turn:
        regions = edit({region.name: region for region in feed.stream.monitor.regions})
        await asyncio.to_thread(feed.stream.set_regions, list(regions.values()))
        detail = asdict(regions[name]) if name in regions else {"name": name} if name else {}
        failure = await hub_of(request).record(feed, kind, detail)
        return _listing(feed, failure)


def _listing(feed: Feed, failure: str | None = None) -> Response:
    stream = feed.stream
    warnings = [fault.detail for fault in stream.region_faults()] + ([failure] if failure else [])
    configured = stream.monitor.regions == stream.configured_regions
    return as_json({"regions": stream.regions(), "configured": configured, "warnings": warnings})


def _known(regions: _Regions, name: str) -> Region:
    if name not in regions:
        known = ", ".join(regions) or "none"
        raise HTTPException(404, f"there is no region {name[:128]!r}; there are: {known}")
    return regions[name]


async def _body(request: Request) -> dict[str, Any]:
    try:
        values = json.loads(await receive(request, _MAX_REGION_BYTES, "a region"))
    except InputError:
        raise
    except (ValueError, RecursionError):
        values = None
    if not isinstance(values, dict):
        raise InputError('send a JSON object, such as {"x": [-0.005, 0.005], "z": [0.03, 0.045]}')
    return values


def _parse(name: str, values: dict[str, Any]) -> Region:
    """Read a region as the config would. A listed region may be sent back as it came."""
    values = {k: v for k, v in values.items() if k not in ("armed", "unarmed_reason")}
    if values.pop("name", name) != name:
        raise InputError("name: it differs from the URL's; to rename a region, add and remove it")
    for key in (key for key, value in values.items() if isinstance(value, bool)):
        raise InputError(f"{key[:64]}: got {str(values[key]).lower()}; give a number, or null")
    try:
        return RegionConfig.model_validate(values).build(_NAME.validate_python(name))
    except ValidationError as error:
        causes = (
            f"{str(e['loc'][0])[:64] if e['loc'] else 'region'}: {_cause(e['type'], e['msg'])}"
            for e in error.errors()
        )
        raise InputError(". ".join(causes)) from None


def _cause(kind: str, message: str) -> str:
    if kind == "extra_forbidden":
        return f"unknown key; give any of {', '.join(RegionConfig.model_fields)}"
    return message.removeprefix("Value error, ")[:300]
