"""``stratapam check``: what a config will give, before any data flows."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import click

from stratapam.report import Report
from stratapam_service.cli.errors import UserError
from stratapam_service.config import Config, StreamConfig, load_config, within
from stratapam_service.forecast.report import Forecast, forecast
from stratapam_service.forecast.trial import CLOUD
from stratapam_service.pipeline import dumps

_PREFIXES = {-2: "u", -1: "m", 0: "", 1: "k", 2: "M", 3: "G"}


@click.command("check")
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--stream", "only", multiple=True, help="Check only this stream; may be repeated.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON, in SI units.")
def command(config: Path, only: tuple[str, ...], as_json: bool) -> None:
    """Report each stream's ambiguities, resolution, grating lobes, validity, memory and map rate.

    It reads every file that CONFIG names and builds the tables, but opens no socket.
    """
    settings = load_config(config)
    for name in set(only) - set(settings.streams):
        raise UserError(f"--stream: got {name!r}; give one of {list(settings.streams)}")
    found = {name: _examine(settings, name) for name in only or settings.streams}
    if settings.http.exposed and not (settings.http.read_token or settings.http.write_token):
        click.echo("warning: http.host is not loopback, so serve will need a token", err=True)
    if as_json:
        click.echo(
            dumps({"streams": {name: dataclasses.asdict(one) for name, one in found.items()}})
        )
        return
    for name, one in found.items():
        click.echo("\n".join(_stream_lines(name, settings.streams[name], one)))


def _examine(settings: Config, name: str) -> Forecast:
    stream = settings.streams[name]
    with within(f"streams.{name}"):
        if stream.curve is not None:
            stream.curve.build()
        return forecast(stream, settings.limits)


def _stream_lines(name: str, stream: StreamConfig, found: Forecast) -> Iterator[str]:
    address = stream.bind or stream.connect
    yield f"stream {name}: " + (f"{stream.mode} {address}" if address else "no address; files only")
    yield _line("array", f"{found.elements} elements at {_si(found.sample_rate, 'Hz')}")
    yield from _array_lines(stream, found)
    yield from _flow_lines(stream.medium.heading_deg, found)
    duration = _si(found.samples / found.sample_rate, "s")
    yield _line("window", f"{found.samples} samples ({duration}), hop {found.hop}")
    if "sample_rate" in found.assumed:
        yield _line("", "the rate is assumed; set sample_rate for exact figures")
    if "samples" in found.assumed:
        yield _line("", "this is the default for continuous frames; a burst is mapped whole")
    for band, report in found.bands.items():
        yield from _band_lines(band, report)
    yield from _trust_lines(found, "the array" if stream.map.trace_speed else "1 m")
    for region in found.regions:
        state = "armed" if region["armed"] else f"not armed: {region['unarmed_reason']}"
        yield f"  region {region['name']}: {state}"
    tables, window = _si(found.table_bytes, "B"), _si(found.window_bytes, "B")
    yield _line("memory", f"{tables} of tables; {window} a window of 4-byte samples")
    yield _line("map rate", f"{_rounded(found.map_rate)} a second on this machine, with one source")
    yield _line("", f"{_rounded(found.cloud_rate)} a second with a cloud of {CLOUD}")
    point, cloud = (_share(rate / found.needed_rate) for rate in (found.map_rate, found.cloud_rate))
    verdict = f"{point} can be mapped" + (f", or {cloud} with a cloud" if cloud != point else "")
    yield _line("", f"an unbroken stream brings {_rounded(found.needed_rate)} a second: {verdict}")
    for warning in found.warnings or ["none"]:
        yield _line("warning" if found.warnings else "warnings", warning)


def _trust_lines(found: Forecast, where: str) -> Iterator[str]:
    if found.calibrated:
        # Not every console can show a micro sign.
        yield _line("levels", f"calibrated, in {found.level_unit.replace('µ', 'u')} at {where}")
    else:
        yield _line("levels", "relative, unless frames carry a scale; set array.sensitivity")
    if found.calibration:
        yield _line("calibration", f"{found.calibration}, of the sound speed and the array")
    if found.uncertainty:
        yield _line(
            "error bars", f"include {100 * found.uncertainty:.3g} % of error in the sound speed"
        )
    else:
        yield _line("error bars", "leave the sound speed out; set medium.uncertainty")


def _array_lines(stream: StreamConfig, found: Forecast) -> Iterator[str]:
    """Say where the elements lie, on the map and in the medium, and what they cannot tell apart."""
    spans = {axis: span for axis, span in found.extent.items() if any(span)}
    yield _line("", ", ".join(f"{axis} {_span(*span)}" for axis, span in spans.items()))
    medium, origin = stream.medium, found.origin
    if origin is not None:
        place = f"latitude {origin.latitude:z.6f}, longitude {origin.longitude:z.6f}"
        yield _line("", f"x is east and y north of {place}")
    if origin is not None and origin.direction is not None:
        ((name, zero),) = origin.locate(0, None, 0).items()
        yield _line("", f"z points {origin.direction} from the {name} {zero:z.6g} m")
    elif medium.array_at or medium.reverse:
        ends = sorted(medium.array_at + (-z if medium.reverse else z) for z in found.extent["z"])
        yield _line("", f"in the medium: {medium.axis} {_span(*ends)}")
    for given, seen, z in zip(
        medium.boundaries, medium.seen_boundaries(), found.boundaries, strict=True
    ):
        kind = (
            f"reflection {seen.reflection:g}"
            if seen.reflection is not None
            else (f"{seen.sound_speed:g} m/s, density ratio {seen.density_ratio:g}")
        )
        place = f"{medium.axis} {_span(given.z, given.z)}, the map's z = {_span(seen.z, seen.z)}"
        yield _line("boundary", f"{given.preset or 'given'} at {place}: {kind}")
        if z != seen.z:
            yield _line("", f"the calibration moves it to the map's z = {_span(z, z)}")
    ambiguities = [text for report in found.bands.values() for text in report.ambiguities]
    for index, text in enumerate(dict.fromkeys(ambiguities or ["none from the array's shape"])):
        yield _line("" if index else "ambiguities", text)


def _flow_lines(heading: float | None, found: Forecast) -> Iterator[str]:
    for name, (x, y) in (found.flow or {}).items():
        where = "at the array" if name == "array" else "midway through the map"
        text = f"{x:z.3g} m/s along x and {y:z.3g} along y {where}"
        yield _line("flow" if name == "array" else "", text)
    if found.flow and heading is not None:
        x, y = (heading + 90) % 360, heading % 360
        yield _line("", f"+x points {x:g} and +y {y:g} degrees clockwise from north")


def _span(low: float, high: float) -> str:
    unit, factor = ("mm", 1e3) if max(-low, high) < 0.5 else ("m", 1.0)
    ends = dict.fromkeys(f"{end * factor:z.5g}" for end in (low, high))
    return f"{' to '.join(ends)} {unit}"


def _band_lines(name: str, report: Report) -> Iterator[str]:
    pixels = " x ".join(map(str, report.shape))
    bins = f"{report.bins} bins, wavelength {_si(report.wavelength, 'm')}"
    yield f"  band {name}: {bins}, {report.method}, {pixels} pixels"
    if report.slowness_resolution:
        widths_text = " by ".join(f"{1e3 * width:.3g}" for width in report.slowness_resolution)
        yield _line("  resolution", f"{widths_text} s/km of slowness")
        return
    for index, at in enumerate(report.resolution):
        widths = {"x": at.width_x, "y": at.width_y, "z": at.width_z}
        text = ", ".join(f"{_si(w, 'm')} in {axis}" for axis, w in widths.items() if w is not None)
        yield _line("" if index else "  resolution", f"at z = {_si(at.z, 'm')}: {text}")
    if report.beamformer == "capon":
        yield _line("  beamformer", "capon, which is sharper than this where a window allows")
    angle = report.grating_angle
    yield _line(
        "  grating lobes", "none" if angle is None else f"beyond {angle:.0f} degrees off axis"
    )
    weak, slow = report.validity.weak_change, report.validity.slow_change
    binds = "each should be far below 1" if report.method == "first-order" else "first-order only"
    yield _line("  validity", f"weak change {weak:.2g}, slow change {slow:.2g} ({binds})")


def _line(label: str, text: str) -> str:
    return f"  {label:<17}{text}"


def _share(share: float) -> str:
    return "all" if share >= 1 else f"{_rounded(100 * share)} %"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _si(value: float, unit: str) -> str:
    if value < 0:
        return f"-{_si(-value, unit)}"
    if not 0 < value < 1000 ** (max(_PREFIXES) + 1):
        return "unresolved" if value else f"0 {unit}"
    power = min(max(math.floor(math.log10(value) / 3), min(_PREFIXES)), max(_PREFIXES))
    return f"{value / 1000**power:.{4 if unit == 'Hz' else 3}g} {_PREFIXES[power]}{unit}"
