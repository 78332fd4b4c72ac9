"""FDSN StationXML, read as one position for each sensor."""

import fnmatch
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from stratapam.errors import FormatError, InputError
from stratapam.formats import guards
from stratapam.formats.cells import plain, to_number
from stratapam.formats.markup import tag
from stratapam.formats.recordings.names import natural_key
from stratapam.model.types import Floats
from stratapam.model.units import unit_factor

_Place = tuple[float, float, float]  # latitude, longitude, and the sensor's elevation


class _Epoch(NamedTuple):
    codes: tuple[str, str, str, str]  # network, station, location and channel
    place: _Place
    start: datetime | None


def moment(value: Any) -> datetime:
    """Convert an ISO 8601 date or time, which is in UTC unless it says otherwise."""
    try:
        when = datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(f"got {value!r:.40}; give a date such as '2026-01-05'") from None
    return when.replace(tzinfo=when.tzinfo or UTC)


def read_stations(
    root: Element, pattern: str | None, date: datetime | None, warn: guards.Warn
) -> tuple[dict[str, Floats], list[str]]:
    """Return latitude, longitude and elevation, and names, in the natural order of the names.

    A station is one sensor, unless its location codes lie in different places.
    """
    stations: dict[tuple[str, str], list[_Epoch]] = {}
    for epoch in _epochs(root, date, warn):
        name = ".".join(epoch.codes).upper()
        if pattern is None or fnmatch.fnmatchcase(name, "*" + pattern.upper()):
            stations.setdefault(epoch.codes[:2], []).append(epoch)
    if not stations:
        raise FormatError("found no station" + " of this date and dataset" * bool(pattern or date))
    sensors: dict[str, _Place] = {}
    for epochs in stations.values():
        depth = 2 if len({epoch.place for epoch in epochs}) == 1 else 3
        firsts: dict[str, _Epoch] = {}
        for epoch in epochs:
            name = ".".join(epoch.codes[:depth]).strip(".")
            if firsts.setdefault(name, epoch).place != epoch.place:
                raise _two_places(name, firsts[name], epoch)
        if len({first.place for first in firsts.values()}) < len(firsts):
            raise FormatError(
                f"several sensors of {'.'.join(epochs[0].codes[:2])} share a place; choose "
                f"channels with the option dataset, such as '{epochs[0].codes[3]}'"
            )
        sensors |= {name: first.place for name, first in firsts.items()}
    names = sorted(sensors, key=natural_key)
    places = np.array([sensors[name] for name in names]).T
    return dict(zip(("latitude", "longitude", "elevation"), places, strict=True)), names


def _two_places(name: str, one: _Epoch, other: _Epoch) -> FormatError:
    if one.codes != other.codes:
        advice = f"choose channels with the option dataset, such as '{one.codes[3]}'"
    elif one.start != other.start:
        latest = max(start for start in (one.start, other.start) if start)
        advice = f"say when it recorded with the option date, such as '{latest.isoformat()}'"
    else:
        advice = "remove the wrong one"
    return FormatError(f"{name} is in more than one place; {advice}")


def _children(parent: Element, name: str) -> list[Element]:
    return [child for child in parent if tag(child) == name]


def _epochs(root: Element, date: datetime | None, warn: guards.Warn) -> Iterator[_Epoch]:
    buried = 0
    for network in _children(root, "network"):
        for station in _children(network, "station"):
            codes = network.get("code", "").strip(), station.get("code", "").strip()
            if not codes[1]:
                raise FormatError("a <Station> has no code")
            for part in _children(station, "channel") or [station]:
                start, end = (_date(part, station, key) for key in ("startDate", "endDate"))
                if date and ((start and date < start) or (end and date >= end)):
                    continue
                latitude, longitude, elevation = (
                    _value(part, name, codes[1]) for name in ("latitude", "longitude", "elevation")
                )
                depth = _value(part, "depth", codes[1]) if _children(part, "depth") else 0.0
                # A channel's elevation should be the sensor's, but many repeat the ground's.
                if depth and elevation == _value(station, "elevation", codes[1]):
                    elevation, buried = elevation - depth, buried + 1
                channel = "" if part is station else part.get("code", "").strip()
                location = part.get("locationCode", "").strip(" -")
                yield _Epoch((*codes, location, channel), (latitude, longitude, elevation), start)
    if buried:
        warn(f"{buried} channel(s) have the station's elevation and a depth, which was taken off")


def _date(part: Element, station: Element, key: str) -> datetime | None:
    text = part.get(key) or station.get(key)
    try:
        return moment(text) if text else None
    except InputError as error:
        raise FormatError(f"{key}: {error}") from None


def _value(parent: Element, name: str, station: str) -> float:
    found = _children(parent, name)
    text = plain(found[0].text or "").strip() if len(found) == 1 else ""
    if (value := to_number(text)) is None or "," in text:
        raise FormatError(f"station {station:.40} needs one {name}, as a number; got {text!r:.40}")
    unit = found[0].get("unit", "")
    if name in ("latitude", "longitude"):
        factor = 1.0 if unit.upper() in ("", "DEGREES") else None
    else:
        factor = unit_factor(unit[:40] or "m", "m")
    if factor is None:
        raise FormatError(f"station {station:.40} has its {name} in {unit!r:.40}")
    return value * factor
