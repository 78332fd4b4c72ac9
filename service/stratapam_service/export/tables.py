"""Results as text: a table for people, CSV for spreadsheets and JSON Lines for programs."""

import math
from typing import Any, TextIO

import stratapam as sp
from stratapam_service.export.columns import heading, rows
from stratapam_service.export.record import MappedWindow
from stratapam_service.pipeline import dumps
from stratapam_service.terminal import printable

_EXTRA = ("recording", "offset")
_OWN = ("missed", "unusable", "window")  # the faults that come and go from window to window
_MILLIMETRES_BELOW = 0.5
# A trace speed grows without bound toward broadside. This is a tenth of a degree from it in water.
_FASTEST_SHOWN = 1e6
_BEARING = {
    "azimuth_deg": ("azimuth (deg)", 2),
    "polar_deg": ("polar (deg)", 2),
    "trace_speed": ("trace (m/s)", 1),
}
_EARTH = {
    "latitude": "lat {:z.7f}",
    "longitude": "lon {:z.7f}",
    "elevation": "elevation {:z.2f} m",
    "depth": "depth {:z.2f} m",
}


class JsonLines:
    """One result a line, as the service gives it, plus `recording` and `offset`."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def add(self, mapped: MappedWindow) -> None:
        """Write one window."""
        self._file.write(dumps(mapped.json) + "\n")


class Csv:
    """One source, bearing or region a row, in the history's columns and two more."""

    def __init__(self, file: TextIO, table: str = "sources") -> None:
        self._file, self._table = file, table
        self._geographic: bool | None = None

    def add(self, mapped: MappedWindow) -> None:
        """Write one window."""
        if self._geographic is None:
            self._geographic = mapped.array.origin is not None
            self._file.write(heading(self._table, _EXTRA, geographic=self._geographic))
        self._file.write(rows(self._table, [mapped.json], _EXTRA, geographic=self._geographic))


class Table:
    """Aligned columns, with a heading for each recording. Rows appear as they are mapped."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._current: int | None = None
        self._axes, self._factor, self._band_width = "xz", 1.0, 4
        self._directions = False

    def add(self, mapped: MappedWindow) -> None:
        """Write one window's sources, bearings and regions."""
        lines = [] if mapped.recording_index == self._current else self._heading(mapped)
        result, width = mapped.json, self._band_width
        lead = f"{result['window']:>6} {result['offset']:>13.6f}  "
        lines += [
            f"{lead}{source['band']:<{width}} {self._source(source)}"
            for source in result["sources"]
        ] or ([] if self._directions else [f"{lead}no source"])
        lines += [
            f"{lead}{one['band']:<{width}} {self._bearing(one)}" for one in result["bearings"]
        ] or ([f"{lead}no bearing"] if self._directions else [])
        lines += [
            f"{lead}{one['band']:<{width}} {_region(one, mapped)}" for one in result["regions"]
        ]
        lines += [f"{lead}warning: {fault.detail}" for fault in mapped.faults if fault.kind in _OWN]
        self._file.write("".join(f"{printable(line)}\n" for line in lines))

    def _heading(self, mapped: MappedWindow) -> list[str]:
        grid = mapped.stream.config.map.build()
        self._band_width = width = max(4, *map(len, mapped.pams))
        self._directions = isinstance(grid, sp.Directions)
        if isinstance(grid, sp.Directions):
            places = "".join(f" {title:>13} {'+/-':>7}" for title, _ in _BEARING.values())
        else:
            reach = max(abs(end) for span in grid.spans for end in span)
            unit, self._factor = ("mm", 1e3) if reach < _MILLIMETRES_BELOW else ("m", 1.0)
            self._axes = "xyz" if grid.y else "xz"
            places = "".join(f" {f'{axis} ({unit})':>10} {'+/-':>7}" for axis in self._axes)
        gap = [] if self._current is None else [""]
        self._current = mapped.recording_index
        return [
            *gap,
            mapped.recording
            + (f", with calibration {used.id}" if (used := mapped.calibration) else ""),
            f"window      time (s)  {'band':<{width}}    id{places}  level (dB)  SNR (dB)"
            f"  levels in {mapped.level_unit.replace('µ', 'u')}",
        ]

    def _source(self, source: dict[str, Any]) -> str:
        places = "".join(
            f" {_number(source[key], 3, self._factor):>{width}}"
            for axis in self._axes
            for key, width in ((axis, 10), (f"sigma_{axis}", 7))
        )
        levels = f"{_number(source['level_db'], 1):>12}{_number(source['snr_db'], 1):>10}"
        earth = "".join(f"  {text.format(source[k])}" for k, text in _EARTH.items() if k in source)
        notes = "  on the edge" * source["edge"]
        if any(extents := [source[f"extent_{axis}"] for axis in self._axes]):
            notes += "  cloud of extent " + " x ".join(_number(e, 3, self._factor) for e in extents)
        if source["echo_of"] is not None:
            notes += f"  likely an echo of {source['echo_of']}"
        return f"{source['id']:>5}{places}{levels}{earth}{notes}"

    def _bearing(self, bearing: dict[str, Any]) -> str:
        """Return a row of columns, or under a heading for sources a sentence."""
        azimuth, polar, speed = pairs = [
            (_number(bearing[key], decimals), _number(bearing[f"sigma_{key}"], decimals))
            for key, (_, decimals) in _BEARING.items()
        ]
        if bearing["trace_speed"] is None or bearing["trace_speed"] > _FASTEST_SHOWN:
            speed = pairs[2] = (">1e6", "-")
        level, snr = _number(bearing["level_db"], 1), _number(bearing["snr_db"], 1)
        if self._directions:
            columns = "".join(f" {value:>13} {sigma:>7}" for value, sigma in pairs)
            return f"{bearing['id']:>5}{columns}{level:>12}{snr:>10}"
        return (
            f"{bearing['id']:>5} far: azimuth {azimuth[0]} deg, polar {polar[0]} +/- {polar[1]} "
            f"deg, {speed[0]} m/s, {level} dB at the array, SNR {snr} dB"
        )


def _region(region: dict[str, Any], mapped: MappedWindow) -> str:
    dose = "-" if region["dose"] is None else f"{region['dose']:.4g}"
    unit = "Pa^2 s" if mapped.calibrated else "(relative)"
    level = _number(region["level_db"], 1)
    text = f"region {region['name']}: {level} dB, dose {dose} {unit}"
    if region["coverage"] < 1:
        text += f", coverage {math.floor(1000 * region['coverage']) / 10:g} %"
    waits = mapped.stream.config.regions[region["name"]].over_baseline_db is not None
    return f"{text}{'  NOT ARMED' * (waits and not region['armed'])}{'  FLAG' * region['flag']}"


def _number(value: float | None, decimals: int, factor: float = 1.0) -> str:
    return "-" if value is None else f"{value * factor:z.{decimals}f}"
