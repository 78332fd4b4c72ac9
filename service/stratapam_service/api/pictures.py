"""Maps for viewers: a plane through a map, as a PNG, as NumPy data or as a compact message."""

import io
import json
import struct
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from stratapam import InputError, Pam
from stratapam.model.dataset import with_elements
from stratapam.model.types import Floats

MESSAGE_VERSION = 1
MESSAGE_RANGE_DB = 60
_ELEMENT_COLOUR = (25, 179, 107)  # far from every colour of the palette
_MOST_ADDED_PIXELS = 1024  # on one axis, to take in the elements
# For each view: the axis of its rows, of its columns, and the one that is sliced or projected.
_VIEWS = {"xz": ("z", "x", "y"), "yz": ("z", "y", "x"), "xy": ("y", "x", "z")}


@dataclass(frozen=True, slots=True, kw_only=True)
class MapChoice:
    """Which map a viewer wants. Hashable, so that viewers who want the same share the work."""

    band: str
    cumulative: bool = False
    conventional: bool = False
    view: str | None = None
    at: float | None = None


class Plane(NamedTuple):
    """Intensity with shape (rows, columns), and the fields that say where it lies."""

    intensity: NDArray[np.floating[Any]]
    fields: dict[str, Any]


def check_view(choice: MapChoice, extents: dict[str, Any]) -> None:
    """Refuse a view that a grid with these (first, last) extents does not have."""
    view = choice.view or "xz"
    if extents["y"] is None:
        if view != "xz":
            raise InputError(f"view: got {view}; this map is a plane, so give xz or leave it out")
        if choice.at:
            raise InputError(f"at: got {choice.at:g}; this map is the plane y = 0, so leave it out")
    elif choice.at is not None:
        axis = _VIEWS[view][2]
        low, high = sorted(extents[axis])
        slack = 1e-6 * max(abs(low), abs(high))
        if not low - slack <= choice.at <= high + slack:
            raise InputError(f"at: got {choice.at:g}; give {axis} from {low:g} to {high:g} m")


def extract_plane(pam: Pam, choice: MapChoice) -> Plane:
    """Return the map itself, or a volume's slice nearest to `at`, or its maximum projection."""
    intensity: Any = pam.intensity
    view, at = choice.view or ("xy" if pam.directions and pam.y is not None else "xz"), None
    rows, columns, normal = _VIEWS[view]
    if intensity.ndim == 3:
        dimension = "zyx".index(normal)
        if choice.at is None:
            intensity = intensity.max(axis=dimension)
        else:
            index = int(np.abs(getattr(pam, normal) - choice.at).argmin())
            intensity, at = intensity.take(index, dimension), float(getattr(pam, normal)[index])
    fields = {"band": choice.band, "cumulative": choice.cumulative, "view": view, "at": at}
    fields["beamformer"] = pam.beamformer
    where = {"shape": intensity.shape, "rows": _span(pam, rows), "columns": _span(pam, columns)}
    return Plane(intensity, fields | where)


def _span(pam: Pam, name: str) -> dict[str, Any]:
    values = getattr(pam, name)
    axis = f"slowness_{name}" if pam.directions and name != "z" else name
    return {"axis": axis, "first": float(values[0]), "last": float(values[-1])}


def quantise(
    intensity: NDArray[np.floating[Any]], range_db: float
) -> tuple[NDArray[np.uint8], float | None]:
    """Return value = 255 (1 + 10 log10(intensity / peak) / range_db), and the peak in dB.

    A map with nothing in it has no peak, and is all 0.
    """
    peak = float(intensity.max())
    if not 0 < peak < np.inf:
        return np.zeros(intensity.shape, np.uint8), None
    level = (intensity / peak).astype(np.float32, copy=False)
    np.maximum(level, 10 ** (-range_db / 10), out=level)
    np.log10(level, out=level)
    level *= 2550 / range_db
    level += 255.5  # the cast then rounds to nearest
    return level.astype(np.uint8), 10 * float(np.log10(peak))


