"""The text of a stream's config, with marks on what was guessed and on what is missing."""

import json
import math
import os
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import stratapam as sp
from stratapam.formats import Recording, read_array, read_element_names
from stratapam.model.types import Floats
from stratapam_service.batch.files import Files, find_recordings
from stratapam_service.proposal.band import PIECE, coherent_band
from stratapam_service.proposal.trial import strongest_sources

# Air absorbs what is sampled this fast within centimetres, so the medium is water or tissue.
_ULTRASOUND_RATE = 2e6
_TISSUE, _AIR = 1540.0, 340.0
# With fewer sensors, or a span of fewer wavelengths, a wavefront's curvature gives little range.
_RANGING_ELEMENTS, _RANGING_WAVELENGTHS = 8, 4
# How far the map reaches, in spans of the array. The later ones serve if the tables do not fit.
_REACHES = (2.0, 1.0, 0.5)
_STREAM = '[streams.probe]\nconnect = "tcp://127.0.0.1:5555"  # for `serve`; `map` needs none'


@dataclass(frozen=True, kw_only=True)
class Known:
    """What the user has said on the command line, in SI units."""

    pitch: float | None = None
    positions: Path | None = None
    sound_speed: float | None = None
    drive: float | None = None


@dataclass
class Draft:
    """A stream's TOML, and its marks: what the user must `supply`, and what to `check`."""

    text: str = _STREAM + "\n"
    supply: list[str] = field(default_factory=list)
    check: list[str] = field(default_factory=list)

    def add(self, line: str, note: str = "") -> None:
        """Add a setting that is known."""
        self.text += "\n" + "".join(f"# {row}\n" for row in textwrap.wrap(note, 98)) + line + "\n"

    def guess(self, line: str, note: str) -> None:
        """Add a setting that may be wrong."""
        self.check.append(note)
        self.add(line, f"CHECK {note}.")

    def ask(self, example: str, note: str) -> None:
        """Add an example as a comment, so that nothing is mapped with an invented value."""
        self.supply.append(note)
        self.add(f"# {example}", f"SUPPLY {note}.")


def propose(paths: Sequence[Path], options: dict[str, Any], known: Known, folder: Path) -> Draft:
    """Draft a config, to be written in `folder`, for a recording that is read with `options`."""
    draft, files = Draft(), _find(paths, options, known)
    with files.open() as recording:
        _signal(draft, recording, files)
        points = _array(draft, recording, known, folder)
        span = 0.0 if points is None else float(np.linalg.norm(np.ptp(points, axis=0)))
        speed = known.sound_speed or (_TISSUE if _is_ultrasound(recording) else None)
        # An array tells nothing of waves much longer than itself.
        lowest = (speed or _AIR) / (3 * span) if span else 0.0
        low, high = _bands(draft, recording, coherent_band(recording, points, lowest), known.drive)
    wavelength = (speed or _AIR) / high
    far = points is not None and (
        len(points) < _RANGING_ELEMENTS or span < _RANGING_WAVELENGTHS * wavelength
    )
    # A window holds many periods, and outlasts a wave's way along the array.
    _window(draft, recording, max(16 / math.sqrt(low * high), 2 * span / (speed or _AIR)), far)
    _medium(draft, known.sound_speed, speed, far)
    if far:
        slowest = 0.85 * (speed or _AIR)
        note = "the map: the array is too small to range a source, so it gives bearings"
        draft.guess(f"map = {{ trace_speed = [{slowest:.3g}, inf] }}", note)
    if points is None or not (far or speed):
        example = 'map = { x = ["-20 mm", "20 mm"], z = ["5 mm", "60 mm"] }'
        draft.ask(example, "the map; one is proposed once the array and the speed are known")
        return draft
    with warnings.catch_warnings(action="ignore", category=sp.StratapamWarning):
        if far:
            strongest_sources(draft.text, folder, files)
        else:
            _map_and_region(draft, points, wavelength * math.sqrt(high / low), folder, files)
    return draft


def _find(paths: Sequence[Path], options: dict[str, Any], known: Known) -> Files:
    if known.positions is not None:
        if known.pitch:
            raise sp.InputError("--pitch and --positions each describe the array; give one")
        elements, names = read_array(known.positions).elements, read_element_names(known.positions)
        options = {"elements": elements, "element_names": names} | options
    files = find_recordings(paths, options, None)[0]
    if not isinstance(files, Files):
        raise sp.InputError(f"{files} is a capture, which holds no array; start from --scene")
    return files


