"""The newest map as a picture or as numbers."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Response

from stratapam import InputError, Pam
from stratapam_service.api import pictures, schemas
from stratapam_service.api.feed import Feed
from stratapam_service.api.hub import NamedFeed
from stratapam_service.api.pictures import MapChoice, Plane
from stratapam_service.config.base import Decibels
from stratapam_service.config.map import Beamformer
from stratapam_service.pipeline import WindowResult

router = APIRouter(tags=["maps"])


async def _choice(
    feed: NamedFeed,
    band: Annotated[str | None, Query(description="By default the first band.")] = None,
    cumulative: Annotated[bool, Query(description="The sum since the last reset.")] = False,
    beamformer: Annotated[
        Beamformer | None, Query(description="By default the band's. One with capon has both.")
    ] = None,
    view: Annotated[
        Literal["xz", "yz", "xy"] | None, Query(description="Which plane of a volume.")
    ] = None,
    at: Annotated[
        float | None,
        Query(allow_inf_nan=False, description="Slice here, in metres, and do not project."),
    ] = None,
) -> MapChoice:
    setup = feed.stream.description()
    bands = {each["name"]: each["beamformer"] for each in setup["bands"]}
    if band is not None and band not in bands:
        raise HTTPException(404, f"there is no band {band[:128]!r}; there are: {', '.join(bands)}")
    band = band or next(iter(bands))
    if beamformer == "capon" != bands[band]:
        raise InputError(
            f"beamformer: band {band!r} has only the conventional map; leave it out, or set "
            'beamformer = "capon" for that band in the config'
        )
    conventional = beamformer == "conventional"
    choice = MapChoice(
        band=band, cumulative=cumulative, conventional=conventional, view=view, at=at
    )
    pictures.check_view(choice, setup["grid"])
    return choice


ChosenMap = Annotated[MapChoice, Depends(_choice)]


def _pam(feed: Feed, result: WindowResult, choice: MapChoice) -> Pam:
    pam = result.pams[choice.band]
    summed = feed.stream.monitor.cumulative(choice.band) if choice.cumulative else pam
    chosen = (summed or pam).as_conventional() if choice.conventional else summed or pam
    return chosen if summed else replace(chosen, intensity=0 * chosen.intensity)


def plane(feed: Feed, result: WindowResult, choice: MapChoice) -> Plane:
    """Return the plane that a client chose. It may take long, so call it off the loop."""
    return pictures.extract_plane(_pam(feed, result, choice), choice)


def _newest(feed: Feed) -> WindowResult:
    result = feed.stream.newest
    if result is None:
        raise HTTPException(404, f"there is no map yet: {feed.name!r} has had no whole window")
    return result


def _answer(feed: Feed, result: WindowResult, body: bytes, media_type: str) -> Response:
    headers = {"X-Window": str(result.window), "X-Stale": str(feed.stream.stale).lower()}
    return Response(body, headers=headers, media_type=media_type)


@router.get(
    "/v1/streams/{name}/map.png",
    response_class=Response,
    responses=schemas.binary("image/png") | schemas.errors(404, 422),
)
async def map_png(
    feed: NamedFeed,
    choice: ChosenMap,
    range_db: Annotated[
        Decibels, Query(ge=1, le=120, description="Decibels from the peak to the darkest colour.")
    ] = 30,
    elements: Annotated[
        bool | None, Query(description="Mark a grid's elements; by default if the array has a z.")
    ] = None,
) -> Response:
    """The newest map in colour, one pixel for each of the grid's."""
    result, upward = _newest(feed), feed.stream.description()["direction"] == "up"
    array = feed.stream.array
    wanted = array.dimensions == 3 if elements is None else elements
    marked = wanted and result.pams[choice.band].directions is None
    encode = partial(
        pictures.to_png,
        window=result.window,
        range_db=range_db,
        upward=upward,
        elements=array.points if marked else None,
    )
    key = ("png", choice, range_db, marked)
    body = await feed.encode_once(result, key, lambda: encode(plane(feed, result, choice)))
    return _answer(feed, result, body, "image/png")


@router.get(
    "/v1/streams/{name}/map.npy",
    response_class=Response,
    responses=schemas.binary("application/octet-stream") | schemas.errors(404, 422),
)
async def map_npy(feed: NamedFeed, choice: ChosenMap) -> Response:
    """The newest map as float32 (z, x). A volume is (z, y, x), unless `view` or `at` is given."""
    result = _newest(feed)

    def encode() -> bytes:
        whole = choice.view is None and choice.at is None
        return pictures.to_npy((_pam if whole else plane)(feed, result, choice).intensity)

    body = await feed.encode_once(result, ("npy", choice), encode)
    return _answer(feed, result, body, "application/octet-stream")