def to_message(plane: Plane, window: int) -> bytes:
    """Return the websocket's binary message: header length, JSON header, one byte a pixel."""
    values, peak_db = quantise(plane.intensity, MESSAGE_RANGE_DB)
    scale = {"peak_db": peak_db, "range_db": MESSAGE_RANGE_DB}
    header = json.dumps({"v": MESSAGE_VERSION, "window": window, **plane.fields, **scale}).encode()
    return struct.pack("<I", len(header)) + header + values.tobytes()


def to_png(
    plane: Plane, window: int, *, range_db: float, upward: bool, elements: Floats | None = None
) -> bytes:
    """Return a picture with one pixel for each of the map's, depth down, height or north up.

    `elements`, shape (n, 3), are each marked by a pixel. Rows and columns are added to reach them.
    """
    values, peak_db = quantise(plane.intensity, range_db)
    fields = {"window": window, **plane.fields, "peak_db": peak_db, "range_db": range_db}
    colours = palette()[values]
    if elements is not None:
        colours = _mark_elements(colours, fields, elements)
    rows = fields["rows"]
    if (upward and rows["axis"] == "z") or rows["axis"] == "slowness_y":
        colours = colours[::-1]
        fields["rows"] = rows | {"first": rows["last"], "last": rows["first"]}
    notes = PngInfo()
    notes.add_text("stratapam", json.dumps({"v": MESSAGE_VERSION, **fields}))
    buffer = io.BytesIO()
    Image.fromarray(colours).save(buffer, "PNG", compress_level=1, pnginfo=notes)
    return buffer.getvalue()


def _mark_elements(
    colours: NDArray[np.uint8], fields: dict[str, Any], elements: Floats
) -> NDArray[np.uint8]:
    """Return the picture padded with black and marked, and put its new extent in `fields`."""
    sides = {key: fields[key] for key in ("rows", "columns")}
    size = max(side["last"] - side["first"] for side in sides.values())
    if min(colours.shape[:2]) < 2:
        return colours
    pads, indices = [], []
    for (key, side), count in zip(sides.items(), colours.shape, strict=False):
        first, last, at = side["first"], side["last"], elements[:, "xyz".index(side["axis"])]
        step = (last - first) / (count - 1)
        low, high = with_elements((first, last), at, min(size, _MOST_ADDED_PIXELS * step))
        before, after = round((first - low) / step), round((high - last) / step)
        fields[key] = side | {"first": first - before * step, "last": last + after * step}
        pads.append((before, after))
        indices.append(np.rint((at - first) / step).astype(np.int64) + before)
    colours = np.pad(colours, [*pads, (0, 0)])
    fields["shape"] = colours.shape[:2]
    pixels = np.transpose(indices)
    rows, columns = pixels[((pixels >= 0) & (pixels < colours.shape[:2])).all(axis=1)].T
    colours[rows, columns] = _ELEMENT_COLOUR
    return colours


def to_npy(intensity: NDArray[np.floating[Any]]) -> bytes:
    """Return a float32 ``.npy`` file."""
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(intensity, np.float32), allow_pickle=False)
    return buffer.getvalue()


@cache
def palette() -> NDArray[np.uint8]:
    """Return 256 sRGB colours, from night blue through red to pale yellow, shape (256, 3).

    They lie on a helix in CIELAB, so lightness rises evenly and equal steps in dB look equal.
    """
    t = np.linspace(0, 1, 256)
    lightness = 3 + 94 * t
    chroma, hue = 14 + 42 * np.sin(np.pi * t**1.15 * 0.9), np.radians(285 + 180 * t**1.15)
    fy = (lightness + 16) / 116
    f = np.stack([fy + chroma * np.cos(hue) / 500, fy, fy - chroma * np.sin(hue) / 200], axis=1)
    xyz = np.where(f > 6 / 29, f**3, 3 * (6 / 29) ** 2 * (f - 4 / 29)) * [0.9505, 1.0, 1.089]
    to_rgb = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
    linear = np.clip(xyz @ np.transpose(to_rgb), 0, 1)
    rgb = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
    return np.asarray(np.rint(255 * rgb), np.uint8)