def _is_ultrasound(recording: Recording) -> bool:
    return max(recording.sample_rate or 0, recording.carrier or 0) >= _ULTRASOUND_RATE


def _signal(draft: Draft, recording: Recording, files: Files) -> None:
    lines = [f"sample_rate = {recording.sample_rate:.12g}"]
    if recording.carrier:
        lines.append(f"carrier = {recording.carrier:.12g}")
    elif recording.dtype.kind == "c":
        raise sp.InputError(f"{files.name} holds IQ samples and no carrier; give --carrier")
    draft.text += "\n".join(lines) + "\n"


def _array(draft: Draft, recording: Recording, known: Known, folder: Path) -> Floats | None:
    """Add the array, and return its points (n, 3)."""
    count = recording.channels
    note = "Levels and doses are relative until array.sensitivity is given."
    if known.positions is not None:
        array = read_array(known.positions)
        if array.elements != count:
            raise sp.InputError(
                f"--positions: {known.positions} has {array.elements} elements, and the recording "
                f"{count} channels; give a position for each channel"
            )
        name = json.dumps(os.path.relpath(known.positions, folder), ensure_ascii=False)
        draft.add(f"array = {{ positions = {name} }}", note)
        return array.points
    if known.pitch is not None:
        draft.add(f"array = {{ elements = {count}, pitch = {_length(known.pitch, 9)} }}", note)
        return sp.Array.linear(count, known.pitch).points
    if recording.positions is None:
        example = f'array = {{ elements = {count}, pitch = "0.3 mm" }}'
        draft.ask(example, "the array, which the file does not hold (--pitch or --positions)")
        return None
    points = sp.Array(recording.positions).points
    pitch = float(points[1, 0] - points[0, 0])
    if pitch > 0 and np.allclose(points, sp.Array.linear(count, pitch).points, 0, 1e-4 * pitch):
        draft.add(f"array = {{ elements = {count}, pitch = {_length(pitch, 7)} }}", note)
    elif recording.origin is None:
        rows = ", ".join(f"[{x:.7g}, {y:.7g}, {z:.7g}]" for x, y, z in points)
        listed = textwrap.indent(
            textwrap.fill(rows.replace(", ", ",").replace("],", "], "), 96), "  "
        )
        draft.add(f"array.positions = [\n{listed}\n]", f"The file's, as x, y, z in metres. {note}")
    else:
        draft.add("", "`map` takes the sensors' places from the file. For `serve`, give array.")
    return points


def _bands(
    draft: Draft, recording: Recording, heard: tuple[float, float] | None, drive: float | None
) -> tuple[float, float]:
    """Add what is to be mapped, and return its lowest and highest frequencies."""
    rate, centre = recording.sample_rate or 1.0, recording.carrier or 0.0
    first, last = max(centre - 0.45 * rate, 0), centre + 0.45 * rate
    if drive is not None:
        low = max(drive / 2, first)
        high = min(max(2.4 * drive, heard[1] if heard else 0, 2 * first), last)
        if low >= high:
            raise sp.InputError(
                f"--drive: got {drive:g} Hz; the recording holds nothing above {last:g} Hz"
            )
        limits = f"low = {_hertz(low)}, " * (low > drive / 2) + f"high = {_hertz(high)}"
        note = "the cavitation bands: raise `high` to the top of what the probe hears"
        draft.guess(f"cavitation = {{ drive = {_hertz(drive, 9)}, {limits} }}", note)
        return low, high
    low, high = heard or (max(first, last / 8), (first + last) / 2)
    note = "the band: it holds the strongest sound that neighbouring sensors share"
    if heard is None:
        note = "the band, which is arbitrary: no sound was found that the sensors share"
    elif _is_ultrasound(recording):
        note += ", which may be a drive; for cavitation give --drive"
    draft.guess(f"bands.main = {{ low = {_hertz(low, 4)}, high = {_hertz(high, 4)} }}", note)
    return low, high


