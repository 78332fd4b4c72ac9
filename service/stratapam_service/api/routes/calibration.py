"""Calibrating the sound speed and the array while a stream runs."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel

from stratapam_service.api import schemas
from stratapam_service.api.control_schemas import about
from stratapam_service.api.feed import Feed
from stratapam_service.api.hub import NamedFeed, hub_of
from stratapam_service.api.routes.past import history_of, read
from stratapam_service.api.routes.streams import as_json
from stratapam_service.config.calibration import Unknown
from stratapam_service.config.limits import CALIBRATION_WINDOWS
from stratapam_service.history.store import read_calibration
from stratapam_service.pipeline.calibration.fitting import parse_beacon
from stratapam_service.pipeline.calibration.live import Attempt, ConflictError
from stratapam_service.pipeline.calibration.summary import summary
from stratapam_service.pipeline.stored_calibration import Fit, StoredCalibration

router = APIRouter(tags=["calibration"])

_ROUTE = "/v1/streams/{name}/calibration"


class Calibration(Fit):
    """A calibration, and what its fit found."""

    id: str = about("What results mapped with it have as `calibration`.", "5be1c07a9d3f2e46")
    total_speed_factor: float = about("On the profile, with the calibrations that it built on.", 1)
    summary: list[tuple[str, str]] = about("The findings in words, each after a label.")


class CalibrationAttempt(BaseModel):
    """How far a calibration has come."""

    state: Literal["collecting", "fitting", "proposed", "failed"]
    done: int = about("Windows while collecting, and steps while fitting.", 12)
    total: int = about("Likewise.", 60)
    note: str | None = about("Why it failed, or has other windows than were asked for.", None)
    proposal: Calibration | None


class CalibrationState(BaseModel):
    """A stream's calibration of its sound speed and its array."""

    in_use: Calibration | None
    configured: str | None = about("The id of the config's.", None)
    can_undo: bool
    requested: CalibrationAttempt | None = about("Until it is applied or discarded.")
    following: Literal["off", "on", "paused"] = about("Whether a slow drift is followed.")
    followed: CalibrationAttempt | None = about("The last automatic attempt.")
    windows: int = about("How many a calibration takes by default.", 60)
    fit: list[Unknown] = about("What it fits by default.")
    warnings: list[str]


def _answers(*statuses: int) -> dict[str, Any]:
    return {"response_model": CalibrationState, "responses": schemas.errors(404, *statuses)}


@router.get(_ROUTE, **_answers())
async def get_calibration(feed: NamedFeed) -> Response:
    """The calibration in use, and the progress or the proposal of a new one."""
    return await _state(feed)


@router.post(_ROUTE + "/proposal", status_code=202, **_answers(409, 422))
async def start_calibration(
    feed: NamedFeed,
    windows: Annotated[int | None, Query(ge=1, le=CALIBRATION_WINDOWS)] = None,
    fit: Annotated[list[Unknown] | None, Query(description="May be repeated.")] = None,
    band: str | None = None,
    stride: Annotated[int | None, Query(ge=1, description="Take one window in this many.")] = None,
    beacon: Annotated[str | None, Query(description="X,Y,Z of a source in every window.")] = None,
) -> Response:
    """Calibrate from the next windows. Nothing changes until the proposal is applied."""
    place = None if beacon is None else parse_beacon(beacon)
    unknowns = fit and list(dict.fromkeys(fit))
    try:
        feed.stream.calibrator.request(
            windows=windows, fit=unknowns, band=band, stride=stride, beacon=place
        )
    except ConflictError as error:
        raise HTTPException(409, str(error)) from None
    answer = await _state(feed)
    answer.status_code = 202
    return answer


@router.delete(_ROUTE + "/proposal", **_answers())
async def discard_calibration(feed: NamedFeed) -> Response:
    """Stop calibrating, or forget the proposal."""
    feed.stream.calibrator.discard()
    return await _state(feed)


@router.post(_ROUTE + "/apply", **_answers(409, 422))
async def apply_calibration(
    request: Request,
    feed: NamedFeed,
    wanted: Annotated[str | None, Query(alias="id", description="Only this proposal.")] = None,
) -> Response:
    """Map with the proposal, and answer once it is in use. Mapping goes on meanwhile."""
    calibrator = feed.stream.calibrator
    return await _change(request, feed, "calibration applied", lambda: calibrator.apply(wanted))


@router.post(_ROUTE + "/undo", **_answers(409, 422))
async def undo_calibration(request: Request, feed: NamedFeed) -> Response:
    """Go back to what was in use before the last apply, and stop following a drift."""
    return await _change(request, feed, "calibration undone", feed.stream.calibrator.undo)


@router.get(_ROUTE + "/file", response_model=dict[str, Any], responses=schemas.errors(404, 503))
async def get_calibration_file(
    request: Request,
    feed: NamedFeed,
    wanted: Annotated[
        str | None, Query(alias="id", description="The proposal, or a past result's `calibration`.")
    ] = None,
) -> Response:
    """The calibration in use, as a file that the config can name."""
    calibrator = feed.stream.calibrator
    found, requested = calibrator.in_use, calibrator.requested
    if wanted is not None:
        known = (found, calibrator.configured, requested and requested.proposal)
        found = next((one for one in known if one and one.id == wanted), None)
        found = found or await read(history_of(request), lambda db: read_calibration(db, wanted))
    if found is None:
        what = "in use" if wanted is None else f"{wanted!r:.80}"
        raise HTTPException(404, f"there is no calibration {what}")
    return Response(await asyncio.to_thread(found.text), media_type="application/json")


async def _change(
    request: Request, feed: Feed, kind: str, change: Callable[[], Future[None]]
) -> Response:
    # In turn with profiles, so that what is recorded is what is in use.
    async with feed.upload_turn:
        try:
            await asyncio.wrap_future(change())
        except ConflictError as error:
            raise HTTPException(409, str(error)) from None
        detail = {"calibration": feed.stream.calibration_id}
        return await _state(feed, await hub_of(request).record(feed, kind, detail))


async def _state(feed: Feed, failure: str | None = None) -> Response:
    return await asyncio.to_thread(_describe, feed, failure)


def _describe(feed: Feed, failure: str | None) -> Response:
    calibrator, settings = feed.stream.calibrator, feed.stream.config.calibration
    in_use, configured = calibrator.in_use, calibrator.configured
    following = "paused" if calibrator.paused else "on"
    boundaries = feed.stream.config.medium.seen_boundaries()
    warnings = in_use.warnings(feed.stream.medium_id, boundaries) if in_use else []
    return as_json(
        {
            "in_use": _calibration(in_use),
            "configured": configured and configured.id,
            "can_undo": calibrator.can_undo,
            "requested": _attempt(calibrator.requested),
            "following": "off" if settings.follow is None else following,
            "followed": _attempt(calibrator.followed),
            "windows": settings.windows,
            "fit": settings.fit,
            "warnings": warnings + ([failure] if failure else []),
        }
    )


def _attempt(attempt: Attempt | None) -> dict[str, Any] | None:
    state = attempt and attempt.state
    if attempt is None or state == "cancelled":
        return None
    proposal = _calibration(attempt.proposal) if state == "proposed" else None
    progress = {"done": attempt.done, "total": attempt.total, "note": attempt.note}
    return {"state": state, **progress, "proposal": proposal}


def _calibration(one: StoredCalibration | None) -> dict[str, Any] | None:
    if one is None:
        return None
    whole = {"id": one.id, "total_speed_factor": one.speeds.factor}
    return whole | {"summary": list(summary(one.found))} | dict(one.found)
