"""The newest window before beamforming, for a spectrogram and for checking channels."""

from collections.abc import Callable, Hashable
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, Field

import stratapam as sp
from stratapam_service.api import schemas, signal
from stratapam_service.api.feed import Feed
from stratapam_service.api.hub import NamedFeed
from stratapam_service.ingest.windower import Window
from stratapam_service.pipeline import WindowResult, dumps

router = APIRouter(tags=["signal"])

MAX_POINTS = 2048
MAX_WAVEFORMS = 16

Points = Annotated[int, Query(ge=1, le=MAX_POINTS, description="The most that are returned.")]


class _OfWindow(BaseModel):
    window: int = Field(description="As in a result.", examples=[812])
    time: str = Field(description="UTC, of its first sample.")
    duration: float = Field(description="Seconds.", examples=[1e-4])
    stale: bool = Field(description="As in a result.")


class WindowSpectrum(_OfWindow):
    """The newest window's spectrum at the sensors."""

    frequency: list[float] = Field(description="Hz, rising evenly.")
    level_db: list[float] = Field(description="A tone reads its RMS pressure.")


class Waveform(BaseModel):
    """One channel's extremes in equal intervals of the window, in Pa."""

    channel: int = Field(description="The data column, from 0.")
    low: list[float | None]
    high: list[float | None]


class WindowChannels(_OfWindow):
    """The newest window's channels."""

    level_db: list[float | None] = Field(description="RMS by data column; null in silence.")
    channels: dict[str, list[int]] = Field(description="Bad columns by reason, as in a result.")
    unused: list[int] = Field(description="Columns that are masked, or belong to no element.")
    waveforms: list[Waveform]


def _newest(feed: Feed) -> tuple[Window, WindowResult]:
    if (newest := feed.stream.newest_signal) is None:
        raise HTTPException(404, f"there is no signal yet: {feed.name!r} has had no whole window")
    return newest


async def _answer(
    feed: Feed,
    window: Window,
    result: WindowResult,
    key: Hashable,
    measure: Callable[[], dict[str, Any]],
) -> Response:
    stale = feed.stream.stale

    def encode() -> bytes:
        head = {"window": result.window, "time": result.to_json()["time"]}
        return dumps(head | {"duration": window.duration, "stale": stale} | measure()).encode()

    body = await feed.encode_once(result, (key, stale), encode)
    return Response(body, media_type="application/json")


@router.get(
    "/v1/streams/{name}/window/spectrum",
    response_model=WindowSpectrum,
    responses=schemas.errors(404, 422),
)
async def window_spectrum(
    feed: NamedFeed,
    bins: Points = 512,
    high: Annotated[
        float | None, Query(gt=0, allow_inf_nan=False, description="The highest frequency, in Hz.")
    ] = None,
) -> Response:
    """The newest window's spectrum: one column of a spectrogram."""
    window, result = _newest(feed)
    array, reference = feed.stream.array, feed.stream.config.map.reference_pressure

    def measure() -> dict[str, Any]:
        health = sp.ChannelHealth(**{why: tuple(bad) for why, bad in result.channels.items()})
        return signal.window_spectrum(window, array, health, reference, bins=bins, high=high)

    return await _answer(feed, window, result, ("window spectrum", bins, high), measure)


@router.get(
    "/v1/streams/{name}/window/channels",
    response_model=WindowChannels,
    responses=schemas.errors(404, 422),
)
async def window_channels(
    feed: NamedFeed,
    channel: Annotated[
        list[int] | None,
        Query(max_length=MAX_WAVEFORMS, description="A column whose waveform is wanted."),
    ] = None,
    points: Points = 256,
) -> Response:
    """Every channel's level in the newest window, and the waveforms of those asked for."""
    window, result = _newest(feed)
    array, reference = feed.stream.array, feed.stream.config.map.reference_pressure
    wanted, count = tuple(channel or ()), window.block.shape[1]
    for column in wanted:
        if not 0 <= column < count:
            raise sp.InputError(f"channel: got {column}; give a data column from 0 to {count - 1}")

    def measure() -> dict[str, Any]:
        used = set(array.columns.tolist()) - set(array.masked)
        return {
            "level_db": signal.channel_levels(window, array, reference),
            "channels": result.channels,
            "unused": sorted(set(range(count)) - used),
            "waveforms": signal.waveforms(window, array, wanted, points=points),
        }

    return await _answer(feed, window, result, ("window channels", wanted, points), measure)