def _window(draft: Draft, recording: Recording, seconds: float, far: bool) -> None:
    """Cut a recording into windows of at least `seconds`, unless it is a few of them long."""
    rate = recording.sample_rate or 1.0
    samples = 2 ** math.ceil(math.log2(max(seconds * rate, PIECE)))
    if max(stop - start for start, stop, _ in recording.segments) >= (2 if far else 8) * samples:
        draft.add(f"window = {{ samples = {samples} }}", f"Windows of {samples / rate:.3g} s.")


def _medium(draft: Draft, given: float | None, speed: float | None, far: bool) -> None:
    effect = "1 % of error moves a source by about 1 % of its distance"
    if given is not None:
        draft.add(f'medium = {{ sound_speed = {given:.6g}, uncertainty = "1 %" }}', effect + ".")
    elif speed is not None:
        line = f'medium = {{ sound_speed = {speed:g}, uncertainty = "3 %" }}'
        draft.guess(line, f"the sound speed, taken as that of soft tissue: {effect}")
    elif far:
        note = "the sound speed, taken as that of air: on level ground it sets only the polar angle"
        draft.guess(f'medium = {{ sound_speed = {_AIR:g}, uncertainty = "3 %" }}', note)
    else:
        example = 'medium = { sound_speed = 1500, uncertainty = "1 %" }'
        draft.ask(example, "the sound speed: about 343 in air, 1500 in water (--sound-speed)")


def _map_and_region(
    draft: Draft, points: Floats, wavelength: float, folder: Path, files: Files
) -> None:
    for reach in _REACHES:
        box = _field_of_view(points, reach)
        line = f"map = {_box(box)}"
        try:
            places = strongest_sources(f"{draft.text}{line}\n", folder, files)
            break
        except sp.LimitError as error:
            refusal = error
    else:
        draft.ask(line, f"a smaller map than this, or a `step` ({refusal})")
        return
    covers = "what the array sees well" if reach == _REACHES[0] else "only what fits limits.tables"
    draft.guess(line, f"the map: it covers {covers}")
    if not len(places):
        draft.add(f"# regions.target = {_box(box)}", "No source was found to put a region around.")
        return
    # A source's peak is about a wavelength wide and several long. A stray source is left outside.
    margin = np.array([3, 3, 6]) * wavelength
    distances = np.linalg.norm(places - np.median(places, axis=0), axis=1)
    near = places[distances <= 4 * np.median(distances)]
    region = np.column_stack([near.min(axis=0) - margin, near.max(axis=0) + margin])
    region = np.clip(region, box[:, :1], box[:, 1:])
    note = "the region whose level and dose are followed: it surrounds the strongest sources"
    draft.guess(f"regions.target = {_box(region)}", note)


def _field_of_view(points: Floats, reach: float) -> Floats:
    """Return (first, last) along x, y and z: before the array, or beside one that is upright."""
    first, last = points.min(axis=0), points.max(axis=0)
    size, middle = float((last - first).max()), (first + last) / 2
    box: Floats = middle[:, np.newaxis] + np.array([-0.3, 0.3]) * size * max(reach, 1)
    # A line cannot tell places around itself apart, so its map is a plane.
    if not np.ptp(points[:, 1]):
        box[1] = 0.0
    away = 0 if (last - first).argmax() == 2 else 2
    box[away] = last[away] + np.array([0.1, reach]) * size
    return box


def _box(box: Floats) -> str:
    spans = [
        f"{axis} = [{_length(first)}, {_length(last)}]"
        for axis, (first, last) in zip("xyz", box, strict=True)
        if first < last
    ]
    return f"{{ {', '.join(spans)} }}"


def _length(metres: float, digits: int = 3) -> str:
    return _quantity(metres, digits, ("mm", 1e-3) if abs(metres) < 1 else ("m", 1.0))


def _hertz(hertz: float, digits: int = 3) -> str:
    unit = ("MHz", 1e6) if hertz >= 1e6 else ("kHz", 1e3) if hertz >= 1e3 else ("Hz", 1.0)
    return _quantity(hertz, digits, unit)


def _quantity(value: float, digits: int, unit: tuple[str, float]) -> str:
    number = np.format_float_positional(value / unit[1], digits, fractional=False, trim="-")
    return f'"{number} {unit[0]}"'
